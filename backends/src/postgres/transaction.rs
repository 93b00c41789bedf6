//! Starting a transaction that behaves the same however the server is set up.
//!
//! Every statement runs in one, and nothing outlives it: no setting, lock or prepared statement. A
//! pooler may therefore give each transaction another session, and that session to a stranger next.

/// What is set for the length of each transaction.
///
/// - A view or a pin lasts as long as its holder needs it, and a writer has its own timeout.
/// - A policy that hid rows would make the store look smaller than it is. This makes that an error.
/// - Every statement here is best served by an index, whatever the statistics say.
/// - The server ends the session of a machine that has gone silent within 25 seconds, and so frees
///   its locks.
const SETTINGS: &str = "
    SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = 0;
    SET LOCAL idle_in_transaction_session_timeout = 0;
    SET LOCAL row_security = off; SET LOCAL search_path = pg_catalog;
    SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off; SET LOCAL jit = off;
    SET LOCAL tcp_keepalives_idle = 10; SET LOCAL tcp_keepalives_interval = 5;
    SET LOCAL tcp_keepalives_count = 3; SET LOCAL tcp_user_timeout = 25000";

/// The first version that has `transaction_timeout`.
const LIMITS_TRANSACTIONS: u32 = 17;

#[derive(Clone, Copy)]
pub(super) enum Purpose {
    /// Every statement sees the same commits.
    Snapshot,
    /// It holds no snapshot between statements, so it keeps no deleted row alive.
    Read,
    /// It is read-only all the same where `default_transaction_read_only` says so.
    Write,
}

impl Purpose {
    pub fn script(self, server_version: u32) -> String {
        let mode = match self {
            Self::Snapshot => "REPEATABLE READ READ ONLY",
            Self::Read => "READ COMMITTED READ ONLY",
            Self::Write => "READ COMMITTED",
        };
        let has_limit = server_version >= LIMITS_TRANSACTIONS;
        let no_limit = if has_limit { "SET LOCAL transaction_timeout = 0;" } else { "" };
        format!("BEGIN ISOLATION LEVEL {mode}; {no_limit} {SETTINGS}")
    }
}
