//! Makes Ctrl-C stop the guest instead of the process, at a prompt's commands.

use std::io::{self, Read};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::InterruptHandle;

static WAS_PRESSED: AtomicBool = AtomicBool::new(false);
static GUEST: OnceLock<InterruptHandle> = OnceLock::new();

/// From now on Ctrl-C is [noted](was_pressed), and interrupts `guest` if there is one.
pub(super) fn catch(guest: Option<InterruptHandle>) {
    guest.into_iter().for_each(|guest| _ = GUEST.set(guest));
    install();
}

fn install() {
    extern "C" fn on_interrupt(_: libc::c_int) {
        WAS_PRESSED.store(true, Ordering::Relaxed);
        GUEST.get().into_iter().for_each(InterruptHandle::interrupt);
        // Some systems forget a handler once it has run.
        install();
    }
    // SAFETY: the handler only uses atomics and `signal`, which are allowed in one.
    unsafe { libc::signal(libc::SIGINT, on_interrupt as *const () as libc::sighandler_t) };
}

/// Whether Ctrl-C was pressed since this last said so.
pub(super) fn was_pressed() -> bool {
    WAS_PRESSED.load(Ordering::Relaxed) && WAS_PRESSED.swap(false, Ordering::Relaxed)
}

/// A guest's input under the debugger. There Ctrl-C pauses between two instructions, which a read that
/// waits never reaches, so it interrupts the guest instead.
pub(super) struct EndsOnCtrlC<R> {
    pub(super) input: R,
    pub(super) guest: InterruptHandle,
}

impl<R: Read> Read for EndsOnCtrlC<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let outcome = self.input.read(buffer);
        if outcome.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::Interrupted) && was_pressed() {
            self.guest.interrupt();
        }
        outcome
    }
}
