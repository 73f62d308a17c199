//! What an instruction can carry besides its opcode.
//!
//! Each kind of operand converts to and from 64 raw bits, so the assembler, the module
//! file and the fuzzer handle all instructions alike without naming any.

use super::{Tag, TrapKind, Type};

/// A Rust type that serves as an operand.
pub(super) trait Operand: Sized {
    const KIND: OperandKind;
    fn to_raw(self) -> u64;
    fn from_raw(raw: u64) -> Option<Self>;
}

macro_rules! indices {
    ($($(#[$doc:meta])* $name:ident => $kind:ident;)*) => {
        /// How an operand's raw bits are to be read.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum OperandKind {
            Int,
            Float,
            Bool,
            Char,
            Count,
            Type,
            TrapKind,
            $($kind,)*
        }

        $(
            index!($(#[$doc])* $name);

            impl Operand for $name {
                const KIND: OperandKind = OperandKind::$kind;
                fn to_raw(self) -> u64 {
                    self.0.into()
                }
                fn from_raw(raw: u64) -> Option<Self> {
                    raw.try_into().ok().map($name)
                }
            }
        )*
    };
}

macro_rules! index {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(pub(crate) u32);

        impl $name {
            /// Its place in its table, counted from 0.
            #[inline(always)]
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}

indices! {
    /// A string constant or field name of a module.
    StringId => String;
    /// A parameter or local variable of a function.
    Local => Local;
    /// A global variable of a module.
    GlobalId => Global;
    /// A function of a module.
    FunctionId => Function;
    /// A function or instruction that the host must provide.
    ImportId => Import;
    /// A place in a function's code.
    Label => Label;
    /// A jump table of a function.
    TableId => Table;
    /// A list of field names from which structs are made.
    LayoutId => Layout;
    /// A host-defined instruction together with its immediates.
    CustomId => Custom;
}

index! {
    /// A source file of a module.
    SourceId
}

macro_rules! scalars {
    ($($ty:ty => $kind:ident, $to_raw:expr, $from_raw:expr;)*) => {$(
        impl Operand for $ty {
            const KIND: OperandKind = OperandKind::$kind;
            fn to_raw(self) -> u64 {
                let convert: fn($ty) -> u64 = $to_raw;
                convert(self)
            }
            fn from_raw(raw: u64) -> Option<Self> {
                let convert: fn(u64) -> Option<$ty> = $from_raw;
                convert(raw)
            }
        }
    )*};
}

scalars! {
    i64 => Int, i64::cast_unsigned, |raw| Some(raw.cast_signed());
    f64 => Float, f64::to_bits, |raw| Some(f64::from_bits(raw));
    bool => Bool, u64::from, |raw| (raw < 2).then_some(raw == 1);
    char => Char, u64::from, |raw| char::from_u32(raw.try_into().ok()?);
    u32 => Count, u64::from, |raw| raw.try_into().ok();
    Type => Type, |ty| ty.code().into(), |raw| Type::from_code(raw.try_into().ok()?);
    TrapKind => TrapKind, |kind| kind as u64, |raw| TrapKind::ALL.get(usize::try_from(raw).ok()?).copied();
}

impl Type {
    const ANY_CODE: u8 = u8::MAX;

    /// The type's number, as an operand and in module files.
    pub(crate) fn code(self) -> u8 {
        self.tag().map_or(Type::ANY_CODE, |tag| tag as u8)
    }

    pub(crate) fn from_code(code: u8) -> Option<Type> {
        if code == Type::ANY_CODE { Some(Type::Any) } else { Tag::from_code(code).map(Tag::ty) }
    }
}
