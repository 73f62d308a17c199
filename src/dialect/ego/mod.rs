//! The bytecode of the Ego language: one stack, and symbol tables with dynamic scope.
//!
//! ```
//! use weft::dialect::ego::Instruction::{Call, Load, Push};
//! use weft::dialect::{Ego, Host, Program, Value};
//!
//! let mut program: Program<Ego> = Program::new("greet");
//! program.extend([Load("greet".into()), Load("who".into()), Push("!".into()), Call(2)]);
//! let loaded = program.load(&weft::Engine::default(), &Host::new())?;
//!
//! let greet = Value::native(|words| Ok(words.iter().filter_map(Value::as_str).collect::<String>().into()));
//! for who in ["Ada", "Tom"] {
//!     let mut context = loaded.machine()?;
//!     context.state().define("greet", greet.clone())?;
//!     context.state().define("who", who)?;
//!     context.run()?;
//!     assert_eq!(context.state().pop()?, Value::from(format!("{who}!")));
//! }
//! # Ok::<(), weft::Error>(())
//! ```

mod collections;
mod expression;
mod library;
mod lower;
mod names;
mod scalars;
mod symbols;
mod text;

use super::host::Custom;
use super::lower::Lower;
use super::printing::Show;
use super::program::{Definition, Fault, Listing};
use super::support::Support;
use super::value::{Export, Import};
use super::{Dialect, Host, Program, State, Value};
use crate::api::Result;
use crate::text::Diagnostics;

/// The dialect of the Ego language's bytecode.
#[derive(Clone, Copy, Debug)]
pub struct Ego;

/// An instruction. In the descriptions `b` is the top of the stack and `a` lies beneath it. A target
/// is an instruction's number in its own body.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Instruction {
    /// Pushes an int, a float, a string or a bool.
    Push(Value),
    /// Discards this many values.
    Drop(usize),
    /// Records a source line for error messages.
    AtLine(usize),
    /// Adds numbers, joins strings or arrays, merges structs, or ands bools.
    Add,
    /// Subtracts numbers, or removes `b` from a string or an array.
    Sub,
    /// Multiplies numbers, or ors bools.
    Mul,
    /// `a/b`.
    Div,
    /// Negates a number or a bool, or reverses an array.
    Negate,
    /// Whether both are true.
    And,
    /// Whether either is true.
    Or,
    /// Whether they are equal.
    Equal,
    /// Whether they differ.
    NotEqual,
    /// `a < b`.
    LessThan,
    /// `a <= b`.
    LessThanOrEqual,
    /// `a > b`.
    GreaterThan,
    /// `a >= b`.
    GreaterThanOrEqual,
    /// Adds a variable to the innermost table.
    SymbolCreate(String),
    /// Removes a variable from the nearest table that has it.
    SymbolDelete(String),
    /// Pushes a variable.
    Load(String),
    /// Pops into a variable.
    Store(String),
    /// Makes an array of this many values.
    Array(usize),
    /// Makes an array of a size: of nils, or if `true` of a value that lies above the size.
    MakeArray(bool),
    /// Makes a struct of this many values, each with its key above it.
    Struct(usize),
    /// Reads the field with this name, or with the name that is on top of the stack.
    Member(Option<String>),
    /// Reads the element or field `b` of `a`.
    LoadIndex,
    /// Stores the value beneath `a` as its element or field `b`, and if `true` pushes `a`.
    StoreIndex(bool),
    /// Pops and writes this many values.
    Print(usize),
    /// Writes a line's end.
    Newline,
    /// Goes to a target.
    Branch(usize),
    /// Pops, and goes to a target if that is true.
    BranchTrue(usize),
    /// Pops, and goes to a target unless that is true.
    BranchFalse(usize),
    /// Calls the function that lies beneath this many arguments.
    Call(usize),
    /// Leaves the body, if `true` with a result.
    Return(bool),
    /// Leaves the body with no result.
    Stop,
    /// Compiles a template, which errors call by this name.
    Template(String),
    /// An opcode that the [`Host`] defines, with its operand or nil.
    Custom(String, Value),
}

impl Instruction {
    fn target_mut(&mut self) -> Option<&mut usize> {
        match self {
            Instruction::Branch(at) | Instruction::BranchTrue(at) | Instruction::BranchFalse(at) => Some(at),
            _ => None,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Function {
    name: String,
    params: Vec<String>,
    code: Vec<Instruction>,
}

/// What lies at an address. The main body comes first, and then each function after its entry.
#[derive(Clone, Copy)]
enum Step<'a> {
    Entry(&'a Function),
    Instruction(&'a Instruction),
    End,
}

impl Program<Ego> {
    /// Adds a function, whose body is the main body of another program. That one's functions come along.
    pub fn function(&mut self, name: &str, params: &[&str], body: Program<Ego>) {
        let params: Vec<String> = params.iter().map(|&param| param.to_owned()).collect();
        self.origin = None;
        self.data.push(Function { name: name.to_owned(), params, code: body.code });
        self.data.extend(body.data);
    }

    /// Makes the branch at an address go to a target, and says whether there is a branch there.
    pub fn patch(&mut self, address: usize, target: usize) -> bool {
        self.instructions_mut().get_mut(address).and_then(Instruction::target_mut).map(|at| *at = target).is_some()
    }

    /// Appends another program's main body, whose branches move with it, and adds its functions.
    pub fn append(&mut self, mut other: Program<Ego>) {
        let targets = other.code.iter_mut().filter_map(Instruction::target_mut);
        targets.for_each(|target| *target = target.saturating_add(self.code.len()));
        self.extend(other.code);
        self.data.extend(other.data);
    }

    fn steps(&self) -> impl Iterator<Item = Step<'_>> {
        fn body(code: &[Instruction]) -> impl Iterator<Item = Step<'_>> {
            code.iter().map(Step::Instruction).chain([Step::End])
        }
        let functions =
            self.data.iter().flat_map(|function| [Step::Entry(function)].into_iter().chain(body(&function.code)));
        body(&self.code).chain(functions)
    }
}

impl Host<Ego> {
    /// Adds an opcode, whose name is not one of Ego's own. The function gets its operand, which in
    /// text is a literal or a name, or nil if it has none.
    pub fn opcode(
        &mut self,
        name: &str,
        function: impl Fn(&mut State<'_, Ego>, &Value) -> Result<()> + Send + Sync + 'static,
    ) -> &mut Host<Ego> {
        self.add(Custom::new(name, None, move |state, operands| {
            function(state, operands.first().unwrap_or(&Value::Nil))
        }))
    }
}

impl Dialect for Ego {
    type Instruction = Instruction;
}

impl Definition for Ego {
    const NAME: &str = "ego";
    const IMPORT: Import = symbols::import;
    const EXPORT: Export = symbols::export;
    const SHOW: Show = collections::show;
    type Data = Vec<Function>;

    fn parse(name: &str, bytes: &[u8], host: &Host<Ego>) -> Result<Program<Ego>, Diagnostics> {
        text::parse(name, bytes, host)
    }

    fn list(program: &Program<Ego>, listing: &mut Listing) {
        text::list(program, listing);
    }

    fn describe(program: &Program<Ego>, _: &Host<Ego>, address: usize) -> Option<String> {
        program.steps().nth(address).map(text::describe)
    }

    #[cfg(feature = "cli")]
    fn landmarks(program: &Program<Ego>) -> Vec<(usize, String)> {
        let start = |(entry, step): (usize, Step<'_>)| match step {
            Step::Entry(function) => Some((entry + 1, function.name.clone())),
            _ => None,
        };
        program.steps().enumerate().filter_map(start).collect()
    }

    fn prepare<'a>(program: &'a Program<Ego>, host: &'a Host<Ego>) -> Result<Box<dyn Lower + 'a>, Fault> {
        Ok(Box::new(lower::Lowering::new(program, host)?))
    }
}

pub(super) const SUPPORT: &[&Support] = &[
    &scalars::BINARY,
    &scalars::NEGATE,
    &scalars::TRUTH,
    &collections::MAKE_ARRAY,
    &collections::STRUCT,
    &collections::MEMBER,
    &collections::LOAD_INDEX,
    &collections::STORE_INDEX,
    &collections::FREEZE,
    &collections::PRINT,
    &collections::PRINT_ALL,
    &collections::SHOW_STACK,
    &library::LEN,
    &library::INT,
    &library::FLOAT,
    &library::LEFT,
    &library::RIGHT,
    &library::LOWER,
    &library::UPPER,
    &library::FILL_TEMPLATE,
    &library::TEMPLATE,
    &symbols::CALL_OTHER,
    &symbols::DELETE,
    &symbols::RESTORE,
];
