//! Keeps the compiler's threads off the core on which a guest is running.
//!
//! Linux often wakes a thread on its waker's core, even with another core idle. The compiler would
//! then wait there for milliseconds, and the guest would stand still for as long as it compiles.

use std::thread::JoinHandle;

/// Lets a thread that has not ended run on the cores that the calling one may use, but for the one that it is using.
/// This is only a hint, so a failure is ignored.
#[cfg(target_os = "linux")]
pub(super) fn keep_off_this_core(thread: &JoinHandle<()>) {
    use std::os::unix::thread::JoinHandleExt;

    // SAFETY: all zeros is the empty set, each call is given the set's size, and the core is in its range.
    // The handle keeps the thread's id valid.
    unsafe {
        let (mut cores, size) = (std::mem::zeroed::<libc::cpu_set_t>(), size_of::<libc::cpu_set_t>());
        if let Some(core) = usize::try_from(libc::sched_getcpu()).ok().filter(|&core| core < 8 * size)
            && libc::sched_getaffinity(0, size, &raw mut cores) == 0
            && libc::CPU_COUNT(&cores) > 1
        {
            libc::CPU_CLR(core, &mut cores);
            libc::pthread_setaffinity_np(thread.as_pthread_t() as libc::pthread_t, size, &raw const cores);
        }
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn keep_off_this_core(_thread: &JoinHandle<()>) {}
