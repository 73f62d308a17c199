//! The machine's stack while a block is emitted. Pushing, popping and shuffling move [`Operand`]s
//! about, and cost no bytecode until the block ends.

use super::{Emitter, Fact, Irregular, Operand};
use crate::bytecode::{Label, Local, Op, TrapKind, Type};
use crate::dialect::support::{MOST_VALUES, Slot, TAKE, TOO_FEW_VALUES};

/// More values than this leave the array by one call of the host.
const MOST_SINGLE_POPS: usize = 8;

impl Emitter<'_> {
    /// The height of a regular function's stack. In general code, the number of values at hand.
    pub(crate) fn height(&self) -> usize {
        self.stack.len()
    }

    /// The array that holds the stack in general code.
    pub(crate) fn array(&self) -> Operand {
        Operand::new(self.stack_array.map_or(Slot::Stack.get(), Op::LocalGet), Type::Array)
    }

    /// The value this far below the top, if it is at hand.
    pub(crate) fn at_hand(&self, depth: usize) -> Option<Operand> {
        self.stack.iter().rev().nth(depth).copied()
    }

    pub(crate) fn push(&mut self, value: Operand) {
        self.stack.push(value);
        self.peak = self.peak.max(self.stack.len());
    }

    pub(crate) fn pop(&mut self) -> Operand {
        self.stack.pop().unwrap_or_else(|| {
            if self.is_regular() {
                self.shortfall += 1;
                return Operand::NIL;
            }
            self.taken += 1;
            self.ops([self.array().op, Op::Pop]).result(Type::Any)
        })
    }

    /// Pops `b`, then `a`, and gives `[a, b]`.
    pub(crate) fn pop_two(&mut self) -> [Operand; 2] {
        let b: Operand = self.pop();
        [self.pop(), b]
    }

    /// Pops values that are few or at hand, and gives them deepest first.
    pub(crate) fn pop_many(&mut self, count: usize) -> Option<Vec<Operand>> {
        if count > self.stack.len().max(MOST_SINGLE_POPS) {
            return None;
        }
        let mut values: Vec<Operand> = (0..count).map(|_| self.pop()).collect();
        values.reverse();
        Some(values)
    }

    /// Pops any number of values into an array, deepest first.
    pub(crate) fn take(&mut self, count: usize) -> Operand {
        if let Some(values) = self.pop_many(count) {
            return self.load(&values).op(Op::ArrayNew(count as u32)).result(Type::Array);
        } else if self.is_regular() {
            self.shortfall = count - self.stack.len();
            return Operand::NIL;
        }
        self.flush();
        self.host(&TAKE, &[Operand::index(count)]).result(Type::Array)
    }

    /// The index in the array of a value that is not at hand; `None` in regular code, which is short of it.
    fn locate(&mut self, depth: usize) -> Option<Operand> {
        let below: usize = (depth - self.stack.len()).min(i64::MAX as usize - 1) + 1;
        if self.is_regular() {
            self.shortfall = self.shortfall.max(below);
            return None;
        }
        let index: Operand = self.ops([self.array().op, Op::Len, Op::Int(below as i64), Op::ISub]).result(Type::Int);
        self.ops([index.op, Op::Int(0), Op::ILt]).trap_if(TrapKind::Index, TOO_FEW_VALUES);
        Some(index)
    }

    pub(crate) fn peek(&mut self, depth: usize) -> Operand {
        self.at_hand(depth).unwrap_or_else(|| match self.locate(depth) {
            Some(index) => self.ops([self.array().op, index.op, Op::IndexGet]).result(Type::Any),
            None => Operand::NIL,
        })
    }

    /// Puts a value in place of the one at a depth, and gives that.
    pub(crate) fn exchange(&mut self, depth: usize, value: Operand) -> Operand {
        if let Some(place) = self.stack.iter_mut().rev().nth(depth) {
            return std::mem::replace(place, value);
        }
        let Some(index) = self.locate(depth) else { return Operand::NIL };
        let old: Operand = self.ops([self.array().op, index.op, Op::IndexGet]).result(Type::Any);
        self.ops([self.array().op, index.op, value.op, Op::IndexSet]);
        old
    }

    /// Brings the array up to date, in general code.
    pub(crate) fn flush(&mut self) {
        let values: Vec<Operand> = std::mem::take(&mut self.stack);
        if self.outline().stack_is_memory {
            return;
        }
        let array: Op = self.array().op;
        values.iter().for_each(|value| _ = self.ops([array, value.op, Op::Push]));
        if values.len() > std::mem::take(&mut self.taken) {
            self.ops([array, Op::Len, Op::Int(MOST_VALUES as i64), Op::IGt]);
            self.trap_if(TrapKind::StackOverflow, &format!("stack overflow: more than {MOST_VALUES} values"));
        }
    }

    /// For an instruction that must find the stack in its array.
    pub(crate) fn flush_or_leave(&mut self) -> Result<(), Irregular> {
        if self.is_regular() {
            return Err(Irregular);
        }
        self.flush();
        Ok(())
    }

    pub(super) fn slot(&mut self, index: usize) -> Local {
        while self.slots.len() <= index {
            let next: usize = self.slots.len();
            let local: Local = if next < self.inputs { self.code.param(next) } else { self.new_local() };
            self.slots.push(local);
        }
        self.slots[index]
    }

    /// Takes the stack to be in its slots, as it is between the blocks of a regular function.
    pub(super) fn assume(&mut self, facts: &[Fact], scope: &[usize]) {
        let ty: Type = self.outline().value_type();
        let in_slot = |(index, &fact): (usize, &Fact)| Operand { fact, ..Operand::local(self.slot(index), ty) };
        self.stack = facts.iter().enumerate().map(in_slot).collect();
        self.scope = scope.to_vec();
    }

    pub(super) fn facts(&self) -> Vec<Fact> {
        self.stack.iter().map(|operand| operand.fact).collect()
    }

    /// Moves the stack to its slots. All are read before any is written, since they may be changing places.
    pub(super) fn settle(&mut self) {
        let mut changed: Vec<Op> = Vec::new();
        for index in 0..self.stack.len() {
            let slot: Local = self.slot(index);
            let source: Op = std::mem::replace(&mut self.stack[index].op, Op::LocalGet(slot));
            if source != Op::LocalGet(slot) {
                self.op(source);
                changed.push(Op::LocalSet(slot));
            }
        }
        self.ops(changed.into_iter().rev());
    }

    /// Writes this frame out, with the address at which it is to go on, and leaves the function.
    pub(super) fn spill_frame(&mut self, address: usize) {
        let before: Vec<Operand> = self.stack.clone();
        self.settle();
        let shape: (usize, Vec<usize>) = (before.len(), self.scope.clone());
        let label: Label = *self.spills.entry(shape).or_insert_with(|| self.code.label());
        self.ops([Op::Int(address as i64), Op::Jump(label)]);
        self.stack = before;
    }

    /// Hands the run to general code, which starts at an address.
    pub(crate) fn leave(&mut self, address: usize) {
        self.exits.push(address);
        self.spill_frame(address);
    }

    /// As [`leave`](Self::leave), from the last instruction of a block, whose step has been counted.
    pub(crate) fn leave_to_retry(&mut self, address: usize) {
        if self.plan().is_counted() {
            self.ops([Slot::StepsLeft.get(), Op::Int(1), Op::IAdd, Slot::StepsLeft.set()]);
        }
        self.leave(address);
    }
}
