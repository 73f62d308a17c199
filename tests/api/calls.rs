//! Calls in each direction, and the errors that come back.

use std::error::Error as _;
use std::thread;

use weft::{
    Caller, Engine, EngineKind, Error, ErrorKind, Func, Instance, Linker, Module, Object, TrapKind, Value, Variadic,
};

use crate::support::{Guest, calls, linker, on_every_engine, trap, trap_kind};

#[test]
fn what_may_cross_threads_can() {
    fn shared<T: Send + Sync + Clone>() {}
    fn sent<T: Send>() {}
    [shared::<Engine>, shared::<Module>, shared::<Linker>, shared::<Value>, shared::<Error>, sent::<Instance<String>>]
        .iter()
        .for_each(|check| check());
    on_every_engine(|kind| {
        let linker = linker(kind);
        let module =
            linker.compile("t", "total := 0\nfunc add(n) { for i := range n { total += i }\n return total }").unwrap();
        let threads = (1..=4).map(|n| {
            let mut instance = linker.instantiate(&module, ()).unwrap();
            instance.run().unwrap();
            thread::spawn(move || instance.call::<i64>("add", n * 2000).unwrap())
        });
        let totals: Vec<_> = threads.collect::<Vec<_>>().into_iter().map(|thread| thread.join().unwrap()).collect();
        assert_eq!(totals, [1_999_000, 7_998_000, 17_997_000, 31_996_000]);
    });
}

#[test]
fn results_come_typed_several_or_not_at_all() {
    on_every_engine(|kind| {
        let mut guest = Guest::new(kind, "func divide(a, b) { return a / b, a % b }");
        let divide = guest.func("divide").unwrap();
        assert_eq!(divide.call::<(i64, u8)>(&mut guest, (17, 5)).unwrap(), (3, 2));
        assert_eq!(divide.call::<Variadic<f64>>(&mut guest, Variadic(vec![7.5, 2.5])).unwrap().0, [3.0, 0.0]);
        divide.call::<()>(&mut guest, (1, 1)).unwrap();
        assert_eq!(trap_kind(divide.call::<i64>(&mut guest, (1, 1))), TrapKind::Arity);
        assert_eq!(trap_kind(divide.call::<()>(&mut guest, 1)), TrapKind::Arity);
        assert_eq!(trap_kind(divide.call::<()>(&mut guest, Variadic(vec![1; 1000]))), TrapKind::Arity);
        assert_eq!(trap(guest.call::<()>("divid", ())).1, "there is no function `divid`; did you mean `divide`?");
    });
}

#[test]
fn closures_can_be_kept_and_called_later() {
    on_every_engine(|kind| {
        let mut guest =
            Guest::new(kind, "func counter() { n := 0\n return func() { n++\n return n } }\nnext := counter()");
        let first: Func = guest.call("counter", ()).unwrap();
        guest.run().unwrap();
        guest.collect_garbage();
        let counts = [first.call(&mut guest, ()), first.call(&mut guest, ()), guest.call::<i64>("next", ())];
        assert_eq!(counts.map(Result::unwrap), [1, 2, 1]);
    });
}

#[test]
fn host_functions_take_typed_borrowed_and_variadic_arguments() {
    on_every_engine(|kind| {
        let source = r#"
            a, b := halves("abcdef")
            print(a, b, sum(0.5), sum(1, 2, 3, 4, 5, -9), size("\xff"), size(bytes(3)), nothing(), or(nil), or(2))
            f := sum
            print(f(1, 1))
            try { sum("1") } catch e { print(e) }
            try { halves("\xff") } catch e { print(e) }
            try { or(256) } catch e { print(e) }
        "#;
        let mut guest = Guest::with(kind, source, |linker| {
            linker.func("halves", |text: &str| (text[..3].to_owned(), text[3..].to_owned()));
            linker.func("sum", |first: f64, rest: Variadic<f64>| first + rest.iter().sum::<f64>());
            linker.func("size", |bytes: &[u8]| bytes.len()).func("nothing", || ());
            linker.func("or", |byte: Option<u8>| byte.unwrap_or(9));
        });
        let expected = "abc def 0.5 6.0 1 3 nil 9 2\n2.0\n`sum`: argument 1: expected int|float, found string\n\
            `halves`: argument 1: the string is not UTF-8 at byte 0\n`or`: argument 1: 256 does not fit in u8\n";
        assert_eq!(guest.printed(), expected);
    });
}

#[test]
fn a_host_error_can_be_caught_and_keeps_its_source() {
    on_every_engine(|kind| {
        let source = "func caught(f) { try { f() } catch e { return e } }\n\
            func bad() { parse(\"x\") }\nfunc through() { apply(bad) }\nfunc thrown() { return caught(raise) }";
        let mut guest = Guest::with(kind, source, |linker| {
            linker.func("parse", |text: &str| text.parse::<i64>().map_err(Error::host));
            linker.func("raise", || Err::<(), _>(Error::throw(7)));
        });
        let bad = guest.func("bad").unwrap();
        assert_eq!(guest.call::<String>("caught", bad).unwrap(), "invalid digit found in string");
        assert_eq!(guest.call::<i64>("thrown", ()).unwrap(), 7);
        let error = guest.call::<()>("through", ()).unwrap_err();
        assert_eq!(
            (error.trap_kind(), calls(&error)),
            (Some(TrapKind::Host), vec!["bad:2".into(), "through:3".into()])
        );
        assert!(error.source().unwrap().is::<std::num::ParseIntError>());
    });
}

#[test]
fn a_trap_passes_whole_through_a_host_function() {
    on_every_engine(|kind| {
        let source = "thing := {code: 5}
            func fail() { panic(thing) }
            func divide() { x := 1 / len([]) }
            func outer(f) { apply(f) }
            func same() { try { outer(fail) } catch e { return e == thing } }";
        let mut guest = Guest::new(kind, source);
        guest.run().unwrap();
        assert!(guest.call::<bool>("same", ()).unwrap());
        let [fail, divide] = ["fail", "divide"].map(|name| guest.func(name).unwrap());
        let error = guest.call::<()>("outer", fail).unwrap_err();
        assert_eq!((error.trap_kind(), error.message()), (Some(TrapKind::Thrown), "{code: 5}"));
        assert_eq!(error.thrown(), Some(&guest.global("thing").unwrap()));
        assert_eq!(calls(&error), ["fail:2", "outer:4"]);
        let error = guest.call::<()>("outer", &divide).unwrap_err();
        assert_eq!(
            (error.trap_kind(), calls(&error).join(" ")),
            (Some(TrapKind::DivisionByZero), "divide:3 outer:4".into())
        );
        assert!(error.to_string().starts_with("test.weft:3:"), "{error}");
        assert!(
            error.render(false).contains("1 / len([])") && error.render(false).contains("in outer at test.weft:4:")
        );
    });
}

#[test]
fn a_panic_ends_the_run_and_nothing_else() {
    on_every_engine(|kind| {
        let source = "func f(n) { kept := [n]\n try { for i := range 3000 { check(n + i) } } catch e { print(e) }\n return kept[0] }
            func nested() { ignore(func() { check(-1) })\n print(1) }";
        let mut guest = Guest::with(kind, source, |linker| {
            linker.func("check", |n: i64| assert!(n != -1, "not {n}"));
        });
        assert_eq!(trap(guest.call::<()>("f", -2500)), (TrapKind::Host, "`check` panicked: not -1".into()));
        assert_eq!(trap_kind(guest.call::<()>("nested", ())), TrapKind::Host);
        assert_eq!((guest.call::<i64>("f", 3).unwrap(), guest.output.take()), (3, String::new()));
    });
}

#[test]
fn a_host_function_can_halt() {
    on_every_engine(|kind| {
        let mut guest =
            Guest::with(kind, "try { ignore(func() { exit() }) } catch e { print(e) }\nprint(1)", |linker| {
                linker.func("exit", || Err::<(), _>(Error::trap(TrapKind::Halt, "exit")));
            });
        assert_eq!(guest.printed(), "");
    });
}

#[test]
fn another_instances_limit_is_an_ordinary_failure() {
    on_every_engine(|kind| {
        let mut guest = Guest::with(kind, r#"try { sandbox("for {}") } catch e { print(e) }"#, |outer| {
            outer.func("sandbox", move |source: &str| {
                let mut inner = linker(kind).instantiate(&linker(kind).compile("inner", source)?, ())?;
                inner.set_fuel(100);
                inner.run()
            });
        });
        let printed = guest.printed();
        assert!(printed.starts_with("inner:1:") && printed.ends_with(": out of fuel\n"), "{printed}");
    });
}

#[test]
fn a_callback_may_move_what_its_caller_is_reading() {
    on_every_engine(|kind| {
        let source =
            "list := [0]\ntotal := 0\nfor i := range 3000 { grow(list)\n total += list[i] }\nprint(total, len(list))";
        let mut guest = Guest::with(kind, source, |linker| {
            linker.func("grow", |mut caller: Caller, list: Object| {
                let len = list.len(&mut caller)?;
                list.push(&mut caller, if len < 2990 { Value::Int(1) } else { Value::Float(0.5) })
            });
        });
        assert_eq!(guest.printed(), "2994.0 3001\n");
    });
}

#[test]
fn a_borrowed_argument_outlives_what_a_callback_does_to_its_source() {
    on_every_engine(|kind| {
        let source = r#"text, box := "0", ["0"]
            func change() { text, box[0] = nil, nil; text, box[0] = string(len(box)) + "x", string(len(box)) + "y" }
            func all() { for _ := range 3000 { if !intact(text, box[0], change) { return false } }; return true }
            return all()"#;
        let mut guest = Guest::with(kind, source, |linker| {
            linker.func("intact", |mut caller: Caller, a: &str, b: &str, change: Func| {
                let before = [a, b].concat();
                change.call::<()>(&mut caller, ())?;
                caller.value(["zz"; 4]).map(|_| before == [a, b].concat())
            });
        });
        assert!(guest.eval::<bool>().unwrap());
    });
}

#[test]
fn reports_are_short_and_safe_to_print() {
    on_every_engine(|kind| {
        let source = r#"func escape() { panic("\x1b[2J\n") }
            func deep() { deep()
                deep() }
            func vast() { a := [1]
                for _ := range 60 { a = [a, a] }
                panic(a) }"#;
        let mut guest = Guest::new(kind, source);
        guest.set_max_depth(500);
        let error = guest.call::<()>("escape", ()).unwrap_err();
        assert_eq!(error.thrown(), Some(&"\x1b[2J\n".into()));
        assert!(![error.to_string(), error.render(false), format!("{error:?}")].concat().contains('\x1b'));
        let error = guest.call::<()>("deep", ()).unwrap_err();
        assert!(error.stack().len() == 500 && error.render(false).contains("... 480 more calls"));
        let error = guest.call::<()>("vast", ()).unwrap_err();
        assert!(error.message().len() < 5000 && error.message().ends_with("..."));
    });
}

#[test]
fn modules_come_from_text_and_files() {
    let linker = linker(EngineKind::Tiered);
    let error = linker.compile("bad.weft", "x := 1\nprint(y)").unwrap_err();
    assert_eq!((error.kind(), error.diagnostics()[0].line()), (ErrorKind::Rejected, Some(2)));
    assert_eq!(weft::eval::<()>("print(1)").unwrap_err().kind(), ErrorKind::Rejected);

    let module = linker.compile("good.weft", "func f(x) { return strings.upper(x) }").unwrap();
    assert_eq!(module.imports().map(|(name, _)| name).collect::<Vec<_>>(), ["strings.upper"]);
    let file = module.bytecode().to_bytes();
    assert!(Module::from_bytes(linker.engine(), "m.wfb", &file[..40]).unwrap_err().to_string().contains("truncated"));
    let copies = [
        Module::from_bytes(linker.engine(), "m.wfb", &file).unwrap(),
        linker.assemble("m.wfa", module.bytecode().disassemble()).unwrap(),
    ];
    on_every_engine(|kind| {
        for copy in &copies {
            let mut instance = linker.instantiate(&copy.with_engine(&kind.into()), ()).unwrap();
            assert_eq!(instance.call::<String>("f", "up").unwrap(), "UP");
        }
    });
}
