//! An object store in an S3 bucket.

mod client;
mod endpoint;
mod listing;
mod options;
mod profile;
mod reply;
mod settings;
mod signature;
mod transport;

use std::fmt;
use std::ops::Range;

use super::{
    Creation, Listing, ObjectError, ObjectErrorKind, ObjectKey, ObjectStore, Result, S3Address,
    random,
};
use client::{Client, Request};
pub use options::S3Options;
use reply::{Failure, Reply};
use settings::Settings;

/// Metadata that says which call of `create` wrote an object.
const CREATION_ID: &str = "x-amz-meta-vfs-creation";

/// An object store in a bucket of Amazon S3, or of a server with the same API.
///
/// Calls block, and retry what may pass. Threads that share a store run in parallel, over a pool of
/// connections.
pub struct S3Store {
    name: String,
    /// What comes before each key in the bucket. It is empty or ends with a slash.
    folder: String,
    client: Client,
}

impl S3Store {
    /// Works out the settings. This sends no request, so it is the first call that finds a missing
    /// bucket or a wrong key.
    pub fn open(address: &S3Address, options: &S3Options) -> Result<Self> {
        let name = address.to_string();
        let client = Settings::resolve(options)
            .and_then(|settings| Client::new(address.bucket(), settings))
            .map_err(|failure| ObjectError::new(failure.kind, &name, failure.cause))?;
        let slash = if address.prefix().is_empty() { "" } else { "/" };
        Ok(Self { name, folder: format!("{}{slash}", address.prefix()), client })
    }

    fn request<'a>(&self, method: &'static str, key: &ObjectKey, body: &'a [u8]) -> Request<'a> {
        Request::new(method, format!("{}{key}", self.folder), body)
    }

    fn error(&self, verb: &str, key: &ObjectKey, failure: Failure) -> ObjectError {
        ObjectError::new(
            failure.kind,
            &self.name,
            format_args!("cannot {verb} {key}: {}", failure.cause),
        )
    }

    /// The reply that holds the whole object, if it exists.
    fn fetch(&self, key: &ObjectKey) -> Result<Option<Reply>> {
        let read = |reply: Reply| match reply.status {
            200 => Ok(Some(reply)),
            _ if reply.is_missing_key() => Ok(None),
            _ => Err(reply.refusal()),
        };
        let found = self.client.call(&self.request("GET", key, &[]), read);
        found.map_err(|failure| self.error("read", key, failure))
    }
}

impl ObjectStore for S3Store {
    fn name(&self) -> &str {
        &self.name
    }

    fn put(&self, key: &ObjectKey, bytes: &[u8]) -> Result<()> {
        let written = self.client.call(&self.request("PUT", key, bytes), |reply| reply.stored());
        written.map_err(|failure| self.error("write", key, failure))
    }

    fn create(&self, key: &ObjectKey, bytes: &[u8]) -> Result<Creation> {
        let id = random::name();
        let mut request = self.request("PUT", key, bytes);
        request.headers = vec![("if-none-match", "*".into()), (CREATION_ID, id.clone())];
        let is_stored = |reply: Reply| match reply.status {
            412 => Ok(false),
            _ => reply.stored().map(|()| true),
        };
        // This repeats only if the object is deleted between the two requests.
        for _ in 0..5 {
            let stored = self.client.call(&request, is_stored);
            if stored.map_err(|failure| self.error("write", key, failure))? {
                return Ok(Creation::Created);
            }
            // The object in the way may be from an attempt of this call whose reply was lost.
            match self.fetch(key)? {
                Some(found) if found.header(CREATION_ID) == Some(&id) => {
                    return Ok(Creation::Created);
                }
                Some(found) => return Ok(Creation::beside(&found.body, bytes)),
                None => {}
            }
        }
        let cause = "the server says that it exists, and then does not find it";
        Err(self.error("write", key, Failure::new(ObjectErrorKind::Other, cause)))
    }

    fn get(&self, key: &ObjectKey) -> Result<Vec<u8>> {
        let found = self.fetch(key)?;
        found.map(|reply| reply.body).ok_or_else(|| ObjectError::not_found(&self.name, key))
    }

    fn get_range(&self, key: &ObjectKey, range: Range<u64>) -> Result<Vec<u8>> {
        if range.is_empty() {
            return Ok(Vec::new());
        }
        // Servers parse offsets as signed numbers, and may ignore a range that they cannot parse.
        let [first, last] = [range.start, range.end - 1].map(|offset| offset.min(1 << 62));
        let mut request = self.request("GET", key, &[]);
        request.headers = vec![("range", format!("bytes={first}-{last}"))];
        let read = |reply: Reply| {
            if reply.is_missing_key() {
                return Ok(Err(ObjectError::not_found(&self.name, key)));
            }
            let bytes = reply.into_range(&range)?;
            Ok(bytes.ok_or_else(|| ObjectError::too_short(&self.name, key, &range)))
        };
        self.client.call(&request, read).map_err(|failure| self.error("read", key, failure))?
    }

    fn list(&self, prefix: &str, after: Option<&ObjectKey>, limit: usize) -> Result<Listing> {
        listing::page(&self.client, &self.folder, prefix, after, limit.max(1)).map_err(|failure| {
            let cause = format_args!("cannot list the objects: {}", failure.cause);
            ObjectError::new(failure.kind, &self.name, cause)
        })
    }

    fn delete(&self, key: &ObjectKey) -> Result<()> {
        let read = |reply: Reply| match reply.status {
            200 | 204 => Ok(()),
            _ if reply.is_missing_key() => Ok(()),
            _ => Err(reply.refusal()),
        };
        let deleted = self.client.call(&self.request("DELETE", key, &[]), read);
        deleted.map_err(|failure| self.error("delete", key, failure))
    }
}

impl fmt::Debug for S3Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("S3Store").field("address", &self.name).finish_non_exhaustive()
    }
}
