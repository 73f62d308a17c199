//! Generates script source that compiles, runs hot and then ends.
//!
//! A script's variables keep one sort of value each, so that most operations succeed. It ends
//! because loops are counted and a function calls only earlier ones, or itself with a smaller int.

use super::random::Random;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sort {
    Int,
    /// An int or a float.
    Number,
    Bool,
    Text,
    /// At least two ints.
    Array,
    /// The int fields `a` and `b`.
    Struct,
    /// Ints, with the key 0.
    Map,
    /// From an int to an int.
    Func,
}

#[derive(Clone)]
struct Name {
    text: String,
    sort: Sort,
    is_assignable: bool,
}

struct Writer<'a> {
    random: &'a mut Random,
    /// The sorts that this script is about.
    sorts: Vec<Sort>,
    scope: Vec<Name>,
    names: usize,
    /// How many more statements and operations are wanted.
    budget: i64,
    loops: usize,
    is_in_function: bool,
}

pub(super) fn source(random: &mut Random) -> String {
    let others: &[Sort] = &[Sort::Number, Sort::Bool, Sort::Text, Sort::Array, Sort::Struct, Sort::Map, Sort::Func];
    let sorts: Vec<Sort> = vec![Sort::Int, random.pick(others), random.pick(others)];
    let budget: i64 = random.weighted(&[(8, 5), (3, 9), (1, 24)]);
    Writer { random, sorts, scope: Vec::new(), names: 0, budget, loops: 0, is_in_function: false }.script()
}

impl Writer<'_> {
    fn script(&mut self) -> String {
        let mut text: String = if self.random.percent(35) { self.named_function() } else { String::new() };
        let first: usize = self.scope.len();
        let mut body: String = self.sorts.clone().into_iter().take(2).map(|sort| self.declaration(sort, 0)).collect();
        let passes: i64 = self.random.between(10, 24);
        self.budget = self.budget.max(3);
        body += &self.counted_loop(passes, self.budget);
        let names: Vec<&str> = self.scope[first..].iter().map(|name| name.text.as_str()).collect();
        body += &format!("print({})\n", names.join(", "));
        // At the top level the variables are globals, and in a function they are locals.
        text += &if self.random.percent(60) { format!("func main() {{\n{body}}}\nmain()\n") } else { body };
        text
    }

    fn declare(&mut self, sort: Sort, is_assignable: bool) -> String {
        self.names += 1;
        let text: String = format!("v{}", self.names);
        self.scope.push(Name { text: text.clone(), sort, is_assignable });
        text
    }

    fn declaration(&mut self, sort: Sort, depth: u32) -> String {
        let value: String = if depth == 0 { self.literal(sort) } else { self.expression(sort, depth) };
        format!("{} := {value}\n", self.declare(sort, true))
    }

    fn variable(&mut self, sort: Sort, to_assign: bool) -> Option<String> {
        // A function that read a variable holding a function might find itself there.
        let is_safe = |name: &Name| !(self.is_in_function && sort == Sort::Func && name.is_assignable);
        let suits = |name: &&Name| name.sort == sort && (name.is_assignable || !to_assign) && is_safe(name);
        self.random.any_of(self.scope.iter().filter(suits)).map(|name| name.text.clone())
    }

    /// Writes code whose declarations end with it.
    fn scoped(&mut self, write: impl FnOnce(&mut Self) -> String) -> String {
        let outer: usize = self.scope.len();
        let text: String = write(self);
        self.scope.truncate(outer);
        text
    }

    fn statements(&mut self, size: i64) -> String {
        let end: i64 = (self.budget - size).max(0);
        self.scoped(|this| {
            let mut text: String = this.statement();
            while this.budget > end {
                text += &this.statement();
            }
            text
        })
    }

    fn block(&mut self) -> String {
        format!("{{\n{}}}", self.statements(self.budget / 3))
    }

    /// A parameter list and a body, which may call the function by `own_name`.
    fn function(&mut self, own_name: Option<&str>) -> String {
        let (loops, was_in_function) =
            (std::mem::take(&mut self.loops), std::mem::replace(&mut self.is_in_function, true));
        let text: String = self.scoped(|this| {
            let param: String = this.declare(Sort::Int, false);
            let mut body: String =
                if this.budget > 0 && this.random.percent(50) { this.statement() } else { String::new() };
            if let Some(name) = own_name {
                let rest: &str = this.random.pick(&["", "", " + 1", " * 3"]);
                body += &format!("if {param} & 3 != 0 {{ return {name}({param} - 1){rest} }}\n");
            }
            format!("({param}) {{\n{body}return {}\n}}", this.expression(Sort::Int, 2))
        });
        (self.loops, self.is_in_function) = (loops, was_in_function);
        text
    }

    fn named_function(&mut self) -> String {
        self.names += 1;
        let name: String = format!("f{}", self.names);
        let is_recursive: bool = self.random.percent(50);
        let text: String = format!("func {name}{}\n", self.function(is_recursive.then_some(&name)));
        self.scope.push(Name { text: name, sort: Sort::Func, is_assignable: false });
        text
    }

    fn counted_loop(&mut self, passes: i64, size: i64) -> String {
        let sequence: Option<String> = self.variable(Sort::Array, false).filter(|_| passes < 10);
        self.scoped(|this| {
            let index: String = this.declare(Sort::Int, false);
            let head: String = match (this.random.below(4), sequence) {
                (0 | 1, Some(sequence)) => {
                    format!("{index}, {} := range {sequence}[:2]", this.declare(Sort::Int, true))
                }
                (0, _) => format!("{index} := {passes}; {index} > 0; {index}--"),
                (1 | 2, _) => format!("{index} := range {passes}"),
                _ => format!("{index} := 0; {index} < {passes}; {index}++"),
            };
            this.loops += 1;
            let body: String = this.statements(size);
            this.loops -= 1;
            format!("for {head} {{\n{body}}}\n")
        })
    }

    fn statement(&mut self) -> String {
        self.budget -= 1;
        let sort: Sort = self.random.pick(&self.sorts);
        let line: String = match self.random.below(if self.budget > 0 { 20 } else { 9 }) {
            0..4 => {
                let operator: &str = self.random.pick(&["=", "+=", "-=", "*=", "^=", "|=", "<<=", ">>>="]);
                match self.int_place() {
                    Some(place) if self.random.percent(15) => format!("{place}++"),
                    Some(place) => format!("{place} {operator} {}", self.expression(Sort::Int, 2)),
                    None => return self.declaration(Sort::Int, 2),
                }
            }
            4..7 => match self.variable(sort, true) {
                Some(name) => format!("{name} = {}", self.expression(sort, 2)),
                None => return self.declaration(sort, 1),
            },
            7 => format!("print({})", self.expression(sort, 2)),
            8 => match (self.int_place(), self.int_place(), self.variable(Sort::Array, false)) {
                (_, _, Some(array)) => format!("push({array}, {})", self.expression(Sort::Int, 1)),
                (Some(a), Some(b), _) => format!("{a}, {b} = {b}, {a} + 1"),
                _ => return self.declaration(sort, 1),
            },
            9 | 10 => return self.declaration(sort, 2),
            11 | 12 => format!("if {} {}", self.expression(Sort::Bool, 1), self.block()),
            13 => format!("if {} {} else {}", self.expression(Sort::Bool, 1), self.block(), self.block()),
            14 if self.loops > 0 => {
                let exit: &str = self.random.pick(&["continue", "continue", "break"]);
                format!("if {} {{ {exit} }}", self.expression(Sort::Bool, 1))
            }
            15 if self.loops < 2 => return self.counted_loop(3, self.budget / 2),
            16 => {
                let subject: String = self.expression(Sort::Int, 1);
                format!("switch {subject} & 3 {{\ncase 0, 2:\n{}default:\n{}}}", self.statements(1), self.statements(1))
            }
            17 => return self.named_function(),
            _ => {
                let (body, condition) = (self.statements(self.budget / 2), self.expression(Sort::Bool, 1));
                let thrown: String = self.expression(sort, 0);
                format!("try {{\n{body}if {condition} {{ panic({thrown}) }}\n}} catch e {{ print(e) }}")
            }
        };
        line + "\n"
    }

    /// Something that holds an int and can be assigned.
    fn int_place(&mut self) -> Option<String> {
        let sort: Sort = self.random.pick(&self.sorts);
        match (sort, self.variable(sort, false)) {
            (Sort::Array, Some(array)) => Some(format!("{array}[{} & 1]", self.expression(Sort::Int, 0))),
            (Sort::Struct, Some(record)) => Some(format!("{record}{}", self.random.pick(&[".a", ".b", "[\"a\"]"]))),
            (Sort::Map, Some(map)) => Some(format!("{map}[0]")),
            _ => self.variable(Sort::Int, true),
        }
    }

    fn literal(&mut self, sort: Sort) -> String {
        match sort {
            Sort::Number if self.random.percent(60) => {
                let float: f64 = self.random.float();
                if float.is_finite() { format!("({float:?})") } else { format!("float(\"{float}\")") }
            }
            Sort::Int | Sort::Number => match self.random.int() {
                int @ ..0 => format!("({int})"),
                int => int.to_string(),
            },
            Sort::Bool => self.random.percent(50).to_string(),
            Sort::Text => format!("{:?}", self.random.text()),
            Sort::Array => self.fill("[$i, $i]", 0),
            Sort::Struct => {
                let template: &str =
                    self.random.pick(&["({a: $i, b: $i})", "({b: $i, a: $i})", "({c: nil, a: $i, b: 0})"]);
                self.fill(template, 0)
            }
            Sort::Map => self.fill("(func(x) { m := map(); m[0] = x; return m })($i)", 0),
            Sort::Func => format!("(func{})", self.function(None)),
        }
    }

    fn expression(&mut self, sort: Sort, depth: u32) -> String {
        if depth == 0 || self.budget < -2 || self.random.percent(15) {
            let read_as: Sort = if sort == Sort::Number && self.random.percent(30) { Sort::Int } else { sort };
            let variable: Option<String> = self.variable(read_as, false).filter(|_| self.random.percent(80));
            return variable.unwrap_or_else(|| self.literal(sort));
        }
        self.budget -= 1;
        let is_on_theme = |template: &&str| {
            let needs = [("$a", Sort::Array), ("$s", Sort::Struct), ("$m", Sort::Map), ("$t", Sort::Text)];
            needs.iter().all(|(hole, sort)| !template.contains(hole) || self.sorts.contains(sort))
        };
        let can_call: bool = self.scope.iter().any(|name| name.sort == Sort::Func);
        match self.random.any_of(templates(sort).iter().copied().filter(is_on_theme)) {
            _ if sort == Sort::Int && can_call && self.random.percent(40) => self.fill("$f($i)", depth - 1),
            Some(template) => format!("({})", self.fill(template, depth - 1)),
            None => self.literal(sort),
        }
    }

    /// Replaces each `$x` in a template with an expression of the sort that `x` stands for.
    fn fill(&mut self, template: &str, depth: u32) -> String {
        let mut pieces = template.split('$');
        let mut text: String = pieces.next().unwrap_or_default().into();
        for (letter, rest) in pieces.map(|piece| piece.split_at(1)) {
            let sort: Sort = match letter {
                "n" => Sort::Number,
                "b" => Sort::Bool,
                "t" => Sort::Text,
                "a" => Sort::Array,
                "s" => Sort::Struct,
                "m" => Sort::Map,
                "f" => Sort::Func,
                _ => Sort::Int,
            };
            text += &self.expression(sort, depth);
            text += rest;
        }
        text
    }
}

#[rustfmt::skip]
fn templates(sort: Sort) -> &'static [&'static str] {
    match sort {
        Sort::Int => &[
            "$i + $i", "$i - $i", "$i * $i", "$i / ($i | 1)", "$i % ($i | 1)", "$i & $i", "$i ^ $i", "$i << $i",
            "$i >> $i", "$i >>> $i", "-$i", "^$i", "$b ? $i : $i", "math.min($i, $i)", "math.abs($i)", "int($b)",
            "$a[0]", "$a[$i & 1]", "$a[1] + $i", "len($a)", "$s.a", "$s.b", "$s.a * $i", "$m[0]", "len(keys($m))",
            "len($t)", "$t[0]", "strings.index($t, \"b\")",
        ],
        Sort::Number => &[
            "$n + $n", "$n - $n", "$n * $n", "$n / 4", "$n % 2.5", "-$n", "float($i)", "$b ? $i : $n",
            "math.max($n, $n)", "math.sqrt($n)", "math.floor($n)", "math.pow($n, 2)",
        ],
        Sort::Bool => &[
            "$i < $i", "$i == $i", "$i & 1 == 0", "$i > 6", "$n <= $n", "$n != $n", "$b && $b", "$b || $b", "!$b",
            "$t < $t", "$t == $t", "$a == $a", "has($s, \"c\")", "has($m, $i)", "type($n) == \"int\"",
        ],
        Sort::Text => &[
            "$t + \"x\"", "$t + string($i)", "string($n)", "$t[:1]", "strings.upper($t)", "strings.left($t, 3)",
            "string(bytes($t))", "$b ? $t : $t",
        ],
        Sort::Array => &["[$i, $i, $i]", "array(2, $i)", "copy($a)", "$a[:2]", "$b ? $a : $a"],
        Sort::Struct => &["{a: $i, b: $i}", "{b: $s.a, a: $i}", "copy($s)", "$b ? $s : $s"],
        Sort::Map => &["copy($m)"],
        Sort::Func => &[],
    }
}
