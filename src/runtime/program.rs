//! A verified module with the tables that all its instances share, at its place in a [family](super::family).
//!
//! The module's own bytecode has *local* ids, which count from 0. Every method here takes placed ids, and
//! answers for the first module too. For that module the two are the same.

use std::sync::Arc;

use super::family::{Family, Lease, PAGE_BITS};
use super::shape::MOST_GROWN_FIELDS;
use super::shape_budget::{ShapeBudget, Shares};
use super::{Namer, ShapeId, Shapes, Site, Trap};
use crate::bytecode::{
    Bytecode, Function, FunctionId, GlobalId, Import, ImportId, LayoutId, Op, OperandKind, Position, Signature,
    SourceId, StringId, Type, TypeSet,
};
use crate::verify::{Facts, Verified, stack_effect};

/// The counts of a call, each at most 255, in one number, so that both are checked at once.
#[inline(always)]
pub(crate) const fn call_shape(arguments: u32, results: u32) -> u32 {
    arguments | results << 8
}

/// A constant that is an object. Each instance has its own, which lives for as long as its module is loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum HeapConst {
    String(StringId),
    Closure(FunctionId),
    Import(ImportId),
}

impl HeapConst {
    pub(crate) fn types(self) -> TypeSet {
        if matches!(self, HeapConst::String(_)) { TypeSet::STRING } else { TypeSet::FUNC }
    }

    #[inline(always)]
    pub(crate) fn id(self) -> u32 {
        let (HeapConst::String(StringId(id)) | HeapConst::Closure(FunctionId(id)) | HeapConst::Import(ImportId(id))) =
            self;
        id
    }
}

pub(crate) struct Program {
    verified: Arc<Verified>,
    family: Arc<Family>,
    lease: Arc<Lease>,
    /// Its first id.
    base: u32,
    later: Option<Later>,
    layout_shapes: Vec<ShapeId>,
    call_shapes: Vec<u32>,
    frame_sizes: Vec<u32>,
    #[cfg(feature = "jit")]
    shapes_by_field: std::sync::OnceLock<std::collections::HashMap<StringId, Vec<ShapeId>>>,
}

/// What the local ids of a module that is not the first stand for, where that is no id of its own.
struct Later {
    first: Arc<Program>,
    functions: Vec<FunctionId>,
    globals: Vec<GlobalId>,
    global_limit: usize,
}

fn layout_shapes(module: &Bytecode, shapes: &Shapes, mut permit: impl FnMut() -> bool) -> Vec<ShapeId> {
    let names = |layout: &Vec<StringId>| layout.iter().map(|name| module.strings[name.index()].clone()).collect();
    module.layouts.iter().map(|layout| shapes.of_layout(names(layout), &mut permit)).collect()
}

fn id_count(module: &Bytecode) -> usize {
    let Bytecode { functions, strings, layouts, imports, sources, .. } = module;
    functions.len().max(strings.len()).max(layouts.len()).max(imports.len()).max(sources.len())
}

impl Program {
    /// The first module of a new family.
    pub(crate) fn new(verified: Arc<Verified>) -> Program {
        let shapes = Shapes::new();
        let layouts = layout_shapes(verified.bytecode(), &shapes, || true);
        let budget = ShapeBudget::new(&verified, &shapes, &layouts);
        let family = Arc::new(Family::new(shapes, budget));
        let lease = family.lease(id_count(verified.bytecode())).expect("the verifier's limits fit in a family");
        Program::placed_at(verified, family, lease, layouts)
    }

    /// Places a module beside this one, which is a first. `external` gives the function that an external one stands for.
    pub(crate) fn place(
        self: &Arc<Program>,
        verified: Arc<Verified>,
        external: impl Fn(FunctionId) -> Option<FunctionId>,
    ) -> Result<Program, Trap> {
        let (module, family) = (verified.bytecode(), self.family.clone());
        let (lease, globals) =
            (family.lease(id_count(module))?, family.globals(&self.bytecode().globals, &module.globals)?);
        let layouts = layout_shapes(module, &family.shapes, || family.shape_budget.permit_layout());
        let mut program = Program::placed_at(verified, family, lease, layouts);
        let functions =
            program.function_ids().map(|id| external(FunctionId(id.0 - program.base)).unwrap_or(id)).collect();
        let global_limit = globals.iter().map(|id| id.index() + 1).max().unwrap_or(0);
        program.later = Some(Later { first: self.clone(), functions, globals, global_limit });
        Ok(program)
    }

    fn placed_at(verified: Arc<Verified>, family: Arc<Family>, lease: Lease, layout_shapes: Vec<ShapeId>) -> Program {
        let module: &Bytecode = verified.bytecode();
        let shape_of = |Function { signature: Signature { params, results, .. }, .. }: &Function| {
            let is_typed: bool = params.iter().any(|&ty| ty != Type::Any);
            if is_typed { u32::MAX } else { call_shape(params.len() as u32, results.len() as u32) }
        };
        let frame_size = |id: FunctionId| {
            let function: &Function = verified.function(id);
            // A host-defined instruction passes its immediates as further arguments.
            let immediates =
                |op: &Op| if let Op::Custom(custom) = op { module.customs[custom.index()].immediates.len() } else { 0 };
            let extra = if module.customs.is_empty() { None } else { function.code.iter().map(immediates).max() };
            let variables = function.local_count() + usize::from(function.captures > 0);
            let size = variables + verified.facts(id).max_height + extra.unwrap_or(0);
            size.max(function.signature.results.len()).max(1) as u32
        };
        Program {
            frame_sizes: verified.function_ids().map(frame_size).collect(),
            call_shapes: module.functions.iter().map(shape_of).collect(),
            base: lease.pages.start << PAGE_BITS,
            lease: Arc::new(lease),
            later: None,
            verified,
            family,
            layout_shapes,
            #[cfg(feature = "jit")]
            shapes_by_field: Default::default(),
        }
    }

    /// The module itself, whose ids are local.
    #[inline]
    pub(crate) fn bytecode(&self) -> &Bytecode {
        self.verified.bytecode()
    }

    #[inline(always)]
    pub(crate) fn base(&self) -> u32 {
        self.base
    }

    pub(crate) fn pages(&self) -> std::ops::Range<usize> {
        self.lease.pages.start as usize..self.lease.pages.end as usize
    }

    #[cfg(feature = "jit")]
    pub(crate) fn lease(&self) -> &Arc<Lease> {
        &self.lease
    }

    /// Whether an id lies in this module's range.
    #[inline(always)]
    pub(crate) fn owns(&self, id: u32) -> bool {
        self.lease.pages.contains(&(id >> PAGE_BITS))
    }

    /// The first module of its family.
    #[inline(always)]
    pub(crate) fn first(&self) -> &Program {
        self.later.as_ref().map_or(self, |later| &later.first)
    }

    /// The module that has an id, and the id's local number.
    #[inline(always)]
    fn home(&self, id: u32) -> (&Program, usize) {
        id.checked_sub(self.base).map_or_else(|| (self.first(), id as usize), |local| (self, local as usize))
    }

    /// An instruction of this module, with placed ids.
    #[inline]
    pub(crate) fn placed(&self, op: Op) -> Op {
        if self.later.is_none() {
            return op;
        }
        let mut raw = [0; 2];
        for (placed, (kind, local)) in raw.iter_mut().zip(op.operands()) {
            *placed = match kind {
                OperandKind::Function => self.placed_function(FunctionId(local as u32)).0.into(),
                OperandKind::Global => self.placed_global(GlobalId(local as u32)).0.into(),
                OperandKind::String | OperandKind::Layout | OperandKind::Import => local + u64::from(self.base),
                _ => local,
            };
        }
        op.opcode().with_operands(&raw).unwrap_or(op)
    }

    #[inline]
    pub(crate) fn placed_function(&self, local: FunctionId) -> FunctionId {
        self.later.as_ref().map_or(local, |later| later.functions[local.index()])
    }

    #[inline]
    pub(crate) fn placed_global(&self, local: GlobalId) -> GlobalId {
        self.later.as_ref().map_or(local, |later| later.globals[local.index()])
    }

    /// The module's globals, each with its name.
    pub(crate) fn globals(&self) -> impl Iterator<Item = (&str, GlobalId)> {
        (0..).zip(&self.bytecode().globals).map(|(local, name)| (name.as_str(), self.placed_global(GlobalId(local))))
    }

    /// All the module's globals are below this.
    pub(crate) fn global_limit(&self) -> usize {
        self.later.as_ref().map_or(self.bytecode().globals.len(), |later| later.global_limit)
    }

    /// The fallback of one of a function's instructions.
    #[inline]
    pub(crate) fn fallback(&self, function: &Function, pc: usize) -> Option<crate::bytecode::Fallback> {
        self.placed(function.code[function.fallback_source(pc)?]).fallback()
    }

    /// How many values one of a function's instructions pops and pushes.
    #[inline]
    pub(crate) fn stack_effect(&self, function: &Function, pc: usize) -> (usize, usize) {
        stack_effect(self.bytecode(), function, function.code[pc])
    }

    /// The import and the immediates of a use of a host-defined instruction.
    pub(crate) fn custom(&self, id: crate::bytecode::CustomId) -> (ImportId, &[i64]) {
        let custom = &self.bytecode().customs[id.index()];
        (ImportId(self.base + custom.import.0), &custom.immediates)
    }

    pub(crate) fn function_ids(&self) -> impl Iterator<Item = FunctionId> + use<> {
        (self.base..self.base + self.frame_sizes.len() as u32).map(FunctionId)
    }

    #[inline]
    pub(crate) fn function(&self, id: FunctionId) -> &Function {
        let (home, local) = self.home(id.0);
        &home.bytecode().functions[local]
    }

    /// Where an instruction came from. The source's id is placed too, so no two modules have a position in common.
    pub(crate) fn position(&self, site: Site) -> Option<Position> {
        let at = self.function(site.function).position(site.pc as usize)?;
        Some(Position { source: SourceId(self.home(site.function.0).0.base + at.source.0), ..at })
    }

    #[inline]
    pub(crate) fn facts(&self, id: FunctionId) -> &Facts {
        let (home, local) = self.home(id.0);
        home.verified.facts(FunctionId(local as u32))
    }

    #[inline]
    pub(crate) fn string(&self, id: StringId) -> &[u8] {
        let (home, local) = self.home(id.0);
        &home.bytecode().strings[local]
    }

    #[inline]
    pub(crate) fn import(&self, id: ImportId) -> &Import {
        let (home, local) = self.home(id.0);
        &home.bytecode().imports[local]
    }

    /// Where a constant lies among its module's: the strings, then a closure for each function, then one for each import.
    #[inline(always)]
    pub(crate) fn constant_index(&self, constant: HeapConst) -> usize {
        let (home, local) = self.home(constant.id());
        let Bytecode { strings, functions, imports, .. } = home.bytecode();
        let (start, count) = match constant {
            HeapConst::String(_) => (0, strings.len()),
            HeapConst::Closure(_) => (strings.len(), functions.len()),
            HeapConst::Import(_) => (strings.len() + functions.len(), imports.len()),
        };
        assert!(local < count, "a module has no such constant");
        start + local
    }

    #[inline]
    pub(crate) fn shapes(&self) -> &Shapes {
        &self.family.shapes
    }

    /// The shape that a struct gets with a new field, which is the dictionary shape if the budget has no other.
    pub(super) fn grown_shape(&self, shape: ShapeId, name: &[u8], namer: Namer, shares: &Shares) -> ShapeId {
        self.shapes().grow(shape, name, || self.family.shape_budget.permit(name, namer, shares))
    }

    /// The names of a layout's fields.
    #[inline]
    pub(crate) fn layout(&self, layout: LayoutId) -> impl ExactSizeIterator<Item = StringId> {
        let (home, local) = self.home(layout.0);
        home.bytecode().layouts[local].iter().map(|name| StringId(home.base + name.0))
    }

    #[inline]
    pub(crate) fn layout_shape(&self, layout: LayoutId) -> ShapeId {
        let (home, local) = self.home(layout.0);
        home.layout_shapes[local]
    }

    /// The shape of the objects that are made with a layout, unless they keep its fields in their maps.
    #[inline]
    pub(crate) fn object_shape(&self, layout: LayoutId) -> Option<ShapeId> {
        Some(self.layout_shape(layout))
            .filter(|&shape| self.layout(layout).len() <= MOST_GROWN_FIELDS && shape != ShapeId::DICTIONARY)
    }

    /// The shapes of the module's layouts that have a field, whose name is one of its strings.
    #[cfg(feature = "jit")]
    pub(crate) fn shapes_with_field(&self, name: StringId) -> &[ShapeId] {
        let index = || {
            let mut shapes: std::collections::HashMap<StringId, Vec<ShapeId>> = Default::default();
            for (layout, &shape) in self.bytecode().layouts.iter().zip(&self.layout_shapes) {
                layout.iter().for_each(|field| shapes.entry(StringId(self.base + field.0)).or_default().push(shape));
            }
            shapes
        };
        self.shapes_by_field.get_or_init(index).get(&name).map_or(&[], Vec::as_slice)
    }

    /// The [`call_shape`] that a function needs and that leaves nothing else to check. One with
    /// a typed parameter matches no call, and nor does an id of the host's or of another module's.
    #[inline(always)]
    pub(crate) fn call_shape(&self, id: u32) -> u32 {
        self.call_shapes.get(id.wrapping_sub(self.base) as usize).copied().unwrap_or(u32::MAX)
    }

    /// How many values a frame of a function has room for: the parameters, the closure if it captures
    /// anything, the other locals, and the operand stack.
    #[inline(always)]
    pub(crate) fn frame_size(&self, id: FunctionId) -> usize {
        let (home, local) = self.home(id.0);
        home.frame_sizes[local] as usize
    }
}
