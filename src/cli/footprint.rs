//! Holds the whole process to `--max-memory`.
//!
//! The cap counts what a guest holds. One that keeps a few of many blocks, in ever larger sizes,
//! also strands the gaps between them in the system's allocator, and only the process can see that.

use std::sync::OnceLock;

use crate::Instance;

/// The process may always grow by this much more than the cap, which leaves room for native code.
const LEAST_SLACK: usize = 48 << 20;

static AT_START: OnceLock<Option<usize>> = OnceLock::new();

/// Does nothing where the system does not say how large a process is.
pub(super) fn watch(instance: &mut Instance) {
    if AT_START.get_or_init(resident_bytes).is_some() {
        instance.context.heap.set_room_check(has_room);
    }
}

fn resident_bytes() -> Option<usize> {
    let status: String = std::fs::read_to_string("/proc/self/status").ok()?;
    Some(status.split_once("VmRSS:")?.1.split_whitespace().next()?.parse::<usize>().ok()? << 10)
}

fn has_room(wanted: usize, cap: usize) -> bool {
    let most: usize = AT_START.get().copied().flatten().unwrap_or(0) + cap + LEAST_SLACK.max(cap / 4 * 3);
    let fits = || resident_bytes().is_none_or(|resident| resident + wanted <= most);
    fits() || {
        return_free_pages();
        fits()
    }
}

fn return_free_pages() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it has no preconditions, and touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}
