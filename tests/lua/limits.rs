//! Nothing in Lua outlives a limit, and no nesting crashes the host.

use std::time::Duration;

use weft::lua::Access;
use weft::{EngineKind, Instance, TrapKind};

use super::{instance, printed};

const ENDLESS: [&str; 7] = [
    "while true do pcall(function() while true do end end) end",
    "xpcall(error, function() while true do end end)",
    "coroutine.resume(coroutine.create(function() while true do end end))",
    "local x <close> = setmetatable({}, {__close = function() while true do end end})",
    "setmetatable({}, {__gc = function() while true do end end})",
    "pcall(string.find, ('a'):rep(300), ('a-'):rep(20) .. 'b$')",
    "pcall(table.move, {}, 1, math.maxinteger - 1, 2)",
];

fn assert_stopped(sources: &[&str], trap: TrapKind, limit: impl Fn(&mut Instance)) {
    for (source, &kind) in sources.iter().flat_map(|source| EngineKind::ALL.iter().map(move |kind| (source, kind))) {
        let (mut instance, _) = instance(kind, source, Access::Sandboxed);
        limit(&mut instance);
        assert_eq!(instance.run().err().and_then(|error| error.trap_kind()), Some(trap), "{source} on {}", kind.name());
    }
}

#[test]
fn fuel_ends_everything() {
    assert_stopped(&ENDLESS, TrapKind::OutOfFuel, |instance| instance.set_fuel(50_000));
}

#[test]
fn time_ends_everything() {
    assert_stopped(&ENDLESS, TrapKind::Timeout, |instance| instance.set_timeout(Duration::from_millis(30)));
}

#[test]
fn memory_is_capped() {
    let greedy: [&str; 4] = [
        "pcall(string.rep, 'x', 1e9)",
        "pcall(string.pack, 'c1000000000', '')",
        "pcall(load, ('x = 1 '):rep(100000))",
        "local s = 'x' pcall(function() while true do s = s .. s end end)",
    ];
    assert_stopped(&greedy, TrapKind::OutOfMemory, |instance| instance.set_max_memory(8 << 20));
}

#[test]
fn deep_nesting_is_an_error() {
    let source: &str = "
        for _, pair in ipairs {{'(', ')'}, {'{', '}'}, {'function() return ', ' end'}, {'f(', ')'}, {'-', ''}} do
          local function nested(depth) return 'return ' .. (pair[1] .. ' '):rep(depth) .. 1 .. pair[2]:rep(depth) end
          print(load(nested(90)) ~= nil, load(nested(5000)) == nil)
        end";
    assert_eq!(printed(EngineKind::default(), source, Access::Sandboxed), "true\ttrue\n".repeat(5));
}

#[test]
fn a_chunk_that_expands_too_much_is_refused() {
    let source: &str = "
        local text = 'while x do ' .. ('local a <close> = x '):rep(150) .. ('break '):rep(1000) .. 'end'
        print(load(text, '=big'))";
    assert_eq!(printed(EngineKind::default(), source, Access::Sandboxed), "nil\tbig:1: chunk is too complex\n");
}

#[test]
fn a_stack_overflow_can_be_caught() {
    for &kind in EngineKind::ALL {
        let (mut instance, output) = instance(kind, "local function f() f() end print(pcall(f))", Access::Sandboxed);
        instance.set_max_depth(500);
        instance.run().unwrap();
        assert_eq!(output.take(), "false\ttest.lua:1: stack overflow\n");
    }
}
