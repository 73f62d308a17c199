//! The assembly of HyphaeVM: five registers, a stack in frames, exact numbers and a vector of traps.
//!
//! ```
//! use weft::dialect::hyphae::Register;
//! use weft::dialect::{Host, Hyphae, Program, Value};
//!
//! let mut host: Host<Hyphae> = Host::new();
//! host.trap(9, |machine| machine.set_register(Register::Expr, Value::Fraction(1, 3)));
//!
//! let program: Program<Hyphae> = Program::parse("third.hyphae", "trap 9\nadd $expr, 1\npanic $expr")?;
//! let mut machine = program.load(&weft::Engine::default(), &host)?.machine()?;
//! assert_eq!(machine.run().unwrap_err().to_string(), "third.hyphae:3:1: panic: 4/3");
//! assert_eq!(machine.state().error()?, Some(Value::Fraction(4, 3)));
//! # Ok::<(), weft::Error>(())
//! ```

mod lower;
mod machine;
mod numbers;
mod operations;
mod text;
mod values;

use super::host::Custom;
use super::lower::Lower;
use super::printing::Show;
use super::program::{Definition, Fault, Listing};
use super::support::Support;
use super::value::{Export, Import};
use super::{Dialect, Host, Program, State, Value};
use crate::api::Result;
use crate::text::Diagnostics;

/// The dialect of HyphaeVM.
#[derive(Clone, Copy, Debug)]
pub struct Hyphae;

/// A register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Register {
    /// `$expr`, which receives most results.
    Expr,
    /// `$oper1`.
    Oper1,
    /// `$oper2`.
    Oper2,
    /// `$oper3`.
    Oper3,
    /// `$oper4`.
    Oper4,
}

const REGISTERS: &[(&str, Register)] = &[
    ("$expr", Register::Expr),
    ("$oper1", Register::Oper1),
    ("$oper2", Register::Oper2),
    ("$oper3", Register::Oper3),
    ("$oper4", Register::Oper4),
];

/// An operand.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Operand {
    /// A register.
    Register(Register),
    /// `%N`: the value this many places below the top of the stack.
    Stack(usize),
    /// `@N`: an instruction's address.
    Address(usize),
    /// A number, a char or a bool.
    Literal(Value),
}

/// What may stand as an operand.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Register,
    Value,
    Literal,
    Address,
    TrapNumber,
    Any,
}

macro_rules! opcodes {
    ($($(#[$doc:meta])* $variant:ident $name:literal ($($form:ident),*);)*) => {
        /// What an instruction does. `R` is a register, and "gives" means that the result goes to `$expr`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Opcode {
            $($(#[$doc])* $variant,)*
        }

        /// In the order of the enum, on which module files depend.
        const OPCODES: &[(&str, (Opcode, &[Form]))] = &[$(($name, (Opcode::$variant, &[$(Form::$form),*])),)*];
    };
}

opcodes! {
    /// `const R, literal`: sets `R`.
    Const "const" (Register, Literal);
    /// `link a, R`: sets `R` to a shallow copy.
    Link "link" (Value, Register);
    /// `dupl a, R`: sets `R` to a deep copy.
    Dupl "dupl" (Value, Register);
    /// `clear R`: sets `R` to none.
    Clear "clear" (Register);
    /// `push a`: pushes a deep copy.
    Push "push" (Value);
    /// Gives the top of the current frame, and removes it.
    Pop "pop" ();
    /// Starts a frame.
    Enter "enter" ();
    /// Discards the current frame.
    Exit "exit" ();
    /// `jmp @t`: goes to `t`.
    Jmp "jmp" (Address);
    /// `jmpif @t`: goes to `t` if `$expr` is `true`.
    JmpIf "jmpif" (Address);
    /// Does nothing.
    Nop "nop" ();
    /// Ends the run.
    Halt "halt" ();
    /// `panic a`: sets the error value and traps.
    Panic "panic" (Value);
    /// `trap N`: calls a host function.
    Trap "trap" (TrapNumber);
    /// `bind s, x`: maps a string to an operand.
    Bind "bind" (Value, Any);
    /// `unbind s`: removes a binding.
    Unbind "unbind" (Value);
    /// `bound s`: gives whether there is a binding.
    Bound "bound" (Value);
    /// `eq a, b`: gives whether they are equal.
    Eq "eq" (Value, Value);
    /// `lt a, b`: gives `a < b`.
    Lt "lt" (Value, Value);
    /// `gt a, b`: gives `a > b`.
    Gt "gt" (Value, Value);
    /// `lte a, b`: gives `a <= b`.
    Lte "lte" (Value, Value);
    /// `gte a, b`: gives `a >= b`.
    Gte "gte" (Value, Value);
    /// `bool_and a, b`: gives whether both are true.
    BoolAnd "bool_and" (Value, Value);
    /// `bool_or a, b`: gives whether either is true.
    BoolOr "bool_or" (Value, Value);
    /// `byte_and a, b`: gives the bitwise and of two chars.
    ByteAnd "byte_and" (Value, Value);
    /// `byte_or a, b`: gives their bitwise or.
    ByteOr "byte_or" (Value, Value);
    /// `xor a, b`: gives their exclusive or.
    Xor "xor" (Value, Value);
    /// Inverts the bool in `$expr`.
    BoolNot "bool_not" ();
    /// Inverts the bits of the char in `$expr`.
    ByteNot "byte_not" ();
    /// `add a, b`: gives `a+b`.
    Add "add" (Value, Value);
    /// `sub a, b`: gives `a-b`.
    Sub "sub" (Value, Value);
    /// `mul a, b`: gives `a*b`.
    Mul "mul" (Value, Value);
    /// `fdiv a, b`: gives `a/b` as a float.
    FDiv "fdiv" (Value, Value);
    /// `idiv a, b`: gives the quotient of two integers.
    IDiv "idiv" (Value, Value);
    /// `rem a, b`: gives the remainder, with the sign of `a`.
    Rem "rem" (Value, Value);
    /// `modulo a, b`: gives the remainder, with the sign of `b`.
    Modulo "modulo" (Value, Value);
    /// `pow a, b`: gives `a` to the power `b`.
    Pow "pow" (Value, Value);
    /// `inc R`: adds 1.
    Inc "inc" (Register);
    /// `dec R`: subtracts 1.
    Dec "dec" (Register);
    /// `ntoi R`: makes a number a float.
    NToI "ntoi" (Register);
    /// `ntoe R`: makes a number exact.
    NToE "ntoe" (Register);
    /// `ntoc R`: makes an integer a char.
    NToC "ntoc" (Register);
    /// `cton R`: makes a char an integer.
    CToN "cton" (Register);
    /// `ctos R`: makes a char a string.
    CToS "ctos" (Register);
    /// Gives an empty string.
    MkStr "mkstr" ();
    /// Gives an empty bytevector.
    MkBVec "mkbvec" ();
    /// Gives an empty vector.
    MkVec "mkvec" ();
    /// `length c`: gives the number of elements.
    Length "length" (Value);
    /// `index c, i`: gives an element.
    Index "index" (Value, Value);
    /// `subsl c, i, j`: gives the elements from `i` up to `j`.
    SubSl "subsl" (Value, Value, Value);
    /// `inser R, a, i`: inserts before position `i`.
    Inser "inser" (Register, Value, Value);
    /// `s_append R, ch`: appends a char to a string.
    SAppend "s_append" (Register, Value);
    /// `concat a, b`: gives two strings joined.
    Concat "concat" (Value, Value);
    /// `cons a, b`: gives a list with `b` at its end.
    Cons "cons" (Value, Value);
    /// `car l`: gives a list's first element.
    Car "car" (Value);
    /// `cdr l`: gives the rest of a list.
    Cdr "cdr" (Value);
}

impl Opcode {
    fn name(self) -> &'static str {
        OPCODES[self as usize].0
    }

    fn forms(self) -> &'static [Form] {
        OPCODES[self as usize].1.1
    }
}

/// An instruction.
#[derive(Clone, Debug, PartialEq)]
pub struct Instruction {
    /// What it does.
    pub opcode: Opcode,
    /// Its operands, in the order in which they are written.
    pub operands: Vec<Operand>,
}

impl Instruction {
    /// An instruction with these operands.
    pub fn new(opcode: Opcode, operands: impl IntoIterator<Item = Operand>) -> Instruction {
        Instruction { opcode, operands: operands.into_iter().collect() }
    }
}

impl Host<Hyphae> {
    /// Puts a function in the trap vector. Traps 0 to 3 write, read and look names up until they are replaced.
    pub fn trap(
        &mut self,
        number: u8,
        function: impl Fn(&mut State<'_, Hyphae>) -> Result<()> + Send + Sync + 'static,
    ) -> &mut Host<Hyphae> {
        self.add(Custom::new(&format!("trap {number}"), Some(number.into()), move |state, _| function(state)))
    }
}

impl Dialect for Hyphae {
    type Instruction = Instruction;
}

impl Definition for Hyphae {
    const NAME: &str = "hyphae";
    const IMPORT: Import = values::import;
    const EXPORT: Export = values::export;
    const SHOW: Show = values::show;
    const REGISTERS: &[&str] = &[REGISTERS[0].0, REGISTERS[1].0, REGISTERS[2].0, REGISTERS[3].0, REGISTERS[4].0];
    type Data = ();

    fn parse(name: &str, bytes: &[u8], _: &Host<Hyphae>) -> Result<Program<Hyphae>, Diagnostics> {
        text::parse(name, bytes)
    }

    fn list(program: &Program<Hyphae>, listing: &mut Listing) {
        for (address, instruction) in program.code.iter().enumerate() {
            program.list_labels(address, listing);
            listing.instruction(&text::describe(program, instruction), 1, &format!("; {address}"));
        }
        program.list_labels(program.code.len(), listing);
    }

    fn describe(program: &Program<Hyphae>, _: &Host<Hyphae>, address: usize) -> Option<String> {
        program.code.get(address).map(|instruction| text::describe(program, instruction))
    }

    fn prepare<'a>(program: &'a Program<Hyphae>, host: &'a Host<Hyphae>) -> Result<Box<dyn Lower + 'a>, Fault> {
        for (address, instruction) in program.code.iter().enumerate() {
            text::check(instruction, program.code.len()).map_err(|problem| (address, problem))?;
        }
        Ok(Box::new(lower::Lowering::new(program, host)))
    }
}

pub(super) const SUPPORT: &[&Support] = &[
    &operations::UNARY,
    &operations::BINARY,
    &operations::TERNARY,
    &machine::BIND,
    &machine::LOOK_UP,
    &machine::PANIC,
    &machine::WRITE,
    &machine::READ_LINE,
    &machine::RESTORE,
    &machine::SHOW_STACK,
];
