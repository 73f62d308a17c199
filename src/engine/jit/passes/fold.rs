//! Operations whose results are known from their arguments. They use the runtime's own arithmetic.

use crate::bytecode::{Opcode, TypeSet};
use crate::engine::jit::Modules;
use crate::engine::jit::ssa::{Graph, Meta, Node, Op, Val};
use crate::engine::planted::planted;
use crate::engine::register::HeapConst;
use crate::runtime::{Scalar, ops};

/// A value that already exists and is equal to a node's result.
pub(super) fn fold(graph: &mut Graph, modules: &Modules, value: Val) -> Option<Val> {
    let node: &Node = &graph[value];
    let first: &Node = &graph[*node.args.first()?];
    let int = |index: usize| graph.as_int(*node.args.get(index)?);
    let float = |index: usize| graph.as_constant(*node.args.get(index)?)?.value().as_float();
    let result: Scalar = match node.op {
        Op::Narrow(types) | Op::Assume(types) => return first.types.within(types).then_some(node.args[0]),
        Op::Guard(_) => return super::infer::truth(graph, node.args[0])?.then(|| graph.nil()),
        Op::Not if first.op == Op::Not => return Some(first.args[0]),
        Op::ToFloat if first.types == TypeSet::FLOAT => return Some(node.args[0]),
        Op::Float(Opcode::Add) if planted("add-zero-folded") && float(1) == Some(0.0) => return Some(node.args[0]),
        Op::Int(Opcode::Add | Opcode::Sub) if int(1) == Some(0) => return Some(node.args[0]),
        Op::Is(_) | Op::Not => Scalar::bool(super::infer::truth(graph, value)?),
        Op::Same if !first.types.meets(graph[node.args[1]].types) => Scalar::bool(false),
        Op::Same if graph.root(node.args[0]) == graph.root(node.args[1]) => Scalar::bool(true),
        Op::Same => Scalar::bool(graph.as_constant(node.args[0])? == graph.as_constant(node.args[1])?),
        Op::Int(opcode) if node.args.len() == 1 => {
            Scalar::of(&ops::number_function(opcode, &Scalar::int(int(0)?).value())?)?
        }
        Op::Int(opcode) | Op::Checked(opcode) => Scalar::int(ops::int_function(opcode, int(0)?, int(1)?)?),
        Op::IntCompare(opcode) => Scalar::bool(ops::holds(opcode, int(0)?, int(1)?)),
        Op::Below => Scalar::bool(int(0)?.cast_unsigned() < int(1)?.cast_unsigned()),
        Op::Float(opcode) => Scalar::float(ops::float_function(opcode, float(0)?, float(node.args.len() - 1)?)?),
        Op::FloatCompare(opcode) => Scalar::bool(ops::holds(opcode, float(0)?, float(1)?)),
        Op::ToFloat => Scalar::float(int(0)? as f64),
        Op::AsInt => Scalar::int(graph.as_constant(node.args[0])?.bits().cast_signed()),
        Op::Meta(meta, _) => match (meta, graph[graph.root(node.args[0])].op) {
            (Meta::Id, Op::HeapConst(HeapConst::Closure(function))) => Scalar::int(function.0.into()),
            (Meta::Len, Op::HeapConst(HeapConst::String(id))) => Scalar::int(modules.string(id).len() as i64),
            (Meta::Word(index), Op::HeapConst(HeapConst::String(id))) => {
                let bytes = modules.string(id).iter().skip(8 * usize::from(index)).take(8);
                Scalar::int(bytes.rev().fold(0, |word, &byte| word << 8 | i64::from(byte)))
            }
            _ => return None,
        },
        _ => return None,
    };
    Some(graph.constant(result))
}
