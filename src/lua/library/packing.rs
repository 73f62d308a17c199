//! `string.pack` and its relatives.

use std::borrow::Cow;

use super::arguments::{Arguments, start_offset};
use super::base::append;
use super::{Natives, copy, int};
use crate::lua::text::pack::{self, Item, Items, Kind, Unpacked, Unpacker};
use crate::native::{Buffer, Result, Scope, Value};

pub(super) const NATIVES: Natives = &[("string.pack", pack), ("string.packsize", packsize), ("string.unpack", unpack)];

fn pack<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let template = arguments.text(1)?;
    scope.charge(template.len() as u64)?;
    let (mut items, mut position): (Items<'_>, usize) = (Items::new(&template, 0), 1);
    let (mut out, mut packed): (Buffer<'s>, Vec<u8>) = (Buffer::new(scope), Vec::new());
    while let Some(item) = items.next() {
        let item: Item = arguments.check(item)?;
        position += usize::from(item.kind != Kind::Blank);
        let is_text: bool = matches!(item.kind, Kind::FixedText | Kind::CountedText | Kind::TerminatedText);
        let text: Cow<'_, [u8]> = if is_text { arguments.text(position)? } else { Cow::default() };
        out.reserve(item.packed_len(&text))?;
        packed.clear();
        let refuse = |misuse| arguments.refuse(misuse, position);
        match item.kind {
            Kind::Blank => item.write_blank(&mut packed),
            Kind::Signed | Kind::Unsigned => item.write_int(&mut packed, arguments.int(position)?).map_err(refuse)?,
            Kind::Float => item.write_float(&mut packed, arguments.float(position)?),
            Kind::FixedText | Kind::CountedText | Kind::TerminatedText => {
                items.pass_text(item, &text);
                item.write_text(&mut packed, &text).map_err(refuse)?;
            }
        }
        append(scope, &mut out, &packed)?;
    }
    scope.string(&out)
}

fn packsize<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let template = arguments.text(1)?;
    scope.charge(template.len() as u64)?;
    arguments.check(pack::packed_size(&template)).map(int)
}

fn unpack<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let (template, data) = (arguments.text(1)?, arguments.text(2)?);
    scope.charge(template.len() as u64)?;
    let start: usize = start_offset(arguments.int_or(3, 1)?, data.len());
    let mut unpacker: Unpacker<'_> = arguments.check(Unpacker::new(&template, &data, start))?;
    let mut values: Buffer<'s, Value<'s>> = Buffer::new(scope);
    while let Some(unpacked) = arguments.check(unpacker.next_value())? {
        values.push(match unpacked {
            Unpacked::Int(int) => int.into(),
            Unpacked::Float(float) => float.into(),
            Unpacked::Text(text) => copy(scope, text)?,
        })?;
    }
    values.push(int(unpacker.offset() + 1))?;
    scope.array(&values)
}
