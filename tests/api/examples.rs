//! Runs each example on every engine.

#![allow(dead_code, reason = "no example's `main` is called here")]

use std::error::Error;
use std::sync::Mutex;

use weft::{Engine, TrapKind};

use crate::support::{Guest, calls, on_every_engine};

#[path = "../../examples/http.rs"]
mod http;
#[path = "../../examples/instruction.rs"]
mod instruction;
#[path = "../../examples/lisp.rs"]
mod lisp;
#[cfg(feature = "serde")]
#[path = "../../examples/rules.rs"]
mod rules;
#[path = "../../examples/turns.rs"]
mod turns;

/// What an example prints, which must be the same on every engine.
fn output(run: impl Fn(&Engine, &mut Vec<u8>) -> Result<(), Box<dyn Error>> + Sync) -> String {
    let outputs = Mutex::new(Vec::new());
    on_every_engine(|kind| {
        let mut out = Vec::new();
        run(&kind.into(), &mut out).unwrap();
        outputs.lock().unwrap().push(String::from_utf8(out).unwrap());
    });
    let mut outputs = outputs.into_inner().unwrap();
    outputs.dedup();
    assert_eq!(outputs.len(), 1, "{outputs:?}");
    outputs.remove(0)
}

#[cfg(feature = "serde")]
#[test]
fn the_rule_engine_judges_each_order() {
    let expected = "order 1, loyal: 7% off\norder 2, bulky: free shipping\norder 2, abroad: review (NZ)\n\
        order 3, bulky: free shipping\norder 3, mistyped: failed: there is no field `costumer`\n";
    assert_eq!(output(rules::run), expected);
}

#[test]
fn the_http_handler_answers() {
    let expected = "GET /hello: 200 Hello, example!\nGET /squares: 200 0;1;4;9;16;\n\
        GET /forever: 500 out of fuel\nGET /nothing: 404 There is no /nothing\n";
    assert_eq!(output(http::run), expected);
}

#[test]
fn the_turtle_draws_and_is_verified() {
    let output = output(instruction::run);
    assert!(
        output.starts_with("....###\n......#\n......#\n......#\n#######\nwrong.wfa:2:5: stack underflow"),
        "{output}"
    );
}

#[test]
fn a_thousand_instances_take_turns() {
    let output = output(turns::run);
    assert!(
        output.starts_with("1000 instances took 59542 steps in all\nthe last to finish started from 871 and took 178"),
        "{output}"
    );
}

#[test]
fn the_lisp_has_closures_tail_calls_and_pairs() {
    let more = "
        (define (twice f) (lambda (x) (f (f x))))
        (define (adder a) (let ((b 10) (c 100)) (lambda (x) (let ((a (+ a b))) (lambda () (+ (+ x a) (+ b c)))))))
        (define (loop f n) (if (= n 0) 'end (f f (- n 1))))
        (define (swap a b) (let ((a b) (b a)) (set! a (* a 2)) (cons a b)))
        (define (redefined) 1)
        (display (list ((twice (lambda (n) (* n n))) 3) (((adder 1) 1000)) (loop loop 500) (swap 1 2) (redefined)))
        (define (redefined) 2)
        (display (list (redefined) (if 0 #t #f) (not '()) (equal? '(1 (a)) (list 1 '(a))) (let ((car 5)) car) '()))";
    on_every_engine(|kind| {
        let load = |text| Guest::of(lisp::load(&kind.into(), "t.lisp", text).unwrap());
        assert_eq!(load(lisp::DEMONSTRATION).printed(), "(1 1 2 55 610)\n(2 3 done)\n31250125000\n");
        let mut guest = load(more);
        guest.set_max_depth(20);
        assert_eq!(guest.printed(), "(81 1121 end (4 . 1) 1)\n(2 #t #f #t 5 ())\n");
        let error = load("(define (first x)\n  (car x))\n(display (first 5))").run().unwrap_err();
        assert_eq!(
            (error.trap_kind(), calls(&error).join(" ")),
            (Some(TrapKind::Type), "first:2 the program:3".into())
        );
    });
}

#[test]
fn the_lisp_points_at_mistakes() {
    let deep = "(".repeat(10_000);
    let cases = [
        ("(display\n  (car x))", "t.lisp:2:8: `x` is not a variable"),
        ("(define (f a) a) (f 1 2)", "t.lisp:1:19: `f` takes 1 arguments, not 2"),
        ("(if (", "t.lisp:1:5: this is never finished"),
        ("(let (a) a)", "t.lisp:1:7: expected a list"),
        ("(if)", "t.lisp:1:2: `if` is malformed or out of place"),
        (&deep, "t.lisp:1:66: this is nested more than 64 deep"),
    ];
    for (text, message) in cases {
        assert_eq!(lisp::compile("t.lisp", text).unwrap_err().to_string(), message);
    }
}

#[test]
fn the_tutorial_quotes_the_lisp_as_it_is() {
    let trimmed = |text: &str| text.lines().map(str::trim).collect::<Vec<_>>().join("\n");
    let lisp = trimmed(include_str!("../../examples/lisp.rs"));
    let quotes: Vec<_> = include_str!("../../docs/tutorial.md").split("```rust,ignore\n").skip(1).collect();
    assert!(!quotes.is_empty());
    for quote in quotes.iter().map(|rest| trimmed(rest.split_once("```").unwrap().0)) {
        assert!(lisp.contains(&quote), "{quote}");
    }
}
