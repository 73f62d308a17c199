//! Compiles the text of an expression to Ego's instructions.

use super::text::{SYNTAX, literal};
use super::{Ego, Instruction};
use crate::dialect::Program;
use crate::dialect::program::Origin;
use crate::dialect::reader::{Reader, is_identifier};
use crate::text::{Diagnostic, Diagnostics};

const DEEPEST: usize = 100;

/// The binary operators, from those that bind least.
const LEVELS: &[&[(&str, Instruction)]] = &[
    &[("||", Instruction::Or)],
    &[("&&", Instruction::And)],
    &[
        ("==", Instruction::Equal),
        ("!=", Instruction::NotEqual),
        ("<=", Instruction::LessThanOrEqual),
        (">=", Instruction::GreaterThanOrEqual),
        ("<", Instruction::LessThan),
        (">", Instruction::GreaterThan),
    ],
    &[("+", Instruction::Add), ("-", Instruction::Sub)],
    &[("*", Instruction::Mul), ("/", Instruction::Div)],
];

struct Parser<'a> {
    reader: &'a Reader<'a>,
    rest: &'a str,
    depth: usize,
    program: Program<Ego>,
    origin: Origin,
}

impl Program<Ego> {
    /// Compiles an expression to a program that leaves its value on the stack.
    ///
    /// An expression has literals, variables, `[arrays]`, `{name: structs}`, calls, `.fields` and
    /// `[indices]`; then `-` and `!`; and then, from tightest to loosest, `* /`, `+ -`, the
    /// comparisons, `&&` and `||`. As in Ego's instructions, both sides of those two are evaluated.
    ///
    /// # Errors
    /// At the first mistake in its syntax.
    pub fn expression(name: &str, text: &str) -> Result<Program<Ego>, Diagnostics> {
        let mut origin: Origin = Origin::default();
        let reader: &Reader<'_> = &Reader::new(name, text.as_bytes(), &mut origin)?;
        let mut parser: Parser<'_> =
            Parser { reader, rest: reader.text(), depth: 0, program: Program::new(name), origin };
        parser.binary(0)?;
        if !parser.rest.trim().is_empty() {
            return Err(reader.expected(parser.token(), "an operator").into());
        }
        Ok(Program { origin: Some(parser.origin), ..parser.program })
    }
}

impl<'a> Parser<'a> {
    fn emit(&mut self, token: &str, instruction: Instruction) {
        self.program.emit(instruction);
        self.origin.places.push(self.reader.position(token));
    }

    fn advance(&mut self, length: usize) -> &'a str {
        let token: &'a str;
        (token, self.rest) = self.rest.split_at(length);
        token
    }

    fn take(&mut self, symbol: &str) -> Option<&'a str> {
        self.rest = self.rest.trim_start();
        self.rest.starts_with(symbol).then(|| self.advance(symbol.len()))
    }

    fn expect(&mut self, symbol: &str) -> Result<&'a str, Diagnostic> {
        self.take(symbol).ok_or_else(|| self.reader.expected(self.token(), &format!("`{symbol}`")))
    }

    /// Takes a string, a number, a name or else one character.
    fn token(&mut self) -> &'a str {
        self.rest = self.rest.trim_start();
        let (text, is_number): (&str, bool) = (self.rest, self.rest.starts_with(|first: char| first.is_ascii_digit()));
        let ends_word = |&(at, character): &(usize, char)| match character {
            '.' => !is_number,
            '+' | '-' => !is_number || !text[..at].ends_with(['e', 'E']),
            _ => !character.is_ascii_alphanumeric() && character != '_',
        };
        let length: Option<usize> = match text.starts_with('"') {
            true => SYNTAX.find(text, &["\""]).map(|closing| closing + 1),
            false => text.char_indices().find(ends_word).map(|(at, first)| if at == 0 { first.len_utf8() } else { at }),
        };
        self.advance(length.unwrap_or(text.len()))
    }

    fn name(&mut self) -> Result<&'a str, Diagnostic> {
        let token: &'a str = self.token();
        if is_identifier(token) { Ok(token) } else { Err(self.reader.expected(token, "a name")) }
    }

    fn binary(&mut self, level: usize) -> Result<(), Diagnostic> {
        let Some(operators) = LEVELS.get(level) else { return self.unary() };
        self.binary(level + 1)?;
        while let Some((token, instruction)) = operators.iter().find_map(|(text, op)| Some((self.take(text)?, op))) {
            self.binary(level + 1)?;
            self.emit(token, instruction.clone());
        }
        Ok(())
    }

    fn unary(&mut self) -> Result<(), Diagnostic> {
        self.depth += 1;
        if self.depth > DEEPEST {
            return Err(self.reader.error(self.token(), format!("the expression is nested more than {DEEPEST} deep")));
        } else if let Some(sign) = self.take("-").or_else(|| self.take("!")) {
            self.unary()?;
            if sign == "!" {
                self.emit(sign, Instruction::Push(true.into()));
                self.emit(sign, Instruction::And);
            }
            self.emit(sign, Instruction::Negate);
        } else {
            self.primary()?;
            while self.suffix()? {}
        }
        self.depth -= 1;
        Ok(())
    }

    /// Reads items up to a closing bracket, and counts them.
    fn items(&mut self, close: &str, item: fn(&mut Self) -> Result<(), Diagnostic>) -> Result<usize, Diagnostic> {
        let mut count: usize = 0;
        while self.take(close).is_none() {
            item(self)?;
            count += 1;
            if self.take(",").is_none() {
                return self.expect(close).map(|_| count);
            }
        }
        Ok(count)
    }

    fn field(&mut self) -> Result<(), Diagnostic> {
        let name: &str = self.name()?;
        self.expect(":")?;
        self.binary(0)?;
        self.emit(name, Instruction::Push(name.into()));
        Ok(())
    }

    fn primary(&mut self) -> Result<(), Diagnostic> {
        let token: &str = self.token();
        let instruction: Instruction = match token {
            "(" => return self.binary(0).and_then(|()| self.expect(")").map(drop)),
            "[" => Instruction::Array(self.items("]", |parser| parser.binary(0))?),
            "{" => Instruction::Struct(self.items("}", Parser::field)?),
            _ if is_identifier(token) && token.parse::<bool>().is_err() => Instruction::Load(token.into()),
            _ => Instruction::Push(literal(self.reader, token)?),
        };
        self.emit(token, instruction);
        Ok(())
    }

    /// Reads a call, an index or a field, and says whether there was one.
    fn suffix(&mut self) -> Result<bool, Diagnostic> {
        let Some(token) = ["(", "[", "."].iter().find_map(|symbol| self.take(symbol)) else { return Ok(false) };
        let instruction: Instruction = match token {
            "(" => Instruction::Call(self.items(")", |parser| parser.binary(0))?),
            "[" => self.binary(0).and_then(|()| self.expect("]")).map(|_| Instruction::LoadIndex)?,
            _ => Instruction::Member(Some(self.name()?.into())),
        };
        self.emit(token, instruction);
        Ok(true)
    }
}
