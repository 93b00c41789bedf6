//! Changing a remote's refs by compare-and-swap.

use std::process::Command;
use std::thread;
use std::time::Duration;

use super::GitMirror;
use super::failure::GitFailure;
use super::flush::LOCAL_RECEIVER;
use super::route::Route;
use crate::links::sync::transport::{ParcelId, Pushed, RefUpdate, Swap, Transport};
use crate::{Error, Result, TransportFailure};

/// How long to wait before each retry when the remote has a `.lock` file. A running git holds such
/// a file only while it writes a ref.
const LOCK_WAITS: [Duration; 2] = [Duration::from_millis(200), Duration::from_secs(2)];

impl GitMirror {
    pub(super) fn push_each(&self, updates: &[RefUpdate]) -> Result<Swap<Pushed>> {
        if updates.is_empty() {
            return Ok(Swap::Done(Pushed { flushed: true }));
        }
        let route = &self.routes()?.push;
        self.conclude(route, updates, self.push(route, updates, false))
    }

    /// Returns `None` if the host has no atomic push.
    pub(super) fn push_atomically(&self, updates: &[RefUpdate]) -> Result<Option<Swap<Pushed>>> {
        let route = &self.routes()?.push;
        match self.push(route, updates, true) {
            Err(failure) if failure.lacks_atomic_push() => Ok(None),
            pushed => self.conclude(route, updates, pushed).map(Some),
        }
    }

    fn push(
        &self,
        route: &Route,
        updates: &[RefUpdate],
        atomic: bool,
    ) -> Result<Pushed, GitFailure> {
        let command = |receiver: Option<&str>| self.push_command(updates, atomic, receiver);
        let unflushed = |_| Pushed { flushed: false };
        let mut waits = LOCK_WAITS.into_iter();
        loop {
            let pushed = match route {
                Route::Local(_) => self.attempt(&mut command(Some(LOCAL_RECEIVER))).map(unflushed),
                Route::Ssh => self.push_over_ssh(command),
                Route::Hosted => self.attempt(&mut command(None)).map(unflushed),
            };
            match (&pushed, waits.next()) {
                (Err(failure), Some(wait)) if failure.kind() == TransportFailure::Locked => {
                    thread::sleep(wait);
                }
                _ => return pushed,
            }
        }
    }

    fn push_command(&self, updates: &[RefUpdate], atomic: bool, receiver: Option<&str>) -> Command {
        let hex = |oid: &Option<ParcelId>| oid.as_ref().map_or(String::new(), ParcelId::to_string);
        let mut command = self.git();
        command.args(["push", "--quiet", "--no-verify", "--no-signed", "--no-follow-tags"]);
        command.arg("--no-recurse-submodules").args(atomic.then_some("--atomic")).args(receiver);
        for RefUpdate { name, old, .. } in updates {
            command.arg(format!("--force-with-lease={name}:{}", hex(old)));
        }
        command.args(["--", &self.address.given]);
        command.args(updates.iter().map(|update| format!("{}:{}", hex(&update.new), update.name)));
        command
    }

    /// Determines the outcome of a push, and fsyncs a local remote that accepted it.
    fn conclude(
        &self,
        route: &Route,
        updates: &[RefUpdate],
        pushed: Result<Pushed, GitFailure>,
    ) -> Result<Swap<Pushed>> {
        let swap = pushed.map_or_else(
            |failure| self.diagnose(updates, &failure),
            |pushed| Ok(Swap::Done(pushed)),
        )?;
        match (route, swap) {
            (Route::Local(path), Swap::Done(_)) => match self.flush_local(path, updates) {
                Ok(pushed) => Ok(Swap::Done(pushed)),
                Err(error) => Err(Error::OutcomeUnknown(Box::new(error))),
            },
            (_, swap) => Ok(swap),
        }
    }

    /// Works out whether a `git push` that reported failure was in fact applied, lost a race, or
    /// failed for another reason.
    fn diagnose(&self, updates: &[RefUpdate], failure: &GitFailure) -> Result<Swap<Pushed>> {
        let mut error = self.address.git_failure(failure);
        if let Error::Transport { detail, kind: TransportFailure::Locked, .. } = &mut error {
            // A reftable repository does not name its one lock file.
            let file = if detail.contains(".lock") { "" } else { ", reftable/tables.list.lock," };
            *detail = format!("a lock file{file} in the repository does not go away; {detail}");
            return Err(error);
        } else if self.switch_object_format(failure)? {
            return Ok(Swap::Lost(error));
        }
        // The connection may have dropped after the remote applied the push, so look at its refs.
        let names: Vec<_> = updates.iter().map(|update| update.name.as_str()).collect();
        let Ok(found) = self.remote_refs(&names) else {
            return Err(Error::OutcomeUnknown(Box::new(error)));
        };
        let now = |name: &str| found.iter().find(|(found, _)| found == name).map(|(_, oid)| oid);
        if updates.iter().all(|update| now(&update.name) == update.new.as_ref()) {
            Ok(Swap::Done(Pushed { flushed: false }))
        } else if failure.is_lost_race()
            || updates.iter().any(|update| now(&update.name) != update.old.as_ref())
        {
            Ok(Swap::Lost(error))
        } else {
            Err(error)
        }
    }
}
