//! The kinds of operand that a word can have: how each is checked, encoded and read back.

use std::ops::Deref;
use std::ptr;

use super::cpu::Machine;
use crate::bytecode::{FunctionId, GlobalId};
use crate::engine::frame::Reg;
use crate::engine::register::{BlockId, Span};
use crate::runtime::{HeapConst, PAGE_BITS, Program, Scalar, Value};

/// What operands are checked against.
pub(crate) struct Bounds<'a> {
    pub(super) registers: u32,
    /// An instance that has this module has the first too, and room for the globals below this.
    pub(super) program: &'a Program,
    pub(super) globals: usize,
}

/// Where a jump goes. The assembler turns it into a distance once every word has its place.
#[derive(Clone, Copy)]
pub(crate) enum Destination {
    Block(BlockId),
    Table(u32),
}

pub(crate) trait Operand: Copy {
    /// Panics if the operand is out of bounds, which verified code never is.
    fn encode(self, bounds: &Bounds<'_>) -> u64;

    fn destination(self) -> Option<Destination> {
        None
    }
}

pub(crate) trait Readable: Operand {
    type Read<'a>;

    /// # Safety
    /// `bits` came from `encode`, for the word at which `machine` stands, and nothing writes the
    /// registers or the globals during `'a`.
    unsafe fn read<'a>(bits: u64, machine: Machine) -> Self::Read<'a>;
}

/// An operand that reads as a value.
pub(crate) trait Source: for<'a> Readable<Read<'a>: Deref<Target = Value>> {}

impl<S: for<'a> Readable<Read<'a>: Deref<Target = Value>>> Source for S {}

/// An operand that names storage which a handler may change.
///
/// # Safety
/// For bits from `encode`, `place` gives a valid pointer that only the running handler uses.
pub(crate) unsafe trait Writable: Operand {
    type Place: ?Sized;

    fn place(bits: u64, machine: Machine) -> *mut Self::Place;
}

const fn byte_offset(index: u32) -> u64 {
    index as u64 * size_of::<Value>() as u64
}

/// A register of the running frame.
#[derive(Clone, Copy)]
pub(crate) struct Register(pub(crate) Reg);

/// Consecutive registers of the running frame. It needs 64 bits.
#[derive(Clone, Copy)]
pub(crate) struct Registers(pub(crate) Span);

/// Where a call's arguments or results start, which is the frame's end if there are none.
#[derive(Clone, Copy)]
pub(crate) struct Offset(pub(crate) Reg);

#[derive(Clone, Copy)]
pub(crate) struct Global(pub(crate) GlobalId);

#[derive(Clone, Copy)]
pub(crate) struct Callee(pub(crate) FunctionId);

/// A jump's target. Only a word's first operand can be one.
#[derive(Clone, Copy)]
pub(crate) struct Label(pub(crate) BlockId);

/// One of the function's jump tables. Only a word's first operand can be one.
#[derive(Clone, Copy)]
pub(crate) struct JumpTable(pub(crate) u32);

/// An inline cache: 64 bits that any thread may overwrite. Only a word's last operand can be one.
#[derive(Clone, Copy)]
pub(crate) struct FieldCache(pub(crate) u64);

#[derive(Clone, Copy)]
pub(crate) struct Int(pub(crate) i64);

/// An int that fits the narrow operands.
#[derive(Clone, Copy)]
pub(crate) struct SmallInt(pub(crate) i32);

#[derive(Clone, Copy)]
pub(crate) struct Float(pub(crate) f64);

/// A constant of any type, which lies in the register code.
#[derive(Clone, Copy)]
pub(crate) struct Constant<'code>(pub(crate) &'code Scalar);

/// A constant that was part of the word.
pub(crate) struct Immediate(Scalar);

impl Deref for Immediate {
    type Target = Value;

    #[inline(always)]
    fn deref(&self) -> &Value {
        self.0.as_value()
    }
}

/// Each row gives a kind, what must hold of it, and its bits.
macro_rules! encodings {
    ($this:ident, $bounds:ident; $($kind:ty $(where $valid:expr)? => $bits:expr;)*) => {$(
        impl Operand for $kind {
            fn encode($this, $bounds: &Bounds<'_>) -> u64 {
                let _ = $bounds;
                $(assert!($valid, "an operand is out of bounds");)?
                $bits
            }
        }
    )*};
}

encodings! { self, bounds;
    () => 0;
    u32 => self.into();
    Int => self.0.cast_unsigned();
    SmallInt => self.0.cast_unsigned().into();
    Float => self.0.to_bits();
    FieldCache => self.0;
    Constant<'_> => self.0.encode(bounds);
    Register where self.0 < bounds.registers => byte_offset(self.0);
    Offset where self.0 <= bounds.registers => byte_offset(self.0);
    Registers where u64::from(self.0.first) + u64::from(self.0.count) <= bounds.registers.into()
        => u64::from(self.0.count) << 32 | byte_offset(self.0.first);
    Global where self.0.index() < bounds.globals => byte_offset(self.0.0);
    HeapConst => u64::from(self.id() >> PAGE_BITS) << 32 | byte_offset(bounds.program.constant_index(self) as u32);
    Callee where !bounds.program.function(self.0).is_external => self.0.0.into();
}

impl Operand for Label {
    fn encode(self, _: &Bounds<'_>) -> u64 {
        0
    }

    fn destination(self) -> Option<Destination> {
        Some(Destination::Block(self.0))
    }
}

impl Operand for JumpTable {
    fn encode(self, _: &Bounds<'_>) -> u64 {
        0
    }

    fn destination(self) -> Option<Destination> {
        Some(Destination::Table(self.0))
    }
}

/// The assembler takes only references that live as long as the words do.
impl<T: Sync> Operand for &T {
    fn encode(self, _: &Bounds<'_>) -> u64 {
        ptr::from_ref(self).expose_provenance() as u64
    }
}

/// Two narrow operands in the place of the wide one.
impl<Low: Operand, High: Operand> Operand for (Low, High) {
    fn encode(self, bounds: &Bounds<'_>) -> u64 {
        u64::from(narrow(self.0.encode(bounds))) | u64::from(narrow(self.1.encode(bounds))) << 32
    }
}

pub(super) fn narrow(bits: u64) -> u32 {
    u32::try_from(bits).expect("the operand needs a word's wide place")
}

/// Each row gives a kind, what it reads as, and how.
macro_rules! readings {
    ($bits:ident, $machine:ident; $($(<$($parameter:ident: [$($bound:tt)*]),*>)? for $kind:ty => $read:ty = $how:expr;)*) => {$(
        impl $(<$($parameter: $($bound)*),*>)? Readable for $kind {
            type Read<'a> = $read;

            #[inline(always)]
            #[allow(unused_unsafe)]
            unsafe fn read<'a>($bits: u64, $machine: Machine) -> Self::Read<'a> {
                let _ = $machine;
                // SAFETY: `encode` checked the offset against the frame or the table that it is added
                // to, or took the address of something that outlives the word.
                unsafe { $how }
            }
        }
    )*};
}

readings! { bits, machine;
    for u32 => u32 = bits as u32;
    for Int => Immediate = Immediate(Scalar::int(bits.cast_signed()));
    for SmallInt => Immediate = Immediate(Scalar::int((bits as i32).into()));
    for Float => Immediate = Immediate(Scalar::float(f64::from_bits(bits)));
    for Constant<'_> => &'a Value = <&Scalar>::read(bits, machine).as_value();
    for Register => &'a Value = &*Register::place(bits, machine);
    for Global => &'a Value = &*Global::place(bits, machine);
    for HeapConst => &'a Value = &*(*(*machine.context).tables.pages.add((bits >> 32) as usize)).constants.byte_add(bits as u32 as usize);
    <T: [Sync + 'static]> for &T => &'a T = &*ptr::with_exposed_provenance(bits as usize);
    <Low: [Readable], High: [Readable]> for (Low, High) => (Low::Read<'a>, High::Read<'a>)
        = (Low::read((bits as u32).into(), machine), High::read(bits >> 32, machine));
}

// SAFETY: `encode` checked that the register lies in the frame.
unsafe impl Writable for Register {
    type Place = Value;

    #[inline(always)]
    fn place(bits: u64, machine: Machine) -> *mut Value {
        machine.register_at(bits as u32)
    }
}

// SAFETY: `encode` checked that the registers lie in the frame.
unsafe impl Writable for Registers {
    type Place = [Value];

    #[inline(always)]
    fn place(bits: u64, machine: Machine) -> *mut [Value] {
        ptr::slice_from_raw_parts_mut(machine.register_at(bits as u32), (bits >> 32) as usize)
    }
}

// SAFETY: `encode` checked the id against the program, whose code runs only where it is loaded.
unsafe impl Writable for Global {
    type Place = Value;

    #[inline(always)]
    fn place(bits: u64, machine: Machine) -> *mut Value {
        // SAFETY: a machine exists only while its run has the context.
        unsafe { (*machine.context).tables.globals }.wrapping_byte_add(bits as usize)
    }
}
