//! The threads that compile in the background. One small pool serves the whole process.
//!
//! A thread starts when there is work, ends when there has been none for a while, and is never
//! joined, so the process can exit at any moment.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError, RwLock, RwLockReadGuard};
use std::thread::JoinHandle;
use std::time::Duration;

use super::job::Job;
use super::{lock, placement};

const IDLE_TIME: Duration = Duration::from_secs(2);
const STACK_SIZE: usize = 16 << 20;
/// The pool takes at most one core in this many, and never more threads than that either.
const CORES_PER_THREAD: usize = 4;

struct Pool {
    queue: VecDeque<Arc<Job>>,
    running: Vec<Arc<Job>>,
    /// Each takes itself out before it ends.
    threads: Vec<JoinHandle<()>>,
}

static POOL: Mutex<Pool> = Mutex::new(Pool { queue: VecDeque::new(), running: Vec::new(), threads: Vec::new() });
static JOB_QUEUED: Condvar = Condvar::new();
static JOB_FINISHED: Condvar = Condvar::new();
/// Held for reading wherever a compilation may hold another lock, and for writing across a `fork`.
static FORK_GATE: RwLock<()> = RwLock::new(());
/// Set in the child of a `fork` that left jobs without threads.
static IS_ORPHANED: AtomicBool = AtomicBool::new(false);

pub(super) fn cores() -> usize {
    static CORES: OnceLock<usize> = OnceLock::new();
    *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from))
}

/// Keeps the process from forking. A child has only the thread that forked, so a lock that another held would stay locked.
pub(super) fn hold_off_fork() -> RwLockReadGuard<'static, ()> {
    FORK_GATE.read().unwrap_or_else(PoisonError::into_inner)
}

/// Queues a job, unless no thread can be started for it.
pub(super) fn submit(job: Arc<Job>) -> bool {
    static WATCHES_FORKS: OnceLock<bool> = OnceLock::new();
    if !*WATCHES_FORKS.get_or_init(system::watch_forks) {
        return false;
    }
    let mut pool = lock(&POOL);
    pool.queue.push_back(job);
    start_thread_if_needed(&mut pool);
    if pool.threads.is_empty() {
        pool.queue.pop_back();
        return false;
    }
    pool.threads.iter().for_each(placement::keep_off_this_core);
    drop(pool);
    JOB_QUEUED.notify_one();
    true
}

/// Starts a thread for the jobs that a `fork` has left without one, if there are any.
#[inline]
pub(super) fn revive() {
    if IS_ORPHANED.load(Relaxed) {
        let mut pool = lock(&POOL);
        start_thread_if_needed(&mut pool);
        IS_ORPHANED.store(pool.threads.is_empty() && !pool.queue.is_empty(), Relaxed);
    }
}

pub(super) fn wait_for_any_job(most: Duration) {
    revive();
    drop(JOB_FINISHED.wait_timeout(lock(&POOL), most));
}

fn start_thread_if_needed(pool: &mut Pool) {
    let most = (cores() / CORES_PER_THREAD).clamp(1, CORES_PER_THREAD);
    if pool.threads.len() < most.min(pool.queue.len() + pool.running.len()) {
        let thread = std::thread::Builder::new().name("weft compiler".into()).stack_size(STACK_SIZE);
        pool.threads.extend(system::with_signals_blocked(|| thread.spawn(work)).ok());
    }
}

fn work() {
    let mut pool = lock(&POOL);
    loop {
        let waited = JOB_QUEUED.wait_timeout_while(pool, IDLE_TIME, |pool| pool.queue.is_empty());
        pool = waited.unwrap_or_else(PoisonError::into_inner).0;
        let Some(job) = pool.queue.pop_front() else { break };
        pool.running.push(job.clone());
        drop(pool);
        job.run(&|| false);
        pool = lock(&POOL);
        pool.running.retain(|other| !Arc::ptr_eq(other, &job));
        JOB_FINISHED.notify_all();
    }
    pool.threads.retain(|thread| thread.thread().id() != std::thread::current().id());
}

/// Whether a compilation can run beside a guest. Under a limit on address space it cannot: the guest
/// could use up what the compiler had found to be free, and a refused allocation there would abort the process.
pub(super) fn is_safe_to_use() -> bool {
    crate::runtime::address_space::limit().is_none()
}

#[cfg(unix)]
mod system {
    use std::cell::Cell;
    use std::mem::MaybeUninit;
    use std::sync::RwLockWriteGuard;

    use super::*;

    thread_local! {
        /// The locks that the forking thread holds from before the `fork` until after it.
        static HELD: Cell<Option<(RwLockWriteGuard<'static, ()>, MutexGuard<'static, Pool>)>> = const { Cell::new(None) };
    }

    pub(super) fn watch_forks() -> bool {
        extern "C" fn before() {
            let gate = FORK_GATE.write().unwrap_or_else(PoisonError::into_inner);
            _ = HELD.try_with(|held| held.set(Some((gate, lock(&POOL)))));
        }
        extern "C" fn in_parent() {
            _ = HELD.try_with(Cell::take);
        }
        /// The jobs that were running have lost their threads, and start again.
        extern "C" fn in_child() {
            if let Ok(Some((_gate, mut pool))) = HELD.try_with(Cell::take) {
                let Pool { queue, running, threads } = &mut *pool;
                queue.extend(running.drain(..));
                // Dropping a handle would detach a thread that this process does not have.
                threads.drain(..).for_each(std::mem::forget);
                IS_ORPHANED.store(!queue.is_empty(), Relaxed);
            }
        }
        // SAFETY: the handlers are functions that live as long as the process, and do not unwind.
        unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) == 0 }
    }

    /// A thread that is started meanwhile inherits the mask, and so never takes a signal that was meant for the host.
    pub(super) fn with_signals_blocked<R>(work: impl FnOnce() -> R) -> R {
        let (mut all, mut old) = (MaybeUninit::<libc::sigset_t>::uninit(), MaybeUninit::<libc::sigset_t>::uninit());
        // SAFETY: each set is written before it is read.
        unsafe {
            libc::sigfillset(all.as_mut_ptr());
            libc::pthread_sigmask(libc::SIG_SETMASK, all.as_ptr(), old.as_mut_ptr());
            let result = work();
            libc::pthread_sigmask(libc::SIG_SETMASK, old.as_ptr(), std::ptr::null_mut());
            result
        }
    }
}

#[cfg(not(unix))]
mod system {
    pub(super) fn watch_forks() -> bool {
        true
    }

    pub(super) fn with_signals_blocked<R>(work: impl FnOnce() -> R) -> R {
        work()
    }
}
