//! VASM, the assembly language of vm-go: one stack, and calls that push a plain int.
//!
//! ```
//! use weft::dialect::vasm::Instruction::{AddI, Halt, Push};
//! use weft::dialect::{Host, Program, Value, Vasm};
//!
//! let mut program: Program<Vasm> = Program::new("sum");
//! program.extend([Push(40.into()), Push(2.into()), AddI, Halt]);
//!
//! let mut machine = program.load(&weft::Engine::default(), &Host::new())?.machine()?;
//! machine.run_for(2)?;
//! assert_eq!(machine.render(), "    2  ADDI                     [40, 2]");
//! machine.run()?;
//! assert_eq!(machine.state().pop()?, Value::Int(42));
//! # Ok::<(), weft::Error>(())
//! ```

mod binary;
mod lower;
mod text;

use std::io;
use std::sync::Arc;

pub(super) use lower::SUPPORT;

use super::lower::Lower;
use super::program::{Definition, Fault, Listing};
use super::value::Import;
use super::{Dialect, Host, Program, Value};
use crate::text::Diagnostics;

/// The dialect of vm-go.
#[derive(Clone, Copy, Debug)]
pub struct Vasm;

/// An instruction. In the descriptions `b` is the top of the stack and `a` lies beneath it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Instruction {
    /// Pushes an int, a float or a string.
    Push(Value),
    /// Discards the top.
    Drop,
    /// Copies the value this many places below the top.
    Dup(usize),
    /// Exchanges the top with the value this many places below it.
    Swap(usize),
    /// `a+b`, for ints.
    AddI,
    /// `a-b`, for ints.
    SubI,
    /// `a*b`, for ints.
    MulI,
    /// `a/b`, for ints.
    DivI,
    /// `a+b`, for floats.
    AddF,
    /// `a-b`, for floats.
    SubF,
    /// `a*b`, for floats.
    MulF,
    /// `a/b`, for floats. Zero traps.
    DivF,
    /// 1 if two ints are equal, else 0.
    EqI,
    /// 1 if two floats are equal, else 0.
    EqF,
    /// 1 if an int is 0, else 0.
    Not,
    /// Goes to an address.
    Jmp(usize),
    /// Pops a value, and goes to an address if it is an int other than 0.
    JmpIf(usize),
    /// Pushes the next address and goes to this one.
    Call(usize),
    /// Pops an address and goes there.
    Ret,
    /// Pops a value and writes it on a line.
    Print,
    /// Pops an int and writes it as a character.
    PrintAsc,
    /// Does nothing.
    Nop,
    /// Ends the run.
    Halt,
    /// What a `DEFINE` line leaves. It does nothing.
    Define,
    /// What an `INCLUDE` line leaves, after the file's instructions. It does nothing.
    Include,
}

/// Each instruction's name, with a zero for any operand. A name comes before those that it starts with.
const MNEMONICS: &[(&str, Instruction)] = &[
    ("PUSH", Instruction::Push(Value::Int(0))),
    ("DROP", Instruction::Drop),
    ("DUP", Instruction::Dup(0)),
    ("SWAP", Instruction::Swap(0)),
    ("ADDI", Instruction::AddI),
    ("SUBI", Instruction::SubI),
    ("MULI", Instruction::MulI),
    ("DIVI", Instruction::DivI),
    ("ADDF", Instruction::AddF),
    ("SUBF", Instruction::SubF),
    ("MULF", Instruction::MulF),
    ("DIVF", Instruction::DivF),
    ("EQI", Instruction::EqI),
    ("EQF", Instruction::EqF),
    ("NOT", Instruction::Not),
    ("JMP_IF", Instruction::JmpIf(0)),
    ("JMP", Instruction::Jmp(0)),
    ("CALL", Instruction::Call(0)),
    ("RET", Instruction::Ret),
    ("PRINT_ASC", Instruction::PrintAsc),
    ("PRINT", Instruction::Print),
    ("NOP", Instruction::Nop),
    ("HALT", Instruction::Halt),
    ("DEFINE", Instruction::Define),
    ("INCLUDE", Instruction::Include),
];

impl Instruction {
    fn target_mut(&mut self) -> Option<&mut usize> {
        match self {
            Instruction::Jmp(target) | Instruction::JmpIf(target) | Instruction::Call(target) => Some(target),
            _ => None,
        }
    }
}

impl Host<Vasm> {
    /// Lets programs include files. The resolver gets the path as written and the name of the file
    /// that holds the `INCLUDE`, and gives the name and the content of the file that it means.
    pub fn includes(
        &mut self,
        resolver: impl Fn(&str, &str) -> io::Result<(String, Vec<u8>)> + Send + Sync + 'static,
    ) -> &mut Host<Vasm> {
        self.resolver = Some(Arc::new(resolver));
        self
    }
}

impl Dialect for Vasm {
    type Instruction = Instruction;
}

impl Definition for Vasm {
    const NAME: &str = "vasm";
    const IMPORT: Import = |store, value| value.import_plain(store, Vasm::NAME);
    type Data = ();

    fn parse(name: &str, bytes: &[u8], host: &Host<Vasm>) -> Result<Program<Vasm>, Diagnostics> {
        text::parse(name, bytes, host.resolver.as_ref())
    }

    fn list(program: &Program<Vasm>, listing: &mut Listing) {
        text::list(program, listing);
    }

    fn describe(program: &Program<Vasm>, _: &Host<Vasm>, address: usize) -> Option<String> {
        program.code.get(address).map(|instruction| text::describe(program, instruction))
    }

    fn prepare<'a>(program: &'a Program<Vasm>, _: &'a Host<Vasm>) -> Result<Box<dyn Lower + 'a>, Fault> {
        let is_foreign = |instruction: &Instruction| matches!(instruction, Instruction::Push(v) if !v.is_plain());
        match program.code.iter().position(is_foreign) {
            Some(address) => Err((address, "`PUSH` takes an int, a float or a string".into())),
            None if program.code.is_empty() => Err((0, "the program has no instructions".into())),
            None => Ok(Box::new(lower::Lowering(program))),
        }
    }
}
