//! What a compiled function keeps about itself, for error messages and the debug library.
//!
//! It is text, in fields that a zero byte separates: a kind, and for a Lua function its header and then its sites.

use std::fmt::Write;

use crate::Frame;

/// The metadata of a library function that is written in the prelude. The prelude's other functions have none.
pub(super) const LIBRARY: &str = "C";
const LUA: &str = "L";
const HEADER_FIELDS: usize = 7;

/// What `debug.getinfo` tells of a Lua function.
pub(super) struct Header<'a> {
    pub(super) source: &'a str,
    pub(super) line: u32,
    pub(super) end_line: u32,
    pub(super) parameters: u32,
    /// Their names, with spaces between.
    pub(super) upvalues: &'a str,
    pub(super) is_vararg: bool,
}

impl<'a> Header<'a> {
    pub(super) fn encode(&self) -> String {
        let Header { source, line, end_line, parameters, upvalues, is_vararg } = self;
        format!("{LUA}\0{source}\0{line}\0{end_line}\0{parameters}\0{upvalues}\0{is_vararg}")
    }

    /// Only a Lua function has one.
    pub(super) fn of(frame: &Frame<'a>) -> Option<Header<'a>> {
        let mut fields = frame.metadata().split(|&byte| byte == 0).map_while(|field| str::from_utf8(field).ok());
        fields.next().filter(|&kind| kind == LUA)?;
        let source: &str = fields.next()?;
        let mut number = || fields.next()?.parse::<u32>().ok();
        let (line, end_line, parameters) = (number()?, number()?, number()?);
        Some(Header {
            source,
            line,
            end_line,
            parameters,
            upvalues: fields.next()?,
            is_vararg: fields.next()? == "true",
        })
    }
}

/// Records what an instruction's operands are called, as in `local 'x'`.
pub(super) fn add_site(metadata: &mut String, pc: u32, [first, second]: [&str; 2]) {
    let _ = write!(metadata, "\0{pc}\0{first}\0{second}");
}

/// What the operands of a frame's instruction are called. One that has no name is empty.
pub(super) fn operand_names<'a>(frame: &Frame<'a>) -> [&'a str; 2] {
    let wanted: String = frame.instruction().to_string();
    let mut fields = frame.metadata().split(|&byte| byte == 0).skip(HEADER_FIELDS);
    while let (Some(pc), Some(first), Some(second)) = (fields.next(), fields.next(), fields.next()) {
        if pc == wanted.as_bytes() {
            return [first, second].map(|name| str::from_utf8(name).unwrap_or_default());
        }
    }
    [""; 2]
}

/// Splits an operand's name into its kind and the name proper.
pub(super) fn split_name(name: &str) -> Option<(&str, &str)> {
    name.strip_suffix('\'')?.split_once(" '")
}
