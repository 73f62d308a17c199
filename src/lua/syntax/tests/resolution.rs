//! What names and jumps resolve to.

use super::super::ast::{Constant, ExprKind, FunctionId, Reference, StatementKind, UpvalueSource, VariableId};
use super::{chunk, returned};

#[test]
fn upvalues_are_numbered_by_first_use() {
    let chunk =
        chunk("local a, b; local k <const> = 1; return function() b = k; return function() return g, a, b end end");
    let upvalues = |function: usize| -> Vec<_> {
        chunk.functions[function].upvalues.iter().map(|up| (chunk[up.variable].name, up.source)).collect()
    };
    use UpvalueSource::*;
    assert_eq!(upvalues(0), [("_ENV", Loader)]);
    assert_eq!(upvalues(1), [("b", ParentLocal), ("_ENV", ParentUpvalue(0)), ("a", ParentLocal)]);
    assert_eq!(upvalues(2), [("_ENV", ParentUpvalue(1)), ("a", ParentUpvalue(2)), ("b", ParentUpvalue(0))]);
    let uses: Vec<_> = chunk.variables[1..].iter().map(|local| (local.is_captured, local.is_assigned)).collect();
    assert_eq!(uses, [(true, false), (true, true), (false, false)]);
}

#[test]
fn a_global_indexes_the_nearest_environment() {
    let chunk = chunk("local _ENV = {} do local _ENV, x end return x");
    let ExprKind::Global(global) = returned(&chunk)[0].kind else { panic!("expected a global") };
    assert_eq!(global.environment, Reference::Local(VariableId(1)));
}

#[test]
fn recursion_is_a_use_inside_the_body() {
    let chunk = chunk("local function f() end local function g() return function() f(g) end end");
    assert_eq!([1, 2].map(|index| chunk.variables[index].is_recursive), [false, true]);
}

#[test]
fn constants_fold_as_in_lua() {
    for (text, expected) in [
        ("-7 // k", Some(Constant::Integer(-4))),
        ("7.5 % -k", Some(Constant::Float(-0.5))),
        ("(-1 >> 63) | 2.0", Some(Constant::Integer(3))),
        ("nil or k and not 'a'", Some(Constant::Boolean(false))),
        ("1 // 0", None),
        ("-0.0", None),
        ("1 | 0.5", None),
        ("1 or 2", None),
        ("1 < 2", None),
        ("'a' .. 'b'", None),
        ("1, 2", None),
    ] {
        let source = format!("local k <const> = 2 local c <const> = {text}");
        let chunk = chunk(&source);
        assert_eq!(chunk.variables[2].constant, expected, "{text}");
        assert_eq!(chunk[FunctionId::MAIN].locals.len(), usize::from(expected.is_none()), "{text}");
    }
}

#[test]
fn jumps_know_which_locals_they_leave() {
    let chunk = chunk("local a ::top:: for k in a do local b goto next; goto top; break; local c ::next:: ; end");
    let jumps = chunk.jumps.iter().map(|jump| {
        let label = &chunk[jump.label];
        (label.name, label.active_locals..jump.active_locals, jump.is_backward)
    });
    assert_eq!(
        jumps.collect::<Vec<_>>(),
        [(Some("next"), 6..7, false), (Some("top"), 1..7, true), (None, 1..7, false)]
    );
    let StatementKind::GenericFor(the_loop) = &chunk[FunctionId::MAIN].body.statements[2].kind else {
        panic!("expected a loop")
    };
    assert_eq!(the_loop.body.end_labels, [chunk.jumps[0].label]);
}

#[test]
fn a_pending_close_prevents_a_tail_call() {
    for (source, expected) in
        [("do local a <close> end return f()", true), ("local a <close> return f()", false), ("return (f())", false)]
    {
        let chunk = chunk(source);
        let last = chunk[FunctionId::MAIN].body.statements.last().map(|last| &last.kind);
        assert!(matches!(last, Some(&StatementKind::Return { is_tail_call, .. }) if is_tail_call == expected));
    }
}
