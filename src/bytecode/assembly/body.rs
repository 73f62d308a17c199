//! Reads one function's locals, labels and instructions.

use std::collections::HashMap;
use std::ops::Range;

use super::assembler::{Assembler, Header, Table, read_type, typed_name};
use super::names::Name;
use super::tokens::{Kind, Mistake, Read, Tokens};
use super::{BODY_DIRECTIVES, LATER_BODY_DIRECTIVES};
use crate::bytecode::{
    CustomId, FunctionBuilder, ImportId, InstructionShape, Label, Local, Op, Opcode, OperandKind, Position, Signature,
    TableId, TrapKind,
};
use crate::text::shorten;

/// A label, which may be used before it is defined.
struct NamedLabel {
    label: Label,
    first_seen: Range<usize>,
    is_defined: bool,
}

/// The function being built, with its labels.
struct Labelled<'s> {
    function: FunctionBuilder,
    labels: HashMap<&'s str, NamedLabel>,
}

impl<'s> Labelled<'s> {
    fn label(&mut self, tokens: &mut Tokens<'s>) -> Read<&mut NamedLabel> {
        if tokens.kind() != Kind::Word {
            return Err(tokens.expected("a label"));
        }
        let first_seen: Range<usize> = tokens.span();
        let new = || NamedLabel { label: self.function.label(), first_seen, is_defined: false };
        Ok(self.labels.entry(tokens.advance()).or_insert_with(new))
    }

    /// `[first, second] default`.
    fn table(&mut self, tokens: &mut Tokens<'s>) -> Read<TableId> {
        let targets: Vec<Label> = tokens.list(["[", "]"], |tokens| Ok(self.label(tokens)?.label))?;
        let default: Label = self.label(tokens)?.label;
        Ok(self.function.table(targets, default))
    }
}

pub(super) struct Body<'a, 's> {
    assembler: &'a mut Assembler<'s>,
    code: Labelled<'s>,
    locals: Table<Local>,
    captures: Table<u32>,
    tables: Table<TableId>,
    /// Whether a local has a name only from its `scope.open` on.
    is_scoped: bool,
}

impl<'s> Body<'_, 's> {
    pub(super) fn read(assembler: &mut Assembler<'s>, header: Header) -> FunctionBuilder {
        let mut body: Body<'_, 's> = Body {
            assembler,
            code: Labelled { function: FunctionBuilder::new(header.signature), labels: HashMap::new() },
            locals: Table::new("local"),
            captures: Table::new("captured value"),
            tables: Table::new("table"),
            is_scoped: false,
        };
        body.at(header.span);
        for (index, (name, span)) in
            header.param_names.into_iter().enumerate().filter_map(|(at, name)| Some((at, name?)))
        {
            let added: Read<()> = body.add_local(name, span, body.code.function.param(index));
            added.unwrap_or_else(|mistake| body.assembler.report(mistake));
        }
        while !body.is_at_end() {
            let read: Read<()> = body.item();
            body.assembler.check(read);
        }
        body.check_labels();
        body.code.function
    }

    fn tokens(&mut self) -> &mut Tokens<'s> {
        &mut self.assembler.tokens
    }

    fn is_at_end(&mut self) -> bool {
        self.tokens().skip_line_ends();
        let tokens: &Tokens<'s> = &self.assembler.tokens;
        tokens.is_finished()
            || self.assembler.errors.is_full()
            || (matches!(tokens.peek(), "end" | "func") && !tokens.at_label())
    }

    fn at(&mut self, span: Range<usize>) {
        let (line, column, width) = self.assembler.source.locate(span);
        self.code.function.at(Position::new(self.assembler.source_id, line, column).with_width(width));
    }

    fn add_local(&mut self, name: Name, span: Range<usize>, local: Local) -> Read<()> {
        if !self.is_scoped {
            self.code.function.name(local, &name.text);
        }
        self.locals.add(name, span, local)
    }

    fn check_labels(&mut self) {
        let mut missing: Vec<(&&str, &NamedLabel)> =
            self.code.labels.iter().filter(|(_, label)| !label.is_defined).collect();
        missing.sort_by_key(|(_, label)| label.label);
        for (name, label) in missing {
            if !self.assembler.errors.is_full() {
                let defined = self.code.labels.iter().filter(|(_, label)| label.is_defined).map(|(name, _)| *name);
                self.assembler.report(Mistake::unknown(label.first_seen.clone(), "label", name, defined));
            }
        }
    }

    /// A label, a declaration or an instruction. A line may hold several.
    fn item(&mut self) -> Read<()> {
        let tokens: &mut Tokens<'s> = &mut self.assembler.tokens;
        let start: Range<usize> = tokens.span();
        if tokens.at_label() {
            let name: &str = tokens.peek();
            let named: &mut NamedLabel = self.code.label(tokens)?;
            tokens.advance();
            if std::mem::replace(&mut named.is_defined, true) {
                return Err(Mistake::new(start, format!("the label `{}` is defined twice", shorten(name)), None));
            }
            let label: Label = named.label;
            self.code.function.place(label);
            return Ok(());
        } else if BODY_DIRECTIVES.contains(&tokens.peek()) {
            return self.declaration();
        }
        // A host's instruction keeps a name that the first release left free.
        let name: &str = tokens.peek();
        let is_hosts = || {
            self.assembler.host.instructions.contains_key(name)
                || self.assembler.instructions.entries.contains_key(&Name::plain(name))
        };
        if LATER_BODY_DIRECTIVES.contains(&name) && !is_hosts() {
            return self.attribute();
        }
        let built_in = Opcode::from_name(name).filter(|opcode| opcode.first_version() == 1 || !is_hosts());
        let tokens: &mut Tokens<'s> = &mut self.assembler.tokens;
        let op: Op = match built_in {
            Some(opcode) => {
                tokens.advance();
                self.instruction(opcode)?
            }
            None if tokens.kind() == Kind::Word => Op::Custom(self.host_instruction()?),
            None => return Err(tokens.expected("an instruction")),
        };
        self.at(self.assembler.tokens.since(&start));
        self.code.function.emit(op);
        Ok(())
    }

    fn attribute(&mut self) -> Read<()> {
        let (tokens, function) = (&mut self.assembler.tokens, &mut self.code.function);
        match tokens.advance() {
            "metadata" => function.set_metadata(tokens.bytes("a string")?),
            "scoped" => {
                function.scope_locals();
                function.forget_names();
                self.is_scoped = true;
            }
            keyword => {
                let (local, name) = if tokens.kind() == Kind::Number {
                    let index: u32 = tokens.unsigned("a name or an index")?;
                    (Local(index), format!("_{index}"))
                } else {
                    let (name, &local) = self.locals.read_entry(tokens)?;
                    (local, name.text.clone())
                };
                if keyword == "scope.open" { function.name(local, &name) } else { function.unname(local) }
            }
        }
        Ok(())
    }

    fn declaration(&mut self) -> Read<()> {
        let keyword: &str = self.tokens().advance();
        loop {
            let tokens: &mut Tokens<'s> = &mut self.assembler.tokens;
            let span: Range<usize> = tokens.span();
            if keyword == "local" {
                let (name, ty) = typed_name(tokens)?;
                let local: Local = self.code.function.local(ty);
                self.add_local(name, span, local)?;
            } else if keyword == "capture" {
                let name: Name = tokens.name("a name")?;
                let index: u32 = self.code.function.capture(&name.text);
                self.captures.add(name, span, index)?;
            } else {
                self.tables.add(tokens.name("a name")?, span, self.code.table(tokens)?)?;
            }
            if self.tokens().kind() == Kind::LineEnd {
                return Ok(());
            }
        }
    }

    fn instruction(&mut self, opcode: Opcode) -> Read<Op> {
        let is_numbered: bool = self.tokens().kind() == Kind::Number;
        match opcode {
            Opcode::CaptureGet if !is_numbered => Ok(Op::CaptureGet(*self.captures.read(&mut self.assembler.tokens)?)),
            // The count may be left out where the signature fixes it.
            Opcode::CallHost if !is_numbered => {
                let (import, fixed) = self.import()?;
                let written: Option<u32> = fixed.filter(|_| self.tokens().kind() != Kind::Number);
                Ok(Op::CallHost(import, written.map_or_else(|| self.tokens().unsigned("a count of arguments"), Ok)?))
            }
            _ => {
                let raw: Vec<u64> =
                    opcode.info().operands.iter().map(|&kind| self.operand(kind)).collect::<Read<_>>()?;
                opcode.with_operands(&raw).ok_or_else(|| self.tokens().expected("an operand in range"))
            }
        }
    }

    fn operand(&mut self, kind: OperandKind) -> Read<u64> {
        let Assembler { tokens, module, functions, globals, .. } = &mut *self.assembler;
        let small: u32 = match kind {
            OperandKind::Int => return tokens.int().map(i64::cast_unsigned),
            OperandKind::Float => return tokens.float().map(f64::to_bits),
            OperandKind::Bool => tokens.take("`true` or `false`", |text| text.parse::<bool>().ok())?.into(),
            OperandKind::Char => tokens.character()?.into(),
            OperandKind::Count => tokens.unsigned("a count")?,
            OperandKind::Type => read_type(tokens)?.code().into(),
            OperandKind::TrapKind => tokens.choice("trap kind", TrapKind::ALL, TrapKind::name)? as u32,
            OperandKind::String => module.string(tokens.bytes("a string")?).0,
            OperandKind::Layout => module.layout(tokens.list(["{", "}"], |tokens| tokens.bytes("a field name"))?).0,
            OperandKind::Label => self.code.label(tokens)?.label.0,
            OperandKind::Table if tokens.peek() == "[" => self.code.table(tokens)?.0,
            OperandKind::Table => self.tables.read(tokens)?.0,
            OperandKind::Custom => self.host_instruction()?.0,
            _ if tokens.kind() == Kind::Number => tokens.unsigned("a name or an index")?,
            OperandKind::Local => self.locals.read(tokens)?.0,
            OperandKind::Global => globals.read(tokens)?.0,
            OperandKind::Function => functions.read(tokens)?.0,
            OperandKind::Import => self.import()?.0.0,
        };
        Ok(small.into())
    }

    /// Reads the name of a host function, and gives its number of arguments if that is fixed.
    fn import(&mut self) -> Read<(ImportId, Option<u32>)> {
        let Assembler { tokens, module, imports, host, .. } = &mut *self.assembler;
        let start: Range<usize> = tokens.span();
        let name: Name = tokens.name("the name of a host function")?;
        let (id, signature): (ImportId, &Signature) = match (imports.entries.get(&name), host.functions.get(&name.text))
        {
            (Some((id, signature)), _) => (*id, signature),
            (None, Some(signature)) => (module.import(&name.text, signature.clone()), signature),
            (None, None) => {
                let known = imports.names().chain(host.functions.keys().map(String::as_str));
                return Err(Mistake::unknown(tokens.since(&start), "host function", &name.text, known));
            }
        };
        Ok((id, (!signature.variadic).then_some(signature.params.len() as u32)))
    }

    /// Reads the name of a host-defined instruction, and its immediates.
    fn host_instruction(&mut self) -> Read<CustomId> {
        let Assembler { tokens, module, instructions, host, .. } = &mut *self.assembler;
        let start: Range<usize> = tokens.span();
        let name: Name = tokens.name("the name of a host instruction")?;
        let Some(&shape): Option<&InstructionShape> =
            instructions.entries.get(&name).or(host.instructions.get(&name.text))
        else {
            let built_in = Opcode::ALL.iter().map(|opcode| opcode.name()).chain(BODY_DIRECTIVES);
            let known = instructions.names().chain(host.instructions.keys().map(String::as_str));
            return Err(Mistake::unknown(
                start,
                "instruction",
                &name.text,
                known.chain(built_in.map(|name| name as &str)),
            ));
        };
        let immediates: Vec<i64> = (0..shape.immediates).map(|_| tokens.int()).collect::<Read<_>>()?;
        Ok(module.custom(&name.text, shape, &immediates))
    }
}
