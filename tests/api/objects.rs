//! Objects and weak tables as a host meets them.

use std::collections::BTreeMap;
use std::sync::Arc;

use weft::bytecode::Type;
use weft::{EngineKind, HostType, Members, Object, TrapKind, Value};

use crate::support::{Guest, linker, on_every_engine, trap, trap_kind};

const PROGRAM: &str = "
func empty() -> any
    object.new {} 0  return
end

func list() -> any
    int 10  int 20  object.new {} 2  return
end

func record() -> any
    string web  call list  call empty  nil  object.new {name, ports, tags, note} 0  return
end

func set_link(o, link)
    local.get o  local.get link  link.set  return
end

func weak(mode) -> any
    call empty  dup  call empty  dup  local.get mode  link.weaken  link.set  return
end

func watch(value)
    local.get value  finaliser.add  return
end

func next_dead() -> any
    bool false  finaliser.next  return
end
";

fn guest_with(kind: EngineKind, maker: &str) -> (Guest, Object) {
    let mut guest = Guest::assembled(&linker(kind), PROGRAM);
    let object = guest.call(maker, ()).unwrap();
    (guest, object)
}

#[test]
fn a_handle_reads_and_writes_any_key_and_follows_no_link() {
    on_every_engine(|kind| {
        let (mut guest, object) = guest_with(kind, "list");
        let record: Object = guest.call("record", ()).unwrap();
        guest.call::<()>("set_link", (&object, &record)).unwrap();
        assert_eq!(object.ty(), Type::Object);
        assert_eq!(object.get::<Value>(&mut guest, "name").unwrap(), Value::Nil);

        object.set(&mut guest, "name", "x").unwrap();
        object.set(&mut guest, 3.0, 30).unwrap();
        object.set(&mut guest, &record, true).unwrap();
        assert_eq!((object.len(&mut guest).unwrap(), object.get::<i64>(&mut guest, 3).unwrap()), (3, 30));
        let keys: Vec<Value> = object.keys(&mut guest).unwrap();
        assert_eq!(keys, [1.into(), 2.into(), 3.into(), "name".into(), record.clone().into()]);

        object.set(&mut guest, &record, Value::Nil).unwrap();
        assert_eq!(guest.display(&object).unwrap(), r#"object{1: 10, 2: 20, 3: 30, "name": "x"}"#);
        assert_eq!(trap_kind(object.set(&mut guest, Value::Nil, 1)), TrapKind::Type);
        assert_eq!(trap_kind(object.set(&mut guest, f64::NAN, 1)), TrapKind::Value);
    });
}

#[test]
fn an_object_converts_to_a_list_or_a_map() {
    let (mut guest, list) = guest_with(EngineKind::Threaded, "list");
    assert_eq!(guest.convert::<Vec<u8>>(&list).unwrap(), [10, 20]);
    assert_eq!(guest.convert::<BTreeMap<u8, u8>>(&list).unwrap(), [(1, 10), (2, 20)].into());

    let record: BTreeMap<String, Value> = guest.call("record", ()).unwrap();
    assert_eq!(record.keys().collect::<Vec<_>>(), ["name", "ports", "tags"]);
    assert_eq!(trap(guest.convert::<i64>(&list)), (TrapKind::Type, "expected int, found object".into()));
}

#[cfg(feature = "serde")]
#[test]
fn serde_reads_an_object_as_what_it_is_asked_for() {
    use weft::Serde;

    #[derive(Debug, PartialEq, serde::Deserialize)]
    struct Record {
        name: String,
        ports: Vec<u16>,
        tags: Vec<String>,
        note: Option<String>,
    }

    #[derive(Debug, PartialEq, serde::Deserialize)]
    enum Shape {
        Circle(f64),
    }

    let (mut guest, object) = guest_with(EngineKind::Threaded, "record");
    let Serde(record): Serde<Record> = guest.convert(&object).unwrap();
    assert_eq!(record, Record { name: "web".into(), ports: vec![10, 20], tags: vec![], note: None });
    let Serde(json): Serde<serde_json::Value> = guest.convert(&object).unwrap();
    assert_eq!(json, serde_json::json!({"name": "web", "ports": [10, 20], "tags": {}}));
    let Serde(by_index): Serde<BTreeMap<u8, u8>> = guest.call("list", ()).unwrap();
    assert_eq!(by_index, [(1, 10), (2, 20)].into());

    let shape: Object = guest.call("empty", ()).unwrap();
    shape.set(&mut guest, "Circle", 0.5).unwrap();
    assert_eq!(guest.convert::<Serde<Shape>>(&shape).unwrap().0, Shape::Circle(0.5));

    object.set(&mut guest, "tags", &object).unwrap();
    assert_eq!(trap_kind(guest.convert::<Serde<serde_json::Value>>(&object)), TrapKind::Value, "a cycle has no end");
}

#[test]
fn a_handle_keeps_a_weak_entry_until_the_host_collects() {
    on_every_engine(|kind| {
        let (mut guest, key) = guest_with(kind, "empty");
        let table: Object = guest.call("weak", 1).unwrap();
        table.set(&mut guest, &key, vec![&key]).unwrap();
        guest.collect_garbage();
        assert_eq!(table.keys::<Object>(&mut guest).unwrap(), std::slice::from_ref(&key));
        drop(key);
        assert_eq!(table.keys::<Object>(&mut guest).unwrap().len(), 1);
        guest.collect_garbage();
        assert_eq!(table.keys::<Object>(&mut guest).unwrap(), []);
    });
}

#[test]
fn a_host_object_is_dropped_after_its_finaliser_or_with_its_instance() {
    struct File {
        _open: Arc<()>,
    }

    impl HostType for File {
        const NAME: &str = "File";

        fn describe(_: &mut Members) {}
    }

    on_every_engine(|kind| {
        let ((mut guest, _), open) = (guest_with(kind, "empty"), Arc::new(()));
        for _ in 0..2 {
            guest.call::<()>("watch", File { _open: open.clone() }).unwrap();
        }
        guest.collect_garbage();
        assert_eq!(Arc::strong_count(&open), 3);
        assert_eq!(guest.call::<Value>("next_dead", ()).unwrap().ty(), Type::Host);
        guest.collect_garbage();
        assert_eq!(Arc::strong_count(&open), 2);
        drop(guest);
        assert_eq!(Arc::strong_count(&open), 1);
    });
}
