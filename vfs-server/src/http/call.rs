//! One request, as its route sees it. Routes reach the vault only through here, so this is where a
//! token is held to its branch.

use std::collections::BTreeMap;
use std::io::Read;
use std::sync::Arc;

use hyper::http::request::Parts;
use serde::de::DeserializeOwned;
use vfs_core::{
    ContentHash, Error, ErrorCode, Receipt, Request, Seq, Transaction, Vault, VaultPath, View, When,
};

use super::query::Query;
use super::refusal::{Refusal, Result};
use super::route::IDEMPOTENCY_KEY;
use super::service::Service;
use super::tokens::{Grant, HeldBranch};
use super::upload::Upload;
use crate::own_branch;

pub(super) struct Call {
    pub service: Arc<Service>,
    pub grant: Grant,
    pub request: Parts,
    /// What stands for the parameter in the route's path, decoded.
    pub rest: Vec<u8>,
    pub query: Query,
    pub upload: Upload,
}

impl Call {
    /// The path in the URL.
    pub(super) fn path(&self) -> Result<VaultPath> {
        Ok(if self.rest.is_empty() { VaultPath::root() } else { VaultPath::new(&self.rest)? })
    }

    /// The parameter `path`, or else the root.
    pub(super) fn path_in_query(&self) -> Result<VaultPath> {
        Ok(self.query.bytes("path").map_or(Ok(VaultPath::root()), VaultPath::new)?)
    }

    /// The name of a branch or a snapshot in the URL.
    pub(super) fn name(&self) -> Result<&str> {
        str::from_utf8(&self.rest).map_err(|_| Refusal::invalid("the name is not UTF-8"))
    }

    pub(super) fn json<T: DeserializeOwned>(&mut self) -> Result<T> {
        let mut body = Vec::new();
        self.upload.read_with(|upload| Ok(upload.read_to_end(&mut body)?))?;
        serde_json::from_slice(&body)
            .map_err(|error| Refusal::invalid(format!("cannot read the body: {error}")))
    }

    pub(super) fn is_held(&self) -> bool {
        self.grant.branch.is_some()
    }

    /// `action` completes "so it cannot".
    pub(super) fn require_whole_vault(&self, action: &str) -> Result<()> {
        self.grant.branch.as_ref().map_or(Ok(()), |held| Err(held_to(held, action)))
    }

    /// A handle on the request's branch.
    pub(super) fn vault(&self) -> Result<Vault> {
        let (vault, named) = (&self.service.vault, self.query.text("branch")?);
        let Some(held) = &self.grant.branch else {
            return Ok(named.map_or_else(|| Ok(vault.clone()), |name| vault.on_branch(name))?);
        };
        if named.is_some_and(|name| name != held.name) {
            return Err(held_to(held, "use another"));
        }
        // The handle stays with the branch that is checked here, even if that is replaced later.
        let found = vault
            .on_branch(&held.name)
            .and_then(|it| Ok((it.view()?.branch_named(&held.name)?, it)));
        match found {
            Ok((branch, vault)) if HeldBranch::from(&branch) == *held => Ok(vault),
            Err(error) if error.code() != ErrorCode::NotFound => Err(error.into()),
            _ => Err(Refusal::new(
                ErrorCode::Unauthorized,
                format!("this token's branch, `{}`, has been removed", held.name),
            )),
        }
    }

    /// The branch's head, or the point that `at` names.
    pub(super) fn view(&self) -> Result<View> {
        let is_default = !self.is_held() && self.query.bytes("branch").is_none();
        let head = if is_default { self.service.vault.view() } else { self.vault()?.view() }?;
        Ok(match self.at(&head)? {
            Some(when) => head.at(when)?,
            None => head,
        })
    }

    pub(super) fn at(&self, head: &View) -> Result<Option<When>> {
        self.query.text("at")?.map(|text| self.when(head, text)).transpose()
    }

    /// Parses a point. As in the command, a seq stays on the branch only if one is named.
    pub(super) fn when(&self, head: &View, text: &str) -> Result<When> {
        if let Some(held) = &self.grant.branch {
            let when = own_branch::parse(head, &held.name, text)?;
            return when.ok_or_else(|| {
                held_to(
                    held,
                    &format!("use `{text}`, which is no seq, time or snapshot of that branch"),
                )
            });
        }
        Ok(match head.parse_when(text)? {
            When::AsOf(seq) if self.query.bytes("branch").is_none() => When::Commit(seq),
            when => when,
        })
    }

    /// The view that a cursor names. A cursor can be forged.
    pub(super) fn view_of_cursor(&self, seq: Seq) -> Result<View> {
        Ok(self.vault()?.at(if self.is_held() { When::AsOf(seq) } else { When::Commit(seq) })?)
    }

    /// A handle for a write to the present.
    pub(super) fn writer(&self) -> Result<Vault> {
        match self.query.bytes("at") {
            Some(_) => {
                Err(Refusal::invalid("`at` reads the past, and this route changes the present"))
            }
            None => self.writer_with_at(),
        }
    }

    /// A handle with the request's message, metadata and idempotency key.
    pub(super) fn writer_with_at(&self) -> Result<Vault> {
        let mut vault = self.vault()?;
        if let Some(message) = self.query.text("message")? {
            vault = vault.with_message(message);
        }
        let mut pairs = BTreeMap::new();
        for text in self.query.texts("meta") {
            let (key, value) = text?
                .split_once('=')
                .ok_or_else(|| Refusal::invalid("`meta` must be KEY=VALUE"))?;
            if pairs.insert(key, value).is_some_and(|earlier| earlier != value) {
                return Err(Refusal::invalid(format!("`meta` gives `{key}` two values")));
            }
            vault = vault.with_commit_meta(key, value);
        }
        if let Some(key) = self.request.headers.get(IDEMPOTENCY_KEY.name) {
            if key.is_empty() {
                return Err(Refusal::invalid("the Idempotency-Key is empty"));
            }
            // A token that is held to a branch has keys of its own, so it cannot use up another's.
            let owner = serde_json::json!(self.grant.branch).to_string();
            let client = ContentHash::of(&[owner.as_bytes(), b" ", key.as_bytes()].concat());
            vault = vault.with_request(Request::new(&format!("http-{client}"), 0)?);
        }
        Ok(vault)
    }

    pub(super) fn may_be_a_retry(&self) -> bool {
        self.request.headers.contains_key(IDEMPOTENCY_KEY.name)
    }
}

fn held_to(held: &HeldBranch, action: &str) -> Refusal {
    Refusal::forbidden(format!(
        "this token is held to the branch `{}`, so it cannot {action}",
        held.name
    ))
}

/// [`Vault::transaction`], for changes that return a value and may be refused.
pub(super) fn transaction<T>(
    vault: &Vault,
    changes: impl FnOnce(&mut Transaction) -> Result<T>,
) -> Result<(T, Receipt)> {
    let mut outcome = None;
    let committed = vault.transaction(|tx| match outcome.insert(changes(tx)) {
        Ok(_) => Ok(()),
        Err(_) => Err(Error::Cancelled),
    });
    let (value, receipt) = (outcome.transpose()?, committed?);
    Ok((value.ok_or(Error::Cancelled)?, receipt))
}
