//! Reads a module's declarations. They all come first, so code may use what is declared after it.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::ops::Range;

use super::body::Body;
use super::names::Name;
use super::tokens::{Kind, Mistake, Read, Tokens};
use super::{DEFAULT_ENTRY, HostNames, MODULE_DIRECTIVES};
use crate::bytecode::{
    Bytecode, FunctionBuilder, FunctionId, GlobalId, Import, ImportId, ImportKind, InstructionShape, ModuleBuilder,
    Signature, SourceId, Type,
};
use crate::text::{Diagnostics, SourceText, shorten};

/// The names of one kind of thing.
pub(super) struct Table<T> {
    what: &'static str,
    pub(super) entries: HashMap<Name, T>,
}

impl<T> Table<T> {
    pub(super) fn new(what: &'static str) -> Table<T> {
        Table { what, entries: HashMap::new() }
    }

    pub(super) fn add(&mut self, name: Name, span: Range<usize>, value: T) -> Read<()> {
        match self.entries.entry(name) {
            Entry::Vacant(entry) => _ = entry.insert(value),
            Entry::Occupied(entry) => {
                let message: String = format!("the {} `{}` is declared twice", self.what, shorten(&entry.key().text));
                return Err(Mistake::new(span, message, None));
            }
        }
        Ok(())
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.entries.keys().map(|name| name.text.as_str())
    }

    /// Reads a name, and gives what it stands for.
    pub(super) fn read(&self, tokens: &mut Tokens<'_>) -> Read<&T> {
        self.read_entry(tokens).map(|(_, value)| value)
    }

    pub(super) fn read_entry(&self, tokens: &mut Tokens<'_>) -> Read<(&Name, &T)> {
        let start: Range<usize> = tokens.span();
        let name: Name = tokens.name(&format!("the name of a {}", self.what))?;
        self.entries
            .get_key_value(&name)
            .ok_or_else(|| Mistake::unknown(tokens.since(&start), self.what, &name.text, self.names()))
    }
}

/// A function whose body is still to be read.
pub(super) struct Header {
    id: FunctionId,
    pub(super) span: Range<usize>,
    pub(super) signature: Signature,
    pub(super) param_names: Vec<Option<(Name, Range<usize>)>>,
    /// The index of its first token.
    body: usize,
}

pub(super) struct Assembler<'s> {
    pub(super) source: &'s SourceText<'s>,
    pub(super) source_id: SourceId,
    pub(super) host: &'s HostNames,
    pub(super) tokens: Tokens<'s>,
    pub(super) module: ModuleBuilder,
    pub(super) functions: Table<FunctionId>,
    pub(super) globals: Table<GlobalId>,
    pub(super) imports: Table<(ImportId, Signature)>,
    pub(super) instructions: Table<InstructionShape>,
    headers: Vec<Header>,
    /// The index of the token that starts the `entry` or `no_entry` line.
    entry: Option<usize>,
    pub(super) errors: Diagnostics,
}

pub(super) fn assemble<'s>(source: &'s SourceText<'s>, host: &'s HostNames) -> Result<Bytecode, Diagnostics> {
    let mut module: ModuleBuilder = ModuleBuilder::new();
    let mut assembler: Assembler<'s> = Assembler {
        source,
        source_id: module.source(source.name(), source.text()),
        host,
        tokens: Tokens::new(source.text()),
        module,
        functions: Table::new("function"),
        globals: Table::new("global"),
        imports: Table::new("import"),
        instructions: Table::new("host instruction"),
        headers: Vec::new(),
        entry: None,
        errors: Diagnostics::default(),
    };
    assembler.tokens.skip_line_ends();
    while !assembler.tokens.is_finished() && !assembler.errors.is_full() {
        let read: Read<()> = assembler.declaration().and_then(|()| assembler.tokens.end_of_line());
        assembler.check(read);
        assembler.tokens.skip_line_ends();
    }
    for header in std::mem::take(&mut assembler.headers) {
        assembler.tokens.next = header.body;
        let id: FunctionId = header.id;
        let body: FunctionBuilder = Body::read(&mut assembler, header);
        assembler.module.define(id, body);
    }
    let read: Read<()> = assembler.choose_entry();
    assembler.check(read);
    assembler.errors.into_result().map(|()| assembler.module.finish())
}

impl Assembler<'_> {
    pub(super) fn report(&mut self, mistake: Mistake) {
        if !self.errors.is_full() {
            self.errors.push(mistake.diagnostic(self.source));
        }
    }

    /// Reports a mistake, and gives up the rest of its line.
    pub(super) fn check(&mut self, read: Read<()>) {
        if let Err(mistake) = read {
            self.report(mistake);
            self.tokens.skip_rest_of_line();
        }
    }

    fn declaration(&mut self) -> Read<()> {
        let (first, keyword_span) = (self.tokens.next, self.tokens.span());
        if crate::bytecode::Opcode::from_name(self.tokens.peek()).is_some() {
            let help: String = "put code between `func main()` and `end`".into();
            return Err(Mistake::new(keyword_span, "this instruction is outside any function", Some(help)));
        }
        let keyword: &str = self.tokens.choice("declaration", &MODULE_DIRECTIVES, |word| word)?;
        if keyword == "func" {
            let read: Read<()> = self.function_header();
            self.check(read);
            return self.skip_body(keyword_span);
        } else if keyword == "entry" || keyword == "no_entry" {
            self.tokens.skip_rest_of_line();
            let again = |_| Err(Mistake::new(keyword_span, "the entry function is chosen twice", None));
            return self.entry.replace(first).map_or(Ok(()), again);
        }
        loop {
            let span: Range<usize> = self.tokens.span();
            let name: Name = self.tokens.name("a name")?;
            match keyword {
                "extern" => {
                    let signature: Signature = self.signature(false)?.0;
                    let id: FunctionId = self.module.external(&name.text, signature);
                    return self.functions.add(name, span, id);
                }
                "import" => return self.import(name, span),
                "instruction" => return self.host_instruction(name, span),
                _ => self.globals.add(Name::plain(&name.text), span, self.module.global(&name.text))?,
            }
            if self.tokens.kind() == Kind::LineEnd {
                return Ok(());
            }
        }
    }

    fn import(&mut self, name: Name, span: Range<usize>) -> Read<()> {
        let (signature, _) = self.signature(false)?;
        let id: ImportId = self.module.import(&name.text, signature.clone());
        self.imports.add(name, span, (id, signature))
    }

    /// `instruction name immediates 1 pops 2 pushes 1 halts`, where each part may be left out.
    fn host_instruction(&mut self, name: Name, span: Range<usize>) -> Read<()> {
        let mut shape: InstructionShape = InstructionShape::default();
        while self.tokens.kind() != Kind::LineEnd {
            let count: &mut u8 =
                match self.tokens.choice("property", &["immediates", "pops", "pushes", "halts"], |word| word)? {
                    "immediates" => &mut shape.immediates,
                    "pops" => &mut shape.pops,
                    "pushes" => &mut shape.pushes,
                    _ => {
                        shape.halts = true;
                        continue;
                    }
                };
            *count = self.tokens.unsigned("a count from 0 to 255")?;
        }
        let kind: ImportKind = ImportKind::Instruction(shape);
        self.module.add_import(Import { name: name.text.clone(), signature: shape.signature(), kind });
        self.instructions.add(name, span, shape)
    }

    fn function_header(&mut self) -> Read<()> {
        let span: Range<usize> = self.tokens.span();
        let name: Name = self.tokens.name("the function's name")?;
        let id: FunctionId = self.module.declare(&name.text);
        self.functions.add(name, span.clone(), id)?;
        let (signature, param_names) = self.signature(true)?;
        self.headers.push(Header { id, span, signature, param_names, body: self.tokens.next });
        Ok(())
    }

    /// `(a, b: int) -> int`. A lone word is a function's parameter name, and an import's parameter type.
    #[expect(clippy::type_complexity, reason = "the names go straight into a header")]
    fn signature(&mut self, has_names: bool) -> Read<(Signature, Vec<Option<(Name, Range<usize>)>>)> {
        let mut signature: Signature = Signature::default();
        let mut names: Vec<Option<(Name, Range<usize>)>> = Vec::new();
        self.tokens.list(["(", ")"], |tokens| {
            let span: Range<usize> = tokens.span();
            if signature.variadic {
                return Err(tokens.expected("`)`"));
            } else if tokens.eat("...") {
                signature.variadic = true;
            } else if has_names || tokens.at_label() {
                let (name, ty) = typed_name(tokens)?;
                names.push((name.text != "_").then_some((name, span)));
                signature.params.push(ty);
            } else {
                signature.params.push(read_type(tokens)?);
            }
            Ok(())
        })?;
        if self.tokens.eat("->") {
            while signature.results.is_empty() || self.tokens.kind() != Kind::LineEnd {
                signature.results.push(read_type(&mut self.tokens)?);
            }
        }
        self.tokens.end_of_line().map(|()| (signature, names))
    }

    /// Moves past the line `end`, or up to the next function if that is missing.
    fn skip_body(&mut self, keyword: Range<usize>) -> Read<()> {
        loop {
            let line_end: usize = self.tokens.next;
            self.tokens.skip_line_ends();
            if self.tokens.is_finished() || (self.tokens.peek() == "func" && !self.tokens.at_label()) {
                self.tokens.next = line_end;
                return Err(Mistake::new(keyword, "this function has no `end` on a line of its own", None));
            } else if self.tokens.eat("end") && self.tokens.kind() == Kind::LineEnd {
                return Ok(());
            }
            self.tokens.skip_rest_of_line();
        }
    }

    fn choose_entry(&mut self) -> Read<()> {
        let named = self.functions.entries.get(&Name::plain(DEFAULT_ENTRY)).copied();
        let mut entry = named.filter(|&id| !self.module.is_external(id));
        if let Some(first) = self.entry {
            self.tokens.next = first;
            entry = if self.tokens.advance() == "entry" { Some(*self.functions.read(&mut self.tokens)?) } else { None };
            self.tokens.end_of_line()?;
        }
        entry.into_iter().for_each(|id| self.module.set_entry(id));
        Ok(())
    }
}

pub(super) fn read_type(tokens: &mut Tokens<'_>) -> Read<Type> {
    tokens.choice("type", Type::ALL, Type::name)
}

/// `name` or `name: type`.
pub(super) fn typed_name(tokens: &mut Tokens<'_>) -> Read<(Name, Type)> {
    Ok((tokens.name("a name")?, if tokens.eat(":") { read_type(tokens)? } else { Type::Any }))
}
