//! Runs the cases in `conformance/`, one JSON object a line. Each says where its expected result came from.

use std::collections::HashMap;
use std::io;

use serde_json::Value;
use weft::ErrorKind;
use weft::dialect::{Language, Options};

use crate::harness::everywhere;

fn from_base64(text: &str) -> Vec<u8> {
    const DIGITS: &str = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    let bits: Vec<u8> = text
        .chars()
        .filter_map(|c| DIGITS.find(c))
        .flat_map(|n| (0..6).rev().map(move |i| (n >> i) as u8 & 1))
        .collect();
    bits.chunks_exact(8).map(|bits| bits.iter().fold(0, |byte, bit| byte << 1 | bit)).collect()
}

fn is_shown_as(wanted: &Value, line: &str) -> bool {
    match wanted["float"].as_str() {
        Some(float) => format!("{:?}", float.parse::<f64>().unwrap()) == line,
        None => serde_json::from_str::<Value>(line).is_ok_and(|shown| shown == *wanted),
    }
}

fn check(case: &Value) {
    let (name, text) = (&case["name"], |key: &str| case[key].as_str());
    let language = Language::from_name(text("suffix").or(text("dialect")).unwrap().trim_start_matches('.')).unwrap();
    let source = text("source_base64").map_or_else(|| text("source").unwrap().into(), from_base64);
    let files: HashMap<String, String> = serde_json::from_value(case["files"].clone()).unwrap_or_default();
    let options = Options::new()
        .limit(case["flags"][1].as_str().map(|limit| limit.parse().unwrap()))
        .show_stack(case["stack"].is_array())
        .includes(move |path, _| Ok((path.into(), files.get(path).ok_or(io::ErrorKind::NotFound)?.clone().into())));

    let (output, error) = everywhere(language, &source, &options);
    let status = Value::from(error.as_ref().map_or(0, |error| if error.kind() == ErrorKind::Rejected { 3 } else { 1 }));
    let is_allowed = case["exit"].as_array().map_or(case["exit"] == status, |allowed| allowed.contains(&status));
    assert!(is_allowed, "{name}: {error:?}");
    let mut wanted = text("stdout").unwrap().to_owned();
    match case["stack"].as_array().filter(|_| error.is_none()) {
        Some(stack) => {
            wanted += if wanted.is_empty() || wanted.ends_with('\n') { "" } else { "\n" };
            let (before, shown) = output.rsplit_once("--- stack ---\n").unwrap();
            assert_eq!((before, shown.lines().count()), (wanted.as_str(), stack.len()), "{name}");
            assert!(stack.iter().zip(shown.lines()).all(|(wanted, line)| is_shown_as(wanted, line)), "{name}: {shown}");
        }
        None if status == 3 => assert_eq!(output, "", "{name}"),
        None => assert_eq!(output, wanted, "{name}"),
    }
}

/// An unoptimised build takes minutes to compile all the long random programs, so it runs a sample of those.
fn check_all(cases: &str) {
    let cases: Vec<Value> = cases.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let (random, written): (Vec<&Value>, Vec<&Value>) =
        cases.iter().partition(|case| case["name"].as_str().unwrap().contains("-random-"));
    assert!(written.len() > 40);
    written.into_iter().chain(random.into_iter().step_by(if cfg!(debug_assertions) { 20 } else { 1 })).for_each(check);
}

macro_rules! dialects {
    ($($name:ident)*) => {$(
        #[test]
        fn $name() {
            check_all(include_str!(concat!("conformance/", stringify!($name), ".jsonl")));
        }
    )*};
}

dialects!(vasm gbc words ego hyphae);
