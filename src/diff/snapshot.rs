//! Values as text that is the same on every engine exactly when the values are.
//!
//! Objects are numbered as they are met, so sharing and cycles show. Floats keep their sign and
//! every digit, and all NaNs look alike. Nothing here allocates on the guest's heap or costs fuel.

use std::collections::VecDeque;
use std::fmt::Write;

use foldhash::HashMap;

use crate::runtime::ops::objects;
use crate::runtime::{Context, Object, Record, ShapeId, Text, Value, View};

/// An object that lies deeper than this is shown afterwards, which bounds the recursion.
const DEEPEST: usize = 12;

pub(super) struct Snapshot<'a> {
    context: &'a Context,
    out: &'a mut String,
    /// The length of the text at which collections are cut short.
    limit: usize,
    numbers: HashMap<u64, usize>,
    postponed: VecDeque<Value>,
}

impl<'a> Snapshot<'a> {
    /// Appends to `out`, and stops at about `room` bytes.
    pub(super) fn new(context: &'a Context, out: &'a mut String, room: usize) -> Snapshot<'a> {
        let limit: usize = out.len().saturating_add(room);
        Snapshot { context, out, limit, numbers: HashMap::default(), postponed: VecDeque::new() }
    }

    pub(super) fn text(&mut self, text: &str) -> &mut Self {
        self.out.push_str(text);
        self
    }

    pub(super) fn values(&mut self, values: &[Value]) -> &mut Self {
        self.list(values.iter().cloned(), 0);
        while let Some(object) = self.postponed.pop_front() {
            self.text(" where ").object(&object, 0);
        }
        self
    }

    fn list(&mut self, values: impl Iterator<Item = Value>, depth: usize) {
        self.separated(values, |this, value| this.value(&value, depth));
    }

    fn separated<T>(&mut self, items: impl Iterator<Item = T>, show: impl Fn(&mut Self, T)) {
        for (index, item) in items.enumerate() {
            self.text(if index == 0 { "" } else { ", " });
            if self.out.len() > self.limit {
                return self.out.push_str("...");
            }
            show(self, item);
        }
    }

    fn value(&mut self, value: &Value, depth: usize) {
        if let Some(text) = value.as_text() {
            return self.bytes(text.as_bytes());
        }
        if !value.tag().is_heap() {
            _ = write!(self.out, "{value:?}");
            return;
        }
        let next: usize = self.numbers.len();
        let number: usize = *self.numbers.entry(value.bits()).or_insert(next);
        if number == next && depth < DEEPEST {
            return self.object(value, depth + 1);
        }
        self.postponed.extend((number == next).then(|| value.clone()));
        _ = write!(self.out, "#{number}");
    }

    fn bytes(&mut self, bytes: &[u8]) {
        let shown: usize = bytes.len().min(self.limit.saturating_sub(self.out.len()).max(32));
        _ = write!(self.out, "\"{}\"", bytes[..shown].escape_ascii());
        if shown < bytes.len() {
            _ = write!(self.out, "... ({} bytes)", bytes.len());
        }
    }

    fn object(&mut self, object: &Value, depth: usize) {
        _ = write!(self.out, "{}#{}(", object.tag().name(), self.numbers[&object.bits()]);
        match object.view() {
            View::Bytes(bytes) => bytes.read(|content| self.bytes(content)),
            View::Array(array) => self.list(array.iter(), depth),
            View::Map(_) => self.entries(object, depth),
            View::Object(table) => {
                self.value(&table.slot(Object::LINK), depth);
                objects::visit(self.context, table, &mut |key, value| {
                    self.text(", ");
                    match key.map(|key| key.as_text().map(Text::as_bytes).ok_or(key)).unwrap_or_else(Ok) {
                        Ok(name) => self.bytes(name),
                        Err(key) => self.value(key, depth),
                    }
                    self.text(": ").value(&value, depth);
                    self.out.len() < self.limit
                });
            }
            View::Struct(record) => self.fields(record, depth),
            View::Pair(record) | View::Cell(record) => self.list(record.iter(), depth),
            View::Func(closure) => {
                let name: &str = self.context.describe_function(closure).0;
                self.text(name).text(if closure.len() > 0 { ": " } else { "" }).list(closure.iter(), depth);
            }
            View::Host(host) => self.out.push_str(host.object().type_name()),
            _ => {}
        }
        self.out.push(')');
    }

    fn entries(&mut self, map: &Value, depth: usize) {
        self.separated(map.as_map().into_iter().flat_map(|map| map.iter()), |this, (key, value)| {
            this.value(&key, depth);
            this.text(": ").value(&value, depth);
        });
    }

    /// Shows a struct in one way, whether it has a shape or has become a dictionary.
    fn fields(&mut self, record: &Record, depth: usize) {
        let shape: ShapeId = ShapeId(record.id());
        if shape == ShapeId::DICTIONARY {
            return self.entries(&record.get(0), depth);
        }
        let names = self.context.program().shapes().names(shape);
        self.separated(names.iter().zip(record.iter()), |this, (name, value)| {
            this.bytes(name);
            this.text(": ").value(&value, depth);
        });
    }
}

/// Looks for an object that more references lead to than it has counted. A count that is too high
/// shows as a leak, but one that is too low might show as nothing.
pub(super) fn undercounted(roots: &[&Value]) -> Option<String> {
    // This holds one more reference to each object.
    let mut found: Vec<(Value, u32)> = Vec::new();
    let mut places: HashMap<u64, usize> = HashMap::default();
    let mut pending: Vec<Value> = roots.iter().copied().cloned().collect();
    while let Some(value) = pending.pop() {
        if !value.tag().is_heap() {
            continue;
        }
        let place: usize = *places.entry(value.bits()).or_insert(found.len());
        if place < found.len() {
            found[place].1 += 1;
            continue;
        }
        match value.view() {
            View::Array(array) => pending.extend(array.iter().filter(|element| element.tag().is_heap())),
            View::Object(object) => {
                pending.extend(
                    object
                        .dense()
                        .iter()
                        .chain((0..object.len()).map(|slot| object.slot(slot)))
                        .chain([object.table()]),
                );
            }
            View::Map(map) => pending.extend(map.iter().flat_map(<[Value; 2]>::from)),
            View::Struct(record) | View::Pair(record) | View::Func(record) | View::Cell(record) => {
                pending.extend(record.iter());
            }
            _ => {}
        }
        found.push((value, 1));
    }
    let (object, references) = found.iter().find(|(object, references)| object.reference_count() <= *references)?;
    let count: u32 = object.reference_count().wrapping_sub(1);
    let complaint: String = format!("a {} has {references} references and a count of {count}", object.tag().name());
    // Dropping these could free an object twice.
    std::mem::forget(found);
    Some(complaint)
}
