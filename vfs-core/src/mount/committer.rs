//! The thread that turns what programs have closed into commits.

use std::collections::HashMap;
use std::io::Read;
use std::sync::mpsc::channel;

use super::apply::{Stored, apply};
use super::body::Body;
use super::fault::Trouble;
use super::schedule::MAX_BACKLOG;
use super::shared::Shared;
use super::tree::{Closed, Ino};
use crate::jobs::maintenance::MergedCommits;
use crate::open::{Connection, Stager};
use crate::write::intake::{ContentSource, Intake, Worker};
use crate::{Error, GcOptions, Result, Vault};

/// Dropped versions of ignored files are collected once they add up to this.
const WORTH_COLLECTING: u64 = 64 << 20;

pub(super) fn run(shared: &Shared) {
    let (mut garbage, mut merges) = (0u64, MergedCommits::default());
    while shared.await_commit() {
        let Ok(vault) = shared.tree().vault() else { break };
        match commit(shared, &vault, &mut merges) {
            Ok(dropped) => garbage = garbage.saturating_add(dropped),
            Err(error) => {
                tracing::warn!(target: "vfs::mount", code = error.code().name(), "a commit failed");
                shared.change(|tree| tree.schedule.failed(Trouble::from(&error)));
            }
        }
        if garbage >= WORTH_COLLECTING {
            garbage = 0;
            // What this leaves, the next `gc` takes.
            let _ = shared.protect_open_files().and_then(|()| vault.gc(&GcOptions::new()));
        }
    }
    shared.release_holds();
}

/// Returns the length of the versions that it dropped.
fn commit(shared: &Shared, vault: &Vault, merges: &mut MergedCommits) -> Result<u64> {
    let _span = tracing::debug_span!(target: "vfs::mount", "commit_closed_files").entered();
    let mut staging =
        Staging { stager: Stager::new(vault.connection().clone()), done: HashMap::new() };
    let (mut tx, group) = loop {
        // The slow part, without the writer lock.
        let closed = shared.tree().closed_files();
        staging.stage(vault, closed)?;
        let tx = vault.begin()?;
        let group = shared.change(|tree| tree.group(&tx))?;
        // What was closed meanwhile is stored under the lock, unless it is much. Then those who
        // close more are waiting, so this ends.
        let late = group.items.iter().filter_map(|item| item.closed.as_ref());
        let late = late.filter(|closed| !staging.has(closed)).map(|closed| closed.body.size);
        if late.fold(0, u64::saturating_add) <= MAX_BACKLOG {
            break (tx, group);
        }
    };
    tx.has_heeded_leases = true;
    tx.adopt(staging.stager)?;
    let (mut landing, dropped) = apply(&mut tx, group, staging.done, merges)?;
    landing.next_file = tx.writer.state.next_file;

    let (sender, receiver) = channel();
    shared.change(|tree| tree.expect(receiver));
    let committed = tx.commit();
    if let Ok(receipt) = &committed {
        landing.seq = receipt.seq;
        // The tree has the other end, unless it has ended.
        let _ = sender.send(landing);
    }
    drop(sender);
    shared.change(|tree| tree.land());
    committed.map(|_| dropped)
}

/// The contents that are stored ahead of the commit.
struct Staging {
    stager: Stager,
    done: HashMap<(Ino, u64), Stored>,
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

/// Files in the mount's memory, whose unwritten parts are still in the vault.
struct ClosedFiles<'a>(&'a Connection);

impl ClosedFiles<'_> {
    fn stream(&self, body: &Body) -> Result<impl Read> {
        let view = body.base.map(|_| self.0.read()).transpose()?;
        Ok(body.stream(view.map(|(store, session)| store.objects(&session))))
    }
}

impl ContentSource for ClosedFiles<'_> {
    type Item = Closed;
    type Outcome = Stored;

    fn size(&self, file: &Closed) -> u64 {
        file.body.size
    }

    fn start(&self, file: &Closed, len: usize) -> Option<Vec<u8>> {
        let (mut stream, mut start) = (self.stream(&file.body).ok()?.take(len as u64), Vec::new());
        stream.read_to_end(&mut start).ok().map(|_| start)
    }

    fn read(&self, run: &[&Closed], worker: &mut Worker<'_>) -> Result<Vec<Stored>> {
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
