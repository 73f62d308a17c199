//! Output, input and the program's arguments.

use super::text;
use crate::bytecode::Type;
use crate::native::{Buffer, Result, Scope, Value};
use crate::runtime::ops::decimal;

pub(super) fn print<'s>(scope: &mut Scope<'s>, values: &[Value<'s>]) -> Result<'s> {
    show(scope, values, b" ", b"\n")
}

pub(super) fn write<'s>(scope: &mut Scope<'s>, values: &[Value<'s>]) -> Result<'s> {
    show(scope, values, b"", b"")
}

/// Pays for all the values before it writes any, so a run that stops never leaves half a line.
#[inline(always)]
fn show<'s>(scope: &mut Scope<'s>, values: &[Value<'s>], between: &[u8], end: &[u8]) -> Result<'s> {
    if values.iter().all(|value| matches!(value.ty(), Type::String | Type::Int)) {
        values.iter().try_for_each(|value| scope.charge_bytes(text(value).len()))?;
        for (index, value) in values.iter().enumerate() {
            if index > 0 {
                scope.output(between)?;
            }
            match value.as_int() {
                Some(int) => scope.output(decimal(int, &mut [0; 20]))?,
                None => scope.output(text(value))?,
            }
        }
    } else {
        let mut line: Buffer<'s> = Buffer::new(scope);
        line.reserve(128)?;
        for (index, value) in values.iter().enumerate() {
            line.extend_from_slice(if index > 0 { between } else { b"" })?;
            scope.print(value, &mut line)?;
        }
        scope.output(&line)?;
    }
    scope.output(end)?;
    scope.end_output().map(|()| Value::NIL)
}

pub(super) fn args<'s>(scope: &mut Scope<'s>, []: &[Value<'s>; 0]) -> Result<'s> {
    scope.charge_bytes(scope.arguments().map(|argument| argument.len() + size_of::<Value<'s>>()).sum())?;
    scope.array_with(scope.arguments().len(), |push| scope.arguments().try_for_each(|text| push(scope.string(text)?)))
}

pub(super) fn read_line<'s>(scope: &mut Scope<'s>, []: &[Value<'s>; 0]) -> Result<'s> {
    let line: Buffer<'s> = scope.input_line()?;
    if line.is_empty() {
        return Ok(Value::NIL);
    }
    scope.string(line.strip_suffix(b"\r\n").or(line.strip_suffix(b"\n")).unwrap_or(&line))
}
