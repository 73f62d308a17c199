//! The word programs of mcvoid/vm: code and memory are ints, and memory holds the stack and the frames.
//!
//! ```
//! use weft::dialect::words::{HALT, PUSH, STORE};
//! use weft::dialect::{Host, Program, Words};
//!
//! const SQUARE: i64 = 23;
//! let mut host: Host<Words> = Host::new();
//! host.instruction(SQUARE, "square", 0, false, |machine, _| {
//!     let word = machine.pop()?.as_int().unwrap_or(0);
//!     machine.push(word.wrapping_mul(word))
//! });
//!
//! let mut program: Program<Words> = Program::new("square");
//! program.extend([PUSH, 12, SQUARE, STORE, 100, HALT]);
//! let mut machine = program.load(&weft::Engine::default(), &host)?.machine()?;
//! machine.run()?;
//! assert_eq!(machine.state().memory(100)?, 144);
//! # Ok::<(), weft::Error>(())
//! ```

mod general;
mod lower;
pub(super) mod memory;
mod text;

pub(super) use memory::SUPPORT;

use super::host::Custom;
use super::lower::Lower;
use super::program::{Definition, Fault, Listing};
use super::support::Raw;
use super::value::Import;
use super::{Dialect, Host, Program, State, Value};
use crate::api::Result;
use crate::text::Diagnostics;

/// The dialect of mcvoid/vm. Its instructions are words: an opcode, and then its operands.
#[derive(Clone, Copy, Debug)]
pub struct Words;

macro_rules! opcodes {
    ($($(#[$doc:meta])* $constant:ident = $opcode:literal, $name:literal, $go_name:literal, $operands:literal;)*) => {
        $($(#[$doc])* pub const $constant: i64 = $opcode;)*

        /// Both names and the number of operands, by opcode.
        const OPCODES: &[(&str, &str, usize)] = &[$(($name, $go_name, $operands),)*];
    };
}

opcodes! {
    /// Ends the run.
    HALT = 0, "halt", "Halt", 0;
    /// `load addr`: pushes a word of memory.
    LOAD = 1, "load", "Load", 1;
    /// `store addr`: pops into a word of memory.
    STORE = 2, "store", "Store", 1;
    /// `loadarg n`: pushes an argument.
    LOADARG = 3, "loadarg", "LoadArg", 1;
    /// `storarg n`: pops into an argument.
    STORARG = 4, "storarg", "StoreArg", 1;
    /// Adds.
    ADD = 5, "add", "Add", 0;
    /// Subtracts.
    SUB = 6, "sub", "Subtract", 0;
    /// Multiplies.
    MUL = 7, "mul", "Multiply", 0;
    /// Divides, rounding toward zero.
    DIV = 8, "div", "Divide", 0;
    /// The remainder of that division.
    MOD = 9, "mod", "Modulo", 0;
    /// Bitwise and.
    AND = 10, "and", "And", 0;
    /// Bitwise or.
    OR = 11, "or", "Or", 0;
    /// Bitwise exclusive or.
    XOR = 12, "xor", "Xor", 0;
    /// Bitwise complement.
    NOT = 13, "not", "Not", 0;
    /// Shifts left.
    SHL = 14, "shl", "ShiftLeft", 0;
    /// Shifts right, keeping the sign.
    SHR = 15, "shr", "ShiftRight", 0;
    /// `push v`: pushes a word.
    PUSH = 16, "push", "Push", 1;
    /// Discards the top.
    POP = 17, "pop", "Pop", 0;
    /// `jz addr`: pops, and jumps if that is zero.
    JZ = 18, "jz", "JumpIfZero", 1;
    /// `jnz addr`: pops, and jumps unless that is zero.
    JNZ = 19, "jnz", "JumpIfNotZero", 1;
    /// `call addr n`: calls with `n` arguments.
    CALL = 20, "call", "Call", 2;
    /// Returns the top.
    RET = 21, "ret", "Return", 0;
    /// `print n`: pops `n` words and writes them on a line.
    PRINT = 22, "print", "Print", 1;
}

const LARGEST_MEMORY: usize = 1 << 24;

#[derive(Clone, Debug)]
pub(crate) struct Layout {
    memory: usize,
    start: i64,
}

impl Default for Layout {
    fn default() -> Layout {
        Layout { memory: 1024, start: 0 }
    }
}

/// What lies at an address that control has reached.
struct Decoded<'a> {
    name: &'a str,
    opcode: i64,
    operands: &'a [i64],
    /// Its place among the host's instructions, if it is one.
    custom: Option<usize>,
    next: usize,
}

impl Program<Words> {
    /// Sets the number of words of memory: 1,024 at first, and at most 16,777,216.
    pub fn set_memory_size(&mut self, words: usize) {
        self.data.memory = words;
    }

    /// Sets the address at which a run starts.
    pub fn set_start(&mut self, address: usize) {
        self.data.start = address as i64;
    }

    fn decode<'a>(&'a self, host: &'a Host<Words>, address: usize) -> Result<Decoded<'a>, String> {
        let opcode: i64 = *self.code.get(address).ok_or("control has left the code")?;
        let custom: Option<usize> = host.by_number(opcode);
        let form: Option<(&str, usize)> = match custom.map(|index| &host.instructions[index]) {
            Some(custom) => custom.handler.as_ref().map(|_| (custom.name.as_str(), custom.operands)),
            None => OPCODES.get(opcode as usize).map(|&(name, _, operands)| (name, operands)),
        };
        let (name, count): (&str, usize) = form.ok_or_else(|| format!("{opcode} is not an opcode"))?;
        let operands: Option<&[i64]> = self.code[address + 1..].get(..count);
        let operands: &[i64] = operands.ok_or_else(|| format!("the code ends before the operands of `{name}`"))?;
        Ok(Decoded { name, opcode, operands, custom, next: address + 1 + count })
    }
}

impl Host<Words> {
    /// Adds an instruction, or replaces the one with this opcode. The function gets the operands,
    /// and finds the address already past them. If `halts`, the run ends after it.
    pub fn instruction(
        &mut self,
        opcode: i64,
        name: &str,
        operands: u8,
        halts: bool,
        function: impl Fn(&mut State<'_, Words>, &[i64]) -> Result<()> + Send + Sync + 'static,
    ) -> &mut Host<Words> {
        let handler = move |state: &mut State<'_, Words>, operands: &[Value]| {
            function(state, &operands.iter().filter_map(Value::as_int).collect::<Vec<i64>>())
        };
        self.add(Custom { operands: operands.into(), halts, ..Custom::new(name, Some(opcode), handler) })
    }

    /// Takes an opcode out of the instruction set, so that running it traps.
    pub fn remove(&mut self, opcode: i64) -> &mut Host<Words> {
        self.add(Custom { name: String::new(), number: Some(opcode), operands: 0, halts: false, handler: None })
    }
}

impl Dialect for Words {
    type Instruction = i64;
}

impl Definition for Words {
    const NAME: &str = "words";
    const IMPORT: Import = |_, value| value.as_int().map(Raw::int).ok_or_else(|| value.foreign_to(Words::NAME));
    const REGISTERS: &[&str] = &["SP", "FP"];
    type Data = Layout;

    fn parse(name: &str, bytes: &[u8], host: &Host<Words>) -> Result<Program<Words>, Diagnostics> {
        text::parse(name, bytes, host)
    }

    fn list(program: &Program<Words>, listing: &mut Listing) {
        text::list(program, listing);
    }

    fn describe(program: &Program<Words>, host: &Host<Words>, address: usize) -> Option<String> {
        let word: &i64 = program.code.get(address)?;
        Some(program.decode(host, address).map_or_else(|_| word.to_string(), |found| text::describe(program, &found)))
    }

    fn prepare<'a>(program: &'a Program<Words>, host: &'a Host<Words>) -> Result<Box<dyn Lower + 'a>, Fault> {
        if program.data.memory > LARGEST_MEMORY {
            return Err((usize::MAX, format!("memory can be at most {LARGEST_MEMORY} words")));
        }
        Ok(Box::new(lower::Lowering::new(program, host)))
    }
}
