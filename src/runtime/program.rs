//! A verified module with the tables that all its instances share.

use std::ops::Deref;
use std::sync::Arc;

use super::{ShapeId, Shapes};
use crate::bytecode::{Bytecode, Function, FunctionId, LayoutId, StringId, Type};
use crate::verify::Verified;

pub(crate) struct Program {
    verified: Verified,
    shapes: Arc<Shapes>,
    layout_shapes: Vec<ShapeId>,
    /// For each function, whether a parameter is declared with a type.
    typed_params: Vec<bool>,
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
        let appends: bool = new.strings.starts_with(&old.strings)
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
        let is_typed = |function: &Function| function.signature.params.iter().any(|&ty| ty != Type::Any);
        let typed_params: Vec<bool> = module.functions.iter().map(is_typed).collect();
        Program {
            verified,
            shapes,
            layout_shapes,
            typed_params,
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

    #[inline]
    pub(crate) fn has_typed_params(&self, function: FunctionId) -> bool {
        self.typed_params[function.index()]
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
