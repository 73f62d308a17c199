//! `strings.template`: text with `{{.name}}` and `{{.a.b}}` filled in from a struct or a map.

use super::search::find;
use super::text;
use crate::api::Store;
use crate::bytecode::{Opcode, TrapKind, TypeSet};
use crate::runtime::ops::{self, Style};
use crate::runtime::{Context, Scratch, ShapeId, Text, Trap, Value};

/// Braces that do not hold a path are left as they are, and what is filled in is not read again.
pub(super) fn template(store: &mut Store, [template, fields]: &[Value; 2]) -> Result<Value, Trap> {
    let (context, mut rest): (&mut Context, &[u8]) = (&mut store.context, text(template));
    if !TypeSet::OBJECT.contains(fields.tag()) {
        return Err(Trap::expected(TypeSet::STRUCT, fields));
    }
    context.charge_bytes(rest.len())?;
    let mut out: Scratch<u8> = Scratch::new(context);
    out.reserve(rest.len())?;
    while let Some(open) = find(context, rest, b"{{")? {
        context.charge(1)?;
        let Some((path, after)) = placeholder(&rest[open + 2..]) else {
            out.extend_from_slice(&rest[..=open])?;
            rest = &rest[open + 1..];
            continue;
        };
        out.extend_from_slice(&rest[..open])?;
        let value: Value =
            path.split(|&byte| byte == b'.').try_fold(fields.clone(), |object, name| field(context, object, name))?;
        match value.as_bytes() {
            Some(bytes) => {
                context.charge_bytes(bytes.len()).and_then(|()| bytes.read(|content| out.extend_from_slice(content)))?
            }
            None => ops::print(context, &value, Style::Plain, &mut out)?,
        }
        rest = after;
    }
    out.extend_from_slice(rest)?;
    Text::create(&context.heap, &out)
}

/// Reads `.a.b}}`, with blanks allowed around the path, and gives `a.b` and what follows.
fn placeholder(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let text: &[u8] = text.trim_ascii_start().strip_prefix(b".")?;
    let end: usize = text.iter().position(|&byte| matches!(byte, b'{' | b'}') || byte.is_ascii_whitespace())?;
    Some((&text[..end], text[end..].trim_ascii_start().strip_prefix(b"}}")?))
}

fn field(context: &mut Context, object: Value, name: &[u8]) -> Result<Value, Trap> {
    if !TypeSet::OBJECT.contains(object.tag()) {
        let name = String::from_utf8_lossy(&name[..name.len().min(60)]);
        return Err(Trap::new(TrapKind::Type, format!("cannot use the field `{name}` of {}", object.tag().name())));
    }
    context.charge(1)?;
    let name: Value = Text::create(&context.heap, name)?;
    // A map would give nil, and the text would say so without anyone noticing.
    if object.as_map().is_some_and(|map| !map.contains(&name)) {
        return Err(ops::missing_field::trap(&name, ShapeId::DICTIONARY, Some(object)));
    }
    ops::apply(context, Opcode::IndexGet, &[object, name])
}
