//! Random modules for the round-trip tests. Their indices are good, and their names and constants awkward.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::*;

fn name() -> impl Strategy<Value = String> {
    let awkward =
        &["main", "end", "func", "add", "local", "_", "_1", "L0", "T0", "a b", "a#2", "", "7", "nan", "x|y"][..];
    prop_oneof![select(awkward).prop_map(String::from), vec(any::<char>(), 0..4).prop_map(String::from_iter)]
}

fn types() -> impl Strategy<Value = Vec<Type>> {
    vec(select(Type::ALL), 0..3)
}

fn bits() -> impl Strategy<Value = u64> {
    let floats = [0.0, -0.0, f64::NAN, -f64::NAN, f64::INFINITY, f64::NEG_INFINITY, f64::MIN_POSITIVE, 1e21, 1e-7];
    prop_oneof![any::<u64>(), 0..128u64, select(floats.map(f64::to_bits).to_vec()), Just(u64::MAX)]
}

type FunctionPlan = (String, Vec<Type>, Vec<Type>, Vec<(String, Type)>, Vec<String>, Vec<(Opcode, u64, u64)>);

fn function_plan() -> impl Strategy<Value = FunctionPlan> {
    let code = vec((select(Opcode::ALL), bits(), bits()), 1..40);
    (name(), types(), types(), vec((name(), select(Type::ALL)), 1..4), vec(name(), 0..3), code)
}

pub(super) fn module() -> impl Strategy<Value = Bytecode> {
    let strings = vec(prop_oneof![vec(any::<u8>(), 0..6), name().prop_map(String::into_bytes)], 1..5);
    let imports = vec((name(), types(), types(), any::<bool>()), 1..4);
    let customs = vec((name(), vec(any::<i64>(), 0..3), any::<(u8, u8, bool)>()), 1..4);
    let parts = (strings, vec(name(), 1..4), imports, customs, vec(function_plan(), 1..4), 0..5u32);
    parts.prop_map(|(strings, globals, imports, customs, functions, entry)| {
        let mut module = ModuleBuilder::new();
        (0..=strings.len()).for_each(|count| _ = module.layout(&strings[..count]));
        globals.iter().for_each(|name| _ = module.global(name));
        for (name, params, results, variadic) in imports {
            module.import(&name, Signature { params, results, variadic });
        }
        for (name, immediates, (pops, pushes, halts)) in customs {
            module.custom(
                &name,
                InstructionShape { immediates: immediates.len() as u8, pops, pushes, halts },
                &immediates,
            );
        }
        let source = module.source(&globals[0], &globals.join("\n"));
        let ids: Vec<FunctionId> = functions.iter().map(|plan| module.declare(&plan.0)).collect();
        ids.get(entry as usize).into_iter().for_each(|&id| module.set_entry(id));
        let tables = module.clone().finish();
        ids.into_iter().zip(functions).for_each(|(id, plan)| module.define(id, function(plan, &tables, source)));
        module.finish()
    })
}

fn function(
    (_, params, results, locals, captures, code): FunctionPlan,
    module: &Bytecode,
    source: SourceId,
) -> FunctionBuilder {
    let local_count = params.len() + locals.len();
    let mut body = FunctionBuilder::new(Signature::new(params, results));
    for (name, ty) in locals {
        let local = body.local(ty);
        body.name(local, &name);
    }
    captures.iter().for_each(|name| _ = body.capture(name));
    let labels: Vec<Label> = code.iter().map(|_| body.label()).collect();
    body.table(labels.iter().copied().step_by(2), labels[0]);
    for (&(opcode, first, second), &label) in code.iter().zip(&labels) {
        let fit = |(kind, raw): (&OperandKind, u64)| {
            let count = match kind {
                OperandKind::Int | OperandKind::Float => return raw,
                OperandKind::Char => return char::from_u32(raw as u32 % 0x11_0000).unwrap_or('\'').into(),
                OperandKind::Type => return Type::ALL[raw as usize % Type::ALL.len()].code().into(),
                OperandKind::Bool => 2,
                OperandKind::Count => 4,
                OperandKind::TrapKind => TrapKind::ALL.len(),
                OperandKind::String => module.strings.len(),
                OperandKind::Local => local_count,
                OperandKind::Global => module.globals.len(),
                OperandKind::Function => module.functions.len(),
                OperandKind::Import => {
                    module.imports.iter().filter(|import| import.kind == ImportKind::Function).count()
                }
                OperandKind::Label => labels.len(),
                OperandKind::Table => 1,
                OperandKind::Layout => module.layouts.len(),
                OperandKind::Custom => module.customs.len(),
            };
            raw % count as u64
        };
        let raw: Vec<u64> = opcode.info().operands.iter().zip([first, second]).map(fit).collect();
        body.place(label).at(Position::new(source, first as u32 % 4, second as u32));
        body.emit(opcode.with_operands(&raw).unwrap());
    }
    body
}
