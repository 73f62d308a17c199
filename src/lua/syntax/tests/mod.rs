mod errors;
mod limits;
mod resolution;
mod shapes;

use super::ast::{Chunk, Expr, FunctionId, StatementKind};
use super::{SyntaxError, parse};

fn chunk(source: &str) -> Chunk<'_> {
    parse(source.as_bytes()).unwrap_or_else(|error| panic!("{}", report(&error)))
}

fn error(source: impl AsRef<[u8]>) -> Box<SyntaxError> {
    parse(source.as_ref()).expect_err("the source should be refused")
}

fn report(error: &SyntaxError) -> String {
    format!("{}: {}", error.line, String::from_utf8_lossy(&error.message))
}

/// The values of the `return` that ends the main function.
fn returned<'c, 's>(chunk: &'c Chunk<'s>) -> &'c [Expr<'s>] {
    match chunk[FunctionId::MAIN].body.statements.last().map(|last| &last.kind) {
        Some(StatementKind::Return { values, .. }) => values,
        other => panic!("expected a return, found {other:?}"),
    }
}
