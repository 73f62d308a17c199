//! A word machine's memory, as host functions and hosts reach it. Its array starts small, and
//! grows as far as the program goes.

use std::fmt::Write;

use super::Words;
use crate::api::Result;
use crate::bytecode::{Opcode, TrapKind};
use crate::dialect::State;
use crate::dialect::printing::{show_plain, show_stack, write};
use crate::dialect::support::{Raw, Slot, Support, TOO_FEW_VALUES, apply, array, index, int, restore};
use crate::runtime::{Array, Context, Trap};

pub(in crate::dialect) const SP: Slot = Slot::Register0;
pub(super) const FP: Slot = Slot::Register1;
pub(super) const SIZE: Slot = Slot::Mark;

/// A frame's count of arguments, saved `FP` and return address.
pub(super) const FRAME_WORDS: i64 = 3;

fn check(context: &Context, address: i64) -> Result<usize, Trap> {
    let size: i64 = SIZE.read_int(context);
    if (0..size).contains(&address) {
        return Ok(address as usize);
    }
    let hint: &str = if address == size { "; the stack may have overflowed" } else { "" };
    Err(Trap::new(TrapKind::Index, format!("address {address} is outside the memory of {size} words{hint}")))
}

/// Makes the array long enough for an address, and gives it.
fn reach(context: &mut Context, address: i64) -> Result<Raw, Trap> {
    const STRETCH: usize = 1024;
    let (memory, address): (Raw, usize) = (Slot::Stack.read(context), check(context, address)?);
    let (words, size): (&Array, usize) = (array(&memory)?, SIZE.read_int(context) as usize);
    while words.len() <= address {
        context.charge_values(STRETCH)?;
        (words.len()..size.min(words.len() + STRETCH)).try_for_each(|_| words.push(Raw::int(0)))?;
    }
    Ok(memory)
}

fn read(context: &Context, address: i64) -> Result<i64, Trap> {
    array(&Slot::Stack.read(context))?.get(check(context, address)?).map_or(Ok(0), |word| int(&word))
}

fn store(context: &mut Context, address: i64, word: &Raw) -> Result<(), Trap> {
    let memory: Raw = reach(context, address)?;
    apply(context, Opcode::IndexSet, [&memory, &Raw::int(address), word]).map(drop)
}

pub(in crate::dialect) fn push(context: &mut Context, word: Raw) -> Result<(), Trap> {
    let sp: i64 = SP.read_int(context);
    store(context, sp, &word)?;
    SP.write(context, Raw::int(sp + 1));
    Ok(())
}

/// Follows the saved frame pointers for as long as they lead downwards.
pub(in crate::dialect) fn return_addresses(context: &Context) -> Vec<usize> {
    let caller = |&fp: &i64| read(context, fp.wrapping_sub(2)).ok().filter(|&saved| saved < fp);
    let frames = std::iter::successors(Some(FP.read_int(context)), caller).take_while(|&fp| fp >= FRAME_WORDS);
    frames.filter_map(|fp| read(context, fp - 1).ok()?.try_into().ok()).collect()
}

/// Memory and the registers. [`address`](State::address) is `IP`, and [`height`](State::height) is `SP`.
impl State<'_, Words> {
    /// The number of words of memory.
    pub fn memory_size(&self) -> usize {
        SIZE.read_int(self.context()) as usize
    }

    /// A word of memory. An address outside it is an error.
    pub fn memory(&mut self, address: usize) -> Result<i64> {
        self.work(|instance| read(&instance.context, address as i64))
    }

    /// Changes a word of memory. An address outside it is an error.
    pub fn set_memory(&mut self, address: usize, word: i64) -> Result<()> {
        self.work(|instance| store(&mut instance.context, address as i64, &Raw::int(word)))
    }

    /// Changes `SP`. A height above the size of memory is an error.
    pub fn set_height(&mut self, height: usize) -> Result<()> {
        self.work(|instance| {
            height.checked_sub(1).map(|top| reach(&mut instance.context, top as i64)).transpose()?;
            SP.write(&mut instance.context, index(height));
            Ok(())
        })
    }

    /// `FP`.
    pub fn frame_pointer(&self) -> i64 {
        FP.read_int(self.context())
    }

    /// Changes `FP`.
    pub fn set_frame_pointer(&mut self, address: i64) {
        FP.write(&mut self.store().context, Raw::int(address));
    }
}

pub(super) const REACH: Support =
    Support::procedure("words.reach", 1, |store, given| reach(&mut store.context, int(&given[0])?));

/// Writes the words of an array that lie below an index, as many as a count says, last first.
pub(super) const PRINT: Support = Support::procedure("words.print", 3, |store, given| {
    const PIECE: usize = 4096;
    let words: &Array = array(&given[0])?;
    let end: usize = (int(&given[1])? as usize).min(words.len());
    let start: Option<usize> = end.checked_sub(int(&given[2])? as usize);
    let start: usize = start.ok_or_else(|| Trap::new(TrapKind::Index, TOO_FEW_VALUES))?;
    store.context.charge((end - start) as u64)?;
    let mut line: String = String::new();
    for word in (start..end).rev().filter_map(|address| words.get(address)) {
        _ = write!(line, "{}", int(&word)?);
        if line.len() > PIECE {
            write(store, std::mem::take(&mut line).as_bytes())?;
        }
    }
    line.push('\n');
    write(store, line.as_bytes())
});

/// The rest of the outermost frame is addresses and words in turn. That of any other is its arguments.
pub(super) const RESTORE: Support = Support::procedure("words.restore", 0, |instance, _| {
    let context: &mut Context = &mut instance.context;
    let mut cells: Vec<Raw> = Vec::new();
    restore(context, |context, frame| {
        match frame.return_address {
            None => cells = frame.rest.iter().collect(),
            Some(address) => {
                let saved: [Raw; 3] = [index(frame.rest.len()), FP.read(context), Raw::int(address)];
                frame.rest.iter().chain(saved).try_for_each(|word| push(context, word))?;
                let sp: Raw = SP.read(context);
                FP.write(context, sp);
            }
        }
        context.charge_values(frame.stack.len())?;
        frame.stack.iter().try_for_each(|word| push(context, word))
    })?;
    // Once the run has ended, only the stack can still be seen.
    let is_halted: bool = Slot::Halted.read(context).as_bool() == Some(true);
    for cell in cells.chunks_exact(2) {
        if !is_halted || int(&cell[0])? < SP.read_int(context) {
            store(context, int(&cell[0])?, &cell[1])?;
        }
    }
    Ok(Raw::NIL)
});

pub(super) const SHOW_STACK: Support = Support::procedure("words.show_stack", 0, |store, _| {
    show_stack(store, Some(SP.read_int(&store.context) as usize), show_plain)
});

pub(in crate::dialect) const SUPPORT: &[&Support] = &[&REACH, &PRINT, &RESTORE, &SHOW_STACK];
