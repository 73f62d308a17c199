//! `strings.template`: text with `{{.name}}` and `{{.a.b}}` filled in from a struct or a map.

use super::search::find;
use super::strings::scan;
use super::text;
use crate::api::Store;
use crate::bytecode::{Opcode, TrapKind, TypeSet};
use crate::runtime::ops::{self, Style};
use crate::runtime::{Context, Scratch, ShapeId, Text, Trap, Value};

/// Braces that do not hold a path are left as they are, and what is filled in is not read again.
pub(super) fn template(store: &mut Store, [template, fields]: &[Value; 2]) -> Result<Value, Trap> {
    let (context, mut rest): (&mut Context, &[u8]) = (&mut store.context, text(template));
    if !TypeSet::FIELDED.contains(fields.tag()) {
        return Err(Trap::expected(TypeSet::STRUCT, fields));
    }
    context.charge_bytes(rest.len())?;
    let mut out: Scratch<u8> = Scratch::new(context);
    out.reserve(rest.len())?;
    while let Some(open) = find(context, rest, b"{{")? {
        context.charge(1)?;
        let Some([path, after]) = placeholder(context, &rest[open + 2..])? else {
            out.extend_from_slice(&rest[..=open])?;
            rest = &rest[open + 1..];
            continue;
        };
        out.extend_from_slice(&rest[..open])?;
        let (mut value, mut start) = (fields.clone(), 0);
        for end in memchr::memchr_iter(b'.', path).chain([path.len()]) {
            (value, start) = (field(context, value, &path[start..end])?, end + 1);
        }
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
fn placeholder<'a>(context: &Context, text: &'a [u8]) -> Result<Option<[&'a [u8]; 2]>, Trap> {
    let after_blanks = |text: &'a [u8], wanted: &[u8]| {
        scan(context, text.iter(), |byte| !byte.is_ascii_whitespace()).map(|blanks| text[blanks..].strip_prefix(wanted))
    };
    let Some(text) = after_blanks(text, b".")? else { return Ok(None) };
    let end = scan(context, text.iter(), |byte| matches!(byte, b'{' | b'}') || byte.is_ascii_whitespace())?;
    Ok(after_blanks(&text[end..], b"}}")?.map(|rest| [&text[..end], rest]))
}

fn field(context: &mut Context, object: Value, name: &[u8]) -> Result<Value, Trap> {
    if !TypeSet::FIELDED.contains(object.tag()) {
        let name = ops::excerpt(name);
        return Err(Trap::new(
            TrapKind::Type,
            format_args!("cannot use the field `{name}` of {}", object.tag().name()),
        ));
    }
    context.charge(1)?;
    let name: Value = Text::create(&context.heap, name)?;
    // A map would give nil, and the text would say so without anyone noticing.
    if object.as_map().is_some_and(|map| !map.contains(&name)) {
        return Err(ops::missing_field::trap(&name, ShapeId::DICTIONARY, Some(object)));
    }
    ops::apply(context, Opcode::IndexGet, &[object, name])
}
