//! Makes nearly valid modules out of valid ones. Those that the verifier accepts have code that no
//! compiler would write, and must still run safely and alike on every engine.

use super::edit::{splice, strip, with_operands};
use super::random::Random;
use crate::bytecode::{Bytecode, Function, Op, Opcode, OperandKind, Type};

pub(super) fn mutant(original: &Bytecode, random: &mut Random) -> Bytecode {
    let mut module: Bytecode = original.clone();
    strip(&mut module);
    for _ in 0..random.between(1, 3) {
        let chosen: usize = random.below(module.functions.len());
        let function: &mut Function = &mut module.functions[chosen];
        if function.code.len() > 1 {
            if random.percent(85) { change_code(function, random) } else { change_header(function, random) }
        }
    }
    module
}

fn change_code(function: &mut Function, random: &mut Random) {
    let (pc, other): (usize, usize) = (random.below(function.code.len()), random.below(function.code.len()));
    let op: Op = function.code[pc];
    match random.below(10) {
        0..3 => {
            let effect = |opcode: Opcode| opcode.info().effect.as_ref().map(|it| (it.pops.len(), it.pushes.len()));
            let alike = Opcode::ALL.iter().copied().filter(|&opcode| effect(opcode) == effect(op.opcode()));
            let opcode: Opcode = random.any_of(alike).unwrap_or(Opcode::Nop);
            function.code[pc] = instruction(opcode, random);
        }
        3..6 => function.code[pc] = with_operands(op, |kind, _| operand(kind, random)).unwrap_or(op),
        6 => splice(function, pc..pc, &[instruction(random.pick(Opcode::ALL), random)]),
        7 => splice(function, pc..(pc + 1 + random.below(4)).min(function.code.len() - 1), &[]),
        8 => {
            let copied: Vec<Op> = function.code[other..].iter().copied().take(1 + random.below(5)).collect();
            splice(function, pc..pc, &copied);
        }
        _ => function.code.swap(pc, other),
    }
}

fn change_header(function: &mut Function, random: &mut Random) {
    match random.below(6) {
        0..3 => {
            let pc: u32 = random.below(function.code.len() + 1) as u32;
            random.any_of(&mut function.labels).into_iter().for_each(|label| *label = Some(pc));
        }
        3 if random.percent(50) => function.captures = random.below(3) as u32,
        3 => drop(function.signature.results.pop()),
        _ => {
            let ty: Type = random.pick(Type::ALL);
            let signature = &mut function.signature;
            let declared = function.locals.iter_mut().chain(&mut signature.params).chain(&mut signature.results);
            random.any_of(declared).into_iter().for_each(|declared| *declared = ty);
        }
    }
}

fn instruction(opcode: Opcode, random: &mut Random) -> Op {
    let operands: Vec<u64> = opcode.info().operands.iter().map(|&kind| operand(kind, random)).collect();
    opcode.with_operands(&operands).unwrap_or(Op::Nop)
}

fn operand(kind: OperandKind, random: &mut Random) -> u64 {
    match kind {
        OperandKind::Int => random.int().cast_unsigned(),
        OperandKind::Float => random.float().to_bits(),
        OperandKind::Char => random.char().into(),
        OperandKind::Type => random.pick(Type::ALL).code().into(),
        OperandKind::TrapKind => random.below(16) as u64,
        _ if random.percent(3) => random.pick(&[255, 256, 65_535, u32::MAX.into()]),
        _ => random.below(4) as u64,
    }
}
