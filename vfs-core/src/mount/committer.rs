//! The committer: the thread that commits the changes that programs have made in a mount.

use std::collections::HashMap;
use std::io::Read;
use std::sync::mpsc::channel;

use super::apply::{StoredContent, apply};
use super::body::Body;
use super::fault::CommitFailure;
use super::schedule::MAX_BACKLOG;
use super::shared::Shared;
use super::tree::{Closed, Ino};
use crate::jobs::maintenance::MergedCommits;
use crate::open::{Connection, Stager};
use crate::write::intake::{ContentSource, Intake, Worker};
use crate::{Error, GcOptions, Result, Vault};

/// The committer runs a `gc` whenever the dropped versions of ignored files add up to this many
/// bytes.
const WORTH_COLLECTING: u64 = 64 << 20;

pub(super) fn run(shared: &Shared) {
    let (mut garbage, mut merges) = (0u64, MergedCommits::default());
    while shared.await_commit() {
        let Ok(vault) = shared.tree().vault() else { break };
        match commit(shared, &vault, &mut merges) {
            Ok(dropped) => garbage = garbage.saturating_add(dropped),
            Err(error) => {
                tracing::warn!(target: "vfs::mount", code = error.code().name(), "a commit failed");
                shared.change(|tree| tree.schedule.failed(CommitFailure::from(&error)));
            }
        }
        if garbage >= WORTH_COLLECTING {
            garbage = 0;
            // If this fails, the next `gc` frees the space.
            let _ = shared.protect_open_files().and_then(|()| vault.gc(&GcOptions::new()));
        }
    }
    shared.release_holds();
}

/// Commits all that is due. Returns the total size of the ignored files' versions that were
/// dropped.
fn commit(shared: &Shared, vault: &Vault, merges: &mut MergedCommits) -> Result<u64> {
    let _span = tracing::debug_span!(target: "vfs::mount", "commit_closed_files").entered();
    let mut staging =
        Staging { stager: Stager::new(vault.connection().clone()), done: HashMap::new() };
    let (mut tx, group) = loop {
        // Stage the contents first. This is the slow part, and does not hold the writer lock.
        let closed = shared.tree().closed_files();
        staging.stage(vault, closed)?;
        let tx = vault.begin()?;
        let group = shared.change(|tree| tree.group(&tx))?;
        // Files that were closed meanwhile are stored under the lock, unless they exceed
        // `MAX_BACKLOG`. In that case, release the lock and stage again. The loop ends, because
        // above that backlog `close` blocks until the commit is made.
        let late = group.items.iter().filter_map(|item| item.closed.as_ref());
        let late = late.filter(|closed| !staging.has(closed)).map(|closed| closed.body.size);
        if late.fold(0, u64::saturating_add) <= MAX_BACKLOG {
            break (tx, group);
        }
    };
    tx.was_checked_by_mount = true;
    tx.adopt(staging.stager)?;
    let (mut outcome, dropped) = apply(&mut tx, group, staging.done, merges)?;
    outcome.next_file = tx.writer.state.next_file;

    let (sender, receiver) = channel();
    shared.change(|tree| tree.expect_own_commit(receiver));
    let committed = tx.commit();
    if let Ok(receipt) = &committed {
        outcome.seq = receipt.seq;
        // The tree holds the receiver, unless the mount has ended.
        let _ = sender.send(outcome);
    }
    drop(sender);
    shared.change(|tree| tree.await_own_commit());
    committed.map(|_| dropped)
}

/// The contents that are stored ahead of the commit.
struct Staging {
    stager: Stager,
    done: HashMap<(Ino, u64), StoredContent>,
}

impl Staging {
    fn has(&self, closed: &Closed) -> bool {
        closed.body.unchanged().is_some() || self.done.contains_key(&closed.key())
    }

    fn stage(&mut self, vault: &Vault, mut files: Vec<Closed>) -> Result<()> {
        files.retain(|closed| !self.has(closed));
        if !files.is_empty() {
            let (intake, source) = (Intake::of(&vault.view()?)?, ClosedFiles(vault.connection()));
            let stored = intake.read(&source, &files, Some(&mut self.stager))?;
            self.done.extend(files.iter().map(Closed::key).zip(stored));
        }
        Ok(())
    }
}

/// Supplies closed files to the intake. Their written pages come from the mount, and the rest from
/// the vault.
struct ClosedFiles<'a>(&'a Connection);

impl ClosedFiles<'_> {
    fn stream(&self, body: &Body) -> Result<impl Read> {
        let view = body.base.map(|_| self.0.read()).transpose()?;
        Ok(body.stream(view.map(|(store, session)| store.objects(&session))))
    }
}

impl ContentSource for ClosedFiles<'_> {
    type Item = Closed;
    type Outcome = StoredContent;

    fn size(&self, file: &Closed) -> u64 {
        file.body.size
    }

    fn start(&self, file: &Closed, len: usize) -> Option<Vec<u8>> {
        let (mut stream, mut start) = (self.stream(&file.body).ok()?.take(len as u64), Vec::new());
        stream.read_to_end(&mut start).ok().map(|_| start)
    }

    fn read(&self, run: &[&Closed], worker: &mut Worker<'_>) -> Result<Vec<StoredContent>> {
        let read = |Closed { body, replaces, .. }: &&Closed| {
            match worker.take(self.stream(body)?, body.size, *replaces)?.map_err(Error::from) {
                // One file whose old content is lost must not hold up the others.
                Err(error) if error.is_loss() => Ok(Err(error.to_string())),
                content => content.map(Ok),
            }
        };
        run.iter().map(read).collect()
    }
}
