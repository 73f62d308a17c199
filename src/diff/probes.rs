//! The host that generated programs run against: the imports whose names start with `fuzz.`.
//!
//! Saved findings call these, so what each one does must not change.

use std::cell::Cell;

use super::random::Random;
use crate::bytecode::assembly::HostNames;
use crate::bytecode::{Import, InstructionShape, Signature, TrapKind, Type};
use crate::runtime::{Array, Context, Host, HostFunction, HostObject, Object, ShapeId, Text, Trap, Value, View};

/// The most calls or values that one recipe may ask for.
const LONGEST_RECIPE: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Probe {
    /// Does nothing, but the comparison records its arguments, as it does for every host call.
    See,
    /// Returns its argument, of which a compiler then knows nothing.
    Hide,
    /// Returns the edge int that its argument stands for.
    Edge,
    /// Returns its two arguments in the other order.
    Swap,
    /// Returns its first argument, or the second if the last two are the same int.
    Turn,
    /// Returns an array made by a [`Recipe`].
    Values,
    /// Calls a function many times with arguments made by a [`Recipe`], and returns an array of
    /// all that it returned or threw.
    Drive,
    /// Calls a function with the other arguments and returns its one result.
    Call,
    /// Fails if its argument is an int, and throws it if not.
    Fail,
    /// Changes its argument and the first global behind the program's back.
    Meddle,
    /// Returns a host object.
    Object,
    /// An instruction, `a b → b a`, which adds its immediate to `a` if that is an int.
    Mix,
    /// An instruction that pops a value and halts.
    Stop,
    /// Returns an object that has one of 256 shapes, which its argument picks.
    Shaped,
    /// Returns an array of each frame of a coroutine: its function, its instruction and the locals that are in scope.
    Frames,
    /// Returns a copy of a function from a later module. [`Twins`](super::twins::Twins) provides it.
    Load,
}

const NAMES: &[(Probe, &str)] = &[
    (Probe::See, "fuzz.see"),
    (Probe::Hide, "fuzz.hide"),
    (Probe::Edge, "fuzz.edge"),
    (Probe::Swap, "fuzz.swap"),
    (Probe::Turn, "fuzz.turn"),
    (Probe::Values, "fuzz.values"),
    (Probe::Drive, "fuzz.drive"),
    (Probe::Call, "fuzz.call"),
    (Probe::Fail, "fuzz.fail"),
    (Probe::Meddle, "fuzz.meddle"),
    (Probe::Object, "fuzz.object"),
    (Probe::Mix, "fuzz.mix"),
    (Probe::Stop, "fuzz.stop"),
    (Probe::Shaped, "fuzz.shaped"),
    (Probe::Frames, "fuzz.frames"),
    (Probe::Load, "fuzz.load"),
];

impl Probe {
    pub(super) fn name(self) -> &'static str {
        NAMES[self as usize].1
    }

    /// The functions among them, for assembly that does not declare its imports.
    pub(super) fn names() -> HostNames {
        let functions = NAMES.iter().filter(|(probe, _)| probe.shape().is_none());
        HostNames {
            functions: functions.map(|&(probe, name)| (name.into(), probe.signature())).collect(),
            ..HostNames::default()
        }
    }

    /// Its shape, if it is an instruction.
    pub(super) fn shape(self) -> Option<InstructionShape> {
        match self {
            Probe::Mix => Some(InstructionShape::new(2, 2).immediates(1)),
            Probe::Stop => Some(InstructionShape::new(1, 0).halting()),
            _ => None,
        }
    }

    pub(super) fn signature(self) -> Signature {
        match self {
            Probe::See => Signature::dynamic(0, 0).variadic(),
            Probe::Hide => Signature::dynamic(1, 1),
            Probe::Edge => Signature::new([Type::Int], [Type::Int]),
            Probe::Swap => Signature::dynamic(2, 2),
            Probe::Turn => Signature::dynamic(4, 1),
            Probe::Values => Signature::new([Type::String], [Type::Array]),
            Probe::Drive => Signature::new([Type::Func, Type::String], [Type::Array]),
            Probe::Call => Signature::dynamic(1, 1).variadic(),
            Probe::Fail | Probe::Meddle => Signature::dynamic(1, 0),
            Probe::Object => Signature::new([], [Type::Host]),
            Probe::Shaped => Signature::new([Type::Int], [Type::Object]),
            Probe::Frames => Signature::new([Type::Coroutine], [Type::Array]),
            Probe::Load => Signature::new([Type::Func, Type::Int], [Type::Func]),
            Probe::Mix | Probe::Stop => self.shape().unwrap_or_default().signature(),
        }
    }

    /// The probe that an import asks for, if it names one and declares it rightly.
    pub(super) fn for_import(import: &Import) -> Option<HostFunction> {
        let &(probe, name) = NAMES.iter().find(|&&(_, name)| name == import.name)?;
        (probe.signature() == import.signature).then(|| HostFunction {
            name: name.into(),
            signature: probe.signature(),
            continuation: None,
            body: Box::new(move |context, arguments, results| probe.run(context, arguments, results)),
        })
    }

    fn run(self, context: &mut Context, arguments: &[Value], results: &mut [Value]) -> Result<(), Trap> {
        match (self, arguments) {
            (Probe::Hide, [value]) => results[0] = value.clone(),
            (Probe::Edge, [number]) => results[0] = Value::int(Random::new(0, number.bits()).int()),
            (Probe::Swap, [a, b]) => results.clone_from_slice(&[b.clone(), a.clone()]),
            (Probe::Turn, [a, b, now, late]) => results[0] = if now.as_int() == late.as_int() { b } else { a }.clone(),
            (Probe::Values, [recipe]) => results[0] = values(context, Recipe::parse(recipe)?)?,
            (Probe::Drive, [function, recipe]) => results[0] = drive(context, function, Recipe::parse(recipe)?)?,
            (Probe::Call, [function, rest @ ..]) => context.call(function, rest, results)?,
            (Probe::Fail, [value]) if value.as_int().is_some() => return Err(Trap::new(TrapKind::Host, "it failed")),
            (Probe::Fail, [value]) => return Err(Trap::thrown(value.clone())),
            (Probe::Meddle, [value]) => meddle(value).and_then(|()| meddle_with_global(context, 0))?,
            (Probe::Object, []) => results[0] = Host::create(&context.heap, Box::new(Tally::default()))?,
            (Probe::Shaped, [number]) => results[0] = shaped(context, number.bits() as u8)?,
            (Probe::Frames, [frames]) => results[0] = describe_frames(context, frames)?,
            (Probe::Mix, [immediate, a, b]) => {
                let sum: Option<i64> = a.as_int().zip(immediate.as_int()).map(|(a, b)| a.wrapping_add(b));
                results.clone_from_slice(&[b.clone(), sum.map_or_else(|| a.clone(), Value::int)]);
            }
            _ => {}
        }
        Ok(())
    }
}

/// Text such as `"cif 24 7"`: a letter for each value of a row, the number of rows, and a seed.
///
/// `c` counts the rows. `i`, `f`, `b`, `h` and `s` are an edge int, float, bool, char and string.
/// `n` and `a` are ints for two thirds of the rows, and then any number and any scalar.
/// `m` is as `n`, but starts with floats.
struct Recipe {
    letters: Vec<u8>,
    rows: usize,
    random: Random,
}

impl Recipe {
    fn parse(text: &Value) -> Result<Recipe, Trap> {
        let parse = || {
            let mut words = std::str::from_utf8(text.as_text()?.as_bytes()).ok()?.split(' ');
            let letters: Vec<u8> = words.next().filter(|letters| letters.len() <= 8)?.into();
            let rows: usize = words.next()?.parse().ok().filter(|&rows| rows <= LONGEST_RECIPE)?;
            Some(Recipe { letters, rows, random: Random::new(words.next()?.parse().ok()?, 0) })
        };
        parse().ok_or_else(|| Trap::new(TrapKind::Value, "that is not a recipe"))
    }

    fn row(&mut self, context: &Context, row: usize) -> Result<Vec<Value>, Trap> {
        let (random, is_late): (&mut Random, bool) = (&mut self.random, row * 3 >= self.rows * 2);
        let make = |&letter: &u8| {
            let letter: u8 = match letter {
                b'n' | b'm' if is_late => random.pick(b"if"),
                b'a' if is_late => random.pick(b"ifbhs-"),
                _ => letter,
            };
            Ok(match letter {
                b'c' => Value::int(row as i64),
                b'i' | b'n' | b'a' => Value::int(random.int()),
                b'f' | b'm' => Value::float(random.float()),
                b'b' => Value::bool(random.percent(50)),
                b'h' => Value::char(random.char()),
                b's' => Text::create(&context.heap, random.text().as_bytes())?,
                _ => Value::NIL,
            })
        };
        self.letters.iter().map(make).collect()
    }
}

fn values(context: &mut Context, mut recipe: Recipe) -> Result<Value, Trap> {
    context.charge_values(recipe.rows * recipe.letters.len())?;
    let rows: Vec<Vec<Value>> = (0..recipe.rows).map(|row| recipe.row(context, row)).collect::<Result<_, Trap>>()?;
    Array::create(&context.heap, rows.concat().into_iter())
}

fn drive(context: &mut Context, function: &Value, mut recipe: Recipe) -> Result<Value, Trap> {
    let count: usize = function.as_func().map_or(0, |closure| context.describe_function(closure).1.results.len());
    let mut outcomes: Vec<Value> = Vec::new();
    for row in 0..recipe.rows {
        let (arguments, mut results): (Vec<Value>, Vec<Value>) = (recipe.row(context, row)?, vec![Value::NIL; count]);
        match context.call(function, &arguments, &mut results) {
            Ok(()) => outcomes.extend(results),
            Err(trap) => {
                // Catching forgets where the trap was, and engines must agree on that too.
                outcomes.extend(trap.stack.iter().map(|site| Value::int(site.pc.into())));
                outcomes.push(trap.catch(&context.heap)?);
            }
        }
    }
    Array::create(&context.heap, outcomes.into_iter())
}

/// Shapes are added in the order of their numbers, so that some which are far apart meet in the cache of slots.
fn shaped(context: &Context, number: u8) -> Result<Value, Trap> {
    let names =
        |number: u8| (0..8).map(move |place| (place + number / 32) % 8).filter(move |bit| !number >> bit & 1 == 1);
    let mut shape = ShapeId::EMPTY;
    for number in 0..=number {
        shape = context.program().shapes().of_layout(names(number).map(|bit| [b'a' + bit].into()).collect(), || true);
    }
    let slots = std::iter::once(Value::NIL).chain(names(number).map(|bit| Value::int(bit.into())));
    Object::create(&context.heap, shape, slots, Object::capacity_for(1 + names(number).count()))
}

fn describe_frames(context: &Context, frames: &Value) -> Result<Value, Trap> {
    const MOST_SHOWN: usize = 6;
    let mut parts = Vec::new();
    let Some(coroutine) = frames.as_coroutine() else { return Array::create(&context.heap, parts.into_iter()) };
    parts.push(Value::int(coroutine.frame_count() as i64));
    for (frame, slots) in coroutine.frames().take(MOST_SHOWN) {
        let function = context.function(frame.site.function);
        parts.extend([Text::create(&context.heap, function.name.as_bytes())?, Value::int(frame.site.pc.into())]);
        let variables = function.variables_at(frame.site.pc).filter(|_| function.is_scoped && !slots.is_empty());
        let kept = variables.filter(|variable| function.local_type(variable.local) == Type::Any);
        parts.extend(kept.map(|variable| coroutine.slot(slots.start + function.register_of(variable.local) as usize)));
    }
    Array::create(&context.heap, parts.into_iter())
}

/// Changes one of the globals, if there are any.
pub(super) fn meddle_with_global(context: &mut Context, choice: usize) -> Result<(), Trap> {
    let Some(chosen) = choice.checked_rem(context.globals().len()) else { return Ok(()) };
    let global: &mut Value = &mut context.globals_mut()[chosen];
    global.as_int().into_iter().for_each(|int| *global = Value::int(int ^ 1));
    meddle(global)
}

/// Moves a collection's storage and exchanges its contents, so that what an engine remembered of it is stale.
fn meddle(value: &Value) -> Result<(), Trap> {
    const GROWTH: usize = 9;
    match value.view() {
        View::Array(array) => {
            let (Some(first), Some(last)) = (array.get(0), array.get(array.len().wrapping_sub(1))) else {
                return Ok(());
            };
            drop(array.replace(0, last));
            (0..GROWTH).try_for_each(|_| array.push(first.clone()))?;
            (1..GROWTH).for_each(|_| drop(array.pop()));
        }
        View::Bytes(bytes) => (0..GROWTH as u8).try_for_each(|byte| bytes.insert(0, byte))?,
        View::Pair(record) | View::Struct(record) if record.len() == 2 => {
            let first: Value = record.get(0);
            record.set(0, record.get(1));
            record.set(1, first);
        }
        View::Cell(cell) => cell.get(0).as_int().into_iter().for_each(|int| cell.set(0, Value::int(!int))),
        _ => {}
    }
    Ok(())
}

/// A host object whose every field reads as a digest of the accesses so far, so none can be left out.
/// An access also changes a global, or calls it if it is a function, as a host's fields may.
#[derive(Default)]
struct Tally {
    digest: Cell<i64>,
    is_calling: Cell<bool>,
}

impl Tally {
    fn note(&self, value: &Value) -> i64 {
        let weight: i64 = value.as_int().unwrap_or(value.tag() as i64);
        self.digest.set(self.digest.get().wrapping_mul(31).wrapping_add(weight));
        self.digest.get()
    }

    fn access(&self, context: &mut Context, key: &Value) -> Result<Value, Trap> {
        self.note(&Value::int(context.depth as i64));
        let choice: usize = usize::from(self.note(key) as u8);
        meddle_with_global(context, choice)?;
        let global: Value = context.globals().iter().cycle().nth(choice).cloned().unwrap_or_default();
        if let Some(closure) = global.as_func().filter(|_| !self.is_calling.replace(true)) {
            let Signature { params, results, .. } = context.describe_function(closure).1;
            let (arguments, mut results) = (vec![Value::int(1); params.len()], vec![Value::NIL; results.len()]);
            let outcome: Result<(), Trap> = context.call(&global, &arguments, &mut results);
            self.is_calling.set(false);
            self.note(
                &outcome.map_or_else(|trap| trap.catch(&context.heap), |()| Ok(results.pop().unwrap_or_default()))?,
            );
        }
        Ok(Value::int(self.digest.get()))
    }
}

impl HostObject for Tally {
    fn type_name(&self) -> &str {
        "tally"
    }

    fn get(&self, context: &mut Context, _: &Value, key: &Value) -> Result<Value, Trap> {
        self.access(context, key)
    }

    fn set(&self, context: &mut Context, _: &Value, key: &Value, value: &Value) -> Result<(), Trap> {
        self.note(value);
        self.access(context, key).map(drop)
    }
}
