//! Ego's symbol tables and values, as host functions and hosts reach them.

use std::collections::BTreeMap;

use super::Ego;
use super::collections::{empty_struct, entries, set_field, show};
use super::scalars::{excerpt, type_name};
use crate::api::{HostFunc, Result, Store};
use crate::bytecode::{Opcode, Signature, Tag, TrapKind};
use crate::dialect::lower::scopes::{BINDING_SIZE, CONSTANT};
use crate::dialect::program::Definition;
use crate::dialect::support::{
    Raw, Slot, Support, apply, array, bind, bytes, index, int, restore_scopes, string, take,
};
use crate::dialect::value::{Native, Opaque, export_all, import_all};
use crate::dialect::{State, Value};
use crate::runtime::{Context, Scratch, Trap, View};

/// Where a function's entry lies in the int that also holds its arity.
pub(super) const ENTRY_SHIFT: i64 = 32;

fn get(context: &mut Context, list: &Raw, at: i64) -> Result<i64, Trap> {
    int(&apply(context, Opcode::IndexGet, [list, &Raw::int(at)])?)
}

fn set(context: &mut Context, list: &Raw, at: i64, value: &Raw) -> Result<(), Trap> {
    apply(context, Opcode::IndexSet, [list, &Raw::int(at), value]).map(drop)
}

/// Makes a call that does not enter a bytecode function, given the number of arguments on the stack.
pub(super) const CALL_OTHER: Support = Support::procedure("ego.call_other", 1, |store, given| {
    let context: &mut Context = &mut store.context;
    let (taken, mut values) = (take(context, (int(&given[0])? as usize).saturating_add(1))?, Scratch::new(context));
    array(&taken)?.iter().try_for_each(|value| values.push(value))?;
    let (callee, arguments): (&Raw, &[Raw]) = (&values[0], &values[1..]);
    if let Some(function) = callee.as_pair() {
        let (name, arity): (String, u32) = (excerpt(bytes(&function.get(1))?), int(&function.get(0))? as u32);
        let message: String =
            format!("wrong number of arguments: `{name}` has {arity}, and the call has {}", arguments.len());
        return Err(Trap::new(TrapKind::Arity, message));
    } else if callee.tag() != Tag::Func {
        return Err(Trap::new(TrapKind::Type, format!("cannot call {}", type_name(callee))));
    }
    let mut result: [Raw; 1] = [Raw::NIL];
    context.call(callee, arguments, &mut result)?;
    array(&Slot::Stack.read(context))?.push(result[0].take()).map(|()| Raw::NIL)
});

/// Removes the binding at a place. Those above it move down, and so do the places that name them.
fn delete(context: &mut Context, place: i64) -> Result<Raw, Trap> {
    const SIZE: i64 = BINDING_SIZE as i64;
    let [bindings, latest, frames]: [Raw; 3] = [Slot::Bindings, Slot::Latest, Slot::Frames].map(|s| s.read(context));
    let moved = |other: i64| Raw::int(if other > place { other - SIZE } else { other });
    let (name, hidden): (i64, i64) = (get(context, &bindings, place)?, get(context, &bindings, place + 2)?);
    set(context, &latest, name % CONSTANT, &Raw::int(hidden))?;
    for from in (place + SIZE..array(&bindings)?.len() as i64).step_by(BINDING_SIZE) {
        context.charge(4)?;
        let (name, hidden): (i64, i64) = (get(context, &bindings, from)?, get(context, &bindings, from + 2)?);
        let value: Raw = array(&bindings)?.get(from as usize + 1).unwrap_or_default();
        for (at, part) in (from - SIZE..).zip([Raw::int(name), value, moved(hidden)]) {
            set(context, &bindings, at, &part)?;
        }
        set(context, &latest, name % CONSTANT, &Raw::int(from - SIZE))?;
    }
    for _ in 0..SIZE {
        array(&bindings)?.pop();
    }
    for at in (1..array(&frames)?.len()).step_by(2).rev() {
        context.charge(1)?;
        match get(context, &frames, at as i64)? {
            mark if mark > place => set(context, &frames, at as i64, &moved(mark))?,
            _ => break,
        }
    }
    let mark: i64 = Slot::Mark.read_int(context);
    Slot::Mark.write(context, moved(mark));
    Ok(Raw::NIL)
}

pub(super) const DELETE: Support =
    Support::procedure("ego.delete", 1, |store, given| delete(&mut store.context, int(&given[0])?));

/// A negative name is the complement of one that was bound before the run, and only needs its value.
pub(super) const RESTORE: Support = Support::procedure("ego.restore", 0, |store, _| {
    restore_scopes(&mut store.context, |context, name, value| match int(name)? {
        0.. => bind(context, name, value),
        complement => {
            let (bindings, latest): (Raw, Raw) = (Slot::Bindings.read(context), Slot::Latest.read(context));
            let place: i64 = get(context, &latest, !complement)?;
            set(context, &bindings, place.saturating_add(1), &value)
        }
    })
});

fn import_native(store: &mut Store, Native(function): Native) -> Result<Raw, Trap> {
    let body = move |store: &mut Store, given: &[Raw], results: &mut [Raw]| {
        let arguments: Vec<Value> = export_all(store, given.iter().cloned(), export)?;
        let result: Value = function(&arguments).map_err(|error| store.trap(error))?;
        import(store, &result).map(|result| results[0] = result)
    };
    let native: HostFunc<()> = HostFunc::raw(Signature::dynamic(0, 1).variadic(), body);
    let id: u32 = store.context.add_host_function(native.named("native"));
    store.context.host_closure(id, &[])
}

pub(super) fn import(store: &mut Store, value: &Value) -> Result<Raw, Trap> {
    match value {
        Value::Nil => Ok(Raw::NIL),
        Value::Bool(truth) => Ok(Raw::bool(*truth)),
        Value::Array(elements) => import_all(store, elements, import),
        Value::Opaque(opaque) => opaque.object.raw(store),
        Value::Native(native) => import_native(store, native.clone()),
        Value::Struct(given) => store.nested(|store| {
            let fields: Raw = empty_struct(&store.context)?;
            for (name, value) in given {
                let (name, value): (Raw, Raw) = (string(&mut store.context, name)?, import(store, value)?);
                set_field(&mut store.context, &fields, &name, &value)?;
            }
            Ok(fields)
        }),
        _ => value.import_plain(store, Ego::NAME),
    }
}

pub(super) fn export(store: &mut Store, value: &Raw) -> Result<Value, Trap> {
    match value.view() {
        View::Array(elements) => export_all(store, elements.iter(), export).map(Value::Array),
        View::Struct(_) => {
            let entries: Scratch<(Raw, Raw)> = entries(&mut store.context, value)?;
            let parts = entries.iter().flat_map(|(name, value)| [name.clone(), value.clone()]);
            let (mut parts, mut fields) = (export_all(store, parts, export)?.into_iter(), BTreeMap::new());
            while let (Some(Value::String(name)), Some(value)) = (parts.next(), parts.next()) {
                fields.insert(name, value);
            }
            Ok(Value::Struct(fields))
        }
        View::Pair(_) | View::Func(_) | View::Bytes(_) => {
            let mut text: Scratch<u8> = Scratch::new(&store.context);
            show(&mut store.context, value, &mut text)?;
            Ok(Value::Opaque(Opaque { text: String::from_utf8_lossy(&text).into(), object: store.root(value) }))
        }
        _ => Value::export_plain(store, value),
    }
}

/// A name's number, which is made if the program never uses the name, and the place of its latest binding.
fn find(context: &mut Context, name: &str) -> Result<(Raw, i64), Trap> {
    let (numbers, latest, name) = (Slot::Symbols.read(context), Slot::Latest.read(context), string(context, name)?);
    let mut number: Raw = apply(context, Opcode::IndexGet, [&numbers, &name])?;
    if number.tag() == Tag::Nil {
        number = index(array(&latest)?.len());
        array(&latest)?.push(Raw::int(-1))?;
        apply(context, Opcode::IndexSet, [&numbers, &name, &number])?;
    }
    get(context, &latest, int(&number)?).map(|place| (number, place))
}

/// The symbol tables. At first there are two: the library, and the globals, which hold the program's functions.
impl State<'_, Ego> {
    /// A variable's value in the nearest table that has it.
    pub fn variable(&mut self, name: &str) -> Result<Option<Value>> {
        self.work(|store| {
            let Ok(place) = usize::try_from(find(&mut store.context, name)?.1) else { return Ok(None) };
            let value: Option<Raw> = array(&Slot::Bindings.read(&store.context))?.get(place + 1);
            value.map(|value| export(store, &value)).transpose()
        })
    }

    /// Assigns a variable in the nearest table that has it, even if the program may not. It is an error if none has.
    pub fn set_variable(&mut self, name: &str, value: impl Into<Value>) -> Result<()> {
        self.work(|store| {
            let (value, bindings): (Raw, Raw) = (import(store, &value.into())?, Slot::Bindings.read(&store.context));
            match find(&mut store.context, name)?.1 {
                place @ 0.. => set(&mut store.context, &bindings, place + 1, &value),
                _ => Err(Trap::new(TrapKind::Missing, format!("unknown variable `{name}`"))),
            }
        })
    }

    /// Puts a variable, a [native](Value::native) or a package in the innermost table, in place of any that it has.
    pub fn define(&mut self, name: &str, value: impl Into<Value>) -> Result<()> {
        self.bind(name, &value.into(), 0)
    }

    /// As [`define`](Self::define), but the program can neither assign nor delete it.
    pub fn define_constant(&mut self, name: &str, value: impl Into<Value>) -> Result<()> {
        self.bind(name, &value.into(), CONSTANT)
    }

    fn bind(&mut self, name: &str, value: &Value, flag: i64) -> Result<()> {
        self.work(|store| {
            let (value, context): (Raw, &mut Context) = (import(store, value)?, &mut store.context);
            let (number, place): (Raw, i64) = find(context, name)?;
            if place >= Slot::Mark.read_int(context) {
                delete(context, place)?;
            }
            bind(context, &number, value)?;
            let (bindings, place): (Raw, i64) = (Slot::Bindings.read(context), find(context, name)?.1);
            set(context, &bindings, place, &Raw::int(int(&number)? + flag))
        })
    }

    /// Starts a table inside the present one, so that the same names can be created again and hide
    /// those outside. It is an error while a function of the program is running.
    pub fn nest(&mut self) -> Result<()> {
        self.work(|store| {
            if array(&Slot::Frames.read(&store.context))?.len() > 0 {
                return Err(Trap::new(TrapKind::Host, "a table cannot be started inside a call"));
            }
            let mark: usize = array(&Slot::Bindings.read(&store.context))?.len();
            Slot::Mark.write(&mut store.context, index(mark));
            Ok(())
        })
    }
}
