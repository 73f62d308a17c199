//! The types of values: as a module declares them, as a value carries them, and as sets.

use std::fmt;
use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};

macro_rules! types {
    ($($(#[$doc:meta])* $variant:ident = $code:literal, $name:literal, $set:ident;)*) => {
        /// What a parameter, local or result is declared to hold.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        #[repr(u8)]
        pub enum Type {
            /// A value of any type.
            #[default]
            Any = u8::MAX,
            $($(#[$doc])* $variant = $code,)*
        }

        /// The type that a value carries at run time. Module files store these numbers.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        #[repr(u8)]
        pub(crate) enum Tag {
            $($variant = $code,)*
        }

        impl Type {
            pub(crate) const ALL: &[Type] = &[Type::Any, $(Type::$variant,)*];

            /// The type's name in assembly text and in messages.
            pub fn name(self) -> &'static str {
                match self {
                    Type::Any => "any",
                    $(Type::$variant => $name,)*
                }
            }

            pub(crate) const fn tag(self) -> Option<Tag> {
                match self {
                    Type::Any => None,
                    $(Type::$variant => Some(Tag::$variant),)*
                }
            }
        }

        impl Tag {
            pub(crate) const ALL: &[Tag] = &[$(Tag::$variant,)*];

            #[inline]
            pub(crate) const fn from_code(code: u8) -> Option<Tag> {
                match code {
                    $($code => Some(Tag::$variant),)*
                    _ => None,
                }
            }

            pub(crate) const fn ty(self) -> Type {
                match self {
                    $(Tag::$variant => Type::$variant,)*
                }
            }
        }

        impl TypeSet {
            $(pub(crate) const $set: TypeSet = TypeSet(1 << $code);)*
            pub(crate) const ANY: TypeSet = TypeSet(0 $(| 1 << $code)*);
        }
    };
}

// Codes 5 to 7 stay free: native code returns them in place of a tag to say why it stopped.
types! {
    /// The absence of a value.
    Nil = 0, "nil", NIL;
    /// `true` or `false`.
    Bool = 1, "bool", BOOL;
    /// A signed 64-bit integer.
    Int = 2, "int", INT;
    /// An IEEE 754 binary64 number.
    Float = 3, "float", FLOAT;
    /// A Unicode scalar value.
    Char = 4, "char", CHAR;
    /// Immutable bytes, UTF-8 by convention.
    String = 8, "string", STRING;
    /// Mutable, growable bytes.
    Bytes = 9, "bytes", BYTES;
    /// A mutable, growable sequence of any values.
    Array = 10, "array", ARRAY;
    /// A table in insertion order, keyed by ints, strings, bools and chars, or by anything but nil and NaN.
    Map = 11, "map", MAP;
    /// An object that belongs to the host.
    Host = 12, "host", HOST;
    /// Named fields in insertion order.
    Struct = 13, "struct", STRUCT;
    /// Two mutable values.
    Pair = 14, "pair", PAIR;
    /// A function, a closure or a host function.
    Func = 15, "func", FUNC;
    /// One mutable value, which is how closures share a variable.
    Cell = 16, "cell", CELL;
    /// A call that can suspend itself, and be resumed.
    Coroutine = 17, "coroutine", COROUTINE;
    /// A table with any keys, and a link to another that says how it behaves.
    Object = 18, "object", OBJECT;
}

impl Type {
    /// Every call into or out of the host asks this, so a type has the number of its tag.
    #[inline(always)]
    pub(crate) const fn admits(self, tag: Tag) -> bool {
        matches!(self, Type::Any) || self as u8 == tag as u8
    }

    pub(crate) const fn set(self) -> TypeSet {
        match self.tag() {
            Some(tag) => tag.set(),
            None => TypeSet::ANY,
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

impl Tag {
    /// Every tag from this code up marks a counted reference.
    pub(crate) const FIRST_HEAP: u8 = Tag::String as u8;
    /// One more than the highest code.
    pub(crate) const LIMIT: usize = Tag::ALL[Tag::ALL.len() - 1] as usize + 1;

    #[inline(always)]
    pub(crate) const fn is_heap(self) -> bool {
        self as u8 >= Tag::FIRST_HEAP
    }

    #[inline(always)]
    pub(crate) const fn set(self) -> TypeSet {
        TypeSet(1 << self as u8)
    }

    pub(crate) fn name(self) -> &'static str {
        self.ty().name()
    }
}

/// A set of tags: what an operand accepts, or what a value is known or was seen to be.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct TypeSet(pub(crate) u32);

impl TypeSet {
    pub(crate) const EMPTY: TypeSet = TypeSet(0);
    pub(crate) const HEAP: TypeSet = TypeSet(TypeSet::ANY.0 >> Tag::FIRST_HEAP << Tag::FIRST_HEAP);
    pub(crate) const NUMBER: TypeSet = TypeSet::INT.union(TypeSet::FLOAT);
    pub(crate) const ADDEND: TypeSet = TypeSet::NUMBER.union(TypeSet::STRING);
    pub(crate) const ORDERED: TypeSet = TypeSet::ADDEND.union(TypeSet::CHAR);
    pub(crate) const CONVERTIBLE: TypeSet = TypeSet::ORDERED.union(TypeSet::BOOL);
    pub(crate) const LIST: TypeSet = TypeSet::ARRAY.union(TypeSet::BYTES);
    pub(crate) const SEQUENCE: TypeSet = TypeSet::LIST.union(TypeSet::STRING);
    pub(crate) const HASHED: TypeSet = TypeSet::MAP.union(TypeSet::OBJECT);
    pub(crate) const TABLE: TypeSet = TypeSet::HASHED.union(TypeSet::STRUCT);
    pub(crate) const LINK: TypeSet = TypeSet::OBJECT.union(TypeSet::NIL);
    pub(crate) const COLLECTION: TypeSet = TypeSet::SEQUENCE.union(TypeSet::TABLE);
    pub(crate) const INDEXABLE: TypeSet = TypeSet::COLLECTION.union(TypeSet::HOST);
    pub(crate) const FIELDED: TypeSet = TypeSet::TABLE.union(TypeSet::HOST);
    pub(crate) const RANGE: TypeSet = TypeSet::SEQUENCE.union(TypeSet::MAP).union(TypeSet::INT);
    pub(crate) const KEYS: TypeSet = TypeSet::ARRAY.union(TypeSet::NIL);
    /// The objects whose content the guest can change without calling the host.
    pub(crate) const MUTABLE: TypeSet = TypeSet::LIST.union(TypeSet::TABLE).union(TypeSet::PAIR).union(TypeSet::CELL);
    pub(crate) const BYTES_SOURCE: TypeSet = TypeSet::INT.union(TypeSet::STRING);
    /// The keys that every map and host object takes.
    pub(crate) const BASIC_KEY: TypeSet = TypeSet::BYTES_SOURCE.union(TypeSet::BOOL).union(TypeSet::CHAR);
    /// What a collection can find dead. Strings and bytes stay in weak tables, as numbers do.
    pub(crate) const MORTAL: TypeSet = TypeSet(TypeSet::HEAP.0 & !TypeSet::STRING.0 & !TypeSet::BYTES.0);
    /// What `copy` and `deep_eq` look into.
    pub(crate) const DATA: TypeSet = TypeSet(TypeSet::MUTABLE.0 & !TypeSet::OBJECT.0);

    pub(crate) const fn union(self, other: TypeSet) -> TypeSet {
        TypeSet(self.0 | other.0)
    }

    #[inline(always)]
    pub(crate) const fn contains(self, tag: Tag) -> bool {
        self.0 & tag.set().0 != 0
    }

    pub(crate) const fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(crate) const fn within(self, other: TypeSet) -> bool {
        self.0 & !other.0 == 0
    }

    pub(crate) const fn meets(self, other: TypeSet) -> bool {
        self.0 & other.0 != 0
    }

    /// The set's tag, if it has exactly one.
    pub(crate) const fn only(self) -> Option<Tag> {
        if self.0.is_power_of_two() { Tag::from_code(self.0.trailing_zeros() as u8) } else { None }
    }

    pub(crate) fn tags(self) -> impl Iterator<Item = Tag> {
        Tag::ALL.iter().copied().filter(move |&tag| self.contains(tag))
    }
}

impl BitOr for TypeSet {
    type Output = TypeSet;
    fn bitor(self, other: TypeSet) -> TypeSet {
        self.union(other)
    }
}

impl BitOrAssign for TypeSet {
    fn bitor_assign(&mut self, other: TypeSet) {
        self.0 |= other.0;
    }
}

impl BitAnd for TypeSet {
    type Output = TypeSet;
    fn bitand(self, other: TypeSet) -> TypeSet {
        TypeSet(self.0 & other.0)
    }
}

impl Sub for TypeSet {
    type Output = TypeSet;
    fn sub(self, other: TypeSet) -> TypeSet {
        TypeSet(self.0 & !other.0)
    }
}

impl fmt::Display for TypeSet {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            TypeSet::ANY => out.write_str("any"),
            TypeSet::EMPTY => out.write_str("never"),
            _ => (self.tags().enumerate())
                .try_for_each(|(index, tag)| write!(out, "{}{}", if index > 0 { "|" } else { "" }, tag.name())),
        }
    }
}

impl fmt::Debug for TypeSet {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}
