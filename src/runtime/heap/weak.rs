//! The collection that also clears weak entries and finds what is to be finalised.
//!
//! Only an instruction or the host asks for one. Native code may hold an entry's value without a count while it
//! allocates, so the collections that allocation starts take every reference to be strong.

use std::ptr::NonNull;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::collector::{LIVE, Marker, is_marked};
use super::{Coroutine, Header, Heap, Map, Object, Record, Value};
use crate::bytecode::Tag;
use crate::runtime::Trap;
use crate::runtime::alarm::Overdue;
use crate::runtime::shape::LONGEST_NAME;

/// What marking has put off. If the system refuses memory for that, a reference is taken to be strong, and the
/// collection ends with a trap, since a program can see that it kept too much.
#[derive(Default)]
pub(super) struct Weaklings {
    /// The objects that may have entries to clear.
    objects: Vec<NonNull<Object>>,
    /// For each weak key that is not known to be alive, the values that it would keep alive.
    waiting: HashMap<NonNull<Header>, SmallVec<[NonNull<Header>; 1]>>,
    was_refused: bool,
}

/// Only objects that have an identity can die. Strings and bytes stay, as numbers do.
fn is_dead(object: Option<NonNull<Header>>) -> bool {
    // SAFETY: callers pass what a live table holds a count of.
    object.map(|object| unsafe { object.as_ref() }).is_some_and(|header| header.is_container() && !is_marked(header))
}

/// Whether an object's keys are weak, and its values.
fn weakness(object: &Object) -> [bool; 2] {
    let link = object.slot(Object::LINK);
    [Object::WEAK_KEYS, Object::WEAK_VALUES].map(|flag| link.as_object().is_some_and(|link| link.has_any(flag)))
}

impl Marker<'_> {
    /// Marks what a live container keeps alive as a key of others.
    pub(super) fn release_waiting(&mut self, key: NonNull<Header>) {
        let values =
            self.weaklings.as_mut().filter(|all| !all.waiting.is_empty()).and_then(|all| all.waiting.remove(&key));
        values.into_iter().flatten().for_each(|value| self.reach(value));
    }

    /// Marks what an object holds strongly, and says whether it did. If not, all that the object holds is strong.
    ///
    /// # Safety
    /// The container is alive.
    pub(super) unsafe fn mark_weakly(&mut self, container: NonNull<Header>) -> Result<bool, Overdue> {
        // SAFETY: the header's kind says what the object is, and the object keeps its map alive.
        let (object, map) = unsafe {
            let Some(object) =
                (container.as_ref().tag() == Some(Tag::Object)).then(|| container.cast::<Object>().as_ref())
            else {
                return Ok(false);
            };
            (object, object.table_header().map(|map| (map.as_ref(), map.cast::<Map>().as_ref())))
        };
        let [has_weak_keys, has_weak_values] = weakness(object);
        let Some(all) = self.weaklings.as_mut().filter(|_| has_weak_values || map.is_some()) else { return Ok(false) };
        if all.objects.try_reserve(1).is_err() {
            all.was_refused = true;
            return Ok(false);
        }
        all.objects.push(container.cast());
        let strong = if has_weak_values { Object::LINK + 1 } else { object.slot_count() };
        if let Some((header, _)) = map {
            header.mark.set(LIVE);
        }
        // SAFETY: the range lies within the slot count, and marking changes only headers.
        unsafe { object.for_each_child(0..strong, |child| self.reach(child)) };
        self.heap.alarm.pace(strong)?;
        self.work += object.slot_count();
        for ([key, value], is_present) in
            map.into_iter().flat_map(|(_, map)| (0..map.places()).map(|at| map.headers_at(at)))
        {
            self.heap.alarm.pace(1)?;
            self.work += 1;
            if is_present && !has_weak_keys {
                key.into_iter().for_each(|key| self.reach(key));
            }
            if let Some(value) = value.filter(|_| !has_weak_values)
                && key.filter(|_| is_dead(key)).and_then(|key| self.wait_for(key, value)).is_none()
            {
                self.reach(value);
            }
        }
        Ok(true)
    }

    fn wait_for(&mut self, key: NonNull<Header>, value: NonNull<Header>) -> Option<()> {
        let Weaklings { waiting, was_refused, .. } = self.weaklings.as_mut()?;
        let values = waiting.try_reserve(1).ok().map(|()| waiting.entry(key).or_default());
        let added = values.and_then(|values| values.try_reserve(1).ok().map(|()| values.push(value)));
        *was_refused |= added.is_none();
        added
    }

    /// Removes the entries whose weak values are dead, and with `clears_keys` those whose keys are.
    fn clear(&mut self, clears_keys: bool) -> Result<(), Overdue> {
        for object in self.weaklings.iter().flat_map(|all| &all.objects) {
            // SAFETY: it was marked, so something that is alive holds it strongly.
            let object = unsafe { object.as_ref() };
            let [_, has_weak_values] = weakness(object);
            if has_weak_values {
                self.heap.alarm.pace(object.slot_count())?;
                for slot in (Object::LINK + 1..object.len()).filter(|&slot| is_dead(object.slot(slot).header())) {
                    drop(object.replace_slot(slot, Value::NIL));
                }
                for index in (0..object.dense().len()).rev() {
                    if object.dense().get(index).is_some_and(|element| is_dead(element.header())) {
                        object.remove_dense(index);
                    }
                }
            }
            let table = object.table();
            for (map, at) in table.as_map().into_iter().flat_map(|map| (0..map.places()).map(move |at| (map, at))) {
                self.heap.alarm.pace(1)?;
                let ([key, value], is_present) = map.headers_at(at);
                let is_long = || map.key_at(at).as_text().is_some_and(|text| text.len() > LONGEST_NAME);
                // SAFETY: the entry holds a count of its key.
                let is_only_here = || key.is_some_and(|key| unsafe { key.as_ref() }.count.get() == 1);
                if clears_keys && (is_dead(key) || (!is_present && is_only_here() && is_long())) {
                    drop(map.take_entry(at));
                } else if has_weak_values && is_dead(value) {
                    map.set_value_at(at, Value::NIL);
                }
            }
        }
        // A container that is dead and waiting to be freed must not be visited.
        self.heap.dying.free_all(self.heap)
    }

    /// Makes due the values that wait to be finalised and are dead, and marks all that are due.
    fn revive(&mut self, watched: &Map) -> Result<(), Overdue> {
        let is_due = |at: usize| watched.value_at(at).as_bool() == Some(true);
        self.mark_keys(watched, is_due)?;
        // What is revived for its finaliser has left weak values by then, and is still a weak key.
        self.clear(false)?;
        for at in (0..watched.places()).filter(|&at| is_dead(watched.headers_at(at).0[0])) {
            watched.set_value_at(at, Value::bool(true));
        }
        self.mark_keys(watched, is_due)
    }

    /// Marks the keys of a map that `is_chosen` picks.
    fn mark_keys(&mut self, map: &Map, is_chosen: impl Fn(usize) -> bool) -> Result<(), Overdue> {
        for at in (0..map.places()).filter(|&at| is_chosen(at)) {
            self.heap.alarm.pace(1)?;
            map.headers_at(at).0[0].into_iter().for_each(|key| self.reach(key));
        }
        self.finish()
    }
}

impl Heap {
    /// Collects, and gives how much is alive, in containers and their slots.
    ///
    /// The keys of `watched`, if it is a map, wait to be finalised. Their values say whether they are due, and until
    /// they are, the map does not keep them alive.
    pub(crate) fn collect_weakly(&self, watched: &Value) -> Result<usize, Trap> {
        let mut was_refused = false;
        let work = self.collect_with(|marker| {
            marker.weaklings = Some(Weaklings::default());
            // SAFETY: the caller's value keeps the map alive.
            watched.header().inspect(|map| unsafe { map.as_ref() }.mark.set(LIVE));
            marker.mark_from_outside()?;
            watched.as_map().map_or(Ok(()), |watched| marker.revive(watched))?;
            was_refused = marker.weaklings.as_ref().is_some_and(|all| all.was_refused);
            marker.clear(true).map(|()| true)
        });
        let work = work.map_err(|Overdue| self.alarm.trap())?;
        if was_refused { Err(Trap::allocation_refused(size_of::<NonNull<Header>>())) } else { Ok(work) }
    }

    /// Visits every closure and coroutine, with the number of its other references. The visitor must not allocate.
    pub(crate) fn for_each_holder_of_code(&self, mut visit: impl FnMut(CodeHolder<'_>)) -> Result<(), Trap> {
        let outcome = self.dying.free_all(self).and_then(|()| {
            self.for_each_container(|object, header| {
                let Some(tag @ (Tag::Func | Tag::Coroutine)) = header.tag() else { return Ok(()) };
                let count = header.count.get();
                header.retain();
                // SAFETY: the object is alive, and the value gives up the count that was just taken.
                let value = unsafe { Value::from_object(tag, object) };
                value.as_func().into_iter().for_each(|closure| visit(CodeHolder::Closure(closure, count)));
                value.as_coroutine().into_iter().for_each(|coroutine| visit(CodeHolder::Frames(coroutine)));
                drop(value);
                self.dying.free_all(self)
            })
        });
        outcome.map_err(|Overdue| self.alarm.trap())
    }
}

pub(crate) enum CodeHolder<'a> {
    /// With its number of references.
    Closure(&'a Record, u32),
    Frames(&'a Coroutine),
}
