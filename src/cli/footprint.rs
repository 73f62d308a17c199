//! Holds the whole process to `--max-memory`, and short of its limit on address space.
//!
//! The cap counts what a guest holds. One that keeps a few of many blocks, in ever larger sizes,
//! also strands the gaps between them in the system's allocator, and only the process can see that.
//!
//! The heap survives a refusal from the system, but most Rust code does not. So a guest is stopped
//! while there is still address space for its functions to be lowered and its error to be shown.

use std::fs::File;
use std::io::Read;
use std::sync::OnceLock;

use crate::Instance;
use crate::bytecode::TrapKind;
use crate::engine::headroom;
use crate::runtime::Trap;

/// The process may always grow by this much more than the cap, beside what the compiler takes.
const LEAST_SLACK: usize = 48 << 20;
/// The address space that a guest's heap may not take.
const SPARE_ADDRESSES: usize = 6 << 20;

static RESIDENT_AT_START: OnceLock<Option<usize>> = OnceLock::new();
static ADDRESS_LIMIT: OnceLock<Option<usize>> = OnceLock::new();

/// Does nothing where the system does not say how large a process is.
pub(super) fn watch(instance: &mut Instance, has_cap: bool) {
    let holds_to_cap = has_cap && RESIDENT_AT_START.get_or_init(resident_bytes).is_some();
    let address_limit = ADDRESS_LIMIT.get_or_init(|| number_after("/proc/self/limits", "Max address space"));
    if holds_to_cap || address_limit.is_some() {
        instance.context.heap.set_room_check(check_room);
    }
}

/// Reads a figure from one of the system's small files, without allocating.
fn number_after(path: &str, label: &str) -> Option<usize> {
    let mut buffer = [0; 4096];
    let len = File::open(path).ok()?.read(&mut buffer).ok()?;
    let start = memchr::memmem::find(&buffer[..len], label.as_bytes())? + label.len();
    let word = buffer[start..len].trim_ascii_start().split(u8::is_ascii_whitespace).next()?;
    str::from_utf8(word).ok()?.parse().ok()
}

fn resident_bytes() -> Option<usize> {
    Some(number_after("/proc/self/status", "VmRSS:")? << 10)
}

fn mapped_bytes() -> Option<usize> {
    Some(number_after("/proc/self/status", "VmSize:")? << 10)
}

fn check_room(wanted: usize, cap: usize) -> Result<(), Trap> {
    if let Some(&Some(at_start)) = RESIDENT_AT_START.get()
        && !fits(resident_bytes, wanted, at_start + headroom::claimed() + cap + LEAST_SLACK.max(cap / 4 * 3))
    {
        let message = "out of memory: the heap is too fragmented to stay within its cap";
        return Err(Trap::new(TrapKind::OutOfMemory, message));
    }
    match ADDRESS_LIMIT.get() {
        Some(&Some(limit)) if !fits(mapped_bytes, wanted + SPARE_ADDRESSES, limit) => {
            Err(Trap::new(TrapKind::OutOfMemory, "out of memory: the process is at its limit on address space"))
        }
        _ => Ok(()),
    }
}

fn fits(measure: fn() -> Option<usize>, wanted: usize, most: usize) -> bool {
    let fits_now = || measure().is_none_or(|size| size + wanted <= most);
    fits_now() || {
        return_free_pages();
        fits_now()
    }
}

fn return_free_pages() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it has no preconditions, and touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}
