//! The cycle collector: trial deletion over the whole heap.
//!
//! Tally the references that containers hold to each other. A container whose count is higher than
//! its tally is held from outside, by a frame, a global or the host, and what cannot be reached from
//! those is garbage. So the collector needs no roots, and a decrement needs no bookkeeping.
//!
//! A collection can be given up at any step, since tallies are kept apart from the counts and garbage
//! is freed by the usual counting. It runs when memory is short, so it works without asking for any.

use std::ptr::NonNull;

use smallvec::SmallVec;

use super::chunk::Chunk;
use super::destroy::{SLOTS_PER_STEP, destroy, empty};
use super::header::{for_each_child, slot_count};
use super::weak::Weaklings;
use super::{Header, Heap};
use crate::runtime::alarm::Overdue;

// A header's mark is a tally up to `MOST_TALLIED`, or one of the three states after it.
const MOST_TALLIED: u8 = 252;
/// It has too many references for a tally, and none is known to come from outside.
const POPULAR: u8 = 253;
/// It is alive, and its children will be marked when its chunk leaves the queue.
const QUEUED: u8 = 254;
pub(super) const LIVE: u8 = 255;

const MARK_STACK: usize = 512;

/// Containers whose references are too many for a tally, each with its true count. References are
/// taken from the count itself instead, and dropping this puts them back.
///
/// It takes 16 bytes for at least 2 KB of references. If the system refuses even that, the container
/// is taken to be alive.
#[derive(Default)]
struct Popular(SmallVec<[(NonNull<Header>, u32); 16]>);

impl Popular {
    #[inline(always)]
    fn tally(&mut self, object: NonNull<Header>, header: &Header) {
        if header.mark.get() == POPULAR {
            header.count.set(header.count.get() - 1);
        } else if header.count.get() <= u32::from(MOST_TALLIED) {
            header.mark.set(header.mark.get() + 1);
        } else if self.0.try_reserve(1).is_ok() {
            self.0.push((object, header.count.replace(header.count.get() - 1)));
            header.mark.set(POPULAR);
        }
    }
}

impl Drop for Popular {
    fn drop(&mut self) {
        for &(object, count) in &self.0 {
            // SAFETY: nothing is freed while references are tallied.
            let header = unsafe { object.as_ref() };
            if header.count.replace(count) > 0 {
                header.mark.set(0);
            }
        }
    }
}

pub(super) fn is_marked(header: &Header) -> bool {
    header.mark.get() >= QUEUED
}

fn is_held_from_outside(header: &Header) -> bool {
    header.mark.get() <= MOST_TALLIED && header.count.get() != u32::from(header.mark.get())
}

impl Heap {
    /// Frees unreachable cycles, and returns empty chunks to the system. It gives up if the run in
    /// progress has to stop, and says whether it finished.
    pub(crate) fn collect_cycles(&self) -> bool {
        self.collect_with(|marker| marker.mark_from_outside().map(|()| false)).is_ok()
    }

    /// `mark` marks what is alive, and says whether it did so in some way that the marker has not counted.
    /// Gives how much is alive, in containers and their slots.
    pub(super) fn collect_with(
        &self,
        mark: impl FnOnce(&mut Marker<'_>) -> Result<bool, Overdue>,
    ) -> Result<usize, Overdue> {
        self.dying.free_all(self)?;
        if self.has_stale_marks.replace(true) {
            self.for_each_container(|_, header| {
                header.mark.set(0);
                Ok(())
            })?;
        }
        let containers = self.tally_references()?;
        let mut marker = Marker { heap: self, stack: SmallVec::new(), live: 0, work: 0, weaklings: None };
        let is_uncounted = mark(&mut marker);
        // If marking was given up, chunks may still be queued.
        while self.chunks.dequeue().is_some() {}
        if is_uncounted? || marker.live < containers {
            self.free_unmarked()?;
        }
        self.tidy_chunks()?;
        self.has_stale_marks.set(false);
        Ok(marker.live + marker.work)
    }

    /// The visitor may free objects, but must not allocate.
    #[inline(always)]
    pub(super) fn for_each_container(
        &self,
        mut visit: impl FnMut(NonNull<Header>, &Header) -> Result<(), Overdue>,
    ) -> Result<(), Overdue> {
        for chunk in self.chunks.iter() {
            // SAFETY: the list holds only live chunks.
            let cells = unsafe { Chunk::cells(chunk) };
            self.alarm.pace(cells.len())?;
            for cell in cells {
                // SAFETY: every cell has a header.
                let header = unsafe { cell.as_ref() };
                if header.is_container() {
                    visit(cell, header)?;
                }
            }
        }
        Ok(())
    }

    /// # Safety
    /// The object is alive, and the visitor frees nothing.
    #[inline(always)]
    unsafe fn for_each_container_child(
        &self,
        object: NonNull<Header>,
        mut visit: impl FnMut(NonNull<Header>, &Header),
    ) -> Result<(), Overdue> {
        // SAFETY: the slots are the object's, and it keeps its children alive.
        unsafe {
            let (mut start, slots) = (0, slot_count(object));
            while start < slots {
                let end = slots.min(start + SLOTS_PER_STEP);
                self.alarm.pace(end - start)?;
                for_each_child(object, start..end, |child| {
                    if child.as_ref().is_container() {
                        visit(child, child.as_ref());
                    }
                });
                start = end;
            }
        }
        Ok(())
    }

    /// Gives the number of containers.
    fn tally_references(&self) -> Result<usize, Overdue> {
        let (mut popular, mut containers) = (Popular::default(), 0);
        self.for_each_container(|object, _| {
            containers += 1;
            // SAFETY: the object is alive, and tallying frees nothing.
            unsafe { self.for_each_container_child(object, |child, header| popular.tally(child, header)) }
        })?;
        Ok(containers)
    }

    /// Empties each piece of garbage, which breaks its cycles so that counting frees it.
    fn free_unmarked(&self) -> Result<(), Overdue> {
        self.for_each_container(|object, header| {
            if header.mark.get() == LIVE {
                return Ok(());
            }
            header.retain();
            // SAFETY: no program can reach the object, and the count just taken keeps it while it is emptied.
            unsafe {
                let outcome = empty(self, object);
                if header.release() {
                    destroy(object);
                }
                // A container that is dead and waiting to be freed must not be visited.
                outcome.and_then(|()| self.dying.free_all(self))
            }
        })
    }

    /// Clears the marks, returns empty chunks to the system, and rebuilds the free lists in address
    /// order. If it is given up, some free cells stay out of the lists until the next collection.
    fn tidy_chunks(&self) -> Result<(), Overdue> {
        self.forget_free_cells();
        for chunk in self.chunks.iter() {
            // SAFETY: every cell has a header, and none of this chunk's is in a free list.
            unsafe {
                self.alarm.pace(Chunk::cells(chunk).len())?;
                if Chunk::cells(chunk).all(|cell| cell.as_ref().is_free()) {
                    self.refund(self.chunks.release(chunk));
                    continue;
                }
                let class = chunk.as_ref().class();
                for cell in Chunk::cells(chunk).rev() {
                    cell.as_ref().mark.set(0);
                    if cell.as_ref().is_free() {
                        self.link(cell, class);
                    }
                }
            }
        }
        Ok(())
    }
}

/// Marks depth first with a stack of a fixed size. What does not fit waits in its chunk.
pub(super) struct Marker<'a> {
    pub(super) heap: &'a Heap,
    stack: SmallVec<[NonNull<Header>; MARK_STACK]>,
    /// The containers that it has visited, and their slots.
    live: usize,
    pub(super) work: usize,
    /// Without these, every reference is strong.
    pub(super) weaklings: Option<Weaklings>,
}

impl Marker<'_> {
    /// Marks all that can be reached from outside the heap.
    pub(super) fn mark_from_outside(&mut self) -> Result<(), Overdue> {
        self.heap.for_each_container(
            |object, header| if is_held_from_outside(header) { self.mark_from(object) } else { Ok(()) },
        )?;
        self.finish()
    }

    /// Visits all that has been reached and not yet visited.
    pub(super) fn finish(&mut self) -> Result<(), Overdue> {
        self.drain()?;
        while let Some(chunk) = self.heap.chunks.dequeue() {
            // SAFETY: the queue holds only live chunks, and every cell has a header.
            unsafe {
                self.heap.alarm.pace(Chunk::cells(chunk).len())?;
                for cell in Chunk::cells(chunk) {
                    if cell.as_ref().mark.get() == QUEUED && cell.as_ref().is_container() {
                        self.mark_from(cell)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Notes that an object, which has not been freed, is alive.
    #[inline(always)]
    pub(super) fn reach(&mut self, object: NonNull<Header>) {
        // SAFETY: the marker is only ever shown objects that have counts.
        let header = unsafe { object.as_ref() };
        if !header.is_container() || is_marked(header) {
        } else if self.stack.len() < MARK_STACK {
            header.mark.set(LIVE);
            self.stack.push(object);
        } else {
            header.mark.set(QUEUED);
            self.heap.chunks.enqueue(header);
        }
    }

    fn mark_from(&mut self, root: NonNull<Header>) -> Result<(), Overdue> {
        // SAFETY: as in `reach`.
        unsafe { root.as_ref() }.mark.set(LIVE);
        self.stack.push(root);
        self.drain()
    }

    fn drain(&mut self) -> Result<(), Overdue> {
        while let Some(object) = self.stack.pop() {
            self.live += 1;
            // SAFETY: all that has been reached is alive, and marking frees nothing.
            unsafe {
                if self.weaklings.is_some() {
                    self.release_waiting(object);
                    if self.mark_weakly(object)? {
                        continue;
                    }
                    self.work += slot_count(object);
                }
                self.heap.for_each_container_child(object, |child, _| self.reach(child))?;
            }
        }
        Ok(())
    }
}
