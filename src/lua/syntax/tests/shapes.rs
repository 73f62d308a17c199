//! The shapes, values and lines of expressions.

use super::super::Span;
use super::super::ast::{Bytes, Constant, Expr, ExprKind};
use super::{chunk, returned};

/// The source of `expr`, with brackets around each node that has operators.
fn outline(expr: &Expr, source: &str) -> String {
    let text = |span: Span| &source[span.range()];
    let join = |operands: &[Expr], operator| {
        operands.iter().map(|operand| outline(operand, source)).collect::<Vec<_>>().join(operator)
    };
    let inside = match &expr.kind {
        ExprKind::Unary(operator, operand) => format!("{operator:?} {}", outline(operand, source)),
        ExprKind::Binary(first, operations) => operations.iter().fold(outline(first, source), |left, operation| {
            format!("{left} {} {}", text(operation.span), outline(&operation.operand, source))
        }),
        ExprKind::Concat(operands) => join(operands, " .. "),
        ExprKind::And(operands) => join(operands, " and "),
        ExprKind::Or(operands) => join(operands, " or "),
        _ => return text(expr.span).into(),
    };
    format!("[{inside}]")
}

#[test]
fn operators_group_by_precedence() {
    for (source, expected) in [
        ("return a*b + c*d < e", "[a * b + [c * d] < e]"),
        ("return a or b and c and d or not e == f", "[a or [b and c and d] or [[Not e] == f]]"),
        ("return a+b .. c .. d+e << f", "[[[a + b] .. c .. [d + e]] << f]"),
        ("return -2^-3^a * -4", "[[Negate [2 ^ [Negate [3 ^ a]]]] * -4]"),
        ("return a | b ~ c & d.e(f)", "[a | [b ~ [c & d.e(f)]]]"),
    ] {
        assert_eq!(outline(&returned(&chunk(source))[0], source), expected);
    }
}

#[test]
fn parentheses_cut_multiple_values() {
    let chunk = chunk("return f(), (f()), ..., (...), f().x");
    assert_eq!(returned(&chunk).iter().map(Expr::is_multiple).collect::<Vec<_>>(), [true, false, true, false, false]);
}

#[test]
fn strings_are_decoded() {
    for (source, expected) in [
        ("return '\\x41\\0661\\z \n \\\r\n\\''", &b"AB1\n'"[..]),
        ("return '\\u{e9}\\u{7fffffff}'", b"\xc3\xa9\xfd\xbf\xbf\xbf\xbf\xbf"),
        ("return [=[\r\na\n\r\r]]\\n]=]", b"a\n\n]]\\n"),
    ] {
        let chunk = chunk(source);
        let ExprKind::Constant(value) = &returned(&chunk)[0].kind else { panic!("expected a constant") };
        assert_eq!(*value, Constant::String(Bytes::Borrowed(expected)));
    }
}

#[test]
fn operations_have_the_lines_that_lua_gives_them() {
    let chunk = chunk("return a\n.b\n(), a\n+\nb\n<\nc, function\n()\nend");
    let [call, binary, _] = returned(&chunk) else { panic!("expected three values") };
    let (ExprKind::Suffixed(_, suffixes), ExprKind::Binary(_, operations)) = (&call.kind, &binary.kind) else {
        panic!("expected two chains")
    };
    assert_eq!([suffixes[0].line, suffixes[1].line, operations[0].line, operations[1].line], [2, 1, 4, 7]);
    assert_eq!((chunk.functions[1].line, chunk.functions[1].end_line), (8, 9));
}
