//! Checks the effects in the opcode table against what instructions do. The reference interpreter
//! runs each instruction on a grid of sample operands, and all that it is seen to do must add up
//! to its row: no more, which would mislead the optimiser, and no less, which would slow it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::effects::{Calls, Effects};
use super::{FunctionId, LayoutId, Op, Opcode, Tag, TrapKind, TypeSet, primitive};
use crate::engine::reference::Interpreter;
use crate::runtime::{Array, Bytes, Context, Coroutine, Host, HostObject, Map, Record, Text, Trap, Value, View, ops};
use crate::verify::stack_effect;
use crate::{EngineKind, Linker};

/// Enough bytes for work on them to cost fuel, and enough elements to outgrow the heap's free lists.
const LONG: i64 = 64;
/// Enough entries for work on them to cost fuel.
const MANY_ENTRIES: i64 = 8;
/// The struct of this size loses a field once it is made, which turns it into a dictionary.
const DICTIONARY: i64 = 2;
/// The cursor of the first key that is not dense.
const FIRST_CURSOR: i64 = 1 << 40;
/// The size that stands for NaN.
const NAN: i64 = -1;
const MEMORY_CAP: usize = 1 << 24;
/// The function under test pushes this many values, of which the instruction takes the topmost.
const PUSHED: usize = 3;
const SUBJECT: FunctionId = FunctionId(0);
const LONG_NAMED: FunctionId = FunctionId(1);

/// Assembly for the ways in which an opcode is tried.
fn uses(opcode: Opcode) -> Vec<String> {
    let long_name = "7".repeat(LONG as usize);
    let operands: Vec<String> = match opcode {
        Opcode::TryEnd => return vec!["try caught  try.end".into()],
        Opcode::Trap => TrapKind::ALL.iter().filter(|kind| kind.is_raisable()).map(ToString::to_string).collect(),
        Opcode::FieldGet | Opcode::FieldSet => vec!["x".into(), "absent".into(), format!("\"{long_name}\"")],
        Opcode::StructNew => vec!["{}".into(), "{x}".into(), format!("{{\"{long_name}\"}}")],
        Opcode::ObjectNew => vec!["{} 0".into(), "{x} 1".into()],
        _ => short_operands(opcode).iter().map(ToString::to_string).collect(),
    };
    operands.iter().map(|operands| format!("{} {operands}", opcode.name())).collect()
}

fn short_operands(opcode: Opcode) -> &'static [&'static str] {
    use Opcode::*;
    match opcode {
        Bool => &["true"],
        Char => &["'x'"],
        Int | Float | Pick | Roll | ArrayNew => &["0", "1"],
        String => &["x"],
        LocalGet | LocalSet => &["a", "typed"],
        GlobalGet | GlobalSet | CaptureGet | ClosureHost => &["0"],
        Closure => &["plain", "subject"],
        Jump | JumpIf | JumpUnless => &["next"],
        JumpTable => &["[next] next"],
        Try | TryTrap => &["caught  try.end"],
        Is | Expect => &["int"],
        _ => &[""],
    }
}

fn module_around(instruction: &str) -> String {
    let long_name = "f".repeat(LONG as usize);
    format!(
        "global g
        import type(any) -> string
        func subject(a, b, c) -> int
            capture captured
            local typed: array
            local.get a  local.get b  local.get c
            {instruction}
        next:
            halt
        caught:
            halt
        end
        func {long_name}()
            capture captured
            halt
        end
        func plain()
            struct.new {{}}  drop
            string x  ; A struct has a shape only if the module has its names.
            return
        end"
    )
}

/// A host object that notes being called.
struct Probe(Arc<AtomicBool>);

impl HostObject for Probe {
    fn type_name(&self) -> &str {
        "probe"
    }

    fn get(&self, _: &mut Context, _: &Value, _: &Value) -> Result<Value, Trap> {
        self.0.store(true, Ordering::Relaxed);
        Ok(Value::NIL)
    }

    fn set(&self, context: &mut Context, this: &Value, key: &Value, _: &Value) -> Result<(), Trap> {
        self.get(context, this, key).map(drop)
    }
}

/// A value's type and a size, or for a number its value. Each run makes its operands afresh from these.
type Sample = (Tag, i64);

fn samples() -> Vec<Sample> {
    let sizes = |tag: Tag| -> &[i64] {
        match tag {
            Tag::Int => &[0, 1, -1, LONG, FIRST_CURSOR, i64::MAX],
            Tag::Float => &[0, 1, NAN, i64::MAX],
            Tag::String | Tag::Bytes | Tag::Array => &[0, 1, LONG],
            Tag::Map | Tag::Object => &[0, 1, MANY_ENTRIES],
            Tag::Struct => &[0, 1, DICTIONARY, MANY_ENTRIES],
            Tag::Func => &[1, LONG],
            _ => &[1],
        }
    };
    Tag::ALL.iter().flat_map(|&tag| sizes(tag).iter().map(move |&size| (tag, size))).collect()
}

/// Every choice of `count` operands that the opcode takes, and each other sample in each place.
fn grid(opcode: Opcode, count: usize) -> Vec<Vec<Sample>> {
    let (mut taken, mut refused): (Vec<Vec<Sample>>, Vec<Vec<Sample>>) = (vec![vec![]], vec![]);
    let extended = |rows: &[Vec<Sample>], last: &[Sample]| -> Vec<Vec<Sample>> {
        rows.iter().flat_map(|row| last.iter().map(move |&sample| [row, &[sample][..]].concat())).collect()
    };
    for place in 0..count {
        let (good, bad): (Vec<Sample>, Vec<Sample>) =
            samples().into_iter().partition(|&(tag, _)| opcode.accepts(place).contains(tag));
        refused = [extended(&refused, &good[..1]), extended(&taken[..1], &bad)].concat();
        taken = extended(&taken, &good);
    }
    [taken, refused].concat()
}

/// A value in a form that can be compared between runs.
#[derive(PartialEq)]
enum Picture {
    Scalar(Tag, u64),
    Text(Vec<u8>),
    /// One of the objects that existed before the instruction ran, by its place in their list.
    Existing(usize),
    New(Tag, Vec<Picture>),
}

/// What the guest could tell about one run, apart from changes to existing objects.
#[derive(PartialEq)]
struct Outcome {
    stack: Result<Vec<Picture>, TrapKind>,
    extra_fuel: u64,
}

/// How a run's conditions differ from the plain ones.
#[derive(Clone, Copy, PartialEq)]
enum Variation {
    Plain,
    /// The existing object at this place in their list has other content.
    OtherContent(usize),
    OtherGlobal,
    NoMemory,
}

struct Experiment<'a> {
    context: &'a mut Context,
    opcode: Opcode,
    host_was_called: Arc<AtomicBool>,
    seen: &'a mut Effects,
}

impl Experiment<'_> {
    fn apply(&mut self, opcode: Opcode, operands: &[&Value]) -> Value {
        let operands: Vec<Value> = operands.iter().copied().cloned().collect();
        ops::apply(self.context, opcode, &operands).unwrap()
    }

    fn text(&self, text: &str) -> Value {
        Text::create(&self.context.heap, text.as_bytes()).unwrap()
    }

    fn empty_layout(&self) -> LayoutId {
        LayoutId(self.context.program().bytecode().layouts.iter().position(Vec::is_empty).unwrap() as u32)
    }

    fn make(&mut self, (tag, size): Sample) -> Value {
        // A container's first element is an object too, so that reaching through it would be seen.
        let inner = match tag {
            Tag::Array | Tag::Map | Tag::Object | Tag::Struct | Tag::Pair | Tag::Cell => self.make((Tag::Bytes, 1)),
            _ => Value::NIL,
        };
        let element = |index: usize| if index == 0 { inner.clone() } else { Value::int(index as i64) };
        let (heap, len) = (&self.context.heap, size as usize);
        let made = match tag {
            Tag::Nil => Ok(Value::NIL),
            Tag::Bool => Ok(Value::bool(true)),
            Tag::Int => Ok(Value::int(size)),
            Tag::Float if size == NAN => Ok(Value::float(f64::NAN)),
            Tag::Float => Ok(Value::float(size as f64 * 1.5)),
            Tag::Char => Ok(Value::char('x')),
            Tag::String => Ok(self.text(&if len == 1 { "x".into() } else { "7".repeat(len) })),
            Tag::Bytes => Bytes::create(heap, &vec![7; len], 0),
            // A few arrays within give a walk over the whole something to remember.
            Tag::Array => Array::create(
                heap,
                (0..len)
                    .map(|at| if (1..8).contains(&at) { Array::with_capacity(heap, 0).unwrap() } else { element(at) }),
            ),
            Tag::Map => Map::create(heap),
            Tag::Struct => ops::new_struct(self.context, self.empty_layout(), std::iter::empty()),
            Tag::Object => ops::objects::create(self.context, self.empty_layout(), std::iter::empty()),
            Tag::Pair => Record::create(heap, tag, 0, (0..2).map(element)),
            Tag::Cell => Record::create(heap, tag, 0, (0..1).map(element)),
            Tag::Func => {
                Record::create(heap, tag, if size == LONG { LONG_NAMED } else { SUBJECT }.0, [Value::NIL].into_iter())
            }
            Tag::Coroutine => Coroutine::create(heap, Value::NIL),
            Tag::Host => Host::create(heap, Box::new(Probe(self.host_was_called.clone()))),
        };
        let made = made.unwrap();
        if TypeSet::TABLE.contains(tag) {
            for index in 0..len {
                let key = self.text(&if index == 0 { "x".into() } else { format!("x{index}") });
                self.apply(Opcode::IndexSet, &[&made, &key, &element(index)]);
            }
        }
        if (tag, size) == (Tag::Object, MANY_ENTRIES) {
            // A walk has to step over these.
            let keys = (1..2 * LONG).map(Value::int);
            keys.clone().for_each(|key| drop(self.apply(Opcode::IndexSet, &[&made, &key, &key])));
            self.apply(Opcode::IndexSet, &[&made, &Value::int(2 * LONG), &Value::int(1)]);
            keys.for_each(|key| drop(self.apply(Opcode::Delete, &[&made, &key])));
        }
        if (tag, size) == (Tag::Struct, DICTIONARY) {
            self.apply(Opcode::Delete, &[&made, &self.text("x1")]);
        }
        made
    }

    /// The operands, and the objects among or in them that can change.
    fn make_all(&mut self, samples: &[Sample]) -> (Vec<Value>, Vec<Value>) {
        let operands: Vec<Value> = samples.iter().map(|&sample| self.make(sample)).collect();
        let mut objects: Vec<Value> = operands.iter().flat_map(|operand| self.content(operand)).collect();
        objects.extend(operands.iter().cloned());
        objects.retain(|value| Effects::ANYTHING.writes.contains(value.tag()));
        (operands, objects)
    }

    /// What an object holds, keys included.
    fn content(&mut self, object: &Value) -> Vec<Value> {
        match object.view() {
            View::Bytes(bytes) => vec![bytes.read(|content| Text::create(&self.context.heap, content)).unwrap()],
            View::Array(array) => array.iter().collect(),
            View::Map(map) => map.iter().flat_map(|(key, value)| [key, value]).collect(),
            View::Struct(record) => {
                let entries = ops::field_entries(self.context, record).unwrap();
                self.content(&entries)
            }
            View::Object(_) => {
                let keys = self.apply(Opcode::Keys, &[object]);
                let entry = |key: Value| [self.apply(Opcode::IndexGet, &[object, &key]), key];
                let entries: Vec<Value> = keys.as_array().unwrap().iter().flat_map(entry).collect();
                [entries, vec![self.apply(Opcode::LinkGet, &[object])]].concat()
            }
            View::Pair(record) | View::Cell(record) => record.iter().collect(),
            _ => vec![],
        }
    }

    fn picture(&mut self, value: &Value, existing: &[Value]) -> Picture {
        if !value.tag().is_heap() {
            return Picture::Scalar(value.tag(), value.bits());
        }
        match (value.as_text(), existing.iter().position(|object| object.bits() == value.bits())) {
            (Some(text), _) => Picture::Text(text.as_bytes().to_vec()),
            (None, Some(place)) => Picture::Existing(place),
            (None, None) => Picture::New(value.tag(), self.picture_of_content(value, existing)),
        }
    }

    fn picture_of_content(&mut self, object: &Value, existing: &[Value]) -> Vec<Picture> {
        self.content(object).iter().map(|value| self.picture(value, existing)).collect()
    }

    /// Gives an object other content: a collection loses its first key or last element, or gains one.
    fn disturb(&mut self, object: &Value) {
        let (key, other) = (self.text("x"), Value::int(99));
        let is_empty = TypeSet::COLLECTION.contains(object.tag()) && self.apply(Opcode::Len, &[object]).bits() == 0;
        match object.tag() {
            Tag::Object => {
                let link = self.make((Tag::Object, 0));
                self.apply(Opcode::Delete, &[object, &key]);
                self.apply(Opcode::LinkSet, &[object, &link]);
                self.apply(Opcode::IndexSet, &[object, &Value::int(1), &other])
            }
            Tag::Bytes | Tag::Array if is_empty => self.apply(Opcode::Push, &[object, &other]),
            Tag::Bytes | Tag::Array => self.apply(Opcode::Pop, &[object]),
            Tag::Map | Tag::Struct if is_empty => self.apply(Opcode::IndexSet, &[object, &key, &other]),
            Tag::Map | Tag::Struct => self.apply(Opcode::Delete, &[object, &key]),
            Tag::Coroutine => object.as_coroutine().map(Coroutine::end).map_or(Value::NIL, |()| other),
            Tag::Cell => self.apply(Opcode::CellSet, &[object, &other]),
            _ => {
                self.apply(Opcode::PairSetFirst, &[object, &other]);
                self.apply(Opcode::PairSetSecond, &[object, &other])
            }
        };
    }

    /// An interpreter that stands just before the instruction.
    fn approach(&mut self, operands: &[Value]) -> Interpreter {
        let program = self.context.program().clone();
        let arguments = [&vec![Value::NIL; PUSHED - operands.len()], operands].concat();
        let closure = self.make((Tag::Func, 1));
        let mut interpreter = Interpreter::new(self.context, SUBJECT, &closure, &arguments).unwrap();
        for _ in 0..position_of(self.opcode, &program.function(SUBJECT).code) {
            interpreter.step(self.context).unwrap();
        }
        interpreter
    }

    /// Runs the instruction once, and adds to `seen` the effects that show in a single run.
    fn run(&mut self, samples: &[Sample], variation: Variation) -> Outcome {
        self.context.meter.set_fuel(Some(1 << 20));
        let (operands, existing) = self.make_all(samples);
        if let Variation::OtherContent(place) = variation {
            self.disturb(&existing[place]);
        }
        let global = if variation == Variation::OtherGlobal { -7 } else { -8 };
        self.context.globals_mut()[0] = Value::int(global);
        // The link of a type counts as a global.
        let link = if variation == Variation::OtherGlobal { self.make((Tag::Object, 0)) } else { Value::NIL };
        self.apply(Opcode::LinkSet, &[&Value::NIL, &link]);
        let before: Vec<Vec<Picture>> =
            existing.iter().map(|object| self.picture_of_content(object, &existing)).collect();

        let mut interpreter = self.approach(&operands);
        let fuel = self.context.meter.fuel_used();
        // Taking pictures has filled this cache, which the instruction might have had to.
        self.context.shape_names = Default::default();
        // A small object comes from a free list, which a cap of zero does not notice, so objects are counted too.
        let objects = (variation == Variation::NoMemory).then(|| self.context.heap.live_objects());
        self.context.heap.set_cap(Some(if variation == Variation::NoMemory { 0 } else { MEMORY_CAP }));
        let stepped = interpreter.step(self.context).map_err(|trap| trap.kind);
        self.context.heap.set_cap(Some(MEMORY_CAP));
        let extra_fuel = self.context.meter.fuel_used() - fuel;

        self.seen.allocates |= stepped == Err(TrapKind::OutOfMemory);
        self.seen.allocates |= objects.is_some_and(|before| self.context.heap.live_objects() > before);
        self.seen.charges |= extra_fuel > 0 || stepped == Err(TrapKind::OutOfFuel);
        self.seen.writes_globals |= self.context.globals()[0].as_int() != Some(global);
        self.seen.writes_globals |= self.apply(Opcode::LinkGet, &[&Value::NIL]).bits() != link.bits();
        if let Some(kind) = stepped.err().filter(|kind| !kind.is_limit()) {
            self.seen.traps = self.seen.traps.with(kind);
        }
        if self.host_was_called.swap(false, Ordering::Relaxed) {
            assert_eq!(samples[0].0, Tag::Host, "`{}` called the host for {samples:?}", self.opcode.name());
            self.seen.calls = Calls::HostObject;
        }
        for (object, before) in existing.iter().zip(before) {
            if self.picture_of_content(object, &existing) != before {
                let is_first = object.bits() == operands[0].bits();
                assert!(is_first, "`{}` changed more than the first of {samples:?}", self.opcode.name());
                self.seen.writes |= object.tag().set();
                self.seen.reads |= object.tag().set();
            }
        }
        let stack = if interpreter.is_finished() { interpreter.results() } else { interpreter.values(0) };
        let stack = stepped.map(|()| stack.iter().map(|value| self.picture(value, &existing)).collect());
        Outcome { stack, extra_fuel }
    }

    /// A read leaves no trace, so it is found by changing what might be read and comparing outcomes.
    fn observe(&mut self, samples: &[Sample]) {
        if !self.seen.allocates {
            self.run(samples, Variation::NoMemory);
        }
        let plain = self.run(samples, Variation::Plain);
        let tags: Vec<Tag> = self.make_all(samples).1.iter().map(Value::tag).collect();
        for (place, tag) in tags.into_iter().enumerate() {
            if !self.seen.reads.contains(tag) && self.run(samples, Variation::OtherContent(place)) != plain {
                self.seen.reads |= tag.set();
            }
        }
        self.seen.reads_globals |= self.run(samples, Variation::OtherGlobal) != plain;
    }
}

fn position_of(opcode: Opcode, code: &[Op]) -> usize {
    (PUSHED..code.len()).find(|&pc| code[pc].opcode() == opcode).unwrap()
}

fn observed_effects(opcode: Opcode) -> Effects {
    let linker: Linker = Linker::with_library(&EngineKind::Reference.into());
    let mut seen = Effects::NONE;
    for instruction in uses(opcode) {
        let module = linker.assemble("effects.wfa", module_around(&instruction)).unwrap();
        let mut instance = linker.instantiate(&module, ()).unwrap();
        let context = &mut instance.context;
        let function = context.program().function(SUBJECT);
        let op = function.code[position_of(opcode, &function.code)];
        let (count, _) = stack_effect(context.program().bytecode(), function, op);
        let mut experiment = Experiment { context, opcode, host_was_called: Arc::default(), seen: &mut seen };
        for samples in grid(opcode, count) {
            experiment.observe(&samples);
        }
    }
    seen
}

fn assert_rows_are_exact(is_chosen: impl Fn(Opcode) -> bool) {
    // A call's row admits every effect, so there is nothing to check it against.
    let is_call = |opcode: Opcode| *opcode.effects() == Effects::ANYTHING;
    let mut wrong: Vec<String> = Vec::new();
    for opcode in Opcode::ALL.iter().copied().filter(|&opcode| is_chosen(opcode) && !is_call(opcode)) {
        let (stated, seen) = (*opcode.effects(), observed_effects(opcode));
        if stated != seen {
            wrong.push(format!("`{}`\n  its row: {stated}\n  seen:    {seen}", opcode.name()));
        }
    }
    assert!(wrong.is_empty(), "rows of the opcode table differ from what was seen:\n{}", wrong.join("\n"));
}

#[test]
fn each_primitive_has_exactly_the_effects_in_its_row() {
    assert_rows_are_exact(|opcode| matches!(opcode, primitive!(Opcode)));
}

#[test]
fn each_other_instruction_but_the_calls_has_exactly_the_effects_in_its_row() {
    assert_rows_are_exact(|opcode| !matches!(opcode, primitive!(Opcode)));
}
