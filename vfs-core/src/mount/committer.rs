//! The thread that turns what programs have closed into commits.

use std::collections::HashMap;
use std::sync::mpsc::channel;

use super::apply::{Stored, apply};
use super::body::Body;
use super::fault::Trouble;
use super::schedule::MAX_BACKLOG;
use super::shared::Shared;
use super::tree::{Closed, Ino};
use crate::base::model::Content;
use crate::jobs::maintenance::MergedCommits;
use crate::open::Stager;
use crate::storage::content::{Cutter, Piece};
use crate::{GcOptions, Result, Vault};

/// Each round of encoding takes a view, so small files go through it together.
const ENCODED_AT_ONCE: usize = 1 << 20;
/// Dropped versions of ignored files are collected once they add up to this.
const WORTH_COLLECTING: u64 = 64 << 20;

pub(super) fn run(shared: &Shared) {
    let (mut garbage, mut merges) = (0u64, MergedCommits::default());
    while shared.await_commit() {
        let Ok(vault) = shared.tree().vault() else { break };
        match commit(shared, &vault, &mut merges) {
            Ok(dropped) => garbage = garbage.saturating_add(dropped),
            Err(error) => shared.change(|tree| tree.schedule.failed(Trouble::from(&error))),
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
    let mut staging =
        Staging { vault, stager: Stager::new(vault.connection().clone()), done: HashMap::new() };
    let (mut tx, group) = loop {
        // The slow part, without the writer lock.
        let closed = shared.tree().closed_files();
        staging.stage(closed)?;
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

struct Staging<'a> {
    vault: &'a Vault,
    stager: Stager,
    done: HashMap<(Ino, u64), Stored>,
}

impl Staging<'_> {
    fn has(&self, closed: &Closed) -> bool {
        closed.body.unchanged().is_some() || self.done.contains_key(&closed.key())
    }

    fn stage(&mut self, files: Vec<Closed>) -> Result<()> {
        let mut pieces = Vec::new();
        for closed in files {
            if !self.has(&closed) {
                let stored = match self.cut(&closed.body, closed.replaces, &mut pieces) {
                    // One file whose old content is lost must not hold up the others.
                    Err(error) if error.is_loss() => Err(error.to_string()),
                    content => Ok(content?),
                };
                self.done.insert(closed.key(), stored);
            }
        }
        self.stager.encode_and_add(pieces)
    }

    fn cut(
        &mut self,
        body: &Body,
        replaces: Option<Content>,
        pieces: &mut Vec<Piece>,
    ) -> Result<Content> {
        let view = body.base.map(|_| self.vault.connection().read()).transpose()?;
        let source = body.stream(view.map(|(store, session)| store.objects(&session)));
        Cutter::new(replaces).run(source, body.size, |more, _| {
            pieces.extend(more);
            if pieces.len() < 256
                && pieces.iter().map(Piece::weight).sum::<usize>() < ENCODED_AT_ONCE
            {
                return Ok(());
            }
            self.stager.encode_and_add(std::mem::take(pieces))
        })
    }
}
