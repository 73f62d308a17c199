//! `strings.template`: text with `{{.name}}` and `{{.a.b}}` filled in from a struct or a map.

use super::search::find;
use super::strings::scan;
use super::text;
use crate::bytecode::{Op, TrapKind, Type};
use crate::native::{Buffer, Result, Scope, Trap, Value};

/// Braces that do not hold a path are left as they are, and what is filled in is not read again.
pub(super) fn template<'s>(scope: &mut Scope<'s>, [template, fields]: &[Value<'s>; 2]) -> Result<'s> {
    let mut rest: &[u8] = text(template);
    if !has_fields(fields) {
        return Err(Trap::expected(&[Type::Struct], fields));
    }
    scope.charge_bytes(rest.len())?;
    let mut out: Buffer<'s> = Buffer::new(scope);
    out.reserve(rest.len())?;
    while let Some(open) = find(scope, rest, b"{{")? {
        scope.charge(1)?;
        let Some([path, after]) = placeholder(scope, &rest[open + 2..])? else {
            out.extend_from_slice(&rest[..=open])?;
            rest = &rest[open + 1..];
            continue;
        };
        out.extend_from_slice(&rest[..open])?;
        let (mut value, mut start) = (fields.clone(), 0);
        for end in memchr::memchr_iter(b'.', path).chain([path.len()]) {
            (value, start) = (field(scope, value, &path[start..end])?, end + 1);
        }
        match scope.read_bytes(&value, <[u8]>::len) {
            Some(len) => {
                scope.charge_bytes(len)?;
                scope.read_bytes(&value, |content| out.extend_from_slice(content)).transpose()?;
            }
            None => scope.print(&value, &mut out)?,
        }
        rest = after;
    }
    out.extend_from_slice(rest)?;
    scope.string(&out)
}

/// Reads `.a.b}}`, with blanks allowed around the path, and gives `a.b` and what follows.
fn placeholder<'s, 'a>(scope: &Scope<'s>, text: &'a [u8]) -> Result<'s, Option<[&'a [u8]; 2]>> {
    let after_blanks = |text: &'a [u8], wanted: &[u8]| {
        scan(scope, text.iter(), |byte| !byte.is_ascii_whitespace()).map(|blanks| text[blanks..].strip_prefix(wanted))
    };
    let Some(text) = after_blanks(text, b".")? else { return Ok(None) };
    let end = scan(scope, text.iter(), |byte| matches!(byte, b'{' | b'}') || byte.is_ascii_whitespace())?;
    Ok(after_blanks(&text[end..], b"}}")?.map(|rest| [&text[..end], rest]))
}

fn has_fields<'s>(value: &Value<'s>) -> bool {
    matches!(value.ty(), Type::Struct | Type::Map | Type::Object | Type::Host)
}

fn field<'s>(scope: &mut Scope<'s>, object: Value<'s>, name: &[u8]) -> Result<'s> {
    if !has_fields(&object) {
        let name = crate::runtime::ops::excerpt(name);
        return Err(Trap::new(TrapKind::Type, format_args!("cannot use the field `{name}` of {}", object.ty())));
    }
    scope.charge(1)?;
    let name: Value<'s> = scope.string(name)?;
    // A map would give nil, and the text would say so without anyone noticing.
    let value = scope.get(&object, &name)?;
    if value.is_nil()
        && object.ty() == Type::Map
        && scope.apply(Op::Has, &[object.clone(), name.clone()])?.as_bool() == Some(false)
    {
        return Err(Scope::missing_key(&object, &name));
    }
    Ok(value)
}
