//! Making a connection.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use tokio_postgres::Config;
use tokio_postgres::config::{ChannelBinding, SslMode};

use super::connection::Connection;
use super::fault::{Fault, concerns_tls, describe, may_pass};
use super::runtime::{spawn, wait_for};
use super::tls::Tls;
use super::{PostgresUrl, password};
use crate::Result;

/// With these the server ends the session of a machine that has gone silent within 25 seconds, and
/// so frees its locks. Every statement here is best served by an index, whatever the statistics say.
const SETTINGS: &str = "
    SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;
    SET tcp_user_timeout = 25000; SET default_transaction_isolation = 'read committed';
    SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off";

/// What a waiter is told of this process. Its arguments could hold a password.
static IDENTITY: LazyLock<String> = LazyLock::new(|| {
    let program = std::env::args_os().next().map(std::path::PathBuf::from).unwrap_or_default();
    let program: String = program.file_name().unwrap_or_default().to_string_lossy().into();
    let host = whoami::hostname().unwrap_or_else(|_| "another machine".into());
    format!("process {} ({program:.16}) on {host}", std::process::id())
});

pub(super) struct Dialler {
    pub url: Arc<PostgresUrl>,
    user: String,
    tls: Tls,
}

impl Dialler {
    pub fn new(url: &PostgresUrl) -> Result<Self> {
        let variable = || std::env::var("PGUSER").ok().filter(|user| !user.is_empty());
        let user = url.user.clone().or_else(variable).or_else(|| whoami::username().ok());
        Ok(Self {
            user: user.ok_or_else(|| url.failure("it names no user"))?,
            tls: Tls::for_url(url).map_err(|problem| url.failure(problem))?,
            url: Arc::new(url.clone()),
        })
    }

    /// One try. It is [`Fault::Lost`] if another may succeed.
    pub fn dial(&self) -> Result<Connection, Fault> {
        // Looked up each time, so that a long-running program follows a change of password.
        let password = password::find(&self.url, &self.user);
        let mut config = self.config();
        if let Ok(Some(password)) = &password {
            config.password(password);
        }
        let (mut problems, mut is_passing) = (Vec::new(), false);
        for mode in [self.tls.first].into_iter().chain(self.tls.second) {
            let error = match self.connect(&config, mode)? {
                Ok(connection) => return connection.run(SETTINGS).map(|()| connection),
                Err(error) => error,
            };
            problems.push(describe(&error));
            is_passing = may_pass(&error);
            if !concerns_tls(&error) {
                break;
            }
        }
        problems.dedup();
        problems.extend(password.err().filter(|_| !is_passing));
        let problem = problems.join("; ");
        Err(if is_passing { Fault::Lost(problem) } else { self.url.failure(problem).into() })
    }

    fn config(&self) -> Config {
        let (url, mut config) = (&self.url, Config::new());
        config.host(&url.host).port(url.port).dbname(&url.database).user(&self.user);
        config.application_name(&*IDENTITY).tcp_user_timeout(Duration::from_secs(60));
        config.keepalives_idle(Duration::from_secs(10)).keepalives_interval(Duration::from_secs(5));
        config.channel_binding(match url.parameter("channel_binding") {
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
            // Whoever uses the client next is told that it has closed.
            Ok((client, tokio::spawn(async move { drop(driver.await) })))
        })?;
        let patience = self.url.connect_timeout();
        let Some(connected) = wait_for(&mut connecting, patience) else {
            connecting.abort();
            return Err(self.url.failure(format_args!("no answer within {patience:?}")));
        };
        let connected: Result<_, _> = connected.map_err(|error| self.url.failure(error))?;
        Ok(connected.map(|(client, driver)| Connection::new(client, driver, self.url.clone())))
    }
}
