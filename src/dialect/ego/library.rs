//! Ego's native functions, and its templates.

use super::collections::{field, readonly_flag};
use super::scalars::{excerpt, float, integer, is_scalar, text, type_name, unsuitable};
use crate::bytecode::{Opcode, Tag, TrapKind};
use crate::dialect::support::{Raw, Slot, Support, apply, index, int, string};
use crate::runtime::{Bytes, Context, Scratch, Text, Trap};

/// The natives that have names of their own, and the fields of `strings`.
pub(super) const NATIVES: [(&str, &Support); 3] = [("len", &LEN), ("int", &INT), ("float", &FLOAT)];
pub(super) const STRINGS: [(&str, &Support); 5] =
    [("left", &LEFT), ("right", &RIGHT), ("lower", &LOWER), ("upper", &UPPER), ("template", &FILL_TEMPLATE)];

const SERIAL_BYTES: usize = size_of::<i64>();

pub(super) const LEN: Support = Support::function("ego.len", 1, |store, given| {
    let (context, value): (&mut Context, &Raw) = (&mut store.context, &given[0]);
    match value.tag() {
        Tag::Array => apply(context, Opcode::Len, [value]),
        Tag::Struct => {
            let fields: i64 = int(&apply(context, Opcode::Len, [value])?)?;
            Ok(Raw::int(fields - i64::from(readonly_flag(context, value)?.is_some())))
        }
        _ => Ok(index(if is_scalar(value) { text(value)?.len() } else { 0 })),
    }
});

pub(super) const INT: Support =
    Support::function("ego.int", 1, |store, given| integer(&mut store.context, &given[0]).map(Raw::int));

pub(super) const FLOAT: Support =
    Support::function("ego.float", 1, |store, given| float(&mut store.context, &given[0]).map(Raw::float));

fn end_of(context: &mut Context, given: &[Raw], is_left: bool) -> Result<Raw, Trap> {
    let text: &[u8] = &text(&given[0])?;
    let count: usize = integer(context, &given[1])?.clamp(0, text.len() as i64) as usize;
    let (left, right): (&[u8], &[u8]) = text.split_at(if is_left { count } else { text.len() - count });
    if right.first().is_some_and(|byte| byte & 0xc0 == 0x80) {
        return Err(Trap::new(TrapKind::Value, format!("taking {count} bytes would split a character")));
    }
    string(context, if is_left { left } else { right })
}

pub(super) const LEFT: Support =
    Support::function("ego.strings.left", 2, |store, given| end_of(&mut store.context, given, true));

pub(super) const RIGHT: Support =
    Support::function("ego.strings.right", 2, |store, given| end_of(&mut store.context, given, false));

fn recase(context: &mut Context, value: &Raw, change: fn(char) -> char) -> Result<Raw, Trap> {
    let mut changed: Scratch<u8> = Scratch::new(context);
    for character in text(value)?.utf8_chunks().flat_map(|chunk| chunk.valid().chars()) {
        context.charge(1)?;
        changed.extend_from_slice(change(character).encode_utf8(&mut [0; 4]).as_bytes())?;
    }
    Text::create(&context.heap, &changed)
}

/// Rust has only the full mappings. Where one of those gives several characters, the one-to-one
/// mapping gives the character itself, but for the Greek letters with an iota beneath.
fn upper(character: char) -> char {
    let shifted = |by: u32| char::from_u32(u32::from(character) + by);
    let mut full: std::char::ToUppercase = character.to_uppercase();
    let simple: Option<char> = match character {
        'ᾀ'..='ᾇ' | 'ᾐ'..='ᾗ' | 'ᾠ'..='ᾧ' => shifted(8),
        'ᾳ' | 'ῃ' | 'ῳ' => shifted(9),
        _ => full.next().filter(|_| full.len() == 0),
    };
    simple.unwrap_or(character)
}

/// Only `İ` has a full mapping of two characters, and the first is its one-to-one mapping.
fn lower(character: char) -> char {
    character.to_lowercase().next().unwrap_or(character)
}

pub(super) const LOWER: Support =
    Support::function("ego.strings.lower", 1, |store, given| recase(&mut store.context, &given[0], lower));

pub(super) const UPPER: Support =
    Support::function("ego.strings.upper", 1, |store, given| recase(&mut store.context, &given[0], upper));

/// Literal text, and then the field that an action names, if one follows. It is empty for `{{.}}`.
type Part<'a> = (&'a [u8], Option<&'a [u8]>);

/// Takes one part off a template's text; `None` if its action is not well formed.
fn next_part<'a>(rest: &mut &'a [u8]) -> Option<Part<'a>> {
    let Some(open) = memchr::memmem::find(rest, b"{{") else { return Some((std::mem::take(rest), None)) };
    let (literal, action): (&[u8], &[u8]) = (&rest[..open], &rest[open + 2..]);
    let close: usize = memchr::memmem::find(action, b"}}")?;
    let name: &str = str::from_utf8(action[..close].trim_ascii().strip_prefix(b".")?).ok()?;
    *rest = &action[close + 2..];
    let is_name: bool = name.chars().all(|c| c.is_alphanumeric() || c == '_') && !name.starts_with(char::is_numeric);
    is_name.then_some((literal, Some(name.as_bytes())))
}

/// Checks the text of a template, given that and its name.
pub(super) const TEMPLATE: Support = Support::function("ego.template", 2, |store, given| {
    let (context, source): (&mut Context, &[u8]) = (&mut store.context, &text(&given[0])?);
    context.charge_bytes(source.len())?;
    let mut rest: &[u8] = source;
    while !rest.is_empty() {
        context.charge(1)?;
        if next_part(&mut rest).is_none() {
            let name: String = excerpt(&text(&given[1])?);
            let message: String =
                format!("the template `{name}` has an action that is not `{{{{.}}}}` or `{{{{.field}}}}`");
            return Err(Trap::new(TrapKind::Value, message));
        }
    }
    let serial: i64 = Slot::Serial.read_int(context).wrapping_add(1);
    Slot::Serial.write(context, Raw::int(serial));
    let mut content: Scratch<u8> = Scratch::new(context);
    [&serial.to_le_bytes(), source].iter().try_for_each(|part| content.extend_from_slice(part))?;
    Bytes::create(&context.heap, &content, 0)
});

fn fill(context: &mut Context, template: &Raw, data: &Raw) -> Result<Raw, Trap> {
    let source: &Bytes = template.as_bytes().ok_or_else(|| unsuitable("strings.template", &[template]))?;
    context.charge_bytes(source.len())?;
    let (mut copy, mut filled): (Scratch<u8>, Scratch<u8>) = (Scratch::new(context), Scratch::new(context));
    source.read(|content| copy.extend_from_slice(content))?;
    let mut rest: &[u8] = copy.get(SERIAL_BYTES..).unwrap_or_default();
    while let Some((literal, action)) = next_part(&mut rest) {
        filled.extend_from_slice(literal)?;
        let Some(name) = action else { break };
        let value: Raw = match data.tag() {
            _ if name.is_empty() => data.clone(),
            Tag::Nil => Raw::NIL,
            Tag::Struct => string(context, name).and_then(|name| field(context, data, &name))?.unwrap_or_default(),
            _ => {
                return Err(Trap::new(TrapKind::Type, format!("{} has no field `{}`", type_name(data), excerpt(name))));
            }
        };
        let inserted: &[u8] = if value.tag() == Tag::Nil { b"<no value>" } else { &text(&value)? };
        context.charge(1).and_then(|()| context.charge_bytes(inserted.len()))?;
        filled.extend_from_slice(inserted)?;
    }
    Text::create(&context.heap, &filled)
}

pub(super) const FILL_TEMPLATE: Support = Support {
    is_variadic: true,
    ..Support::function("ego.strings.template", 1, |store, given| match given {
        [template] => fill(&mut store.context, template, &Raw::NIL),
        [template, data] => fill(&mut store.context, template, data),
        _ => Err(Trap::new(TrapKind::Arity, "`strings.template` takes one or two arguments")),
    })
};
