//! Values as short text that is safe to show. However large a value is, this is quick, and it
//! takes none of the guest's fuel or memory.

use crate::runtime::{Context, Map, Record, ShapeId, Value, View};
use crate::text::{escape, quote};

/// What lies deeper than this is left out, which bounds the recursion.
const DEEPEST: usize = 32;

/// A value much as `print` shows it inside a collection, cut short at about `room` bytes.
pub(super) fn preview(context: &Context, value: &Value, room: usize) -> String {
    let mut preview: Preview<'_> = Preview { context, out: String::new(), room, path: Vec::new() };
    preview.value(value);
    preview.out
}

/// What leads from a collection to one of its parts.
pub(super) enum Key<'a> {
    Index(usize),
    Field(&'a [u8]),
    Entry(&'a Value),
}

/// Shows `visit` the parts of a value, in order, until it gives false.
pub(super) fn visit_parts(context: &Context, value: &Value, visit: &mut dyn FnMut(Key<'_>, Value) -> bool) {
    let indexed = |(index, part): (usize, Value)| visit(Key::Index(index), part);
    _ = match value.view() {
        View::Array(array) => array.iter().enumerate().all(indexed),
        View::Pair(record) | View::Cell(record) => record.iter().enumerate().all(indexed),
        View::Map(map) => map.iter().all(|(key, part)| visit(Key::Entry(&key), part)),
        View::Object(object) => crate::runtime::ops::objects::visit(context, object, &mut |key, part| match key {
            Ok(key) => visit(Key::Entry(key), part),
            Err(name) => visit(Key::Field(name), part),
        }),
        View::Struct(record) => visit_fields(context, record, visit),
        _ => true,
    };
}

fn visit_fields(context: &Context, record: &Record, visit: &mut dyn FnMut(Key<'_>, Value) -> bool) -> bool {
    let shape: ShapeId = ShapeId(record.id());
    if shape != ShapeId::DICTIONARY {
        let names = context.program().shapes().names(shape).iter();
        return names.zip(record.iter()).all(|(name, field)| visit(Key::Field(name), field));
    }
    let dictionary: Value = record.get(0);
    let mut entries = dictionary.as_map().into_iter().flat_map(Map::iter);
    entries.all(|(name, field)| name.as_text().is_some_and(|name| visit(Key::Field(name.as_bytes()), field)))
}

struct Preview<'a> {
    context: &'a Context,
    out: String,
    room: usize,
    /// The collections that are open, to find cycles.
    path: Vec<u64>,
}

impl Preview<'_> {
    fn value(&mut self, value: &Value) {
        let leaf: String = match value.view() {
            View::Array(_) => return self.collection(value, ["[", ", ", "]"]),
            View::Map(_) => return self.collection(value, ["map{", ", ", "}"]),
            View::Object(_) => return self.collection(value, ["object{", ", ", "}"]),
            View::Struct(_) => return self.collection(value, ["{", ", ", "}"]),
            View::Pair(_) => return self.collection(value, ["(", " . ", ")"]),
            View::Cell(_) => return self.collection(value, ["cell(", "", ")"]),
            View::Nil => "nil".into(),
            View::Bool(truth) => truth.to_string(),
            View::Int(int) => int.to_string(),
            View::Float(float) => format!("{float:?}"),
            View::Char(char) => format!("{char:?}"),
            View::String(text) => self.text(text.as_bytes(), quote),
            View::Bytes(bytes) => format!("bytes({})", bytes.read(|content| self.text(content, quote))),
            View::Func(closure) => format!("func {}", self.name(self.context.describe_function(closure).0.as_bytes())),
            View::Coroutine => "coroutine".into(),
            View::Host(host) => format!("<{}>", self.name(host.object().type_name().as_bytes())),
        };
        self.out.push_str(&leaf);
    }

    fn name(&self, name: &[u8]) -> String {
        self.text(name, |name| escape(&String::from_utf8_lossy(name)).into())
    }

    fn text(&self, text: &[u8], spell: impl Fn(&[u8]) -> String) -> String {
        const LEAST: usize = 16;
        let most: usize = self.room.saturating_sub(self.out.len()).max(LEAST);
        if text.len() <= most {
            return spell(text);
        }
        // A cut in the middle of a character would show as bad bytes.
        let end: usize = (most - 3..=most).rfind(|&end| text[end] & 0xc0 != 0x80).unwrap_or(most);
        format!("{}...", spell(&text[..end]))
    }

    fn collection(&mut self, value: &Value, [open, between, close]: [&str; 3]) {
        if self.path.len() == DEEPEST || self.path.contains(&value.bits()) {
            return self.out.push_str("...");
        }
        self.path.push(value.bits());
        self.out.push_str(open);
        let mut shown: usize = 0;
        visit_parts(self.context, value, &mut |key, part| {
            self.out.push_str(if shown == 0 { "" } else { between });
            if self.out.len() >= self.room {
                let length: Option<usize> = value.as_array().map(|array| array.len()).or(value.as_map().map(Map::len));
                self.out += &length.map_or("...".into(), |length| format!("... {} more", length - shown));
                return false;
            }
            match key {
                Key::Index(_) => {}
                Key::Field(name) => self.out += &format!("{}: ", self.name(name)),
                Key::Entry(key) => {
                    self.value(key);
                    self.out.push_str(": ");
                }
            }
            self.value(&part);
            shown += 1;
            true
        });
        self.out.push_str(close);
        self.path.pop();
    }
}
