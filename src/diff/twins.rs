//! Later modules for generated programs: `fuzz.load(function, variant)` gives a function's *twin*.
//!
//! That is a copy in a module of its own, which is made from the first module. So a case is still one module, which
//! the shrinker can work on. Saved findings call this, so what it does must not change:
//!
//! - The module has what the function reaches, numbered anew. The variant says which callees are external instead.
//! - Each `int 1000` has the variant added, so that to take one twin for another shows.
//! - A global whose name starts with `own` is one that the first module lacks.
//! - An even variant is placed once, and shared by all instances. An odd one is new each time, so that it is freed
//!   when it is unloaded, and its ids are used again.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::edit::strip;
use super::probes::Probe;
use super::tidy::reached_from;
use crate::api::Module;
use crate::bytecode::{Bytecode, Function, FunctionId, Import, Op, TrapKind};
use crate::engine::Code;
use crate::runtime::{Context, Executor, HostFunction, Trap, Value};
use crate::verify::{Verified, verify};

const VARIANTS: i64 = 8;
const MARKED_INT: i64 = 1000;
/// Loading takes long, so the fuel of a case must not pay for many.
const FUEL_PER_LOAD: u64 = 200;

/// What one comparison has loaded. Clear it in the end, since it holds the function that holds it.
#[derive(Clone, Default)]
pub(super) struct Twins(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    /// That of the instance which is running, with what its imports are linked to.
    first: Option<(Module, Vec<Arc<HostFunction>>)>,
    shared: Vec<(FunctionId, i64, Arc<Code>)>,
}

impl Twins {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn serve(&self, first: &Module, imports: &[Arc<HostFunction>]) {
        self.state().first = Some((first.clone(), imports.into()));
    }

    pub(super) fn clear(&self) {
        *self.state() = State::default();
    }

    pub(super) fn for_import(&self, import: &Import) -> Option<HostFunction> {
        let twins = self.clone();
        (import.name == Probe::Load.name() && import.signature == Probe::Load.signature()).then(|| HostFunction {
            name: Probe::Load.name().into(),
            signature: Probe::Load.signature(),
            continuation: None,
            body: Box::new(move |context, arguments, results| {
                results[0] =
                    twins.load(context, &arguments[0], arguments[1].as_int().unwrap_or(0).rem_euclid(VARIANTS))?;
                Ok(())
            }),
        })
    }

    fn load(&self, context: &mut Context, function: &Value, variant: i64) -> Result<Value, Trap> {
        let refuse = || Trap::new(TrapKind::Value, "only a function that captures nothing has a twin");
        context.charge(FUEL_PER_LOAD)?;
        let State { first: Some((first, imports)), shared } = &mut *self.state() else { return Err(refuse()) };
        // The twin of a twin is another twin of the original.
        let closure = function.as_func().filter(|closure| closure.len() == 0).ok_or_else(refuse)?;
        let original = first.function_id(context.describe_function(closure).0).ok_or_else(refuse)?;
        let is_wanted = |(of, known, code): &&(FunctionId, i64, Arc<Code>)| {
            (*of, *known) == (original, variant) && code.is_placed_beside(first.code())
        };
        let code = match shared.iter().find(is_wanted) {
            Some((.., code)) => code.clone(),
            None => {
                let twin = Arc::new(twin(first.bytecode(), original, variant));
                let external =
                    |id| Some(twin.function(id)).filter(|it| it.is_external).and_then(|it| first.function_id(&it.name));
                let code = first.code().beside(Arc::new(first.program().place(twin.clone(), external)?));
                shared.extend((variant % 2 == 0).then(|| (original, variant, code.clone())));
                code
            }
        };
        let linked = |import: &Import| first.bytecode().imports.iter().position(|known| known == import);
        let imports =
            code.program().bytecode().imports.iter().filter_map(linked).map(|at| imports[at].clone()).collect();
        let entry = FunctionId(code.program().base());
        context.load(code, imports)?;
        Ok(context.closure(entry).clone())
    }
}

/// The module of a twin, which is its first function.
fn twin(first: &Bytecode, original: FunctionId, variant: i64) -> Verified {
    let mut module = first.clone();
    strip(&mut module);
    module.entry = None;
    for name in module.globals.iter_mut().filter(|name| name.starts_with("own")) {
        *name += &format!(".{}", variant / 2);
    }
    for (index, function) in module.functions.iter_mut().enumerate() {
        let digest: i64 = function.name.bytes().map(i64::from).sum();
        if index != original.index() && function.captures == 0 && variant >> (1 + digest % 2) & 1 == 1 {
            let (name, signature) = (function.name.clone(), function.signature.clone());
            *function = Function { name, signature, is_external: true, ..Function::default() };
        }
        for op in function.code.iter_mut().filter(|op| **op == Op::Int(MARKED_INT)) {
            *op = Op::Int(MARKED_INT + variant);
        }
    }
    let reached = verify(module).and_then(|whole| verify(reached_from(&whole, Some(original))));
    reached.expect("a twin is as valid as its original")
}
