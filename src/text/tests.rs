//! Tests of reading, locating and showing text.

use super::decode::MAX_SOURCE_BYTES;
use super::suggest::nearest;
use super::*;

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[test]
fn every_way_of_saving_a_file_reads_the_same() {
    let clean = "a := \"é😀\"\n\nb\n";
    let marked = format!("\u{feff}{clean}");
    let variants = [
        marked.clone().into_bytes(),
        clean.replace('\n', "\r\n").into_bytes(),
        clean.replace('\n', "\r").into_bytes(),
        format!("{clean}\u{1a}").into_bytes(),
        utf16(&marked.replace('\n', "\r\n"), u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(clean, u16::to_le_bytes),
        utf16(clean, u16::to_be_bytes),
        marked.chars().flat_map(|character| u32::from(character).to_le_bytes()).collect(),
    ];
    for bytes in variants {
        assert_eq!(decode("f", &bytes).unwrap(), clean, "{bytes:?}");
    }
}

#[test]
fn unreadable_files_name_the_cause_and_the_line() {
    let error = |bytes: &[u8]| decode("f", bytes).unwrap_err().to_string();
    assert!(
        error(b"a\r\ncaf\xe9\r\n").starts_with("f:2:4: the file is not UTF-8 text: byte 0xe9 (it may be in a legacy")
    );
    assert!(error(b"\xff\xfea\0\n\0b").starts_with("f:2:1: the file looks like UTF-16"));
    assert!(error(b"\xff\xfe\x00\xd8a\0").starts_with("f:1:1: the file looks like UTF-16"));
    assert_eq!(error(&vec![0; MAX_SOURCE_BYTES + 1]), "f: the source is too large: the limit is 64 MiB");
}

#[test]
fn columns_count_characters() {
    let text = format!("x\n{}name\nrest", "é".repeat(100));
    let source = SourceText::read("f", text.as_bytes()).unwrap();
    assert_eq!(source.locate(202..206), (2, 101, 4));
    assert_eq!(source.locate(202..text.len()), (2, 101, 4));
    assert_eq!(source.locate(text.len()..text.len()), (3, 5, 0));
}

#[test]
fn a_diagnostic_shows_its_line() {
    let diagnostic = Diagnostic::new("unknown name").with_help("try `x`").at("a.weft", "\n\tprint(yy)\n", 2, 8, 2);
    let expected =
        "error: unknown name\n --> a.weft:2:8\n  |\n2 |     print(yy)\n  |           ^^\n  |\n  = help: try `x`";
    assert_eq!(diagnostic.render(false), expected);
    assert!(diagnostic.render(true).contains('\x1b'));
}

#[test]
fn a_long_line_is_windowed() {
    let line = format!("{}HERE{}", "a".repeat(100_000), "b".repeat(100_000));
    let shown = Diagnostic::new("bad").at("f", &line, 1, 100_001, 4).render(false);
    assert!(shown.len() < 500 && shown.contains("f:1:100001") && shown.contains("aHEREb"), "{shown}");
}

#[test]
fn any_position_can_be_shown() {
    for number in [0, 1, 2, 3, 4, 200, u32::MAX] {
        for (line, column, width) in [(number, 1, 1), (1, number, 1), (1, 1, number), (1, number, number)] {
            let shown = Diagnostic::new("bad").at("f", "é😀", line, column, width).render(false);
            assert!(shown.contains(&format!("f:{line}:{column}")), "{shown}");
        }
    }
}

#[test]
fn guest_text_cannot_reach_the_terminal() {
    let evil = "\x1b[2J\u{9b}\u{202e}\x07";
    let diagnostic = Diagnostic::new(evil).with_help(evil).at(evil, evil, 1, 2, 3);
    for shown in [diagnostic.render(false), diagnostic.to_string(), quote(evil.as_bytes())] {
        assert!(!shown.contains(['\x1b', '\u{9b}', '\u{202e}', '\x07']), "{shown:?}");
    }
}

#[test]
fn quoted_bytes_read_back() {
    let bytes: Vec<u8> = (0..=255).chain("é\u{202e}\u{85}".bytes()).collect();
    let quoted = quote(&bytes);
    assert_eq!(unescape(&quoted[1..quoted.len() - 1]), Ok(bytes));
    for bad in [r"\q", r"\x4", r"\x+1", r"\u{d800}", r"\u{}", r"\u41", "\\", r"\é"] {
        assert_eq!(unescape(bad).unwrap_err().span.start, 0);
    }
}

#[test]
fn suggestions_are_near() {
    let names = ["print", "count", "x"];
    assert_eq!(nearest("pirnt", names), Some("print"));
    assert_eq!(nearest("COUNT", names), Some("count"));
    assert_eq!(nearest("y", names), None);
    assert_eq!(nearest("banana", names), None);
}
