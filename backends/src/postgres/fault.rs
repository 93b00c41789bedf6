//! Telling a lost connection from a refusal.

use std::error::Error as _;
use std::io::{self, ErrorKind};

use tokio_postgres::error::{Severity, SqlState};

use super::PostgresUrl;
use crate::Error;

const RIGHTS: &str = "a role needs USAGE on a vault's schema and SELECT on its tables to read it, \
                      INSERT, UPDATE and DELETE to write it, and CREATE to make one";

/// Why a statement failed.
pub(super) enum Fault {
    /// The session has ended, with its transaction and locks. A new one may do better.
    Lost(String),
    /// The server has no connection to give until another client leaves.
    Crowded(String),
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
            // PgBouncer has one code for all that it refuses, and speaks only English.
            SqlState::PROTOCOL_VIOLATION if text.contains("statement pooling") => url.failure(
                format_args!("{text}: a vault needs `pool_mode` to be `transaction` or `session`"),
            ),
            // Before the rest, since a server that stops for a full disk may have made the commit.
            _ if matches!(refusal.parsed_severity(), Some(Severity::Fatal | Severity::Panic)) => {
                return Self::Lost(text);
            }
            // Another view's statement has failed in this transaction, or a standby has ended it.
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
            Self::Crowded(cause) => url.failure(cause),
            Self::Failed(error) => error,
        }
    }
}

/// Whether a failure to connect is that of a server, or a PgBouncer, that is full.
pub(super) fn is_crowded(error: &tokio_postgres::Error) -> bool {
    error.code() == Some(&SqlState::TOO_MANY_CONNECTIONS)
        || error.as_db_error().is_some_and(|refusal| refusal.message().contains("max_client_conn"))
}

/// Whether a failure to connect is that of a server that is restarting or out of reach.
pub(super) fn may_pass(error: &tokio_postgres::Error) -> bool {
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

/// Whether the server might take the same login with TLS turned the other way.
pub(super) fn concerns_tls(error: &tokio_postgres::Error) -> bool {
    error.code() == Some(&SqlState::INVALID_AUTHORIZATION_SPECIFICATION)
        || io_kind(error) == Some(ErrorKind::InvalidData)
}

pub(super) fn describe(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        // Its detail can quote a row.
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
