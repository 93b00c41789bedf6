//! Idempotency keys, which make a write safe to retry.
//!
//! A retry runs its operations again on the view that the first attempt saw. The two count as the
//! same request if they produce the same changes. Comparing the operations would not work: by the
//! time of the retry, an append or a query that selects what to tag means something else.

use super::{Receipt, Transaction};
use crate::base::model::{ContentHash, Hasher, Label, Seq};
use crate::storage::rows::RequestRecord;
use crate::storage::rows::schema::{REQUESTS, TAGS};
use crate::{Change, Error, Result, View};

/// An idempotency key. It names one write of one client, so that a retry cannot apply it twice.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Request {
    client: Label,
    number: u64,
}

impl Request {
    /// The client's write of this number. Numbers need not be consecutive or in order.
    pub fn new(client: &str, number: u64) -> Result<Self> {
        Ok(Self { client: Label::new("client", client)?, number })
    }

    pub(super) fn key(&self) -> (Label, u64) {
        (self.client.clone(), self.number)
    }
}

impl Transaction {
    /// Records a new request with `result` as its commit. For a repeated request, returns the first
    /// attempt's receipt instead.
    pub(super) fn settle_request(&mut self, result: Option<Seq>) -> Result<Option<Receipt>> {
        let Some(request) = self.context.request.clone() else { return Ok(None) };
        let digest = self.digest()?;
        match &self.first_attempt {
            Some(first_attempt) if first_attempt.digest == digest => {
                Ok(Some(Receipt { seq: first_attempt.result, repeated: true }))
            }
            Some(first_attempt) => Err(Error::RequestReused {
                client: request.client.into(),
                number: request.number,
                first: first_attempt.result,
            }),
            None => {
                let record = RequestRecord { base: self.seq()?, result, digest };
                self.writer.insert(&REQUESTS, &request.key(), &record).map(|()| None)
            }
        }
    }

    pub(crate) fn pending_changes(&self) -> Result<Vec<Change>> {
        let base = View { point: self.view.point.base(), ..self.view.clone() };
        base.changes(&self.view, &self.touched_ids())
    }

    /// A hash of the changes. It leaves out ids and times, which differ from one attempt to the
    /// next.
    fn digest(&self) -> Result<ContentHash> {
        let mut digest = Hasher::default();
        digest.field(self.context.branch.as_bytes());
        if let Some(intent) = &self.intent {
            digest.field(intent);
            return Ok(digest.finish());
        }
        let mut list = |fields: &[&[u8]]| {
            digest.field((fields.len() as u64).to_be_bytes());
            fields.iter().for_each(|field| digest.field(field));
        };
        for change in self.pending_changes()? {
            list(&[b"from", change.before.as_ref().map_or(b"", |entry| entry.path.as_bytes())]);
            if let Some(entry) = &change.after {
                let hash = entry.hash.as_ref().map_or(&[][..], |hash| hash.as_bytes());
                let (kind, mode) = (entry.kind.name().as_bytes(), entry.mode.to_be_bytes());
                list(&[b"to", entry.path.as_bytes(), kind, hash, &mode]);
            }
            change.tags_added.iter().for_each(|tag| list(&[b"tag", tag.as_bytes()]));
            change.tags_removed.iter().for_each(|tag| list(&[b"untag", tag.as_bytes()]));
            let attributes = change.attributes.iter().map(|it| ("attribute", it));
            for (what, meta) in change.meta.iter().map(|it| ("meta", it)).chain(attributes) {
                match &meta.after {
                    Some(value) => list(&[what.as_bytes(), meta.key.as_bytes(), value.as_bytes()]),
                    None => list(&[what.as_bytes(), meta.key.as_bytes()]),
                }
            }
        }
        for tag in self.view.point.touched(&TAGS) {
            let name = tag.as_str().as_bytes();
            match self.view.point.get(&TAGS, &tag)? {
                Some(tag) => list(&[b"define", name, &tag.color.unwrap_or(u32::MAX).to_be_bytes()]),
                None => list(&[b"define", name]),
            }
        }
        Ok(digest.finish())
    }
}
