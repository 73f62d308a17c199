//! Calls whose arguments are not simply their callee's parameters: the callee is variadic, or the caller spreads an array.

#![forbid(unsafe_code)]

use super::call::wrong_count;
use super::{Array, Callee, Context, FIRST_HOST_ID, Results, Trap, Value, nils};
use crate::bytecode::FunctionId;

/// The arguments of a call: some values, and perhaps after them the elements of an array.
#[derive(Clone, Copy)]
struct Arguments<'a> {
    listed: &'a [Value],
    spread: Option<&'a Array>,
}

/// Room for a callee's parameters.
pub(crate) type Parameters = smallvec::SmallVec<[Value; 8]>;

impl<'a> Arguments<'a> {
    /// With `spreads`, a last operand that is an array stands for its elements.
    #[inline]
    fn new(operands: &'a [Value], spreads: bool) -> Arguments<'a> {
        let spread = operands.last().filter(|_| spreads).and_then(Value::as_array);
        Arguments { listed: &operands[..operands.len() - usize::from(spread.is_some())], spread }
    }

    fn spread_len(self) -> usize {
        self.spread.map_or(0, Array::len)
    }

    fn len(self) -> usize {
        self.listed.len() + self.spread_len()
    }

    /// Nil if there are not that many.
    fn get(self, index: usize) -> Value {
        self.listed.get(index).cloned().or_else(|| self.spread?.get(index - self.listed.len())).unwrap_or_default()
    }

    /// The first `count`, with room for `spare` more.
    fn first(self, count: usize, spare: usize) -> Result<Parameters, Trap> {
        let mut values = Parameters::new();
        values.try_reserve_exact(count + spare).map_err(|_| Trap::allocation_refused(count * size_of::<Value>()))?;
        (0..count).for_each(|index| values.push(self.get(index)));
        Ok(values)
    }
}

impl Context {
    /// The parameters of a guest function, for a call that has been resolved.
    pub(crate) fn fit_arguments(&self, id: FunctionId, operands: &[Value], spreads: bool) -> Result<Parameters, Trap> {
        let arguments = Arguments::new(operands, spreads);
        let Some(fitting) = self.function(id).signature.fitting() else {
            return arguments.first(arguments.len(), 1);
        };
        let named = usize::from(fitting.named);
        let mut parameters = arguments.first(named, 3)?;
        if fitting.counts {
            parameters.push(Value::int(arguments.len() as i64));
        }
        if fitting.gathers {
            parameters.push(Array::create(&self.heap, (named..arguments.len()).map(|index| arguments.get(index)))?);
        }
        Ok(parameters)
    }

    /// The parameters of the fallback of a call, whose first operand is no function.
    pub(crate) fn fit_to_fallback(
        &mut self,
        id: FunctionId,
        operands: &[Value],
        spreads: bool,
    ) -> Result<Parameters, Trap> {
        self.restartable(|context| context.charge_values(Arguments::new(operands, spreads).spread_len()))?;
        self.fit_arguments(id, operands, spreads)
    }

    /// Checks and pays for a call that spreads its last operand, if the callee is the guest's, and gives that.
    /// Any other callee is for [`call_host_spread`](Self::call_host_spread).
    pub(crate) fn resolve_spread(
        &mut self,
        callee: &Value,
        operands: &[Value],
        results: usize,
    ) -> Result<Option<FunctionId>, Trap> {
        let arguments = Arguments::new(operands, true);
        let id = match callee.as_func().map(super::Record::id) {
            Some(id) if id >= FIRST_HOST_ID => return Ok(None),
            Some(id) => FunctionId(id),
            None => return self.resolve(callee, &[], None).map(|_| None),
        };
        self.restartable(|context| context.charge_values(arguments.spread_len()))?;
        let function = self.function(id);
        let checked = match function.signature.params.len() {
            _ if function.signature.variadic => 0,
            count if count == arguments.len() => count,
            count => return Err(wrong_count(&function.name, "arguments", count, arguments.len())),
        };
        self.resolve(callee, &arguments.first(checked, 0)?, Some(results)).map(|_| Some(id))
    }

    /// Checks, makes and pays for a call to a host function that spreads its last operand.
    pub(crate) fn call_host_spread(
        &mut self,
        callee: &Value,
        operands: &[Value],
        results: usize,
    ) -> Result<Results, Trap> {
        let (arguments, mut given) = (Arguments::new(operands, true), nils(results)?);
        let mut reservation = self.heap.reservation();
        reservation.at_least(arguments.len().saturating_sub(crate::bytecode::limits::ARITY) * size_of::<Value>())?;
        let all = arguments.first(arguments.len(), 0)?;
        let outcome = self.resolve(callee, &all, Some(results)).and_then(|resolved| match resolved {
            Callee::Host { closure, .. } => self.call_host_closure(closure, &all, &mut given),
            _ => unreachable!("`resolve_spread` found that it is the host's"),
        });
        self.pay_after_host(outcome, |context| context.charge_values(all.len() - arguments.listed.len()))
            .map(|()| given)
    }
}
