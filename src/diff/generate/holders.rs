//! Making, reading and changing the objects that hold values.

use super::loops::Counter;
use super::theme::{Feature, Holder, Kind};
use super::variables::Variable;
use super::{Generator, Item};
use crate::bytecode::{LayoutId, Op, StringId};
use crate::diff::probes::Probe;

/// The instructions that finish a read and a write, once the holder and any key are pushed.
#[derive(Clone, Copy)]
struct Access {
    get: Op,
    set: Op,
    has_key: bool,
}

const INDEXED: Access = Access { get: Op::IndexGet, set: Op::IndexSet, has_key: true };

/// One of the theme's holders, opened.
#[derive(Clone, Copy)]
struct Shelf {
    kind: Kind,
    holder: Holder,
    element: Kind,
}

impl Generator<'_> {
    fn shelf(&mut self, suits: impl Fn(Holder, Kind) -> bool) -> Option<Shelf> {
        let kind: Kind =
            self.kind_where(|this, kind| this.open(kind).is_some_and(|shelf| suits(shelf.holder, shelf.element)))?;
        self.open(kind)
    }

    fn open(&self, kind: Kind) -> Option<Shelf> {
        let Kind::Holder(holder, element) = kind else { return None };
        Some(Shelf { kind, holder, element: self.theme.elements[element] })
    }

    pub(super) fn new_holder(&mut self, holder: Holder, element: Kind, depth: u32) {
        // An array of ints that gives way to one of floats is all of one type both before and after.
        let element: Kind = match element {
            Kind::Int if self.wants_unusual && holder == Holder::Array && self.random.percent(50) => Kind::Float,
            Kind::Float if self.wants_unusual && holder == Holder::Array && self.random.percent(50) => Kind::Int,
            element => element,
        };
        let length: i64 = self.theme.span + self.random.pick(&[0, 0, 0, 1, 3]);
        match (holder, self.letter(element)) {
            (Holder::Array, _) if length <= 3 && self.random.percent(75) => {
                self.parts(length as usize, element, depth);
                self.emit(Op::ArrayNew(length as u32));
            }
            (Holder::Array, Some(letter)) if self.frame.counters.is_empty() && self.random.percent(55) => {
                let recipe: String = format!("{letter} {length} {}", self.random.below(100));
                self.emit_text(&recipe);
                self.emit_probe(Probe::Values, 1);
            }
            (Holder::Array, _) => {
                self.emit(Op::Int(length));
                self.part(element, depth);
                self.emit(Op::ArrayFill);
            }
            (Holder::Bytes, _) => {
                match self.random.percent(50) {
                    true => self.emit(Op::Int(length)),
                    false => self.emit_text(&"aÿ0z".repeat((length as usize).div_ceil(5))),
                }
                self.emit(Op::BytesNew);
            }
            (Holder::Map, _) => {
                self.emit(Op::MapNew);
                if element != Kind::Any {
                    self.emit(Op::Dup);
                    self.sure_key();
                    self.part(element, depth);
                    self.emit(Op::IndexSet);
                }
            }
            (Holder::Struct, _) => self.new_with_fields(element, depth, Op::StructNew),
            (Holder::Object, _) => {
                self.parts(length as usize, element, depth.min((length <= 2).into()));
                self.new_with_fields(element, depth, |layout| Op::ObjectNew(layout, length as u32));
            }
            (Holder::Pair, _) => {
                self.parts(2, element, depth);
                self.emit(Op::PairNew);
            }
            (Holder::Cell, _) => {
                self.part(element, depth);
                self.emit(Op::CellNew);
            }
            (Holder::Host, _) => self.emit_probe(Probe::Object, 0),
        }
    }

    /// The values of a new object. They mostly differ, so that reading the wrong one shows.
    fn parts(&mut self, count: usize, element: Kind, depth: u32) {
        for place in 0..count {
            let is_constant: bool = place > 0 && !element.is_object() && self.random.percent(55);
            if is_constant { self.literal(element, 0) } else { self.part(element, depth) }
        }
    }

    fn new_with_fields(&mut self, element: Kind, depth: u32, make: impl FnOnce(LayoutId) -> Op) {
        let others: &[&[&str]] = &[&["b", "a"], &["b", "a"], &["c", "a", "b"], &["a", "b", "c"], &["b"]];
        let fields: &[&str] = if self.is_unusual() { self.random.pick(others) } else { &["a", "b"] };
        self.parts(fields.len(), element, depth);
        let op: Op = make(self.module.layout(fields));
        self.emit(op);
        if !fields.contains(&"a") {
            self.emit(Op::Dup);
            self.part(element, depth);
            let name: StringId = self.module.string("a");
            self.emit(Op::FieldSet(name));
        }
    }

    fn sure_key(&mut self) {
        match self.theme.key {
            Kind::Text => self.emit_text("a"),
            Kind::Char => self.emit(Op::Char('a')),
            Kind::Bool => self.emit(Op::Bool(true)),
            _ => self.emit(Op::Int(1)),
        }
    }

    /// Pushes a key that a map or struct may lack.
    fn unsure_key(&mut self, holder: Holder) {
        if holder == Holder::Struct || (holder == Holder::Object && self.random.percent(60)) {
            let name: &str = self.random.pick(&["c", "c", "d"]);
            return self.emit_text(name);
        }
        let kind: Kind = self.random.pick(&[self.theme.key, Kind::Int]);
        self.leaf(kind);
    }

    /// Pushes an index that is within the span, unless it takes a risk.
    fn index(&mut self, depth: u32) {
        let span: i64 = self.theme.span;
        let within = self.frame.counters.iter().filter(|counter| counter.least >= 0 && counter.most < span);
        let within: Option<Counter> = self.random.any_of(within).copied();
        if self.takes_risk() {
            self.value(Kind::Int, depth);
        } else if let Some(counter) = within.filter(|_| self.random.percent(70)) {
            self.emit(Op::LocalGet(counter.local));
        } else if span > 1 && self.random.percent(45) {
            self.adjusted(depth, span - 1, Op::BitAnd);
        } else {
            // Few constants, so that accesses often meet.
            self.emit_int(0, span.min(2) - 1);
        }
        if self.theme.has(Feature::Shifts) && self.random.percent(8) {
            self.turn(|this| this.emit_one_of(&[-1, -1, span, span + 1, i64::MIN, 1 << 32].map(Op::Int)));
        }
    }

    /// Pushes any key that a holder on the stack needs.
    fn access(&mut self, shelf: Shelf, depth: u32, is_write: bool) -> Access {
        let keyless = |get: Op, set: Op| Access { get, set, has_key: false };
        match shelf.holder {
            Holder::Array | Holder::Bytes => self.index(depth),
            Holder::Map if (is_write || shelf.element == Kind::Any) && self.random.percent(60) => {
                self.unsure_key(Holder::Map);
            }
            Holder::Map => self.sure_key(),
            Holder::Object if self.random.percent(45) => {
                self.index(depth);
                self.emit_all([Op::Int(1), Op::Add]);
            }
            Holder::Struct | Holder::Object | Holder::Host => {
                let is_new: bool = if is_write { self.random.percent(12) } else { self.takes_risk() };
                let name: &str = self.random.pick(if is_new { &["c", "d", "a"] } else { &["a", "a", "b"] });
                if self.random.percent(85) {
                    let name: StringId = self.module.string(name);
                    return keyless(Op::FieldGet(name), Op::FieldSet(name));
                }
                self.emit_text(name);
            }
            Holder::Pair if self.random.percent(60) => return keyless(Op::PairFirst, Op::PairSetFirst),
            Holder::Pair => return keyless(Op::PairSecond, Op::PairSetSecond),
            Holder::Cell => return keyless(Op::CellGet, Op::CellSet),
        }
        INDEXED
    }

    /// Pushes a holder and any key. Within a loop over a sequence, that is mostly the loop's element.
    fn slot(&mut self, shelf: Shelf, depth: u32, is_write: bool) -> Access {
        if self.random.percent(80) && self.scanned(shelf.kind) {
            return INDEXED;
        }
        if is_write && (depth == 0 || self.random.percent(60)) {
            self.changed_holder(shelf);
        } else {
            self.value(shelf.kind, depth);
        }
        self.access(shelf, depth.min(1), is_write)
    }

    fn changed_holder(&mut self, shelf: Shelf) -> Variable {
        let variable: Variable = self.readable(shelf.kind);
        self.mark_changed(variable);
        self.emit(variable.home.get());
        variable
    }

    /// Reads a value out of a holder.
    pub(super) fn element(&mut self, kind: Kind, depth: u32) -> bool {
        if Kind::Int.fits(kind) && self.scanned(Kind::Text) {
            self.emit(Op::IndexGet);
            return true;
        }
        let Some(shelf) = self.shelf(|_, element| element.fits(kind)) else { return false };
        let depth: u32 = depth.max(self.random.percent(50).into());
        let access: Access = self.slot(shelf, depth, false);
        self.emit(access.get);
        true
    }

    /// Reads a value out of the holder in a variable.
    pub(super) fn element_of(&mut self, variable: Variable) {
        self.emit(variable.home.get());
        if let Some(shelf) = self.open(variable.kind) {
            let access: Access = self.access(shelf, 0, false);
            self.emit(access.get);
        }
    }

    /// Reads or writes a place, runs code that may change it, and reads it again.
    pub(super) fn reread(&mut self) -> bool {
        let Some(shelf) = self.shelf(|_, _| true) else { return false };
        let start: usize = self.frame.body.len();
        let access: Access = self.slot(shelf, 0, true);
        let place: Vec<Item> = self.frame.body[start..].to_vec();
        let is_written: bool = self.random.percent(40);
        if is_written {
            self.value(shelf.element, 1);
        }
        self.emit(if is_written { access.set } else { access.get });
        self.without_exits(|this| match this.random.below(10) {
            0..2 if this.call_statement() => {}
            2 if this.resize() => {}
            3 => this.sometimes(|this| this.store_in(shelf)),
            4 => this.statement(),
            _ => this.store_in(shelf),
        });
        self.repeat(&place);
        self.emit(access.get);
        if !is_written {
            self.combine(shelf.element);
        }
        self.consume(shelf.element);
        true
    }

    /// Writes code again, which must place no label.
    fn repeat(&mut self, code: &[Item]) {
        self.budget -= code.len() as i64;
        self.frame.body.extend(code);
    }

    /// Reads a value out of a holder, and then lets go of what held it.
    pub(super) fn orphan(&mut self, kind: Kind) -> bool {
        let Some(shelf) = self.shelf(|_, element| element == kind) else { return false };
        let owner: Variable = self.changed_holder(shelf);
        let key_start: usize = self.frame.body.len();
        let access: Access = self.access(shelf, 0, false);
        let key: Vec<Item> = self.frame.body[key_start..].to_vec();
        self.emit(access.get);
        if self.random.percent(35) {
            self.literal(shelf.kind, 0);
            self.set(owner);
        } else {
            self.emit(owner.home.get());
            self.repeat(&key);
            self.literal(kind, 0);
            self.emit(access.set);
        }
        true
    }

    /// Writes to a holder, or updates one of its values.
    pub(super) fn store(&mut self) -> bool {
        self.shelf(|_, _| true).map(|shelf| self.store_in(shelf)).is_some()
    }

    fn store_in(&mut self, shelf: Shelf) {
        let access: Access = self.slot(shelf, 1, true);
        if !shelf.element.is_object() && self.random.percent(30) {
            self.peek(access);
            self.update(shelf.element, 1);
        } else {
            self.value(shelf.element, 2);
        }
        self.emit(access.set);
    }

    /// Stores what `make` pushes in the holder in a variable. It may be given the old value to work on.
    pub(super) fn change_element(&mut self, variable: Variable, reads_old: bool, make: impl FnOnce(&mut Self)) {
        let Some(shelf) = self.open(variable.kind) else { return };
        self.mark_changed(variable);
        self.emit(variable.home.get());
        let access: Access = self.access(shelf, 0, false);
        if reads_old {
            self.peek(access);
        }
        make(self);
        self.emit(access.set);
    }

    /// Reads from the holder and key on the stack, and leaves them there.
    fn peek(&mut self, access: Access) {
        let copies: &[Op] = if access.has_key { &[Op::Pick(1), Op::Pick(1)] } else { &[Op::Dup] };
        self.emit_all(copies.iter().copied().chain([access.get]));
    }

    /// Changes a collection's length or a struct's shape.
    pub(super) fn resize(&mut self) -> bool {
        let Some(shelf) = self.shelf(|holder, _| holder != Holder::Host) else { return false };
        let is_list: bool = matches!(shelf.holder, Holder::Array | Holder::Bytes);
        let is_table: bool = matches!(shelf.holder, Holder::Map | Holder::Struct | Holder::Object);
        let by_host: bool = self.theme.has(Feature::HostCalls) && self.random.percent(40);
        if !(is_list || is_table || by_host) {
            return false;
        }
        // A loop that reads the length on each pass would not end if the sequence kept growing.
        let must_not_grow: bool = self.frame.counters.iter().any(|counter| counter.follows_length);
        let variable: Variable = self.changed_holder(shelf);
        if by_host && !must_not_grow {
            self.emit_probe(Probe::Meddle, 1);
        } else if shelf.holder == Holder::Object && self.random.percent(50) {
            self.emit_all([Op::Dup, Op::Len, Op::Int(1), Op::Add]);
            self.value(shelf.element, 1);
            self.emit(Op::IndexSet);
        } else if is_table {
            self.unsure_key(shelf.holder);
            self.emit(Op::Delete);
        } else if !is_list {
            self.emit(Op::Drop);
        } else if self.takes_risk() || (must_not_grow && self.random.percent(40)) {
            self.emit(Op::Pop);
            self.consume(shelf.element);
        } else {
            let inserts: bool = self.random.percent(25);
            if inserts {
                self.index(0);
            }
            self.value(shelf.element, 1);
            self.emit(if inserts { Op::Insert } else { Op::Push });
            if must_not_grow || self.random.percent(40) {
                self.emit_all([variable.home.get(), Op::Pop]);
                self.consume(shelf.element);
            }
        }
        true
    }

    /// The operations that ask about a collection, or cut one.
    pub(super) fn inspection(&mut self, kind: Kind, depth: u32) -> bool {
        let is_table = |holder: Holder, _: Kind| matches!(holder, Holder::Map | Holder::Struct | Holder::Object);
        match kind {
            Kind::Text | Kind::Holder(Holder::Array | Holder::Bytes, _) => {
                self.value(kind, depth);
                if self.takes_risk() {
                    (0..2).for_each(|_| self.leaf(Kind::Int));
                } else {
                    self.emit_all([Op::Int(0), Op::Int(if kind == Kind::Text { 1 } else { self.theme.span })]);
                }
                self.emit(Op::Slice);
            }
            Kind::Bool => {
                let Some(shelf) = self.shelf(is_table) else { return false };
                self.value(shelf.kind, depth);
                self.unsure_key(shelf.holder);
                self.emit(Op::Has);
            }
            Kind::Int | Kind::Any => match self.shelf(is_table) {
                Some(shelf) => self.keys(shelf, kind, depth),
                None if self.theme.kinds.contains(&Kind::Text) => {
                    self.value(Kind::Text, depth);
                    self.emit_all([Op::Int(0), Op::IndexGet]);
                }
                None => {
                    let list: Option<Shelf> = self.shelf(|holder, _| matches!(holder, Holder::Array | Holder::Bytes));
                    self.value(list.map_or(Kind::Int, |list| list.kind), depth);
                    if self.random.percent(50) {
                        self.emit(Op::RangeLen);
                    } else {
                        self.emit(Op::RangeKeys);
                        self.leaf(Kind::Int);
                        self.emit(Op::RangeKey);
                    }
                }
            },
            _ => return false,
        }
        true
    }

    fn keys(&mut self, table: Shelf, kind: Kind, depth: u32) {
        self.value(table.kind, depth);
        let is_map: bool = table.holder == Holder::Map;
        self.emit_one_of(if is_map { &[Op::Keys, Op::RangeKeys] } else { &[Op::Keys] });
        if kind == Kind::Int {
            self.emit(Op::Len);
        } else if table.element != Kind::Any || !is_map {
            self.emit_all([Op::Int(0), Op::RangeKey]);
        }
    }
}
