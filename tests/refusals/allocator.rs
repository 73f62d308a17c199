//! An allocator that refuses requests on demand, on the thread that asked it to.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

/// Which requests to refuse. They are numbered from 0.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub first: usize,
    pub and_all_later: bool,
    /// Requests with a smaller alignment are neither counted nor refused.
    pub least_alignment: usize,
}

thread_local! {
    static PLAN: Cell<Option<Plan>> = const { Cell::new(None) };
    static REQUESTS: Cell<usize> = const { Cell::new(0) };
    static HELD: Cell<isize> = const { Cell::new(0) };
}

pub fn follow(plan: Plan) {
    REQUESTS.set(0);
    PLAN.set(Some(plan));
}

/// Ends the plan, and gives the number of requests that it counted.
pub fn relent() -> usize {
    PLAN.set(None);
    REQUESTS.get()
}

/// Does the test's own work, which is neither counted nor refused.
pub fn exempt<R>(work: impl FnOnce() -> R) -> R {
    let plan = PLAN.take();
    let result = work();
    PLAN.set(plan);
    result
}

/// The bytes that this thread has allocated and not freed.
pub fn held() -> isize {
    HELD.get()
}

fn grant(layout: Layout, allocate: impl FnOnce() -> *mut u8) -> *mut u8 {
    if let Some(plan) = PLAN.get().filter(|plan| layout.align() >= plan.least_alignment && !std::thread::panicking()) {
        let number = REQUESTS.replace(REQUESTS.get() + 1);
        if number == plan.first || (number > plan.first && plan.and_all_later) {
            return std::ptr::null_mut();
        }
    }
    HELD.set(HELD.get() + layout.size() as isize);
    allocate()
}

struct Refusing;

// SAFETY: each request is either refused or passed on to the system's allocator.
unsafe impl GlobalAlloc for Refusing {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as the caller promises.
        grant(layout, || unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as the caller promises.
        grant(layout, || unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        HELD.set(HELD.get() - layout.size() as isize);
        // SAFETY: as the caller promises.
        unsafe { System.dealloc(memory, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Refusing = Refusing;
