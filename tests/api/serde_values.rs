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
