//! Strings. A short one lies in its cell. A long one is a prefix of a shared buffer, so that
//! appending to the longest prefix happens in place, whoever else holds the string.

use std::cell::Cell;
use std::cmp::Ordering;
use std::ptr::{self, NonNull};

use super::allocator::LARGEST_CELL;
use super::{Header, Heap, Value};
use crate::bytecode::{Tag, TrapKind};
use crate::runtime::Trap;

/// A string up to this long is padded with zeros to this length, so it can be handled as one number.
const SHORT: usize = size_of::<u128>();
const LONGEST_INLINE: usize = LARGEST_CELL - size_of::<Text>();

/// The header's detail is 1 for a constant of a module.
#[repr(C)]
pub(crate) struct Text {
    header: Header,
    len: usize,
    data: *mut u8,
    /// 0 until it is first needed.
    hash: Cell<u32>,
}

/// The cell of a string whose bytes are in a buffer.
#[repr(C)]
struct LongText {
    text: Text,
    /// Strings that were found to be equal as keys share this number, so that their bytes are not
    /// compared again. It is 0 until then.
    twins: Cell<u64>,
}

/// Lies just before the bytes of a long string.
#[repr(C)]
struct SharedBuffer {
    strings: Cell<usize>,
    filled: Cell<usize>,
    capacity: usize,
}

impl Text {
    pub(crate) const SHORT: usize = SHORT;
    pub(crate) const LEN_OFFSET: usize = std::mem::offset_of!(Text, len);
    pub(crate) const DATA_OFFSET: usize = std::mem::offset_of!(Text, data);
    pub(crate) const HASH_OFFSET: usize = std::mem::offset_of!(Text, hash);

    /// A string that lives for as long as its module is loaded.
    pub(crate) fn constant(heap: &Heap, bytes: &[u8]) -> Result<Value, Trap> {
        let created = Text::create(heap, bytes)?;
        created.as_text().inspect(|text| text.header.detail.set(1));
        Ok(created)
    }

    #[inline(always)]
    pub(crate) fn is_constant(&self) -> bool {
        self.header.detail.get() == 1
    }

    /// Two words that no string with other content has. A long string has them only if it is a constant.
    #[inline(always)]
    pub(crate) fn fingerprint(&self) -> Option<[u64; 2]> {
        if self.len < SHORT {
            return Some([self.head() as u64, (self.head() >> 64) as u64 | (self.len as u64) << 56]);
        }
        self.is_constant().then(|| [ptr::from_ref(self).addr() as u64, u64::MAX])
    }

    /// The fingerprint of a short string with this content.
    #[cfg(feature = "jit")]
    pub(crate) fn fingerprint_of(bytes: &[u8]) -> Option<[u64; 2]> {
        let head = (bytes.len() < SHORT).then(|| as_number(bytes))?;
        Some([head as u64, (head >> 64) as u64 | (bytes.len() as u64) << 56])
    }

    #[inline(always)]
    pub(crate) fn create(heap: &Heap, bytes: &[u8]) -> Result<Value, Trap> {
        if bytes.len() < SHORT {
            Text::short(heap, as_number(bytes), bytes.len())
        } else {
            Text::joined(heap, bytes, &[], 0)
        }
    }

    /// A new string of `first` then `second`, with room for `spare` more bytes if it is long.
    #[inline(never)]
    fn joined(heap: &Heap, first: &[u8], second: &[u8], spare: usize) -> Result<Value, Trap> {
        let len: usize = first.len() + second.len();
        // SAFETY: either kind of storage has room for `len` bytes, and is new, so nothing overlaps.
        unsafe {
            let (cell, data): (NonNull<Header>, *mut u8) = Text::allocate(heap, len, spare)?;
            copy(first, data);
            copy(second, data.add(first.len()));
            Ok(Text::finish(cell, data, len))
        }
    }

    /// A new cell, and room for `len` bytes. Nothing reads a string's cell until a value refers to it.
    #[inline(always)]
    fn allocate(heap: &Heap, len: usize, spare: usize) -> Result<(NonNull<Header>, *mut u8), Trap> {
        if len > LONGEST_INLINE {
            return Text::allocate_long(heap, len, len.saturating_add(spare));
        }
        // SAFETY: a string is no container, and the cell has room for `SHORT` bytes after its fields.
        unsafe {
            // Few sizes mean few part-filled chunks.
            let cell = heap.allocate(Tag::String as u8, size_of::<Text>() + len.max(1).next_multiple_of(SHORT))?;
            let data: *mut u8 = cell.cast::<Text>().as_ptr().add(1).cast();
            data.write_bytes(0, SHORT);
            Ok((cell, data))
        }
    }

    #[inline(always)]
    fn allocate_long_cell(heap: &Heap) -> Result<NonNull<Header>, Trap> {
        // SAFETY: a string is no container, and the cell has room for the field.
        unsafe {
            let cell = heap.allocate(Tag::String as u8, size_of::<LongText>())?;
            (*cell.cast::<LongText>().as_ptr()).twins = Cell::new(0);
            Ok(cell)
        }
    }

    fn allocate_long(heap: &Heap, len: usize, capacity: usize) -> Result<(NonNull<Header>, *mut u8), Trap> {
        let size: usize = capacity.saturating_add(size_of::<SharedBuffer>());
        let buffer: NonNull<SharedBuffer> = heap.allocate_buffer(size)?.cast();
        // SAFETY: the buffer is new and has room for its header.
        unsafe {
            buffer.write(SharedBuffer { strings: Cell::new(1), filled: Cell::new(len), capacity });
            let cell = Text::allocate_long_cell(heap);
            Ok((cell.inspect_err(|_| heap.free_buffer(buffer.as_ptr().cast(), size))?, buffer.add(1).as_ptr().cast()))
        }
    }

    /// # Safety
    /// The cell is a new string's, and `data` holds its `len` bytes.
    #[inline(always)]
    unsafe fn finish(cell: NonNull<Header>, data: *mut u8, len: usize) -> Value {
        let text: *mut Text = cell.as_ptr().cast();
        // SAFETY: as the caller promises.
        unsafe {
            ((*text).len, (*text).data) = (len, data);
            (*text).hash = Cell::new(0);
            Value::from_object(Tag::String, cell)
        }
    }

    #[inline(always)]
    fn buffer(&self) -> Option<&SharedBuffer> {
        // SAFETY: a long string's bytes follow a buffer's header, which it keeps alive.
        (!self.is_inline()).then(|| unsafe { &*self.data.cast::<SharedBuffer>().sub(1) })
    }

    /// The first `SHORT` bytes, which for a short string include its padding.
    #[inline(always)]
    fn head(&self) -> u128 {
        // SAFETY: every string has that many bytes of storage, all written. They are read as the
        // two words that `short` wrote, since a processor cannot forward two stores to one load.
        let [low, high] = [0, 1].map(|word| u64::from_le(unsafe { self.data.cast::<u64>().add(word).read() }));
        u128::from(low) | u128::from(high) << 64
    }

    #[inline(always)]
    pub(crate) fn concat(&self, tail: &Text) -> Result<Value, Trap> {
        let len: usize = self.len + tail.len;
        if len >= SHORT {
            return self.concat_long(tail.as_bytes());
        }
        Text::short(Heap::of(&self.header), self.head() | tail.head() << (8 * self.len), len)
    }

    /// A new string of the first `len` bytes of a number, whose other bytes are 0.
    #[inline(always)]
    fn short(heap: &Heap, bytes: u128, len: usize) -> Result<Value, Trap> {
        assert!(len < SHORT);
        let (cell, data): (NonNull<Header>, *mut u8) = Text::allocate(heap, len, 0)?;
        // SAFETY: the storage is new, word-aligned and `SHORT` bytes long.
        unsafe {
            data.cast::<[u64; 2]>().write([(bytes as u64).to_le(), ((bytes >> 64) as u64).to_le()]);
            Ok(Text::finish(cell, data, len))
        }
    }

    #[inline(never)]
    fn concat_long(&self, tail: &[u8]) -> Result<Value, Trap> {
        let heap: &Heap = Heap::of(&self.header);
        let Some(buffer) = self.buffer().filter(|buffer| buffer.filled.get() == self.len) else {
            return Text::joined(heap, self.as_bytes(), tail, 0);
        };
        let len: usize = self.len + tail.len();
        if len > buffer.capacity {
            return match Text::joined(heap, self.as_bytes(), tail, self.len / 2) {
                Err(trap) if trap.kind == TrapKind::OutOfMemory => Text::joined(heap, self.as_bytes(), tail, 0),
                outcome => outcome,
            };
        }
        let cell = Text::allocate_long_cell(heap)?;
        buffer.filled.set(len);
        buffer.strings.set(buffer.strings.get() + 1);
        // SAFETY: the buffer has room, and no string reaches past what was filled.
        unsafe {
            copy(tail, self.data.add(self.len));
            Ok(Text::finish(cell, self.data, len))
        }
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub(crate) fn as_bytes(&self) -> &[u8] {
        // SAFETY: a string's bytes never change or move.
        unsafe { std::slice::from_raw_parts(self.data, self.len) }
    }

    #[inline(always)]
    pub(super) fn hash(&self) -> u32 {
        if self.hash.get() == 0 {
            let heap: &Heap = Heap::of(&self.header);
            let hash = if self.len <= SHORT {
                heap.hash(self.head()).wrapping_add(self.len as u64)
            } else {
                self.hash_long(heap)
            };
            self.hash.set((hash as u32).max(1));
        }
        self.hash.get()
    }

    #[inline(never)]
    fn hash_long(&self, heap: &Heap) -> u64 {
        heap.hash(self.as_bytes())
    }

    #[inline(always)]
    fn starts_alike(&self, other: &Text) -> bool {
        (self.len == other.len) & (self.head() == other.head())
    }

    #[inline(always)]
    pub(crate) fn equals(&self, other: &Text) -> bool {
        self.starts_alike(other) && (self.len <= SHORT || self.equals_long(other))
    }

    /// As [`equals`](Self::equals), but the same two strings take no time when they meet again. No
    /// fuel pays for the length of a field's name, or of the keys in a map that is copied.
    #[inline(always)]
    pub(super) fn equals_as_key(&self, other: &Text) -> bool {
        self.starts_alike(other) && (self.len <= SHORT || self.equals_long_key(other))
    }

    #[inline(never)]
    fn equals_long_key(&self, other: &Text) -> bool {
        let Some((ours, theirs)) = self.twins().zip(other.twins()).filter(|_| !ptr::eq(self, other)) else {
            return self.equals_long(other);
        };
        if ours.get() != 0 && ours == theirs {
            return true;
        }
        let is_equal = self.hash() == other.hash() && self.as_bytes() == other.as_bytes();
        if is_equal {
            // Taking the lower number makes any group of equal strings settle on one.
            let known = [ours.get(), theirs.get()].into_iter().filter(|&number| number != 0).min();
            ours.set(known.unwrap_or_else(|| Heap::of(&self.header).next_serial()));
            theirs.set(ours.get());
        }
        is_equal
    }

    fn twins(&self) -> Option<&Cell<u64>> {
        let cell: *const LongText = ptr::with_exposed_provenance(ptr::from_ref(self).addr());
        // SAFETY: a string that is not inline has the longer cell, in a chunk whose provenance was exposed.
        (!self.is_inline()).then(|| unsafe { &(*cell).twins })
    }

    #[inline(never)]
    fn equals_long(&self, other: &Text) -> bool {
        ptr::eq(self, other) || self.as_bytes() == other.as_bytes()
    }

    /// The bytewise order. Padding sorts before any other byte, so heads that differ settle it.
    #[inline(always)]
    pub(crate) fn order(&self, other: &Text) -> Ordering {
        self.head().swap_bytes().cmp(&other.head().swap_bytes()).then_with(|| self.as_bytes().cmp(other.as_bytes()))
    }

    /// Whether its cell is all the memory that it has.
    #[inline(always)]
    pub(super) fn is_inline(&self) -> bool {
        self.len <= LONGEST_INLINE
    }

    /// # Safety
    /// The string is dead.
    #[inline(always)]
    pub(super) unsafe fn free_storage(&self, heap: &Heap) {
        if let Some(buffer) = self.buffer().filter(|buffer| buffer.strings.replace(buffer.strings.get() - 1) == 1) {
            let size: usize = size_of::<SharedBuffer>() + buffer.capacity;
            // SAFETY: this was the buffer's last string.
            unsafe { heap.free_buffer(self.data.sub(size_of::<SharedBuffer>()), size) };
        }
    }
}

/// Fills a new string of a known length in place. Nothing can read the string until it is full.
pub(crate) struct TextWriter {
    string: Value,
    data: *mut u8,
    written: usize,
    room: usize,
}

impl TextWriter {
    #[inline]
    pub(crate) fn new(heap: &Heap, len: usize) -> Result<TextWriter, Trap> {
        let (cell, data): (NonNull<Header>, *mut u8) = Text::allocate(heap, len, 0)?;
        // SAFETY: the cell is new. Its bytes are unwritten, but freeing a string does not read them.
        Ok(TextWriter { string: unsafe { Text::finish(cell, data, len) }, data, written: 0, room: len })
    }

    /// How many bytes have been written.
    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.written
    }

    /// Appends bytes, for which there must be room, and gives their copy.
    #[inline(always)]
    pub(crate) fn write(&mut self, bytes: &[u8]) -> &mut [u8] {
        assert!(bytes.len() <= self.room);
        // SAFETY: there is room, and `bytes` does not lie in the part that is unwritten.
        unsafe {
            let place: *mut u8 = self.data.add(self.written);
            copy(bytes, place);
            (self.written, self.room) = (self.written + bytes.len(), self.room - bytes.len());
            std::slice::from_raw_parts_mut(place, bytes.len())
        }
    }

    /// Appends again the `count` bytes that start `distance` before the end.
    #[inline]
    pub(crate) fn repeat_earlier(&mut self, distance: usize, count: usize) {
        assert!(count <= distance && distance <= self.written);
        // SAFETY: those bytes have been written, and `write` does not touch them.
        self.write(unsafe { std::slice::from_raw_parts(self.data.add(self.written - distance), count) });
    }

    #[inline(always)]
    pub(crate) fn finish(self) -> Value {
        assert!(self.room == 0);
        self.string
    }
}

/// Fewer than `SHORT` bytes as a little-endian number, from a few reads that may overlap.
#[inline(always)]
fn as_number(bytes: &[u8]) -> u128 {
    let len: usize = bytes.len();
    if let Some((&first, &last)) = bytes.first_chunk().zip(bytes.last_chunk()) {
        u128::from(u64::from_le_bytes(first)) | u128::from(u64::from_le_bytes(last)) << (8 * (len - 8))
    } else if let Some((&first, &last)) = bytes.first_chunk().zip(bytes.last_chunk()) {
        (u64::from(u32::from_le_bytes(first)) | u64::from(u32::from_le_bytes(last)) << (8 * (len - 4))).into()
    } else if len > 0 {
        let byte = |at: usize| u32::from(bytes[at]) << (8 * at);
        (byte(0) | byte(len / 2) | byte(len - 1)).into()
    } else {
        0
    }
}

/// Most strings are a few bytes long, and for those a call to `memcpy` costs more than the copy.
///
/// # Safety
/// `to` has room for `from`, and they do not overlap.
#[inline(always)]
unsafe fn copy(from: &[u8], to: *mut u8) {
    let len: usize = from.len();
    // SAFETY: each pair of copies covers exactly `len` bytes.
    unsafe {
        let ends = |width: usize| {
            ptr::copy_nonoverlapping(from.as_ptr(), to, width);
            ptr::copy_nonoverlapping(from.as_ptr().add(len - width), to.add(len - width), width);
        };
        match len {
            0 => {}
            1..4 => {
                ends(1);
                to.add(len / 2).write(from[len / 2]);
            }
            4..8 => ends(4),
            8..=16 => ends(8),
            _ => ptr::copy_nonoverlapping(from.as_ptr(), to, len),
        }
    }
}
