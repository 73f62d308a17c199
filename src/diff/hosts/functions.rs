//! The functions and objects that a generated host gives its guests, and the changes that it makes to their globals.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::task::Poll;

use corosensei::stack::DefaultStack;

use crate::api::{
    Caller, Engine, Error, Fields, Func, HostType, InterruptHandle, Linker, Members, Object, Result, Store, Value, Wait,
};
use crate::engine::EngineKind;

/// The globals that the host changes.
pub(super) const GLOBALS: &[&str] = &["table", "table", "text", "record", "list", "lookup", "callback", "thing"];

/// What the host keeps in each instance.
#[derive(Default)]
pub(super) struct Data {
    /// Set when a call waits for the host or for a future, as opposed to giving other tasks a turn.
    pub(super) has_waited: Arc<AtomicBool>,
    /// Each [`Token`] of the instance has a clone.
    pub(super) tokens: Arc<()>,
    pub(super) interrupt: Option<InterruptHandle>,
    /// The control stays on its own stack, so that it shows what a change of stacks must not alter.
    pub(super) is_control: bool,
    held: Option<Object>,
}

/// A host object.
#[derive(Default)]
pub(super) struct Token {
    pub(super) value: i64,
    _alive: Arc<()>,
}

impl HostType for Token {
    const NAME: &str = "Token";

    fn describe(members: &mut Members) {
        members
            .field("value", |token: &Token| token.value)
            .setter("value", |token: &mut Token, value: i64| token.value = value)
            .method("add", |token: &mut Token, more: i64| token.value = token.value.wrapping_add(more))
            .method("visit", |mut caller: Caller, _: &mut Token, function: Func| function.call::<Value>(&mut caller, 2))
            .field("meddled", |mut caller: Caller, _: &Token| replace(&mut caller, "table", 0).map(|()| 1));
    }
}

pub(super) static LINKER: LazyLock<Linker<Data>> = LazyLock::new(|| {
    type Guest<'a> = Caller<'a, Data>;
    let mut linker = Linker::with_library(&Engine::from(EngineKind::Reference));
    linker
        .func("receive", |guest: Guest| {
            // In a call that is awaited, this is a trap and no wait.
            guest.data().has_waited.store(!guest.context.meter.takes_turns, Ordering::Relaxed);
            Wait::<i64>::for_host()
        })
        .func("later", |guest: Guest, n: u16| Wait::on(later(n, guest.data().has_waited.clone())))
        .func("back", |mut guest: Guest, function: Func, n: i64| function.call::<Value>(&mut guest, n))
        .func("swallow", |mut guest: Guest, function: Func, n: i64| function.call::<i64>(&mut guest, n).unwrap_or(-1))
        .func("elsewhere", |mut guest: Guest, function: Func, n: i64| {
            let is_control = guest.data().is_control;
            let mut call = || function.call::<Value>(&mut guest, n);
            if is_control { call() } else { on_another_stack(call) }
        })
        .func("lend", |mut guest: Guest, function: Func, n: u16| call_with_loan(&mut guest, &function, n.into(), true))
        .func("borrow", |mut guest: Guest, text: &str, function: Func| -> Result<usize> {
            function.call::<()>(&mut guest, 0)?;
            Ok(text.bytes().map(usize::from).sum())
        })
        .func("meddle", |mut guest: Guest, n: u16| {
            let change = if n.is_multiple_of(3) { edit } else { replace };
            change(&mut guest, GLOBALS[usize::from(n) % GLOBALS.len()], n.into())
        })
        .func("token", |guest: Guest, value: i64| Token { value, _alive: guest.data().tokens.clone() })
        .func("hold", |mut guest: Guest, object: Object| guest.data_mut().held = Some(object))
        .func("spend", |mut guest: Guest, fuel: u16| guest.consume_fuel(fuel.into()))
        .func("fail", |thrown: Value| Err::<(), _>(Error::throw(thrown)))
        // Unlike `panic!`, this passes by the panic hook, which ends a campaign's worker.
        .func("crash", || -> i64 { std::panic::resume_unwind(Box::new("on purpose")) })
        .func("alarm", |guest: Guest| _ = guest.data().interrupt.as_ref().map(InterruptHandle::interrupt));
    linker
});

/// A future that is pending up to twice, and sometimes fails.
async fn later(n: u16, has_waited: Arc<AtomicBool>) -> Result<u16> {
    let mut waits = 0..n % 3;
    poll_fn(|_| match waits.next() {
        Some(_) => {
            has_waited.store(true, Ordering::Relaxed);
            Poll::Pending
        }
        None => Poll::Ready(()),
    })
    .await;
    if n % 7 == 6 { Err(Error::new("it came too late")) } else { Ok(n) }
}

/// Does work on a new stack, as a host that grows its stack on demand would.
pub(super) fn on_another_stack<R>(work: impl FnOnce() -> R) -> R {
    match DefaultStack::new(8 << 20) {
        Ok(stack) => corosensei::on_stack(stack, work),
        Err(_) => work(),
    }
}

/// Calls a function with a lent token in the global `thing`, where it stays after the loan has ended.
/// Gives the token's last value.
pub(super) fn call_with_loan(store: &mut Store, function: &Func, n: usize, is_mutable: bool) -> Result<i64> {
    let mut token = Box::new(Token::default());
    let call = |store: &mut Store, object: Object| {
        store.set_global("thing", object)?;
        function.call::<()>(store, n)
    };
    if is_mutable { store.lend_mut(&mut *token, call) } else { store.lend(&*token, call) }?;
    Ok(token.value)
}

/// Puts a new value in a global. It is mostly like the old one, and now and then of another type or shape.
pub(super) fn replace(store: &mut Store, name: &str, choice: usize) -> Result<()> {
    let n = choice % 16;
    let value = match (name, n) {
        ("table", 13) => store.value(vec![0.5; 40]),
        ("table", 14) => store.value([7; 4]),
        ("table", _) => store.value(vec![n + 2; 30 + 9 * n]),
        ("text", _) => store.value("xb".repeat(20 + 11 * n)),
        ("record", _) => {
            let mut fields = [("x", store.value(n)?), ("y", Value::Nil), ("items", store.value([n, 5, 6])?)];
            fields.rotate_left(n.saturating_sub(12));
            store.value(Fields(fields))
        }
        ("list", _) => store.value(vec![0; n]),
        ("lookup", _) => store.value((0..n).zip(1..).collect::<BTreeMap<_, i64>>()),
        ("callback", _) => store.func("down").map(Value::Func),
        ("thing", ..15) => store.value(Token::default()),
        _ => Ok(Value::Nil),
    }?;
    store.set_global(name, value)
}

/// Changes the object in a global, mostly so that its elements move or are freed.
pub(super) fn edit(store: &mut Store, name: &str, choice: usize) -> Result<()> {
    let (object, n) = (store.global::<Object>(name)?, choice % 16);
    match (name, n) {
        ("table", 15) => object.set(store, 2, 0.25),
        ("table" | "list", _) => (0..5 * n).try_for_each(|item| object.push(store, item)),
        ("record", ..8) => object.set(store, "items", vec![n; 2 + n]),
        ("thing", ..8) => object.get::<Value>(store, "meddled").map(drop),
        ("thing", _) => object.with_mut(store, |token: &mut Token| token.value = 3),
        _ => (0..n).try_for_each(|key| object.set(store, format!("key{key}"), [key])),
    }
}
