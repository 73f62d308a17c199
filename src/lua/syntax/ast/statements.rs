//! Blocks and statements.

use super::{Expr, FunctionId, Global, JumpId, LabelId, Reference, Span, VariableId};

#[derive(Debug, Default)]
pub(crate) struct Block<'s> {
    pub(crate) statements: Vec<Statement<'s>>,
    /// The labels that no statement follows. They lie outside the scope of the block's locals, so their place is
    /// after the code that ends those. The body of a `repeat` has none, because its scope goes on.
    pub(crate) end_labels: Vec<LabelId>,
    /// How many locals are active where it starts. Parameters and loop variables are among them.
    pub(crate) outer_locals: u8,
    /// All that lies between the tokens that open and close it.
    pub(crate) span: Span,
    /// The line of the last token before the closing one, where Lua closes the locals of an inner block.
    pub(crate) last_line: u32,
    /// The line of the `end`, `else`, `elseif` or `until`, or of the end of the source.
    pub(crate) end_line: u32,
}

#[derive(Debug)]
pub(crate) struct Statement<'s> {
    pub(crate) kind: StatementKind<'s>,
    pub(crate) span: Span,
    /// The line of the first token.
    pub(crate) line: u32,
    /// The line of the last token, where Lua reports the stores of an assignment and a value that cannot be closed.
    pub(crate) end_line: u32,
}

#[derive(Debug)]
pub(crate) enum StatementKind<'s> {
    /// A compile-time constant is left out together with its value, and so is a statement that declares nothing else.
    Local {
        variables: Vec<VariableId>,
        values: Vec<Expr<'s>>,
    },
    LocalFunction(VariableId, FunctionId),
    Assign {
        targets: Vec<Target<'s>>,
        values: Vec<Expr<'s>>,
    },
    /// `function a.b:c() end`. Unlike an assignment, it stores on its first line.
    Function(Box<Target<'s>>, FunctionId),
    /// The expression is always a call.
    Call(Expr<'s>),
    Do(Box<Block<'s>>),
    /// The first branch is the `if`, and the others are the `elseif`s.
    If {
        branches: Vec<Branch<'s>>,
        otherwise: Option<Box<Block<'s>>>,
    },
    While(Box<ConditionalLoop<'s>>),
    /// The condition is inside the scope of the body's locals, so they end only after it.
    Repeat(Box<ConditionalLoop<'s>>),
    NumericFor(Box<NumericFor<'s>>),
    GenericFor(Box<GenericFor<'s>>),
    Label(LabelId),
    Goto(JumpId),
    Break(JumpId),
    Return {
        values: Vec<Expr<'s>>,
        /// The only value is a call, and no variable is waiting to be closed.
        is_tail_call: bool,
    },
}

#[derive(Debug)]
pub(crate) struct Target<'s> {
    pub(crate) kind: TargetKind<'s>,
    pub(crate) span: Span,
}

#[derive(Debug)]
pub(crate) enum TargetKind<'s> {
    /// Never a constant.
    Variable(Reference),
    Global(Global<'s>),
    Index {
        table: Expr<'s>,
        key: Expr<'s>,
    },
}

#[derive(Debug)]
pub(crate) struct Branch<'s> {
    pub(crate) condition: Expr<'s>,
    pub(crate) body: Block<'s>,
}

#[derive(Debug)]
pub(crate) struct ConditionalLoop<'s> {
    pub(crate) condition: Expr<'s>,
    pub(crate) body: Block<'s>,
    /// Where a `break` lands.
    pub(crate) exit: LabelId,
}

#[derive(Debug)]
pub(crate) struct NumericFor<'s> {
    /// Hidden locals for the counter, the limit and the step.
    pub(crate) state: [VariableId; 3],
    pub(crate) variable: VariableId,
    pub(crate) start: Expr<'s>,
    pub(crate) limit: Expr<'s>,
    pub(crate) step: Option<Expr<'s>>,
    pub(crate) body: Block<'s>,
    /// Where a `break` lands. The hidden locals have ended there.
    pub(crate) exit: LabelId,
    /// Where Lua reports a bad start, limit or step.
    pub(crate) do_line: u32,
}

#[derive(Debug)]
pub(crate) struct GenericFor<'s> {
    /// Hidden locals for the iterator, its state, the control value and the closing value, which is `<close>`.
    pub(crate) state: [VariableId; 4],
    pub(crate) variables: Vec<VariableId>,
    pub(crate) values: Vec<Expr<'s>>,
    pub(crate) body: Block<'s>,
    /// Where a `break` lands. The hidden locals have ended there, so a `break` has to close the closing value.
    pub(crate) exit: LabelId,
    /// Where Lua reports a closing value that cannot be closed.
    pub(crate) do_line: u32,
    /// The line of the calls to the iterator, which is that of the first token after `in`.
    pub(crate) call_line: u32,
}
