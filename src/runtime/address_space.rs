//! Large ranges of addresses, which take memory only where they are touched.

use std::ptr::NonNull;

/// On Unix these come straight from the system, since a host's allocator may fill all that it hands out.
pub(super) struct ZeroedPages {
    start: NonNull<u8>,
    len: usize,
}

impl ZeroedPages {
    #[inline(always)]
    pub(super) fn start(&self) -> *mut u8 {
        self.start.as_ptr()
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }
}

#[cfg(unix)]
impl ZeroedPages {
    pub(super) fn new(len: usize) -> Option<ZeroedPages> {
        let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANON);
        // SAFETY: a new mapping at an address of the system's choice changes no other.
        let start = unsafe { libc::mmap(std::ptr::null_mut(), len, access, kind, -1, 0) };
        NonNull::new(start.cast()).filter(|_| start != libc::MAP_FAILED).map(|start| ZeroedPages { start, len })
    }
}

#[cfg(unix)]
impl Drop for ZeroedPages {
    fn drop(&mut self) {
        // SAFETY: this is the whole of a mapping that `new` made.
        unsafe { libc::munmap(self.start.as_ptr().cast(), self.len) };
    }
}

/// The most address space that the process may take, if that is limited.
#[cfg(unix)]
pub(crate) fn limit() -> Option<usize> {
    let limits = [libc::RLIMIT_AS, libc::RLIMIT_DATA].map(|resource| {
        let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
        // SAFETY: it only writes to `limit`.
        unsafe { libc::getrlimit(resource, &raw mut limit) };
        limit.rlim_cur
    });
    let finite = limits.into_iter().filter(|&limit| limit != libc::RLIM_INFINITY);
    finite.min().map(|limit| limit.try_into().unwrap_or(usize::MAX))
}

#[cfg(not(unix))]
impl ZeroedPages {
    fn layout(len: usize) -> Option<std::alloc::Layout> {
        std::alloc::Layout::from_size_align(len.max(1), align_of::<super::Value>()).ok()
    }

    pub(super) fn new(len: usize) -> Option<ZeroedPages> {
        // SAFETY: the layout is not empty.
        NonNull::new(unsafe { std::alloc::alloc_zeroed(ZeroedPages::layout(len)?) })
            .map(|start| ZeroedPages { start, len })
    }
}

#[cfg(not(unix))]
impl Drop for ZeroedPages {
    fn drop(&mut self) {
        if let Some(layout) = ZeroedPages::layout(self.len) {
            // SAFETY: it was allocated with this layout.
            unsafe { std::alloc::dealloc(self.start.as_ptr(), layout) };
        }
    }
}

#[cfg(not(unix))]
pub(crate) fn limit() -> Option<usize> {
    None
}
