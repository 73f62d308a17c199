//! What the instructions of a word machine do.
//!
//! In regular code each address that `load` or `store` names is a *cell*, held in a local or, if a
//! called function uses it, in a global. The main function's stack has fixed addresses, so where it
//! lies over a cell its pushes write that too. Calls may fill memory up to the lowest cell above
//! them; a block that would pass that leaves for general code. It is about to overwrite every
//! leftover word below the cell, so none that regular code failed to write can ever be read.

use std::collections::BTreeMap;

use super::general::Memory;
use super::memory::{FP, FRAME_WORDS, RESTORE, SHOW_STACK, SIZE, SP};
use super::{ADD, AND, CALL, DIV, HALT, JNZ, JZ, LOAD, LOADARG, MOD, MUL, NOT, OR, POP, PRINT, PUSH, RET};
use super::{Decoded, SHL, SHR, STORARG, STORE, SUB, Words, XOR, memory};
use crate::bytecode::{GlobalId, Local, Op, TrapKind, Type};
use crate::dialect::lower::{Callee, Emitter, Flow, Irregular, Lower, Next, Operand, Outline, Style};
use crate::dialect::program::Definition;
use crate::dialect::support::Slot;
use crate::dialect::{Host, Program};

/// Regular calls use no more memory than this, which keeps them within the default limit on depth.
const HIGHEST_CEILING: usize = 450_000;
const OUTSIDE: &str = "the target is outside the code";

pub(super) struct Lowering<'a> {
    program: &'a Program<Words>,
    host: &'a Host<Words>,
    memory: Memory,
    /// The address of each cell, and whether a called function uses it.
    cells: BTreeMap<usize, bool>,
    /// The lowest address at which a call's arguments start.
    lowest_call: Option<usize>,
    /// The address that the stack of a regular call must stay below.
    ceiling: usize,
    /// The height that the function's first block has found room for.
    checked: Option<usize>,
}

fn global(out: &mut Emitter<'_>, address: usize) -> GlobalId {
    out.module().global(&format!("memory.{address}"))
}

impl<'a> Lowering<'a> {
    pub(super) fn new(program: &'a Program<Words>, host: &'a Host<Words>) -> Lowering<'a> {
        let memory: Memory = Memory::new(program.data.memory);
        Lowering { program, host, memory, cells: BTreeMap::new(), lowest_call: None, ceiling: 0, checked: None }
    }

    /// All addresses outside the code are as one.
    fn target(&self, word: i64) -> usize {
        (word as usize).min(self.program.code.len())
    }

    fn use_cell(&mut self, out: &Emitter<'_>, address: i64) -> Result<usize, Irregular> {
        let address: usize = Some(address as usize).filter(|&at| at < self.program.data.memory).ok_or(Irregular)?;
        *self.cells.entry(address).or_default() |= out.style == Style::Called;
        Ok(address)
    }

    /// A cell, which is to be read before anything is written.
    fn cell(&self, out: &mut Emitter<'_>, address: usize) -> Operand {
        match self.cells[&address] {
            true => Operand::new(Op::GlobalGet(global(out, address)), Type::Int),
            false => Operand::local(out.variable(address), Type::Int),
        }
    }

    fn read_cell(&self, out: &mut Emitter<'_>, address: usize) -> Operand {
        let cell: Operand = self.cell(out, address);
        if self.cells[&address] { out.op(cell.op).result(Type::Int) } else { cell }
    }

    fn write_cell(&self, out: &mut Emitter<'_>, address: usize, word: Operand) {
        if self.cells[&address] {
            let global: GlobalId = global(out, address);
            out.ops([word.op, Op::GlobalSet(global)]);
        } else {
            let local: Local = out.variable(address);
            out.assign(local, word);
        }
    }

    /// Whether the first free word above the stack is a cell.
    fn is_over_cell(&self, out: &Emitter<'_>) -> bool {
        out.style == Style::Main && self.cells.contains_key(&out.height())
    }

    fn push(&mut self, out: &mut Emitter<'_>, word: Operand) {
        if !out.is_regular() {
            return self.memory.push(out, word);
        } else if self.is_over_cell(out) {
            self.write_cell(out, out.height(), word);
        }
        out.push(word);
    }

    fn pop(&mut self, out: &mut Emitter<'_>) -> Result<Operand, Irregular> {
        if !out.is_regular() {
            return Ok(self.memory.pop(out));
        }
        out.at_hand(0).ok_or(Irregular)?;
        let word: Operand = out.pop();
        // A call may have changed the cell, but not since a constant of this block was pushed.
        Ok(if self.is_over_cell(out) && word.as_int().is_none() { self.read_cell(out, out.height()) } else { word })
    }

    /// Pops words, and gives them deepest first.
    fn pop_all(&mut self, out: &mut Emitter<'_>, count: i64) -> Result<Vec<Operand>, Irregular> {
        let mut words: Vec<Operand> = (0..count).map(|_| self.pop(out)).collect::<Result<_, Irregular>>()?;
        words.reverse();
        Ok(words)
    }

    fn binary(&mut self, out: &mut Emitter<'_>, op: Op) -> Result<(), Irregular> {
        let (b, a): (Operand, Operand) = (self.pop(out)?, self.pop(out)?);
        let plain = |out: &mut Emitter<'_>| _ = out.load(&[a, b]).op(op);
        if matches!(op, Op::Shl | Op::Shr) && !b.as_int().is_some_and(|count| (0..64).contains(&count)) {
            let beyond: &[Op] = if op == Op::Shl { &[Op::Int(0)] } else { &[a.op, Op::Int(63), Op::Shr] };
            out.ops([b.op, Op::Int(!63), Op::BitAnd, Op::Int(0), Op::IEq]);
            out.either(plain, |out| _ = out.ops(beyond.iter().copied()));
        } else {
            plain(out);
        }
        let result: Operand = out.result(Type::Int);
        self.push(out, result);
        Ok(())
    }

    fn branch(&mut self, out: &mut Emitter<'_>, on_zero: bool, target: usize) -> Result<Next, Irregular> {
        let word: Operand = self.pop(out)?;
        match word.as_int() {
            Some(word) if (word == 0) == on_zero => return Ok(self.jump(out, target)),
            Some(_) => return Ok(Next::Continue),
            None => out.ops([word.op, Op::Int(0), if on_zero { Op::IEq } else { Op::INe }]),
        };
        if self.traps_at_once(out, target) {
            out.trap_if(TrapKind::Index, OUTSIDE);
            return Ok(Next::Continue);
        }
        Ok(Next::Branch(target))
    }

    /// A bad jump is blamed itself, unless a step limit might end the run before the next fetch.
    fn traps_at_once(&self, out: &Emitter<'_>, target: usize) -> bool {
        target == self.program.code.len() && !out.plan().is_counted()
    }

    fn jump(&self, out: &mut Emitter<'_>, target: usize) -> Next {
        if self.traps_at_once(out, target) { out.trap(TrapKind::Index, OUTSIDE) } else { Next::Jump(target) }
    }

    /// The instructions that use memory, in general code.
    fn lower_general(&mut self, out: &mut Emitter<'_>, found: &Decoded<'_>) -> Next {
        match (found.opcode, found.operands) {
            (LOAD, &[address]) => self.memory.load(out, Operand::int(address)),
            (STORE, &[address]) => self.memory.store(out, Operand::int(address)),
            (LOADARG | STORARG, &[argument]) => {
                let address: Operand = self.memory.argument_address(out, argument);
                if found.opcode == LOADARG { self.memory.load(out, address) } else { self.memory.store(out, address) }
            }
            (PRINT, &[count]) => self.memory.print(out, count.max(0)),
            (CALL, &[target, arguments]) => {
                self.memory.call(out, arguments, found.next);
                return self.jump(out, self.target(target));
            }
            _ => {
                let target: Operand = self.memory.ret(out);
                if !out.plan().is_counted() {
                    out.trap_outside(target, self.program.code.len(), OUTSIDE);
                }
                return Next::Computed(target);
            }
        }
        Next::Continue
    }

    /// The same instructions in regular code. A function's scope is its number of arguments, and `FP` follows them.
    fn lower_regular(&mut self, out: &mut Emitter<'_>, found: &Decoded<'_>) -> Result<Next, Irregular> {
        let arguments: Option<usize> = out.scope.first().copied();
        match (found.opcode, found.operands) {
            (LOAD, &[address]) => {
                let address: usize = self.use_cell(out, address)?;
                let word: Operand = self.read_cell(out, address);
                self.push(out, word);
            }
            (STORE, &[address]) => {
                let (word, address): (Operand, usize) = (self.pop(out)?, self.use_cell(out, address)?);
                if out.style == Style::Main && address < out.height() {
                    out.exchange(out.height() - 1 - address, word);
                }
                self.write_cell(out, address, word);
            }
            (LOADARG, &[index]) if Some(index as usize) < arguments => {
                out.push(Operand::local(out.argument(index as usize), Type::Int));
            }
            (STORARG, &[index]) if Some(index as usize) < arguments => {
                let word: Operand = self.pop(out)?;
                out.assign(out.argument(index as usize), word);
            }
            (LOADARG | STORARG, &[index]) => {
                let stored: Option<Operand> = (found.opcode == STORARG).then(|| self.pop(out)).transpose()?;
                let own: Option<usize> = arguments.and_then(|n| (index as usize).checked_sub(n + FRAME_WORDS as usize));
                let depth: usize = own.and_then(|own| out.height().checked_sub(own + 1)).ok_or(Irregular)?;
                match stored {
                    Some(word) => _ = out.exchange(depth, word),
                    None => out.push(out.at_hand(depth).ok_or(Irregular)?),
                }
            }
            (PRINT, &[count]) => {
                let words: Vec<Operand> = self.pop_all(out, count)?;
                let count: Operand = Operand::index(words.len());
                out.load(&words).op(Op::ArrayNew(words.len() as u32)).host(&memory::PRINT, &[count, count]);
            }
            (CALL, &[target, count]) if count >= 0 && self.target(target) < self.program.code.len() => {
                // The frame's words count toward the block's peak.
                (0..FRAME_WORDS).for_each(|_| out.push(Operand::int(0)));
                let height: Operand = Operand::index(out.height());
                out.pop_many(FRAME_WORDS as usize);
                let mut words: Vec<Operand> = self.pop_all(out, count)?;
                words.push(match arguments {
                    Some(n) => out.ops([Op::LocalGet(out.argument(n)), height.op, Op::IAdd]).result(Type::Int),
                    None => {
                        self.lowest_call = Some(self.lowest_call.unwrap_or(usize::MAX).min(out.height()));
                        height
                    }
                });
                return Ok(Next::Call(self.target(target), words));
            }
            (RET, _) if arguments.is_some() => {
                let result: Operand = self.pop(out)?;
                out.pop_many(out.height());
                out.push(result);
                return Ok(Next::Return);
            }
            _ => return Err(Irregular),
        }
        Ok(Next::Continue)
    }
}

impl Lower for Lowering<'_> {
    fn outline(&self) -> Outline {
        Outline {
            start: self.target(self.program.data.start),
            registers: 2,
            jumps_anywhere: self.program.code.contains(&RET),
            stack_is_memory: true,
            ..Outline::new(Words::NAME, self.program.code.len(), &RESTORE, &SHOW_STACK)
        }
    }

    fn flow(&self, address: usize) -> Flow {
        let Ok(found) = self.program.decode(self.host, address) else { return Flow::END };
        match found.opcode {
            _ if found.custom.is_some() => Flow::call(None, found.next),
            HALT | RET => Flow::END,
            JZ | JNZ => Flow::branch(self.target(found.operands[0]), found.next),
            CALL => Flow::call(Some(self.target(found.operands[0])), found.next),
            _ => Flow::plain(found.next),
        }
    }

    fn function_name(&self, address: usize) -> String {
        self.program.function_name(address)
    }

    fn set_up(&mut self, out: &mut Emitter<'_>) {
        out.ops([Op::Int(self.memory.first_length as i64), Op::Int(0), Op::ArrayFill, Slot::Stack.set()]);
        out.ops([Op::Int(self.program.data.memory as i64), SIZE.set(), Op::Int(0), SP.set(), Op::Int(0), FP.set()]);
        for (&address, &is_shared) in &self.cells {
            if is_shared && out.is_regular() {
                self.write_cell(out, address, Operand::int(0));
            }
        }
    }

    fn enter(&mut self, out: &mut Emitter<'_>, callee: Callee) {
        out.scope.extend(callee.arguments.checked_sub(1));
        self.checked = None;
    }

    fn begin_block(&mut self, out: &mut Emitter<'_>, address: usize, peak: usize) {
        self.memory.begin_block();
        if let Some(&arguments) = out.scope.first() {
            if peak > self.checked.unwrap_or(0) {
                let fp: Op = Op::LocalGet(out.argument(arguments));
                out.ops([fp, Op::Int(self.ceiling as i64 - peak as i64), Op::IGt]).when(|out| out.leave(address));
            }
            self.checked.get_or_insert(peak);
        }
    }

    fn lower(&mut self, out: &mut Emitter<'_>, address: usize) -> Result<Next, Irregular> {
        let found: Decoded<'_> = match self.program.decode(self.host, address) {
            Ok(found) => found,
            Err(problem) => return Ok(out.trap(TrapKind::Index, &problem)),
        };
        if let Some(custom) = found.custom {
            let operands: Vec<Operand> = found.operands.iter().copied().map(Operand::int).collect();
            return out.handler(custom, &operands, found.next);
        }
        match found.opcode {
            HALT => return Ok(Next::Halt),
            ADD => self.binary(out, Op::IAdd)?,
            SUB => self.binary(out, Op::ISub)?,
            MUL => self.binary(out, Op::IMul)?,
            DIV => self.binary(out, Op::IDiv)?,
            MOD => self.binary(out, Op::IRem)?,
            AND => self.binary(out, Op::BitAnd)?,
            OR => self.binary(out, Op::BitOr)?,
            XOR => self.binary(out, Op::BitXor)?,
            SHL => self.binary(out, Op::Shl)?,
            SHR => self.binary(out, Op::Shr)?,
            NOT => {
                let word: Operand = self.pop(out)?;
                let result: Operand = out.ops([word.op, Op::BitNot]).result(Type::Int);
                self.push(out, result);
            }
            PUSH => self.push(out, Operand::int(found.operands[0])),
            POP => _ = self.pop(out)?,
            JZ | JNZ => return self.branch(out, found.opcode == JZ, self.target(found.operands[0])),
            _ if out.is_regular() => return self.lower_regular(out, &found),
            _ => return Ok(self.lower_general(out, &found)),
        }
        Ok(Next::Continue)
    }

    fn spill(&mut self, out: &mut Emitter<'_>) -> Vec<Operand> {
        match out.scope.first() {
            Some(&arguments) => (0..arguments).map(|index| Operand::local(out.argument(index), Type::Int)).collect(),
            None => self.cells.keys().flat_map(|&address| [Operand::index(address), self.cell(out, address)]).collect(),
        }
    }

    fn accepts(&mut self, main_peak: usize) -> bool {
        const MOST_CELLS: usize = 10_000;
        let cell: Option<usize> = self.lowest_call.and_then(|lowest| Some(*self.cells.range(lowest..).next()?.0));
        self.ceiling = cell.unwrap_or(self.program.data.memory).min(HIGHEST_CEILING);
        main_peak <= self.ceiling && self.cells.len() <= MOST_CELLS
    }
}
