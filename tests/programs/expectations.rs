//! What a test file says about itself, in comments that start with `//` or `;`.
//!
//! | comment | meaning |
//! |---|---|
//! | `out: TEXT` | the next line of output |
//! | `trap: KIND` | the run ends with this trap, on this line |
//! | `error: TEXT` | the file is rejected, with this text in the message or help for this line |
//! | `args: WORDS`, `input: LINE` | what the program is given |
//! | `fuel: N`, `max-depth: N`, `max-memory: N` | its limits |
//! | `sweep-fuel` | also compare the engines under every smaller amount of fuel |

#[derive(Default)]
pub struct Expectations {
    pub output: String,
    pub trap: Option<(u32, String)>,
    pub errors: Vec<(u32, String)>,
    pub args: Vec<String>,
    pub input: String,
    pub fuel: Option<u64>,
    pub max_depth: Option<usize>,
    pub max_memory: Option<usize>,
    pub sweeps_fuel: bool,
}

impl Expectations {
    pub fn of(text: &str) -> Expectations {
        let mut all = Expectations::default();
        for (number, line) in (1..).zip(text.lines()) {
            let value = |key: &str| {
                ["//", ";"].iter().find_map(|start| Some(line.split_once(&format!("{start} {key}"))?.1.trim()))
            };
            all.output.extend(value("out:").map(|text| format!("{text}\n")));
            all.errors.extend(value("error:").map(|text| (number, text.into())));
            all.args.extend(value("args:").into_iter().flat_map(str::split_whitespace).map(String::from));
            all.input.extend(value("input:").map(|text| format!("{text}\n")));
            all.trap = value("trap:").map(|kind| (number, kind.into())).or(all.trap);
            all.fuel = value("fuel:").map(|text| text.parse().unwrap()).or(all.fuel);
            all.max_depth = value("max-depth:").map(|text| text.parse().unwrap()).or(all.max_depth);
            all.max_memory = value("max-memory:").map(|text| text.parse().unwrap()).or(all.max_memory);
            all.sweeps_fuel |= value("sweep-fuel").is_some();
        }
        all
    }

    pub fn expects_something(&self) -> bool {
        !self.output.is_empty() || self.trap.is_some() || !self.errors.is_empty()
    }
}
