//! A workspace's uncommitted edits, line by line.

use super::Workspace;
use super::scan::HostEntry;
use super::site::Site;
use super::survey::Survey;
use crate::base::model::{Content, ToVaultPath, VaultPath};
use crate::read::history::MAX_TEXT_LEN;
use crate::storage::content::Cutter;
use crate::write::intake::{self, Edit, EditSide, Edits};
use crate::write::transaction::Transaction;
use crate::{Diff, Result, Skipped};

impl Workspace {
    /// The uncommitted edits at or under `path`, and the entries that could not be read. What the
    /// branch has gained since the last update is not part of it. This stores nothing in the vault,
    /// and waits for no lock.
    pub fn diff(&self, path: impl ToVaultPath) -> Result<(Diff, Vec<Skipped>)> {
        let (scope, (site, manifest, view)) = (path.to_vault_path()?, self.open()?);
        let survey = Survey::take(&site, manifest, &view, None)?;
        let mut tx = Transaction::dry_run(&view)?;
        let undo = undo_incoming(&survey, &tx)?;
        intake::apply(&mut tx, &undo)?;
        let older = tx.view.clone();
        let (mut edits, mut skipped) = (survey.edits(), survey.skipped);
        edits.retain(|path, edit| {
            edit.after.is_none_or(|after| after.shape.is_dir())
                || path.is_within(&scope)
                || edit.from.is_some()
        });
        let mut unreadable = Vec::new();
        for (path, edit) in &mut edits {
            let Some(after) = edit.after.as_mut().filter(|after| !after.shape.is_dir()) else {
                continue;
            };
            let Some(Some(found)) = survey.local.get(path) else { continue };
            match take_in(&site, &mut tx, path, found) {
                Ok(content) => after.shape.content = Some(content),
                Err(crate::Error::Io(cause)) => unreadable.push(site.skipped(path, cause)),
                Err(error) => return Err(error),
            }
        }
        unreadable.iter().for_each(|file| _ = edits.remove(&file.path));
        skipped.append(&mut unreadable);
        intake::apply(&mut tx, &edits)?;
        Ok((Diff::new(older, tx.view, scope)?, skipped))
    }
}

/// The edits that take the branch back to the manifest. A file whose old content has been pruned
/// stays as the branch has it.
fn undo_incoming(survey: &Survey, tx: &Transaction) -> Result<Edits> {
    let (side, mut edits) = (|shape| EditSide { shape, identity: None }, Edits::new());
    for (path, theirs) in &survey.incoming {
        let old = survey.manifest.get(path).map(|entry| entry.shape);
        if old.and_then(|old| old.content).map_or(Ok(true), |content| is_stored(tx, content))? {
            let (before, after) = (theirs.map(|it| side(it.shape)), old.map(side));
            edits.insert(path.clone(), Edit { before, after, modified: None, from: None });
        }
    }
    Ok(edits)
}

/// Makes a file's content readable in `tx`. One that is too large to show is only hashed.
fn take_in(
    site: &Site,
    tx: &mut Transaction,
    path: &VaultPath,
    found: &HostEntry,
) -> Result<Content> {
    let shape = found.entry.shape;
    if let Some(content) = shape.content
        && is_stored(tx, content)?
    {
        return Ok(content);
    }
    let source = site.open_content(path, shape.kind)?;
    match found.size {
        ..=MAX_TEXT_LEN => tx.store(source, found.size, None),
        size => Cutter::new(None).run(source, size, |_, _| Ok(())),
    }
}

fn is_stored(tx: &Transaction, content: Content) -> Result<bool> {
    Ok(tx.objects().contains(&[content.hash])? == [true])
}
