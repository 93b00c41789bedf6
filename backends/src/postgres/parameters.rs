//! libpq's connection parameters: the values that each may have, and its environment variable.

use std::collections::BTreeMap;
use std::net::IpAddr;

/// PostgreSQL truncates a longer identifier, so two different names could mean the same schema.
const MAX_NAME_LEN: usize = 63;

/// Validated parameter values, by name.
pub(super) type Values = BTreeMap<&'static str, String>;

pub(super) struct Parameter {
    pub name: &'static str,
    pub variable: Option<&'static str>,
    pub rule: Rule,
}

#[derive(PartialEq)]
pub(super) enum Rule {
    Text,
    Path,
    Host,
    Address,
    Port,
    Integer,
    Name,
    OneOf(&'static [&'static str]),
    /// Accepted and dropped: it makes no difference to a client that has one host, speaks UTF-8 and
    /// has no Kerberos.
    Ignored,
    /// Not supported, and an error: ignoring it would make the connection less safe than the user
    /// believes.
    Refused,
}

const SSL_MODES: &[&str] = &["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];
const SESSION_KINDS: &[&str] =
    &["any", "read-write", "read-only", "primary", "standby", "prefer-standby"];
const TLS_VERSIONS: &[&str] = &["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"];

/// The parameters that say which server and database to connect to.
pub(super) const LOCATION: [&str; 4] = ["host", "hostaddr", "port", "dbname"];

pub(super) static ALL: &[Parameter] = &[
    with_variable("host", "PGHOST", Rule::Host),
    with_variable("hostaddr", "PGHOSTADDR", Rule::Address),
    with_variable("port", "PGPORT", Rule::Port),
    with_variable("dbname", "PGDATABASE", Rule::Text),
    with_variable("user", "PGUSER", Rule::Text),
    plain("schema", Rule::Name),
    // The environment variables of these three are read by the code that uses them.
    plain("service", Rule::Text),
    plain("password", Rule::Text),
    plain("passfile", Rule::Path),
    with_variable("options", "PGOPTIONS", Rule::Text),
    with_variable("application_name", "PGAPPNAME", Rule::Text),
    plain("fallback_application_name", Rule::Text),
    with_variable("target_session_attrs", "PGTARGETSESSIONATTRS", Rule::OneOf(SESSION_KINDS)),
    with_variable("connect_timeout", "PGCONNECT_TIMEOUT", Rule::Integer),
    plain("keepalives", Rule::Integer),
    plain("keepalives_idle", Rule::Integer),
    plain("keepalives_interval", Rule::Integer),
    plain("keepalives_count", Rule::Integer),
    plain("tcp_user_timeout", Rule::Integer),
    with_variable("sslmode", "PGSSLMODE", Rule::OneOf(SSL_MODES)),
    with_variable("sslrootcert", "PGSSLROOTCERT", Rule::Path),
    with_variable("sslcert", "PGSSLCERT", Rule::Path),
    with_variable("sslkey", "PGSSLKEY", Rule::Path),
    with_variable("sslcrl", "PGSSLCRL", Rule::Path),
    with_variable("sslcrldir", "PGSSLCRLDIR", Rule::Path),
    with_variable("sslcertmode", "PGSSLCERTMODE", Rule::OneOf(&["disable", "allow"])),
    with_variable("sslsni", "PGSSLSNI", Rule::OneOf(&["0", "1"])),
    with_variable("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION", Rule::OneOf(TLS_VERSIONS)),
    with_variable(
        "ssl_max_protocol_version",
        "PGSSLMAXPROTOCOLVERSION",
        Rule::OneOf(&["TLSv1.2", "TLSv1.3"]),
    ),
    with_variable(
        "channel_binding",
        "PGCHANNELBINDING",
        Rule::OneOf(&["disable", "prefer", "require"]),
    ),
    with_variable("gssencmode", "PGGSSENCMODE", Rule::OneOf(&["disable", "prefer"])),
    with_variable("requirepeer", "PGREQUIREPEER", Rule::Text),
    with_variable("require_auth", "PGREQUIREAUTH", Rule::Refused),
    plain("sslpassword", Rule::Refused),
    plain("sslnegotiation", Rule::OneOf(&["postgres"])),
    plain("client_encoding", Rule::Ignored),
    plain("sslcompression", Rule::Ignored),
    plain("load_balance_hosts", Rule::Ignored),
    plain("krbsrvname", Rule::Ignored),
    plain("gsslib", Rule::Ignored),
    plain("gssdelegation", Rule::Ignored),
];

const fn plain(name: &'static str, rule: Rule) -> Parameter {
    Parameter { name, variable: None, rule }
}

const fn with_variable(name: &'static str, variable: &'static str, rule: Rule) -> Parameter {
    Parameter { name, variable: Some(variable), rule }
}

impl Parameter {
    pub fn named(name: &str) -> Option<&'static Self> {
        ALL.iter().find(|parameter| parameter.name == name)
    }

    /// Validates `value`. The error is a phrase to put after the parameter's name, such as "must be
    /// a whole number", and never repeats the value.
    pub fn check(&self, value: &str) -> Result<(), String> {
        let rule = match self.rule {
            Rule::Host if value.contains(',') => "one host, not several".into(),
            Rule::Address if value.parse::<IpAddr>().is_err() => "one IP address".into(),
            Rule::Port if !value.parse().is_ok_and(|port: u16| port > 0) => {
                "a number up to 65535".into()
            }
            Rule::Integer if value.parse::<i64>().is_err() => "a whole number".into(),
            Rule::Name if value.len() > MAX_NAME_LEN => format!("at most {MAX_NAME_LEN} bytes"),
            Rule::OneOf(choices) if !choices.contains(&value) => {
                format!("one of {}", choices.join(", "))
            }
            Rule::Refused => return Err("is not supported".into()),
            _ => return Ok(()),
        };
        Err(format!("must be {rule}"))
    }
}

/// Reads an environment variable. An empty one counts as not set.
pub(super) fn variable(name: &str) -> Option<String> {
    Some(std::env::var_os(name)?.to_string_lossy().into_owned()).filter(|value| !value.is_empty())
}

/// Adds to `values` each `wanted` parameter that it lacks and the environment has.
pub(super) fn fill_from_environment(
    values: &mut Values,
    wanted: impl Fn(&str) -> bool,
) -> Result<(), String> {
    for parameter in ALL.iter().filter(|parameter| wanted(parameter.name)) {
        let Some(name) = parameter.variable else { continue };
        if let Some(value) = variable(name).filter(|_| !values.contains_key(parameter.name)) {
            parameter.check(&value).map_err(|problem| format!("{name} {problem}"))?;
            values.insert(parameter.name, value);
        }
    }
    Ok(())
}
