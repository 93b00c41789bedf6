//! Detecting a write from inside a transaction's closure, which would deadlock on the writer lock.

use std::cell::RefCell;
use std::ptr;

use super::Connection;
use crate::{Error, Result};

thread_local! {
    /// The addresses of the connections whose transactions this thread is inside.
    static INSIDE: RefCell<Vec<usize>> = const { RefCell::new(Vec::new()) };
}

struct Leave;

impl Drop for Leave {
    fn drop(&mut self) {
        INSIDE.with_borrow_mut(Vec::pop);
    }
}

impl Connection {
    /// Runs the caller's code while this thread holds the writer lock.
    pub(crate) fn inside_transaction<T>(&self, run: impl FnOnce() -> T) -> T {
        INSIDE.with_borrow_mut(|inside| inside.push(ptr::from_ref(self).addr()));
        let _leave = Leave;
        run()
    }

    pub(super) fn refuse_nesting(&self) -> Result<()> {
        let is_nested = INSIDE.with_borrow(|inside| inside.contains(&ptr::from_ref(self).addr()));
        if is_nested { Err(Error::Nested) } else { Ok(()) }
    }
}
