//! Reading a field that a struct does not have.
//!
//! That is a trap, unless the host made the struct and said that the field is optional. Such a
//! struct is a dictionary with a second slot: a map whose keys are the optional names.

use super::excerpt;
use crate::bytecode::TrapKind;
use crate::runtime::{Context, Map, Record, ShapeId, Text, Trap, Value};
use crate::text::did_you_mean_briefly;

/// How many of a struct's names are searched for one that is like a misspelt name.
const MOST_NAMES: usize = 1024;

/// Advice that goes with a trap.
#[derive(Debug)]
pub(crate) enum Help {
    Text(String),
    /// A search for a similar name, which is put off because a trap that the guest catches needs none.
    SimilarField {
        name: Value,
        shape: ShapeId,
        dictionary: Option<Value>,
    },
}

impl Help {
    pub(crate) fn into_text(self, context: &Context) -> Option<String> {
        let (name, shape, dictionary) = match self {
            Help::Text(text) => return Some(text),
            Help::SimilarField { name, shape, dictionary } => (name, shape, dictionary),
        };
        let entries = dictionary.iter().filter_map(Value::as_map).flat_map(Map::iter);
        let keys: Vec<Value> = entries.take(MOST_NAMES).map(|(key, _)| key).collect();
        let in_dictionary = keys.iter().filter_map(Value::as_text).map(Text::as_bytes);
        let in_shape = context.program.shapes().names(shape).iter().map(|name| &**name);
        did_you_mean_briefly(name.as_text()?.as_bytes(), in_shape.chain(in_dictionary))
    }
}

/// Lets a guest read these fields as nil while the struct lacks them. Nothing else shows them.
#[cfg(feature = "serde")]
pub(crate) fn make_optional(context: &Context, record: &Record, names: &[&str]) -> Result<(), Trap> {
    let optional: Value = Map::create(&context.heap)?;
    if let Some(map) = optional.as_map() {
        for name in names {
            map.insert(&Text::create(&context.heap, name.as_bytes())?, Value::NIL)?;
        }
    }
    record.collapse(super::field_entries(context, record)?, ShapeId::DICTIONARY.0)?;
    record.push(optional, ShapeId::DICTIONARY.0)
}

#[cold]
pub(super) fn read(record: &Record, name: &Value) -> Result<Value, Trap> {
    let shape = ShapeId(record.id());
    let mut maps = record.iter().take_while(|_| shape == ShapeId::DICTIONARY);
    let (dictionary, optional) = (maps.next(), maps.next());
    if optional.as_ref().and_then(Value::as_map).is_some_and(|optional| optional.contains(name)) {
        return Ok(Value::NIL);
    }
    Err(trap(name, shape, dictionary))
}

/// The trap for a missing field. The names that were there are those of `shape`, or the keys of `dictionary`.
#[cold]
pub(crate) fn trap(name: &Value, shape: ShapeId, dictionary: Option<Value>) -> Trap {
    let shown = excerpt(name.as_text().map_or(&[], Text::as_bytes));
    Trap::new(TrapKind::Missing, format_args!("there is no field `{shown}`"))
        .with(|trap| trap.help = Some(Help::SimilarField { name: name.clone(), shape, dictionary }))
}
