use super::*;

fn written(write: impl FnOnce(&mut Vec<u8>)) -> String {
    // What is in the buffer already must be left alone, even if it looks like part of the number.
    let mut out = b"0.0".to_vec();
    write(&mut out);
    String::from_utf8_lossy(out.strip_prefix(b"0.0").unwrap()).into()
}

fn spec(format: &str) -> Spec {
    match Pieces::new(format.as_bytes()).next() {
        Some(Piece::Conversion(spec)) => spec,
        other => panic!("{format} gave {other:?}"),
    }
}

#[test]
fn splits_a_format() {
    let expected =
        [Piece::Literal(b"a\0"), Piece::Conversion(spec("%-5d")), Piece::Literal(b"%"), Piece::Literal(b"s")];
    assert!(Pieces::new(b"a\0%-5d%%s").eq(expected));
}

#[test]
fn refuses_what_lua_refuses() {
    for (format, message) in [
        ("%", "invalid conversion '%' to 'format'"),
        ("%5Fx", "invalid conversion '%5F' to 'format'"),
        ("%100d", "invalid conversion specification: '%100d'"),
        ("%05s", "invalid conversion specification: '%05s'"),
        ("%.1c", "invalid conversion specification: '%.1c'"),
        ("%-q", "specifier '%q' cannot have modifiers"),
        ("%---------------------d", "invalid format (too long)"),
    ] {
        let pieces: Vec<Piece> = Pieces::new(format.as_bytes()).collect();
        assert!(matches!(&pieces[..], [Piece::Invalid { error, .. }] if *error.message == *message.as_bytes()));
    }
}

#[test]
fn writes_ints() {
    for (format, number, expected) in [
        ("%d", i64::MIN, "-9223372036854775808"),
        ("%u", -1, "18446744073709551615"),
        ("%+06i", 42, "+00042"),
        ("%06.3d", -7, "  -007"),
        ("%.0d", 0, ""),
        ("%#.0o", 0, "0"),
        ("%#06X", 255, "0X00FF"),
        ("%#x", 0, "0"),
        ("%-3c", 256 + 65, "A  "),
    ] {
        assert_eq!(written(|out| spec(format).write_int(out, number)), expected, "{format}");
    }
}

#[test]
fn writes_floats() {
    for (format, number, expected) in [
        ("%.0f", 2.5, "2"),
        ("%.2f", 1.005, "1.00"),
        ("%08.2f", -0.001, "-0000.00"),
        ("%.30f", 0.1, "0.100000000000000005551115123126"),
        ("%#.0E", 9.5, "1.E+01"),
        ("%e", 5e-324, "4.940656e-324"),
        ("%g", 0.0, "0"),
        ("%g", 100_000.0, "100000"),
        ("%g", 0.000_099_999_99, "0.0001"),
        ("%#g", 999_999.5, "1.e+06"),
        ("%#g", 1e6, "1.00000e+06"),
        ("%010a", 1.5, "0x001.8p+0"),
        ("%.0a", 1.5, "0x2p+0"),
        ("%A", 5e-324, "0X0.0000000000001P-1022"),
        ("%+06G", f64::INFINITY, "  +INF"),
    ] {
        assert_eq!(written(|out| spec(format).write_float(out, number)), expected, "{format}");
    }
    assert_eq!(written(|out| spec("%.99f").write_float(out, f64::MIN)).len(), 410);
}

#[test]
fn writes_floats_as_tostring_does() {
    for (number, expected) in [
        (-0.0, "-0.0"),
        (0.1 + 0.2, "0.3"),
        (1.0 - f64::EPSILON, "1.0"),
        (12_345_678_901_234.5, "12345678901234.0"),
        (1e14, "1e+14"),
        (0.000_125, "0.000125"),
        (0.000_012_5, "1.25e-05"),
        (f64::MIN, "-1.7976931348623e+308"),
        (f64::NAN.copysign(-1.0), "-nan"),
    ] {
        assert_eq!(written(|out| write_float(out, number)), expected);
    }
}

#[test]
fn writes_texts_and_addresses() {
    assert_eq!(written(|out| spec("%5.2s").write_text(out, b"abc").unwrap()), "   ab");
    assert_eq!(written(|out| spec("%s").write_text(out, b"a\0").unwrap()), "a\0");
    assert!(spec("%-s").write_text(&mut Vec::new(), b"a\0").is_err());
    assert_eq!(written(|out| spec("%-7p").write_address(out, Some(0xab0))), "0xab0  ");
    assert_eq!(written(|out| spec("%7p").write_address(out, None)), " (null)");
}

#[test]
fn quotes() {
    let (text, quoted) = (b"\"\n\r\x001\x7f", "\"\\\"\\\n\\13\\0001\\127\"");
    assert_eq!((written(|out| quote_text(out, text)), quoted_len(text)), (quoted.into(), quoted.len()));
    assert_eq!(written(|out| quote_int(out, i64::MIN)), "0x8000000000000000");
    let floats = [-0.5, f64::INFINITY, f64::NAN].map(|number| written(|out| quote_float(out, number)));
    assert_eq!(floats, ["-0x1p-1", "1e9999", "(0/0)"]);
}
