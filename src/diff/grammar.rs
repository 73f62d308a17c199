//! Generates assembly from a grammar, which suits features that need a setting more than a type.
//!
//! A line at the margin starts a rule, and each line beneath it has a weight and a template. A line that is
//! indented further goes on with the template, and `;` in one is a line break.
//!
//! | heading | meaning |
//! |---|---|
//! | `trait NAME N` | N% of programs have this trait. A template that starts with `?NAME` needs it, and `?!NAME` its absence. |
//! | | The first values of globals have the trait `setup`. |
//! | `every NAME` | Each program may use all of the templates. |
//! | `rule NAME` | Each program uses only some, and so dwells on those. |
//! | `once NAME` | It gives the same text throughout a program. |
//!
//! | in a template | meaning |
//! |---|---|
//! | `$name` | One of a rule's templates. When the program is large enough it is the first, which must lead to an end. |
//! | `$(a\|b)`, `$(1..9)` | One of these texts, or of these ints. |
//! | `$int`, `$float` | A number that is often at an edge. |
//! | `@name`, `$self` | A function whose text that rule gives, and the function that is being written. |
//! | `&name`, `$setup` | A global whose first value that rule pushes, and the code that sets all such globals. |
//! | `%name` | A label or a local of this use of the template alone. |

use std::collections::HashMap;
use std::sync::LazyLock;

use super::probes::Probe;
use super::random::Random;
use crate::api::Result;
use crate::bytecode::Bytecode;
use crate::bytecode::assembly::assemble;

static OBJECTS: LazyLock<Grammar> = LazyLock::new(|| Grammar::read(include_str!("objects.grammar")));

/// Stands for `$setup` until every global is known.
const SETUP: &str = "\0";
/// How many functions or globals one rule may make.
const MOST_MADE: usize = 3;
/// How deep rules may lie within each other before each takes its first template.
const DEEPEST: usize = 22;

/// A program that has none of the `barred` traits.
pub(super) fn module(random: &mut Random, barred: &[&str]) -> Result<Bytecode> {
    let mut writer = Writer::new(&OBJECTS, random);
    writer.traits.retain(|name| !barred.contains(name));
    Ok(assemble("case.wfa", writer.program().as_bytes(), &Probe::names())?)
}

#[derive(Default)]
struct Grammar {
    traits: Vec<(&'static str, usize)>,
    rules: HashMap<&'static str, Rule>,
}

struct Rule {
    heading: &'static str,
    templates: Vec<Template>,
}

struct Template {
    weight: usize,
    /// Traits, and whether the program must have each.
    needs: Vec<(&'static str, bool)>,
    text: String,
}

impl Grammar {
    fn read(text: &'static str) -> Grammar {
        let (mut grammar, mut current) = (Grammar::default(), "");
        let number = |word: &str| word.parse().expect("a weight or a share is a number");
        for line in text.lines().filter(|line| !line.trim().is_empty() && !line.trim().starts_with('#')) {
            let words: Vec<&str> = line.split_whitespace().collect();
            let templates = grammar.rules.get_mut(current).map(|rule| &mut rule.templates);
            match (line.len() - line.trim_start().len(), templates) {
                (0, _) if words[0] == "trait" => grammar.traits.push((words[1], number(words[2]))),
                (4, Some(templates)) => {
                    let needs = words[1..].iter().map_while(|word| word.strip_prefix('?'));
                    let needs: Vec<_> =
                        needs.map(|need| (need.trim_start_matches('!'), !need.starts_with('!'))).collect();
                    templates.push(Template {
                        weight: number(words[0]),
                        text: words[1 + needs.len()..].join(" "),
                        needs,
                    });
                }
                (5.., Some(templates)) => templates.last_mut().expect("a template has begun").text += line,
                _ => {
                    current = words[1];
                    grammar.rules.insert(current, Rule { heading: words[0], templates: Vec::new() });
                }
            }
        }
        grammar
    }
}

struct Writer<'a> {
    grammar: &'a Grammar,
    random: &'a mut Random,
    traits: Vec<&'a str>,
    /// For each rule that has been met, the templates that this program uses outside its setup, and in it.
    kept: HashMap<(&'a str, bool), Vec<(usize, &'a str)>>,
    settled: HashMap<&'a str, String>,
    /// The finished functions or globals of each rule. Only those are used again, so nothing recurs by accident.
    made: HashMap<&'a str, Vec<String>>,
    declarations: String,
    setup: String,
    function: String,
    is_in_setup: bool,
    serial: usize,
    depth: usize,
    /// How many more free choices are wanted.
    budget: i64,
}

impl<'a> Writer<'a> {
    fn new(grammar: &'a Grammar, random: &'a mut Random) -> Writer<'a> {
        let traits =
            grammar.traits.iter().filter(|&&(_, share)| random.percent(share)).map(|&(name, _)| name).collect();
        let budget = random.weighted(&[(5, 60), (4, 110), (1, 250)]);
        let (kept, settled, made, declarations, setup, function, is_in_setup) = Default::default();
        Writer {
            grammar,
            random,
            traits,
            kept,
            settled,
            made,
            declarations,
            setup,
            function,
            is_in_setup,
            serial: 0,
            depth: 0,
            budget,
        }
    }

    fn program(mut self) -> String {
        let main = self.rule("program").replace(SETUP, &self.setup);
        (self.declarations + &main).replace(';', "\n")
    }

    fn rule(&mut self, name: &'a str) -> String {
        if let Some(text) = self.settled.get(name) {
            return text.clone();
        }
        let rule = self.grammar.rules.get(name).unwrap_or_else(|| panic!("the grammar has no rule `{name}`"));
        let template = self.choose(name, rule);
        (self.serial, self.depth) = (self.serial + 1, self.depth + 1);
        let text = self.fill(template, self.serial);
        self.depth -= 1;
        if rule.heading == "once" {
            self.settled.insert(name, text.clone());
        }
        text
    }

    fn choose(&mut self, name: &'a str, rule: &'a Rule) -> &'a str {
        let has = |need: &str| self.traits.contains(&need) || (need == "setup" && self.is_in_setup);
        let suits = |template: &&Template| template.needs.iter().all(|&(need, wanted)| has(need) == wanted);
        let suitable: Vec<_> = rule.templates.iter().filter(suits).map(|it| (it.weight, it.text.as_str())).collect();
        if self.is_spent() {
            return suitable[0].1;
        }
        self.budget -= i64::from(suitable.len() > 1);
        let kept = self.kept.entry((name, self.is_in_setup)).or_insert_with(|| {
            let sure = self.random.weighted(&suitable);
            let is_kept = |&(_, text): &_| rule.heading != "rule" || text == sure || self.random.percent(35);
            suitable.into_iter().filter(is_kept).collect()
        });
        self.random.weighted(kept)
    }

    /// As the budget runs out, the depth at which choices are free shrinks, so that the last statements still vary.
    fn is_spent(&self) -> bool {
        self.depth as i64 > (DEEPEST as i64).min(10 + self.budget / 5)
    }

    fn fill(&mut self, mut template: &'a str, serial: usize) -> String {
        let mut out = String::new();
        while let Some(at) = template.find(['$', '@', '&', '%']) {
            out += &template[..at];
            let (sign, rest) = template[at..].split_at(1);
            if rest.starts_with('(') {
                let choices;
                (choices, template) = split_choices(rest);
                out += &self.one_of(&choices, serial);
                continue;
            }
            let name;
            (name, template) =
                rest.split_at(rest.find(|c: char| !c.is_ascii_lowercase() && c != '_').unwrap_or(rest.len()));
            out += &match (sign, name) {
                ("%", _) => format!("{name}{serial}"),
                ("@", _) => self.made_by(name, Self::write_function),
                ("&", _) => self.made_by(name, Self::write_global),
                (_, "int") => self.random.int().to_string(),
                (_, "float") => format!("{:?}", self.random.float()).to_lowercase(),
                (_, "self") => self.function.clone(),
                (_, "setup") => SETUP.into(),
                _ => self.rule(name),
            };
        }
        out + template
    }

    fn one_of(&mut self, choices: &[&'a str], serial: usize) -> String {
        let range = choices[0].split_once("..").and_then(|(least, most)| least.parse().ok().zip(most.parse().ok()));
        match range.filter(|_| choices.len() == 1) {
            Some((least, most)) => self.random.between(least, most).to_string(),
            None => {
                let choice = self.random.pick(choices);
                self.fill(choice, serial)
            }
        }
    }

    /// The name of a function or a global of a rule, which is mostly one that exists already.
    fn made_by(&mut self, rule: &'a str, write: fn(&mut Self, &'a str, &str)) -> String {
        let known = self.made.get(rule).cloned().unwrap_or_default();
        let wants_new = known.len() < MOST_MADE && !self.is_spent() && self.random.percent(20);
        if let Some(name) = self.random.any_of(known).filter(|_| !wants_new) {
            return name;
        }
        self.serial += 1;
        let name = format!("{rule}{}", self.serial);
        write(self, rule, &name);
        self.made.entry(rule).or_default().push(name.clone());
        name
    }

    fn write_function(&mut self, rule: &'a str, name: &str) {
        let outer = std::mem::replace(&mut self.function, name.into());
        let was_in_setup = std::mem::replace(&mut self.is_in_setup, false);
        let text = self.rule(rule);
        self.is_in_setup = was_in_setup;
        self.declarations += &format!("func {name}{text}; end;");
        self.function = outer;
    }

    fn write_global(&mut self, rule: &'a str, name: &str) {
        // A global is shared, so it deserves as much choice wherever it is first wanted.
        let (depth, was_in_setup) = (self.depth, std::mem::replace(&mut self.is_in_setup, true));
        self.depth = if self.budget > 0 { depth.min(8) } else { depth };
        let text = self.rule(rule);
        (self.depth, self.is_in_setup) = (depth, was_in_setup);
        self.setup += &format!("{text} global.set {name};");
        self.declarations += &format!("global {name};");
    }
}

/// The choices of `(a|b)`, and what follows.
fn split_choices(text: &str) -> (Vec<&str>, &str) {
    let (mut choices, mut start, mut open) = (Vec::new(), 1, 0);
    for (at, char) in text.char_indices() {
        open += i32::from(char == '(') - i32::from(char == ')');
        if (char, open) == ('|', 1) || open == 0 {
            choices.push(&text[start..at]);
            start = at + 1;
        }
        if open == 0 {
            break;
        }
    }
    (choices, &text[start..])
}
