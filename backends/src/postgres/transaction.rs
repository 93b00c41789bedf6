//! Starting a transaction that behaves the same however the server is set up.
//!
//! Every statement runs in a transaction, and no setting, lock or prepared statement outlives the
//! transaction. A connection pooler may therefore run each transaction in a different session, and
//! hand that session to another client afterwards.

/// The settings of every transaction.
///
/// - Timeouts are off: a view or a pin lasts as long as its holder needs it, and a writer sets its
///   own lock timeout.
/// - With `row_security` off, a policy that would hide rows causes an error instead of making the
///   store look smaller than it is.
/// - Sequential and bitmap scans are off: every statement here is best served by an index scan,
///   whatever the statistics say.
/// - TCP keepalives make the server end the session of an unreachable machine within 25 seconds,
///   which frees its locks.
const SETTINGS: &str = "
    SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = 0;
    SET LOCAL idle_in_transaction_session_timeout = 0;
    SET LOCAL row_security = off; SET LOCAL search_path = pg_catalog;
    SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off; SET LOCAL jit = off;
    SET LOCAL tcp_keepalives_idle = 10; SET LOCAL tcp_keepalives_interval = 5;
    SET LOCAL tcp_keepalives_count = 3; SET LOCAL tcp_user_timeout = 25000";

/// The first major version of PostgreSQL that has `transaction_timeout`.
const TRANSACTION_TIMEOUT_SINCE: u32 = 17;

/// What a transaction is for, which decides its isolation level.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    /// Every statement sees the same commits.
    Snapshot,
    /// Read-only, and holds no snapshot between statements, so it does not keep deleted rows from
    /// being vacuumed.
    Read,
    /// May write, unless `default_transaction_read_only` is on.
    Write,
}

impl Purpose {
    pub fn script(self, server_version: u32) -> String {
        let mode = match self {
            Self::Snapshot => "REPEATABLE READ READ ONLY",
            Self::Read => "READ COMMITTED READ ONLY",
            Self::Write => "READ COMMITTED",
        };
        let has_limit = server_version >= TRANSACTION_TIMEOUT_SINCE;
        let no_limit = if has_limit { "SET LOCAL transaction_timeout = 0;" } else { "" };
        format!("BEGIN ISOLATION LEVEL {mode}; {no_limit} {SETTINGS}")
    }
}
