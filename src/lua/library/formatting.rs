//! `string.format`. The prelude first converts the arguments that need Lua code.

use super::Natives;
use super::arguments::{Arguments, text_of};
use super::base::append;
use crate::lua::text::format::{self, Piece, Pieces, Spec, Wants};
use crate::native::{Buffer, Result, Scope, Value};

pub(super) const NATIVES: Natives = &[("format_needs", needs), ("format_plain", format_plain)];

/// For each value, `text` or `identity` if it must be replaced with that. Nil if none must.
fn needs<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let (template, values) = (arguments.text(1)?, arguments.any(2)?);
    scope.charge_bytes(template.len())?;
    let needs = || {
        let specs = Pieces::new(&template)
            .filter_map(|piece| if let Piece::Conversion(spec) = piece { Some(spec) } else { None });
        specs.zip(values.elements().into_iter().flatten()).map(|(spec, value)| match spec.wants {
            Wants::Text if value.as_string().is_none() && value.as_number().is_none() => Some("text"),
            Wants::Address => Some("identity"),
            _ => None,
        })
    };
    if needs().all(|need| need.is_none()) {
        return Ok(Value::NIL);
    }
    scope.array_with(0, |add| needs().try_for_each(|need| add(scope.string(need.unwrap_or_default().as_bytes())?)))
}

fn format_plain<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let arguments: Arguments<'_, 's> = Arguments { name: "string.format", ..arguments };
    let (template, mut position): (_, usize) = (arguments.text(1)?, 1);
    let (mut out, mut converted): (Buffer<'s>, Vec<u8>) = (Buffer::new(scope), Vec::new());
    for piece in Pieces::new(&template) {
        let (spec, error) = match piece {
            Piece::Literal(text) => {
                append(scope, &mut out, text)?;
                continue;
            }
            Piece::Conversion(spec) => (Some(spec), None),
            Piece::Invalid { stand_in, error } => (stand_in, Some(error)),
        };
        position += 1;
        let value: &Value<'s> = arguments.any(position).map_err(|_| arguments.bad(position, "no value"))?;
        // The output has room before the conversion, which the cap does not see, takes as much.
        let is_quoted: bool = spec.is_some_and(|spec| matches!(spec.wants, Wants::Literal));
        out.reserve(value.as_string().map_or(0, |text| if is_quoted { format::quoted_len(text) } else { text.len() }))?;
        converted.clear();
        spec.map_or(Ok(()), |spec| convert(&mut converted, spec, arguments, position))?;
        error.map_or(Ok(()), |error| Err(arguments.refuse(error, position)))?;
        append(scope, &mut out, &converted)?;
    }
    scope.string(&out)
}

fn convert<'s>(out: &mut Vec<u8>, spec: Spec, arguments: Arguments<'_, 's>, position: usize) -> Result<'s, ()> {
    let value: &Value<'s> = arguments.any(position)?;
    match spec.wants {
        Wants::Int => spec.write_int(out, arguments.int(position)?),
        Wants::Float => spec.write_float(out, arguments.float(position)?),
        Wants::Address => spec.write_address(out, value.as_int().map(i64::cast_unsigned)),
        Wants::Text => {
            let written = spec.write_text(out, &text_of(value).unwrap_or_default());
            written.map_err(|misuse| arguments.refuse(misuse, position))?;
        }
        Wants::Literal => match (value.as_string(), value.as_int(), value.as_float(), value.as_bool()) {
            (Some(text), ..) => format::quote_text(out, text),
            (_, Some(int), ..) => format::quote_int(out, int),
            (_, _, Some(float), _) => format::quote_float(out, float),
            (.., Some(truth)) => out.extend(truth.to_string().bytes()),
            _ if value.is_nil() => out.extend(b"nil"),
            _ => return Err(arguments.bad(position, "value has no literal form")),
        },
    }
    Ok(())
}
