//! The syntax tree. The parser makes it, and the resolver fills in what its names mean.
//!
//! Whatever can repeat without nesting in the source (`a + b + c`, `f()[0].x`, `else if`) is a
//! list here, so the tree is no deeper than the source and passes may recurse over it.

use std::ops::Range;

use super::intrinsics::Intrinsic;
use crate::bytecode::{FunctionId, GlobalId, Op, Signature};

/// A range of bytes in the source.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Span {
    pub(super) start: u32,
    pub(super) end: u32,
}

impl Span {
    pub(super) fn to(self, last: Span) -> Span {
        Span { start: self.start, end: last.end }
    }

    pub(super) fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// A local variable's index among all those of the program.
pub(super) type VariableId = usize;

/// What a name means.
#[derive(Clone, Copy, Debug)]
pub(super) enum Binding<'s> {
    /// The name `_`, or a name that has not been resolved.
    Nothing,
    Local(VariableId),
    Global(GlobalId),
    Function(KnownFunction),
    Host(&'s str, &'s Signature),
    Intrinsic(&'static Intrinsic),
}

/// A function whose identity is known at compile time.
#[derive(Clone, Copy, Debug)]
pub(super) struct KnownFunction {
    pub(super) id: FunctionId,
    pub(super) params: u32,
    pub(super) results: u32,
    /// In a session, the global through which it is reached, so that a later chunk can replace it.
    pub(super) global: Option<GlobalId>,
}

/// A name that is declared or assigned.
pub(super) struct Name<'s> {
    pub(super) text: &'s str,
    pub(super) span: Span,
    pub(super) binding: Binding<'s>,
}

pub(super) struct Expr<'s> {
    pub(super) kind: ExprKind<'s>,
    pub(super) span: Span,
}

pub(super) enum ExprKind<'s> {
    /// The instruction that pushes it.
    Constant(Op),
    /// The resolver makes a constant of this.
    String(Box<[u8]>),
    /// The resolver makes a binding or a constant of this.
    Name(&'s str),
    Bound(Binding<'s>),
    Array(Box<[Expr<'s>]>),
    Struct(Box<[Field<'s>]>),
    Function(Box<Function<'s>>),
    Unary(Op, Box<Expr<'s>>),
    /// The operations apply from left to right.
    Binary(Box<Expr<'s>>, Vec<Operation<'s>>),
    /// `||` stops on true, and `&&` on false.
    Logical {
        stops_on: bool,
        operands: Box<[Expr<'s>]>,
    },
    /// Conditions with their values, then the value if none holds.
    Conditional(Box<[(Expr<'s>, Expr<'s>)]>, Box<Expr<'s>>),
    Chain(Box<Expr<'s>>, Vec<Suffix<'s>>),
}

impl<'s> Expr<'s> {
    /// If it ends with a call: what the chain starts with, and its suffixes.
    pub(super) fn as_call(&self) -> Option<(&Expr<'s>, &[Suffix<'s>])> {
        match &self.kind {
            ExprKind::Chain(base, suffixes) if matches!(suffixes.last()?.kind, SuffixKind::Call(_)) => {
                Some((base, suffixes))
            }
            _ => None,
        }
    }

    /// If it is just a call of a name: what that name means.
    pub(super) fn callee(&self) -> Option<Binding<'s>> {
        match self.as_call()? {
            (Expr { kind: ExprKind::Bound(binding), .. }, [_]) => Some(*binding),
            _ => None,
        }
    }
}

pub(super) struct Field<'s> {
    pub(super) name: Box<[u8]>,
    pub(super) value: Expr<'s>,
}

pub(super) struct Operation<'s> {
    pub(super) op: Op,
    /// The operator.
    pub(super) span: Span,
    pub(super) operand: Expr<'s>,
}

pub(super) struct Suffix<'s> {
    pub(super) kind: SuffixKind<'s>,
    pub(super) span: Span,
}

pub(super) enum SuffixKind<'s> {
    Call(Box<[Expr<'s>]>),
    Index(Box<Expr<'s>>),
    Slice(Option<Box<Expr<'s>>>, Option<Box<Expr<'s>>>),
    Field(&'s str),
}

/// A function, or the program itself.
#[derive(Default)]
pub(super) struct Function<'s> {
    pub(super) params: Vec<Name<'s>>,
    pub(super) results: usize,
    pub(super) body: Block<'s>,
    /// Where it starts, and its closing brace.
    pub(super) head: Span,
    pub(super) end: Span,
    /// The resolver sets these two. The captures include those of the functions inside it.
    pub(super) id: Option<FunctionId>,
    pub(super) captures: Vec<VariableId>,
}

pub(super) type Block<'s> = Vec<Statement<'s>>;

pub(super) struct Statement<'s> {
    pub(super) kind: StatementKind<'s>,
    pub(super) span: Span,
}

pub(super) enum StatementKind<'s> {
    Expr(Expr<'s>),
    /// The expression that ends a session's chunk.
    Result(Expr<'s>),
    Declare {
        names: Box<[Name<'s>]>,
        values: Box<[Expr<'s>]>,
        is_constant: bool,
    },
    Assign(Box<[Target<'s>]>, Box<[Expr<'s>]>),
    /// `x += 1` and its like.
    Update(Box<(Target<'s>, Operation<'s>)>),
    Function(Box<(Name<'s>, Function<'s>)>),
    Block(Block<'s>),
    /// Conditions with their blocks, then the `else` block.
    If(Box<[(Expr<'s>, Block<'s>)]>, Block<'s>),
    Loop(Box<Loop<'s>>),
    Range(Box<RangeLoop<'s>>),
    Switch(Box<Expr<'s>>, Vec<Case<'s>>),
    Try(Box<Try<'s>>),
    Return(Box<[Expr<'s>]>),
    Break,
    Continue,
}

/// What can be assigned.
pub(super) enum Target<'s> {
    Name(Name<'s>),
    Field { object: Expr<'s>, name: &'s str, span: Span },
    Index { object: Expr<'s>, key: Expr<'s>, span: Span },
}

impl<'s> Target<'s> {
    /// The variable's or the field's name; empty for an element.
    pub(super) fn name(&self) -> &'s str {
        match *self {
            Target::Name(Name { text: name, .. }) | Target::Field { name, .. } => name,
            Target::Index { .. } => "",
        }
    }
}

#[derive(Default)]
pub(super) struct Loop<'s> {
    pub(super) init: Option<Statement<'s>>,
    pub(super) condition: Option<Expr<'s>>,
    /// If so, the condition's code cannot be generated twice.
    pub(super) condition_has_function: bool,
    pub(super) post: Option<Statement<'s>>,
    pub(super) body: Block<'s>,
}

pub(super) struct RangeLoop<'s> {
    pub(super) key: Name<'s>,
    pub(super) value: Option<Name<'s>>,
    pub(super) subject: Expr<'s>,
    pub(super) body: Block<'s>,
}

pub(super) struct Case<'s> {
    /// Empty for `default`.
    pub(super) labels: Box<[Expr<'s>]>,
    pub(super) body: Block<'s>,
}

pub(super) struct Try<'s> {
    pub(super) body: Block<'s>,
    pub(super) error: Name<'s>,
    pub(super) handler: Block<'s>,
}
