//! The opcode table. All that is mechanical about an instruction comes from here: its
//! encoding, assembly name, stack effect, fuel, effects and description.

use super::effects::{Calls, Effects, effects};
use super::operands::Operand;
use super::{
    CustomId, FunctionId, GlobalId, ImportId, Label, LayoutId, Local, OperandKind, StringId, TableId, TrapKind, Type,
    TypeSet,
};

/// One row of the table.
#[derive(Debug)]
pub(crate) struct OpcodeInfo {
    pub(crate) name: &'static str,
    pub(crate) operands: &'static [OperandKind],
    /// `None` where the operands or the module decide the stack effect.
    pub(crate) effect: Option<StackEffect>,
    pub(crate) fuel: u32,
    /// For the reference page, which a test writes.
    #[cfg(test)]
    pub(crate) description: &'static str,
}

/// The types that an instruction may pop, deepest first, and those that it may push.
#[derive(Debug)]
pub(crate) struct StackEffect {
    pub(crate) pops: &'static [TypeSet],
    pub(crate) pushes: &'static [TypeSet],
}

macro_rules! stack_effect {
    (..) => { None };
    ($($pop:ident)* -> $($push:ident)*) => {
        Some(StackEffect { pops: &[$(TypeSet::$pop),*], pushes: &[$(TypeSet::$push),*] })
    };
}

macro_rules! opcodes {
    (non_primitives { $($non_primitives:tt)* } primitives { $($primitives:tt)* }) => {
        table! { $($non_primitives)* $($primitives)* }
        pattern! { non_primitive: $($non_primitives)* }
        pattern! { primitive: $($primitives)* }
    };
}

/// Defines a macro that is a pattern for these rows' variants of `Op` or `Opcode`, as in `primitive!(Op)`.
/// A `match` that uses it in place of `_` stops compiling when the other half of the table gains a row.
macro_rules! pattern {
    ($pattern:ident: $($(#[$doc:meta])+
       $code:literal $name:literal $variant:ident $(($($operands:tt)+))? [$($stack:tt)*] $fuel:literal $effects:tt;)*) => {
        macro_rules! $pattern {
            ($enum:ident) => { $($enum::$variant { .. })|* };
        }
        pub(crate) use $pattern;
    };
}

macro_rules! table {
    ($($(#[doc = $doc:literal])+
       $code:literal $name:literal $variant:ident $(($($operand:ident: $ty:ty),+))? [$($stack:tt)*] $fuel:literal
       {$($effects:tt)+};)*) => {
        /// An instruction. In the descriptions `a b → r` means that `b` is on top of the stack.
        ///
        /// An operand of a type that the instruction does not take is a trap at run time.
        #[derive(Clone, Copy, Debug, PartialEq)]
        #[non_exhaustive]
        pub enum Op {
            $($(#[doc = $doc])+ $variant $(($($ty),+))?,)*
        }

        /// An instruction without its operands. Module files store these numbers.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        #[repr(u8)]
        pub(crate) enum Opcode {
            $($variant = $code,)*
        }

        impl Opcode {
            pub(crate) const ALL: &[Opcode] = &[$(Opcode::$variant,)*];

            #[inline]
            pub(crate) const fn from_code(code: u8) -> Option<Opcode> {
                match code {
                    $($code => Some(Opcode::$variant),)*
                    _ => None,
                }
            }

            pub(crate) fn from_name(name: &str) -> Option<Opcode> {
                match name {
                    $($name => Some(Opcode::$variant),)*
                    _ => None,
                }
            }

            #[cfg_attr(not(debug_assertions), inline(always))]
            pub(crate) const fn info(self) -> &'static OpcodeInfo {
                match self {
                    $(Opcode::$variant => &OpcodeInfo {
                        name: $name,
                        operands: &[$($(<$ty>::KIND),+)?],
                        effect: stack_effect!($($stack)*),
                        fuel: $fuel,
                        #[cfg(test)]
                        description: concat!($($doc),+),
                    },)*
                }
            }

            /// What the instruction may do besides turning its operands into results.
            #[inline]
            pub(crate) const fn effects(self) -> &'static Effects {
                match self {
                    $(Opcode::$variant => &const { effects!($($effects)+) },)*
                }
            }

            /// Makes an instruction from raw operands, unless one is missing or out of its kind's range.
            pub(crate) fn with_operands(self, raw: &[u64]) -> Option<Op> {
                let mut raw = raw.iter().copied();
                Some(match self {
                    $(Opcode::$variant => Op::$variant $(($(<$ty>::from_raw(raw.next()?)?),+))?,)*
                })
            }
        }

        impl Op {
            #[inline]
            pub(crate) const fn opcode(self) -> Opcode {
                match self {
                    $(Op::$variant { .. } => Opcode::$variant,)*
                }
            }

            /// The instruction's operands as raw bits, each with its kind.
            pub(crate) fn operands(self) -> impl Iterator<Item = (OperandKind, u64)> {
                let raw: [u64; 2] = match self {
                    $(Op::$variant $(($($operand),+))? => padded([$($($operand.to_raw()),+)?]),)*
                };
                self.opcode().info().operands.iter().copied().zip(raw)
            }
        }
    };
}

fn padded<const N: usize>(raw: [u64; N]) -> [u64; 2] {
    let mut both: [u64; 2] = [0; 2];
    both[..N].copy_from_slice(&raw);
    both
}

impl Opcode {
    pub(crate) const fn name(self) -> &'static str {
        self.info().name
    }
}

/// The function that takes over from an instruction which has no meaning for its operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fallback {
    pub(crate) function: FunctionId,
    pub(crate) hook: Option<StringId>,
}

impl Op {
    /// Whether it replaces the running call with another.
    pub(crate) const fn is_tail_call(self) -> bool {
        matches!(self, Op::Tail(_) | Op::TailValue(_) | Op::TailSpread(_))
    }

    pub(crate) const fn calls_value(self) -> bool {
        use Op::*;
        matches!(self, CallValue(..) | CallDiscard(_) | CallSpread(..) | TailValue(_) | TailSpread(_))
    }

    /// The function that it names for some instruction to call: the next, or for `collect.poll` itself.
    #[inline]
    pub(crate) const fn fallback(self) -> Option<Fallback> {
        match self {
            Op::Fallback(function) | Op::CollectPoll(function) => Some(Fallback { function, hook: None }),
            Op::Hook(name, function) => Some(Fallback { function, hook: Some(name) }),
            _ => None,
        }
    }
}

// A row is: code, assembly name, variant and operands, [pops -> pushes], fuel, {effects}.
//
// The effects are `none`, `calls_anything`, or a list of `reads(TYPES)`, `writes(TYPES)`, `reads_globals`,
// `writes_globals`, `allocates`, `charges`, `calls_host_object` and `traps(Kinds)`. `Effects` explains each,
// and the test in `observed_effects.rs` checks every row against what the instruction does.
//
// A primitive is a plain function of the values that it pops, and has its one meaning in `ops::apply`.
// Every other instruction has its meaning in the reference interpreter.
opcodes! {
non_primitives {
    /// Does nothing.
    0x00 "nop" Nop [->] 1 {none};
    /// Pushes nil.
    0x01 "nil" Nil [-> NIL] 1 {none};
    /// Pushes a bool.
    0x02 "bool" Bool(value: bool) [-> BOOL] 1 {none};
    /// Pushes an int.
    0x03 "int" Int(value: i64) [-> INT] 1 {none};
    /// Pushes a float.
    0x04 "float" Float(value: f64) [-> FLOAT] 1 {none};
    /// Pushes a char.
    0x05 "char" Char(value: char) [-> CHAR] 1 {none};
    /// Pushes a string constant.
    0x06 "string" String(text: StringId) [-> STRING] 1 {none};

    /// `a →`.
    0x08 "drop" Drop [ANY ->] 1 {none};
    /// `a → a a`.
    0x09 "dup" Dup [ANY -> ANY ANY] 1 {none};
    /// `a b → b a`.
    0x0a "swap" Swap [ANY ANY -> ANY ANY] 1 {none};
    /// Pushes a copy of the value that lies this many places below the top.
    0x0b "pick" Pick(depth: u32) [..] 1 {none};
    /// Moves to the top the value that lies this many places below it, at most 255.
    0x0c "roll" Roll(depth: u32) [..] 1 {none};

    /// Pushes a local. One that is declared with a reference type traps until it has been set.
    0x10 "local.get" LocalGet(local: Local) [-> ANY] 1 {traps(Type)};
    /// Pops into a local.
    0x11 "local.set" LocalSet(local: Local) [ANY ->] 1 {traps(Type)};
    /// Pushes a global.
    0x12 "global.get" GlobalGet(global: GlobalId) [-> ANY] 1 {reads_globals};
    /// Pops into a global.
    0x13 "global.set" GlobalSet(global: GlobalId) [ANY ->] 1 {writes_globals};
    /// Pushes a value that the running closure captured. Capture a cell to share a variable.
    0x14 "capture.get" CaptureGet(index: u32) [-> ANY] 1 {none};
    /// Pops the values that a function captures and pushes its closure. A function that
    /// captures nothing has one closure.
    0x15 "closure" Closure(function: FunctionId) [..] 2 {allocates};
    /// Pushes the running closure.
    0x16 "closure.self" ClosureSelf [-> FUNC] 1 {none};
    /// Pushes a host function as a value.
    0x17 "closure.host" ClosureHost(import: ImportId) [-> FUNC] 1 {none};

    /// Moves the calls that wait for this one into the heap, where a host function can look at them, and pushes the
    /// coroutine that holds them. They go back to the start of the running coroutine, or of the call from the host.
    0x18 "frames" Frames [-> COROUTINE] 16 {calls_anything};
    /// Frees all that is dead, clears weak entries, makes finalisers due, and unloads the modules that nothing uses.
    0x19 "collect" Collect [->] 256 {calls_anything};
    /// Calls a function that takes and gives nothing, if it is time for a `collect`.
    0x1a "collect.poll" CollectPoll(function: FunctionId) [->] 1 {calls_anything};

    /// Goes to a label.
    0x20 "jump" Jump(target: Label) [->] 1 {none};
    /// Pops a bool and goes to a label if it is true.
    0x21 "jump.if" JumpIf(target: Label) [BOOL ->] 1 {traps(Type)};
    /// Pops a bool and goes to a label if it is false.
    0x22 "jump.unless" JumpUnless(target: Label) [BOOL ->] 1 {traps(Type)};
    /// Pops an int and goes to that entry of a table, or to its default if there is no such entry.
    0x23 "jump.table" JumpTable(table: TableId) [INT ->] 1 {traps(Type)};
    /// Pops a function's arguments, calls it and pushes its results. It must capture nothing.
    0x24 "call" Call(function: FunctionId) [..] 2 {calls_anything};
    /// `f a1 … an → r1 … rm`: calls a function value, which must have these counts. A variadic one takes any number of arguments.
    0x25 "call.value" CallValue(arguments: u32, results: u32) [..] 2 {calls_anything};
    /// `f a1 … an →`: calls a function value and discards its results, however many.
    0x26 "call.discard" CallDiscard(arguments: u32) [..] 2 {calls_anything};
    /// Pops this many arguments, calls a host function and pushes its results.
    0x27 "call.host" CallHost(import: ImportId, arguments: u32) [..] 2 {calls_anything};
    /// Runs a host-defined instruction.
    0x28 "custom" Custom(instruction: CustomId) [..] 2 {calls_anything};
    /// Replaces the running call with a call to a function that has the same results.
    0x29 "tail" Tail(function: FunctionId) [..] 2 {calls_anything};
    /// `f a1 … an →`: replaces the running call, whose results must be `any`, with a call to a
    /// function value.
    0x2a "tail.value" TailValue(arguments: u32) [..] 2 {calls_anything};
    /// Pops the function's results and returns them. Values beneath them are dropped.
    0x2b "return" Return [..] 1 {traps(Type)};
    /// Starts a protected region. An error in it cuts the stack back to its present height,
    /// pushes the thrown value or the trap's message, and goes to the label.
    0x2c "try" Try(handler: Label) [->] 1 {none};
    /// Ends the innermost protected region.
    0x2d "try.end" TryEnd [->] 1 {none};
    /// Pops a value and throws it.
    0x2e "throw" Throw [ANY ->] 4 {traps(Thrown)};
    /// Pops a message and raises a trap of this kind.
    0x2f "trap" Trap(kind: TrapKind) [STRING ->] 4
        {traps(Type Value DivisionByZero Overflow Index Missing Arity Host)};
    /// Ends the whole run normally, at any depth.
    0x30 "halt" Halt [->] 1 {traps(Halt)};
    /// `v → r`: suspends the running coroutine, whose `resume` gives `v`. `r` is what it is next resumed with.
    0x31 "yield" Yield [ANY -> ANY] 2 {calls_anything};
    /// `f a1 … an list → r1 … rm`: as `call.value`, but if the last argument is an array, its elements take its place.
    0x32 "call.spread" CallSpread(arguments: u32, results: u32) [..] 2 {calls_anything};
    /// `f a1 … an list →`: as `tail.value`, with the last argument as for `call.spread`.
    0x33 "tail.spread" TailSpread(arguments: u32) [..] 2 {calls_anything};
    /// Where the next instruction would trap because of its operands, it calls this function with them instead.
    0x34 "fallback" Fallback(function: FunctionId) [->] 0 {calls_anything};
    /// As `fallback`, and the next instruction also asks its operand's link what it has under this name.
    0x35 "hook" Hook(name: StringId, function: FunctionId) [->] 0 {calls_anything};
    /// As `try`, and it catches a stack overflow too. The handler gets an array: the name of the trap's kind, the thrown
    /// value or the message, an ended coroutine that has the frames from the handler's own inward, and the host's cause.
    0x36 "try.trap" TryTrap(handler: Label) [->] 1 {none};
    /// Pops what the handler of `try.trap` got, and sends that trap on its way, with whatever value it now has.
    0x37 "rethrow" Rethrow [ANY ->] 4 {calls_anything};

    /// `a → r`: whether a value has this type.
    0x38 "is" Is(ty: Type) [ANY -> BOOL] 1 {none};
    /// `a → a`: traps unless a value has this type.
    0x39 "expect" Expect(ty: Type) [ANY -> ANY] 1 {traps(Type)};
    /// Pops this many values and pushes an array of them.
    0x3a "array.new" ArrayNew(length: u32) [..] 2 {allocates};
    /// Pops a value for each field of a layout and pushes a struct of them.
    0x3b "struct.new" StructNew(layout: LayoutId) [..] 2 {allocates};
    /// `s → v`: reads a field, and traps if it is missing. On a map or an object it is `index.get` with the name as the key.
    0x3c "field.get" FieldGet(name: StringId) [FIELDED -> ANY] 1
        {reads(TABLE), charges, calls_host_object, traps(Type Missing)};
    /// `s v →`: sets a field or the value of a key, or adds it.
    0x3d "field.set" FieldSet(name: StringId) [FIELDED ANY ->] 1
        {writes(TABLE), allocates, charges, calls_host_object, traps(Type)};
    /// Pops the values of so many keys from 1 up, and above them one for each field of a layout. Pushes an object of them.
    0x3e "object.new" ObjectNew(layout: LayoutId, elements: u32) [..] 2 {allocates};
}

// A name that starts with `i` or `f` takes only ints or only floats.
primitives {
    /// Adds two numbers, or joins two strings. Ints wrap; an int beside a float becomes a float.
    0x40 "add" Add [ADDEND ADDEND -> ADDEND] 1 {allocates, charges, traps(Type)};
    /// `a b → a-b`.
    0x41 "sub" Sub [NUMBER NUMBER -> NUMBER] 1 {traps(Type)};
    /// `a b → a*b`.
    0x42 "mul" Mul [NUMBER NUMBER -> NUMBER] 1 {traps(Type)};
    /// `a b → a/b`, as `idiv` for two ints and as `fdiv` otherwise.
    0x43 "div" Div [NUMBER NUMBER -> NUMBER] 1 {traps(Type DivisionByZero)};
    /// `a b → a%b`, as `irem` for two ints and as `frem` otherwise.
    0x44 "rem" Rem [NUMBER NUMBER -> NUMBER] 1 {traps(Type DivisionByZero)};
    /// `a → -a`.
    0x45 "neg" Neg [NUMBER -> NUMBER] 1 {traps(Type)};
    /// A number's magnitude. The least int stays as it is.
    0x46 "abs" Abs [NUMBER -> NUMBER] 1 {traps(Type)};
    /// The lesser number: an int if both are. NaN is passed on, and -0.0 is below 0.0.
    0x47 "min" Min [NUMBER NUMBER -> NUMBER] 1 {traps(Type)};
    /// The greater number, by the rules of `min`.
    0x48 "max" Max [NUMBER NUMBER -> NUMBER] 1 {traps(Type)};
    /// As `add`, for numbers only.
    0x49 "num.add" NumAdd [NUMBER NUMBER -> NUMBER] 1 {traps(Type)};
    /// `a b → a/b`, as floats even if both are ints.
    0x4a "num.div" NumDiv [NUMBER NUMBER -> FLOAT] 1 {traps(Type)};
    /// As `div`, rounded down.
    0x4b "floor.div" FloorDiv [NUMBER NUMBER -> NUMBER] 1 {traps(Type DivisionByZero)};
    /// As `rem`, with the sign of `b`.
    0x4c "floor.rem" FloorRem [NUMBER NUMBER -> NUMBER] 1 {traps(Type DivisionByZero)};
    /// As `add`, for strings only.
    0x4d "string.add" StringAdd [STRING STRING -> STRING] 1 {allocates, charges, traps(Type)};

    /// Equality: numbers by exact value, strings by content, other references by identity.
    0x50 "eq" Eq [ANY ANY -> BOOL] 1 {charges};
    /// The opposite of `eq`.
    0x51 "ne" Ne [ANY ANY -> BOOL] 1 {charges};
    /// `a b → a<b`, for two numbers by exact value, two strings bytewise, or two chars.
    0x52 "lt" Lt [ORDERED ORDERED -> BOOL] 1 {charges, traps(Type)};
    /// `a b → a<=b`, for what `lt` takes.
    0x53 "le" Le [ORDERED ORDERED -> BOOL] 1 {charges, traps(Type)};
    /// `a b → a>b`, for what `lt` takes.
    0x54 "gt" Gt [ORDERED ORDERED -> BOOL] 1 {charges, traps(Type)};
    /// `a b → a>=b`, for what `lt` takes.
    0x55 "ge" Ge [ORDERED ORDERED -> BOOL] 1 {charges, traps(Type)};
    /// The opposite of a bool.
    0x56 "not" Not [BOOL -> BOOL] 1 {traps(Type)};
    /// `a s → r`: whether `a` counts as true. `s` is the sum of what counts as false: nil 1, false 2, the int 0 4, a float
    /// zero 8, NaN 16, the empty string 32, any other empty collection 64.
    0x57 "truth" Truth [ANY INT -> BOOL] 1 {reads(LIST MAP STRUCT), traps(Type Value)};

    /// `a b → a+b`, wrapping.
    0x60 "iadd" IAdd [INT INT -> INT] 1 {traps(Type)};
    /// `a b → a-b`, wrapping.
    0x61 "isub" ISub [INT INT -> INT] 1 {traps(Type)};
    /// `a b → a*b`, wrapping.
    0x62 "imul" IMul [INT INT -> INT] 1 {traps(Type)};
    /// `a b → a/b`, rounded toward zero. Zero traps; the least int over -1 is the least int.
    0x63 "idiv" IDiv [INT INT -> INT] 1 {traps(Type DivisionByZero)};
    /// `a b → a%b`, with the sign of `a`. Zero traps.
    0x64 "irem" IRem [INT INT -> INT] 1 {traps(Type DivisionByZero)};
    /// `a → -a`, wrapping.
    0x65 "ineg" INeg [INT -> INT] 1 {traps(Type)};
    /// `a b → a+b`. Overflow traps.
    0x66 "iadd.checked" IAddChecked [INT INT -> INT] 1 {traps(Type Overflow)};
    /// `a b → a-b`. Overflow traps.
    0x67 "isub.checked" ISubChecked [INT INT -> INT] 1 {traps(Type Overflow)};
    /// `a b → a*b`. Overflow traps.
    0x68 "imul.checked" IMulChecked [INT INT -> INT] 1 {traps(Type Overflow)};
    /// `a b → a==b`.
    0x69 "ieq" IEq [INT INT -> BOOL] 1 {traps(Type)};
    /// `a b → a!=b`.
    0x6a "ine" INe [INT INT -> BOOL] 1 {traps(Type)};
    /// `a b → a<b`.
    0x6b "ilt" ILt [INT INT -> BOOL] 1 {traps(Type)};
    /// `a b → a<=b`.
    0x6c "ile" ILe [INT INT -> BOOL] 1 {traps(Type)};
    /// `a b → a>b`.
    0x6d "igt" IGt [INT INT -> BOOL] 1 {traps(Type)};
    /// `a b → a>=b`.
    0x6e "ige" IGe [INT INT -> BOOL] 1 {traps(Type)};

    /// Bitwise and.
    0x70 "bit.and" BitAnd [INT INT -> INT] 1 {traps(Type)};
    /// Bitwise or.
    0x71 "bit.or" BitOr [INT INT -> INT] 1 {traps(Type)};
    /// Bitwise exclusive or.
    0x72 "bit.xor" BitXor [INT INT -> INT] 1 {traps(Type)};
    /// Bitwise complement.
    0x73 "bit.not" BitNot [INT -> INT] 1 {traps(Type)};
    /// `a n → r`: shifts left by `n` modulo 64.
    0x74 "shl" Shl [INT INT -> INT] 1 {traps(Type)};
    /// `a n → r`: shifts right by `n` modulo 64, keeping the sign.
    0x75 "shr" Shr [INT INT -> INT] 1 {traps(Type)};
    /// `a n → r`: shifts right by `n` modulo 64, bringing in zeros.
    0x76 "ushr" UShr [INT INT -> INT] 1 {traps(Type)};

    /// `a b → a+b`.
    0x80 "fadd" FAdd [FLOAT FLOAT -> FLOAT] 1 {traps(Type)};
    /// `a b → a-b`.
    0x81 "fsub" FSub [FLOAT FLOAT -> FLOAT] 1 {traps(Type)};
    /// `a b → a*b`.
    0x82 "fmul" FMul [FLOAT FLOAT -> FLOAT] 1 {traps(Type)};
    /// `a b → a/b`. Zero gives an infinity or NaN.
    0x83 "fdiv" FDiv [FLOAT FLOAT -> FLOAT] 1 {traps(Type)};
    /// `a b → a%b`, with the sign of `a`, as C's `fmod`.
    0x84 "frem" FRem [FLOAT FLOAT -> FLOAT] 1 {traps(Type)};
    /// `a → -a`.
    0x85 "fneg" FNeg [FLOAT -> FLOAT] 1 {traps(Type)};
    /// `a b → a==b`.
    0x86 "feq" FEq [FLOAT FLOAT -> BOOL] 1 {traps(Type)};
    /// `a b → a!=b`.
    0x87 "fne" FNe [FLOAT FLOAT -> BOOL] 1 {traps(Type)};
    /// `a b → a<b`.
    0x88 "flt" FLt [FLOAT FLOAT -> BOOL] 1 {traps(Type)};
    /// `a b → a<=b`.
    0x89 "fle" FLe [FLOAT FLOAT -> BOOL] 1 {traps(Type)};
    /// `a b → a>b`.
    0x8a "fgt" FGt [FLOAT FLOAT -> BOOL] 1 {traps(Type)};
    /// `a b → a>=b`.
    0x8b "fge" FGe [FLOAT FLOAT -> BOOL] 1 {traps(Type)};

    /// The square root.
    0x90 "sqrt" Sqrt [NUMBER -> FLOAT] 1 {traps(Type)};
    /// Rounds down.
    0x91 "floor" Floor [NUMBER -> FLOAT] 1 {traps(Type)};
    /// Rounds up.
    0x92 "ceil" Ceil [NUMBER -> FLOAT] 1 {traps(Type)};
    /// The sine.
    0x93 "sin" Sin [NUMBER -> FLOAT] 4 {traps(Type)};
    /// The cosine.
    0x94 "cos" Cos [NUMBER -> FLOAT] 4 {traps(Type)};
    /// `e` to a power.
    0x95 "exp" Exp [NUMBER -> FLOAT] 4 {traps(Type)};
    /// The natural logarithm.
    0x96 "log" Log [NUMBER -> FLOAT] 4 {traps(Type)};
    /// `a b → r`: `a` to the power `b`.
    0x97 "pow" Pow [NUMBER NUMBER -> FLOAT] 4 {traps(Type)};
    /// Rounds a number, once, to the nearest binary32.
    0x98 "round32" Round32 [NUMBER -> FLOAT] 1 {traps(Type)};

    /// Converts to an int, truncating. NaN, a float out of range and bad text trap.
    0xa0 "to.int" ToInt [CONVERTIBLE -> INT] 1 {charges, traps(Type Value)};
    /// Converts to a float. Bad text traps.
    0xa1 "to.float" ToFloat [CONVERTIBLE -> FLOAT] 1 {charges, traps(Type Value)};
    /// Converts an int to a char. It traps unless the int is a Unicode scalar value.
    0xa2 "to.char" ToChar [INT -> CHAR] 1 {traps(Type Value)};
    /// A value as it is printed; for bytes, their content.
    0xa3 "to.string" ToString [ANY -> STRING] 2 {reads(MUTABLE), allocates, charges};

    /// `n v → r`: an array that holds `v`, `n` times.
    0xb0 "array.fill" ArrayFill [INT ANY -> ARRAY] 2 {allocates, charges, traps(Type Value)};
    /// Makes bytes: so many zeros from an int, or a copy of a string.
    0xb1 "bytes.new" BytesNew [BYTES_SOURCE -> BYTES] 2 {allocates, charges, traps(Type Value)};
    /// Pushes an empty map, whose keys are ints, strings, bools and chars.
    0xb2 "map.new" MapNew [-> MAP] 2 {allocates};
    /// `a b → r`: makes a pair.
    0xb3 "pair.new" PairNew [ANY ANY -> PAIR] 2 {allocates};
    /// A pair's first value.
    0xb4 "pair.first" PairFirst [PAIR -> ANY] 1 {reads(PAIR), traps(Type)};
    /// A pair's second value.
    0xb5 "pair.second" PairSecond [PAIR -> ANY] 1 {reads(PAIR), traps(Type)};
    /// `p v →`: replaces a pair's first value.
    0xb6 "pair.set_first" PairSetFirst [PAIR ANY ->] 1 {writes(PAIR), traps(Type)};
    /// `p v →`: replaces a pair's second value.
    0xb7 "pair.set_second" PairSetSecond [PAIR ANY ->] 1 {writes(PAIR), traps(Type)};
    /// Makes a cell that holds a value.
    0xb8 "cell.new" CellNew [ANY -> CELL] 2 {allocates};
    /// The value in a cell.
    0xb9 "cell.get" CellGet [CELL -> ANY] 1 {reads(CELL), traps(Type)};
    /// `c v →`: replaces the value in a cell.
    0xba "cell.set" CellSet [CELL ANY ->] 1 {writes(CELL), traps(Type)};

    /// `c k → v`: an element, a byte as an int, a field, or the value of a key (nil if there is none).
    0xc0 "index.get" IndexGet [INDEXABLE ANY -> ANY] 1
        {reads(LIST TABLE), charges, calls_host_object, traps(Type Index Missing)};
    /// `c k v →`: replaces an element or a byte, or sets a field or the value of a key. Nil removes an object's key.
    0xc1 "index.set" IndexSet [INDEXABLE ANY ANY ->] 1
        {writes(LIST TABLE), allocates, charges, calls_host_object, traps(Type Value Index)};
    /// The number of elements, bytes or entries. For an object: 0 or an int key, such that the next int is no key.
    0xc2 "len" Len [COLLECTION -> INT] 1 {reads(LIST TABLE), traps(Type)};
    /// `c v →`: appends to an array, or an int's low 8 bits to bytes.
    0xc3 "push" Push [LIST ANY ->] 1 {writes(LIST), allocates, traps(Type)};
    /// `c → v`: removes the last element. An empty collection traps.
    0xc4 "pop" Pop [LIST -> ANY] 1 {writes(LIST), traps(Type Index)};
    /// `c i v →`: inserts before position `i`, which may be the length.
    0xc5 "insert" Insert [LIST INT ANY ->] 2 {writes(LIST), allocates, charges, traps(Type Index)};
    /// `c i j → r`: copies the part from `i` up to `j`.
    0xc6 "slice" Slice [SEQUENCE INT INT -> SEQUENCE] 2 {reads(LIST), allocates, charges, traps(Type Index)};
    /// `c k → r`: whether a map or an object has a key, or a struct a field.
    0xc7 "has" Has [TABLE ANY -> BOOL] 1 {reads(TABLE), charges, traps(Type)};
    /// `c k →`: removes a key or a field, if it is there.
    0xc8 "delete" Delete [TABLE ANY ->] 1 {writes(TABLE), allocates, charges, traps(Type)};
    /// An array of a table's keys or field names, in order.
    0xc9 "keys" Keys [TABLE -> ARRAY] 2 {reads(TABLE), allocates, charges, traps(Type)};
    /// A deep copy that keeps sharing and cycles. Functions, objects, coroutines and host objects are not copied.
    0xca "copy" Copy [ANY -> ANY] 2 {reads(DATA), allocates, charges};
    /// Whether two values have the same types and equal contents, to any depth. Cycles are allowed.
    0xcb "deep_eq" DeepEq [ANY ANY -> BOOL] 2 {reads(DATA), allocates, charges};
    /// How many passes a loop over a value makes: an int itself, or a collection's length.
    0xcc "range.len" RangeLen [RANGE -> INT] 1 {reads(LIST MAP), traps(Type)};
    /// The keys that a loop over a value visits: an array for a map, otherwise nil.
    0xcd "range.keys" RangeKeys [RANGE -> KEYS] 1 {reads(MAP), allocates, charges, traps(Type)};
    /// `keys i → k`: the key of pass `i`, which is `i` itself when `keys` is nil.
    0xce "range.key" RangeKey [KEYS INT -> ANY] 1 {reads(ARRAY), traps(Type Index)};

    /// Makes a coroutine of a function that has one parameter and one result. It starts when it is first resumed.
    0xd0 "coroutine.new" CoroutineNew [FUNC -> COROUTINE] 2 {allocates, traps(Type)};
    /// `c v → r`: runs a coroutine until it yields or returns `r`. `v` is its argument, or the result of its `yield`.
    /// A trap that it does not catch ends it, and goes on from here.
    0xd1 "resume" Resume [COROUTINE ANY -> ANY] 2 {calls_anything};
    /// `c v → r`: as `resume`, but throws `v` where the coroutine stands.
    0xd2 "resume.throw" ResumeThrow [COROUTINE ANY -> ANY] 2 {calls_anything};
    /// 0 if a coroutine has not started, 1 if it has yielded, 2 if it is running, 3 if it is resuming another, 4 if it has ended.
    0xd3 "coroutine.status" CoroutineStatus [COROUTINE -> INT] 1 {reads(COROUTINE), traps(Type)};
    /// The running coroutine, or nil.
    0xd4 "coroutine.self" CoroutineSelf [-> ANY] 1 {none};
    /// Whether `yield` would succeed: a coroutine is running, and no host function has called back within it.
    0xd5 "coroutine.can_yield" CoroutineCanYield [-> BOOL] 1 {none};

    /// A function's name.
    0xd8 "func.name" FuncName [FUNC -> STRING] 2 {allocates, charges, traps(Type)};
    /// The number of a function's parameters that each take one argument.
    0xd9 "func.arity" FuncArity [FUNC -> INT] 1 {traps(Type)};
    /// `list i → v`: an array's element, or nil if it has no such. Any other value stands for an array of itself.
    0xda "values.get" ValuesGet [ANY INT -> ANY] 1 {reads(ARRAY), traps(Type)};

    /// An object's link, or that of another value's type. It is nil until it is set.
    0xe0 "link.get" LinkGet [ANY -> LINK] 1 {reads(OBJECT), reads_globals};
    /// `v link →`: sets an object's link, or that of another value's type.
    0xe1 "link.set" LinkSet [ANY LINK ->] 1 {writes(OBJECT), writes_globals, traps(Type)};
    /// `t c → d`: the cursor of a map's or an object's next key, or 0 if there is none. The cursor 0 is before the first.
    0xe2 "cursor.next" CursorNext [HASHED INT -> INT] 1 {reads(HASHED), charges, traps(Type)};
    /// `t c → k`: the key at a cursor, or nil if it has been removed.
    0xe3 "cursor.key" CursorKey [HASHED INT -> ANY] 1 {reads(HASHED), allocates, traps(Type)};
    /// `t c → v`: the value at a cursor, or nil if its key has been removed.
    0xe4 "cursor.value" CursorValue [HASHED INT -> ANY] 1 {reads(HASHED), traps(Type)};
    /// `t k → c`: the cursor of a key, or 0 for nil. An object remembers a removed key until it gains another.
    0xe5 "cursor.find" CursorFind [HASHED ANY -> INT] 1 {reads(HASHED), charges, traps(Type Missing)};
    /// `link mode →`: says what the objects with this link hold weakly: nothing 0, keys 1, values 2, both 3.
    0xe8 "link.weaken" LinkWeaken [OBJECT INT ->] 1 {traps(Type Value)};
    /// Pops a value, and has the `collect` that finds it dead revive it for `finaliser.next`, once.
    0xe9 "finaliser.add" FinaliserAdd [MORTAL ->] 4 {allocates, traps(Type)};
    /// `all → v`: takes the value that was added last of those that were found dead, or with `all` of any. Nil if there is none.
    0xea "finaliser.next" FinaliserNext [BOOL -> ANY] 2 {traps(Type)};
    /// Pushes an empty map that takes any key but nil and NaN.
    0xeb "map.any" MapAny [-> MAP] 2 {allocates};
}
}
