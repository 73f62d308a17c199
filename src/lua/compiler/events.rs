//! The calls that tell a debug hook what a function does. Most chunks are compiled without them.

use super::helpers::Helper;
use super::{FALSE_VALUES, Generator};
use crate::bytecode::{Label, Op};

impl Generator<'_> {
    fn report(&mut self, helper: Helper, line: Option<u32>) {
        if !self.origin.is_some_and(|origin| origin.support.has_hooks) {
            return;
        }
        let (hooks, past): (_, Label) = (self.unit.module.global("HOOKS"), self.code.label());
        self.emit([Op::GlobalGet(hooks), Op::Int(FALSE_VALUES), Op::Truth, Op::JumpUnless(past)]);
        self.emit(line.map(|line| Op::Int(line.into())));
        self.call_helper(helper);
        self.place(past);
    }

    pub(super) fn report_call(&mut self) {
        self.report(Helper::ReportCall, None);
    }

    pub(super) fn report_return(&mut self) {
        self.report(Helper::ReportReturn, None);
    }

    /// Reports a line, unless the code before has just done so.
    pub(super) fn report_line(&mut self, line: u32) {
        if self.reported_line != line {
            self.report_pass(line);
        }
    }

    /// Reports a line in any case, as each pass of a loop must.
    pub(super) fn report_pass(&mut self, line: u32) {
        if self.origin.is_some_and(|origin| origin.support.has_hooks) {
            self.at(line, Default::default());
        }
        self.reported_line = line;
        self.report(Helper::ReportLine, Some(line));
    }
}
