//! A module as plain data.

use std::ops::Range;
use std::sync::Arc;

use super::{FunctionId, ImportId, Label, Local, Op, SourceId, StringId, Type};

/// A module that has not been verified. Builders, compilers and loaders make it.
#[derive(Clone, Debug, Default)]
pub struct Bytecode {
    pub(crate) functions: Vec<Function>,
    /// The function that runs the program.
    pub(crate) entry: Option<FunctionId>,
    pub(crate) strings: Vec<Arc<[u8]>>,
    /// The name of each global. All start as nil.
    pub(crate) globals: Vec<String>,
    pub(crate) imports: Vec<Import>,
    pub(crate) layouts: Vec<Vec<StringId>>,
    pub(crate) customs: Vec<Custom>,
    pub(crate) sources: Vec<Source>,
}

/// The parameters and results of a function.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Signature {
    pub(crate) params: Vec<Type>,
    pub(crate) results: Vec<Type>,
    pub(crate) variadic: bool,
}

impl Signature {
    /// A signature with these types.
    pub fn new(params: impl IntoIterator<Item = Type>, results: impl IntoIterator<Item = Type>) -> Signature {
        Signature { params: params.into_iter().collect(), results: results.into_iter().collect(), variadic: false }
    }

    /// A signature with this many parameters and results, all `any`.
    pub fn dynamic(params: usize, results: usize) -> Signature {
        Signature::new(vec![Type::Any; params], vec![Type::Any; results])
    }

    /// Lets a host function take any number of further arguments, and a guest function any number at all.
    ///
    /// The guest function's parameters must be `any`. A call through a value gives nil for those that it lacks,
    /// and drops what is spare. After them may come an `int`, which gets the number of arguments, and then
    /// an `array`, which gets the spare ones. [`Op::Call`] passes every parameter itself.
    #[must_use]
    pub fn variadic(mut self) -> Signature {
        self.variadic = true;
        self
    }

    /// The types of the parameters.
    pub fn params(&self) -> &[Type] {
        &self.params
    }

    /// The types of the results.
    pub fn results(&self) -> &[Type] {
        &self.results
    }

    /// For a guest function that is variadic, how it takes its arguments.
    #[inline]
    pub(crate) fn fitting(&self) -> Option<Fitting> {
        if !self.variadic {
            return None;
        }
        let before_rest: &[Type] = self.params.strip_suffix(&[Type::Array]).unwrap_or(&self.params);
        let named: &[Type] = before_rest.strip_suffix(&[Type::Int]).unwrap_or(before_rest);
        Some(Fitting {
            named: named.len() as u8,
            counts: named.len() < before_rest.len(),
            gathers: before_rest.len() < self.params.len(),
        })
    }

    /// Whether a call to a host function with this signature may pass this many arguments.
    #[inline]
    pub fn accepts(&self, arguments: usize) -> bool {
        arguments == self.params.len() || (self.variadic && arguments > self.params.len())
    }
}

/// The parameters of a variadic guest function, in their order.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fitting {
    /// How many take an argument each, or nil.
    pub(crate) named: u8,
    /// Whether one takes the number of arguments.
    pub(crate) counts: bool,
    /// Whether one takes an array of the spare ones.
    pub(crate) gathers: bool,
}

/// What the verifier must know of a host-defined instruction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct InstructionShape {
    pub(crate) immediates: u8,
    pub(crate) pops: u8,
    pub(crate) pushes: u8,
    pub(crate) halts: bool,
}

impl InstructionShape {
    /// An instruction with this stack effect and no immediates, after which the run goes on.
    pub fn new(pops: u8, pushes: u8) -> InstructionShape {
        InstructionShape { pops, pushes, ..InstructionShape::default() }
    }

    /// Gives it this many int immediates.
    #[must_use]
    pub fn immediates(self, immediates: u8) -> InstructionShape {
        InstructionShape { immediates, ..self }
    }

    /// Makes it end the run, as `halt` does.
    #[must_use]
    pub fn halting(self) -> InstructionShape {
        InstructionShape { halts: true, ..self }
    }

    /// The instruction as a host function, which takes the immediates and then the popped values.
    pub(crate) fn signature(self) -> Signature {
        let mut signature: Signature = Signature::dynamic(self.pops.into(), self.pushes.into());
        signature.params.splice(..0, vec![Type::Int; self.immediates.into()]);
        signature
    }
}

/// A stretch of one source line. Lines and columns count from 1, and columns count characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Position {
    /// The file.
    pub source: SourceId,
    /// The line.
    pub line: u32,
    /// The column of the first character.
    pub column: u32,
    /// The number of characters; 0 if it is not known.
    pub width: u32,
}

impl Position {
    /// A position of unknown width.
    pub fn new(source: SourceId, line: u32, column: u32) -> Position {
        Position { source, line, column, width: 0 }
    }

    /// The same position, covering this many characters.
    #[must_use]
    pub fn with_width(self, width: u32) -> Position {
        Position { width, ..self }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Function {
    pub(crate) name: String,
    pub(crate) signature: Signature,
    /// The locals that follow the parameters.
    pub(crate) locals: Vec<Type>,
    pub(crate) captures: u32,
    pub(crate) code: Vec<Op>,
    /// The instruction that each label marks, if it has been placed.
    pub(crate) labels: Vec<Option<u32>>,
    pub(crate) tables: Vec<JumpTable>,
    /// Sorted by instruction. Each position holds from its instruction up to the next entry.
    pub(crate) positions: Vec<(u32, Position)>,
    pub(crate) variables: Vec<VariableName>,
    pub(crate) capture_names: Vec<String>,
    /// Whether each local lives exactly while it is among the variables.
    pub(crate) is_scoped: bool,
    /// Whether it stands for the function of its name in an instance's first module, and has no code.
    pub(crate) is_external: bool,
    /// Whatever its compiler wants to know of it later.
    pub(crate) metadata: Vec<u8>,
}

pub(crate) struct LocalSet([u64; super::limits::SCOPED_LOCALS / 64]);

impl LocalSet {
    pub(crate) fn contains(&self, local: Local) -> bool {
        self.0[local.index() / 64] >> (local.0 % 64) & 1 == 1
    }
}

impl Function {
    /// The number of parameters and other locals.
    pub(crate) fn local_count(&self) -> usize {
        self.signature.params.len() + self.locals.len()
    }

    pub(crate) fn local_type(&self, local: Local) -> Type {
        let params: &[Type] = &self.signature.params;
        params.get(local.index()).copied().unwrap_or_else(|| self.locals[local.index() - params.len()])
    }

    /// The instruction that a label marks. The verifier proves that there is one.
    #[inline]
    pub(crate) fn target(&self, label: Label) -> usize {
        self.labels[label.index()].map_or(usize::MAX, |pc| pc as usize)
    }

    /// The instruction that names another's fallback, if that has one.
    #[inline]
    pub(crate) fn fallback_source(&self, pc: usize) -> Option<usize> {
        match (pc.checked_sub(1).map(|before| self.code[before]), self.code[pc]) {
            (Some(Op::Fallback(_) | Op::Hook(..)), _) => Some(pc - 1),
            (_, Op::CollectPoll(_)) => Some(pc),
            _ => None,
        }
    }

    /// Where a local lies in a frame. The closure, if the function captures anything, follows the parameters.
    pub(crate) fn register_of(&self, local: Local) -> u32 {
        local.0 + u32::from(self.captures > 0 && local.index() >= self.signature.params.len())
    }

    /// The variables that are in scope at an instruction, in the order in which they were named.
    pub(crate) fn variables_at(&self, pc: u32) -> impl Iterator<Item = &VariableName> {
        self.variables.iter().filter(move |variable| variable.scope.contains(&pc))
    }

    /// For a scoped function, in order: each instruction at which a local comes alive or dies, the local, and which it does.
    pub(crate) fn scope_changes(&self) -> Vec<(u32, Local, bool)> {
        let variables = self.variables.iter().filter(|variable| self.is_scoped && !variable.scope.is_empty());
        let mut ends: Vec<(u32, bool, Local)> = variables
            .flat_map(|name| [(name.scope.start, false, name.local), (name.scope.end, true, name.local)])
            .collect();
        ends.sort_unstable();
        // A file may give one local scopes that overlap.
        let mut open: std::collections::HashMap<Local, usize> = Default::default();
        let change = |(pc, closes, local): (u32, bool, Local)| {
            let count: &mut usize = open.entry(local).or_default();
            *count = if closes { *count - 1 } else { *count + 1 };
            (*count == usize::from(!closes)).then_some((pc, local, !closes))
        };
        ends.into_iter().filter_map(change).collect()
    }

    /// The locals of a scoped function that are alive at an instruction.
    pub(crate) fn locals_in_scope(&self, pc: u32) -> LocalSet {
        let mut set = LocalSet([0; _]);
        self.variables_at(pc).for_each(|variable| set.0[variable.local.index() / 64] |= 1 << (variable.local.0 % 64));
        set
    }

    /// The locals that a collection sets to nil in a frame that stands at an instruction.
    pub(crate) fn locals_out_of_scope(&self, pc: u32) -> impl Iterator<Item = Local> {
        self.is_scoped.then(|| self.locals_in_scope(pc)).into_iter().flat_map(move |in_scope| {
            let locals = (0..self.local_count() as u32).map(Local);
            locals.filter(move |&local| !in_scope.contains(local) && self.local_type(local) == Type::Any)
        })
    }

    pub(crate) fn position(&self, pc: usize) -> Option<Position> {
        let after: usize = self.positions.partition_point(|&(start, _)| start as usize <= pc);
        after.checked_sub(1).map(|entry| self.positions[entry].1)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct JumpTable {
    pub(crate) targets: Vec<Label>,
    pub(crate) default: Label,
}

impl JumpTable {
    pub(crate) fn labels(&self) -> impl Iterator<Item = Label> {
        self.targets.iter().copied().chain([self.default])
    }
}

/// What the source calls a local over a range of instructions.
#[derive(Clone, Debug)]
pub(crate) struct VariableName {
    pub(crate) name: String,
    pub(crate) local: Local,
    pub(crate) scope: Range<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Import {
    pub(crate) name: String,
    /// For an instruction, this is its shape's signature.
    pub(crate) signature: Signature,
    pub(crate) kind: ImportKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum ImportKind {
    Function,
    Instruction(InstructionShape),
}

impl Import {
    pub(crate) fn halts(&self) -> bool {
        matches!(self.kind, ImportKind::Instruction(shape) if shape.halts)
    }
}

/// One use of a host-defined instruction.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Custom {
    pub(crate) import: ImportId,
    pub(crate) immediates: Vec<i64>,
}

#[derive(Clone, Debug)]
pub(crate) struct Source {
    pub(crate) name: String,
    /// Kept so that a trap can show its line. It may be empty.
    pub(crate) text: Arc<str>,
}
