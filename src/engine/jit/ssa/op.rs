//! The operations of the SSA form, and what each does to memory.

use std::ops::{BitOr, BitOrAssign, Range};

use crate::bytecode::{FunctionId, GlobalId, ImportId, Opcode, StringId, Tag, TrapKind, TypeSet};
use crate::engine::frame::Reg;
use crate::engine::register::{Aggregate, HeapConst};
use crate::runtime::{Capture, Scalar};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Op {
    // These three are in no block, and are made wherever they are needed.
    Const(Scalar),
    HeapConst(HeapConst),
    /// A record or array that exists only if native code exits.
    Virtual(Tag, u32),

    Phi,
    /// An argument of the call.
    Param(u32),
    /// A value taken from the frame of the interpreted loop that this code continues.
    Register(Reg),
    /// Exits unless the depth limit and the native stack have room for all of this code.
    CheckEntry,
    /// Pays for a block. First it exits unless there is `needs` fuel, which may be enough for later blocks too.
    Charge {
        fuel: u32,
        needs: u32,
    },

    /// `[value]`: the same value, exiting unless it has one of these types.
    Narrow(TypeSet),
    /// `[value]`: the same value, in a place where a branch has shown its types.
    Assume(TypeSet),
    /// `[condition]`: exits unless it holds.
    Guard(ExitReason),
    /// Stands for a guard that a branch has made needless.
    Anchor,
    /// `[constant, guard]`: the same value, which may be used only after the guard.
    Anchored,
    /// Counts a `collect.poll`, and exits instead if a collection is due.
    Poll,

    Is(TypeSet),
    /// Whether two values have the same tag and payload.
    Same,
    Not,
    /// A primitive on ints. Division has its guard as a third argument.
    Int(Opcode),
    /// A primitive on ints that exits if it overflows.
    Checked(Opcode),
    IntCompare(Opcode),
    /// Unsigned less-than.
    Below,
    Float(Opcode),
    FloatCompare(Opcode),
    /// From an int or a float.
    ToFloat,
    IntToBinary32,
    /// `[float, guard]`.
    Truncate,
    /// The payload of a bool or char.
    AsInt,

    /// `[object]`. An empty `Memory` means that it never changes.
    Meta(Meta, Memory),
    /// `[object, base, index, guards…]`.
    Load(Place),
    /// `[object, base, index, value, old value]`: takes the new value's count, and gives up the old one's.
    Store(Place),
    /// `[map or object, key]`: the address of the key's value, or else of a nil that must not be written.
    Locate(Search),
    /// `[address]`: whether it is the place of a key.
    IsFound,
    /// `[list or object, value]`.
    Push,
    /// `[struct or object, value, guard]`: adds a field to one whose shape is known, and that has `slot` slots.
    AddField {
        slot: u32,
        grown: u32,
        field: Memory,
    },
    /// `[list, new length, last element]`.
    Shrink,
    /// Makes a record or an object that fits in one cell. An object's first argument is its link.
    New(Tag, u32),

    /// A call from a frame that is `depth` inlined calls deep.
    Call {
        function: FunctionId,
        depth: u32,
    },
    /// `[target, arguments…, lent closure]`.
    CallIndirect {
        depth: u32,
        discards: bool,
    },
    /// `[closure]`: its address, with a count for the callee if the closure captures anything.
    Lend,
    /// A later result of the call just made.
    ExtraResult(u32),
    /// Calls the runtime, which only borrows the arguments.
    Runtime {
        helper: Helper,
        depth: u32,
        writes: Memory,
    },
    Retain,
    Release,

    // A block ends with one of the rest.
    /// If it enters a loop, its state is where guards that are hoisted out of the loop exit to.
    Jump,
    Branch,
    Switch(u32),
    /// `[call]`: goes to its second successor if the call, which has no state, trapped.
    Caught,
    Return,
    TailCall(FunctionId),
    TailCallIndirect,
    Exit(ExitReason),
    Unreachable,
}

/// Where [`Op::Locate`] looks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Search {
    /// In a map, or in an object's.
    Table,
    /// Among an object's slots first. The key is a string.
    Named,
}

/// Something that an object's header says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Meta {
    /// A record's shape or function.
    Id,
    /// The address of a record's slots.
    Slots,
    /// The same, for a record that cannot have grown out of its cell.
    InlineSlots,
    Len,
    /// The address of a sequence's bytes or payloads.
    Data,
    /// The tag that all of an array's elements have.
    Uniform,
    /// An object's flags.
    Flags,
    /// One of the first two words of a string, which is padded with zeros.
    Word(u8),
    /// `[function id]`: the counts that a call to it must have, or -1 for a host function.
    CallShape,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    Global(GlobalId),
    /// A slot of a record.
    Slot(Memory),
    /// An element of an array, whose elements may be known to all have one tag.
    Element(Option<Tag>),
    Byte(Memory),
    /// What [`Op::Locate`] found, which is the base. The index is the key.
    Entry(Memory),
    TypeLink(Tag),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Helper {
    Apply(Opcode),
    /// As `Apply`, with a hook or without. It gives [`Scalar::FALLS_BACK`] if the fallback is to take over.
    Attempt(Opcode, Option<StringId>),
    MapGet,
    MapSet,
    MapHas,
    Concat,
    TextEq,
    /// Gives -1, 0 or 1.
    TextOrder,
    TextSlice,
    /// The name is the second argument.
    GetField,
    SetField,
    Gather(Aggregate),
    CallImport(ImportId, u32),
    /// `[callee, arguments…]`: checks a call with so many results, and gives its `Target`.
    /// That is -1 for a host function.
    Resolve(Option<u32>),
    CallHostValue(Option<u32>),
    /// As those two, for a call that spreads its last argument.
    ResolveSpread(u32),
    CallHostSpread(u32),
    /// Takes the pending trap, if it can be caught. For `try.trap`, the arguments are the sites that it has left here.
    Catch,
    // The rest always trap. So does a yield, which is resumed in the interpreter.
    Yield,
    Capture(Capture),
    Throw,
    Rethrow,
    Raise(TrapKind),
    Expected(TypeSet),
    Halt,
}

impl Helper {
    /// An instruction that has all the effects that the helper may have.
    pub(crate) fn opcode(self) -> Opcode {
        match self {
            Helper::Apply(opcode) | Helper::Attempt(opcode, _) => opcode,
            Helper::MapGet => Opcode::IndexGet,
            Helper::MapSet => Opcode::IndexSet,
            Helper::MapHas => Opcode::Has,
            Helper::Concat => Opcode::Add,
            Helper::TextEq => Opcode::Eq,
            Helper::TextOrder => Opcode::Lt,
            Helper::TextSlice => Opcode::Slice,
            Helper::GetField => Opcode::FieldGet,
            Helper::SetField => Opcode::FieldSet,
            Helper::Gather(Aggregate::Array) => Opcode::ArrayNew,
            Helper::Gather(Aggregate::Struct(_)) => Opcode::StructNew,
            Helper::Gather(Aggregate::Object(_)) => Opcode::ObjectNew,
            Helper::Gather(Aggregate::Closure(_)) => Opcode::Closure,
            Helper::CallImport(..) => Opcode::CallHost,
            Helper::CallHostValue(_) => Opcode::CallValue,
            Helper::ResolveSpread(_) | Helper::CallHostSpread(_) => Opcode::CallSpread,
            Helper::Resolve(_) | Helper::Expected(_) => Opcode::Expect,
            Helper::Catch | Helper::Throw => Opcode::Throw,
            Helper::Raise(_) => Opcode::Trap,
            Helper::Halt => Opcode::Halt,
            Helper::Yield => Opcode::Yield,
            Helper::Capture(_) => Opcode::Collect,
            Helper::Rethrow => Opcode::Rethrow,
        }
    }
}

/// Why native code hands a call back to the interpreter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum ExitReason {
    Type,
    Shape,
    Elements,
    Bounds,
    Callee,
    Arithmetic,
    Fallback,
    Unreached,
    // The rest are not failed speculations.
    Fuel,
    Collection,
    Stack,
    LoopDone,
    Trapped,
}

impl ExitReason {
    pub(crate) fn is_failed_speculation(self) -> bool {
        self <= ExitReason::Unreached
    }

    pub(crate) fn description(self) -> &'static str {
        match self {
            ExitReason::Type => "a value had another type",
            ExitReason::Shape => "a struct had other fields",
            ExitReason::Elements => "an array held other types",
            ExitReason::Bounds => "an index was out of range",
            ExitReason::Callee => "another function was called",
            ExitReason::Arithmetic => "a number was out of range",
            ExitReason::Fallback => "an operation needed its fallback",
            ExitReason::Unreached => "code ran for the first time",
            ExitReason::Fuel => "fuel or time ran low",
            ExitReason::Collection => "a collection was due",
            ExitReason::Stack => "the stack ran low",
            ExitReason::LoopDone => "the loop ended",
            ExitReason::Trapped => "an error was raised",
        }
    }
}

/// A set of kinds of memory. Two accesses that share no kind cannot touch the same place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Memory(u64);

impl Memory {
    pub(crate) const KINDS: usize = 64;
    pub(crate) const NONE: Memory = Memory(0);
    pub(crate) const ALL: Memory = Memory(u64::MAX);
    /// Structs' shapes, and where their slots are.
    pub(crate) const SHAPE: Memory = Memory(1);
    /// The lengths and buffers of arrays and bytes.
    pub(crate) const LENGTH: Memory = Memory(1 << 1);
    pub(crate) const UNIFORM: Memory = Memory(1 << 2);
    pub(crate) const BYTE: Memory = Memory(1 << 3);
    const ELEMENTS: Memory = Memory(0b11111 << 4);
    pub(crate) const LISTS: Memory = Memory(0b1_1111_1110);
    pub(crate) const LINK: Memory = Memory(1 << 12);
    /// Which keys maps have, and where their entries are.
    pub(crate) const KEYS: Memory = Memory(1 << 13);
    /// The values of the keys that are no strings. Those of strings count as fields.
    pub(crate) const VALUES: Memory = Memory(1 << 14);
    pub(crate) const FIELDS: Memory = Memory((1 << Memory::NAMES.end) - (1 << Memory::NAMES.start));
    const NAMES: Range<u32> = 15..42;
    const GLOBALS: Range<u32> = 42..64;

    fn among(kinds: Range<u32>, id: u32) -> Memory {
        Memory(1 << (kinds.start + id % (kinds.end - kinds.start)))
    }

    /// The fields of the name that a compilation met in this place.
    pub(super) fn field(number: u32) -> Memory {
        Memory::among(Memory::NAMES, number)
    }

    /// A slot of a cell, pair or closure.
    pub(crate) fn slot(tag: Tag, index: usize) -> Memory {
        match tag {
            Tag::Cell => Memory(1 << 9),
            Tag::Pair => Memory(1 << (10 + index)),
            _ => Memory::NONE,
        }
    }

    /// All that native code may remember of objects of these types. Of a table, only `values` are meant.
    pub(crate) fn of_objects(types: TypeSet, values: Memory) -> Memory {
        let of_type = |tag: Tag| match tag {
            Tag::Array | Tag::Bytes => Memory::LISTS,
            Tag::Struct => Memory::SHAPE | values,
            Tag::Map => Memory::KEYS | values,
            // Adding any key may move ints between the map and the dense part.
            Tag::Object => Memory::SHAPE | Memory::KEYS | Memory::LISTS | Memory::VALUES | values,
            Tag::Pair => Memory::slot(tag, 0) | Memory::slot(tag, 1),
            Tag::Cell => Memory::slot(tag, 0),
            // Native code reaches these only through the runtime.
            Tag::Host | Tag::Coroutine => Memory::NONE,
            Tag::Nil | Tag::Bool | Tag::Int | Tag::Float | Tag::Char | Tag::String | Tag::Func => Memory::NONE,
        };
        let tags = (0..u32::BITS as u8).filter_map(Tag::from_code).filter(|&tag| types.contains(tag));
        tags.fold(Memory::NONE, |memory, tag| memory | of_type(tag))
    }

    fn elements(uniform: Option<Tag>) -> Memory {
        Memory(match uniform {
            None => 1 << 4,
            Some(Tag::Int) => 1 << 5,
            Some(Tag::Float) => 1 << 6,
            Some(Tag::Array) => 1 << 7,
            Some(_) => 1 << 8,
        })
    }

    pub(crate) fn meets(self, other: Memory) -> bool {
        self.0 & other.0 != 0
    }

    pub(crate) fn kinds(self) -> impl Iterator<Item = usize> {
        let rests = std::iter::successors(Some(self.0), |rest| Some(rest & rest.wrapping_sub(1)));
        rests.take_while(|&rest| rest != 0).map(|rest| rest.trailing_zeros() as usize)
    }
}

impl BitOr for Memory {
    type Output = Memory;
    fn bitor(self, other: Memory) -> Memory {
        Memory(self.0 | other.0)
    }
}

impl BitOrAssign for Memory {
    fn bitor_assign(&mut self, other: Memory) {
        self.0 |= other.0;
    }
}

impl Place {
    /// The memory that a load from here reads, or none if the place never changes.
    pub(crate) fn memory(self) -> Memory {
        match self {
            Place::Global(id) => Memory::among(Memory::GLOBALS, id.0),
            Place::Slot(memory) | Place::Byte(memory) | Place::Entry(memory) => memory,
            Place::TypeLink(_) => Memory::LINK,
            Place::Element(uniform) => Memory::elements(uniform),
        }
    }
}

impl Op {
    pub(crate) fn is_alias(self) -> bool {
        matches!(self, Op::Narrow(_) | Op::Assume(_) | Op::Anchored)
    }

    pub(crate) fn is_guard(self) -> bool {
        matches!(self, Op::Narrow(_) | Op::Guard(_) | Op::Checked(_))
    }

    /// Whether its result depends only on its arguments and on what it [reads](Op::reads), and it does nothing else.
    pub(crate) fn is_pure(self) -> bool {
        matches!(self, Op::Is(_) | Op::Same | Op::Not | Op::Int(_) | Op::IntCompare(_) | Op::Below)
            || matches!(self, Op::Float(_) | Op::FloatCompare(_) | Op::ToFloat | Op::IntToBinary32 | Op::Truncate)
            || matches!(self, Op::AsInt | Op::Meta(..) | Op::Load(_) | Op::Locate(_) | Op::IsFound | Op::Anchored)
    }

    /// Whether it runs code that may use fuel, call back, or take native stack.
    pub(crate) fn is_call(self) -> bool {
        matches!(self, Op::Call { .. } | Op::CallIndirect { .. } | Op::Runtime { .. })
    }

    pub(crate) fn reads(self) -> Memory {
        match self {
            Op::Meta(_, memory) => memory,
            Op::Load(place) => place.memory(),
            Op::Locate(Search::Table) => Memory::KEYS,
            Op::Locate(Search::Named) => Memory::KEYS | Memory::SHAPE,
            _ => Memory::NONE,
        }
    }

    /// The arguments whose counts it takes, out of `count`.
    pub(crate) fn consumes(self, count: usize) -> Range<usize> {
        match self {
            Op::Store(_) => 3..4,
            Op::Push | Op::AddField { .. } => 1..2,
            Op::New(..) | Op::Call { .. } | Op::CallIndirect { .. } => 0..count,
            Op::Jump | Op::Return | Op::TailCall(_) | Op::TailCallIndirect => 0..count,
            _ => 0..0,
        }
    }
}

impl super::Graph {
    /// The memory that a node may change.
    pub(crate) fn writes(&self, value: super::Val) -> Memory {
        let node: &super::Node = &self[value];
        match node.op {
            Op::Store(Place::Element(None)) => {
                let (new, old): (TypeSet, TypeSet) = (self[node.args[3]].types, self[node.args[4]].types);
                if new == old && new.only().is_some() { Memory::ELEMENTS } else { Memory::ELEMENTS | Memory::UNIFORM }
            }
            Op::Store(place @ Place::Element(_)) => place.memory() | Memory::elements(None),
            Op::Store(place) => place.memory(),
            // An index can only come back into range, with another element, by way of `Shrink`.
            Op::Push => Memory::LENGTH | Memory::UNIFORM,
            Op::Shrink => Memory::LISTS,
            Op::AddField { field, .. } => Memory::SHAPE | field,
            Op::Call { .. } | Op::CallIndirect { .. } => Memory::ALL,
            Op::Runtime { writes, .. } => writes,
            _ => Memory::NONE,
        }
    }
}
