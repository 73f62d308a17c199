//! What code must do for the debug library's sake. It is slow, so only programs that may need it get it.

/// Once a chunk's text mentions a function that needs some support, it and all later chunks have that.
#[derive(Clone, Copy, Default)]
pub(in crate::lua) struct DebugSupport {
    /// Every captured variable has a cell, so that it can be changed and compared.
    pub(in crate::lua) has_cells: bool,
    /// Calls, returns and lines are reported.
    pub(in crate::lua) has_hooks: bool,
}

impl DebugSupport {
    pub(super) fn after(self, text: &[u8]) -> DebugSupport {
        let mentions = |name: &str| memchr::memmem::find(text, name.as_bytes()).is_some();
        DebugSupport {
            has_cells: self.has_cells || ["setupvalue", "upvalueid", "setlocal"].into_iter().any(mentions),
            has_hooks: self.has_hooks || mentions("sethook"),
        }
    }

    /// The globals to set, through which the prelude passes it on to the next chunk.
    pub(super) fn globals(self) -> impl Iterator<Item = &'static str> {
        [self.has_cells.then_some("NEEDS_CELLS"), self.has_hooks.then_some("NEEDS_HOOKS")].into_iter().flatten()
    }
}
