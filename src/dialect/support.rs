//! What compiled code and its host functions share: the globals that hold a machine, and the
//! functions that all dialects use.
//!
//! Any module can import these functions, so they take nothing on trust.

use crate::api::{HostFunc, Linker, Store};
use crate::bytecode::{GlobalId, ModuleBuilder, Op, Opcode, Signature, TrapKind, Type, TypeSet};
use crate::dialect::lower::scopes::BINDING_SIZE;
pub(super) use crate::runtime::Value as Raw;
use crate::runtime::{Array, Context, Text, Trap, ops};

/// The size of a machine's stack, and of its stack of frames, in general code.
pub(super) const MOST_VALUES: usize = 500_000;
pub(super) const MOST_FRAMES: usize = 200_000;

pub(super) const TOO_FEW_VALUES: &str = "there are too few values on the stack";

macro_rules! slots {
    ($($(#[$doc:meta])* $variant:ident $name:literal,)*) => {
        /// The first globals of every module that a dialect makes. Module files depend on their order.
        #[derive(Clone, Copy)]
        pub(super) enum Slot {
            $($(#[$doc])* $variant,)*
        }

        impl Slot {
            pub(super) fn declare_all(module: &mut ModuleBuilder) {
                $(module.global(concat!("machine.", $name));)*
            }
        }
    };
}

slots! {
    Dialect "dialect",
    Address "address",
    StepsLeft "steps_left",
    Halted "halted",
    /// The stack, or the memory that holds it.
    Stack "stack",
    Frames "frames",
    Bindings "bindings",
    Latest "latest",
    /// Where the innermost frame starts; in a word machine, the size of memory.
    Mark "mark",
    /// Nil, unless regular code is writing out its frames, innermost first.
    Spilled "spilled",
    /// Whether the last output left a line unfinished.
    MidLine "mid_line",
    /// Ego's recorded line, or Hyphae's error value in an array.
    Note "note",
    /// A map from names to their numbers, or to Hyphae's operands.
    Symbols "symbols",
    /// How many templates have been made.
    Serial "serial",
    Register0 "r0",
    Register1 "r1",
    Register2 "r2",
    Register3 "r3",
    Register4 "r4",
}

impl Slot {
    pub(super) const REGISTERS: [Slot; 5] =
        [Slot::Register0, Slot::Register1, Slot::Register2, Slot::Register3, Slot::Register4];

    pub(super) const fn get(self) -> Op {
        Op::GlobalGet(GlobalId(self as u32))
    }

    pub(super) const fn set(self) -> Op {
        Op::GlobalSet(GlobalId(self as u32))
    }

    pub(super) fn read(self, context: &Context) -> Raw {
        context.globals().get(self as usize).cloned().unwrap_or_default()
    }

    pub(super) fn read_int(self, context: &Context) -> i64 {
        self.read(context).as_int().unwrap_or(0)
    }

    pub(super) fn write(self, context: &mut Context, value: Raw) {
        if let Some(global) = context.globals_mut().get_mut(self as usize) {
            *global = value;
        }
    }
}

/// A host function that compiled code calls.
pub(crate) struct Support {
    pub(super) name: &'static str,
    pub(super) params: usize,
    pub(super) is_variadic: bool,
    pub(super) result: Option<Type>,
    pub(super) body: fn(&mut Store, &[Raw]) -> Result<Raw, Trap>,
}

impl Support {
    /// One that is called for its effect.
    pub(super) const fn procedure(
        name: &'static str,
        params: usize,
        body: fn(&mut Store, &[Raw]) -> Result<Raw, Trap>,
    ) -> Support {
        Support { name, params, is_variadic: false, result: None, body }
    }

    pub(super) const fn function(
        name: &'static str,
        params: usize,
        body: fn(&mut Store, &[Raw]) -> Result<Raw, Trap>,
    ) -> Support {
        Support { result: Some(Type::Any), ..Support::procedure(name, params, body) }
    }

    pub(super) fn signature(&self) -> Signature {
        let signature: Signature = Signature::new(vec![Type::Any; self.params], self.result);
        if self.is_variadic { signature.variadic() } else { signature }
    }

    pub(super) fn link<T: 'static>(&self, linker: &mut Linker<T>) {
        let body = self.body;
        let call = move |store: &mut Store, arguments: &[Raw], results: &mut [Raw]| {
            let result: Raw = body(store, arguments)?;
            if let Some(place) = results.first_mut() {
                *place = result;
            }
            Ok(())
        };
        linker.func(self.name, HostFunc::raw(self.signature(), call));
    }
}

/// How a module imports the host's instruction with this number. It takes the operands in an array.
pub(super) fn handler_import(index: usize) -> (String, Signature) {
    (format!("machine.instruction{index}"), Signature::dynamic(1, 0))
}

pub(super) fn array(value: &Raw) -> Result<&Array, Trap> {
    value.as_array().ok_or_else(|| Trap::expected(TypeSet::ARRAY, value))
}

pub(super) fn int(value: &Raw) -> Result<i64, Trap> {
    value.as_int().ok_or_else(|| Trap::expected(TypeSet::INT, value))
}

pub(super) fn bytes(value: &Raw) -> Result<&[u8], Trap> {
    value.as_text().map(Text::as_bytes).ok_or_else(|| Trap::expected(TypeSet::STRING, value))
}

pub(super) fn index(value: usize) -> Raw {
    Raw::int(value as i64)
}

pub(super) fn string(context: &mut Context, text: impl AsRef<[u8]>) -> Result<Raw, Trap> {
    context.charge_bytes(text.as_ref().len())?;
    Text::create(&context.heap, text.as_ref())
}

/// Runs a bytecode operation, which pays for its own work.
pub(super) fn apply<const N: usize>(context: &mut Context, opcode: Opcode, operands: [&Raw; N]) -> Result<Raw, Trap> {
    ops::apply(context, opcode, &operands.map(Raw::clone))
}

/// Appends one array's elements to another.
pub(super) fn extend(context: &mut Context, target: &Array, source: &Array) -> Result<(), Trap> {
    context.charge_values(source.len())?;
    source.iter().try_for_each(|value| target.push(value))
}

/// Removes the topmost values of the machine's stack, and gives them in an array.
pub(super) fn take(context: &mut Context, count: usize) -> Result<Raw, Trap> {
    let stack: Raw = Slot::Stack.read(context);
    let height: usize = array(&stack)?.len();
    let start: usize = height.checked_sub(count).ok_or_else(|| Trap::new(TrapKind::Index, TOO_FEW_VALUES))?;
    let taken: Raw = apply(context, Opcode::Slice, [&stack, &index(start), &index(height)])?;
    for _ in 0..count {
        array(&stack)?.pop();
    }
    Ok(taken)
}

pub(super) const TAKE: Support =
    Support::function("machine.take", 1, |store, given| take(&mut store.context, int(&given[0])? as usize));

/// Records a frame's address, stack and the rest that its dialect keeps.
pub(super) const SPILL: Support = Support::procedure("machine.spill", 3, |store, given| {
    let context: &mut Context = &mut store.context;
    if Slot::Spilled.read(context).as_array().is_none() {
        let empty: Raw = Array::with_capacity(&context.heap, 0)?;
        Slot::Spilled.write(context, empty);
    }
    let spilled: Raw = Slot::Spilled.read(context);
    given.iter().try_for_each(|part| array(&spilled)?.push(part.clone()))?;
    Ok(Raw::NIL)
});

/// A frame that regular code wrote out.
pub(super) struct Frame<'a> {
    /// Where its caller goes on; `None` in the outermost.
    pub(super) return_address: Option<i64>,
    pub(super) stack: &'a Array,
    pub(super) rest: &'a Array,
}

/// Visits the frames that were written out, outermost first, and moves the machine to the innermost's address.
pub(super) fn restore(
    context: &mut Context,
    mut visit: impl FnMut(&mut Context, Frame<'_>) -> Result<(), Trap>,
) -> Result<Raw, Trap> {
    let spilled: Raw = Slot::Spilled.read(context);
    Slot::Spilled.write(context, Raw::NIL);
    let (spilled, mut address): (&Array, Option<i64>) = (array(&spilled)?, None);
    while let (Some(rest), Some(stack), Some(own_address)) = (spilled.pop(), spilled.pop(), spilled.pop()) {
        context.charge(1 + array(&rest)?.len() as u64)?;
        visit(context, Frame { return_address: address, stack: array(&stack)?, rest: array(&rest)? })?;
        address = Some(int(&own_address)?);
    }
    Slot::Address.write(context, Raw::int(address.unwrap_or(0)));
    Ok(Raw::NIL)
}

/// Adds a variable to the innermost frame, as [`scopes::BIND`](super::lower::scopes::BIND) does.
pub(super) fn bind(context: &mut Context, name: &Raw, value: Raw) -> Result<(), Trap> {
    let (bindings, latest): (Raw, Raw) = (Slot::Bindings.read(context), Slot::Latest.read(context));
    let hidden: Raw = apply(context, Opcode::IndexGet, [&latest, name])?;
    let place: Raw = index(array(&bindings)?.len());
    let binding: [Raw; BINDING_SIZE] = [name.clone(), value, hidden];
    binding.into_iter().try_for_each(|part| array(&bindings)?.push(part))?;
    apply(context, Opcode::IndexSet, [&latest, name, &place]).map(drop)
}

/// Rebuilds a stack and frames of [scopes](super::lower::scopes). The rest of each frame is names
/// and values in turn, which go to `variable`.
pub(super) fn restore_scopes(
    context: &mut Context,
    variable: fn(&mut Context, &Raw, Raw) -> Result<(), Trap>,
) -> Result<Raw, Trap> {
    let [stack, frames, bindings]: [Raw; 3] = [Slot::Stack, Slot::Frames, Slot::Bindings].map(|s| s.read(context));
    restore(context, |context, frame| {
        if let Some(address) = frame.return_address {
            array(&frames)?.push(Raw::int(address))?;
            array(&frames)?.push(Slot::Mark.read(context))?;
            Slot::Mark.write(context, index(array(&bindings)?.len()));
        }
        let mut rest = frame.rest.iter();
        while let (Some(name), Some(value)) = (rest.next(), rest.next()) {
            variable(context, &name, value)?;
        }
        extend(context, array(&stack)?, frame.stack)
    })
}

pub(super) const ALL: &[&Support] = &[&TAKE, &SPILL];
