//! Why a request failed, as a status and the command's error object.

use hyper::StatusCode;
use hyper::header::{self, HeaderName};
use vfs_core::json::Object;
use vfs_core::{Error, ErrorCode, VaultPath};

use super::reply::Reply;

pub(super) type Result<T = Reply> = std::result::Result<T, Refusal>;

pub(super) struct Refusal {
    status: StatusCode,
    body: Object,
    header: Option<Box<(HeaderName, String)>>,
}

impl Refusal {
    pub(super) fn new(code: ErrorCode, message: impl AsRef<str>) -> Self {
        Self {
            status: status_of(code),
            body: Object::new().failure(code, message.as_ref()),
            header: None,
        }
    }

    pub(super) fn about(path: &VaultPath, code: ErrorCode, message: String) -> Self {
        let error = Object::new().field("code", code.name()).field("message", message).path(path);
        Self {
            status: status_of(code),
            body: Object::new().raw("error", &error.to_string()),
            header: None,
        }
    }

    pub(super) fn invalid(message: impl AsRef<str>) -> Self {
        Self::new(ErrorCode::InvalidInput, message)
    }

    pub(super) fn forbidden(message: impl AsRef<str>) -> Self {
        Self::new(ErrorCode::Forbidden, message)
    }

    pub(super) fn status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    pub(super) fn header(self, name: HeaderName, value: String) -> Self {
        Self { header: Some(Box::new((name, value))), ..self }
    }

    /// Adds fields beside `error`.
    pub(super) fn with(self, add: impl FnOnce(Object) -> Object) -> Self {
        Self { body: add(self.body), ..self }
    }

    pub(super) fn into_reply(self) -> Reply {
        let reply = Reply::json(self.body).status(self.status);
        match (self.header, self.status) {
            (Some(header), _) => reply.header(header.0, header.1),
            (_, StatusCode::UNAUTHORIZED) => reply.header(header::WWW_AUTHENTICATE, "Bearer"),
            (_, StatusCode::SERVICE_UNAVAILABLE) => reply.header(header::RETRY_AFTER, "1"),
            _ => reply,
        }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        if let Error::RequestReused { .. } = error {
            return Self::new(error.code(), "that Idempotency-Key was used for other changes");
        }
        let mut body = Object::new().error(&error);
        if let Error::Conflicts(conflicts) = &error {
            body = body.objects("unsettled", super::conflicts::unsettled(conflicts));
        }
        Self { status: status_of(error.code()), body, header: None }
    }
}

impl From<std::io::Error> for Refusal {
    fn from(error: std::io::Error) -> Self {
        Error::from(error).into()
    }
}

fn status_of(code: ErrorCode) -> StatusCode {
    use ErrorCode::*;
    match code {
        InvalidInput => StatusCode::BAD_REQUEST,
        Unauthorized => StatusCode::UNAUTHORIZED,
        Forbidden | ReadOnly => StatusCode::FORBIDDEN,
        NotFound => StatusCode::NOT_FOUND,
        TimedOut => StatusCode::REQUEST_TIMEOUT,
        AlreadyExists | NotADirectory | IsADirectory | WrongKind | NotEmpty | Conflict => {
            StatusCode::CONFLICT
        }
        Pruned => StatusCode::GONE,
        VersionMismatch => StatusCode::PRECONDITION_FAILED,
        TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        Unsearchable | RequestReused => StatusCode::UNPROCESSABLE_ENTITY,
        Leased => StatusCode::LOCKED,
        Unsupported => StatusCode::NOT_IMPLEMENTED,
        Busy | Interrupted | Server | Daemon | ObjectStore => StatusCode::SERVICE_UNAVAILABLE,
        DiskFull | QuotaExceeded => StatusCode::INSUFFICIENT_STORAGE,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}
