//! Where a store is: libpq's connection URL, and the name of a schema.

use std::collections::BTreeMap;
use std::str::FromStr;
use std::time::Duration;
use std::{fmt, io, path};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::{Error, Result};

const DEFAULT_PORT: u16 = 5432;
const DEFAULT_SCHEMA: &str = "vfs";
const DEFAULT_CONNECT_TIMEOUT: u32 = 10;
/// The server would cut a longer name short, and so take two for one.
const MAX_NAME_LEN: usize = 63;

const PARTS: [&str; 5] = ["user", "password", "host", "port", "dbname"];
const FILES: [&str; 4] = ["sslrootcert", "sslcert", "sslkey", "passfile"];
const SETTINGS: [&str; 4] = ["schema", "sslmode", "channel_binding", "connect_timeout"];
pub(super) const SSL_MODES: [&str; 6] =
    ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];
const CHANNEL_BINDINGS: [&str; 3] = ["disable", "prefer", "require"];

const IN_PART: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const IN_PARAMETER: &AsciiSet = &IN_PART.remove(b'/');

/// `postgres://[USER[:PASSWORD]@]HOST[:PORT]/DATABASE[?NAME=VALUE&...]`
///
/// The parameter `schema`, by default `vfs`, tells apart the stores in one database. The others are
/// libpq's `sslmode`, `sslrootcert`, `sslcert`, `sslkey`, `channel_binding`, `connect_timeout` and
/// `passfile`. A host that starts with a slash is the directory of a Unix socket.
///
/// It prints without its password, and an error in parsing it repeats nothing that could be one.
///
/// ```
/// let url: vfs_backends::PostgresUrl = "postgresql://ann:secret@db/files?schema=team".parse()?;
/// assert_eq!(url.to_string(), "postgres://ann@db/files?schema=team");
/// # Ok::<(), vfs_backends::Error>(())
/// ```
#[derive(Clone)]
pub struct PostgresUrl {
    pub(super) user: Option<String>,
    pub(super) password: Option<String>,
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) database: String,
    parameters: BTreeMap<&'static str, String>,
}

impl PostgresUrl {
    /// Whether it was given with a password.
    pub fn has_password(&self) -> bool {
        self.password.is_some()
    }

    pub(super) fn parameter(&self, name: &str) -> Option<&str> {
        self.parameters.get(name).map(String::as_str)
    }

    pub(super) fn schema(&self) -> &str {
        self.parameter("schema").unwrap_or(DEFAULT_SCHEMA)
    }

    pub(super) fn is_socket(&self) -> bool {
        self.host.starts_with('/')
    }

    /// Zero is for ever, as in libpq.
    pub(super) fn connect_timeout(&self) -> Duration {
        let seconds = self.parameter("connect_timeout").and_then(|seconds| seconds.parse().ok());
        match seconds.unwrap_or(DEFAULT_CONNECT_TIMEOUT) {
            0 => Duration::MAX,
            seconds => Duration::from_secs(seconds.into()),
        }
    }

    pub(super) fn failure(&self, cause: impl fmt::Display) -> Error {
        Error::Server(format!("{self}: {cause}"))
    }
}

impl FromStr for PostgresUrl {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse(text.trim()).map_err(|problem| {
            let problem = format!("the URL is not valid: {problem}");
            Error::Io(io::Error::new(io::ErrorKind::InvalidInput, problem))
        })
    }
}

fn parse(text: &str) -> Result<PostgresUrl, String> {
    let mut values = BTreeMap::new();
    for (name, value) in split(text)? {
        let value =
            percent_decode_str(value).decode_utf8().ok().filter(|text| !text.contains('\0'));
        let value = value.ok_or_else(|| format!("its `{name}` is not UTF-8, or holds a NUL"))?;
        if !value.is_empty() && values.insert(name, value.into_owned()).is_some() {
            return Err(format!("it gives `{name}` twice"));
        }
    }
    for (name, value) in &mut values {
        check(name, value)?;
        // The URL is kept, and used from other directories.
        if FILES.contains(name) && (*name, value.as_str()) != ("sslrootcert", "system") {
            let absolute = path::absolute(&value).map_err(|cause| format!("`{name}`: {cause}"))?;
            *value = absolute.to_string_lossy().into_owned();
        }
    }
    // The environment supplies neither, since it differs from one command to the next.
    let host = values.remove("host").ok_or("it names no host")?;
    let database = values.remove("dbname").ok_or("it names no database")?;
    let port = values.remove("port").and_then(|port| port.parse().ok()).unwrap_or(DEFAULT_PORT);
    let (user, password) = (values.remove("user"), values.remove("password"));
    values.retain(|name, value| (*name, value.as_str()) != ("schema", DEFAULT_SCHEMA));
    Ok(PostgresUrl { user, password, host, port, database, parameters: values })
}

/// Each part and parameter by name, still encoded.
fn split(text: &str) -> Result<Vec<(&'static str, &str)>, String> {
    let is_ours = |scheme: &str| matches!(&*scheme.to_lowercase(), "postgres" | "postgresql");
    let (_, rest) = (text.split_once("://").filter(|(scheme, _)| is_ours(scheme)))
        .ok_or("write it as postgres://USER@HOST:PORT/DATABASE")?;
    let (authority, rest) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    if rest.contains('@') {
        // Otherwise part of a password could pass for a host or a database, and be printed.
        return Err("write `/` and `?` in a password as %2F and %3F, and a later `@` as %40".into());
    }
    let (login, address) = authority.rsplit_once('@').unwrap_or(("", authority));
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    if address.contains(',') {
        return Err("it takes one host, not several".into());
    }
    let (host, port) = match address.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((host, port)) => (host, port.strip_prefix(':').unwrap_or(port)),
        None => address.split_once(':').unwrap_or((address, "")),
    };
    let (database, query) = rest.split_once('?').unwrap_or((rest, ""));
    let database = database.strip_prefix('/').unwrap_or(database);
    let mut values: Vec<_> =
        PARTS.into_iter().zip([user, password, host, port, database]).collect();
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').ok_or("each parameter is NAME=VALUE")?;
        let known = PARTS.into_iter().chain(FILES).chain(SETTINGS).find(|known| *known == name);
        let unknown = || {
            let names = [SETTINGS, FILES].concat().join(", ");
            match query.contains("password=") {
                true => format!("it has a parameter other than {names}"),
                false => format!("it has the parameter `{name}`, and takes {names}"),
            }
        };
        values.push((known.ok_or_else(unknown)?, value));
    }
    Ok(values)
}

fn check(name: &str, value: &str) -> Result<(), String> {
    let rule = match name {
        "port" if !value.parse().is_ok_and(|port: u16| port > 0) => "a number up to 65535".into(),
        "connect_timeout" if value.parse::<u32>().is_err() => "a number of seconds".into(),
        "sslmode" if !SSL_MODES.contains(&value) => format!("one of {}", SSL_MODES.join(", ")),
        "channel_binding" if !CHANNEL_BINDINGS.contains(&value) => {
            format!("one of {}", CHANNEL_BINDINGS.join(", "))
        }
        "schema" if value.len() > MAX_NAME_LEN => format!("at most {MAX_NAME_LEN} bytes"),
        _ => return Ok(()),
    };
    Err(format!("its `{name}` must be {rule}"))
}

impl fmt::Display for PostgresUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("postgres://")?;
        if let Some(user) = &self.user {
            write!(f, "{}@", utf8_percent_encode(user, IN_PART))?;
        }
        match self.host.parse::<std::net::Ipv6Addr>() {
            Ok(_) => write!(f, "[{}]", self.host)?,
            Err(_) => write!(f, "{}", utf8_percent_encode(&self.host, IN_PART))?,
        }
        if self.port != DEFAULT_PORT {
            write!(f, ":{}", self.port)?;
        }
        write!(f, "/{}", utf8_percent_encode(&self.database, IN_PART))?;
        for (index, (name, value)) in self.parameters.iter().enumerate() {
            let separator = if index == 0 { '?' } else { '&' };
            write!(f, "{separator}{name}={}", utf8_percent_encode(value, IN_PARAMETER))?;
        }
        Ok(())
    }
}

impl fmt::Debug for PostgresUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.to_string(), f)
    }
}
