//! Calls on a vault from inside a transaction's closure. A write would deadlock on the writer lock,
//! and a read must see the earlier commits of the transaction's group.

use std::cell::RefCell;
use std::ptr;

use super::Connection;
use crate::storage::rows::Session;
use crate::{Error, Result};

thread_local! {
    /// The transactions that this thread is inside.
    static INSIDE: RefCell<Vec<Enclosing>> = const { RefCell::new(Vec::new()) };
}

struct Enclosing {
    /// The address of its connection.
    connection: usize,
    session: Session,
}

struct Leave;

impl Drop for Leave {
    fn drop(&mut self) {
        INSIDE.with_borrow_mut(Vec::pop);
    }
}

impl Connection {
    /// Runs the caller's code while this thread holds the writer lock, through `session`.
    pub(crate) fn inside_transaction<T>(&self, session: &Session, run: impl FnOnce() -> T) -> T {
        let (connection, session) = (ptr::from_ref(self).addr(), session.clone());
        INSIDE.with_borrow_mut(|inside| inside.push(Enclosing { connection, session }));
        let _leave = Leave;
        run()
    }

    pub(super) fn refuse_nesting(&self) -> Result<()> {
        let is_own = |enclosing: &Enclosing| enclosing.connection == ptr::from_ref(self).addr();
        let is_nested = INSIDE.with_borrow(|inside| inside.iter().any(is_own));
        if is_nested { Err(Error::Nested) } else { Ok(()) }
    }
}

/// Flushes the group of each transaction that this thread is inside. It does not compare
/// connections, because several may lead to one vault.
pub(super) fn flush_enclosing_groups() -> Result<()> {
    let sessions = |inside: &RefCell<Vec<Enclosing>>| -> Vec<_> {
        inside.borrow().iter().map(|enclosing| enclosing.session.clone()).collect()
    };
    // A thread that is already destroying its locals is inside no transaction.
    INSIDE.try_with(sessions).unwrap_or_default().iter().try_for_each(Session::flush_group)
}
