//! The lowering that can run any program, from any state.
//!
//! It makes one function of the program's blocks. Where a run may start, land or stop inside a
//! block, it makes a second, in which every instruction is a block; each tail-calls the other.

use super::graph::{Graph, LONGEST_BLOCK, steps};
use super::{Emitter, Lower, Next, Style, Unit, end_run};
use crate::bytecode::{FunctionId, Label, Local, Op, TrapKind, Type, limits};
use crate::dialect::support::Slot;

/// Defines the function that runs the machine from the address in its globals. It stops, with
/// `None`, as soon as the module has more instructions than the verifier allows.
pub(super) fn emit(program: &mut dyn Lower, graph: &Graph, unit: &mut Unit<'_>, by_blocks: FunctionId) -> Option<()> {
    if !unit.plan.is_counted() && !unit.outline.jumps_anywhere {
        return Body::new(unit, graph, None).emit(program, by_blocks, None);
    }
    let by_steps: FunctionId = unit.declare("program.steps");
    let blocks: Graph = Graph { is_entry: graph.starts_block.clone(), ..graph.clone() };
    Body::new(unit, &blocks, None).emit(program, by_blocks, Some(by_steps))?;
    let single_steps: Graph = Graph::of_single_steps(unit.outline.end);
    Body::new(unit, &single_steps, Some(&blocks)).emit(program, by_steps, Some(by_blocks))
}

struct Body<'a> {
    out: Emitter<'a>,
    graph: &'a Graph,
    /// In the function of single steps, the blocks of the other.
    blocks: Option<&'a Graph>,
    labels: Vec<Option<Label>>,
    address: Local,
    steps_left: Local,
    /// These three go to `address`: in this function, in the other, and in a later run.
    dispatch: Label,
    switch: Label,
    stop: Label,
}

impl<'a> Body<'a> {
    fn new(unit: &'a mut Unit<'_>, graph: &'a Graph, blocks: Option<&'a Graph>) -> Body<'a> {
        let mut out: Emitter<'a> = Emitter::new(unit, Style::General, 0, 0);
        let labels: Vec<Option<Label>> =
            graph.starts_block.iter().map(|starts| starts.then(|| out.code.label())).collect();
        let [address, steps_left]: [Local; 2] = [(); 2].map(|()| out.code.local(Type::Int));
        let [dispatch, switch, stop]: [Label; 3] = [(); 3].map(|()| out.code.label());
        Body { out, graph, blocks, labels, address, steps_left, dispatch, switch, stop }
    }

    fn label(&self, address: usize) -> Label {
        self.labels[address].expect("every target starts a block")
    }

    fn emit(mut self, program: &mut dyn Lower, id: FunctionId, other: Option<FunctionId>) -> Option<()> {
        let array: Local = self.out.code.local(Type::Array);
        self.out.ops([Slot::Stack.get(), Op::LocalSet(array), Slot::Address.get(), Op::LocalSet(self.address)]);
        self.out.stack_array = Some(array);
        self.out.load_registers();
        if self.out.plan().is_counted() {
            self.out.ops([Slot::StepsLeft.get(), Op::LocalSet(self.steps_left)]);
        }
        self.emit_dispatch();
        self.out.code.place(self.stop);
        self.save();
        end_run(&mut self.out);
        self.out.code.place(self.switch);
        match other {
            Some(other) => _ = self.save().op(Op::Tail(other)),
            None => _ = self.out.trap(TrapKind::Index, "there is no instruction to go on at"),
        }
        let starts: Vec<usize> = (0..self.labels.len()).filter(|&address| self.graph.starts_block[address]).collect();
        for (index, &start) in starts.iter().enumerate() {
            self.emit_block(program, start, starts.get(index + 1).copied());
            if *self.out.unit.size > limits::INSTRUCTIONS {
                return None;
            }
        }
        self.out.finish(id);
        Some(())
    }

    fn emit_dispatch(&mut self) {
        let outside: Label = if self.blocks.is_some() { self.label(self.labels.len() - 1) } else { self.switch };
        let entries: usize = self.graph.is_entry.iter().rposition(|&is_entry| is_entry).map_or(0, |last| last + 1);
        let target = |address: usize| if self.graph.is_entry[address] { self.label(address) } else { self.switch };
        let targets: Vec<Label> = (0..entries).map(target).collect();
        let table: Op = Op::JumpTable(self.out.code.table(targets, outside));
        self.out.code.place(self.dispatch);
        self.out.ops([Op::LocalGet(self.address), table]);
    }

    fn save(&mut self) -> &mut Emitter<'a> {
        self.out.save_registers();
        if self.out.plan().is_counted() {
            self.out.ops([Op::LocalGet(self.steps_left), Slot::StepsLeft.set()]);
        }
        self.out.ops([Op::LocalGet(self.address), Slot::Address.set()])
    }

    fn go_via(&self, label: Label, address: usize) -> [Op; 3] {
        [Op::Int(address as i64), Op::LocalSet(self.address), Op::Jump(label)]
    }

    /// Counts a block's steps, or leaves if it is not this function's to run.
    fn admit(&mut self, start: usize, steps: i64) {
        let (switch, stop): ([Op; 3], [Op; 3]) = (self.go_via(self.switch, start), self.go_via(self.stop, start));
        let left: Op = Op::LocalGet(self.steps_left);
        let is_counted: bool = self.out.plan().is_counted();
        if self.blocks.is_some_and(|blocks| blocks.starts_block[start]) {
            self.out.ops(if is_counted {
                vec![left, Op::Int(LONGEST_BLOCK as i64), Op::IGe]
            } else {
                vec![Op::Bool(true)]
            });
            self.out.when(|out| _ = out.ops(switch));
        }
        if is_counted && steps > 0 {
            let too_few: [Op; 3] = if self.blocks.is_some() { stop } else { switch };
            self.out.ops([left, Op::Int(steps), Op::ILt]).when(|out| _ = out.ops(too_few));
            self.out.ops([left, Op::Int(steps), Op::ISub, Op::LocalSet(self.steps_left)]);
        }
    }

    fn emit_block(&mut self, program: &mut dyn Lower, start: usize, following: Option<usize>) {
        let block: Vec<usize> = self.graph.block(program, start);
        self.out.stack.clear();
        self.out.begin_block(self.label(start), start);
        self.admit(start, steps(program, &block));
        program.begin_block(&mut self.out, start, 0);
        let (last, next) = self.out.run(program, &block);
        let mut onward: Option<usize> = program.flow(last).next;
        if matches!(next, Ok(Next::Trapped)) {
            return;
        }
        self.out.flush();
        match next {
            Ok(Next::Continue) => {}
            Ok(Next::Jump(target)) => onward = Some(target),
            Ok(Next::Branch(target)) => _ = self.out.op(Op::JumpIf(self.label(target))),
            Ok(Next::Computed(target)) => {
                self.out.ops([target.op, Op::LocalSet(self.address), Op::Jump(self.dispatch)]);
                return;
            }
            Ok(Next::Halt) => {
                let stop: [Op; 3] = self.go_via(self.stop, (last + 1).min(self.out.outline().end));
                self.out.ops([Op::Bool(true), Slot::Halted.set()]).ops(stop);
                return;
            }
            _ => unreachable!("general code runs every instruction, and makes no calls"),
        }
        if let Some(target) = onward.filter(|_| onward != following) {
            self.out.op(Op::Jump(self.label(target)));
        }
    }
}
