//! AWS Signature Version 4, in headers.
//!
//! The small crates for this only presign URLs. That puts the session token in every URL, from where
//! it reaches errors and the logs of proxies, and it leaves the body unsigned.

use std::collections::BTreeMap;

use jiff::Timestamp;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use ring::{digest, hmac};

use super::reply::Failure;

const IN_QUERY: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const IN_PATH: &AsciiSet = &IN_QUERY.remove(b'/');

/// The keys. This type has no `Debug`, so nothing that holds it can derive one.
#[derive(Clone)]
pub(super) struct Credentials {
    pub key_id: String,
    pub secret_key: String,
    pub token: Option<String>,
}

/// The parts of a request that are signed. The path and the query are already encoded.
pub(super) struct Message<'a> {
    pub method: &'a str,
    pub path: &'a str,
    pub query: &'a str,
    /// With lowercase names, and including `host`.
    pub headers: BTreeMap<&'static str, String>,
    pub body_hash: &'a str,
}

impl Credentials {
    pub fn checked(self) -> Result<Self, Failure> {
        let fits_header = |text: &String| text.bytes().all(|byte| byte.is_ascii_graphic());
        if self.key_id.is_empty() || self.secret_key.is_empty() {
            Err(Failure::invalid("the access key id or the secret key is empty"))
        } else if fits_header(&self.key_id) && self.token.iter().all(fits_header) {
            Ok(self)
        } else {
            Err(Failure::invalid(
                "the access key id or the session token has a space or a special character",
            ))
        }
    }

    /// Adds the headers that authenticate the message, and returns the signature.
    pub fn sign(&self, message: &mut Message<'_>, region: &str, now: Timestamp) -> String {
        let Message { method, path, query, headers, body_hash } = message;
        let (day, time) = (now.strftime("%Y%m%d").to_string(), now.strftime("%Y%m%dT%H%M%SZ"));
        headers.insert("x-amz-date", time.to_string());
        // The server refuses a body that does not have this hash.
        headers.insert("x-amz-content-sha256", body_hash.to_string());
        headers.extend(self.token.clone().map(|token| ("x-amz-security-token", token)));

        let names = Vec::from_iter(headers.keys().copied()).join(";");
        let lines: String =
            headers.iter().map(|(name, value)| format!("{name}:{value}\n")).collect();
        let canonical = format!("{method}\n{path}\n{query}\n{lines}\n{names}\n{body_hash}");
        let scope = format!("{day}/{region}/s3/aws4_request");
        let text = format!("AWS4-HMAC-SHA256\n{time}\n{scope}\n{}", sha256(canonical.as_bytes()));

        let mac = |key: Vec<u8>, text: &str| {
            hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), text.as_bytes()).as_ref().to_vec()
        };
        let key = scope.split('/').fold(format!("AWS4{}", self.secret_key).into_bytes(), mac);
        let signature = hex(&mac(key, &text));
        let credential = format!("AWS4-HMAC-SHA256 Credential={}/{scope}", self.key_id);
        headers.insert(
            "authorization",
            format!("{credential}, SignedHeaders={names}, Signature={signature}"),
        );
        signature
    }

    /// Removes the keys and `signature` from text that came from outside. Some servers quote the
    /// request in their errors.
    pub fn redact(&self, text: &str, signature: &str) -> String {
        let secrets =
            [self.token.as_deref().unwrap_or(""), signature, &self.secret_key, &self.key_id];
        secrets.iter().filter(|secret| !secret.is_empty()).fold(
            text.into(),
            |text: String, secret| {
                text.replace(secret, "***").replace(&encode(secret, IN_QUERY), "***")
            },
        )
    }
}

pub(super) fn sha256(bytes: &[u8]) -> String {
    hex(digest::digest(&digest::SHA256, bytes).as_ref())
}

pub(super) fn encode_path(path: &str) -> String {
    encode(path, IN_PATH)
}

/// The query in the sorted form that is both signed and sent.
pub(super) fn encode_query(query: &BTreeMap<&str, String>) -> String {
    let pairs = query.iter().map(|(name, value)| format!("{name}={}", encode(value, IN_QUERY)));
    Vec::from_iter(pairs).join("&")
}

fn encode(text: &str, set: &'static AsciiSet) -> String {
    utf8_percent_encode(text, set).to_string()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The keys, requests and signatures are the worked examples of S3's API reference.
    #[test]
    fn the_published_examples_get_their_signatures() {
        let sign = |path, query: &str, range: Option<&str>| {
            let credentials = Credentials {
                key_id: "AKIAIOSFODNN7EXAMPLE".into(),
                secret_key: "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY".into(),
                token: None,
            };
            let mut headers = BTreeMap::from([("host", "examplebucket.s3.amazonaws.com".into())]);
            headers.extend(range.map(|range| ("range", range.into())));
            let mut message =
                Message { method: "GET", path, query, headers, body_hash: &sha256(b"") };
            credentials.sign(&mut message, "us-east-1", "2013-05-24T00:00:00Z".parse().unwrap())
        };
        assert_eq!(
            sign("/test.txt", "", Some("bytes=0-9")),
            "f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41"
        );
        let query = encode_query(&[("prefix", "J".into()), ("max-keys", "2".into())].into());
        assert_eq!(
            sign("/", &query, None),
            "34b48302e7b5fa45bde8084f4b7868a86f0a534bc59db6670ed5711ef69dc6f7"
        );
    }
}
