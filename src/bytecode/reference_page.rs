//! Keeps the opcode reference in the manual the same as the opcode table.

use super::{Opcode, OperandKind, TypeSet};

const HEADER: &str =
    "| instruction | code | pops | pushes | fuel | effects | description |\n|---|---|---|---|---|---|---|\n";

fn types(sets: &[TypeSet]) -> String {
    sets.iter().map(|set| set.to_string().replace('|', "/")).collect::<Vec<_>>().join(", ")
}

fn row(opcode: Opcode) -> String {
    let info = opcode.info();
    let operand = |kind: &OperandKind| match kind {
        OperandKind::Custom => " INSTRUCTION".into(),
        OperandKind::TrapKind => " KIND".into(),
        _ => format!(" {kind:?}").to_uppercase(),
    };
    let operands: String = info.operands.iter().map(operand).collect();
    let stack = info.effect.as_ref().map(|effect| format!("{} | {}", types(effect.pops), types(effect.pushes)));
    let stack = stack.unwrap_or("varies | varies".into());
    let effects = opcode.effects().to_string().replace('|', "/");
    let (name, code, fuel, description) = (info.name, opcode as u8, info.fuel, info.description);
    format!("| `{name}{operands}` | {code:02x} | {stack} | {fuel} | {effects} |{description} |\n")
}

#[test]
fn the_opcode_reference_is_current() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/bytecode.md");
    let page = std::fs::read_to_string(path).unwrap();
    let before = page.split(HEADER).next().unwrap();
    let current = format!("{before}{HEADER}{}", Opcode::ALL.iter().copied().map(row).collect::<String>());
    if std::env::var_os("UPDATE_DOCS").is_some() {
        return std::fs::write(path, current).unwrap();
    }
    assert!(page == current, "run `UPDATE_DOCS=1 cargo test --lib opcode_reference`");
}
