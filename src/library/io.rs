//! Output, input and the program's arguments.

use super::text;
use crate::api::Store;
use crate::runtime::ops::{self, Style};
use crate::runtime::{Array, Scratch, Text, Trap, Value, View};

pub(super) fn print(store: &mut Store, values: &[Value], _: &mut [Value]) -> Result<(), Trap> {
    store.restartable(|store| show(store, values, b" ", b"\n"))
}

pub(super) fn write(store: &mut Store, values: &[Value], _: &mut [Value]) -> Result<(), Trap> {
    store.restartable(|store| show(store, values, b"", b""))
}

/// Pays for all the values before it writes any, so a run that stops never leaves half a line.
#[inline(always)]
fn show(store: &mut Store, values: &[Value], between: &[u8], end: &[u8]) -> Result<(), Trap> {
    if values.iter().all(|value| matches!(value.view(), View::String(_) | View::Int(_))) {
        values.iter().try_for_each(|value| store.context.charge_bytes(text(value).len()))?;
        for (index, value) in values.iter().enumerate() {
            if index > 0 {
                store.output(between)?;
            }
            match value.as_int() {
                Some(int) => store.output(ops::decimal(int, &mut [0; 20]))?,
                None => store.output(text(value))?,
            }
        }
    } else {
        let mut line: Scratch<u8> = Scratch::new(&store.context);
        line.reserve(128)?;
        for (index, value) in values.iter().enumerate() {
            line.extend_from_slice(if index > 0 { between } else { b"" })?;
            ops::print(&mut store.context, value, Style::Plain, &mut line)?;
        }
        store.output(&line)?;
    }
    store.output(end)?;
    store.end_output()
}

pub(super) fn args(store: &mut Store, []: &[Value; 0]) -> Result<Value, Trap> {
    let bytes: usize = store.arguments().iter().map(|argument| argument.len() + size_of::<Value>()).sum();
    store.context.charge_bytes(bytes)?;
    let list: Value = Array::with_capacity(&store.context.heap, store.arguments().len())?;
    if let Some(array) = list.as_array() {
        store.arguments().iter().try_for_each(|argument| array.push(Text::create(&store.context.heap, argument)?))?;
    }
    Ok(list)
}

pub(super) fn read_line(store: &mut Store, []: &[Value; 0]) -> Result<Value, Trap> {
    let line: Scratch<u8> = store.input_line()?;
    if line.is_empty() {
        return Ok(Value::NIL);
    }
    Text::create(&store.context.heap, line.strip_suffix(b"\r\n").or(line.strip_suffix(b"\n")).unwrap_or(&line))
}
