//! What a run shows to the outside as it goes: its output, its host calls and its pauses.

use std::fmt::Write;
use std::hash::{DefaultHasher, Hasher};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::snapshot::Snapshot;
use crate::runtime::{Context, HostFunction, Value};

/// How much of each record is kept as text. The rest is compared by its hash.
const MOST_KEPT: usize = 16 << 20;
/// How much text the values of one event may take, which keeps recording cheap.
const ROOM_PER_EVENT: usize = 400;

/// Bytes that take bounded memory, however many there are.
#[derive(Default)]
pub(super) struct Record {
    pub(super) kept: Vec<u8>,
    rest: DefaultHasher,
}

impl Record {
    pub(super) fn append(&mut self, bytes: &[u8]) {
        let (kept, rest): (&[u8], &[u8]) = bytes.split_at(bytes.len().min(MOST_KEPT - self.kept.len()));
        self.kept.extend_from_slice(kept);
        rest.iter().for_each(|&byte| self.rest.write_u8(byte));
    }
}

impl PartialEq for Record {
    fn eq(&self, other: &Record) -> bool {
        self.kept == other.kept && self.rest.finish() == other.rest.finish()
    }
}

#[derive(Default)]
pub(super) struct Records {
    pub(super) output: Record,
    /// A line for each host call and each pause.
    pub(super) events: Record,
}

#[derive(Clone, Default)]
pub(super) struct Journal(Arc<Mutex<Records>>);

impl Journal {
    fn records(&self) -> MutexGuard<'_, Records> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// All that was recorded since the last time.
    pub(super) fn take(&self) -> Records {
        std::mem::take(&mut self.records())
    }

    /// Records an event, with the fuel used so far, since the host can read that.
    pub(super) fn note(&self, context: &Context, name: &str, values: &[Value], depth: Option<usize>) {
        let mut line: String = String::with_capacity(96);
        Snapshot::new(context, &mut line, ROOM_PER_EVENT).text(name).text("(").values(values).text(")");
        if let Some(depth) = depth {
            _ = write!(line, " at depth {depth}");
        }
        if context.metered {
            _ = write!(line, " after {} fuel", context.meter.fuel_used());
        }
        line.push('\n');
        self.records().events.append(line.as_bytes());
    }

    /// The same function, recording each call.
    pub(super) fn watch(&self, function: Arc<HostFunction>) -> Arc<HostFunction> {
        let journal: Journal = self.clone();
        Arc::new(HostFunction {
            name: function.name.clone(),
            signature: function.signature.clone(),
            continuation: function.continuation.clone(),
            body: Box::new(move |context, arguments, results| {
                journal.note(context, &function.name, arguments, Some(context.depth));
                (function.body)(context, arguments, results)
            }),
        })
    }
}

/// Takes the program's output.
impl std::io::Write for Journal {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.records().output.append(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}
