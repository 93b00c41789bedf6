//! Classifying errors: a lost connection can be retried, and a statement that the server refused
//! cannot.

use std::error::Error as _;
use std::io::{self, ErrorKind};

use tokio_postgres::error::{Severity, SqlState};

use super::PostgresUrl;
use crate::Error;

const RIGHTS: &str = "a role needs USAGE on a vault's schema and SELECT on its tables to read it, \
                      INSERT, UPDATE and DELETE to write it, and CREATE to make one";

/// Why a statement failed.
pub(super) enum Fault {
    /// The session has ended, and with it its transaction and locks. A retry on a new connection
    /// may succeed.
    Lost(String),
    /// The server is at its connection limit, until another client leaves.
    TooManyConnections(String),
    /// An error that a retry would not fix.
    Failed(Error),
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl Fault {
    pub fn of(error: &tokio_postgres::Error, url: &PostgresUrl) -> Self {
        let text = describe(error);
        let Some(refusal) = error.as_db_error() else {
            let is_lost = error.is_closed() || io_kind(error).is_some();
            return if is_lost { Self::Lost(text) } else { Error::Other(text.into()).into() };
        };
        Self::Failed(match *refusal.code() {
            // PgBouncer uses one code for all its errors, so match the text, which it never
            // translates.
            SqlState::PROTOCOL_VIOLATION if text.contains("statement pooling") => url.failure(
                format_args!("{text}: a vault needs `pool_mode` to be `transaction` or `session`"),
            ),
            // This comes before `DISK_FULL` and the other codes: a server that shuts down because
            // its disk is full may have made the commit first.
            _ if matches!(refusal.parsed_severity(), Some(Severity::Fatal | Severity::Panic)) => {
                return Self::Lost(text);
            }
            // A statement of another view that shares this transaction has failed, or a standby has
            // cancelled the transaction.
            SqlState::IN_FAILED_SQL_TRANSACTION
            | SqlState::T_R_SERIALIZATION_FAILURE
            | SqlState::T_R_DEADLOCK_DETECTED
            | SqlState::SNAPSHOT_TOO_OLD => return Self::Lost(text),
            SqlState::INSUFFICIENT_PRIVILEGE => url.failure(format_args!("{text}: {RIGHTS}")),
            SqlState::DISK_FULL => Error::Full,
            SqlState::LOCK_NOT_AVAILABLE => Error::Busy { holder: None },
            SqlState::READ_ONLY_SQL_TRANSACTION => Error::ReadOnly,
            SqlState::DATA_CORRUPTED | SqlState::INDEX_CORRUPTED => Error::Damaged(text),
            SqlState::UNDEFINED_TABLE | SqlState::INVALID_SCHEMA_NAME => {
                Error::Missing(url.to_string())
            }
            _ => url.failure(text),
        })
    }

    pub fn into_error(self, url: &PostgresUrl) -> Error {
        match self {
            Self::Lost(cause) => url.failure(format_args!("the connection was lost: {cause}")),
            Self::TooManyConnections(cause) => url.failure(cause),
            Self::Failed(error) => error,
        }
    }
}

/// Whether connecting failed because the server, or a PgBouncer, is at its connection limit.
pub(super) fn is_at_connection_limit(error: &tokio_postgres::Error) -> bool {
    error.code() == Some(&SqlState::TOO_MANY_CONNECTIONS)
        || error.as_db_error().is_some_and(|refusal| refusal.message().contains("max_client_conn"))
}

/// Whether connecting failed because the server is restarting or unreachable.
pub(super) fn is_transient(error: &tokio_postgres::Error) -> bool {
    use ErrorKind::*;
    let passing =
        [SqlState::CANNOT_CONNECT_NOW, SqlState::ADMIN_SHUTDOWN, SqlState::CRASH_SHUTDOWN];
    error.is_closed()
        || error.code().is_some_and(|code| passing.contains(code))
        || io_kind(error).is_some_and(|kind| {
            matches!(kind, ConnectionRefused | ConnectionReset | ConnectionAborted | BrokenPipe)
                || matches!(kind, UnexpectedEof | NotFound | HostUnreachable | NetworkUnreachable)
        })
}

/// Whether the server might accept the same login with TLS switched on if it was off, or off if it
/// was on.
pub(super) fn concerns_tls(error: &tokio_postgres::Error) -> bool {
    error.code() == Some(&SqlState::INVALID_AUTHORIZATION_SPECIFICATION)
        || io_kind(error) == Some(ErrorKind::InvalidData)
}

pub(super) fn describe(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        // Use only the message: the error's detail can quote a row.
        (Some(refusal), _) => refusal.message().to_owned(),
        (None, Some(cause)) if cause.to_string() == "password missing" => {
            "the server wants a password: set PGPASSWORD, or add a line to ~/.pgpass".into()
        }
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

fn io_kind(error: &tokio_postgres::Error) -> Option<ErrorKind> {
    Some(error.source()?.downcast_ref::<io::Error>()?.kind())
}
