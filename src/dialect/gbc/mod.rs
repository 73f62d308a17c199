//! The text bytecode of glVM: a table of constants, one stack, and frames of named variables.
//!
//! ```
//! use weft::dialect::gbc::Instruction::{Call, Mul, Push, Ret};
//! use weft::dialect::{Gbc, Host, Program, Value};
//!
//! let mut program: Program<Gbc> = Program::new("halve");
//! let [three, half, name] = [Value::from(3), 0.5.into(), "halve".into()].map(|value| program.constant(value));
//! program.extend([Push(three), Call(name), Ret]);
//! program.label("halve");
//! program.extend([Push(half), Mul, Ret]);
//!
//! let mut machine = program.load(&weft::Engine::default(), &Host::new())?.machine()?;
//! machine.run()?;
//! assert_eq!(machine.state().stack()?, [Value::Float(1.5)]);
//! # Ok::<(), weft::Error>(())
//! ```

mod lower;
mod text;

pub(super) use lower::SUPPORT;

use super::lower::Lower;
use super::program::{Definition, Fault, Listing};
use super::value::Import;
use super::{Dialect, Host, Program, Value};
use crate::text::Diagnostics;

/// The dialect of glVM.
#[derive(Clone, Copy, Debug)]
pub struct Gbc;

/// An instruction. An operand is a constant's number; except in `Push`, that constant is a string
/// that names a variable or a label.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Instruction {
    /// Does nothing.
    Noop,
    /// Pushes a constant.
    Push(usize),
    /// Pops into a variable of this frame.
    Set(usize),
    /// Pushes a variable of this frame.
    Get(usize),
    /// Adds two numbers, or joins two strings.
    Add,
    /// Takes the top from the number beneath it.
    Sub,
    /// Multiplies two numbers.
    Mul,
    /// Divides the number beneath the top by the top.
    Div,
    /// Goes to a label.
    J(usize),
    /// Pops two values, and goes to a label if they have the same type and value.
    Je(usize),
    /// Pops two values, and goes to a label unless they have the same type and value.
    Jne(usize),
    /// Starts a frame and goes to a label.
    Call(usize),
    /// Ends a frame, or in the outermost one the run.
    Ret,
}

impl Instruction {
    fn operand_mut(&mut self) -> Option<&mut usize> {
        use Instruction::*;
        match self {
            Push(constant) | Set(constant) | Get(constant) => Some(constant),
            J(constant) | Je(constant) | Jne(constant) | Call(constant) => Some(constant),
            Noop | Add | Sub | Mul | Div | Ret => None,
        }
    }

    fn operand(mut self) -> Option<usize> {
        self.operand_mut().copied()
    }
}

fn rounded(value: Value) -> Value {
    if let Value::Float(float) = value { Value::Float((float as f32).into()) } else { value }
}

impl Program<Gbc> {
    /// Appends an int, a float or a string to the constants, and gives its number.
    pub fn constant(&mut self, value: impl Into<Value>) -> usize {
        self.origin = None;
        self.data.push(rounded(value.into()));
        self.data.len() - 1
    }

    /// The constants, by number.
    pub fn constants(&self) -> &[Value] {
        &self.data
    }

    /// Appends an instruction whose operand is given as a value, as in `emit_with(Instruction::Push, 7)`.
    pub fn emit_with(&mut self, instruction: fn(usize) -> Instruction, operand: impl Into<Value>) -> usize {
        let constant: usize = self.constant(operand);
        self.emit(instruction(constant))
    }

    /// Gives a name to the next instruction to be emitted.
    pub fn label(&mut self, name: &str) {
        self.origin = None;
        self.labels.push((self.code.len(), name.to_owned()));
    }
}

impl Dialect for Gbc {
    type Instruction = Instruction;
}

impl Definition for Gbc {
    const NAME: &str = "gbc";
    const IMPORT: Import = |store, value| rounded(value.clone()).import_plain(store, Gbc::NAME);
    const ALWAYS_SHOWS_STACK: bool = true;
    type Data = Vec<Value>;

    fn parse(name: &str, bytes: &[u8], _: &Host<Gbc>) -> Result<Program<Gbc>, Diagnostics> {
        text::parse(name, bytes)
    }

    fn list(program: &Program<Gbc>, listing: &mut Listing) {
        text::list(program, listing);
    }

    fn describe(program: &Program<Gbc>, _: &Host<Gbc>, address: usize) -> Option<String> {
        let instruction: Instruction = *program.code.get(address)?;
        let constant: Option<&Value> = instruction.operand().and_then(|number| program.data.get(number));
        Some(text::describe(instruction) + &constant.map_or(String::new(), |c| format!(" {}", text::constant(c))))
    }

    fn prepare<'a>(program: &'a Program<Gbc>, _: &'a Host<Gbc>) -> Result<Box<dyn Lower + 'a>, Fault> {
        Ok(Box::new(lower::Lowering::new(program)?))
    }
}
