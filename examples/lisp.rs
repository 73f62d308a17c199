//! A small Lisp with closures, tail calls and pairs, compiled to Weft through the public API alone.
//! docs/tutorial.md walks through it.
//!
//! `cargo run --example lisp` runs a demonstration, and `cargo run --example lisp -- FILE` a file.

use std::collections::{HashMap, HashSet};
use std::process::ExitCode;

use weft::bytecode::{Bytecode, FunctionBuilder, FunctionId, Label, ModuleBuilder, Op, Position, Signature, SourceId};
use weft::{Caller, Diagnostic, Engine, Instance, Linker, Module, Store, Type, Value};

pub(crate) const DEMONSTRATION: &str = "
(define (fib n) (if (< n 2) n (+ (fib (- n 1)) (fib (- n 2)))))
(define (map f items) (if (null? items) '() (cons (f (car items)) (map f (cdr items)))))
(define (counter) (let ((count 0)) (lambda () (set! count (+ count 1)) count)))
(define (sum-to n total) (if (= n 0) total (sum-to (- n 1) (+ total n))))

(display (map fib '(1 2 3 10 15)))
(define next (counter))
(next)
(display (list (next) (next) 'done))
(display (sum-to 250000 0)) ; deeper than the stack may go, were it not a tail call
";

/// The compiler and `display` recurse over lists, so their nesting is bounded.
const DEEPEST: usize = 64;

struct Expr<'a> {
    form: Form<'a>,
    at: Position,
}

enum Form<'a> {
    Constant(Op),
    Symbol(&'a str),
    List(Vec<Expr<'a>>),
}

use Form::{Constant, List, Symbol};

type Outcome<T = ()> = Result<T, (Position, String)>;

fn tokens(text: &str, source: SourceId) -> Vec<(&str, Position)> {
    let mut tokens: Vec<(&str, Position)> = Vec::new();
    for (line, number) in text.lines().zip(1..) {
        let (mut rest, mut column): (&str, u32) = (line, 1);
        while let Some(first) = rest.chars().next().filter(|&first| first != ';') {
            let end: usize = rest.find(|c: char| c.is_whitespace() || "()';".contains(c)).unwrap_or(rest.len());
            let token: &str = &rest[..end.max(first.len_utf8())];
            let width: u32 = token.chars().count() as u32;
            if !first.is_whitespace() {
                tokens.push((token, Position::new(source, number, column).with_width(width)));
            }
            (rest, column) = (&rest[token.len()..], column + width);
        }
    }
    tokens
}

/// Reads one expression from the end of a reversed list of tokens. `open` is what it must complete.
fn read<'a>(tokens: &mut Vec<(&'a str, Position)>, open: Position, depth: usize) -> Outcome<Expr<'a>> {
    let (token, at): (&str, Position) = tokens.pop().ok_or((open, "this is never finished".into()))?;
    let form: Form<'a> = match token {
        _ if depth > DEEPEST => return Err((at, format!("this is nested more than {DEEPEST} deep"))),
        ")" => return Err((at, "there is nothing to close".into())),
        "'" => List(vec![Expr { form: Symbol("quote"), at }, read(tokens, at, depth + 1)?]),
        "(" => {
            let mut items: Vec<Expr<'a>> = Vec::new();
            while tokens.pop_if(|(token, _)| *token == ")").is_none() {
                items.push(read(tokens, at, depth + 1)?);
            }
            List(items)
        }
        "#t" | "#f" => Constant(Op::Bool(token == "#t")),
        _ => token.parse().map_or(Symbol(token), |int| Constant(Op::Int(int))),
    };
    Ok(Expr { form, at })
}

fn symbol<'a>(expr: &Expr<'a>) -> Outcome<&'a str> {
    if let Symbol(name) = expr.form { Ok(name) } else { Err((expr.at, "expected a name".into())) }
}

fn list<'e, 'a>(expr: &'e Expr<'a>) -> Outcome<&'e [Expr<'a>]> {
    if let List(items) = &expr.form { Ok(items) } else { Err((expr.at, "expected a list".into())) }
}

/// The name, the parameters if it is a function, and the body of `(define …)`.
type Definition<'e, 'a> = (&'a str, Option<&'e [Expr<'a>]>, &'e [Expr<'a>]);

fn definition<'e, 'a>(expr: &'e Expr<'a>) -> Option<Definition<'e, 'a>> {
    let [Expr { form: Symbol("define"), .. }, head, body @ ..] = list(expr).ok()? else { return None };
    match list(head) {
        Ok([name, params @ ..]) => Some((symbol(name).ok()?, Some(params), body)),
        _ => Some((symbol(head).ok()?, None, body)),
    }
}

/// Finds the names that `set!` changes anywhere.
fn find_assigned<'a>(exprs: &[Expr<'a>], assigned: &mut HashSet<&'a str>) {
    if let [Expr { form: Symbol("set!"), .. }, name, ..] = exprs {
        assigned.extend(symbol(name));
    }
    exprs.iter().flat_map(list).for_each(|items| find_assigned(items, assigned));
}

/// The number of operands and the instructions of each operation that is compiled in place.
fn primitive(name: &str) -> Option<(usize, &'static [Op])> {
    Some(match name {
        "+" => (2, &[Op::Add]),
        "-" => (2, &[Op::Sub]),
        "*" => (2, &[Op::Mul]),
        "quotient" => (2, &[Op::Div]),
        "remainder" => (2, &[Op::Rem]),
        "<" => (2, &[Op::Lt]),
        ">" => (2, &[Op::Gt]),
        "=" | "eq?" => (2, &[Op::Eq]),
        "equal?" => (2, &[Op::DeepEq]),
        "not" => (1, &[Op::Bool(false), Op::Eq]),
        "null?" => (1, &[Op::Is(Type::Nil)]),
        "pair?" => (1, &[Op::Is(Type::Pair)]),
        "cons" => (2, &[Op::PairNew]),
        "car" => (1, &[Op::PairFirst]),
        "cdr" => (1, &[Op::PairSecond]),
        _ => return None,
    })
}

/// A function that is being compiled.
struct Scope<'a> {
    code: FunctionBuilder,
    /// Each visible variable, innermost last, with the instruction that pushes it or its cell.
    variables: Vec<(&'a str, Op)>,
    /// What it takes from the functions around it, in order.
    captures: Vec<&'a str>,
}

#[derive(Default)]
struct Compiler<'a> {
    module: ModuleBuilder,
    scopes: Vec<Scope<'a>>,
    assigned: HashSet<&'a str>,
    /// Each top-level name. A function that never changes has its id and its number of parameters.
    defined: HashMap<&'a str, Option<(FunctionId, usize)>>,
}

impl<'a> Compiler<'a> {
    fn code(&mut self) -> &mut FunctionBuilder {
        &mut self.scopes.last_mut().expect("the program is a function").code
    }

    fn emit(&mut self, ops: impl IntoIterator<Item = Op>) {
        self.code().emit_all(ops);
    }

    fn open(&mut self, params: usize) {
        let code: FunctionBuilder = FunctionBuilder::new(Signature::dynamic(params, 1));
        self.scopes.push(Scope { code, variables: Vec::new(), captures: Vec::new() });
    }

    fn program(&mut self, exprs: &[Expr<'a>]) -> Outcome {
        find_assigned(exprs, &mut self.assigned);
        let definitions: Vec<Definition<'_, 'a>> = exprs.iter().filter_map(definition).collect();
        let mut seen: HashSet<&str> = HashSet::new();
        self.assigned.extend(definitions.iter().map(|&(name, ..)| name).filter(|name| !seen.insert(name)));
        for (name, params, _) in definitions {
            let params: Option<&[Expr<'a>]> = params.filter(|_| !self.assigned.contains(name));
            self.defined.insert(name, params.map(|params| (self.module.declare(name), params.len())));
        }
        self.open(0);
        self.emit([Op::Nil]);
        for expr in exprs {
            self.emit([Op::Drop]);
            match definition(expr) {
                Some(definition) => self.define(definition)?,
                None => self.expr(expr, false)?,
            }
        }
        self.emit([Op::Return]);
        let main: FunctionId = self.module.function("the program", self.scopes.remove(0).code);
        self.module.set_entry(main);
        Ok(())
    }

    fn define(&mut self, (name, params, body): Definition<'_, 'a>) -> Outcome {
        match params {
            Some(params) => {
                let id: FunctionId = self.defined[name].map_or_else(|| self.module.declare(name), |(id, _)| id);
                self.lambda(id, params, body)?;
            }
            None => self.body(body, false)?,
        }
        let store: Op = Op::GlobalSet(self.module.global(name));
        self.emit([store, Op::Nil]);
        Ok(())
    }

    /// Compiles a function, and leaves its closure on the stack of the one around it.
    fn lambda(&mut self, id: FunctionId, params: &[Expr<'a>], body: &[Expr<'a>]) -> Outcome {
        self.open(params.len());
        for (index, param) in params.iter().enumerate() {
            let argument: Op = Op::LocalGet(self.code().param(index));
            self.emit([argument]);
            self.bind(symbol(param)?);
        }
        self.body(body, true)?;
        self.emit([Op::Return]);
        let Scope { code, captures, .. } = self.scopes.pop().expect("it was opened above");
        self.module.define(id, code);
        let captured: Vec<Op> = captures.iter().flat_map(|name| self.find(name, self.scopes.len())).collect();
        self.emit(captured.into_iter().chain([Op::Closure(id)]));
        Ok(())
    }

    /// Pops into a new variable. Closures copy what they capture, so one that changes lives in a cell.
    fn bind(&mut self, name: &'a str) {
        let scope: &mut Scope<'a> = self.scopes.last_mut().expect("the program is a function");
        let local = scope.code.local(Type::Any);
        scope.code.emit_all(self.assigned.contains(name).then_some(Op::CellNew)).emit(Op::LocalSet(local));
        scope.code.name(local, name);
        scope.variables.push((name, Op::LocalGet(local)));
    }

    /// The instruction that pushes a variable in the innermost of the first `depth` functions.
    fn find(&mut self, name: &'a str, depth: usize) -> Option<Op> {
        let own: &[(&str, Op)] = &self.scopes[depth.checked_sub(1)?].variables;
        if let Some(&(_, push)) = own.iter().rfind(|(other, _)| *other == name) {
            return Some(push);
        }
        self.find(name, depth - 1)?;
        let scope: &mut Scope<'a> = &mut self.scopes[depth - 1];
        let push: Op = Op::CaptureGet(scope.code.capture(name));
        scope.captures.push(name);
        // At the bottom, it outlasts any `let` that is open.
        scope.variables.insert(0, (name, push));
        Some(push)
    }

    /// The instructions that read a variable, or that pop into it.
    fn access(&mut self, expr: &Expr<'a>, writes: bool) -> Outcome<Vec<Op>> {
        let name: &'a str = symbol(expr)?;
        Ok(match (self.find(name, self.scopes.len()), self.defined.get(name)) {
            (Some(cell), _) if writes => vec![cell, Op::Swap, Op::CellSet],
            (Some(cell), _) if self.assigned.contains(name) => vec![cell, Op::CellGet],
            (Some(value), _) => vec![value],
            (None, Some(Some((id, _)))) => vec![Op::Closure(*id)],
            (None, Some(None)) if writes => vec![Op::GlobalSet(self.module.global(name))],
            (None, Some(None)) => vec![Op::GlobalGet(self.module.global(name))],
            (None, None) => return Err((expr.at, format!("`{name}` is not a variable"))),
        })
    }

    fn body(&mut self, exprs: &[Expr<'a>], is_tail: bool) -> Outcome {
        self.emit(exprs.is_empty().then_some(Op::Nil));
        for (index, expr) in exprs.iter().enumerate() {
            self.emit((index > 0).then_some(Op::Drop));
            self.expr(expr, is_tail && index + 1 == exprs.len())?;
        }
        Ok(())
    }

    /// Leaves one value on the stack, unless it ends in a tail call.
    fn expr(&mut self, expr: &Expr<'a>, is_tail: bool) -> Outcome {
        let Ok([head, rest @ ..]) = list(expr) else {
            let ops: Vec<Op> = if symbol(expr).is_ok() { self.access(expr, false)? } else { self.quote(expr) };
            self.code().at(expr.at).emit_all(ops);
            return Ok(());
        };
        let name: &'a str = symbol(head).ok().filter(|name| self.find(name, self.scopes.len()).is_none()).unwrap_or("");
        match (name, rest) {
            ("quote", [datum]) => {
                let ops: Vec<Op> = self.quote(datum);
                self.emit(ops);
            }
            ("begin", body) => self.body(body, is_tail)?,
            ("lambda", [params, body @ ..]) => {
                let id: FunctionId = self.module.declare("lambda");
                self.lambda(id, list(params)?, body)?;
            }
            ("if", [test, then, otherwise @ ..]) if otherwise.len() < 2 => {
                let [on_false, end]: [Label; 2] = self.code().labels();
                self.expr(test, false)?;
                self.emit([Op::Bool(false), Op::Eq, Op::JumpIf(on_false)]);
                self.expr(then, is_tail)?;
                self.code().emit(Op::Jump(end)).place(on_false);
                self.body(otherwise, is_tail)?;
                self.code().place(end);
            }
            ("let", [bindings, body @ ..]) => {
                let mut names: Vec<&'a str> = Vec::new();
                for binding in list(bindings)? {
                    let [name, value] = list(binding)? else {
                        return Err((binding.at, "expected a name and a value".into()));
                    };
                    names.push(symbol(name)?);
                    self.expr(value, false)?;
                }
                names.iter().rev().for_each(|name| self.bind(name));
                self.body(body, is_tail)?;
                let variables: &mut Vec<(&str, Op)> = &mut self.scopes.last_mut().expect("it is open").variables;
                variables.truncate(variables.len() - names.len());
            }
            ("set!", [name, value]) => {
                self.expr(value, false)?;
                let ops: Vec<Op> = self.access(name, true)?;
                self.emit(ops.into_iter().chain([Op::Nil]));
            }
            ("define" | "quote" | "lambda" | "if" | "let" | "set!", _) => {
                return Err((head.at, format!("`{name}` is malformed or out of place")));
            }
            _ => self.call(head, name, rest, is_tail)?,
        }
        Ok(())
    }

    /// `name` is that of the callee, if it is a symbol that no variable hides.
    fn call(&mut self, callee: &Expr<'a>, name: &str, arguments: &[Expr<'a>], is_tail: bool) -> Outcome {
        let count: usize = arguments.len();
        let (params, ops): (usize, Vec<Op>) = match (self.defined.get(name), primitive(name)) {
            (Some(&Some((id, params))), _) => (params, vec![if is_tail { Op::Tail(id) } else { Op::Call(id) }]),
            (None, Some((operands, ops))) => (operands, ops.into()),
            (None, None) if name == "list" => (count, [vec![Op::Nil], vec![Op::PairNew; count]].concat()),
            (None, None) if name == "display" => {
                (1, vec![Op::CallHost(self.module.import(name, Signature::dynamic(1, 1)), 1)])
            }
            _ => {
                self.expr(callee, false)?;
                (count, vec![if is_tail { Op::TailValue(count as u32) } else { Op::CallValue(count as u32, 1) }])
            }
        };
        if params != count {
            return Err((callee.at, format!("`{name}` takes {params} arguments, not {count}")));
        }
        arguments.iter().try_for_each(|argument| self.expr(argument, false))?;
        self.code().at(callee.at).emit_all(ops);
        Ok(())
    }

    /// The instructions that build a datum. A symbol is a string, and the empty list is nil.
    fn quote(&mut self, datum: &Expr<'a>) -> Vec<Op> {
        match &datum.form {
            Constant(op) => vec![*op],
            Symbol(name) => vec![Op::String(self.module.string(name))],
            List(items) => {
                let elements = items.iter().flat_map(|item| self.quote(item));
                elements.chain([Op::Nil]).chain(items.iter().map(|_| Op::PairNew)).collect()
            }
        }
    }
}

pub(crate) fn compile(file: &str, text: &str) -> Result<Bytecode, Diagnostic> {
    let mut compiler: Compiler<'_> = Compiler::default();
    let mut tokens: Vec<(&str, Position)> = tokens(text, compiler.module.source(file, text));
    tokens.reverse();
    let exprs: Outcome<Vec<Expr<'_>>> =
        std::iter::from_fn(|| tokens.last().map(|token| token.1).map(|at| read(&mut tokens, at, 0))).collect();
    match exprs.and_then(|exprs| compiler.program(&exprs)) {
        Ok(()) => Ok(compiler.module.finish()),
        Err((at, message)) => Err(compiler.module.diagnostic(at, message)),
    }
}

/// Writes a value as Lisp does. It pays as it goes, since a short list can refer to a vast one.
fn show(store: &mut Store, mut value: Value, depth: usize) -> weft::Result<()> {
    let mut before: &str = "(";
    while let Value::Object(pair) = value {
        store.consume_fuel(4)?;
        store.write_stdout(std::mem::replace(&mut before, " "))?;
        let first: Value = if depth < DEEPEST { pair.get(store, 0)? } else { "...".into() };
        show(store, first, depth + 1)?;
        value = pair.get(store, 1)?;
    }
    let atom: String = match value {
        Value::Nil => "()".into(),
        Value::Bool(truth) => if truth { "#t" } else { "#f" }.into(),
        _ => value.to_string(),
    };
    store.write_stdout(match (before, value) {
        ("(", _) => atom,
        (_, Value::Nil) => ")".into(),
        _ => format!(" . {atom})"),
    })
}

pub(crate) fn load(engine: &Engine, file: &str, text: &str) -> weft::Result<Instance> {
    let module: Module = Module::new(engine, compile(file, text)?)?;
    let mut linker: Linker = Linker::new(engine);
    linker.func("display", |mut caller: Caller, value: Value| {
        show(&mut caller, value, 0)?;
        caller.write_stdout("\n")
    });
    linker.instantiate(&module, ())
}

fn run(file: Option<String>) -> weft::Result<()> {
    let text: String = file.as_ref().map_or(Ok(DEMONSTRATION.into()), std::fs::read_to_string)?;
    let mut instance: Instance = load(&Engine::default(), file.as_deref().unwrap_or("demonstration"), &text)?;
    instance.inherit_stdio();
    instance.run()
}

fn main() -> ExitCode {
    let Err(error) = run(std::env::args().nth(1)) else { return ExitCode::SUCCESS };
    eprintln!("{}", error.render(false));
    ExitCode::FAILURE
}
