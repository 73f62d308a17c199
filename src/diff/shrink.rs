//! Makes a module smaller for as long as it keeps some property, such as showing a difference.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use super::edit::{instruction_count, splice, strip, with_operands};
use super::tidy::tidy;
use crate::api::{Engine, Module};
use crate::bytecode::{Bytecode, Function, FunctionId, LayoutId, Op, OperandKind, StringId, Type, TypeSet};
use crate::verify::{stack_effect, verify};

/// Makes a module as small as it can while `is_interesting` holds, which it should at the start.
///
/// The test sees only modules that verify, but they may run for ever, so give each run a fuel limit.
/// The result has no source positions, and only what the entry function reaches.
///
/// ```no_run
/// use weft::diff::{Case, Comparison, shrink};
/// use weft::{Engine, Linker, Module};
///
/// let linker: Linker = Linker::with_library(&Engine::default());
/// let module = Module::new(linker.engine(), Case::generate(1, 0)?.bytecode().clone())?;
/// let small = shrink(&module, |module| {
///     let verdict = Comparison::new(&linker, module, ()).fuel(100_000).run();
///     verdict.is_ok_and(|verdict| verdict.difference.is_some())
/// });
/// # Ok::<(), weft::Error>(())
/// ```
pub fn shrink(module: &Module, mut is_interesting: impl FnMut(&Module) -> bool) -> Module {
    let engine: Engine = Engine::from_settings(module.code().settings().clone());
    let mut smallest: Module = module.clone();
    shrink_bytecode(module.bytecode().clone(), &mut |candidate| {
        let candidate: Option<Module> = Module::new(&engine, candidate.clone()).ok().filter(&mut is_interesting);
        Some(candidate.map(|candidate| smallest = candidate).is_some())
    });
    smallest
}

/// Says whether a module has the property, or gives `None` to end the search.
pub(crate) type Judge<'a> = dyn FnMut(&Bytecode) -> Option<bool> + 'a;

/// The smallest module found that `judge` accepts. It sees only modules that verify.
pub(crate) fn shrink_bytecode(module: Bytecode, judge: &mut Judge<'_>) -> Bytecode {
    let mut shrinker: Shrinker<'_, '_> = Shrinker { best: module, judge, tried: HashSet::new(), successes: 0 };
    shrinker.run();
    shrinker.best
}

struct Shrinker<'a, 'b> {
    best: Bytecode,
    judge: &'a mut Judge<'b>,
    /// Never trying a module twice saves time, and means that edits cannot go round in a circle.
    tried: HashSet<u64>,
    successes: usize,
}

/// Each step gives `None` once the judge has ended the search.
impl Shrinker<'_, '_> {
    fn run(&mut self) -> Option<()> {
        self.attempt(|_| {})?;
        loop {
            let before: usize = self.successes;
            self.each_function(Self::simplify_function)?;
            self.each_function(|this, function| this.cut_ranges(function, false))?;
            self.each_function(Self::simplify_instructions)?;
            if self.successes == before {
                self.each_function(|this, function| this.cut_ranges(function, true))?;
            }
            if self.successes == before {
                self.each_function(Self::cut_pairs)?;
            }
            if self.successes == before {
                return Some(());
            }
        }
    }

    /// A success may remove functions, so the steps check their index again each time.
    fn each_function(&mut self, step: impl Fn(&mut Self, usize) -> Option<()>) -> Option<()> {
        (0..self.best.functions.len()).try_for_each(|function| step(self, function))
    }

    fn code(&self, function: usize) -> &[Op] {
        self.best.functions.get(function).map_or(&[], |function| &function.code)
    }

    fn attempt(&mut self, edit: impl FnOnce(&mut Bytecode)) -> Option<bool> {
        let mut edited: Bytecode = self.best.clone();
        strip(&mut edited);
        edit(&mut edited);
        let Ok(verified) = verify(edited) else { return Some(false) };
        let candidate: Bytecode = tidy(&verified);
        let is_kept: bool = instruction_count(&candidate) <= instruction_count(&self.best)
            && self.tried.insert(fingerprint(&candidate))
            && (self.judge)(&candidate)?;
        if is_kept {
            (self.best, self.successes) = (candidate, self.successes + 1);
        }
        Some(is_kept)
    }

    fn edit_function(&mut self, function: usize, edit: impl FnOnce(&mut Function)) -> Option<bool> {
        self.attempt(|module| _ = module.functions.get_mut(function).map(edit))
    }

    fn replace(&mut self, function: usize, range: Range<usize>, replacement: &[Op]) -> Option<bool> {
        self.edit_function(function, |function| splice(function, range, replacement))
    }

    fn simplify_function(&mut self, index: usize) -> Option<()> {
        self.attempt(|module| module.entry = Some(FunctionId(index as u32)))?;
        let Some(function) = self.best.functions.get(index).cloned() else { return Some(()) };
        let params: usize = function.signature.params.len();
        // A `return` ignores what lies beneath its results, so the first can go with no change to the code.
        for _ in &function.signature.results {
            self.edit_function(index, |function| {
                function.signature.results = function.signature.results.iter().copied().skip(1).collect();
            })?;
            self.edit_function(index, |function| {
                function.signature.results.pop();
                splice(function, function.code.len().saturating_sub(2)..function.code.len() - 1, &[]);
            })?;
        }
        for place in (0..params).rev() {
            self.attempt(|module| remove_input(module, index, OperandKind::Local, place))?;
        }
        for place in (0..function.captures as usize).rev() {
            self.attempt(|module| remove_input(module, index, OperandKind::Count, place))?;
        }
        // An int local starts as 0, so the code that sets it may then go.
        for place in (0..function.locals.len()).filter(|&place| function.locals[place] == Type::Any) {
            self.edit_function(index, |function| {
                function.locals.iter_mut().skip(place).take(1).for_each(|ty| *ty = Type::Int)
            })?;
        }
        Some(())
    }

    /// Removes runs of instructions, longest first. Unless it is `thorough`, it tries only those
    /// that are whole statements or expressions.
    fn cut_ranges(&mut self, function: usize, thorough: bool) -> Option<()> {
        /// Beyond this length, only some lengths are tried.
        const SHORT: usize = 12;
        let mut start: usize = 0;
        while start < self.code(function).len() {
            let heights: Vec<Option<usize>> = self.heights(function);
            let ends: Vec<usize> = (start + 1..heights.len())
                .filter(|&end| thorough || is_whole(&heights[start..=end]))
                .enumerate()
                .filter(|&(count, _)| count < SHORT || count.is_power_of_two() || (!thorough && count % 4 == 0))
                .map(|(_, end)| end)
                .collect();
            let before: usize = instruction_count(&self.best);
            'ends: for end in ends.into_iter().rev() {
                for replacement in stand_ins(&self.code(function)[start..end], heights[start], heights[end]) {
                    if self.replace(function, start..end, &replacement)? {
                        break 'ends;
                    }
                }
            }
            start += usize::from(instruction_count(&self.best) == before);
        }
        Some(())
    }

    /// Removes two instructions that only make sense together, such as one that wraps a value and one that unwraps it.
    fn cut_pairs(&mut self, function: usize) -> Option<()> {
        /// The attempts grow with the square of the length.
        const LONGEST: usize = 60;
        let code: Vec<Op> = self.code(function).to_vec();
        let growth = |&op: &Op| {
            let (pops, pushes) = stack_effect(&self.best, &self.best.functions[function], op);
            pushes as isize - pops as isize
        };
        let growths: Vec<isize> = code.iter().take(LONGEST).map(growth).collect();
        for second in 0..growths.len() {
            // Without a jump, the code falls into what follows, which may want the stack at any height.
            let is_jump: bool = matches!(code[second], Op::Jump(_));
            for first in (0..second).filter(|&first| is_jump || growths[first] + growths[second] == 0) {
                let cut = |function: &mut Function| {
                    [second, first].into_iter().for_each(|pc| splice(function, pc..pc + 1, &[]))
                };
                if self.edit_function(function, cut)? {
                    return Some(());
                }
            }
        }
        Some(())
    }

    /// The stack's height before each instruction.
    fn heights(&self, function: usize) -> Vec<Option<usize>> {
        let Ok(verified) = verify(self.best.clone()) else { return Vec::new() };
        (0..self.code(function).len()).map(|pc| verified.facts(FunctionId(function as u32)).height(pc)).collect()
    }

    fn simplify_instructions(&mut self, function: usize) -> Option<()> {
        for pc in 0..self.code(function).len() {
            let Some(&op) = self.code(function).get(pc) else { break };
            let simpler: Vec<Vec<Op>> = match op {
                Op::JumpIf(label) | Op::JumpUnless(label) => vec![vec![Op::Drop], vec![Op::Drop, Op::Jump(label)]],
                Op::JumpTable(table) => {
                    let labels = self.best.functions[function].tables[table.index()].labels();
                    labels.map(|label| vec![Op::Drop, Op::Jump(label)]).collect()
                }
                Op::Int(int) if !(0..=1).contains(&int) => {
                    let smaller = [0, 1, int / 2].into_iter().chain((2..64).contains(&int).then(|| int - 1));
                    smaller.map(|int| vec![Op::Int(int)]).collect()
                }
                Op::Float(float) if float != 1.0 => vec![vec![Op::Float(1.0)]],
                // Fewer functions are then in use.
                Op::Closure(id) => {
                    let earlier = (1..id.0).map(|other| vec![Op::Closure(FunctionId(other))]);
                    std::iter::once(vec![Op::Int(1)]).chain(earlier).collect()
                }
                // A function in the middle of a chain may then go.
                Op::Call(id) => {
                    let calls =
                        self.code(id.index()).iter().filter(|&&inner| matches!(inner, Op::Call(_)) && inner != op);
                    calls.take(3).map(|&inner| vec![inner]).collect()
                }
                Op::Fallback(_) | Op::Hook(..) => {
                    self.simplify_fallback(function, pc)?;
                    continue;
                }
                Op::ArrayNew(_)
                | Op::ArrayFill
                | Op::StructNew(_)
                | Op::ObjectNew(..)
                | Op::CallHost(..)
                | Op::Push => {
                    self.narrow(function, pc)?;
                    continue;
                }
                Op::Try(_) | Op::TryTrap(_) => {
                    self.remove_try(function, pc)?;
                    continue;
                }
                Op::LocalGet(_) | Op::GlobalGet(_) | Op::CaptureGet(_) => {
                    self.forward(function, pc)?;
                    continue;
                }
                _ => continue,
            };
            for replacement in simpler {
                if self.replace(function, pc..pc + 1, &replacement)? {
                    break;
                }
            }
        }
        Some(())
    }

    /// Makes an instruction do without one of the values that it pops.
    fn narrow(&mut self, function: usize, pc: usize) -> Option<()> {
        let (op, heights): (Op, Vec<Option<usize>>) = (self.code(function)[pc], self.heights(function));
        let pops: usize = stack_effect(&self.best, &self.best.functions[function], op).0;
        let mut end: usize = pc;
        for place in (0..pops).rev() {
            let beneath: Option<usize> = heights.get(end).copied().flatten().and_then(|height| height.checked_sub(1));
            let Some(start) = heights.iter().take(end).rposition(|&height| height == beneath) else { break };
            let edit = |module: &mut Bytecode| {
                let narrower: Op = match (op, module.functions[function].code[start]) {
                    (Op::ArrayNew(length), _) => Op::ArrayNew(length - 1),
                    (Op::ArrayFill, _) => Op::ArrayNew(1),
                    (Op::CallHost(import, arguments), _) => Op::CallHost(import, arguments - 1),
                    // The last value may show as much as the whole list did.
                    (Op::Push, Op::GlobalGet(list)) => Op::GlobalSet(list),
                    (Op::StructNew(layout), _) => Op::StructNew(without_field(module, layout, place)),
                    (Op::ObjectNew(layout, elements), _) => match place.checked_sub(elements as usize) {
                        Some(field) => Op::ObjectNew(without_field(module, layout, field), elements),
                        None => Op::ObjectNew(layout, elements - 1),
                    },
                    _ => Op::Drop,
                };
                module.functions[function].code[pc] = narrower;
                splice(&mut module.functions[function], start..end, &[]);
            };
            if self.attempt(edit)? {
                break;
            }
            end = start;
        }
        Some(())
    }

    /// Drops a prefix, or has it name a function that another does, so that fewer are in use.
    fn simplify_fallback(&mut self, function: usize, pc: usize) -> Option<()> {
        let op = self.code(function)[pc];
        let earlier = (1..op.fallback().map_or(0, |fallback| fallback.function.0)).filter_map(|other| {
            with_operands(op, |kind, raw| if kind == OperandKind::Function { other.into() } else { raw })
        });
        for replacement in std::iter::once(None).chain(earlier.map(Some)) {
            if self.replace(function, pc..pc + 1, replacement.as_slice())? {
                break;
            }
        }
        Some(())
    }

    fn remove_try(&mut self, function: usize, start: usize) -> Option<()> {
        let code: &[Op] = self.code(function);
        let ends: Vec<usize> = (start..code.len()).filter(|&pc| code[pc] == Op::TryEnd).collect();
        for end in ends {
            if self.edit_function(function, |function| {
                [end, start].into_iter().for_each(|pc| splice(function, pc..pc + 1, &[]))
            })? {
                break;
            }
        }
        Some(())
    }

    /// Reads another variable or a constant in place of this variable, which may then be unused.
    fn forward(&mut self, function: usize, pc: usize) -> Option<()> {
        let code: &[Op] = self.code(function);
        let first_use: usize = code.iter().position(|&op| op == code[pc]).unwrap_or(pc);
        let mut others: Vec<Op> = vec![Op::Int(1)];
        for &op in code[..first_use].iter().filter(|op| matches!(op, Op::LocalGet(_) | Op::GlobalGet(_))) {
            others.extend((!others.contains(&op)).then_some(op));
        }
        others.truncate(4);
        // What it was last set to, if that is a constant.
        let assigned = |pair: &[Op]| match (pair[0], pair[1], code[pc]) {
            (Op::Int(_) | Op::Float(_), Op::LocalSet(set), Op::LocalGet(read)) if set == read => Some(pair[0]),
            _ => None,
        };
        others.extend(code[..pc].windows(2).rev().find_map(assigned));
        for other in others {
            if self.replace(function, pc..pc + 1, &[other])? {
                break;
            }
        }
        Some(())
    }
}

fn without_field(module: &mut Bytecode, layout: LayoutId, place: usize) -> LayoutId {
    let mut fields: Vec<StringId> = module.layouts[layout.index()].clone();
    fields.remove(place);
    module.layouts.push(fields);
    LayoutId(module.layouts.len() as u32 - 1)
}

/// Whether instructions with these heights before them, and one after, leave at most one new value.
fn is_whole(heights: &[Option<usize>]) -> bool {
    let (Some(first), Some(last)) = (heights[0], heights[heights.len() - 1]) else { return false };
    (first..=first + 1).contains(&last) && heights.iter().flatten().all(|&height| height >= first)
}

/// Shorter code that might take the place of `code`, which changes the stack's height as given.
fn stand_ins(code: &[Op], before: Option<usize>, after: Option<usize>) -> Vec<Vec<Op>> {
    let (before, after): (usize, usize) = (before.unwrap_or(0), after.unwrap_or(0));
    let mut choices: Vec<Vec<Op>> = vec![Vec::new()];
    if after < before {
        choices.push(vec![Op::Drop; before - after]);
    } else if after == before + 1 {
        let constants: &[Op] = match code[code.len() - 1].opcode().info().effect.as_ref().map(|effect| effect.pushes) {
            Some([TypeSet::BOOL]) => &[Op::Bool(true), Op::Bool(false)],
            Some([TypeSet::FLOAT]) => &[Op::Float(1.0)],
            _ => &[Op::Int(1), Op::Int(0), Op::Nil],
        };
        choices.extend(constants.iter().map(|&constant| vec![constant]));
    }
    choices.retain(|choice| choice.len() < code.len());
    choices
}

/// Removes a parameter (`Local`) or a captured value (`Count`) that a function does not use, and at
/// each direct call or closure the instruction that pushes it, if each input is pushed by one.
fn remove_input(module: &mut Bytecode, index: usize, kind: OperandKind, place: usize) {
    let Some(function) = module.functions.get_mut(index) else { return };
    let is_param: bool = kind == OperandKind::Local;
    let count: usize = if is_param { function.signature.params.len() } else { function.captures as usize };
    if place >= count {
        return;
    }
    if is_param {
        function.signature.params.remove(place);
        function.variables.retain(|variable| variable.local.index() != place);
        for variable in function.variables.iter_mut().filter(|variable| variable.local.index() > place) {
            variable.local.0 -= 1;
        }
    } else {
        function.captures -= 1;
        function.capture_names.truncate(count - 1);
    }
    for op in function.code.iter_mut().filter(|op| is_param || matches!(op, Op::CaptureGet(_))) {
        *op = with_operands(*op, |found, raw| raw - u64::from(found == kind && raw > place as u64)).unwrap_or(*op);
    }
    let id: FunctionId = FunctionId(index as u32);
    let users: &[Op] = if is_param { &[Op::Call(id), Op::Tail(id)] } else { &[Op::Closure(id)] };
    for caller in &mut module.functions {
        for pc in (count..caller.code.len()).rev() {
            if caller.code.get(pc).is_some_and(|op| users.contains(op)) {
                splice(caller, pc - count + place..pc - count + place + 1, &[]);
            }
        }
    }
}

fn fingerprint(module: &Bytecode) -> u64 {
    let mut hasher: DefaultHasher = DefaultHasher::new();
    (module.entry, &module.strings, &module.imports, &module.layouts).hash(&mut hasher);
    for function in &module.functions {
        (&function.signature, &function.locals, &function.labels).hash(&mut hasher);
        for op in &function.code {
            op.opcode().hash(&mut hasher);
            op.operands().for_each(|(_, raw)| raw.hash(&mut hasher));
        }
    }
    hasher.finish()
}
