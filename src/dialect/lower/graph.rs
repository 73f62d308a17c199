//! Cuts a program into basic blocks.

use super::{Lower, Outline};

/// The most instructions in a block, which bounds its temporaries and the steps left when it cannot start.
pub(super) const LONGEST_BLOCK: usize = 64;

/// Where an instruction can lead, as far as can be told without running it.
#[derive(Clone, Copy)]
pub(crate) struct Flow {
    pub(super) next: Option<usize>,
    target: Option<usize>,
    /// Control comes back to `next` by a computed jump.
    is_call: bool,
    /// What it counts for against the step limit.
    pub(super) steps: usize,
}

impl Flow {
    pub(crate) const END: Flow = Flow { next: None, target: None, is_call: false, steps: 1 };

    pub(crate) fn plain(next: usize) -> Flow {
        Flow { next: Some(next), ..Flow::END }
    }

    pub(crate) fn jump(target: usize) -> Flow {
        Flow { target: Some(target), ..Flow::END }
    }

    pub(crate) fn branch(target: usize, next: usize) -> Flow {
        Flow { target: Some(target), ..Flow::plain(next) }
    }

    pub(crate) fn call(target: Option<usize>, next: usize) -> Flow {
        Flow { target, is_call: true, ..Flow::plain(next) }
    }

    /// The same, for something that is not a written instruction.
    pub(crate) fn uncounted(self) -> Flow {
        Flow { steps: 0, ..self }
    }

    /// The next instruction, if that is the only way on.
    fn straight_on(self) -> Option<usize> {
        self.next.filter(|_| self.target.is_none() && !self.is_call)
    }
}

#[derive(Clone)]
pub(super) struct Graph {
    pub(super) starts_block: Vec<bool>,
    /// The blocks that a computed jump is expected to name.
    pub(super) is_entry: Vec<bool>,
}

impl Graph {
    pub(super) fn new(program: &dyn Lower) -> Graph {
        let size: usize = program.outline().end + 1;
        let mut graph: Graph = Graph { starts_block: vec![false; size], is_entry: vec![false; size] };
        let mut reached: Vec<bool> = vec![false; size];
        let outline: Outline = program.outline();
        for root in std::iter::once(outline.start).chain(program.entries()) {
            graph.is_entry[root] = true;
            graph.explore(program, root, &mut reached);
        }
        // Code that only a computed jump reaches deserves blocks too, unless it may be data.
        for root in (0..size).filter(|_| outline.jumps_anywhere && !outline.stack_is_memory) {
            if !reached[root] {
                graph.explore(program, root, &mut reached);
            }
        }
        graph
    }

    /// Makes every address a block of its own.
    pub(super) fn of_single_steps(end: usize) -> Graph {
        Graph { starts_block: vec![true; end + 1], is_entry: vec![true; end + 1] }
    }

    fn explore(&mut self, program: &dyn Lower, root: usize, reached: &mut [bool]) {
        let mut pending: Vec<usize> = vec![root];
        while let Some(mut address) = pending.pop() {
            self.starts_block[address] = true;
            for length in 1.. {
                if std::mem::replace(&mut reached[address], true) {
                    self.starts_block[address] = true;
                    break;
                }
                let flow: Flow = program.flow(address);
                match flow.straight_on() {
                    Some(next) if length < LONGEST_BLOCK => address = next,
                    _ => {
                        flow.next.into_iter().for_each(|next| self.is_entry[next] |= flow.is_call);
                        pending.extend(flow.next.into_iter().chain(flow.target));
                        break;
                    }
                }
            }
        }
    }

    /// The addresses of a block's instructions.
    pub(super) fn block(&self, program: &dyn Lower, start: usize) -> Vec<usize> {
        let next = |&address: &usize| program.flow(address).straight_on().filter(|&next| !self.starts_block[next]);
        std::iter::successors(Some(start), next).collect()
    }
}

/// What some instructions count for against the step limit.
pub(super) fn steps(program: &dyn Lower, addresses: &[usize]) -> i64 {
    addresses.iter().map(|&address| program.flow(address).steps as i64).sum()
}
