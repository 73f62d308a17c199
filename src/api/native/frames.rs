//! A look at the calls that a coroutine holds, for tracebacks and a language's own debug library.

#![forbid(unsafe_code)]

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::{Result, Scope, Trap, Value};
use crate::api::Frame;
use crate::api::error::misuse;
use crate::bytecode::{FunctionId, Local};
use crate::runtime::{Coroutine, FIRST_HOST_ID, Program, SavedFrame, Site, check_types};

/// An instruction of a guest function. It stays good after its module has been unloaded.
#[derive(Clone)]
pub struct Place {
    program: Arc<Program>,
    site: Site,
}

impl Place {
    /// Its function's name and metadata, and where it is in the source.
    pub fn frame(&self) -> Frame<'_> {
        Frame::new(&self.program, self.site)
    }

    /// The [named](crate::bytecode::FunctionBuilder::name) locals that are in scope, in the order of their naming.
    pub fn variables(&self) -> impl Iterator<Item = (&str, Local)> {
        let variables = self.program.function(self.site.function).variables_at(self.site.pc);
        variables.map(|variable| (variable.name.as_str(), variable.local))
    }
}

impl fmt::Debug for Place {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.frame().fmt(out)
    }
}

/// A guest's frame, counted from the innermost, and the slots of its values. A trap's frames have none.
fn frame_at<'a>(coroutine: &'a Value<'_>, level: usize) -> Option<(&'a Coroutine, SavedFrame, Range<usize>)> {
    let coroutine = coroutine.0.as_coroutine()?;
    coroutine.guest_frames().nth(level).map(|(frame, slots)| (coroutine, frame, slots))
}

impl<'s> Scope<'s> {
    fn place(&self, site: Site) -> Place {
        Place { program: self.context().program_of(site.function.0).clone(), site }
    }

    /// The first instruction of a function of the guest's.
    pub fn start_of(&self, function: &Value<'s>) -> Option<Place> {
        let id = Some(function.0.as_func()?.id()).filter(|&id| id < FIRST_HOST_ID)?;
        Some(self.place(Site { function: FunctionId(id), pc: 0 }))
    }

    /// Where the calls in a coroutine stand, from the innermost, whose *level* is 0. The coroutine is a suspended
    /// one, or what `frames` or `try.trap` gave. The frames of a call that has gone on are no longer in it.
    pub fn calls<'a>(&'a self, coroutine: &'a Value<'s>) -> impl Iterator<Item = Place> + 'a {
        let frames = coroutine.0.as_coroutine().into_iter().flat_map(Coroutine::guest_frames);
        frames.map(|(frame, _)| self.place(frame.site))
    }

    /// The function value of the call at a level. A trap's frames have it only if it captures nothing.
    pub fn callee(&self, coroutine: &Value<'s>, level: usize) -> Option<Value<'s>> {
        let (coroutine, SavedFrame { site, .. }, mut slots) = frame_at(coroutine, level)?;
        let function = self.context().function(site.function);
        let closure = match function.captures {
            0 => self.context().closure(site.function).clone(),
            _ => coroutine.slot(slots.nth(function.signature.params.len())?),
        };
        Some(Value::of(closure)).filter(|closure| !closure.is_nil())
    }

    /// The slot of a local that keeps its value on every engine.
    fn slot_of<'a>(
        &self,
        coroutine: &'a Value<'s>,
        level: usize,
        local: Local,
    ) -> Option<(&'a Coroutine, Site, usize)> {
        let (coroutine, SavedFrame { site, restarts, .. }, mut slots) = frame_at(coroutine, level)?;
        let function = self.context().function(site.function);
        let is_kept = function.is_scoped && function.variables_at(site.pc).any(|variable| variable.local == local);
        (is_kept && !restarts).then(|| Some((coroutine, site, slots.nth(function.register_of(local) as usize)?)))?
    }

    /// A local of the call at a level, if its function is [scoped](crate::bytecode::FunctionBuilder::scope_locals)
    /// and it is in scope. Engines are free to drop any other.
    pub fn local(&self, coroutine: &Value<'s>, level: usize, local: Local) -> Option<Value<'s>> {
        self.slot_of(coroutine, level, local).map(|(coroutine, _, slot)| Value::of(coroutine.slot(slot)))
    }

    /// Changes a local that [`local`](Self::local) can read, to a value that suits its declared type.
    pub fn set_local(&mut self, coroutine: &Value<'s>, level: usize, local: Local, value: Value<'s>) -> Result<'s, ()> {
        let missing = || Trap::of(misuse("the call has no such local in scope"));
        let (coroutine, site, slot) = self.slot_of(coroutine, level, local).ok_or_else(missing)?;
        let declared = self.context().function(site.function).local_type(local);
        check_types(&[declared], std::slice::from_ref(&value.0)).map_err(Trap::of)?;
        self.commit();
        coroutine.set_slot(slot, value.0);
        Ok(())
    }
}
