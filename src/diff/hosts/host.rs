//! Carries out a sequence of actions on one engine, and keeps what each was seen to do.

use std::collections::VecDeque;
use std::sync::Arc;
use std::thread;

use super::action::{Action, INSTANCES, Verb};
use super::functions::on_another_stack;
use super::seat::{Answer, Breach, Seat, Sighting, step_through};
use crate::api::{Engine, Error, Module, Object, Result};
use crate::diff::{Aspect, Verdict};
use crate::engine::Settings;

/// The most actions that another can enclose, which also bounds how deep they nest.
const MOST_ENCLOSED: usize = 16;

/// Why a sequence was not carried out to its end.
pub(super) enum Halt {
    Breach(Breach),
    MayBeEndless,
    /// The program does not link.
    Invalid(Error),
}

/// What a host saw. Each entry names its action.
pub(super) struct Log {
    pub(super) sightings: Vec<(String, Sighting)>,
    /// With the action that was in progress.
    pub(super) halt: Option<(String, Halt)>,
}

struct Host<'a> {
    program: &'a Module,
    engine: Engine,
    is_control: bool,
    module: Option<Module>,
    seats: [Option<Seat>; INSTANCES],
    handles: VecDeque<Object>,
    /// Each host object that a guest makes has a clone.
    tokens: Arc<()>,
    /// The action in progress, as text.
    doing: String,
    sightings: Vec<(String, Sighting)>,
    verdict: &'a mut Verdict,
}

/// Does the actions and then drops everything. What the engine compiled is added to the verdict.
pub(super) fn perform(
    program: &Module,
    actions: &[Action],
    settings: &Settings,
    is_control: bool,
    verdict: &mut Verdict,
) -> Log {
    let mut host = Host {
        program,
        engine: Engine::from_settings(settings.clone()),
        is_control,
        module: None,
        seats: Default::default(),
        handles: VecDeque::new(),
        tokens: Arc::default(),
        doing: String::new(),
        sightings: Vec::new(),
        verdict,
    };
    let halt = host.perform_all(actions).and_then(|()| host.finish()).err();
    if matches!(halt, Some(Halt::Breach((Aspect::Heap, _)))) {
        // These heaps cannot be taken down safely.
        std::mem::forget(host.seats);
    }
    Log { sightings: host.sightings, halt: halt.map(|halt| (host.doing, halt)) }
}

fn heap_breach(expected: &str, found: String) -> Halt {
    Halt::Breach((Aspect::Heap, [expected.into(), found]))
}

impl Host<'_> {
    fn perform_all(&mut self, mut actions: &[Action]) -> Result<(), Halt> {
        while let Some((action, rest)) = actions.split_first() {
            let enclosed = match action.verb {
                Verb::Thread | Verb::Stack => action.number(0),
                Verb::Debug => action.number(2),
                _ => 0,
            };
            let (enclosed, rest) = rest.split_at(enclosed.min(MOST_ENCLOSED).min(rest.len()));
            self.doing = format!("at `{action}`");
            self.perform(action, enclosed)?;
            actions = rest;
        }
        Ok(())
    }

    fn perform(&mut self, action: &Action, enclosed: &[Action]) -> Result<(), Halt> {
        let (index, name) = (action.instance, action.name.as_str());
        let answer = match action.verb {
            Verb::Thread => return thread::scope(|scope| join(scope.spawn(|| self.perform_all(enclosed)))),
            Verb::Stack => return on_another_stack(|| self.perform_all(enclosed)),
            Verb::Race => return self.race(action),
            Verb::Debug | Verb::DebugAndForget => return self.debug(action, enclosed),
            Verb::End => return self.end(index, action.number(0)),
            Verb::DropModule => {
                self.drop_module();
                return Ok(());
            }
            Verb::Hold => {
                let handle = self.seat(index)?.instance.global(name);
                handle.map(|handle| self.handles.push_back(handle)).map(|()| Answer::Nothing)
            }
            Verb::Release => match self.handles.pop_front().filter(|_| !name.is_empty()) {
                Some(handle) => self.seat(index)?.instance.set_global(name, handle).map(|()| Answer::Nothing),
                None => return Ok(()),
            },
            _ => self.seat(index)?.perform(action),
        };
        self.look(index, &answer)
    }

    /// The instance in this place. If there is none, it is made and its entry function is run.
    fn seat(&mut self, index: usize) -> Result<&mut Seat, Halt> {
        if self.seats[index].is_none() {
            let module = self.module.get_or_insert_with(|| self.program.with_engine(&self.engine));
            let seat = Seat::new(module, self.tokens.clone(), self.is_control).map_err(Halt::Invalid)?;
            let answer = self.seats[index].insert(seat).instance.run();
            self.look(index, &answer.map(|()| Answer::Nothing))?;
        }
        Ok(self.seats[index].as_mut().expect("the instance has just been made"))
    }

    fn look(&mut self, index: usize, answer: &Result<Answer>) -> Result<(), Halt> {
        let sighting = self.seat(index)?.look(answer).map_err(Halt::Breach)?;
        if sighting.may_be_endless {
            return Err(Halt::MayBeEndless);
        }
        self.sightings.push((self.doing.clone(), sighting));
        Ok(())
    }

    fn race(&mut self, action: &Action) -> Result<(), Halt> {
        for index in 0..INSTANCES {
            self.seat(index)?;
        }
        let answers: Vec<_> = thread::scope(|scope| {
            let threads: Vec<_> =
                self.seats.iter_mut().flatten().map(|seat| scope.spawn(|| seat.perform(action))).collect();
            self.handles.clear();
            threads.into_iter().map(join).collect()
        });
        answers.iter().enumerate().try_for_each(|(index, answer)| self.look(index, answer))
    }

    fn debug(&mut self, action: &Action, enclosed: &[Action]) -> Result<(), Halt> {
        // The debugger's borrow ends at its last use, and it is dropped at the end of this block.
        let before = {
            let instance = &mut self.seat(action.instance)?.instance;
            let mut debugger = instance.func(&action.name).and_then(|it| instance.debug(&it, action.number(0)));
            let answer = match &mut debugger {
                Ok(debugger) => step_through(debugger, action.number(1)),
                Err(error) => Err(error.clone()),
            };
            if action.verb == Verb::DebugAndForget {
                std::mem::forget(debugger);
            }
            self.look(action.instance, &answer)?;
            self.perform_all(enclosed)?;
            self.census()
        };
        self.doing = format!("as the debugger of `{action}` is dropped");
        // Another thread could have been using the heap meanwhile.
        match self.census() {
            after if after == before => Ok(()),
            after => Err(heap_breach(&format!("no change to the heaps, which had {before}"), after)),
        }
    }

    /// What each heap holds.
    fn census(&self) -> String {
        let heaps = self.seats.iter().flatten().map(|seat| &seat.instance.context.heap);
        let counts: Vec<_> =
            heaps.map(|heap| format!("{} objects in {} bytes", heap.live_objects(), heap.used_bytes())).collect();
        counts.join(" and ")
    }

    fn end(&mut self, index: usize, way: usize) -> Result<(), Halt> {
        let Some(Seat { instance, .. }) = self.seats[index].take() else { return Ok(()) };
        match way {
            0 => drop(instance),
            1 => drop(instance.into_data()),
            _ => match instance.close() {
                0 => {}
                leaked => return Err(heap_breach("no object to outlive its instance", leaked.to_string())),
            },
        }
        Ok(())
    }

    fn drop_module(&mut self) {
        match self.module.take() {
            Some(module) if self.is_control => self.verdict.executed.add_all(module.code().executed()),
            Some(module) => self.verdict.add_report(module.code()),
            None => {}
        }
    }

    /// The handles outlive the instances, which outlive their module.
    fn finish(&mut self) -> Result<(), Halt> {
        self.doing = "at the end".into();
        self.drop_module();
        for index in 0..INSTANCES {
            self.end(index, 2)?;
        }
        match Arc::strong_count(&self.tokens) - 1 {
            0 => Ok(()),
            alive => Err(heap_breach("no host object to outlive its instance", alive.to_string())),
        }
    }
}

fn join<R>(thread: thread::ScopedJoinHandle<'_, R>) -> R {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
