//! Maps and objects, held against a plain list of entries through random changes.

use proptest::prelude::*;
use weft::{EngineKind, Object, Value};

use crate::support::{Guest, linker};

const PROGRAM: &str = "
func new_map() -> any
    map.any  return
end

func new_object() -> any
    object.new {} 0  return
end

; These names are constants, and so can have slots.
func names() -> any
    nil  nil  nil  nil  object.new {k0, k1, k2, k3} 0  return
end

func set(t, key, value)
    local.get t  local.get key  local.get value  index.set  return
end

func get(t, key) -> any
    local.get t  local.get key  index.get  return
end

func remove(t, key)
    local.get t  local.get key  delete  return
end

; The keys that a cursor meets. On the way it removes those whose values are multiples of `step`.
func sweep(t, step) -> any
    local at: int
    array.new 0
next:
    local.get t  local.get at  cursor.next  dup  local.set at  int 0  ieq  jump.if done
    dup  local.get t  local.get at  cursor.key  push
    local.get t  local.get at  cursor.value  local.get step  rem  int 0  ne  jump.if next
    local.get t  local.get t  local.get at  cursor.key  delete  jump next
done:
    return
end
";

#[derive(Clone, Debug)]
enum Change {
    Set(Value),
    Remove(Value),
    /// So many ints, from a start and by a stride.
    SetRun(i64, i64, i64),
    RemoveRun(i64, i64),
    Sweep(i64),
    Collect,
}

fn key() -> impl Strategy<Value = Value> {
    prop_oneof![
        4 => (-2..24i64).prop_map(Value::Int),
        1 => (0..6u32).prop_map(|shift| Value::Int(i64::MAX >> (8 * shift))),
        2 => (-4..24i32).prop_map(|halves| Value::Float(f64::from(halves) / 2.0)),
        4 => (0..8).prop_map(|number| format!("k{number}").into()),
        1 => (0..3).prop_map(|number| format!("{number:0>80}").into()),
        1 => any::<bool>().prop_map(Value::Bool),
        1 => prop::char::range('\u{1}', '\u{3}').prop_map(Value::Char),
    ]
}

fn change() -> impl Strategy<Value = Change> {
    let stride = prop::sample::select(&[1, 1, -1, 2, 3, 1024][..]);
    prop_oneof![
        8 => key().prop_map(Change::Set),
        4 => key().prop_map(Change::Remove),
        3 => (prop_oneof![Just(1), 1..200i64], 1..140i64, stride).prop_map(|(start, count, by)| Change::SetRun(start, count, by)),
        2 => (1..100i64, 1..140i64).prop_map(|(start, count)| Change::RemoveRun(start, count)),
        1 => (1..5i64).prop_map(Change::Sweep),
        1 => Just(Change::Collect),
    ]
}

/// A float that equals an int is that key.
fn canonical(key: &Value) -> Value {
    match *key {
        Value::Float(float) if float.fract() == 0.0 => Value::Int(float as i64),
        _ => key.clone(),
    }
}

struct Pair {
    guest: Guest,
    table: Object,
    /// Only a map keeps all its keys in the order in which they came.
    is_ordered: bool,
    model: Vec<(Value, i64)>,
    stores: i64,
}

impl Pair {
    fn set(&mut self, key: Value) {
        self.stores += 1;
        self.guest.call::<()>("set", (&self.table, &key, self.stores)).unwrap();
        let key = canonical(&key);
        match self.model.iter_mut().find(|entry| entry.0 == key) {
            Some(entry) => entry.1 = self.stores,
            None => self.model.push((key, self.stores)),
        }
    }

    fn remove(&mut self, key: Value) {
        self.guest.call::<()>("remove", (&self.table, &key)).unwrap();
        assert_eq!(self.guest.call::<Value>("get", (&self.table, &key)).unwrap(), Value::Nil);
        let key = canonical(&key);
        self.model.retain(|entry| entry.0 != key);
    }

    fn apply(&mut self, change: Change) {
        match change {
            Change::Set(key) => self.set(key),
            Change::Remove(key) => self.remove(key),
            Change::SetRun(start, count, by) => (0..count).for_each(|index| self.set(Value::Int(start + index * by))),
            Change::RemoveRun(start, count) => (start..start + count).for_each(|int| self.remove(Value::Int(int))),
            Change::Sweep(step) => {
                let keys: Vec<Value> = self.table.keys(&mut self.guest).unwrap();
                assert_eq!(self.guest.call::<Vec<Value>>("sweep", (&self.table, step)).unwrap(), keys);
                self.model.retain(|entry| entry.1 % step != 0);
            }
            Change::Collect => self.guest.collect_garbage(),
        }
    }

    fn check(&mut self) {
        let keys: Vec<Value> = self.table.keys(&mut self.guest).unwrap();
        let mut value_of = |key: &Value| self.guest.call::<i64>("get", (&self.table, key)).unwrap();
        let mut found: Vec<(Value, i64)> = keys.into_iter().map(|key| (key.clone(), value_of(&key))).collect();
        let len = self.table.len(&mut self.guest).unwrap();
        if self.is_ordered {
            assert_eq!(len, self.model.len());
        } else {
            let has = |int: usize| self.model.iter().any(|entry| entry.0 == Value::Int(int as i64));
            assert!((len == 0 || has(len)) && !has(len + 1), "{len} is no border");
            found.sort_by_key(|entry| entry.1);
            self.model.sort_by_key(|entry| entry.1);
        }
        assert_eq!(found, self.model);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 16, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn maps_and_objects_hold_what_a_list_would(changes in prop::collection::vec(change(), 1..50)) {
        for maker in ["new_map", "new_object"] {
            let mut orders: Vec<Vec<Value>> = Vec::new();
            for &kind in EngineKind::ALL {
                let mut guest = Guest::assembled(&linker(kind), PROGRAM);
                let table = guest.call(maker, ()).unwrap();
                let mut pair = Pair { guest, table, is_ordered: maker == "new_map", model: Vec::new(), stores: 0 };
                for change in &changes {
                    pair.apply(change.clone());
                    pair.check();
                }
                orders.push(pair.table.keys(&mut pair.guest).unwrap());
            }
            prop_assert!(orders.iter().all(|order| *order == orders[0]));
        }
    }
}
