//! Finds comparisons of an int with a string, such as `s[0] == "a"`, which compile and are never true.
//!
//! A variable is taken to hold whatever any assignment in the file gives it, and a parameter whatever
//! any call passes. The tree is walked until that knowledge stops growing. Where a type is not known
//! there is no warning, since `words[0] == "a"` is right for an array of strings.

use std::collections::{HashMap, HashSet};
use std::ops::{BitAnd, BitOr};

use super::ast::{
    Binding, Expr, ExprKind, Function, Operation, Span, Statement, StatementKind, Suffix, SuffixKind, Target,
    VariableId,
};
use crate::bytecode::{FunctionId, GlobalId, Op, Type};
use crate::text::{Diagnostic, Diagnostics, SourceText};

/// A program whose types are still spreading after this many walks gets no warnings.
const MOST_WALKS: usize = 50;

/// The kinds of value that an expression may give, apart from nil.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Kinds(u8);

const NOTHING: Kinds = Kinds(0);
const INT: Kinds = Kinds(1);
const STRING: Kinds = Kinds(2);
const BYTES: Kinds = Kinds(4);
const STRING_ARRAY: Kinds = Kinds(8);
const OTHER: Kinds = Kinds(16);
const ANY: Kinds = Kinds(31);

impl BitOr for Kinds {
    type Output = Kinds;
    fn bitor(self, other: Kinds) -> Kinds {
        Kinds(self.0 | other.0)
    }
}

impl BitAnd for Kinds {
    type Output = Kinds;
    fn bitand(self, other: Kinds) -> Kinds {
        Kinds(self.0 & other.0)
    }
}

impl Kinds {
    /// `result` if the value may be one of `kinds`, and otherwise nothing.
    fn gives(self, kinds: Kinds, result: Kinds) -> Kinds {
        if self & kinds == NOTHING { NOTHING } else { result }
    }

    fn element(self) -> Kinds {
        self.gives(STRING | BYTES, INT) | self.gives(STRING_ARRAY, STRING) | self.gives(OTHER, ANY)
    }
}

/// Somewhere that values are put.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Holder {
    Local(VariableId),
    Global(GlobalId),
    Parameter(FunctionId, usize),
    Result(FunctionId),
}

#[derive(Default)]
struct Linter {
    known: HashMap<Holder, Kinds>,
    has_learned: bool,
    /// The top-level functions that the file calls by name. Any other may be given anything.
    called: HashSet<FunctionId>,
    is_first_walk: bool,
    function: Option<FunctionId>,
    /// Each comparison found in this walk, with its string if that is a literal.
    found: Vec<(Span, Option<Span>)>,
}

/// The warnings about a resolved program.
pub(super) fn warnings(program: &Function<'_>, source: &SourceText<'_>) -> Diagnostics {
    let mut linter = Linter::default();
    let is_settled = (0..MOST_WALKS).any(|walk| {
        (linter.is_first_walk, linter.has_learned) = (walk == 0, walk == 0);
        linter.found.clear();
        linter.function(program);
        !linter.has_learned
    });
    let mut warnings = Diagnostics::default();
    for &(span, string) in linter.found.iter().filter(|_| is_settled) {
        if !warnings.is_full() {
            warnings.push(warning(source, span, string));
        }
    }
    warnings
}

fn warning(source: &SourceText<'_>, span: Span, string: Option<Span>) -> Diagnostic {
    let help = match string.and_then(|string| source.text().as_bytes().get(string.range())) {
        Some(&[b'"', byte, b'"']) if byte != b'\'' => format!("write `'{}'` for the byte", char::from(byte)),
        Some(&[b'"', b'\\', byte, b'"']) => format!("write `'\\{}'` for the byte", char::from(byte)),
        _ => "`s[i:i+1]` is a string, and `string(n)` spells a number".into(),
    };
    let diagnostic = source.error(span.range(), "this compares an int with a string, and they are never equal");
    diagnostic.with_help(format!("an element of a string is an int; {help}")).into_warning()
}

fn holder(binding: Binding<'_>) -> Option<Holder> {
    match binding {
        Binding::Local(id) => Some(Holder::Local(id)),
        Binding::Global(id) => Some(Holder::Global(id)),
        _ => None,
    }
}

fn literal_span(expr: &Expr<'_>) -> Option<Span> {
    matches!(expr.kind, ExprKind::Constant(Op::String(_))).then_some(expr.span)
}

impl Linter {
    fn get(&self, holder: Holder) -> Kinds {
        self.known.get(&holder).copied().unwrap_or_default()
    }

    fn put(&mut self, holder: Option<Holder>, kinds: Kinds) {
        if let Some(holder) = holder {
            let known = self.known.entry(holder).or_default();
            self.has_learned |= *known | kinds != *known;
            *known = *known | kinds;
        }
    }

    fn function(&mut self, function: &Function<'_>) {
        let Some(id) = function.id else { return };
        for (index, param) in function.params.iter().enumerate() {
            let is_called = self.is_first_walk || self.called.contains(&id);
            self.put(holder(param.binding), if is_called { self.get(Holder::Parameter(id, index)) } else { ANY });
        }
        let outer = self.function.replace(id);
        self.statements(&function.body);
        self.function = outer;
    }

    fn statements<'a, 's: 'a>(&mut self, statements: impl IntoIterator<Item = &'a Statement<'s>>) {
        for statement in statements {
            self.statement(statement);
        }
    }

    fn statement(&mut self, statement: &Statement<'_>) {
        match &statement.kind {
            StatementKind::Expr(expr) | StatementKind::Result(expr) => _ = self.value(expr),
            StatementKind::Declare { names, values, .. } => {
                self.assign(names.iter().map(|name| holder(name.binding)).collect(), values);
            }
            StatementKind::Assign(targets, values) => {
                let holders = targets.iter().map(|target| self.target(target)).collect();
                self.assign(holders, values);
            }
            StatementKind::Update(update) => {
                let holder = self.target(&update.0);
                let result = self.operation(holder.map_or(ANY, |holder| self.get(holder)), None, &update.1);
                self.put(holder, result);
            }
            StatementKind::Function(declaration) => {
                self.put(holder(declaration.0.binding), OTHER);
                self.function(&declaration.1);
            }
            StatementKind::Block(block) => self.statements(block),
            StatementKind::If(arms, otherwise) => {
                for (condition, block) in arms {
                    self.value(condition);
                    self.statements(block);
                }
                self.statements(otherwise);
            }
            StatementKind::Loop(plain) => {
                self.statements(&plain.init);
                self.values(&plain.condition);
                self.statements(plain.body.iter().chain(&plain.post));
            }
            StatementKind::Range(range) => {
                let subject = self.value(&range.subject);
                self.put(holder(range.key.binding), INT | subject.gives(OTHER, ANY));
                self.put(range.value.as_ref().and_then(|name| holder(name.binding)), subject.element());
                self.statements(&range.body);
            }
            StatementKind::Switch(subject, cases) => {
                let subject = self.value(subject);
                for case in cases {
                    for label in &case.labels {
                        let kinds = self.value(label);
                        self.compare(subject, kinds, label.span, literal_span(label));
                    }
                    self.statements(&case.body);
                }
            }
            StatementKind::Try(attempt) => {
                self.put(holder(attempt.error.binding), ANY);
                self.statements(attempt.body.iter().chain(&attempt.handler));
            }
            StatementKind::Return(values) => {
                let kinds = self.values(values);
                self.put(self.function.map(Holder::Result), kinds);
            }
            StatementKind::Break | StatementKind::Continue => {}
        }
    }

    fn target(&mut self, target: &Target<'_>) -> Option<Holder> {
        match target {
            Target::Name(name) => return holder(name.binding),
            Target::Field { object, .. } => self.value(object),
            Target::Index { object, key, .. } => self.values([object, key]),
        };
        None
    }

    /// With one call for several holders, each may get any of its results.
    fn assign(&mut self, holders: Vec<Option<Holder>>, values: &[Expr<'_>]) {
        let kinds: Vec<Kinds> = values.iter().map(|value| self.value(value)).collect();
        for (holder, &kinds) in holders.into_iter().zip(kinds.iter().cycle()) {
            self.put(holder, kinds);
        }
    }

    /// All that any of these may give.
    fn values<'a, 's: 'a>(&mut self, exprs: impl IntoIterator<Item = &'a Expr<'s>>) -> Kinds {
        exprs.into_iter().fold(NOTHING, |all, expr| all | self.value(expr))
    }

    fn value(&mut self, expr: &Expr<'_>) -> Kinds {
        match &expr.kind {
            ExprKind::Constant(Op::Nil) => NOTHING,
            ExprKind::Constant(Op::Int(_)) => INT,
            ExprKind::Constant(Op::String(_)) | ExprKind::String(_) => STRING,
            ExprKind::Constant(_) | ExprKind::Name(_) => OTHER,
            ExprKind::Bound(Binding::Function(known)) => {
                // Whoever has it as a value may pass it anything.
                for index in 0..known.params as usize {
                    self.put(Some(Holder::Parameter(known.id, index)), ANY);
                }
                OTHER
            }
            ExprKind::Bound(binding) => holder(*binding).map_or(OTHER, |holder| self.get(holder)),
            ExprKind::Array(items) => {
                self.values(items);
                let are_literals = !items.is_empty() && items.iter().all(|item| literal_span(item).is_some());
                if are_literals { STRING_ARRAY } else { OTHER }
            }
            ExprKind::Struct(fields) => {
                self.values(fields.iter().map(|field| &field.value));
                OTHER
            }
            ExprKind::Function(function) => {
                self.function(function);
                OTHER
            }
            ExprKind::Logical { operands, .. } => {
                self.values(operands);
                OTHER
            }
            ExprKind::Unary(op, operand) => {
                let operand = self.value(operand);
                if matches!(op, Op::Not | Op::Is(_)) { OTHER } else { operand & (INT | OTHER) }
            }
            ExprKind::Binary(first, operations) => {
                let (mut left, mut literal) = (self.value(first), literal_span(first));
                for operation in operations {
                    left = self.operation(left, literal.take(), operation);
                }
                left
            }
            ExprKind::Conditional(arms, otherwise) => {
                self.values(arms.iter().map(|(condition, _)| condition));
                self.values(arms.iter().map(|(_, value)| value)) | self.value(otherwise)
            }
            ExprKind::Chain(base, suffixes) => self.chain(base, suffixes),
        }
    }

    fn operation(&mut self, left: Kinds, left_literal: Option<Span>, operation: &Operation<'_>) -> Kinds {
        let right = self.value(&operation.operand);
        if matches!(operation.op, Op::Eq | Op::Ne | Op::Lt | Op::Le | Op::Gt | Op::Ge) {
            self.compare(left, right, operation.span, literal_span(&operation.operand).or(left_literal));
            return OTHER;
        }
        // Floats are among the other kinds.
        let float = left.gives(INT | OTHER, right.gives(INT | OTHER, (left | right) & OTHER));
        left & right & (INT | STRING) | float
    }

    fn compare(&mut self, left: Kinds, right: Kinds, span: Span, string: Option<Span>) {
        if matches!((left, right), (INT, STRING) | (STRING, INT)) {
            self.found.push((span, string));
        }
    }

    fn chain(&mut self, base: &Expr<'_>, suffixes: &[Suffix<'_>]) -> Kinds {
        let (mut kinds, suffixes) = match (&base.kind, suffixes) {
            (&ExprKind::Bound(callee), [Suffix { kind: SuffixKind::Call(arguments), .. }, rest @ ..]) => {
                (self.call(callee, arguments), rest)
            }
            _ => (self.value(base), suffixes),
        };
        for suffix in suffixes {
            kinds = match &suffix.kind {
                SuffixKind::Field(_) => ANY,
                SuffixKind::Index(key) => {
                    self.value(key);
                    kinds.element()
                }
                SuffixKind::Slice(start, end) => {
                    self.values(start.as_deref().into_iter().chain(end.as_deref()));
                    kinds
                }
                SuffixKind::Call(arguments) => {
                    self.values(arguments);
                    ANY
                }
            };
        }
        kinds
    }

    fn call(&mut self, callee: Binding<'_>, arguments: &[Expr<'_>]) -> Kinds {
        let arguments: Vec<Kinds> = arguments.iter().map(|argument| self.value(argument)).collect();
        match callee {
            Binding::Function(known) => {
                self.called.insert(known.id);
                for (index, kinds) in arguments.into_iter().enumerate() {
                    self.put(Some(Holder::Parameter(known.id, index)), kinds);
                }
                self.get(Holder::Result(known.id))
            }
            Binding::Intrinsic(intrinsic) => match intrinsic.op {
                Op::Len | Op::ToInt => INT,
                Op::ToString => STRING,
                Op::BytesNew => BYTES,
                _ => ANY,
            },
            Binding::Host("read_line", _) => STRING,
            Binding::Host("args" | "strings.split", _) => STRING_ARRAY,
            Binding::Host(_, signature) => match signature.results() {
                [Type::Int] => INT,
                [Type::String] => STRING,
                _ => ANY,
            },
            Binding::Nothing | Binding::Local(_) | Binding::Global(_) => ANY,
        }
    }
}
