//! Table constructors.

use std::collections::HashSet;

use super::Generator;
use super::expressions::MOST_GATHERED;
use super::helpers::Helper;
use super::names::string_constant;
use crate::bytecode::Op;
use crate::lua::syntax::ast::Field;

impl<'a> Generator<'a> {
    /// One instruction takes the leading positional entries and the named ones after them. Others are stored in turn.
    pub(super) fn table(&mut self, fields: &'a [Field<'a>]) {
        self.poll_collector();
        let (fields, open) = match fields.split_last() {
            Some((last, others)) if last.key.is_none() && self.is_multiple(&last.value) => (others, Some(&last.value)),
            _ => (fields, None),
        };
        let elements: usize = fields.iter().take(MOST_GATHERED).take_while(|field| field.key.is_none()).count();
        let mut seen: HashSet<&[u8]> = HashSet::new();
        let new_name = |field: &'a Field<'a>| string_constant(field.key.as_ref()?).filter(|&name| seen.insert(name));
        let names: Vec<&[u8]> = fields[elements..].iter().take(MOST_GATHERED).map_while(new_name).collect();
        let (gathered, stored) = fields.split_at(elements + names.len());
        gathered.iter().for_each(|field| self.value(&field.value));
        let op: Op = Op::ObjectNew(self.unit.module.layout(names), elements as u32);
        self.emit([op]);

        let mut position: i64 = elements as i64;
        for field in stored {
            self.emit([Op::Dup]);
            match &field.key {
                Some(key) => self.value(key),
                None => {
                    position += 1;
                    self.emit([Op::Int(position)]);
                }
            }
            self.value(&field.value);
            self.at(field.line, field.value.span);
            self.fallback(Helper::RawSet);
            self.emit([Op::IndexSet]);
        }
        if let Some(open) = open {
            self.emit([Op::Dup, Op::Int(position)]);
            self.values(open);
            self.call_helper(Helper::StoreValues);
        }
    }
}
