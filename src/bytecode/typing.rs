//! What the types of a primitive's operands say about it.

use super::{Opcode, TypeSet};

impl Opcode {
    /// The types that a primitive takes as one of its operands.
    pub(crate) fn accepts(self, operand: usize) -> TypeSet {
        self.info().effect.as_ref().map_or(TypeSet::ANY, |effect| effect.pops[operand])
    }

    /// The generic primitive that does the same as this one on the operands that this one takes.
    #[inline(always)]
    pub(crate) const fn untyped(self) -> Opcode {
        use Opcode::*;
        match self {
            IAdd | FAdd | NumAdd | StringAdd => Add,
            ISub | FSub => Sub,
            IMul | FMul => Mul,
            IDiv | FDiv => Div,
            IRem | FRem => Rem,
            INeg | FNeg => Neg,
            IEq | FEq => Eq,
            INe | FNe => Ne,
            ILt | FLt => Lt,
            ILe | FLe => Le,
            IGt | FGt => Gt,
            IGe | FGe => Ge,
            other => other,
        }
    }

    /// Whether a primitive on two numbers works on floats even if both are ints.
    #[inline(always)]
    pub(crate) const fn converts_ints(self) -> bool {
        matches!(self, Opcode::Pow | Opcode::NumDiv)
    }

    pub(crate) const fn is_comparison(self) -> bool {
        use Opcode::*;
        matches!(self.untyped(), Eq | Ne | Lt | Le | Gt | Ge)
    }

    /// The comparison that gives the same answer when its operands change places.
    pub(crate) fn mirrored(self) -> Opcode {
        use Opcode::*;
        const PAIRS: [(Opcode, Opcode); 6] = [(Lt, Gt), (Le, Ge), (ILt, IGt), (ILe, IGe), (FLt, FGt), (FLe, FGe)];
        let other = |&(a, b): &(Opcode, Opcode)| if self == a { Some(b) } else { (self == b).then_some(a) };
        PAIRS.iter().find_map(other).unwrap_or(self)
    }

    /// What a primitive may give for operands of these types: nil if it pushes nothing, and
    /// no type at all if it must trap.
    pub(crate) fn result_types(self, operands: &[TypeSet]) -> TypeSet {
        use Opcode::*;
        if operands.iter().enumerate().any(|(index, types)| !types.meets(self.accepts(index))) {
            return TypeSet::EMPTY;
        }
        let when = |condition: bool, types: TypeSet| if condition { types } else { TypeSet::EMPTY };
        match (self, operands) {
            (Add | NumAdd | Sub | Mul | Div | Rem | FloorDiv | FloorRem | Min | Max, &[a, b]) => {
                let numbers: bool = a.meets(TypeSet::NUMBER) && b.meets(TypeSet::NUMBER);
                (a & b & self.accepts(0)) | when(numbers, (a | b) & TypeSet::FLOAT)
            }
            (Neg | Abs | Slice | Copy, &[a, ..]) => a & self.accepts(0),
            (RangeKeys, &[source]) => {
                when(source.meets(TypeSet::MAP), TypeSet::ARRAY) | when(source != TypeSet::MAP, TypeSet::NIL)
            }
            (RangeKey, &[TypeSet::NIL, _]) => TypeSet::INT,
            (IndexGet | Pop, &[a, ..]) if a.within(TypeSet::BYTES | TypeSet::STRING) => TypeSet::INT,
            _ => self.info().effect.as_ref().and_then(|effect| effect.pushes.first().copied()).unwrap_or(TypeSet::NIL),
        }
    }
}
