//! The SSA form as text. Values and blocks are numbered in the order of the listing.

use foldhash::HashMap;

use super::{BlockId, Graph, Helper, Node, Op, Origin, Place, State, Val};
use crate::bytecode::TypeSet;
use crate::engine::jit::Modules;
use crate::engine::register::{HeapConst, Resume, list};

struct Printer<'a> {
    graph: &'a Graph,
    modules: &'a Modules,
    numbers: HashMap<Val, usize>,
}

impl Graph {
    pub(crate) fn listing(&self, modules: &Modules) -> Vec<(Option<Origin>, String)> {
        let order: Vec<BlockId> = self.order();
        let values = order.iter().flat_map(|&block| self.block(block).phis.iter().chain(&self.block(block).nodes));
        let named = values.copied().filter(|&value| has_result(&self[value]));
        let printer: Printer<'_> = Printer { graph: self, modules, numbers: named.zip(0..).collect() };
        let labels: HashMap<BlockId, usize> = order.iter().copied().zip(0..).collect();
        let mut lines: Vec<(Option<Origin>, String)> = Vec::new();
        for &id in &order {
            let block = self.block(id);
            let phis: String =
                list(block.phis.iter().map(|&phi| format!("{}: {}", printer.value(phi), self[phi].types)));
            let phis: String = if phis.is_empty() { phis } else { format!("({phis})") };
            lines.push((None, format!("b{}{phis}:{}", labels[&id], if block.cold { " cold" } else { "" })));
            for &value in &block.nodes {
                let mut line: String = printer.node(value);
                if value == self.end(id) && !block.successors.is_empty() {
                    line += &format!(" -> {}", list(block.successors.iter().map(|next| format!("b{}", labels[next]))));
                }
                lines.push((Some(self[value].origin), format!("    {line}")));
            }
        }
        lines
    }
}

fn has_result(node: &Node) -> bool {
    node.types != TypeSet::NIL
        || node.op.is_guard()
        || node.op.is_alias()
        || node.op.is_call()
        || node.op.is_pure()
        || matches!(node.op, Op::Anchor | Op::Phi | Op::Param(_) | Op::Register(_) | Op::ExtraResult(_))
}

impl Printer<'_> {
    fn value(&self, value: Val) -> String {
        let node: &Node = &self.graph[value];
        match node.op {
            Op::Const(scalar) => format!("{:?}", scalar.value()),
            Op::HeapConst(HeapConst::String(id)) => format!("\"{}\"", self.modules.string(id).escape_ascii()),
            Op::HeapConst(HeapConst::Closure(id)) => format!("&{}", self.modules.function(id).name.escape_debug()),
            Op::HeapConst(HeapConst::Import(id)) => format!("&host{}", id.0),
            Op::Virtual(tag, _) => format!("virtual {}({})", tag.name(), self.values(&node.args)),
            _ => self.numbers.get(&value).map_or("?".into(), |number| format!("v{number}")),
        }
    }

    fn values(&self, values: &[Val]) -> String {
        list(values.iter().map(|&value| self.value(value)))
    }

    fn node(&self, value: Val) -> String {
        let node: &Node = &self.graph[value];
        let mut line: String = format!("{} {}", self.op(node.op), self.values(&node.args)).trim_end().into();
        if has_result(node) {
            let types: String = if node.types == TypeSet::NIL { String::new() } else { format!(": {}", node.types) };
            line = format!("{}{types} = {line}", self.value(value));
        }
        let frames: Vec<String> = self.graph.frames(node.state).map(|frame| self.frame(frame)).collect();
        if !frames.is_empty() {
            line += &format!("  [{}]", frames.join(" < "));
        }
        line
    }

    fn frame(&self, frame: &State) -> String {
        let (Resume::Before(at) | Resume::Within(at) | Resume::Block(at)) = frame.resume;
        let place: &str = if matches!(frame.resume, Resume::Block(_)) { "b" } else { "" };
        let registers = frame.registers.iter().map(|&(register, value)| format!(" r{register}={}", self.value(value)));
        format!(
            "{}@{place}{at}{}",
            self.modules.function(frame.function).name.escape_debug(),
            registers.collect::<String>()
        )
    }

    fn op(&self, op: Op) -> String {
        let place = |place: Place| match place {
            Place::Global(id) => {
                let mut globals = self.modules.0.iter().flat_map(|table| table.program.globals());
                format!("global {}", globals.find(|global| global.1 == id).map_or("", |global| global.0).escape_debug())
            }
            Place::Slot(_) => "slot".into(),
            Place::Element(uniform) => format!("element<{}>", uniform.map_or("any", |tag| tag.name())),
            Place::Byte(_) => "byte".into(),
            Place::Entry(_) => "entry".into(),
            Place::TypeLink(tag) => format!("link<{}>", tag.name()),
        };
        match op {
            Op::Int(opcode) | Op::Checked(opcode) | Op::IntCompare(opcode) => format!("int.{}", opcode.name()),
            Op::Float(opcode) | Op::FloatCompare(opcode) => format!("float.{}", opcode.name()),
            Op::Meta(meta, _) => format!("{meta:?}").to_lowercase(),
            Op::Load(from) => format!("load.{}", place(from)),
            Op::Store(to) => format!("store.{}", place(to)),
            Op::AddField { .. } => "add.field".into(),
            Op::New(tag, ..) => format!("new.{}", tag.name()),
            Op::Charge { fuel, needs } => format!("charge {fuel} of {needs}"),
            Op::Call { function, .. } => format!("call {}", self.modules.function(function).name.escape_debug()),
            Op::TailCall(function) => format!("tail {}", self.modules.function(function).name.escape_debug()),
            Op::CallIndirect { .. } => "call.indirect".into(),
            Op::Runtime { helper: Helper::Apply(opcode), .. } => format!("runtime.{}", opcode.name()),
            Op::Runtime { helper, .. } => format!("runtime.{helper:?}").to_lowercase(),
            _ => format!("{op:?}").to_lowercase(),
        }
    }
}
