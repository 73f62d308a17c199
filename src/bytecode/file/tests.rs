//! Tests of module files: round trips, and each way in which a file can be bad.

use proptest::prelude::*;

use super::*;
use crate::bytecode::assembly::{HostNames, assemble, disassemble_with_source};
use crate::bytecode::{Opcode, arbitrary};
use crate::verify::verify;

fn sample() -> Vec<u8> {
    encode(&assemble("t", b"func main()\nstring \"hi\"\nreturn\nend", &HostNames::default()).unwrap())
}

proptest! {
    #[test]
    fn files_round_trip(module in arbitrary::module()) {
        let file = encode(&module);
        let again = decode("t", &file).unwrap();
        prop_assert_eq!(format!("{again:?}"), format!("{module:?}"));
        prop_assert_eq!(encode(&again), file);
    }

    #[test]
    fn whatever_a_forged_body_holds_can_be_handled(
        module in arbitrary::module(),
        changes in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4),
    ) {
        let mut body = writer::write(&module);
        changes.into_iter().for_each(|(at, byte)| *at.get_mut(&mut body) = byte);
        if let Ok(forged) = decode_body(&body) {
            prop_assert!(!disassemble_with_source(&forged).contains('\x1b'));
            prop_assert!(decode("t", &encode(&forged)).is_ok());
            drop(verify(forged));
        }
    }
}

#[test]
fn every_prefix_is_truncated() {
    let file = sample();
    for length in 0..file.len() {
        assert!(matches!(unseal(&file[..length]), Err(FileError::Truncated { .. })), "{length}");
    }
}

#[test]
fn every_flipped_bit_is_damage() {
    let file = sample();
    for bit in 0..file.len() * 8 {
        let mut damaged = file.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        assert!(matches!(unseal(&damaged), Err(FileError::Damaged(_))), "{bit}");
    }
}

#[test]
fn each_fault_has_its_message() {
    let message = |bytes: &[u8]| decode("m.wfb", bytes).unwrap_err().to_string();
    let file = sample();
    let body = &file[HEADER_BYTES..];
    assert_eq!(message(b"print(1)\n"), "m.wfb: this is not a Weft module file");
    assert!(message(&file[..40]).ends_with(&format!("truncated: it has 40 of its {} bytes", file.len())));
    assert!(message(&seal(3, body)).contains("needs a newer Weft: it has format version 3"));
    assert!(message(&[&file[..], b"\n"].concat()).contains("damaged: there are more bytes after its end"));
    assert!(message(&seal(1, &[0xff, 0xff, 0xff, 0xff, 0x0f])).contains("a count is larger than the file"));
    assert!(message(&seal(1, &[0xff; 11])).contains("a number is out of range"));
}

/// If this fails, files that users have would be misread. The fixture must not be remade after a release.
#[test]
fn each_version_keeps_its_meaning() {
    let fixtures: [(&[u8], &[u8]); VERSION as usize] = [
        (
            include_bytes!("../../../tests/programs/files/v1/opcodes.wfb"),
            include_bytes!("../../../tests/programs/files/v1/opcodes.wfa"),
        ),
        (
            include_bytes!("../../../tests/programs/files/v2/opcodes.wfb"),
            include_bytes!("../../../tests/programs/files/v2/opcodes.wfa"),
        ),
    ];
    let mut unseen = Opcode::ALL.to_vec();
    for (version, (file, text)) in (1..).zip(fixtures) {
        let stored = decode("opcodes.wfb", file).unwrap();
        let fresh = assemble(&stored.sources[0].name, text, &HostNames::default()).unwrap();
        assert_eq!(format!("{stored:?}"), format!("{fresh:?}"));
        for op in stored.functions.iter().flat_map(|function| &function.code) {
            if unseen.contains(&op.opcode()) {
                assert_eq!(first_version_with(*op), version, "{op:?}");
                unseen.retain(|&opcode| opcode != op.opcode());
            }
        }
    }
    assert_eq!(unseen, [], "no fixture holds these");
}
