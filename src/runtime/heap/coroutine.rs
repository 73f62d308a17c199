//! A suspended call as data: a stack of saved frames.
//!
//! It is a record whose slots are that stack, so freeing and the collector need nothing new for it.
//! Each frame is its values, in the order of a [frame's registers](crate::runtime::Program::frame_size),
//! and then two ints that say where it stands. Before it has started, its one slot is its function.

use std::ops::Range;
use std::ptr;

use super::{Heap, Record, Value};
use crate::bytecode::{FunctionId, Tag};
use crate::runtime::{Site, Trap};

/// The record's id holds the state in these bits, and the number of frames above them.
const STATE_BITS: u32 = 2;
const FRAME_HEADER: usize = 2;

#[repr(transparent)]
pub(crate) struct Coroutine(Record);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CoroutineState {
    New,
    Suspended,
    /// It has been resumed, and has neither yielded nor ended.
    Active,
    Ended,
}

/// Where a saved frame stands.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SavedFrame {
    pub(crate) site: Site,
    /// Whether that instruction is to run again. Otherwise it is a call or a yield, and waits for its results.
    ///
    /// Any engine can go on with a frame that waits. One that restarts holds its operands as its own
    /// engine does, and only a paused call has one.
    pub(crate) restarts: bool,
    /// The engine's own note of the place, below 2³¹. It is only a hint unless the frame restarts.
    pub(crate) note: u32,
}

/// The capacity that a header's detail stands for. Each is about a quarter more than the one before.
#[inline(always)]
pub(super) const fn capacity_of(detail: u8) -> usize {
    (4 + (detail as usize & 3)) << (detail >> 2)
}

impl Coroutine {
    pub(crate) fn create(heap: &Heap, function: Value) -> Result<Value, Trap> {
        Record::create(heap, Tag::Coroutine, CoroutineState::New as u32, [function].into_iter())
    }

    /// One that only holds frames, and that no guest can resume.
    pub(crate) fn for_frames(heap: &Heap) -> Result<Value, Trap> {
        let created = Record::create(heap, Tag::Coroutine, CoroutineState::Active as u32, [Value::NIL].into_iter())?;
        created.as_coroutine().map(Coroutine::take_function);
        Ok(created)
    }

    #[inline(always)]
    pub(crate) fn state(&self) -> CoroutineState {
        match self.0.id() % (1 << STATE_BITS) {
            0 => CoroutineState::New,
            1 => CoroutineState::Suspended,
            2 => CoroutineState::Active,
            _ => CoroutineState::Ended,
        }
    }

    #[inline(always)]
    pub(crate) fn set_state(&self, state: CoroutineState) {
        self.0.id.update(|id| id >> STATE_BITS << STATE_BITS | state as u32);
    }

    #[inline(always)]
    pub(crate) fn frame_count(&self) -> usize {
        (self.0.id() >> STATE_BITS) as usize
    }

    /// The slots that its frames take.
    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    /// Takes the function of one that has no frames.
    pub(crate) fn take_function(&self) -> Value {
        assert!(self.frame_count() == 0 && self.len() == 1);
        let function = self.0.get(0);
        self.0.truncate(0);
        function
    }

    /// Undoes [`take_function`](Self::take_function).
    pub(crate) fn put_function(&self, function: Value) {
        assert!(self.len() == 0);
        // SAFETY: every coroutine has room for one slot, and nothing is in it.
        unsafe { self.0.slots.get().write(function) };
        self.0.len.set(1);
    }

    #[inline(always)]
    fn capacity(&self) -> usize {
        if self.0.has_inline_slots() { 1 } else { capacity_of(self.0.header.detail.get()) }
    }

    #[cold]
    fn grow(&self, wanted: usize) -> Result<(), Trap> {
        let too_large = || Trap::allocation_refused(wanted.saturating_mul(size_of::<Value>()));
        let detail = (0..116).find(|&detail| capacity_of(detail) >= wanted).ok_or_else(too_large)?;
        self.0.move_slots(capacity_of(detail), detail)
    }

    /// Adds a frame, whose values it takes.
    #[inline(always)]
    pub(crate) fn push_frame(&self, frame: SavedFrame, values: &mut [Value]) -> Result<(), Trap> {
        let (start, size) = (self.len(), values.len());
        if start + size + FRAME_HEADER > self.capacity() {
            self.grow(start + size + FRAME_HEADER)?;
        }
        let place = u64::from(frame.site.function.0) << 32 | u64::from(frame.site.pc);
        let extent = (size as u64) << 32 | u64::from(frame.note << 1 | u32::from(frame.restarts));
        // SAFETY: there is room, and the slots past the length hold nothing. Each count moves with its value.
        unsafe {
            let slots = self.0.slots.get().add(start);
            for (index, value) in values.iter_mut().enumerate() {
                slots.add(index).write(Value::swap_into(value, Value::NIL));
            }
            slots.add(size).write(Value::int(place.cast_signed()));
            slots.add(size + 1).write(Value::int(extent.cast_signed()));
        }
        self.0.len.set((start + size + FRAME_HEADER) as u32);
        self.0.id.update(|id| id + (1 << STATE_BITS));
        Ok(())
    }

    /// The frame whose slots end at `end`, and where they start.
    #[inline(always)]
    fn frame_before(&self, end: usize) -> (SavedFrame, usize) {
        assert!((FRAME_HEADER..=self.len()).contains(&end));
        // SAFETY: the first `len` slots are values.
        let [place, extent] = [2, 1].map(|back| unsafe { (*self.0.slots.get().add(end - back)).bits() });
        let site = Site { function: FunctionId((place >> 32) as u32), pc: place as u32 };
        let start = (end - FRAME_HEADER).checked_sub((extent >> 32) as usize).expect("a frame lies in its coroutine");
        (SavedFrame { site, restarts: extent & 1 == 1, note: extent as u32 >> 1 }, start)
    }

    /// The innermost frame, and how many slots lie beneath it.
    #[inline(always)]
    pub(crate) fn top(&self) -> Option<(SavedFrame, usize)> {
        (self.frame_count() > 0).then(|| self.frame_before(self.len()))
    }

    #[inline(always)]
    pub(crate) fn only_frame(&self) -> Option<SavedFrame> {
        (self.frame_count() == 1).then(|| self.frame_before(self.len()).0)
    }

    /// Its frames, innermost first, each with the slots of its values.
    pub(crate) fn frames(&self) -> impl Iterator<Item = (SavedFrame, Range<usize>)> {
        let mut end = self.len();
        (0..self.frame_count()).map(move |_| {
            let (frame, start) = self.frame_before(end);
            (frame, start..std::mem::replace(&mut end, start) - FRAME_HEADER)
        })
    }

    /// Its [frames](Self::frames) but for those of continued host functions.
    pub(crate) fn guest_frames(&self) -> impl Iterator<Item = (SavedFrame, Range<usize>)> {
        self.frames().filter(|(frame, _)| frame.site.function.0 < crate::runtime::FIRST_HOST_ID)
    }

    pub(crate) fn slot(&self, index: usize) -> Value {
        self.0.get(index)
    }

    /// The slot must be one of a frame's values, and the value must suit it.
    pub(crate) fn set_slot(&self, index: usize, value: Value) {
        self.0.set(index, value);
    }

    /// Moves the values of the innermost frame to a place of its size.
    #[inline(always)]
    pub(crate) fn pop_frame(&self, values: &mut [Value]) {
        assert!(self.frame_count() > 0);
        let (_, start) = self.frame_before(self.len());
        assert!(start + values.len() + FRAME_HEADER == self.len());
        self.0.len.set(start as u32);
        self.0.id.update(|id| id - (1 << STATE_BITS));
        let slots = self.0.slots.get().wrapping_add(start);
        for (index, value) in values.iter_mut().enumerate() {
            // SAFETY: the slot held a value and is now past the length, so its count moves out with it.
            // Dropping what it replaces frees objects at most, and the caller keeps this one alive.
            value.assign(unsafe { Value::from_raw((*slots.add(index)).tag(), (*slots.add(index)).bits()) });
        }
    }

    pub(crate) fn drop_frame(&self) {
        let (_, start) = self.top().expect("the coroutine has a frame");
        self.0.id.update(|id| id - (1 << STATE_BITS));
        self.0.truncate(start);
    }

    /// Turns round the order of the frames from the slot `start` on. Unwinding saves the innermost first.
    #[inline]
    pub(crate) fn reverse_frames_from(&self, start: usize) {
        let mut end = self.len();
        if self.frame_before(end).1 == start {
            return;
        }
        let reverse = |from: usize, to: usize| {
            // SAFETY: callers stay within the length, and a coroutine lends out none of its slots.
            unsafe { std::slice::from_raw_parts_mut(self.0.slots.get().add(from), to - from) }.reverse()
        };
        // Each frame is turned twice, and their order once.
        while end > start {
            let first = self.frame_before(end).1;
            reverse(first, end);
            end = first;
        }
        reverse(end, self.len());
    }

    /// Releases all that it holds. It can never be resumed.
    pub(crate) fn end(&self) {
        self.0.id.set(CoroutineState::Ended as u32);
        self.0.truncate(0);
        // SAFETY: the buffer is empty, and is replaced by the room that every coroutine has in its own cell.
        unsafe { self.0.free_storage(Heap::of(&self.0.header)) };
        self.0.slots.set(ptr::from_ref(self).wrapping_add(1).cast_mut().cast());
    }
}
