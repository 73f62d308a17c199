//! Reads the body of a module file. It checks the form alone, and leaves the meaning to the verifier.

use super::FileError;
use crate::bytecode::{
    Bytecode, Custom, Function, FunctionId, Import, ImportId, ImportKind, InstructionShape, JumpTable, Label, Local,
    Op, Opcode, OperandKind, Position, Signature, Source, SourceId, StringId, Type, VariableName, limits,
};

type Read<T> = Result<T, FileError>;

const OUT_OF_RANGE: FileError = FileError::Damaged("a number is out of range");

struct Reader<'a> {
    rest: &'a [u8],
    /// How many instructions have been read.
    instructions: usize,
}

pub(super) fn read(body: &[u8]) -> Read<Bytecode> {
    const ENTRIES: usize = limits::TABLE_ENTRIES;
    let mut input: Reader<'_> = Reader { rest: body, instructions: 0 };
    let mut module: Bytecode = Bytecode {
        strings: input.table("string constants", ENTRIES, |input| Ok(input.bytes()?.into()))?,
        globals: input.table("globals", ENTRIES, Reader::name)?,
        imports: input.table("imports", ENTRIES, Reader::import)?,
        layouts: input.table("layouts", ENTRIES, |input| input.list(|input| input.index().map(StringId)))?,
        customs: input.table("custom instructions", ENTRIES, |input| {
            Ok(Custom { import: ImportId(input.index()?), immediates: input.list(Reader::signed)? })
        })?,
        sources: input
            .table("sources", ENTRIES, |input| Ok(Source { name: input.name()?, text: input.text()?.into() }))?,
        functions: input.table("functions", limits::FUNCTIONS, Reader::function)?,
        entry: input.optional()?.map(FunctionId),
    };
    if input.rest.first().is_some_and(|&count| count > 0) {
        input.list(|input| {
            let function: &mut Function = module.functions.get_mut(input.index()? as usize).ok_or(OUT_OF_RANGE)?;
            (function.is_scoped, function.is_external) = (input.flag()?, input.flag()?);
            input.bytes().map(|metadata| function.metadata = metadata.into())
        })?;
    }
    if input.rest.is_empty() {
        Ok(module)
    } else {
        Err(FileError::Damaged("there are more bytes after its last table"))
    }
}

impl<'a> Reader<'a> {
    fn take(&mut self, length: usize) -> Read<&'a [u8]> {
        self.rest.split_off(..length).ok_or(FileError::Damaged("a table runs past its end"))
    }

    fn byte(&mut self) -> Read<u8> {
        Ok(self.take(1)?[0])
    }

    fn flag(&mut self) -> Read<bool> {
        self.byte().and_then(|byte| bool::try_from(byte).map_err(|_| OUT_OF_RANGE))
    }

    fn number(&mut self) -> Read<u64> {
        let mut value: u64 = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte: u8 = self.byte()?;
            value |= u64::from(byte & 0x7f).checked_mul(1 << shift).ok_or(OUT_OF_RANGE)?;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(OUT_OF_RANGE)
    }

    fn index(&mut self) -> Read<u32> {
        self.number()?.try_into().map_err(|_| OUT_OF_RANGE)
    }

    fn signed(&mut self) -> Read<i64> {
        self.number().map(|raw| ((raw >> 1) ^ (raw & 1).wrapping_neg()).cast_signed())
    }

    fn optional(&mut self) -> Read<Option<u32>> {
        self.number()?.checked_sub(1).map(u32::try_from).transpose().map_err(|_| OUT_OF_RANGE)
    }

    /// Every item takes at least a byte, so no count can exceed the bytes that are left.
    fn count(&mut self) -> Read<usize> {
        let count: Option<usize> = self.number()?.try_into().ok();
        count.filter(|&count| count <= self.rest.len()).ok_or(FileError::Damaged("a count is larger than the file"))
    }

    fn bytes(&mut self) -> Read<&'a [u8]> {
        self.count().and_then(|length| self.take(length))
    }

    fn text(&mut self) -> Read<&'a str> {
        str::from_utf8(self.bytes()?).map_err(|_| FileError::Damaged("a name is not UTF-8"))
    }

    fn name(&mut self) -> Read<String> {
        self.text().map(String::from)
    }

    /// Room is taken as items are read, never on the word of a count.
    fn table<T>(
        &mut self,
        what: &'static str,
        limit: usize,
        mut item: impl FnMut(&mut Self) -> Read<T>,
    ) -> Read<Vec<T>> {
        match self.count()? {
            count if count > limit => Err(FileError::TooMany { what, limit }),
            count => (0..count).map(|_| item(self)).collect(),
        }
    }

    fn list<T>(&mut self, item: impl FnMut(&mut Self) -> Read<T>) -> Read<Vec<T>> {
        self.table("entries", usize::MAX, item)
    }

    fn types(&mut self) -> Read<Vec<Type>> {
        self.list(|input| Type::from_code(input.byte()?).ok_or(FileError::Damaged("a type is unknown")))
    }

    fn signature(&mut self) -> Read<Signature> {
        Ok(Signature { params: self.types()?, results: self.types()?, variadic: self.flag()? })
    }

    fn import(&mut self) -> Read<Import> {
        let name: String = self.name()?;
        if !self.flag()? {
            return Ok(Import { name, signature: self.signature()?, kind: ImportKind::Function });
        }
        let shape: InstructionShape = InstructionShape {
            immediates: self.byte()?,
            pops: self.byte()?,
            pushes: self.byte()?,
            halts: self.flag()?,
        };
        Ok(Import { name, signature: shape.signature(), kind: ImportKind::Instruction(shape) })
    }

    fn function(&mut self) -> Read<Function> {
        Ok(Function {
            name: self.name()?,
            signature: self.signature()?,
            locals: self.types()?,
            captures: self.index()?,
            code: self.list(Reader::op)?,
            labels: self.list(Reader::optional)?,
            tables: self.list(|input| {
                Ok(JumpTable { targets: input.list(|input| input.index().map(Label))?, default: Label(input.index()?) })
            })?,
            positions: self.list(|input| {
                let (pc, source) = (input.index()?, SourceId(input.index()?));
                Ok((pc, Position::new(source, input.index()?, input.index()?).with_width(input.index()?)))
            })?,
            variables: self.list(|input| {
                Ok(VariableName {
                    name: input.name()?,
                    local: Local(input.index()?),
                    scope: input.index()?..input.index()?,
                })
            })?,
            capture_names: self.list(Reader::name)?,
            ..Function::default()
        })
    }

    fn op(&mut self) -> Read<Op> {
        self.instructions += 1;
        if self.instructions > limits::INSTRUCTIONS {
            return Err(FileError::TooMany { what: "instructions", limit: limits::INSTRUCTIONS });
        }
        let opcode: Opcode = Opcode::from_code(self.byte()?).ok_or(FileError::Damaged("an instruction is unknown"))?;
        let mut raw: [u64; 2] = [0; 2];
        for (operand, kind) in raw.iter_mut().zip(opcode.info().operands) {
            *operand = match kind {
                OperandKind::Int => self.signed()?.cast_unsigned(),
                OperandKind::Float => u64::from_le_bytes(self.take(8)?.try_into().map_err(|_| OUT_OF_RANGE)?),
                _ => self.number()?,
            };
        }
        opcode.with_operands(&raw).ok_or(OUT_OF_RANGE)
    }
}
