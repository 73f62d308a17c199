//! Gives literal tokens their values. A bad literal is reported, and parsing goes on past it.

use std::num::IntErrorKind;

use super::Parser;
use crate::bytecode::Op;
use crate::script::ast::Span;
use crate::text::{BadEscape, parse_unsigned, shorten, unescape};

impl Parser<'_> {
    /// `is_negated` admits the one decimal that fits only with its minus sign.
    pub(super) fn number(&mut self, span: Span, is_negated: bool) -> Op {
        let text: &str = self.text(span);
        let problem: String = match parse_unsigned(text) {
            Ok((value, is_decimal)) if !is_decimal || value <= i64::MAX.cast_unsigned() + u64::from(is_negated) => {
                return Op::Int(value.cast_signed());
            }
            Ok(_) | Err(IntErrorKind::PosOverflow) => "this int does not fit in 64 bits".into(),
            Err(_) => match text.replace('_', "").parse::<f64>() {
                Ok(value) if value.is_finite() => return Op::Float(value),
                Ok(_) => "this float does not fit in 64 bits".into(),
                Err(_) => format!("`{}` is not a number", shorten(text)),
            },
        };
        self.error(span, problem);
        Op::Nil
    }

    pub(super) fn string(&mut self, span: Span) -> Option<Vec<u8>> {
        let body: Span = Span { start: span.start + 1, end: span.end - 1 };
        if self.text(span).starts_with('`') {
            return Some(self.text(body).into());
        }
        let report = |bad: BadEscape| {
            let span: Span = Span { start: body.start + bad.span.start as u32, end: body.start + bad.span.end as u32 };
            (span, bad.message)
        };
        unescape(self.text(body))
            .map_err(report)
            .map_err(|(span, message)| self.error_with_help(span, message, Some(BadEscape::HELP)))
            .ok()
    }

    pub(super) fn byte(&mut self, span: Span) -> Op {
        match self.string(span).as_deref() {
            Some(&[byte]) => return Op::Int(byte.into()),
            Some(_) => {
                self.error_with_help(span, "single quotes hold exactly one byte", Some("a string takes double quotes"));
            }
            None => {}
        }
        Op::Nil
    }
}
