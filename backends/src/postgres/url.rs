//! Where a store is: libpq's connection URL, and the name of a schema.

use std::str::FromStr;
use std::{fmt, io, path};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::parameters::{LOCATION, Parameter, Rule, Values, fill_from_environment, variable};
use super::service;
use crate::{Error, Result};

const DEFAULT_PORT: u16 = 5432;
const DEFAULT_SCHEMA: &str = "vfs";

const PARTS: [&str; 5] = ["user", "password", "host", "port", "dbname"];

const IN_PART: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const IN_PARAMETER: &AsciiSet = &IN_PART.remove(b'/');

/// `postgres://[USER[:PASSWORD]@]HOST[:PORT]/DATABASE[?NAME=VALUE&...]`
///
/// The parameter `schema`, by default `vfs`, tells apart the stores in one database. The others are
/// libpq's, such as `sslmode` and `options`. A host that starts with a slash is the directory of a
/// Unix socket.
///
/// Parsing takes nothing from the environment, so a saved URL means the same database wherever it
/// is used. For a URL that a person has typed, use [`resolve`](Self::resolve).
///
/// The URL prints without its password, and a parse error never quotes text that could be a
/// password.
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
    pub(super) parameters: Values,
}

impl PostgresUrl {
    /// Parses a URL as libpq does. Missing parameters come from the URL's `service`, or from
    /// `PGSERVICE`. A host, port or database that is still missing then comes from `PGHOST`,
    /// `PGHOSTADDR`, `PGPORT` or `PGDATABASE`. The result prints with all of these spelled out.
    pub fn resolve(text: &str) -> Result<Self> {
        decode(text).and_then(complete).and_then(assemble).map_err(invalid)
    }

    /// Whether it was given with a password.
    pub fn has_password(&self) -> bool {
        self.password.is_some()
    }

    fn parameter(&self, name: &str) -> Option<&str> {
        self.parameters.get(name).map(String::as_str)
    }

    pub(super) fn schema(&self) -> &str {
        self.parameter("schema").unwrap_or(DEFAULT_SCHEMA)
    }

    pub(super) fn is_socket(&self) -> bool {
        self.host.starts_with('/') && self.parameter("hostaddr").is_none()
    }

    pub(super) fn failure(&self, cause: impl fmt::Display) -> Error {
        Error::Server(format!("{self}: {cause}"))
    }
}

impl FromStr for PostgresUrl {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        decode(text).and_then(assemble).map_err(invalid)
    }
}

fn invalid(problem: String) -> Error {
    let problem = format!("the URL is not valid: {problem}");
    Error::Io(io::Error::new(io::ErrorKind::InvalidInput, problem))
}

fn decode(text: &str) -> Result<Values, String> {
    let mut values = Values::new();
    for (parameter, value) in split(text.trim())?.into_iter().filter(|(_, value)| !value.is_empty())
    {
        let name = parameter.name;
        let value =
            percent_decode_str(value).decode_utf8().ok().filter(|text| !text.contains('\0'));
        let value = value.ok_or_else(|| format!("its `{name}` is not UTF-8, or holds a NUL"))?;
        parameter.check(&value).map_err(|problem| format!("its `{name}` {problem}"))?;
        if values.insert(name, value.into_owned()).is_some() {
            return Err(format!("it gives `{name}` twice"));
        }
    }
    Ok(values)
}

/// Fills in what the URL leaves out, from its service and the environment.
fn complete(mut values: Values) -> Result<Values, String> {
    if let Some(service) = values.remove("service").or_else(|| variable("PGSERVICE")) {
        let mut defaults = service::find(&service)?;
        // Keep the service's name instead of its password, which is looked up again on connecting.
        values.extend(defaults.remove("password").map(|_| ("service", service)));
        defaults.append(&mut values);
        values = defaults;
    }
    fill_from_environment(&mut values, |name| LOCATION.contains(&name))?;
    Ok(values)
}

fn assemble(mut values: Values) -> Result<PostgresUrl, String> {
    let follows = |name: &str, rule| Parameter::named(name).is_some_and(|it| it.rule == rule);
    for (name, value) in &mut values {
        // Make paths absolute, because the URL is saved and then used from other directories.
        if follows(name, Rule::Path) && (*name, value.as_str()) != ("sslrootcert", "system") {
            let absolute = path::absolute(&value).map_err(|cause| format!("`{name}`: {cause}"))?;
            *value = absolute.to_string_lossy().into_owned();
        }
    }
    let host = values.remove("host").or_else(|| values.remove("hostaddr"));
    let host = host.ok_or("it names no host")?;
    let database = values.remove("dbname").ok_or("it names no database")?;
    let port = values.remove("port").and_then(|port| port.parse().ok()).unwrap_or(DEFAULT_PORT);
    let (user, password) = (values.remove("user"), values.remove("password"));
    values.retain(|name, value| {
        !follows(name, Rule::Ignored) && (*name, value.as_str()) != ("schema", DEFAULT_SCHEMA)
    });
    Ok(PostgresUrl { user, password, host, port, database, parameters: values })
}

/// Splits a URL into its parts and query parameters, whose values are still percent-encoded.
fn split(text: &str) -> Result<Vec<(&'static Parameter, &str)>, String> {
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
    let mut values: Vec<_> = PARTS
        .into_iter()
        .filter_map(Parameter::named)
        .zip([user, password, host, port, database])
        .collect();
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').ok_or("each parameter is NAME=VALUE")?;
        let unknown = || match query.contains("password=") {
            true => "it has a parameter other than `schema` and libpq's".into(),
            false => format!("it has the parameter `{name}`, and takes `schema` and libpq's"),
        };
        values.push((Parameter::named(name).ok_or_else(unknown)?, value));
    }
    Ok(values)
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
