//! `weft eval`: prints the value of a script expression.

use super::failure::{Failure, Outcome, Status};
use super::options::{EngineOptions, Limits};
use super::{report, terminal};
use crate::bytecode::Bytecode;
use crate::runtime::Text;
use crate::script::{self, Environment};
use crate::{Bytes, Engine, EngineKind, Error, Fields, FromValue, Instance, Linker, Module, Type, Value};

const EXAMPLES: &str = r#"Examples:
  weft eval '6 * 7'
  weft eval 'age + 10 > limit && name == "Tom"' --set age=35 --set limit=40 --set 'name="Tom"'
  weft eval 'len(order.items)' --set 'order={items: [1, 2, 3]}'"#;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// The expression
    #[arg(value_name = "EXPR", allow_hyphen_values = true)]
    expression: String,
    /// Give a variable a value, written as a script literal
    #[arg(long, value_name = "NAME=VALUE", value_parser = parse_setting)]
    set: Vec<(String, String)>,
    /// Show fuel, memory and compilation figures on standard error
    #[arg(long)]
    stats: bool,
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    engine: EngineOptions,
}

fn parse_setting(text: &str) -> Result<(String, String), String> {
    let (name, value): (&str, &str) = text.split_once('=').ok_or("expected NAME=VALUE, such as limit=40")?;
    let name: &str = name.trim();
    let is_name: bool = name.starts_with(|first: char| !first.is_ascii_digit())
        && name.chars().all(|character| character.is_ascii_alphanumeric() || character == '_');
    if is_name { Ok((name.into(), value.into())) } else { Err("the part before `=` is not a name".into()) }
}

pub(super) fn run(arguments: &Arguments) -> Outcome {
    let linker: Linker = Linker::with_library(&arguments.engine.engine());
    let names: Vec<&str> = arguments.set.iter().map(|(name, _)| name.as_str()).collect();
    let mut instance: Instance = linker.instantiate(&linker.compile_expression(&arguments.expression, &names)?, ())?;
    arguments.limits.give_streams(&mut instance);
    arguments.limits.apply(&mut instance);
    for (name, literal) in &arguments.set {
        set(&mut instance, name, literal, arguments.limits).map_err(|error| {
            Failure::from(error).show();
            terminal::note(format_args!(
                "help: a value is a script literal, so text needs quotes: --set '{name}=\"text\"'"
            ));
            Failure::silent(Status::Usage)
        })?;
    }
    let outcome: Outcome = print_value(&mut instance).map_err(|error| Failure::from(error).show());
    if arguments.stats {
        report::show_stats(instance, &arguments.limits);
    }
    outcome
}

fn print_value(instance: &mut Instance) -> crate::Result<()> {
    let value: Value = instance.eval()?;
    let text: String = instance.display(value)?;
    instance.write_stdout(text + "\n")
}

/// The literal is worked out in an instance of its own, which has no library and no variables.
fn set(instance: &mut Instance, name: &str, literal: &str, limits: Limits) -> crate::Result<()> {
    let engine: Engine = EngineKind::Reference.into();
    let bytecode: Bytecode =
        script::compile_expression(&format!("--set {name}"), literal.as_bytes(), &Environment::new())?;
    if bytecode.functions.len() > 1 {
        return Err(Error::new(format!("--set {name}: a function cannot be set")));
    }
    let mut own: Instance = Linker::new(&engine).instantiate(&Module::new(&engine, bytecode)?, ())?;
    limits.apply(&mut own);
    let value: Value = own.eval()?;
    let value: Value = copy_across(value, &mut own, instance, 0)?;
    instance.set_global(name, value)
}

fn copy_across(value: Value, from: &mut Instance, to: &mut Instance, depth: usize) -> crate::Result<Value> {
    const DEEPEST: usize = 100;
    let Value::Object(object) = value else { return Ok(value) };
    let mut copy_part = |part: Value, from: &mut Instance| copy_across(part, from, to, depth + 1);
    match object.ty() {
        _ if depth == DEEPEST => Err(Error::new(format!("a value for --set can be nested at most {DEEPEST} deep"))),
        Type::Array => {
            let items = from.convert::<Vec<Value>>(object)?.into_iter().map(|item| copy_part(item, from));
            let items: Vec<Value> = items.collect::<crate::Result<_>>()?;
            to.value(items)
        }
        Type::Struct => {
            let mut fields: Vec<(String, Value)> = Vec::new();
            for name in object.keys::<String>(from)? {
                let field: Value = copy_part(object.get(from, name.as_str())?, from)?;
                fields.push((name, field));
            }
            to.value(Fields(fields))
        }
        // Text that is not UTF-8 is held by a handle.
        Type::String => {
            let Bytes(text) = from.convert(object)?;
            to.attempt(|store| Value::from_raw(&Text::create(&store.context.heap, &text)?, store))
        }
        other => Err(Error::new(format!("--set takes no value of the type {other}"))),
    }
}
