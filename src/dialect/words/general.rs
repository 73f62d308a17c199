//! The stack and the frames of a word machine in general code, where they lie in its memory.
//!
//! Every push is written to memory at once, since a later `load` may read it even after it is
//! popped. The emitter's stack only saves reading the word back.

use super::memory::{FP, FRAME_WORDS, PRINT, REACH};
use crate::bytecode::{Local, Op, TrapKind, Type};
use crate::dialect::lower::{Emitter, Operand};
use crate::dialect::support::TOO_FEW_VALUES;

pub(super) struct Memory {
    /// The length of memory's array at the start.
    pub(super) first_length: usize,
    /// How many words above `SP` this block has found to be in the array.
    spare: usize,
}

fn sp(out: &mut Emitter<'_>) -> Local {
    out.register(0)
}

fn fp(out: &mut Emitter<'_>) -> Local {
    out.register(1)
}

fn add_to_sp(out: &mut Emitter<'_>, change: i64) {
    let sp: Local = sp(out);
    out.ops([Op::LocalGet(sp), Op::Int(change), Op::IAdd, Op::LocalSet(sp)]);
}

/// Leaves the word that lies this far below `FP`.
fn frame_word(out: &mut Emitter<'_>, below: i64) {
    let fp: Local = fp(out);
    out.ops([out.array().op, Op::LocalGet(fp), Op::Int(below), Op::ISub, Op::IndexGet]);
}

/// Pops into `FP`. The global follows, so that a trap can name the calls that it is in.
fn set_fp(out: &mut Emitter<'_>) {
    let fp: Local = fp(out);
    out.ops([Op::Dup, FP.set()]).write(fp, Type::Int);
}

impl Memory {
    pub(super) fn new(size: usize) -> Memory {
        Memory { first_length: size.min(4096), spare: 0 }
    }

    pub(super) fn begin_block(&mut self) {
        self.spare = 0;
    }

    /// Traps unless an address is in memory, and makes the array hold it.
    fn reach(&self, out: &mut Emitter<'_>, address: Operand, may_be_negative: bool) {
        if address.as_int().is_some_and(|address| (0..self.first_length as i64).contains(&address)) {
            return;
        }
        if may_be_negative {
            out.ops([address.op, Op::Int(0), Op::ILt]).when(|out| _ = out.host(&REACH, &[address]));
        }
        out.ops([address.op, out.array().op, Op::Len, Op::IGe]).when(|out| _ = out.host(&REACH, &[address]));
    }

    pub(super) fn push(&mut self, out: &mut Emitter<'_>, word: Operand) {
        let top: Operand = Operand::local(sp(out), Type::Int);
        match self.spare.checked_sub(1) {
            Some(spare) => self.spare = spare,
            None => self.reach(out, top, false),
        }
        out.ops([out.array().op, top.op, word.op, Op::IndexSet]).push(word);
        add_to_sp(out, 1);
    }

    pub(super) fn pop(&mut self, out: &mut Emitter<'_>) -> Operand {
        let top: Op = Op::LocalGet(sp(out));
        self.spare += 1;
        add_to_sp(out, -1);
        if out.height() > 0 {
            return out.pop();
        }
        out.ops([top, Op::Int(0), Op::ILt]).trap_if(TrapKind::Index, TOO_FEW_VALUES);
        out.ops([out.array().op, top, Op::IndexGet]).result(Type::Int)
    }

    pub(super) fn load(&mut self, out: &mut Emitter<'_>, address: Operand) {
        self.reach(out, address, true);
        let word: Operand = out.ops([out.array().op, address.op, Op::IndexGet]).result(Type::Int);
        self.push(out, word);
    }

    pub(super) fn store(&mut self, out: &mut Emitter<'_>, address: Operand) {
        let word: Operand = self.pop(out);
        self.reach(out, address, true);
        out.ops([out.array().op, address.op, word.op, Op::IndexSet]).flush();
    }

    /// Traps unless the words of a frame up to this far below `FP` are in memory.
    fn reach_frame(&self, out: &mut Emitter<'_>, below: i64) {
        let fp: Op = Op::LocalGet(fp(out));
        out.ops([fp, Op::Int(FRAME_WORDS), Op::ILt]).trap_if(TrapKind::Index, "there is no call in progress");
        let highest: Operand = out.ops([fp, Op::Int(below), Op::ISub]).result(Type::Int);
        self.reach(out, highest, false);
    }

    pub(super) fn argument_address(&self, out: &mut Emitter<'_>, argument: i64) -> Operand {
        self.reach_frame(out, FRAME_WORDS);
        let fp: Op = Op::LocalGet(fp(out));
        out.ops([fp, Op::Int(argument.wrapping_sub(FRAME_WORDS)), Op::IAdd]);
        frame_word(out, FRAME_WORDS);
        out.op(Op::ISub).result(Type::Int)
    }

    pub(super) fn call(&mut self, out: &mut Emitter<'_>, arguments: i64, return_address: usize) {
        for word in [Operand::int(arguments), Operand::local(fp(out), Type::Int), Operand::index(return_address)] {
            self.push(out, word);
        }
        out.flush();
        let sp: Local = sp(out);
        set_fp(out.op(Op::LocalGet(sp)));
    }

    /// Gives the return address.
    pub(super) fn ret(&mut self, out: &mut Emitter<'_>) -> Operand {
        let (result, sp, fp): (Operand, Local, Local) = (self.pop(out), sp(out), fp(out));
        out.flush();
        self.reach_frame(out, 1);
        frame_word(out, 1);
        let address: Operand = out.result(Type::Int);
        out.ops([Op::LocalGet(fp), Op::Int(FRAME_WORDS), Op::ISub]);
        frame_word(out, FRAME_WORDS);
        out.ops([Op::Int(0), Op::Max, Op::ISub, Op::LocalSet(sp)]);
        out.ops([Op::LocalGet(sp), Op::Int(0), Op::ILt]).trap_if(TrapKind::Index, TOO_FEW_VALUES);
        frame_word(out, 2);
        set_fp(out);
        self.spare = 1;
        self.push(out, result);
        address
    }

    pub(super) fn print(&mut self, out: &mut Emitter<'_>, count: i64) {
        let top: Operand = Operand::local(sp(out), Type::Int);
        out.host(&PRINT, &[out.array(), top, Operand::int(count)]).flush();
        add_to_sp(out, -count);
    }
}
