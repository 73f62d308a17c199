//! Conversions, handles and globals.

use std::collections::{BTreeMap, HashMap};

use weft::{Bytes, ErrorKind, Fields, FromValue, Func, IntoValue, Object, Result, Store, TrapKind, Type, Value};

use crate::support::{Guest, linker, on_every_engine, trap, trap_kind};

#[test]
fn values_come_back_as_they_went() {
    fn check<T: IntoValue + FromValue + Clone + PartialEq + std::fmt::Debug>(guest: &mut Guest, value: T, shown: &str) {
        assert_eq!(guest.call::<(T, String)>("same", value.clone()).unwrap(), (value, shown.into()));
    }
    on_every_engine(|kind| {
        let guest = &mut Guest::new(kind, "func same(x) { return x, string([x]) }");
        check(guest, i64::MIN, "[-9223372036854775808]");
        check(guest, -0.0f64, "[-0.0]");
        check(guest, 'é', "['é']");
        check(guest, String::from("a\n"), r#"["a\n"]"#);
        check(guest, Bytes(vec![0, 65]), r#"[bytes("\0A")]"#);
        check(guest, vec![Some(true), None], "[[true, nil]]");
        check(guest, BTreeMap::from([(1u8, vec![0.5f32]), (2, vec![])]), "[map{1: [0.5], 2: []}]");
        check(guest, Value::from("text"), r#"["text"]"#);
        let fields: (HashMap<String, i32>, String) = guest.call("same", Fields([("b", 1), ("a", 2)])).unwrap();
        assert_eq!(fields, (HashMap::from([("a".into(), 2), ("b".into(), 1)]), "[{b: 1, a: 2}]".into()));
    });
}

#[test]
fn a_value_that_does_not_fit_is_an_error() {
    assert_eq!(trap(weft::eval::<u8>("-1")), (TrapKind::Value, "-1 does not fit in u8".into()));
    assert_eq!(trap(weft::eval::<i64>("1.0")), (TrapKind::Type, "expected int, found float".into()));
    assert_eq!(trap(weft::eval::<Vec<bool>>("[true, 1]")).1, "expected bool, found int");
    assert_eq!(trap_kind(weft::eval::<String>(r#""\xff""#)), TrapKind::Value);
    assert_eq!(weft::eval::<Bytes>(r#""\xff""#).unwrap().0, [255]);
    assert_eq!(weft::eval::<Value>(r#""\xff""#).unwrap().ty(), Type::String);
    let mut guest = Guest::new(Default::default(), "");
    assert_eq!(trap(guest.value(u64::MAX)).1, "18446744073709551615 does not fit in an int");
    assert_eq!(trap(guest.value(BTreeMap::from([(vec![1], 1)]))).1, "a map's key cannot be array");
}

#[test]
fn a_handle_shares_its_object_with_the_guest() {
    on_every_engine(|kind| {
        let mut guest = Guest::new(kind, "s := {list: [1], table: map()}\nfunc get() { return s }");
        guest.run().unwrap();
        let s: Object = guest.global("s").unwrap();
        assert_eq!(s, guest.call("get", ()).unwrap());
        let [list, table]: [Object; 2] = ["list", "table"].map(|name| s.get(&mut guest, name).unwrap());
        assert_ne!(list, table);
        list.push(&mut guest, "two").unwrap();
        list.set(&mut guest, 0, &s).unwrap();
        table.set(&mut guest, true, 1.5).unwrap();
        s.set(&mut guest, "new", Value::Nil).unwrap();
        assert_eq!(guest.display(&s).unwrap(), r#"{list: [..., "two"], table: map{true: 1.5}, new: nil}"#);
        assert_eq!(s.keys::<String>(&mut guest).unwrap(), ["list", "table", "new"]);
        assert_eq!((list.len(&mut guest).unwrap(), list.ty()), (2, Type::Array));
        assert_eq!(trap_kind(list.get::<Value>(&mut guest, 2)), TrapKind::Index);
        assert_eq!(trap_kind(s.get::<Value>(&mut guest, "old")), TrapKind::Missing);
        assert_eq!(trap_kind(s.push(&mut guest, 1)), TrapKind::Type);
    });
}

#[test]
fn a_handle_is_refused_by_any_other_instance() {
    on_every_engine(|kind| {
        let source = "x := nil\nfunc make() { return [1] }\nfunc take(x) { }";
        let (mut first, mut second) = (Guest::new(kind, source), Guest::new(kind, source));
        let (list, make): (Object, Func) = (first.call("make", ()).unwrap(), first.func("make").unwrap());
        let x = first.module().global("x").unwrap();
        let refused = |guest: &mut Guest| {
            let outcomes = [
                guest.call::<()>("take", vec![&list]),
                make.call(guest, ()),
                list.push(guest, 1),
                guest.set_global("x", &list),
                guest.set_global(x, 1),
                guest.start::<()>(&make, ()).map(drop),
            ];
            assert_eq!(outcomes.map(|outcome| outcome.unwrap_err().kind()), [ErrorKind::Misuse; 6]);
        };
        refused(&mut second);
        drop(first);
        refused(&mut Guest::new(kind, source));
    });
}

#[test]
fn globals_are_set_read_listed_and_removed() {
    on_every_engine(|kind| {
        let linker = linker(kind);
        let rule =
            linker.compile_expression(r#"age + 10 > limit && name == "Tom""#, &["age", "limit", "name"]).unwrap();
        let [age, limit, name] = ["age", "limit", "name"].map(|name| rule.global(name).unwrap());
        let mut guest = Guest::of(linker.instantiate(&rule, ()).unwrap());
        assert_eq!(guest.globals().count(), 0);
        guest.set_global(limit, 2000).unwrap();
        for years in 0..3000 {
            guest.set_global(age, years).unwrap();
            guest.set_global(name, ["Tom", "Ann"][years % 2]).unwrap();
            assert_eq!(guest.eval::<bool>().unwrap(), years > 1990 && years % 2 == 0);
        }
        guest.set_global("age", 0.5).unwrap();
        assert!(!guest.eval::<bool>().unwrap());
        guest.set_global("unused", [1, 2]).unwrap();
        assert_eq!(guest.globals().collect::<Vec<_>>(), ["age", "limit", "name", "unused"]);
        assert_eq!(guest.global::<Vec<u8>>("unused").unwrap(), [1, 2]);
        assert_eq!(["age", "age", "unused", "never"].map(|name| guest.remove_global(name)), [true, false, true, false]);
        assert_eq!(guest.globals().collect::<Vec<_>>(), ["limit", "name"]);
        assert_eq!(guest.global::<Value>(age).unwrap(), Value::Nil);
        assert_eq!(trap(guest.global::<i64>("limt")).1, "there is no global `limt`; did you mean `limit`?");
        assert_eq!(trap_kind(guest.eval::<bool>()), TrapKind::Type);
    });
}

#[derive(Debug, PartialEq, Clone)]
struct Tree(Vec<Tree>);

impl FromValue for Tree {
    fn from_value(value: Value, store: &mut Store) -> Result<Tree> {
        store.convert(value).map(Tree)
    }
}

impl IntoValue for Tree {
    fn into_value(self, store: &mut Store) -> Result<Value> {
        store.value(self.0)
    }
}

pub const SHAPES: &str = "
    func deep(n) { a := []\n for _ := range n { a = [a] }\n return a }
    func cyclic() { a := []\n push(a, a)\n return a }
    func vast() { a := []\n for _ := range 40 { a = [a, a] }\n return a }
";

#[test]
fn deep_cyclic_and_vast_values_fail_to_convert() {
    on_every_engine(|kind| {
        let mut guest = Guest::new(kind, SHAPES);
        let tree = |depth| (0..depth).fold(Tree(vec![]), |inner, _| Tree(vec![inner]));
        assert_eq!(trap_kind(guest.call::<Tree>("deep", 5000)), TrapKind::Value);
        assert!(trap(guest.call::<Tree>("cyclic", ())).1.contains("has a cycle or is nested more than"));
        assert_eq!(trap_kind(guest.value(tree(150))), TrapKind::Value);
        guest.set_max_memory(256 << 10);
        assert_eq!(trap_kind(guest.call::<Tree>("vast", ())), TrapKind::OutOfMemory);
        let vast: Object = guest.call("vast", ()).unwrap();
        assert_eq!(trap_kind(guest.display(vast)), TrapKind::OutOfMemory);
        assert_eq!(guest.call::<Tree>("deep", 20).unwrap(), tree(20));
        assert_eq!(guest.convert::<Tree>(tree(99)).unwrap(), tree(99));
        assert_eq!(trap_kind(guest.call::<Tree>("deep", 100)), TrapKind::Value);
    });
}
