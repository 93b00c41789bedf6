//! Working out each setting from the options, the variables and the profile, in the AWS CLI's order.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::S3Options;
use super::endpoint::{Endpoint, is_region};
use super::profile::{Section, Sections};
use super::reply::Failure;
use super::signature::Credentials;
use crate::objects::ObjectErrorKind;

pub(super) struct Settings {
    pub credentials: Credentials,
    pub region: String,
    pub endpoint: Endpoint,
    pub ca_bundle: Option<PathBuf>,
    pub proxy: Option<String>,
    /// The hosts to reach without the proxy, separated by commas.
    pub no_proxy: String,
    pub attempts: u32,
    pub backoff: Duration,
    pub timeout: Duration,
}

impl Settings {
    pub fn resolve(options: &S3Options) -> Result<Self, Failure> {
        let sources = Sources::read(options)?;
        let region = (options.region.clone())
            .or_else(|| sources.find(&["AWS_REGION", "AWS_DEFAULT_REGION"], "region"))
            .unwrap_or_else(|| "us-east-1".into());
        if !is_region(&region) {
            return Err(Failure::invalid(format!("{region:?} is not the name of a region")));
        }
        let style = sources.setting("s3.addressing_style");
        let endpoint = Endpoint::new(sources.endpoint()?.as_deref(), style.as_deref())?;
        let proxy = match endpoint.is_encrypted() {
            true => variable(options, &["https_proxy", "HTTPS_PROXY"]),
            false => variable(options, &["http_proxy", "HTTP_PROXY"]),
        };
        let ca_bundle = (options.ca_bundle.clone())
            .or_else(|| path_variable(options, "AWS_CA_BUNDLE"))
            .or_else(|| sources.setting("ca_bundle").map(PathBuf::from));
        let timeout = options.timeout.unwrap_or(Duration::from_secs(30));
        Ok(Self {
            credentials: sources.credentials()?.checked()?,
            region,
            endpoint,
            ca_bundle,
            proxy,
            no_proxy: variable(options, &["no_proxy", "NO_PROXY"]).unwrap_or_default(),
            attempts: sources.attempts()?.max(1),
            backoff: options.backoff.unwrap_or(Duration::from_millis(100)),
            // A socket refuses a timeout of zero, and a huge one overflows the clock.
            timeout: timeout.clamp(Duration::from_millis(1), Duration::from_secs(1 << 24)),
        })
    }
}

struct Sources<'a> {
    options: &'a S3Options,
    config: Sections,
    profile: String,
    in_credentials: Section,
    in_config: Section,
}

impl<'a> Sources<'a> {
    fn read(options: &'a S3Options) -> Result<Self, Failure> {
        let file = |name, usual: &str| {
            let path =
                path_variable(options, name).unwrap_or_else(|| Path::new("~/.aws").join(usual));
            let path = match path.strip_prefix("~") {
                Ok(rest) => path_variable(options, "HOME").map(|home| home.join(rest)),
                Err(_) => Some(path),
            };
            Sections::read(path.as_deref())
        };
        let config = file("AWS_CONFIG_FILE", "config")?;
        let credentials = file("AWS_SHARED_CREDENTIALS_FILE", "credentials")?;

        let profile = (options.profile.clone())
            .or_else(|| variable(options, &["AWS_PROFILE", "AWS_DEFAULT_PROFILE"]))
            .unwrap_or_else(|| "default".into());
        let is_default = profile == "default";
        let in_credentials = credentials.get(&profile).cloned();
        let in_config = config.get(&format!("profile {profile}"));
        let in_config = in_config.or(config.get("default").filter(|_| is_default)).cloned();
        if !is_default && in_credentials.is_none() && in_config.is_none() {
            return Err(Failure::invalid(format!("there is no AWS profile {profile:?}")));
        }
        let (in_credentials, in_config) =
            (in_credentials.unwrap_or_default(), in_config.unwrap_or_default());
        Ok(Self { options, config, profile, in_credentials, in_config })
    }

    fn setting(&self, name: &str) -> Option<String> {
        self.in_credentials.get(name).or(self.in_config.get(name)).cloned()
    }

    fn find(&self, variables: &[&str], setting: &str) -> Option<String> {
        variable(self.options, variables).or_else(|| self.setting(setting))
    }

    fn attempts(&self) -> Result<u32, Failure> {
        match (self.options.attempts, self.find(&["AWS_MAX_ATTEMPTS"], "max_attempts")) {
            (Some(attempts), _) => Ok(attempts),
            (None, None) => Ok(10),
            (None, Some(text)) => text.parse().map_err(|_| {
                Failure::invalid(format!(
                    "AWS_MAX_ATTEMPTS or max_attempts is {text:?}, not a number"
                ))
            }),
        }
    }

    fn endpoint(&self) -> Result<Option<String>, Failure> {
        let ignore =
            self.find(&["AWS_IGNORE_CONFIGURED_ENDPOINT_URLS"], "ignore_configured_endpoint_urls");
        if self.options.endpoint.is_some()
            || ignore.is_some_and(|it| it.eq_ignore_ascii_case("true"))
        {
            return Ok(self.options.endpoint.clone());
        }
        if let Some(url) = variable(self.options, &["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"]) {
            return Ok(Some(url));
        }
        let Some(name) = self.setting("services") else { return Ok(self.setting("endpoint_url")) };
        let services = self.config.get(&format!("services {name}")).ok_or_else(|| {
            Failure::invalid(format!("the AWS config file has no section [services {name}]"))
        })?;
        Ok(services.get("s3.endpoint_url").cloned().or_else(|| self.setting("endpoint_url")))
    }

    fn credentials(&self) -> Result<Credentials, Failure> {
        if let Some(given) = &self.options.credentials {
            return Ok(given.clone());
        }
        let from_variables = |name: &str| variable(self.options, &[&name.to_uppercase()]);
        if self.options.profile.is_none()
            && let Some(found) = keys_in("the environment", from_variables)?
        {
            return Ok(found);
        }
        // Where the AWS CLI would use one of these, other keys would act as the wrong identity.
        self.refuse_any(&["role_arn", "sso_session", "sso_start_url"])?;
        let place = format!("the AWS profile {:?}", self.profile);
        if let Some(found) = keys_in(&place, |name| self.in_credentials.get(name).cloned())? {
            return Ok(found);
        }
        self.refuse_any(&["credential_process"])?;
        keys_in(&place, |name| self.in_config.get(name).cloned())?.ok_or_else(|| {
            denied(format!(
                "there are no keys for S3: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or put \
                 them in the profile {:?} in ~/.aws/credentials",
                self.profile
            ))
        })
    }

    fn refuse_any(&self, settings: &[&str]) -> Result<(), Failure> {
        match settings.iter().find(|name| self.setting(name).is_some()) {
            None => Ok(()),
            Some(name) => Err(denied(format!(
                "the AWS profile {:?} uses {name}, which is not supported: set the variables that \
                 `aws configure export-credentials --format env` prints",
                self.profile
            ))),
        }
    }
}

/// The keys in one place. Parts from different places are never mixed.
fn keys_in(
    place: &str,
    get: impl Fn(&str) -> Option<String>,
) -> Result<Option<Credentials>, Failure> {
    let half = |lacking| Err(denied(format!("{place} has half of a pair of keys: set {lacking}")));
    match (get("aws_access_key_id"), get("aws_secret_access_key")) {
        (Some(key_id), Some(secret_key)) => {
            Ok(Some(Credentials { key_id, secret_key, token: get("aws_session_token") }))
        }
        (Some(_), None) => half("AWS_SECRET_ACCESS_KEY"),
        (None, Some(_)) => half("AWS_ACCESS_KEY_ID"),
        (None, None) => Ok(None),
    }
}

fn denied(cause: String) -> Failure {
    Failure::new(ObjectErrorKind::Denied, cause)
}

/// The first of these variables that is set and not empty.
fn variable(options: &S3Options, names: &[&str]) -> Option<String> {
    let found = names.iter().find_map(|name| path_variable(options, name));
    found.map(|value| value.to_string_lossy().into_owned())
}

fn path_variable(options: &S3Options, name: &str) -> Option<PathBuf> {
    let value = options.variables.get(std::ffi::OsStr::new(name));
    value.filter(|value| !value.is_empty()).map(PathBuf::from)
}
