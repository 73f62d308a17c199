//! Expressions.

use std::ops::Deref;
use std::rc::Rc;

use super::{FunctionId, Span, VariableId};

#[derive(Debug)]
pub(crate) struct Expr<'s> {
    pub(crate) kind: ExprKind<'s>,
    pub(crate) span: Span,
    /// The line of a unary operator, of the last `..` of a concatenation, or of the `end` of a function.
    /// For anything else it is the line of the first token.
    pub(crate) line: u32,
}

impl Expr<'_> {
    /// Whether it gives all its values when it comes last in a list.
    pub(crate) fn is_multiple(&self) -> bool {
        matches!(self.kind, ExprKind::Varargs) || self.is_call()
    }

    pub(crate) fn is_call(&self) -> bool {
        matches!(&self.kind, ExprKind::Suffixed(_, suffixes) if suffixes.last().is_some_and(Suffix::is_call))
    }
}

#[derive(Debug)]
pub(crate) enum ExprKind<'s> {
    /// A literal, or a numeral with a minus before it.
    Constant(Constant<'s>),
    Varargs,
    Variable(Reference),
    Global(Global<'s>),
    Function(FunctionId),
    Table(Vec<Field<'s>>),
    Parenthesized(Box<Expr<'s>>),
    /// One or more suffixes, each applied to the result of all before it: `a.b[c](d):e(f)`.
    Suffixed(Box<Expr<'s>>, Vec<Suffix<'s>>),
    Unary(UnaryOperator, Box<Expr<'s>>),
    /// One or more operations, each applied to the result of all before it. Precedence is already settled:
    /// `a * b + c * d < e` is `a`, then `* b`, then `+ (c * d)`, then `< e`.
    Binary(Box<Expr<'s>>, Vec<Operation<'s>>),
    /// Two or more operands, which are evaluated from the left and then joined from the right.
    Concat(Vec<Expr<'s>>),
    /// Two or more operands.
    And(Vec<Expr<'s>>),
    /// Two or more operands.
    Or(Vec<Expr<'s>>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Constant<'s> {
    Nil,
    Boolean(bool),
    Integer(i64),
    Float(f64),
    String(Bytes<'s>),
}

impl Constant<'_> {
    pub(crate) fn is_truthy(&self) -> bool {
        !matches!(self, Constant::Nil | Constant::Boolean(false))
    }
}

/// The value of a string literal. It is cheap to clone, because any number of constants may repeat one.
#[derive(Clone, Debug)]
pub(crate) enum Bytes<'s> {
    Borrowed(&'s [u8]),
    Decoded(Rc<[u8]>),
}

impl Deref for Bytes<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Bytes::Borrowed(bytes) => bytes,
            Bytes::Decoded(bytes) => bytes,
        }
    }
}

impl PartialEq for Bytes<'_> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

/// How the function that names a variable reaches it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reference {
    Local(VariableId),
    /// The index is into the upvalues of that function.
    Upvalue(u8, VariableId),
    /// The variable holds the value.
    Constant(VariableId),
}

impl Reference {
    pub(crate) fn variable(self) -> VariableId {
        let (Reference::Local(variable) | Reference::Upvalue(_, variable) | Reference::Constant(variable)) = self;
        variable
    }
}

/// A name without a declaration, which stands for `_ENV.name`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Global<'s> {
    pub(crate) environment: Reference,
    pub(crate) name: &'s str,
}

/// An entry of a table constructor.
#[derive(Debug)]
pub(crate) struct Field<'s> {
    /// `name = value` has the name as a string constant. A positional entry has no key.
    pub(crate) key: Option<Expr<'s>>,
    pub(crate) value: Expr<'s>,
    /// The line on which the value ends, where Lua reports a bad key.
    pub(crate) line: u32,
}

#[derive(Debug)]
pub(crate) struct Suffix<'s> {
    pub(crate) kind: SuffixKind<'s>,
    pub(crate) span: Span,
    /// For a call, the line on which the whole suffixed expression starts. Otherwise the line of the name or `]`.
    pub(crate) line: u32,
}

impl Suffix<'_> {
    pub(crate) fn is_call(&self) -> bool {
        matches!(self.kind, SuffixKind::Call(_) | SuffixKind::Method { .. })
    }
}

#[derive(Debug)]
pub(crate) enum SuffixKind<'s> {
    /// `.name` has the name as a string constant.
    Index(Expr<'s>),
    Call(Vec<Expr<'s>>),
    Method {
        name: &'s str,
        /// Where a failure to look the method up is reported.
        name_line: u32,
        arguments: Vec<Expr<'s>>,
    },
}

#[derive(Debug)]
pub(crate) struct Operation<'s> {
    pub(crate) operator: BinaryOperator,
    pub(crate) operand: Expr<'s>,
    /// The span of the operator.
    pub(crate) span: Span,
    /// The line of the operator, except that Lua puts a comparison on the line where its right operand ends.
    pub(crate) line: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum UnaryOperator {
    Negate,
    Not,
    Length,
    BitNot,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BinaryOperator {
    Add,
    Subtract,
    Multiply,
    Divide,
    FloorDivide,
    Modulo,
    Power,
    BitAnd,
    BitOr,
    BitXor,
    ShiftLeft,
    ShiftRight,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl BinaryOperator {
    pub(crate) fn is_comparison(self) -> bool {
        use BinaryOperator::*;
        matches!(self, Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual)
    }
}
