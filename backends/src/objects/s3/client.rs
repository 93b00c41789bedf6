//! Sending a request until it succeeds or cannot.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use jiff::fmt::rfc2822::DateTimeParser;
use jiff::{SignedDuration, Timestamp};
use ureq::Agent;

use super::endpoint::{Origin, is_region};
use super::reply::{Failure, Reply};
use super::settings::Settings;
use super::signature::{self, Message};
use super::transport;
use crate::objects::{ObjectErrorKind, random};
use crate::turns::lock;

/// How many times one call follows the server to another region or time.
const MAX_CORRECTIONS: u32 = 3;
const MAX_CAUSE_CHARS: usize = 500;
/// The error codes, besides redirects, with which a server may name the bucket's region.
const WRONG_REGION: [&str; 3] =
    ["AuthorizationHeaderMalformed", "IllegalLocationConstraintException", "InvalidRegion"];

pub(super) struct Request<'a> {
    method: &'static str,
    /// The object's full name in the bucket. It is empty for the bucket itself.
    object: String,
    pub query: BTreeMap<&'static str, String>,
    pub headers: Vec<(&'static str, String)>,
    body: &'a [u8],
    body_hash: String,
}

impl<'a> Request<'a> {
    pub fn new(method: &'static str, object: String, body: &'a [u8]) -> Self {
        let body_hash = signature::sha256(body);
        Self { method, object, query: BTreeMap::new(), headers: Vec::new(), body, body_hash }
    }
}

pub(super) struct Client {
    bucket: String,
    settings: Settings,
    agent: Agent,
    server: Mutex<ServerFacts>,
}

/// What a signature must get right about the server, which says so when one does not.
#[derive(Clone)]
struct ServerFacts {
    region: String,
    /// How far its clock is ahead of this machine's.
    clock_offset: SignedDuration,
}

impl Client {
    pub fn new(bucket: &str, settings: Settings) -> Result<Self, Failure> {
        let agent =
            transport::agent(&settings, &settings.endpoint.of_bucket(bucket, &settings.region))?;
        let server =
            ServerFacts { region: settings.region.clone(), clock_offset: SignedDuration::ZERO };
        Ok(Self { bucket: bucket.into(), settings, agent, server: Mutex::new(server) })
    }

    /// Sends `request`, and passes the reply to `read`. Both are repeated after a transient failure.
    pub fn call<T>(
        &self,
        request: &Request<'_>,
        read: impl Fn(Reply) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let (mut attempts, mut corrections) = (0, 0);
        let mut asks_first = false;
        loop {
            let server = lock(&self.server).clone();
            let origin = self.settings.endpoint.of_bucket(&self.bucket, &server.region);
            let (signature, sent) = self.send(request, &origin, &server, asks_first);
            // A server that refuses a large write may hang up while the body is being sent, and its
            // reason is lost. `Expect` gets the reason, but costs a round trip, so only retries use it.
            asks_first |= sent.is_err() && !request.body.is_empty();
            if corrections < MAX_CORRECTIONS
                && sent.as_ref().is_ok_and(|reply| self.learn(reply, &server))
            {
                corrections += 1;
                continue;
            }
            let Failure { kind, cause } = match sent.and_then(&read) {
                Ok(value) => return Ok(value),
                Err(failure) => failure,
            };
            attempts += 1;
            if kind == ObjectErrorKind::Unreachable && attempts < self.settings.attempts {
                std::thread::sleep(pause(self.settings.backoff, attempts));
                continue;
            }
            let cause = self.settings.credentials.redact(&cause, &signature);
            let printable = cause.chars().map(|c| if c.is_control() { ' ' } else { c });
            let cause = String::from_iter(printable.take(MAX_CAUSE_CHARS));
            let tries =
                if attempts > 1 { format!(", after {attempts} attempts") } else { String::new() };
            return Err(Failure::new(kind, format!("{cause}, at {}{tries}", origin.host)));
        }
    }

    /// Makes one attempt, and returns its signature too.
    fn send(
        &self,
        request: &Request<'_>,
        origin: &Origin,
        server: &ServerFacts,
        asks_first: bool,
    ) -> (String, Result<Reply, Failure>) {
        let path = match request.object.as_str() {
            "" if !origin.path.is_empty() => origin.path.clone(),
            object => format!("{}/{}", origin.path, signature::encode_path(object)),
        };
        let query = signature::encode_query(&request.query);
        let headers =
            request.headers.iter().cloned().chain([("host", origin.host.clone())]).collect();
        let Request { method, body_hash, .. } = request;
        let mut message = Message { method, path: &path, query: &query, headers, body_hash };
        let now = Timestamp::now();
        let now = now.checked_add(server.clock_offset).unwrap_or(now);
        let signature = self.settings.credentials.sign(&mut message, &server.region, now);
        if asks_first {
            message.headers.insert("expect", "100-continue".into());
        }
        (signature, transport::exchange(&self.agent, origin, &message, request.body))
    }

    /// Takes the bucket's region or the server's time from a refusal, and returns whether there was
    /// one. A `Location` is never followed, so requests go only to Amazon or to the given endpoint.
    fn learn(&self, reply: &Reply, assumed: &ServerFacts) -> bool {
        let code = reply.error_field("Code").unwrap_or_default();
        if code == "RequestTimeTooSkewed"
            && let Some(time) = server_time(reply)
        {
            lock(&self.server).clock_offset = time.duration_since(Timestamp::now());
            return true;
        }
        if !matches!(reply.status, 301 | 307) && !WRONG_REGION.contains(&code.as_str()) {
            return false;
        }
        let region = reply.header("x-amz-bucket-region").map(String::from);
        let region = region.or_else(|| reply.error_field("Region"));
        let Some(region) = region.filter(|name| is_region(name) && *name != assumed.region) else {
            return false;
        };
        lock(&self.server).region = region;
        true
    }
}

fn server_time(reply: &Reply) -> Option<Timestamp> {
    let from_header = || DateTimeParser::new().parse_timestamp(reply.header("date")?).ok();
    reply.error_field("ServerTime").and_then(|time| time.parse().ok()).or_else(from_header)
}

/// How long to wait after this many failures. It is random, so that clients that failed together do
/// not come back together.
fn pause(backoff: Duration, failures: u32) -> Duration {
    let longest = backoff.saturating_mul(2u32.saturating_pow(failures - 1).min(100));
    longest / 1000 * (500 + (random::number() % 501) as u32)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn pauses_double_up_to_a_limit_and_vary() {
        for (failures, longest) in [(1, 100), (2, 200), (7, 6400), (8, 10_000), (u32::MAX, 10_000)]
        {
            let draw = |_| pause(Duration::from_millis(100), failures).as_millis();
            let pauses = BTreeSet::from_iter((0..200).map(draw));
            assert!(pauses.len() > 10, "{pauses:?}");
            assert!(
                pauses.iter().all(|pause| (longest / 2..=longest).contains(pause)),
                "{pauses:?}"
            );
        }
    }
}
