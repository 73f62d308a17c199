//! A verified module with the tables that all its instances share.

use std::ops::Deref;
use std::sync::Arc;

use super::shape_budget::{ShapeBudget, Shares};
use super::{Namer, ShapeId, Shapes};
use crate::bytecode::{Bytecode, Function, FunctionId, LayoutId, Op, Signature, StringId, Type};
use crate::verify::Verified;

/// The counts of a call, each at most 255, in one number, so that both are checked at once.
#[inline(always)]
pub(crate) const fn call_shape(arguments: u32, results: u32) -> u32 {
    arguments | results << 8
}

pub(crate) struct Program {
    verified: Verified,
    shapes: Arc<Shapes>,
    shape_budget: ShapeBudget,
    layout_shapes: Vec<ShapeId>,
    call_shapes: Vec<u32>,
    frame_sizes: Vec<u32>,
    /// Whether it has a `yield` anywhere.
    pub(crate) can_yield: bool,
    /// Whether it has a variadic function, or a call that spreads.
    #[cfg(feature = "jit")]
    pub(crate) fits_arguments: bool,
    #[cfg(feature = "jit")]
    shapes_by_field: std::sync::OnceLock<std::collections::HashMap<StringId, Vec<ShapeId>>>,
}

impl Program {
    pub(crate) fn new(verified: Verified) -> Program {
        Program::with_shapes(verified, Arc::new(Shapes::new()))
    }

    /// A program to which this one's instances can move, if `verified` only appends to its tables.
    pub(crate) fn extended(&self, verified: Verified) -> Option<Program> {
        let (old, new): (&Bytecode, &Bytecode) = (self.bytecode(), verified.bytecode());
        let same_closure = |(old, new): (&Function, &Function)| old.captures == new.captures;
        // A suspended frame would find its function changed.
        let appends: bool = !self.can_yield
            && new.strings.starts_with(&old.strings)
            && new.globals.starts_with(&old.globals)
            && new.imports.starts_with(&old.imports)
            && new.functions.len() >= old.functions.len()
            && old.functions.iter().zip(&new.functions).all(same_closure);
        appends.then(|| Program::with_shapes(verified, self.shapes.clone()))
    }

    fn with_shapes(verified: Verified, shapes: Arc<Shapes>) -> Program {
        let module: &Bytecode = verified.bytecode();
        let names = |layout: &Vec<StringId>| layout.iter().map(|name| module.strings[name.index()].clone()).collect();
        let layout_shapes: Vec<ShapeId> = module.layouts.iter().map(|layout| shapes.of_layout(names(layout))).collect();
        let shape_of = |Function { signature: Signature { params, results, .. }, .. }: &Function| {
            let is_typed: bool = params.iter().any(|&ty| ty != Type::Any);
            if is_typed { u32::MAX } else { call_shape(params.len() as u32, results.len() as u32) }
        };
        let call_shapes: Vec<u32> = module.functions.iter().map(shape_of).collect();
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
            #[cfg(feature = "jit")]
            fits_arguments: module.functions.iter().any(|function| {
                function.signature.variadic
                    || function.code.iter().any(|op| matches!(op, Op::CallSpread(..) | Op::TailSpread(_)))
            }),
            can_yield: module.functions.iter().any(|function| function.code.contains(&Op::Yield)),
            shape_budget: ShapeBudget::new(&verified, &shapes, &layout_shapes),
            verified,
            shapes,
            layout_shapes,
            call_shapes,
            #[cfg(feature = "jit")]
            shapes_by_field: Default::default(),
        }
    }

    /// Whether one of the two programs came from the other by [`extended`](Self::extended).
    pub(super) fn is_related_to(&self, other: &Program) -> bool {
        Arc::ptr_eq(&self.shapes, &other.shapes)
    }

    #[inline]
    pub(crate) fn shapes(&self) -> &Shapes {
        &self.shapes
    }

    /// The shape that a struct gets with a new field, which is the dictionary shape if the budget has no other.
    pub(super) fn grown_shape(&self, shape: ShapeId, name: &[u8], namer: Namer, shares: &Shares) -> ShapeId {
        self.shapes.grow(shape, name, || self.shape_budget.permit(name, namer, shares))
    }

    #[inline]
    pub(crate) fn layout_shape(&self, layout: LayoutId) -> ShapeId {
        self.layout_shapes[layout.index()]
    }

    /// The shapes of the module's layouts that have a field.
    #[cfg(feature = "jit")]
    pub(crate) fn shapes_with_field(&self, name: StringId) -> &[ShapeId] {
        let index = || {
            let mut shapes: std::collections::HashMap<StringId, Vec<ShapeId>> = Default::default();
            for (layout, &shape) in self.bytecode().layouts.iter().zip(&self.layout_shapes) {
                layout.iter().for_each(|&field| shapes.entry(field).or_default().push(shape));
            }
            shapes
        };
        self.shapes_by_field.get_or_init(index).get(&name).map_or(&[], Vec::as_slice)
    }

    /// The [`call_shape`] that a function needs and that leaves nothing else to check. One with
    /// a typed parameter matches no call, and nor does a host function's id.
    #[inline(always)]
    pub(crate) fn call_shape(&self, id: u32) -> u32 {
        self.call_shapes.get(id as usize).copied().unwrap_or(u32::MAX)
    }

    /// How many values a frame of a function has room for: the parameters, the closure if it captures
    /// anything, the other locals, and the operand stack.
    #[inline(always)]
    pub(crate) fn frame_size(&self, id: FunctionId) -> usize {
        self.frame_sizes[id.index()] as usize
    }

    #[inline]
    pub(crate) fn string(&self, id: StringId) -> &[u8] {
        &self.bytecode().strings[id.index()]
    }
}

impl Deref for Program {
    type Target = Verified;

    #[inline]
    fn deref(&self) -> &Verified {
        &self.verified
    }
}
