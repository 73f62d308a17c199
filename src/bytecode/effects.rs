//! What an instruction may do besides turning its operands into results. Each row of the opcode
//! table states this, so that an optimiser can tell what it may move, merge or drop.

use std::fmt;

use super::{TrapKind, TypeSet};

/// All that an instruction may do, over all its operands.
///
/// Three things are left out, since they belong to no one opcode: the use of the running call's own
/// stack and locals, the freeing of a value that is dropped or overwritten, and the fuel that is
/// charged for a whole block at its start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Effects {
    /// The kinds of object whose content it may depend on. This includes all of `writes`. Strings
    /// and closures never change, so they are not listed.
    pub(crate) reads: TypeSet,
    /// The kinds of object that it may change. Unless it calls, it changes only its first operand.
    pub(crate) writes: TypeSet,
    pub(crate) reads_globals: bool,
    pub(crate) writes_globals: bool,
    /// Whether it may take memory, and so run the cycle collector or reach the memory cap.
    pub(crate) allocates: bool,
    /// Whether it may charge fuel beyond its row's. A run can pause at such a charge, and the
    /// instruction then starts again.
    pub(crate) charges: bool,
    pub(crate) calls: Calls,
    /// The traps that it may raise, apart from those for reaching a limit.
    pub(crate) traps: TrapSet,
}

/// What other code an instruction may run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Calls {
    Nothing,
    /// The host, if the first operand is a host object. It then has [`Effects::ANYTHING`], and the
    /// row's other effects describe it only for other operands.
    HostObject,
    /// Any function of the guest or the host.
    Anything,
}

impl Effects {
    pub(crate) const NONE: Effects = Effects {
        reads: TypeSet::EMPTY,
        writes: TypeSet::EMPTY,
        reads_globals: false,
        writes_globals: false,
        allocates: false,
        charges: false,
        calls: Calls::Nothing,
        traps: TrapSet::EMPTY,
    };

    /// The effects of running unknown code.
    pub(crate) const ANYTHING: Effects = Effects {
        reads: TypeSet::MUTABLE.union(TypeSet::COROUTINE),
        writes: TypeSet::MUTABLE.union(TypeSet::COROUTINE),
        reads_globals: true,
        writes_globals: true,
        allocates: true,
        charges: true,
        calls: Calls::Anything,
        traps: TrapSet::ANY,
    };

    /// Whether the instruction may end in this trap, given the types that its first operand may have.
    pub(crate) fn may_raise(&self, kind: TrapKind, first_operand: TypeSet) -> bool {
        let calls_host = self.calls == Calls::HostObject && first_operand.meets(TypeSet::HOST);
        calls_host || kind.is_limit() || self.traps.contains(kind)
    }
}

/// The wording of the opcode reference.
impl fmt::Display for Effects {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.calls == Calls::Anything {
            return out.write_str("calls anything");
        }
        let only_read = self.reads - self.writes;
        let clauses = [
            (!only_read.is_empty(), format!("reads {only_read}")),
            (!self.writes.is_empty(), format!("writes {}", self.writes)),
            (self.reads_globals, "reads a global".into()),
            (self.writes_globals, "writes a global".into()),
            (self.allocates, "allocates".into()),
            (self.charges, "charges".into()),
            (self.calls == Calls::HostObject, "calls a host object".into()),
            (self.traps != TrapSet::EMPTY, format!("traps {:?}", self.traps)),
        ];
        let stated: Vec<String> = clauses.into_iter().filter_map(|(holds, text)| holds.then_some(text)).collect();
        out.write_str(&stated.join(", "))
    }
}

/// A set of trap kinds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct TrapSet(u32);

impl TrapSet {
    pub(crate) const EMPTY: TrapSet = TrapSet(0);
    const ANY: TrapSet = TrapSet(u32::MAX);

    pub(crate) const fn with(self, kind: TrapKind) -> TrapSet {
        TrapSet(self.0 | 1 << kind as u32)
    }

    pub(crate) const fn contains(self, kind: TrapKind) -> bool {
        self.0 & 1 << kind as u32 != 0
    }
}

impl fmt::Debug for TrapSet {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<&str> =
            TrapKind::ALL.iter().filter(|&&kind| self.contains(kind)).map(|kind| kind.name()).collect();
        out.write_str(&names.join("|"))
    }
}

/// Makes [`Effects`] from the words between a row's braces. There must be at least one.
macro_rules! effects {
    (none) => { Effects::NONE };
    (calls_anything) => { Effects::ANYTHING };
    ($($word:ident $(($($argument:ident)+))?),+) => {{
        let mut effects = Effects::NONE;
        $(effects!(@add effects $word $($($argument)+)?);)+
        effects
    }};
    (@add $effects:ident reads $($types:ident)+) => { $($effects.reads = $effects.reads.union(TypeSet::$types);)+ };
    (@add $effects:ident writes $($types:ident)+) => {
        $($effects.writes = $effects.writes.union(TypeSet::$types);)+
        $effects.reads = $effects.reads.union($effects.writes);
    };
    (@add $effects:ident traps $($kind:ident)+) => { $($effects.traps = $effects.traps.with(TrapKind::$kind);)+ };
    (@add $effects:ident calls_host_object) => { $effects.calls = Calls::HostObject };
    (@add $effects:ident $flag:ident) => { $effects.$flag = true };
}
pub(super) use effects;
