//! Module files (`.wfb`). docs/bytecode.md describes the format.
//!
//! The header has the same form in every version, and a checksum of its own, so that a newer
//! file, a short one and a damaged one can be told apart.

mod reader;
#[cfg(test)]
mod tests;
mod writer;

use std::fmt;

use super::{Bytecode, Function, Op, Opcode, Type};
use crate::text::{Diagnostic, Diagnostics};

/// As in PNG, a transfer that changes line ends or drops the high bit spoils it.
const MAGIC: [u8; 8] = *b"\x89WFB\r\n\x1a\n";
/// The newest version. The second has the form of the first, with more opcodes and types, and may end with one more table.
const VERSION: u32 = 2;
/// The magic, the version, the body's length and checksum, and the checksum of all those.
const HEADER_BYTES: usize = 28;

/// Why a file could not be read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum FileError {
    NotAModule,
    Truncated { length: usize, expected: Option<u64> },
    Damaged(&'static str),
    Newer { version: u32 },
    TooMany { what: &'static str, limit: usize },
}

impl fmt::Display for FileError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            FileError::NotAModule => write!(out, "this is not a Weft module file"),
            FileError::Truncated { length, expected: Some(expected) } => {
                write!(out, "the module file is truncated: it has {length} of its {expected} bytes")
            }
            FileError::Truncated { length, expected: None } => {
                write!(out, "the module file is truncated: it has only {length} bytes")
            }
            FileError::Damaged(sign) => write!(out, "the module file is damaged: {sign}"),
            FileError::Newer { version } => write!(
                out,
                "the module file needs a newer Weft: it has format version {version}, and this one reads up to {VERSION}"
            ),
            FileError::TooMany { what, limit } => write!(out, "too many {what}: the limit is {limit}"),
        }
    }
}

/// Whether these bytes start as a module file does.
pub(crate) fn is_module_file(bytes: &[u8]) -> bool {
    bytes.starts_with(&MAGIC[..4])
}

/// The file for a module. The same module always gives the same bytes.
pub(crate) fn encode(module: &Bytecode) -> Vec<u8> {
    seal(oldest_version_for(module), &writer::write(module))
}

impl Opcode {
    /// The first version of the module file that has it.
    pub(crate) fn first_version(self) -> u32 {
        1 + u32::from(
            matches!(self as u8, 0x18..=0x1f | 0x31..=0x37 | 0x3e..=0x3f | 0x49..=0x4f | 0x57..=0x5f | 0xd0..),
        )
    }
}

impl Function {
    /// Whether it has anything for the table that may end a file of the second version.
    fn has_extras(&self) -> bool {
        self.is_scoped || self.is_external || !self.metadata.is_empty()
    }
}

fn first_version_with(op: Op) -> u32 {
    match op {
        Op::Is(ty) | Op::Expect(ty) if matches!(ty, Type::Coroutine | Type::Object) => 2,
        _ => op.opcode().first_version(),
    }
}

/// A module that uses nothing new can be read by older releases too.
fn oldest_version_for(module: &Bytecode) -> u32 {
    let functions = module.functions.iter();
    let signatures = functions
        .clone()
        .map(|function| &function.signature)
        .chain(module.imports.iter().map(|import| &import.signature));
    let declared = signatures.flat_map(|signature| signature.params.iter().chain(&signature.results));
    let types = declared.chain(functions.clone().flat_map(|function| &function.locals));
    let is_new: bool = functions.clone().any(|function| function.signature.variadic || function.has_extras());
    let code = functions.flat_map(|function| function.code.iter().copied());
    code.chain(types.map(|&ty| Op::Is(ty))).map(first_version_with).fold(1 + u32::from(is_new), u32::max)
}

fn seal(version: u32, body: &[u8]) -> Vec<u8> {
    let mut file: Vec<u8> = Vec::with_capacity(HEADER_BYTES + body.len());
    file.extend(MAGIC);
    file.extend(version.to_le_bytes());
    file.extend((body.len() as u64).to_le_bytes());
    file.extend(crc32fast::hash(body).to_le_bytes());
    file.extend(crc32fast::hash(&file).to_le_bytes());
    file.extend(body);
    file
}

/// Reads a module, which is still to be verified. `name` is the file name that messages show.
pub(crate) fn decode(name: &str, bytes: &[u8]) -> Result<Bytecode, Diagnostics> {
    unseal(bytes).and_then(decode_body).map_err(|error| Diagnostic::new(error.to_string()).in_file(name).into())
}

/// Reads what follows the header.
pub(crate) fn decode_body(body: &[u8]) -> Result<Bytecode, FileError> {
    reader::read(body)
}

/// Checks the header, and gives the body.
fn unseal(bytes: &[u8]) -> Result<&[u8], FileError> {
    let short = |expected: Option<u64>| FileError::Truncated { length: bytes.len(), expected };
    let wrong_magic: usize = bytes.iter().zip(MAGIC).filter(|&(&found, wanted)| found != wanted).count();
    if wrong_magic > 0 {
        let is_near: bool = is_module_file(bytes) || (wrong_magic == 1 && bytes.len() >= MAGIC.len());
        return Err(if is_near { FileError::Damaged("its first bytes are altered") } else { FileError::NotAModule });
    }
    let (header, body) = bytes.split_at_checked(HEADER_BYTES).ok_or(short(None))?;
    let field =
        |at: usize, size: usize| header[at..at + size].iter().rfold(0, |value, &byte| value << 8 | u64::from(byte));
    let (version, length) = (field(8, 4) as u32, field(12, 8));
    if field(24, 4) != u64::from(crc32fast::hash(&header[..24])) || version == 0 {
        Err(FileError::Damaged("its header does not match its checksum"))
    } else if version > VERSION {
        Err(FileError::Newer { version })
    } else if (body.len() as u64) < length {
        Err(short(length.checked_add(HEADER_BYTES as u64)))
    } else if body.len() as u64 > length {
        Err(FileError::Damaged("there are more bytes after its end"))
    } else if field(20, 4) != u64::from(crc32fast::hash(body)) {
        Err(FileError::Damaged("its content does not match its checksum"))
    } else {
        Ok(body)
    }
}
