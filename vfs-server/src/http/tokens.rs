//! Bearer tokens. The server keeps no list of them: a narrower token is a [`Grant`] with an
//! HMAC-SHA-256 under the main token, and a link is the same under a key that ends with the process.

use std::io;
use std::time::{Duration, Instant};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use vfs_core::{Branch, ErrorCode, Time};

use super::refusal::{Refusal, Result};

const PREFIX: &str = "vfs1.";
/// Whoever has a narrower token can test guesses of the main one at leisure.
const SHORTEST_TO_DERIVE_FROM: usize = 20;
const CODE_LIFE: Duration = Duration::from_secs(600);

/// What a token allows. A later release may add a restriction, which this one must not overlook.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Grant {
    pub read_only: bool,
    pub branch: Option<HeldBranch>,
    /// In seconds since 1970.
    pub expires: Option<i64>,
    #[serde(skip)]
    pub is_main: bool,
}

/// A branch's name can be used again, so the time of its creation is part of its identity.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct HeldBranch {
    pub name: String,
    created: (i64, u32),
}

impl From<&Branch> for HeldBranch {
    fn from(branch: &Branch) -> Self {
        Self {
            name: branch.name.clone(),
            created: (branch.created.seconds(), branch.created.nanos()),
        }
    }
}

impl Grant {
    pub(super) fn has_expired(&self) -> bool {
        self.expires.is_some_and(|expires| expires <= Time::now().seconds())
    }
}

pub(super) struct Tokens {
    main: String,
    /// Tokens are compared by their hashes, so the time that this takes tells nothing.
    main_hash: [u8; 32],
    link_key: String,
    /// Stands in the printed URL for a main token that the user chose, and may want out of logs.
    code: Option<(String, Instant)>,
}

impl Tokens {
    pub(super) fn new(given: Option<String>) -> io::Result<Self> {
        let code = given.as_ref().map(|_| random()).transpose()?.map(|code| (code, Instant::now()));
        let main = given.map_or_else(random, Ok)?;
        Ok(Self { main_hash: Sha256::digest(&main).into(), main, link_key: random()?, code })
    }

    pub(super) fn main(&self) -> &str {
        &self.main
    }

    pub(super) fn sign_in_fragment(&self) -> String {
        self.code
            .as_ref()
            .map_or_else(|| format!("token={}", self.main), |(code, _)| format!("code={code}"))
    }

    pub(super) fn is_code(&self, text: &str) -> bool {
        self.code.as_ref().is_some_and(|(code, made)| {
            made.elapsed() < CODE_LIFE && Sha256::digest(code) == Sha256::digest(text)
        })
    }

    pub(super) fn check(&self, token: &str) -> Result<Grant> {
        if <[u8; 32]>::from(Sha256::digest(token)) == self.main_hash {
            return Ok(Grant { is_main: true, ..Grant::default() });
        }
        current("token", token.strip_prefix(PREFIX).and_then(|rest| verify(&self.main, "", rest)))
    }

    pub(super) fn derive(&self, grant: &Grant) -> Result<String> {
        if self.main.len() < SHORTEST_TO_DERIVE_FROM {
            return Err(Refusal::invalid(format!(
                "the main token could be guessed from a narrower one: give VFS_TOKEN at least {SHORTEST_TO_DERIVE_FROM} random characters"
            )));
        }
        Ok(format!("{PREFIX}{}", sign(&self.main, "", grant)))
    }

    /// Signs `target`, a URL's path and query.
    pub(super) fn link(&self, target: &str, grant: &Grant) -> String {
        sign(&self.link_key, target, grant)
    }

    pub(super) fn check_link(&self, target: &str, signature: &str) -> Result<Grant> {
        current("link", verify(&self.link_key, target, signature))
    }
}

fn current(what: &str, grant: Option<Grant>) -> Result<Grant> {
    let problem = match grant {
        Some(grant) if !grant.has_expired() => return Ok(grant),
        Some(_) => "has expired",
        None => "is not one of this server's",
    };
    Err(Refusal::new(ErrorCode::Unauthorized, format!("that {what} {problem}")))
}

fn random() -> io::Result<String> {
    let mut bytes = [0; 24];
    getrandom::fill(&mut bytes).map_err(io::Error::other)?;
    Ok(BASE64.encode(bytes))
}

fn mac(key: &str, target: &str, payload: &str) -> Hmac<Sha256> {
    let mac = Hmac::new_from_slice(key.as_bytes()).expect("HMAC takes a key of any length");
    mac.chain_update(payload).chain_update(".").chain_update(target)
}

fn sign(key: &str, target: &str, grant: &Grant) -> String {
    let payload = BASE64.encode(serde_json::json!(grant).to_string());
    format!("{payload}.{}", BASE64.encode(mac(key, target, &payload).finalize().into_bytes()))
}

fn verify(key: &str, target: &str, signed: &str) -> Option<Grant> {
    let (payload, tag) = signed.split_once('.')?;
    mac(key, target, payload).verify_slice(&BASE64.decode(tag).ok()?).ok()?;
    serde_json::from_slice(&BASE64.decode(payload).ok()?).ok()
}
