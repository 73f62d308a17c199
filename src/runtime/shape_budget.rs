//! Who may add to a module's shapes.
//!
//! Shapes outlive instances and count against no memory cap, so there can be only so many, and a
//! struct that gets none is slower. What one guest's data does must not use up the shapes that its
//! neighbours need. So:
//!
//! - The shapes that a function builds in plain sight, by storing fields in a struct that it has
//!   made, are added when the module is loaded.
//! - Each name in the module has an allowance of its own, for the shapes that end with it.
//! - Past that there is a pool, of which one instance can take only a share.
//! - A name that a guest makes up gets no shape, since no instruction could mention it.
//! - Modules that are loaded later share one large pool, for their layouts and their names.
//! - The host's names have pools that guests cannot touch.

use std::cell::Cell;
use std::sync::atomic::{AtomicU32, Ordering};

use foldhash::{HashMap, HashSet};

use super::shape::{LONGEST_NAME, Name};
use super::{ShapeId, Shapes};
use crate::bytecode::{Function, FunctionId, Op};
use crate::verify::{Facts, Verified, stack_effect};

const MOST_FORESEEN: usize = 8192;
/// Divided among the names that `field.set` uses, and among the module's other strings.
const FOR_STORED_NAMES: Allowance = Allowance { in_all: 4096, each: 256 };
const FOR_OTHER_NAMES: Allowance = Allowance { in_all: 1024, each: 16 };

struct Allowance {
    in_all: u32,
    each: u32,
}

/// Who chose a field's name. Each has a pool.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Namer {
    Guest,
    /// The guest, and the name is a constant of a module that was loaded later.
    Later,
    /// The host, which may have taken it from data.
    Host,
    /// The declaration of one of the host's types.
    #[cfg(feature = "serde")]
    HostType,
}

/// The pools, in the order of [`Namer`], and what one instance may take of each.
const POOLS: [Allowance; 4] = [
    Allowance { in_all: 2048, each: 256 },
    Allowance { in_all: 20_480, each: 8192 },
    Allowance { in_all: 2048, each: 256 },
    Allowance { in_all: 2048, each: 2048 },
];

/// How many shapes an instance has taken from each pool.
#[derive(Default)]
pub(super) struct Shares([Cell<u32>; POOLS.len()]);

/// How many more shapes may be added, for each name and from each pool.
pub(super) struct ShapeBudget {
    names: HashMap<Name, AtomicU32>,
    pools: [AtomicU32; POOLS.len()],
}

/// Once nothing is left this only reads, so threads do not contend for it.
fn take_one(left: &AtomicU32) -> bool {
    left.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1)).is_ok()
}

impl ShapeBudget {
    /// Also adds the shapes that can be foreseen. `layouts` has the shape of each of the module's layouts.
    pub(super) fn new(verified: &Verified, shapes: &Shapes, layouts: &[ShapeId]) -> ShapeBudget {
        let module = verified.bytecode();
        let mut foresight = Foresight { verified, shapes, layouts, left: MOST_FORESEEN };
        let mut stored: HashSet<usize> = HashSet::default();
        for (id, function) in (0..).zip(&module.functions) {
            let stores = |op: &Op| if let Op::FieldSet(name) = op { Some(name.index()) } else { None };
            if function.code.iter().any(|op| stores(op).is_some()) {
                stored.extend(function.code.iter().filter_map(stores));
                foresight.follow(function, verified.facts(FunctionId(id)));
            }
        }
        let allowance = |index: usize| {
            let (rule, among) = match stored.contains(&index) {
                true => (FOR_STORED_NAMES, stored.len()),
                false => (FOR_OTHER_NAMES, module.strings.len() - stored.len()),
            };
            AtomicU32::new(rule.each.min(rule.in_all / among as u32))
        };
        let names = module.strings.iter().enumerate().filter(|(_, name)| name.len() <= LONGEST_NAME);
        ShapeBudget {
            names: names.map(|(index, name)| (name.clone(), allowance(index))).collect(),
            pools: POOLS.map(|pool| AtomicU32::new(pool.in_all)),
        }
    }

    /// Pays for the shape of a later module's layout, if it can.
    pub(super) fn permit_layout(&self) -> bool {
        take_one(&self.pools[Namer::Later as usize])
    }

    /// Pays for a new shape that ends with a name, if it can, and gives the copy of the name to keep.
    pub(super) fn permit(&self, name: &[u8], namer: Namer, shares: &Shares) -> Option<Name> {
        let take_from_pool = || {
            let taken = &shares.0[namer as usize];
            let is_granted = taken.get() < POOLS[namer as usize].each && take_one(&self.pools[namer as usize]);
            taken.set(taken.get() + u32::from(is_granted));
            is_granted
        };
        if namer != Namer::Guest {
            return take_from_pool().then(|| name.into());
        }
        let (name, allowance) = self.names.get_key_value(name)?;
        (take_one(allowance) || take_from_pool()).then(|| name.clone())
    }
}

/// Reads a function from top to bottom, and follows the structs that it makes. It ignores jumps,
/// since a wrong guess only adds a shape that nothing uses.
struct Foresight<'a> {
    verified: &'a Verified,
    shapes: &'a Shapes,
    layouts: &'a [ShapeId],
    left: usize,
}

#[derive(PartialEq, Eq, Hash)]
enum Variable {
    Local(usize),
    Global(usize),
}

impl Foresight<'_> {
    fn follow(&mut self, function: &Function, facts: &Facts) {
        // The shape so far of each struct. Variables and operands hold indices into this.
        let mut structs: Vec<ShapeId> = Vec::new();
        let mut variables: HashMap<Variable, Option<usize>> = HashMap::default();
        // The operands that are such structs, each after its position on the stack.
        let mut operands: Vec<(usize, usize)> = Vec::new();
        for (pc, &op) in function.code.iter().enumerate() {
            let Some(height) = facts.height(pc) else { continue };
            let (pops, pushes) = stack_effect(self.verified.bytecode(), function, op);
            let at_depth = |depth: usize| {
                let mut topmost = operands.iter().rev().take(2);
                topmost.find(|&&(position, _)| position + depth + 1 == height).map(|&(_, index)| index)
            };
            let mut pushed = None;
            match op {
                Op::StructNew(layout) | Op::ObjectNew(layout, _) => {
                    pushed = Some(structs.len());
                    structs.push(self.layouts[layout.index()]);
                }
                Op::Dup => pushed = at_depth(0),
                Op::LocalGet(local) => pushed = variables.get(&Variable::Local(local.index())).copied().flatten(),
                Op::GlobalGet(global) => pushed = variables.get(&Variable::Global(global.index())).copied().flatten(),
                Op::LocalSet(local) => _ = variables.insert(Variable::Local(local.index()), at_depth(0)),
                Op::GlobalSet(global) => _ = variables.insert(Variable::Global(global.index()), at_depth(0)),
                Op::FieldSet(name) => {
                    if let Some(index) = at_depth(1) {
                        structs[index] = self.store(structs[index], &self.verified.bytecode().strings[name.index()]);
                    }
                }
                _ => {}
            }
            let base = height.saturating_sub(pops);
            operands.truncate(operands.partition_point(|&(position, _)| position < base));
            operands.extend(pushed.into_iter().flat_map(|index| (base..base + pushes).map(move |at| (at, index))));
        }
    }

    /// The shape that a struct has after a store to a field.
    fn store(&mut self, shape: ShapeId, name: &Name) -> ShapeId {
        if self.shapes.slot(shape, name).is_some() {
            return shape;
        }
        self.shapes.grow(shape, name, || {
            self.left = self.left.checked_sub(1)?;
            Some(name.clone())
        })
    }
}
