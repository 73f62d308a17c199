//! The cycle collector: trial deletion over the whole heap.
//!
//! Take away the references that containers hold to each other. What still has a count is held
//! from outside, by a frame, a global or the host, and what cannot be reached from those is
//! garbage. So it needs no roots, and a decrement needs no bookkeeping.

use std::ptr::NonNull;

use super::object::{for_each_child, free_storage};
use super::{Header, Heap, destroy};

impl Heap {
    /// Frees unreachable cycles, and returns empty chunks to the system.
    pub(crate) fn collect_cycles(&self) {
        // SAFETY: each step visits only live objects, and no other code runs until the counts
        // are whole again: edges from live objects are restored, and the rest die with their owners.
        unsafe {
            self.for_each_container(|object| {
                for_each_container_child(object, |_, child| child.count.set(child.count.get() - 1));
            });
            self.mark_and_restore();
            let mut garbage: Vec<NonNull<Header>> = Vec::new();
            self.for_each_container(|object| {
                if !object.as_ref().marked.replace(false) {
                    garbage.push(object);
                }
            });
            // Telling a leaf from a container reads its header, so no container is freed yet.
            garbage.iter().for_each(|&object| release_leaves(object));
            garbage.iter().for_each(|&object| free_storage(self, object));
        }
        self.release_empty_chunks();
    }

    fn for_each_container(&self, mut visit: impl FnMut(NonNull<Header>)) {
        self.for_each_object(|object| {
            // SAFETY: `for_each_object` gives only live objects.
            if unsafe { object.as_ref() }.is_container() {
                visit(object);
            }
        });
    }

    /// # Safety
    /// The references between containers have been taken out of the counts.
    unsafe fn mark_and_restore(&self) {
        let mut pending: Vec<NonNull<Header>> = Vec::new();
        self.for_each_container(|root| {
            // SAFETY: the root and all that it reaches are alive.
            unsafe {
                if root.as_ref().count.get() > 0 && !root.as_ref().marked.replace(true) {
                    pending.push(root);
                }
                while let Some(object) = pending.pop() {
                    for_each_container_child(object, |pointer, child| {
                        child.count.set(child.count.get() + 1);
                        if !child.marked.replace(true) {
                            pending.push(pointer);
                        }
                    });
                }
            }
        });
    }
}

/// # Safety
/// The object and its children have not been freed.
unsafe fn for_each_container_child(object: NonNull<Header>, mut visit: impl FnMut(NonNull<Header>, &Header)) {
    // SAFETY: as the caller promises.
    unsafe {
        for_each_child(object, |child| {
            if child.as_ref().is_container() {
                visit(child, child.as_ref());
            }
        });
    }
}

/// # Safety
/// The object is garbage, and still owns its counts of strings, bytes and host objects.
unsafe fn release_leaves(object: NonNull<Header>) {
    // SAFETY: a leaf stays alive until the last of those counts is given up here.
    unsafe {
        for_each_child(object, |child| {
            let header: &Header = child.as_ref();
            if !header.is_container() && header.count.replace(header.count.get() - 1) == 1 {
                destroy(child);
            }
        });
    }
}
