use super::Unpacked::{Float, Int, Text};
use super::*;

fn pack(format: &str, values: &[Unpacked]) -> Result<Vec<u8>, Misuse> {
    let (mut items, mut values, mut out) = (Items::new(format.as_bytes(), 0), values.iter(), Vec::new());
    while let Some(item) = items.next().transpose()? {
        match if item.kind == Kind::Blank { None } else { values.next() } {
            None => item.write_blank(&mut out),
            Some(&Int(number)) => item.write_int(&mut out, number)?,
            Some(&Float(number)) => item.write_float(&mut out, number),
            Some(&Text(text)) => {
                item.write_text(&mut out, text)?;
                items.pass_text(item, text);
            }
        }
    }
    Ok(out)
}

fn unpack<'a>(format: &'a str, data: &'a [u8]) -> Result<Vec<Unpacked<'a>>, Misuse> {
    let mut unpacker = Unpacker::new(format.as_bytes(), data, 0)?;
    std::iter::from_fn(|| unpacker.next_value().transpose()).collect()
}

fn message<T>(result: Result<T, Misuse>) -> String {
    result.err().map(|misuse| String::from_utf8_lossy(&misuse.message).into()).unwrap_or_default()
}

#[test]
fn packs_and_unpacks() {
    let cases: [(&str, &[Unpacked], &[u8]); 5] = [
        ("<i3 >H", &[Int(-2), Int(258)], b"\xfe\xff\xff\x01\x02"),
        (">i9 I9", &[Int(-1), Int(-1)], b"\xff\xff\xff\xff\xff\xff\xff\xff\xff\0\xff\xff\xff\xff\xff\xff\xff\xff"),
        (">f x", &[Float(1.5)], b"\x3f\xc0\0\0\0"),
        ("<!4 z s2 j", &[Text(b"ab"), Text(b"c"), Int(1)], b"ab\0\0\x01\0c\0\x01\0\0\0\0\0\0\0"),
        ("! c3 Xi16", &[Text(b"abc")], b"abc\0\0\0\0\0"),
    ];
    for (format, values, bytes) in cases {
        assert_eq!(pack(format, values).unwrap(), bytes, "{format}");
        assert_eq!(unpack(format, bytes).unwrap(), values, "{format}");
    }
}

#[test]
fn refuses_what_does_not_fit() {
    assert_eq!(message(pack("b", &[Int(128)])), "integer overflow");
    assert_eq!(message(pack("I7", &[Int(-1)])), "unsigned overflow");
    assert_eq!(message(pack("s1", &[Text(&[1; 256])])), "string length does not fit in given size");
    assert_eq!(message(unpack("i9", &[1; 9])), "9-byte integer does not fit into Lua Integer");
    assert_eq!(message(unpack("s", &[255; 9])), "data string too short");
    assert_eq!(message(unpack("z", b"a")), "unfinished string for format 'z'");
}

#[test]
fn checks_formats() {
    assert_eq!(packed_size(b"!b d\0ignored"), Ok(16));
    for (format, expected) in [
        ("i17", "integral size (17) out of limits [1,16]"),
        ("c", "missing size for format option 'c'"),
        ("c99999999999", "invalid format option '9'"),
        ("X<", "invalid next option for option 'X'"),
        ("!i3", "format asks for alignment not power of 2"),
        ("z", "variable-length format"),
        ("c2000000000c2000000000", "format result too large"),
    ] {
        assert_eq!(message(packed_size(format.as_bytes())), expected);
    }
}
