//! The cell that holds one of the host's objects.

use std::ptr::NonNull;

use super::{Header, Heap, Value};
use crate::bytecode::Tag;
use crate::runtime::{HostObject, Trap, drop_quietly};

#[repr(C)]
pub(crate) struct Host {
    header: Header,
    object: Box<dyn HostObject>,
}

impl Host {
    pub(crate) fn create(heap: &Heap, object: Box<dyn HostObject>) -> Result<Value, Trap> {
        let size: usize = size_of_val(&*object);
        heap.charge(size)?;
        // SAFETY: the cell is new, has room for the box, and is filled at once.
        unsafe {
            let cell = heap.allocate(Tag::Host as u8, size_of::<Host>()).inspect_err(|_| heap.refund(size))?;
            (&raw mut (*cell.cast::<Host>().as_ptr()).object).write(object);
            Ok(Value::from_object(Tag::Host, cell))
        }
    }

    pub(crate) fn object(&self) -> &dyn HostObject {
        &*self.object
    }

    /// # Safety
    /// The cell is dead.
    #[inline(never)]
    pub(super) unsafe fn free_storage(host: NonNull<Host>, heap: &Heap) {
        // SAFETY: the box is not used again.
        let object: Box<dyn HostObject> = unsafe { (&raw const (*host.as_ptr()).object).read() };
        heap.refund(size_of_val(&*object));
        drop_quietly(object);
    }
}
