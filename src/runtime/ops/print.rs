//! Values as text, with a work list in place of recursion.

use std::io::Write;

use super::cursors;
use super::deep::Visited;
use super::fields::next_entry;
use crate::runtime::{Context, Scratch, Trap, Value, View};

/// How much of a long string is quoted between looks at the clock.
const BYTES_PER_POLL: usize = 1 << 16;

/// Whether a string or char at the top is quoted, as those inside a collection always are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Style {
    Plain,
    Quoted,
}

/// A collection that is partly printed.
struct Open {
    collection: Value,
    cursor: u64,
    /// The value of the key that is being printed.
    after_key: Option<Value>,
    close: &'static [u8],
}

struct Printer<'a> {
    out: &'a mut Scratch<u8>,
    open: Scratch<Open>,
    on_path: Visited<u64, ()>,
}

/// Appends a value's text, paying fuel for each value and for the bytes.
pub(crate) fn print(context: &mut Context, value: &Value, style: Style, out: &mut Scratch<u8>) -> Result<(), Trap> {
    let mut printer: Printer<'_> = Printer { out, open: Scratch::new(context), on_path: Visited::new(context) };
    printer.value(context, value, style)?;
    while let Some(open) = printer.open.last_mut() {
        if let Some(element) = open.after_key.take() {
            printer.out.extend_from_slice(b": ")?;
            printer.value(context, &element, Style::Quoted)?;
            continue;
        }
        let (is_first, is_struct): (bool, bool) = (open.cursor == 0, open.collection.as_struct().is_some());
        let separator: &[u8] = if open.collection.as_pair().is_some() { b" . " } else { b", " };
        let Some((key, element)) = open.next(context)? else {
            printer.out.extend_from_slice(open.close)?;
            printer.on_path.entries.remove(&open.collection.bits());
            printer.open.pop();
            continue;
        };
        let is_name = is_struct && key.is_some();
        let first = match key {
            Some(key) => {
                open.after_key = Some(element);
                key
            }
            None => element,
        };
        context.charge(1)?;
        if !is_first {
            printer.out.extend_from_slice(separator)?;
        }
        printer.value(context, &first, if is_name { Style::Plain } else { Style::Quoted })?;
    }
    Ok(())
}

impl Open {
    fn next(&mut self, context: &mut Context) -> Result<Option<(Option<Value>, Value)>, Trap> {
        let mut index = self.cursor as usize;
        let element: Option<Value> = match self.collection.view() {
            View::Object(_) => {
                let (cursor, passed) = cursors::advance(&self.collection, self.cursor.cast_signed());
                context.charge_bytes(passed)?;
                self.cursor = cursor.cast_unsigned();
                let key = cursors::key(context, &self.collection, cursor)?;
                return Ok((cursor != 0).then(|| (Some(key), cursors::value(&self.collection, cursor))));
            }
            View::Map(_) | View::Struct(_) => {
                let entry = next_entry(context, &self.collection, &mut index)?;
                self.cursor = index as u64;
                return Ok(entry.map(|(key, value)| (Some(key), value)));
            }
            View::Array(array) => array.get(index),
            View::Pair(record) | View::Cell(record) => (index < record.len()).then(|| record.get(index)),
            _ => None,
        };
        self.cursor += 1;
        Ok(element.map(|element| (None, element)))
    }
}

impl Printer<'_> {
    /// Prints a leaf, or opens a collection.
    fn value(&mut self, context: &mut Context, value: &Value, style: Style) -> Result<(), Trap> {
        let (open, close): (&[u8], &'static [u8]) = match value.view() {
            View::Array(_) => (b"[", b"]"),
            View::Map(_) => (b"map{", b"}"),
            View::Struct(_) => (b"{", b"}"),
            View::Object(_) => (b"object{", b"}"),
            View::Pair(_) => (b"(", b")"),
            View::Cell(_) => (b"cell(", b")"),
            _ => return self.leaf(context, value, style),
        };
        if !self.on_path.insert(value.bits(), ())? {
            return self.out.extend_from_slice(b"...");
        }
        super::collections::charge_gaps(context, value)?;
        self.open.push(Open { collection: value.clone(), cursor: 0, after_key: None, close })?;
        self.out.extend_from_slice(open)
    }

    fn leaf(&mut self, context: &mut Context, value: &Value, style: Style) -> Result<(), Trap> {
        match value.view() {
            View::Bool(truth) => self.out.extend_from_slice(if truth { b"true" } else { b"false" }),
            View::Int(int) => self.out.extend_from_slice(decimal(int, &mut [0; 20])),
            View::Float(float) => {
                self.out.reserve(32)?;
                drop(write!(self.out.reserved(), "{float:?}"));
                Ok(())
            }
            View::Char(char) => self.text(context, char.encode_utf8(&mut [0; 4]).as_bytes(), b'\'', style),
            View::String(text) => {
                context.charge_bytes(text.len())?;
                self.text(context, text.as_bytes(), b'"', style)
            }
            View::Bytes(bytes) => {
                context.charge_bytes(bytes.len())?;
                self.out.extend_from_slice(b"bytes(")?;
                bytes.read(|content| self.text(context, content, b'"', Style::Quoted))?;
                self.out.push(b')')
            }
            View::Host(host) => {
                self.out.push(b'<')?;
                self.out.extend_from_slice(host.object().type_name().as_bytes())?;
                self.out.push(b'>')
            }
            _ => self.out.extend_from_slice(value.tag().name().as_bytes()),
        }
    }

    fn text(&mut self, context: &Context, text: &[u8], quote: u8, style: Style) -> Result<(), Trap> {
        if style == Style::Plain {
            return self.out.extend_from_slice(text);
        }
        self.out.push(quote)?;
        for (index, &byte) in text.iter().enumerate() {
            if (index + 1).is_multiple_of(BYTES_PER_POLL) {
                context.meter.poll()?;
            }
            match byte {
                b'\n' => self.out.extend_from_slice(b"\\n")?,
                b'\r' => self.out.extend_from_slice(b"\\r")?,
                b'\t' => self.out.extend_from_slice(b"\\t")?,
                0 => self.out.extend_from_slice(b"\\0")?,
                _ if byte == b'\\' || byte == quote => self.out.extend_from_slice(&[b'\\', byte])?,
                _ if byte.is_ascii_control() => {
                    let digit = |nibble: u8| b"0123456789abcdef"[usize::from(nibble)];
                    self.out.extend_from_slice(&[b'\\', b'x', digit(byte >> 4), digit(byte & 15)])?;
                }
                _ => self.out.push(byte)?,
            }
        }
        self.out.push(quote)
    }
}

/// An int's digits, written at the end of `buffer`.
pub(crate) fn decimal(int: i64, buffer: &mut [u8; 20]) -> &[u8] {
    let (mut rest, mut start): (u64, usize) = (int.unsigned_abs(), buffer.len());
    loop {
        start -= 1;
        buffer[start] = b'0' + (rest % 10) as u8;
        rest /= 10;
        if rest == 0 {
            break;
        }
    }
    if int < 0 {
        start -= 1;
        buffer[start] = b'-';
    }
    &buffer[start..]
}
