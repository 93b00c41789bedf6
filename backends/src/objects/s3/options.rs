//! The settings that a program gives for S3.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use super::signature::Credentials;

/// How to reach S3. Each setting is taken from the first of these that has it: a method here, an
/// environment variable, the profile in the AWS configuration files, and the default.
///
/// `Debug` shows neither the keys nor the variables.
#[derive(Default, Clone)]
#[must_use]
pub struct S3Options {
    pub(super) variables: BTreeMap<OsString, OsString>,
    pub(super) credentials: Option<Credentials>,
    pub(super) profile: Option<String>,
    pub(super) region: Option<String>,
    pub(super) endpoint: Option<String>,
    pub(super) ca_bundle: Option<PathBuf>,
    pub(super) attempts: Option<u32>,
    pub(super) backoff: Option<Duration>,
    pub(super) timeout: Option<Duration>,
}

impl S3Options {
    /// Settings that ignore the environment and the configuration files.
    pub fn new() -> Self {
        Self::default()
    }

    /// Settings that follow this process's environment, as the AWS CLI does.
    pub fn from_env() -> Self {
        Self::from_variables(std::env::vars_os())
    }

    /// Settings that follow these variables in place of the environment. The configuration files
    /// are found through them too: `~` is their `HOME`.
    pub fn from_variables(
        variables: impl IntoIterator<Item = (impl Into<OsString>, impl Into<OsString>)>,
    ) -> Self {
        let variables = variables.into_iter().map(|(name, value)| (name.into(), value.into()));
        Self { variables: variables.collect(), ..Self::default() }
    }

    /// The keys to sign with. Temporary keys come with a session token.
    pub fn credentials(mut self, key_id: &str, secret_key: &str, token: Option<&str>) -> Self {
        let (key_id, secret_key) = (key_id.into(), secret_key.into());
        self.credentials = Some(Credentials { key_id, secret_key, token: token.map(Into::into) });
        self
    }

    /// The profile to read. As with `aws --profile`, keys in the variables are then ignored.
    pub fn profile(mut self, name: &str) -> Self {
        self.profile = Some(name.into());
        self
    }

    /// The region to try first. The default is `us-east-1`.
    pub fn region(mut self, region: &str) -> Self {
        self.region = Some(region.into());
        self
    }

    /// The URL of a server other than Amazon's, such as `https://minio.example.com:9000`.
    pub fn endpoint(mut self, url: &str) -> Self {
        self.endpoint = Some(url.into());
        self
    }

    /// A PEM file of the certificate authorities to trust, in place of the system's.
    pub fn ca_bundle(mut self, path: impl Into<PathBuf>) -> Self {
        self.ca_bundle = Some(path.into());
        self
    }

    /// How many times to send a request before giving up. The default is 10, and 0 counts as 1.
    pub fn attempts(mut self, attempts: u32) -> Self {
        self.attempts = Some(attempts);
        self
    }

    /// The longest pause before the first retry. It doubles with each retry, up to 100 times this.
    /// The default is 100 ms.
    pub fn backoff(mut self, pause: Duration) -> Self {
        self.backoff = Some(pause);
        self
    }

    /// How long a connection may make no progress before the attempt fails. A slow transfer may take
    /// any time. The default is 30 seconds.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }
}

impl fmt::Debug for S3Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The endpoint is left out too, since it has not been checked for a password yet.
        f.debug_struct("S3Options")
            .field("profile", &self.profile)
            .field("region", &self.region)
            .field("ca_bundle", &self.ca_bundle)
            .field("attempts", &self.attempts)
            .field("backoff", &self.backoff)
            .field("timeout", &self.timeout)
            .finish_non_exhaustive()
    }
}
