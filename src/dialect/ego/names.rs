//! Ego's variables, whose scope is dynamic.
//!
//! General code keeps them in [`scopes`]. In regular code a name is a local of each body that creates
//! it, unless some function uses it without creating it. Then it is one global, whose old value a
//! body puts aside when it creates the name and puts back when it ends, which is dynamic scope exactly.

use std::collections::{HashMap, HashSet};

use super::collections::{FREEZE, READONLY};
use super::library::{NATIVES, STRINGS};
use super::symbols::{DELETE, ENTRY_SHIFT};
use super::{Function, Instruction, Step};
use crate::bytecode::{GlobalId, Local, Op, TrapKind, Type};
use crate::dialect::lower::{Emitter, Fact, Irregular, Next, Operand, Style, scopes};
use crate::dialect::support::{Slot, Support};
use crate::text::shorten;

/// What a name's global holds while no table has the name. Ego has no chars.
const UNBOUND: Op = Op::Char('\0');

/// What a name is bound to before the run starts.
#[derive(Clone, Copy)]
enum Builtin<'a> {
    Native(&'static Support),
    Strings,
    Function(usize, &'a Function),
}

#[derive(Clone, Copy)]
struct Name<'a> {
    text: &'a str,
    /// A function of the program's wins over the library.
    builtin: Option<Builtin<'a>>,
    /// Whether the program ever creates, assigns or deletes it.
    is_changed: bool,
    is_shared: bool,
}

#[derive(Default)]
pub(super) struct Names<'a> {
    list: Vec<Name<'a>>,
    numbers: HashMap<&'a str, usize>,
}

fn library() -> impl Iterator<Item = (&'static str, Builtin<'static>)> {
    NATIVES.into_iter().map(|(name, native)| (name, Builtin::Native(native))).chain([("strings", Builtin::Strings)])
}

fn builtin_global(out: &mut Emitter<'_>, kind: &str, name: &str) -> GlobalId {
    out.module().global(&format!("{kind}.{name}"))
}

impl Builtin<'_> {
    fn operand(self, out: &mut Emitter<'_>) -> Operand {
        match self {
            Builtin::Native(native) => Operand::new(Op::ClosureHost(out.import(native)), Type::Func),
            Builtin::Strings => Operand::new(Op::GlobalGet(builtin_global(out, "library", "strings")), Type::Struct),
            Builtin::Function(entry, function) => {
                let op: Op = Op::GlobalGet(builtin_global(out, "func", &function.name));
                Operand { op, ty: Type::Pair, fact: Fact::Function(entry) }
            }
        }
    }

    /// Makes the value, and gives it.
    fn create(self, out: &mut Emitter<'_>) -> Operand {
        match self {
            Builtin::Native(_) => {}
            Builtin::Strings => {
                for (_, native) in STRINGS {
                    let native: Operand = Builtin::Native(native).operand(out);
                    out.op(native.op);
                }
                let new: Op = Op::StructNew(out.module().layout(STRINGS.iter().map(|s| s.0).chain([READONLY])));
                out.ops([Op::Bool(true), new]);
            }
            Builtin::Function(entry, function) => {
                let name: Operand = out.string(&function.name);
                out.ops([Op::Int((entry as i64) << ENTRY_SHIFT | function.params.len() as i64), name.op, Op::PairNew]);
            }
        }
        let value: Operand = self.operand(out);
        if let Op::GlobalGet(global) = value.op {
            out.op(Op::GlobalSet(global));
        }
        value
    }
}

impl<'a> Names<'a> {
    pub(super) fn new(steps: &[Step<'a>]) -> Names<'a> {
        let mut names: Names<'a> = Names::default();
        library().for_each(|(name, builtin)| names.entry(name).builtin = Some(builtin));
        let (mut used, mut created): (Vec<&str>, HashSet<&str>) = (Vec::new(), HashSet::new());
        let mut is_function: bool = false;
        for (address, &step) in steps.iter().enumerate() {
            match step {
                Step::Entry(function) => {
                    names.entry(&function.name).builtin = Some(Builtin::Function(address, function));
                    created.extend(function.params.iter().map(String::as_str));
                    is_function = true;
                }
                Step::Instruction(Instruction::SymbolCreate(name)) => _ = created.insert(name),
                Step::Instruction(Instruction::Load(name)) => used.push(name),
                Step::Instruction(Instruction::Store(name) | Instruction::SymbolDelete(name)) => {
                    names.entry(name).is_changed = true;
                    used.push(name);
                }
                Step::Instruction(_) => {}
                Step::End => {
                    used.drain(..)
                        .for_each(|name| names.entry(name).is_shared |= is_function && !created.contains(name));
                    let mut all: Vec<&str> = std::mem::take(&mut created).into_iter().collect();
                    all.sort_unstable();
                    all.into_iter().for_each(|name| names.entry(name).is_changed = true);
                }
            }
        }
        names.list.iter_mut().filter(|name| name.builtin.is_some()).for_each(|name| name.is_shared = name.is_changed);
        names
    }

    fn entry(&mut self, text: &'a str) -> &mut Name<'a> {
        let number: usize = *self.numbers.entry(text).or_insert(self.list.len());
        if number == self.list.len() {
            self.list.push(Name { text, builtin: None, is_changed: false, is_shared: false });
        }
        &mut self.list[number]
    }

    fn find(&self, text: &str) -> (usize, Name<'a>) {
        (self.numbers[text], self.list[self.numbers[text]])
    }

    fn global(&self, out: &mut Emitter<'_>, number: usize) -> GlobalId {
        builtin_global(out, "variable", self.list[number].text)
    }

    pub(super) fn set_up(&self, out: &mut Emitter<'_>) {
        scopes::set_up(out, self.list.len(), self.list.iter().map(|name| name.text).enumerate());
        for (number, (_, builtin)) in library().enumerate() {
            let value: Operand = builtin.create(out);
            out.call(&scopes::BIND, &[Operand::index(number), value]);
        }
        out.ops([Slot::Bindings.get(), Op::Len, Slot::Mark.set()]);
        for (number, name) in self.list.iter().enumerate() {
            if let Some(function @ Builtin::Function(..)) = name.builtin {
                let value: Operand = function.create(out);
                out.call(&scopes::BIND, &[Operand::index(number), value]);
            }
            if name.is_shared && out.is_regular() {
                let first: Op = name.builtin.map_or(UNBOUND, |builtin| builtin.operand(out).op);
                let global: GlobalId = self.global(out, number);
                out.ops([first, Op::GlobalSet(global)]);
            }
        }
    }

    /// Binds a parameter, as `SymbolCreate` and `Store` would.
    pub(super) fn bind_param(&self, out: &mut Emitter<'_>, text: &str, mut value: Operand) {
        let (number, name): (usize, Name<'_>) = self.find(text);
        if text == "_" {
            value = Operand::NIL;
        } else if text.starts_with('_') {
            out.host(&FREEZE, &[value]);
        }
        match value.op {
            Op::LocalGet(argument) if out.is_regular() && !name.is_shared => out.adopt(number, argument),
            _ => self.bind(out, number, value),
        }
        if out.is_regular() {
            out.scope.insert(out.scope.partition_point(|&other| other < number), number);
        }
    }

    /// In regular code, a shared name's local keeps the value that the new binding hides.
    fn bind(&self, out: &mut Emitter<'_>, number: usize, value: Operand) {
        if !out.is_regular() {
            out.call(&scopes::BIND, &[Operand::index(number), value]);
        } else if self.list[number].is_shared {
            let (global, hidden): (GlobalId, Local) = (self.global(out, number), out.variable(number));
            out.ops([Op::GlobalGet(global), Op::LocalSet(hidden), value.op, Op::GlobalSet(global)]);
        } else {
            let local: Local = out.variable(number);
            out.assign(local, value);
        }
    }

    fn unbind(&self, out: &mut Emitter<'_>, number: usize) {
        if self.list[number].is_shared {
            let (global, hidden): (GlobalId, Local) = (self.global(out, number), out.variable(number));
            out.ops([Op::LocalGet(hidden), Op::GlobalSet(global)]);
        }
    }

    /// Ends the table of a regular function.
    pub(super) fn unbind_all(&self, out: &mut Emitter<'_>) {
        out.scope.clone().into_iter().for_each(|number| self.unbind(out, number));
    }

    pub(super) fn create(&self, out: &mut Emitter<'_>, text: &str) -> Result<Next, Irregular> {
        let (number, name): (usize, Name<'_>) = self.find(text);
        if out.is_regular() {
            let is_global_function: bool =
                out.style == Style::Main && matches!(name.builtin, Some(Builtin::Function(..)));
            let at: usize = out.scope.binary_search(&number).err().filter(|_| !is_global_function).ok_or(Irregular)?;
            out.scope.insert(at, number);
        } else {
            let place: Operand = scopes::find(out, number);
            scopes::is_innermost(out, place);
            out.trap_if(TrapKind::Value, &format!("the variable `{}` already exists", shorten(text)));
        }
        self.bind(out, number, Operand::NIL);
        Ok(Next::Continue)
    }

    pub(super) fn delete(&self, out: &mut Emitter<'_>, text: &str) -> Result<Next, Irregular> {
        let number: usize = self.numbers[text];
        if text.starts_with('_') {
            return Ok(out.trap(TrapKind::Value, &read_only(text)));
        } else if out.is_regular() {
            out.scope.remove(out.scope.binary_search(&number).or(Err(Irregular))?);
            self.unbind(out, number);
        } else {
            let place: Operand = self.place(out, number);
            check_not_constant(out, place, text);
            out.host(&DELETE, &[place]);
        }
        Ok(Next::Continue)
    }

    /// The place of a name's binding in general code. It traps if there is none.
    fn place(&self, out: &mut Emitter<'_>, number: usize) -> Operand {
        let place: Operand = scopes::find(out, number);
        out.ops([place.op, Op::Int(0), Op::ILt]).trap_if(TrapKind::Missing, &unknown(self.list[number].text));
        place
    }

    /// A variable's value in regular code.
    fn read(&self, out: &mut Emitter<'_>, number: usize) -> Result<Operand, Irregular> {
        let (name, is_own): (Name<'_>, bool) = (self.list[number], out.scope.binary_search(&number).is_ok());
        if !name.is_shared {
            let local: Local = out.variable(number);
            return if is_own { Ok(out.read(local)) } else { Err(Irregular) };
        }
        let global: GlobalId = self.global(out, number);
        let value: Operand = out.op(Op::GlobalGet(global)).result(Type::Any);
        if !is_own && name.builtin.is_none() {
            out.ops([value.op, Op::Is(Type::Char)]).trap_if(TrapKind::Missing, &unknown(name.text));
        }
        Ok(value)
    }

    pub(super) fn load(&self, out: &mut Emitter<'_>, text: &str) -> Result<Next, Irregular> {
        let (number, name): (usize, Name<'_>) = self.find(text);
        let value: Operand = match name.builtin {
            Some(builtin) if !name.is_changed && !out.plan().is_hosted => builtin.operand(out),
            _ if out.is_regular() => self.read(out, number)?,
            _ => {
                let place: Operand = self.place(out, number);
                scopes::read(out, place);
                out.result(Type::Any)
            }
        };
        out.push(value);
        Ok(Next::Continue)
    }

    pub(super) fn store(&self, out: &mut Emitter<'_>, text: &str) -> Result<Next, Irregular> {
        let (value, (number, name)): (Operand, (usize, Name<'_>)) = (out.pop(), self.find(text));
        if text == "_" {
            return Ok(Next::Continue);
        } else if !out.is_regular() {
            let place: Operand = self.place(out, number);
            check_not_constant(out, place, text);
            scopes::read(out, place);
            let old: Operand = out.result(Type::Any);
            check_store(out, text, old, value);
            scopes::write(out, place, value);
            return Ok(Next::Continue);
        }
        let old: Operand = self.read(out, number)?;
        check_store(out, text, old, value);
        if name.is_shared {
            let global: GlobalId = self.global(out, number);
            out.ops([value.op, Op::GlobalSet(global)]);
        } else {
            let local: Local = out.variable(number);
            out.assign(local, value);
        }
        Ok(Next::Continue)
    }

    /// Ends a regular function's table, and lists its names and values for general code.
    pub(super) fn spill(&self, out: &mut Emitter<'_>) -> Vec<Operand> {
        let mut own: Vec<Operand> = Vec::new();
        for number in out.scope.clone() {
            own.extend([Operand::index(number), self.read(out, number).unwrap_or(Operand::NIL)]);
        }
        self.unbind_all(out);
        let mut builtins: Vec<Operand> = Vec::new();
        for (number, name) in self.list.iter().enumerate().take(if out.style == Style::Main { usize::MAX } else { 0 }) {
            if name.is_shared && name.builtin.is_some() {
                let value: Op = Op::GlobalGet(self.global(out, number));
                builtins.extend([Operand::int(!(number as i64)), Operand::new(value, Type::Any)]);
            }
        }
        [builtins, own].concat()
    }
}

fn unknown(name: &str) -> String {
    format!("unknown variable `{}`", shorten(name))
}

fn read_only(name: &str) -> String {
    format!("the variable `{}` is read-only", shorten(name))
}

/// Only a host can make a constant.
fn check_not_constant(out: &mut Emitter<'_>, place: Operand, name: &str) {
    if out.plan().is_hosted {
        out.ops([Slot::Bindings.get(), place.op, Op::IndexGet, Op::Int(scopes::CONSTANT), Op::IGe]);
        out.trap_if(TrapKind::Value, &read_only(name));
    }
}

fn check_store(out: &mut Emitter<'_>, name: &str, old: Operand, new: Operand) {
    let refuse = |out: &mut Emitter<'_>| _ = out.trap(TrapKind::Value, &read_only(name));
    if name.starts_with('_') {
        out.by_type(&[(old, Type::Nil)], |out| _ = out.host(&FREEZE, &[new]), refuse);
    } else if old.may_be(Type::Func) {
        out.ops([old.op, Op::Is(Type::Func)]).when(refuse);
    }
}
