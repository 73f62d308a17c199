//! Hyphae's registers, frames, symbol table and streams, as host functions and hosts reach them.
//!
//! The symbol table maps a name to a pair: a kind, and a register's number, a depth or a value.
//! The stack's height at the start of each outer frame is kept in the array of frames.

use super::operations::{name, unsuitable};
use super::values::{export, import, print, show};
use super::{Hyphae, Opcode, Operand, Register};
use crate::api::Result;
use crate::bytecode::{Opcode as Primitive, TrapKind};
use crate::dialect::printing::{show_stack, write};
use crate::dialect::support::{MOST_FRAMES, Raw, Slot, Support, TOO_FEW_VALUES};
use crate::dialect::support::{apply, array, extend, index, int, restore, string};
use crate::dialect::{State, Value};
use crate::runtime::{Array, Bytes, Context, Scratch, Trap};
use crate::text::shorten;

pub(super) const NO_FRAME: &str = "`exit` has no `enter`";

/// The kinds of bound operand.
pub(super) const IN_REGISTER: i64 = 0;
pub(super) const ON_STACK: i64 = 1;
pub(super) const CONSTANT: i64 = 2;

fn bind(context: &mut Context, name: &Raw, kind: &Raw, which: &Raw) -> Result<Raw, Trap> {
    let (symbols, operand): (Raw, Raw) =
        (Slot::Symbols.read(context), apply(context, Primitive::PairNew, [kind, which])?);
    apply(context, Primitive::IndexSet, [&symbols, name, &operand])
}

pub(super) const BIND: Support = Support::procedure("hyphae.bind", 3, |store, given| {
    let name: Raw = name(&mut store.context, &given[0])?.ok_or_else(|| unsuitable(Opcode::Bind, &given[..1]))?;
    bind(&mut store.context, &name, &given[1], &given[2])
});

/// What the operand that a name is bound to holds now.
fn look_up(context: &mut Context, name: &Raw) -> Result<Option<Raw>, Trap> {
    let (symbols, stack): (Raw, Raw) = (Slot::Symbols.read(context), Slot::Stack.read(context));
    let operand: Raw = apply(context, Primitive::IndexGet, [&symbols, name])?;
    let Some((kind, which)) = operand.as_pair().map(|pair| (pair.get(0), pair.get(1))) else { return Ok(None) };
    let value: Option<Raw> = match int(&kind)? {
        IN_REGISTER => Slot::REGISTERS.get(int(&which)? as usize).map(|register| register.read(context)),
        ON_STACK => {
            let (stack, depth): (&Array, usize) = (array(&stack)?, int(&which)? as usize);
            stack.len().checked_sub(depth.saturating_add(1)).and_then(|at| stack.get(at))
        }
        _ => Some(which),
    };
    value.map(Some).ok_or_else(|| Trap::new(TrapKind::Index, TOO_FEW_VALUES))
}

/// Trap 3. The registers must have been saved.
pub(super) const LOOK_UP: Support = Support::function("hyphae.look_up", 1, |store, given| {
    let name: Raw = name(&mut store.context, &given[0])?.ok_or_else(|| unsuitable(Opcode::Trap, given))?;
    let unbound = || Trap::new(TrapKind::Missing, format!("the name {} is not bound", shorten(&format!("{name:?}"))));
    look_up(&mut store.context, &name)?.ok_or_else(unbound)
});

pub(super) const PANIC: Support = Support::procedure("hyphae.panic", 1, |store, given| {
    const LONGEST: usize = 1000;
    let error: Raw = Array::create(&store.context.heap, given.iter().cloned())?;
    Slot::Note.write(&mut store.context, error);
    let mut text: Scratch<u8> = Scratch::new(&store.context);
    let is_whole: bool = store.with_fuel(LONGEST as u64, |context| print(context, &given[0], &mut text)).is_ok();
    let end: &str = if is_whole && text.len() <= LONGEST { "" } else { "..." };
    let shown = String::from_utf8_lossy(&text[..text.len().min(LONGEST)]);
    Err(Trap::new(TrapKind::Value, format!("panic: {shown}{end}")))
});

/// Traps 0 and 1: writes a value, and a line's end if the second argument is true.
pub(super) const WRITE: Support = Support::procedure("hyphae.write", 2, |store, given| {
    let mut text: Scratch<u8> = Scratch::new(&store.context);
    print(&mut store.context, &given[0], &mut text)?;
    text.extend_from_slice(if given[1].as_bool() == Some(true) { b"\n" } else { b"" })?;
    write(store, &text)
});

/// Trap 2.
pub(super) const READ_LINE: Support = Support::function("hyphae.read_line", 0, |store, _| {
    let line: Scratch<u8> = store.input_line()?;
    let content: &[u8] = line.strip_suffix(b"\r\n").or(line.strip_suffix(b"\n")).unwrap_or(&line);
    if line.is_empty() { Ok(Raw::bool(false)) } else { Bytes::create(&store.context.heap, content, 0) }
});

fn enter(context: &mut Context, height: Raw) -> Result<(), Trap> {
    array(&Slot::Frames.read(context))?.push(Slot::Mark.read(context))?;
    Slot::Mark.write(context, height);
    Ok(())
}

/// The rest of the one regular frame is the height at each `enter`.
pub(super) const RESTORE: Support = Support::procedure("hyphae.restore", 0, |store, _| {
    let stack: Raw = Slot::Stack.read(&store.context);
    restore(&mut store.context, |context, frame| {
        frame.rest.iter().try_for_each(|height| enter(context, height))?;
        extend(context, array(&stack)?, frame.stack)
    })
});

pub(super) const SHOW_STACK: Support =
    Support::procedure("hyphae.show_stack", 0, |store, _| show_stack(store, None, show));

/// The registers, frames and symbol table.
impl State<'_, Hyphae> {
    /// What a register holds.
    pub fn register(&mut self, register: Register) -> Result<Value> {
        self.work(|store| export(store, &Slot::REGISTERS[register as usize].read(&store.context)))
    }

    /// Sets a register.
    pub fn set_register(&mut self, register: Register, value: impl Into<Value>) -> Result<()> {
        self.work(|store| {
            import(store, &value.into())
                .map(|value| Slot::REGISTERS[register as usize].write(&mut store.context, value))
        })
    }

    /// The error value, if the program has panicked.
    pub fn error(&mut self) -> Result<Option<Value>> {
        let error: Option<Raw> = Slot::Note.read(self.context()).as_array().and_then(|error| error.get(0));
        self.work(|store| error.map(|error| export(store, &error)).transpose())
    }

    /// Sets the error value, or clears it.
    pub fn set_error(&mut self, error: Option<Value>) -> Result<()> {
        self.work(|store| {
            let error: Raw = import(store, &error.map_or(Value::Nil, |error| Value::Array(vec![error])))?;
            Slot::Note.write(&mut store.context, error);
            Ok(())
        })
    }

    /// Starts a frame, as `enter` does.
    pub fn enter(&mut self) -> Result<()> {
        let height: Raw = index(self.height());
        self.work(|store| match array(&Slot::Frames.read(&store.context))?.len() {
            MOST_FRAMES.. => Err(Trap::new(TrapKind::StackOverflow, "there are too many frames")),
            _ => enter(&mut store.context, height),
        })
    }

    /// Discards the current frame, as `exit` does.
    pub fn exit(&mut self) -> Result<()> {
        let count: usize = self.height().saturating_sub(Slot::Mark.read_int(self.context()) as usize);
        self.work(|store| {
            let outer: Option<Raw> = array(&Slot::Frames.read(&store.context))?.pop();
            Slot::Mark.write(&mut store.context, outer.ok_or_else(|| Trap::new(TrapKind::Index, NO_FRAME))?);
            crate::dialect::support::take(&mut store.context, count).map(drop)
        })
    }

    /// Binds a name to an operand, as `bind` does. A literal may be any value.
    pub fn bind(&mut self, name: &str, operand: Operand) -> Result<()> {
        self.work(|store| {
            let (kind, which): (i64, Raw) = match operand {
                Operand::Register(register) => (IN_REGISTER, index(register as usize)),
                Operand::Stack(depth) => (ON_STACK, index(depth)),
                Operand::Address(address) => (CONSTANT, index(address)),
                Operand::Literal(value) => (CONSTANT, import(store, &value)?),
            };
            let name: Raw = string(&mut store.context, name)?;
            bind(&mut store.context, &name, &Raw::int(kind), &which).map(drop)
        })
    }

    /// Removes a name's binding, if it has one.
    pub fn unbind(&mut self, name: &str) -> Result<()> {
        self.work(|store| {
            let (symbols, name): (Raw, Raw) = (Slot::Symbols.read(&store.context), string(&mut store.context, name)?);
            apply(&mut store.context, Primitive::Delete, [&symbols, &name]).map(drop)
        })
    }

    /// What the operand that a name is bound to holds now; for an address, that as an integer.
    pub fn look_up(&mut self, name: &str) -> Result<Option<Value>> {
        self.work(|store| {
            let name: Raw = string(&mut store.context, name)?;
            look_up(&mut store.context, &name)?.map(|value| export(store, &value)).transpose()
        })
    }
}
