//! Tells ThreadSanitizer when a pausable run starts or stops running. In any other build this is nothing.
//!
//! The sanitizer keeps a call stack for each thread, which a run that pauses on one thread and ends
//! on another would unbalance. A fiber is its name for a stack that has a record of its own. A plain
//! call needs none: it changes stacks too, but its calls and returns still nest.
//! AddressSanitizer is told by `corosensei`, through that crate's feature `sanitizer`.

#[cfg(not(thread_sanitizer))]
pub(super) struct Fiber;

#[cfg(not(thread_sanitizer))]
impl Fiber {
    pub(super) fn new() -> Fiber {
        Fiber
    }

    #[inline(always)]
    pub(super) fn enter<R>(&mut self, resume: impl FnOnce() -> R) -> R {
        resume()
    }
}

#[cfg(thread_sanitizer)]
pub(super) use sanitized::Fiber;

#[cfg(thread_sanitizer)]
mod sanitized {
    use std::ffi::{c_uint, c_void};

    unsafe extern "C" {
        safe fn __tsan_get_current_fiber() -> *mut c_void;
        safe fn __tsan_create_fiber(flags: c_uint) -> *mut c_void;
        fn __tsan_switch_to_fiber(fiber: *mut c_void, flags: c_uint);
        fn __tsan_destroy_fiber(fiber: *mut c_void);
    }

    pub(crate) struct Fiber(*mut c_void);

    impl Fiber {
        pub(crate) fn new() -> Fiber {
            Fiber(__tsan_create_fiber(0))
        }

        /// Runs `resume`, which switches to the run's stack and returns when the run pauses or ends.
        pub(crate) fn enter<R>(&mut self, resume: impl FnOnce() -> R) -> R {
            let outer = __tsan_get_current_fiber();
            // SAFETY: the fiber is alive, and `&mut self` shows that it is not running.
            unsafe { __tsan_switch_to_fiber(self.0, 0) };
            let result = resume();
            // SAFETY: the outer fiber has been waiting for this call.
            unsafe { __tsan_switch_to_fiber(outer, 0) };
            result
        }
    }

    impl Drop for Fiber {
        fn drop(&mut self) {
            // SAFETY: `new` made it, and `enter` has left it.
            unsafe { __tsan_destroy_fiber(self.0) };
        }
    }
}
