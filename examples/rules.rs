//! A rule engine: expressions that are compiled once, and then tried on each serde record.
//!
//! Run it with `cargo run --example rules`.

use std::error::Error;
use std::io::{self, Write};

use serde::{Deserialize, Serialize};
use weft::{Engine, Global, Instance, Linker, Module, Serde, library};

/// A name, a condition, and what to do when it holds. Someone who is not trusted may have written them.
const RULES: &[(&str, &str, &str)] = &[
    ("loyal", "order.customer.years >= 5", "{Discount: {percent: math.min(order.customer.years, 15)}}"),
    ("bulky", "len(order.items) > 2 || order.total > 500", r#""FreeShipping""#),
    ("abroad", r#"!strings.contains("DE FR NL", order.customer.country)"#, r#"{Review: order.customer.country}"#),
    ("mistyped", "order.total > 900 && order.costumer.years == 0", r#""FreeShipping""#),
];

const ORDERS: &str = r#"[
    {"id": 1, "total": 40.0, "items": ["tea"], "customer": {"country": "DE", "years": 7}},
    {"id": 2, "total": 75.5, "items": ["cup", "pot", "tray"], "customer": {"country": "NZ", "years": 1}},
    {"id": 3, "total": 980.0, "items": ["samovar"], "customer": {"country": "FR", "years": 0}}
]"#;

#[derive(Deserialize, Serialize)]
struct Order {
    id: u32,
    total: f64,
    items: Vec<String>,
    customer: Customer,
}

#[derive(Deserialize, Serialize)]
struct Customer {
    country: String,
    years: u32,
}

#[derive(Deserialize)]
enum Action {
    Discount { percent: u8 },
    FreeShipping,
    Review(String),
}

struct Rule {
    instance: Instance,
    order: Global,
}

impl Rule {
    fn new(linker: &Linker, condition: &str, action: &str) -> weft::Result<Rule> {
        let module: Module = linker.compile_expression(format!("({condition}) ? ({action}) : nil"), &["order"])?;
        let mut instance: Instance = linker.instantiate(&module, ())?;
        instance.set_max_memory(1 << 20);
        Ok(Rule { instance, order: module.global("order").expect("it was declared above") })
    }

    fn apply(&mut self, order: &Order) -> weft::Result<Option<Action>> {
        self.instance.set_fuel(10_000);
        self.instance.set_global(self.order, Serde(order))?;
        self.instance.eval().map(|Serde(action)| action)
    }
}

pub(crate) fn run(engine: &Engine, out: &mut impl Write) -> Result<(), Box<dyn Error>> {
    // Rules can work on text, and can do nothing else to the world.
    let mut linker: Linker = Linker::new(engine);
    linker.package(&library::strings());
    let mut rules: Vec<(&str, Rule)> = Vec::new();
    for (name, condition, action) in RULES {
        rules.push((name, Rule::new(&linker, condition, action)?));
    }
    for order in serde_json::from_str::<Vec<Order>>(ORDERS)? {
        for (name, rule) in &mut rules {
            let verdict: String = match rule.apply(&order) {
                Ok(None) => continue,
                Ok(Some(Action::Discount { percent })) => format!("{percent}% off"),
                Ok(Some(Action::FreeShipping)) => "free shipping".into(),
                Ok(Some(Action::Review(reason))) => format!("review ({reason})"),
                Err(error) => format!("failed: {}", error.message()),
            };
            writeln!(out, "order {}, {name}: {verdict}", order.id)?;
        }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    run(&Engine::default(), &mut io::stdout())
}
