//! Making a connection.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use tokio_postgres::Config;
use tokio_postgres::config::{ChannelBinding, SslMode};

use super::connection::{Connection, column};
use super::fault::{Fault, concerns_tls, describe, is_at_connection_limit, is_transient};
use super::runtime::{spawn, wait_for};
use super::settings::Settings;
use super::tls::Tls;
use super::{PostgresUrl, password};
use crate::Result;

/// The default `application_name`, which is how waiters see this process. It leaves out the
/// arguments, which could hold a password.
static IDENTITY: LazyLock<String> = LazyLock::new(|| {
    let program = std::env::args_os().next().map(std::path::PathBuf::from).unwrap_or_default();
    let program: String = program.file_name().unwrap_or_default().to_string_lossy().into();
    let host = whoami::hostname().unwrap_or_else(|_| "another machine".into());
    format!("process {} ({program:.16}) on {host}", std::process::id())
});

pub(super) struct Dialler {
    pub url: Arc<PostgresUrl>,
    pub settings: Settings,
    user: String,
    tls: Tls,
}

impl Dialler {
    pub fn new(url: &PostgresUrl) -> Result<Self> {
        let settings = Settings::of(url).map_err(|problem| url.failure(problem))?;
        if url.is_socket() && settings.get("requirepeer").is_some() {
            return Err(url.failure("requirepeer, or PGREQUIREPEER, is not supported"));
        }
        let user = settings.get("user").map(str::to_owned).or_else(|| whoami::username().ok());
        Ok(Self {
            user: user.ok_or_else(|| url.failure("it names no user"))?,
            tls: Tls::for_url(url, &settings).map_err(|problem| url.failure(problem))?,
            url: Arc::new(url.clone()),
            settings,
        })
    }

    /// Makes one attempt to connect. The error is [`Fault::Failed`] unless a retry might succeed.
    pub fn dial(&self) -> Result<Connection, Fault> {
        // Looked up each time, so that a long-running program follows a change of password.
        let password = password::find(&self.url, &self.user);
        let mut config = self.config();
        if let Ok(Some(password)) = &password {
            config.password(password);
        }
        let (mut problems, mut can_retry) = (Vec::new(), false);
        for mode in [self.tls.first].into_iter().chain(self.tls.second) {
            let error = match self.connect(&config, mode)? {
                Ok(connection) => return self.check_kind(&connection).map(|()| connection),
                Err(error) if is_at_connection_limit(&error) => {
                    return Err(Fault::TooManyConnections(describe(&error)));
                }
                Err(error) => error,
            };
            problems.push(describe(&error));
            can_retry = is_transient(&error);
            if !concerns_tls(&error) {
                break;
            }
        }
        problems.dedup();
        problems.extend(password.err().filter(|_| !can_retry));
        let problem = problems.join("; ");
        Err(if can_retry { Fault::Lost(problem) } else { self.url.failure(problem).into() })
    }

    /// Refuses a server that is not what `target_session_attrs` asks for. The error allows a retry,
    /// since a failover may change the answer.
    fn check_kind(&self, connection: &Connection) -> Result<(), Fault> {
        const IS_READ_ONLY: &str = "pg_catalog.current_setting('transaction_read_only')::bool";
        const IS_STANDBY: &str = "pg_catalog.pg_is_in_recovery()";
        let kind = self.settings.get("target_session_attrs").unwrap_or("any");
        let (question, wanted) = match kind {
            "read-write" => (IS_READ_ONLY, false),
            "read-only" => (IS_READ_ONLY, true),
            "primary" => (IS_STANDBY, false),
            "standby" => (IS_STANDBY, true),
            _ => return Ok(()),
        };
        let rows = connection.query(&format!("SELECT {question}"), vec![])?;
        if rows.first().map(|row| column(row, 0)).transpose()? != Some(wanted) {
            return Err(Fault::Lost(format!("it does not meet target_session_attrs={kind}")));
        }
        Ok(())
    }

    fn config(&self) -> Config {
        let (url, settings, mut config) = (&self.url, &self.settings, Config::new());
        config.host(&url.host).port(url.port).dbname(&url.database).user(&self.user);
        if let Some(address) = settings.get("hostaddr").and_then(|address| address.parse().ok()) {
            config.hostaddr(address);
        }
        if let Some(options) = settings.get("options") {
            config.options(options);
        }
        let name = settings.get("application_name").or(settings.get("fallback_application_name"));
        config.application_name(name.unwrap_or(IDENTITY.as_str()));

        let positive = |name| u32::try_from(settings.integer(name)?).ok().filter(|it| *it > 0);
        let seconds = |name, usual| Duration::from_secs(positive(name).unwrap_or(usual).into());
        config.keepalives(settings.integer("keepalives") != Some(0));
        config.keepalives_idle(seconds("keepalives_idle", 10));
        config.keepalives_interval(seconds("keepalives_interval", 5));
        if let Some(count) = positive("keepalives_count") {
            config.keepalives_retries(count);
        }
        let millis = positive("tcp_user_timeout").unwrap_or(60_000);
        config.tcp_user_timeout(Duration::from_millis(millis.into()));
        config.channel_binding(match settings.get("channel_binding") {
            Some("disable") => ChannelBinding::Disable,
            Some("require") => ChannelBinding::Require,
            _ => ChannelBinding::Prefer,
        });
        config
    }

    fn connect(
        &self,
        config: &Config,
        mode: SslMode,
    ) -> Result<Result<Connection, tokio_postgres::Error>> {
        let (mut config, connector) = (config.clone(), self.tls.connector.clone());
        config.ssl_mode(mode);
        let mut connecting = spawn(async move {
            let (client, driver) = config.connect(connector).await?;
            let version = driver.parameter("server_version").map(major_version);
            // The driver's error can be dropped: the next use of the client reports that it has
            // closed.
            Ok((client, tokio::spawn(async move { drop(driver.await) }), version.flatten()))
        })?;
        let timeout = self.settings.connect_timeout();
        let Some(connected) = wait_for(&mut connecting, timeout) else {
            connecting.abort();
            return Err(self.url.failure(format_args!("no answer within {timeout:?}")));
        };
        let connected: Result<_, _> = connected.map_err(|error| self.url.failure(error))?;
        Ok(connected.map(|(client, driver, version)| {
            Connection::new(client, driver, self.url.clone(), version.unwrap_or(0))
        }))
    }
}

/// The number that a version such as `15.4 (Debian 15.4-1)` or `18beta1` starts with.
fn major_version(version: &str) -> Option<u32> {
    version.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}
