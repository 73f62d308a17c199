//! Reads and writes `.vm` files. A record is a name, an int `I`, the bits `F` of a float and, for a
//! string, text that runs up to the next record.

use super::{Instruction, MNEMONICS, Vasm};
use crate::dialect::reader::name_of;
use crate::dialect::{Program, Value};
use crate::text::{Diagnostic, Diagnostics, MAX_SOURCE_BYTES};

/// The `I` that says that there is no int, and the `F` that says that there is no float.
const NO_INT: i64 = i64::MIN;
const NO_FLOAT: u64 = 1;
const LARGEST_OPERAND: i64 = 65_535;

/// Reads a well-formed name, `I` and `F`, and gives what follows. A string's text is left empty.
fn record(bytes: &[u8]) -> Option<(Instruction, &[u8])> {
    let (name, blank) = MNEMONICS.iter().find(|(name, _)| bytes.starts_with(name.as_bytes()))?;
    let (int, rest) = bytes[name.len()..].split_first_chunk::<8>()?;
    let (float, rest) = rest.split_first_chunk::<8>()?;
    let (int, float): (i64, u64) = (i64::from_le_bytes(*int), u64::from_le_bytes(*float));
    let operand = |wanted: u64| ((0..=LARGEST_OPERAND).contains(&int) && float == wanted).then_some(int as usize);
    let mut instruction: Instruction = blank.clone();
    match &mut instruction {
        Instruction::Push(value) => {
            *value = match (int, float) {
                (NO_INT, NO_FLOAT) => Value::String(String::new()),
                (NO_INT, _) => Value::Float(f64::from_bits(float)),
                (_, NO_FLOAT) => Value::Int(int),
                _ => return None,
            }
        }
        Instruction::Dup(depth) | Instruction::Swap(depth) => *depth = operand(0)?,
        other => match other.target_mut() {
            Some(target) => *target = operand(NO_FLOAT)?,
            None if (int, float) == (0, 0) => {}
            None => return None,
        },
    }
    Some((instruction, rest))
}

impl Program<Vasm> {
    /// Reads a `.vm` file.
    ///
    /// # Errors
    /// If it is empty, or at the first record that is not well formed.
    pub fn from_binary(name: &str, bytes: impl AsRef<[u8]>) -> Result<Program<Vasm>, Diagnostics> {
        let (mut program, bytes): (Program<Vasm>, &[u8]) = (Program::new(name), bytes.as_ref());
        let refuse = |message: String| Diagnostics::from(Diagnostic::new(message).in_file(name));
        if bytes.is_empty() {
            return Err(refuse("the program has no instructions".into()));
        } else if bytes.len() > MAX_SOURCE_BYTES {
            return Err(refuse(format!("the file is too large: the limit is {} MiB", MAX_SOURCE_BYTES >> 20)));
        }
        let mut rest: &[u8] = bytes;
        while !rest.is_empty() {
            let (address, offset): (usize, usize) = (program.mark(), bytes.len() - rest.len());
            let bad = |what: &str| refuse(format!("instruction {address}, at byte {offset}, {what}"));
            let (mut instruction, after) = record(rest).ok_or_else(|| bad("is damaged, cut short or not VASM"))?;
            rest = after;
            if let Instruction::Push(Value::String(text)) = &mut instruction {
                let end: usize = (0..rest.len()).find(|&at| record(&rest[at..]).is_some()).unwrap_or(rest.len());
                let read: Option<&str> = str::from_utf8(&rest[..end]).ok().filter(|read| !read.contains('\0'));
                text.push_str(read.ok_or_else(|| bad("has a string that is not UTF-8 text, or a damaged successor"))?);
                rest = &rest[end..];
            }
            program.emit(instruction);
        }
        Ok(program)
    }

    /// Writes a `.vm` file.
    ///
    /// # Errors
    /// At an operand for which the format has no room: the least int, the float `5e-324`, a string
    /// that holds NUL, or an address or a depth above 65,535.
    pub fn to_binary(&self) -> Result<Vec<u8>, Diagnostics> {
        let mut bytes: Vec<u8> = Vec::new();
        for (address, instruction) in self.code.iter().enumerate() {
            let small = |operand: usize| i64::try_from(operand).ok().filter(|&operand| operand <= LARGEST_OPERAND);
            let fields: Option<(i64, u64, &str)> = match *instruction {
                Instruction::Push(Value::Int(int)) if int != NO_INT => Some((int, NO_FLOAT, "")),
                Instruction::Push(Value::Float(x)) if x.to_bits() != NO_FLOAT => Some((NO_INT, x.to_bits(), "")),
                Instruction::Push(Value::String(ref text)) if !text.contains('\0') => Some((NO_INT, NO_FLOAT, text)),
                Instruction::Push(_) => None,
                Instruction::Dup(depth) | Instruction::Swap(depth) => small(depth).map(|depth| (depth, 0, "")),
                Instruction::Jmp(target) | Instruction::JmpIf(target) | Instruction::Call(target) => {
                    small(target).map(|target| (target, NO_FLOAT, ""))
                }
                _ => Some((0, 0, "")),
            };
            let Some((int, float, text)) = fields else {
                let origin = self.origin();
                return Err(origin.error_at(origin.places[address], "a `.vm` file cannot hold this operand").into());
            };
            let name: &[u8] = name_of(MNEMONICS, instruction).as_bytes();
            bytes.extend([name, &int.to_le_bytes(), &float.to_le_bytes(), text.as_bytes()].concat());
        }
        Ok(bytes)
    }
}
