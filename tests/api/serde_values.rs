//! Conversions through serde.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use weft::{Serde, TrapKind};

use crate::support::{Guest, on_every_engine, trap, trap_kind};
use crate::values::SHAPES;

#[derive(Serialize, Deserialize, Debug, PartialEq)]
struct Drawing {
    name: Option<String>,
    shapes: Vec<Shape>,
    layers: BTreeMap<u8, (char, ())>,
}

#[derive(Serialize, Deserialize, Debug, PartialEq)]
enum Shape {
    Dot,
    Circle(f64),
    Line(i32, i32),
    Box { width: u16 },
}

#[test]
fn serde_types_have_natural_shapes() {
    on_every_engine(|kind| {
        let mut guest = Guest::new(kind, "func same(x) { return x, string(x) }");
        let shapes = vec![Shape::Dot, Shape::Circle(1.0), Shape::Line(1, -1), Shape::Box { width: 2 }];
        let drawing = Drawing { name: None, shapes, layers: BTreeMap::from([(3, ('c', ()))]) };
        for _ in 0..2 {
            let (Serde(back), shown): (Serde<Drawing>, String) = guest.call("same", Serde(&drawing)).unwrap();
            assert_eq!(back, drawing);
            let expected = r#"{name: nil, shapes: ["Dot", {Circle: 1.0}, {Line: [1, -1]}, {Box: {width: 2}}], layers: map{3: ['c', nil]}}"#;
            assert_eq!(shown, expected);
        }
        let json = json!({"a": [1, 2.5, "x", null], "b": {"c": true}});
        assert_eq!(guest.convert::<Serde<Json>>(Serde(&json)).unwrap().0, json);
    });
}

#[test]
fn a_mismatch_says_where_it_is() {
    let read =
        |shapes: &str| weft::eval::<Serde<Drawing>>(&format!("({{shapes: {shapes}, layers: map(), extra: len}})"));
    assert_eq!(read("[{Circle: 2}]").unwrap().0.shapes, [Shape::Circle(2.0)]);
    assert_eq!(
        trap(read(r#"["Dot", {Box: {width: "2"}}]"#)),
        (TrapKind::Type, "at `shapes[1].Box.width`: expected u16, found string".into())
    );
    assert_eq!(trap(read("[{Box: {}}]")).1, "at `shapes[0].Box`: missing field `width`");
    assert_eq!(trap(read("[{Line: [1, 2, 3]}]")).1, "at `shapes[0].Line`: invalid length 3, expected fewer elements");
    assert!(trap(read(r#"["Dat"]"#)).1.contains("unknown variant `Dat`"));
    assert_eq!(trap(read("len")).1, "at `shapes`: expected a sequence, found func");
    assert_eq!(weft::eval::<Serde<Vec<u8>>>(r#"bytes("ab")"#).unwrap().0, b"ab");
    let mut guest = Guest::new(Default::default(), "");
    assert_eq!(
        trap(guest.value(Serde(json!({"n": [u64::MAX]})))).1,
        "at `n[0]`: 18446744073709551615 does not fit in an int"
    );
}

#[test]
fn deep_cyclic_and_vast_values_are_errors() {
    #[derive(Deserialize, Debug)]
    struct Endless(#[allow(dead_code)] Option<Box<Endless>>);

    on_every_engine(|kind| {
        let mut guest = Guest::new(kind, &format!("{SHAPES}\nfunc ring() {{ s := {{}}\n s.next = s\n return s }}"));
        assert_eq!(guest.call::<Serde<Json>>("deep", 2).unwrap().0, json!([[[]]]));
        assert_eq!(trap_kind(guest.call::<Serde<Json>>("deep", 5000)), TrapKind::Value);
        assert_eq!(trap_kind(guest.call::<Serde<Json>>("cyclic", ())), TrapKind::Value);
        assert_eq!(trap_kind(guest.call::<Serde<Json>>("ring", ())), TrapKind::Value);
        assert_eq!(trap_kind(guest.convert::<Serde<Endless>>(1)), TrapKind::Value);
        assert_eq!(
            trap_kind(guest.value(Serde((0..150).fold(json!(1), |inner, _| Json::Array(vec![inner]))))),
            TrapKind::Value
        );
        guest.set_max_memory(256 << 10);
        assert_eq!(trap_kind(guest.call::<Serde<Json>>("vast", ())), TrapKind::OutOfMemory);
    });
}

#[test]
fn a_guest_reads_a_serde_map_by_field_and_by_key() {
    #[derive(Serialize)]
    struct Flat {
        #[serde(flatten)]
        rest: Json,
        #[serde(skip_serializing_if = "Option::is_none")]
        note: Option<u8>,
    }
    const SOURCE: &str = r#"
        func total(r) { t := 0; for _ := range 8000 { t += r.qty * r.item.price }; return t }
        func as_map(r) { return string([type(r), len(r), r["qty"], r["absent"], r.note, has(r, "note"), keys(r)]) }
    "#;
    on_every_engine(|kind| {
        let mut guest = Guest::new(kind, SOURCE);
        let flat = Flat { rest: json!({"item": {"price": 2}, "qty": 3}), note: None };
        for record in [guest.value(Serde(&flat)).unwrap(), guest.value(Serde(&flat.rest)).unwrap()] {
            assert_eq!(guest.call::<i64>("total", &record).unwrap(), 48_000);
            let shown: String = guest.call("as_map", &record).unwrap();
            assert_eq!(shown, r#"["map", 2, 3, nil, nil, false, ["item", "qty"]]"#);
        }
    });
}

#[test]
fn a_skipped_field_reads_as_nil_and_is_otherwise_absent() {
    #[derive(Serialize, Deserialize, Debug, PartialEq)]
    enum Entry {
        Order {
            qty: u8,
            #[serde(skip_serializing_if = "Option::is_none")]
            note: Option<String>,
            #[serde(default, skip_serializing_if = "Vec::is_empty")]
            tags: Vec<u8>,
        },
    }
    #[derive(Serialize)]
    struct Plain {
        #[serde(skip_serializing_if = "Option::is_none")]
        note: Option<u8>,
    }
    const SOURCE: &str = r#"
        func look(entry) {
            r := entry.Order
            for _ := range 8000 { if r.note != nil { panic(r) } }
            other := copy(r)
            other.extra, other.note = 1, "set"
            print(r, len(r), has(r, "note"), r["tags"], other, other.tags)
            return entry
        }
        func note(r) { return r.note }
        func typo(r) { return r.ntoe }
    "#;
    on_every_engine(|kind| {
        let mut guest = Guest::new(kind, SOURCE);
        let entry = Entry::Order { qty: 1, note: None, tags: vec![] };
        assert_eq!(guest.call::<Serde<Entry>>("look", Serde(&entry)).unwrap().0, entry);
        assert_eq!(guest.output.take(), "{qty: 1} 1 false nil {qty: 1, extra: 1, note: \"set\"} nil\n");
        for note in [None, Some(1), None] {
            assert_eq!(guest.call::<Option<u8>>("note", Serde(Plain { note })).unwrap(), note);
        }
        assert_eq!(trap_kind(guest.call::<()>("typo", Serde(Plain { note: None }))), TrapKind::Missing);
    });
}

#[test]
fn bytes_fill_sequences_and_arrays_of_integers() {
    #[derive(Deserialize, Debug, PartialEq)]
    struct Packet {
        body: Vec<u8>,
        ints: Vec<u8>,
        address: [u8; 4],
        port: Port,
    }
    #[derive(Deserialize, Debug, PartialEq)]
    struct Port(u8, u8);
    const SOURCE: &str = r#"
        func packet() { return {body: bytes(300000), ints: array(300000, 1), address: bytes("abcd"), port: bytes(2)} }
        func zeros(n) { return bytes(n) }
        func shared() { return array(100, bytes(300000)) }
    "#;
    on_every_engine(|kind| {
        let mut guest = Guest::new(kind, SOURCE);
        guest.set_max_memory(8 << 20);
        let expected = Packet { body: vec![0; 300_000], ints: vec![1; 300_000], address: *b"abcd", port: Port(0, 0) };
        assert!(guest.call::<Serde<Packet>>("packet", ()).unwrap().0 == expected);
        assert_eq!(guest.call::<Vec<u8>>("zeros", 300_000).unwrap().len(), 300_000);
        assert_eq!(guest.call::<[u8; 4]>("zeros", 4).unwrap(), [0; 4]);
        for length in [3, 5] {
            assert_eq!(trap_kind(guest.call::<[u8; 4]>("zeros", length)), TrapKind::Value);
            assert_eq!(trap_kind(guest.call::<Serde<[u8; 4]>>("zeros", length)), TrapKind::Value);
        }
        guest.set_max_memory(500_000);
        assert_eq!(trap_kind(guest.call::<Serde<Vec<u64>>>("zeros", 300_000)), TrapKind::OutOfMemory);
        assert_eq!(trap_kind(guest.call::<Serde<Vec<Vec<u8>>>>("shared", ())), TrapKind::OutOfMemory);
    });
}

#[test]
fn a_conversion_that_the_guest_asks_for_costs_fuel() {
    on_every_engine(|kind| {
        let mut guest = Guest::with(kind, "b := bytes(64000); take(b)", |linker| {
            linker.func("take", |bytes: Serde<Vec<u8>>| bytes.0.len());
        });
        guest.set_fuel(5000);
        assert_eq!(trap_kind(guest.run()), TrapKind::OutOfFuel);
    });
}

#[test]
fn options_and_newtypes_use_up_no_depth() {
    #[derive(Serialize, Deserialize, Debug, PartialEq)]
    struct Node {
        next: Link,
    }
    #[derive(Serialize, Deserialize, Debug, PartialEq)]
    struct Link(Option<Box<Node>>);

    let list = |length| (0..length).fold(Link(None), |next, _| Link(Some(Box::new(Node { next }))));
    on_every_engine(|kind| {
        let mut guest = Guest::new(kind, "func list(n) { l := nil; for _ := range n { l = {next: l} }; return l }");
        assert_eq!(guest.call::<Serde<Link>>("list", 100).unwrap().0, list(100));
        assert_eq!(guest.convert::<Serde<Link>>(Serde(list(100))).unwrap().0, list(100));
        assert_eq!(trap_kind(guest.call::<Serde<Link>>("list", 101)), TrapKind::Value);
        assert_eq!(trap_kind(guest.value(Serde(list(101)))), TrapKind::Value);
    });
}
