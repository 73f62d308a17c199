//! Traps and pauses that pass through fallbacks, hooks and the handlers of `try.trap`.

use std::error::Error as _;
use std::time::Duration;

use weft::{EngineKind, Error, Progress, TrapKind, Value, Wait};

use crate::support::{Guest, calls, linker, on_every_engine, trap_kind};

const PROGRAM: &str = r#"func fails(a, b) -> any
    metadata "line 1"
    call.host refuse 0  return
end
func adds() -> any
    nil  nil  fallback fails  add  return
end
func finally(f) -> any
    try.trap caught
    local.get f  call.value 0 1  return
caught:
    collect  rethrow
end
func twice_finally() -> any
    try.trap outer
    try.trap inner
    closure adds  call finally  return
inner:
    rethrow
outer:
    rethrow
end
func misspells() -> any
    int 1  struct.new {width}  field.get widht  return
end
func receives(a, b) -> any
    call.host receive 0  return
end
func receives_for_a_call(callee, ...) -> any
    call.host receive 0  return
end
func waits(x) -> any
    nil  nil  fallback receives  add
    int 0  hook get receives  field.get x  add
    nil  fallback receives_for_a_call  call.value 0 1  add
    try.trap caught
    nil  throw
caught:
    drop  frames  drop  collect  call.host receive 0  add  return
end
func waits_in_a_coroutine() -> any
    closure waits  coroutine.new  nil  resume  return
end
func never_ends() -> any
next:
    collect  jump next
end
func swallows(f)
    try.trap caught
    local.get f  call.discard 0
    return
caught:
    return
end
"#;

fn guest(kind: EngineKind) -> Guest {
    let mut linker = linker(kind);
    linker.func("refuse", || Err::<Value, _>(Error::host(std::io::Error::other("refused"))));
    linker.func("receive", Wait::<i64>::for_host);
    Guest::assembled(&linker, PROGRAM)
}

#[test]
fn a_trap_that_is_rethrown_reaches_the_host_unchanged() {
    on_every_engine(|kind| {
        let mut guest = guest(kind);
        let error = guest.call::<Value>("twice_finally", ()).unwrap_err();
        assert_eq!((error.trap_kind(), error.message()), (Some(TrapKind::Host), "refused"));
        assert!(error.source().unwrap().is::<std::io::Error>());
        assert_eq!(calls(&error), ["fails:3", "adds:6", "finally:10", "twice_finally:17"]);
        assert_eq!(error.stack().map(|frame| frame.metadata()).take(2).collect::<Vec<_>>(), [&b"line 1"[..], b""]);

        let misspells = guest.func("misspells").unwrap();
        let direct = misspells.call::<Value>(&mut guest, ()).unwrap_err();
        assert!(direct.help().unwrap().contains("width"));
        assert_eq!(guest.call::<Value>("finally", misspells).unwrap_err().to_string(), direct.to_string());
    });
}

#[test]
fn a_call_can_wait_and_run_out_of_fuel_beneath_each() {
    on_every_engine(|kind| {
        let mut guest = guest(kind);
        let function = guest.func("waits_in_a_coroutine").unwrap();
        let mut answers = [1, 20, 300, 4000].into_iter();
        guest.set_fuel(0);
        let mut progress = guest.start::<i64>(&function, ());
        let total = loop {
            guest.collect_garbage();
            progress = match progress.unwrap() {
                Progress::Done(total) => break total,
                Progress::OutOfFuel { needed } => {
                    guest.set_fuel(needed);
                    guest.resume()
                }
                _ => guest.resume_with(answers.next().unwrap()),
            };
        };
        assert_eq!(total, 4321);
    });
}

#[test]
fn no_handler_catches_the_end_of_time() {
    on_every_engine(|kind| {
        let mut guest = guest(kind);
        let never_ends = guest.func("never_ends").unwrap();
        guest.set_timeout(Duration::from_millis(20));
        assert_eq!(trap_kind(guest.call::<()>("swallows", never_ends)), TrapKind::Timeout);
    });
}
