//! Importing a git commit's tree into the root of a branch.
//!
//! At each path that the branch has not changed since the last import, the vault already has the
//! content of that import's blob. Only the other blobs are read.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use super::blobs::{BlobToRead, Source};
use super::checkout::WorkTreeState;
use super::links::{self, GitLinks};
use super::repository::{ObjectId, Repository};
use super::tree::{Item, Items, Listing};
use crate::base::model::{Content, Kind, VaultPath};
use crate::open::{Home, Stager};
use crate::read::view::View;
use crate::storage::content::Cutter;
use crate::write::access::Access;
use crate::write::intake::{
    self, Edit, EditContents, EditSide, Edits, ExactPaths, Intake, Shape, differing_paths, similar,
};
use crate::write::transaction::MAX_TARGET_LEN;
use crate::{Error, Receipt, Result, Skipped, Vault};

/// What to import. By default the revision is `HEAD`, and entries that only the branch has are
/// kept.
#[derive(Debug, Default, Clone)]
pub struct ImportOptions {
    revision: Option<String>,
    delete: bool,
}

impl ImportOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The commit, as git would name it: `v1.0`, `main~2`, or an id.
    #[must_use]
    pub fn revision(mut self, revision: impl Into<String>) -> Self {
        self.revision = Some(revision.into());
        self
    }

    /// Also removes the branch's entries that git never had.
    #[must_use]
    pub fn delete(mut self, delete: bool) -> Self {
        self.delete = delete;
        self
    }
}

/// What an import did. The counts are of files and symlinks.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ImportReport {
    /// The vault's commit. There is none if the branch already matched this git commit.
    pub receipt: Receipt,
    /// The git commit.
    pub commit: ObjectId,
    /// How many were added.
    pub added: u64,
    /// How many had their content or executable bit changed in place.
    pub modified: u64,
    /// How many were moved. They keep their history.
    pub renamed: u64,
    /// How many went to the trash.
    pub removed: u64,
    /// How many blobs had to be read.
    pub files_read: u64,
    /// The total length of those blobs.
    pub bytes_read: u64,
    /// The submodules, and entries that are not safe to check out.
    pub skipped: Vec<Skipped>,
}

impl Vault {
    /// Copies a git commit's tree onto this branch in one commit, and removes what git has removed
    /// since the last import. A renamed file keeps its id, and so its history.
    ///
    /// `repository` is the top of a work tree, or a bare repository. Each file gets the bytes of
    /// its blob, with no filter or other conversion. The exception is a work tree that is a
    /// workspace of this vault: a file that is checked out there, unedited, gets the checked-out
    /// bytes. A partial clone fetches the blobs that it lacks.
    pub fn import_git(
        &self,
        repository: impl AsRef<Path>,
        options: &ImportOptions,
    ) -> Result<ImportReport> {
        let repository = Repository::open(repository.as_ref())?;
        let commit = repository.commit_named(options.revision.as_deref().unwrap_or("HEAD"))?;
        let Listing { items, skipped, .. } = Listing::of(&repository, Some(commit))?;
        let access = Access::of(self.connection.store()?.home.as_ref())?;
        let source = repository.git.workdir().unwrap_or(repository.git.git_dir());
        let source = source.canonicalize().map_err(Error::host(source))?;
        access.origins.note_audience_of_root(&source, access.audience_of_source(&source))?;
        loop {
            let view = self.view()?;
            let (seen, links) = (view.seq()?, GitLinks::of(&view, &repository)?);
            let mut stager = Stager::new(self.connection.clone());
            let mut plan = Plan::new(&repository, &view, &items, skipped.clone());
            let (paths, known) = plan.survey(&links, commit, options.delete)?;
            let (files_read, bytes_read) = plan.read(paths, &known, &mut stager)?;
            plan.find_moves()?;
            let Plan { edits, mut skipped, .. } = plan;
            drop(view);

            let mut tx = self.begin()?;
            if tx.is_head && tx.seq()? != seen {
                let meanwhile = differing_paths(&tx.at_commit(seen)?, &tx)?;
                let matters = |path| items.contains_key(path) || edits.contains_key(path);
                if meanwhile.iter().any(|path| options.delete || matters(path)) {
                    continue;
                }
            }
            if !edits.is_empty()
                || links.import.is_none_or(|link| link.commit != commit)
                || !tx.is_head
            {
                tx.once(format!("import git commit {commit}"), |tx| {
                    links::record_import(tx, commit)?;
                    tx.adopt(stager)?;
                    intake::apply(tx, &edits)
                })?;
            }
            let receipt = tx.commit()?;
            let intake::Counts { added, modified, renamed, removed } = intake::Counts::of(&edits);
            skipped.sort();
            return Ok(ImportReport {
                receipt,
                commit: ObjectId(commit),
                added,
                modified,
                renamed,
                removed,
                files_read,
                bytes_read,
                skipped,
            });
        }
    }
}

/// The edits that make the branch match a git tree, worked out before the writer lock is taken.
struct Plan<'a> {
    repository: &'a Repository,
    view: &'a View,
    items: &'a Items,
    edits: Edits,
    skipped: Vec<Skipped>,
}

/// The blobs whose content the vault already has.
type KnownBlobs = HashMap<gix::ObjectId, Content>;

impl<'a> Plan<'a> {
    fn new(repo: &'a Repository, view: &'a View, items: &'a Items, skipped: Vec<Skipped>) -> Self {
        Self { repository: repo, view, items, edits: Edits::new(), skipped }
    }

    /// Returns the paths that may have to change, and the known contents of the old blobs at those
    /// paths.
    fn survey(
        &self,
        links: &GitLinks,
        commit: gix::ObjectId,
        delete: bool,
    ) -> Result<(BTreeSet<VaultPath>, KnownBlobs)> {
        let Self { repository, view, items, .. } = *self;
        let old = Listing::of(repository, links.import.map(|link| link.commit))?.items;
        let edited = match links.import {
            Some(link) => differing_paths(&view.at_commit(link.seq)?, view)?,
            None => BTreeSet::new(),
        };
        let (mut paths, mut known, mut branch) =
            (BTreeSet::new(), KnownBlobs::new(), ExactPaths::new(view));
        for (path, item) in old.iter().filter(|(path, item)| items.get(path) != Some(item)) {
            if item.kind() == Some(Kind::File) && !edited.contains(path) {
                let content = branch.get(path)?.and_then(|(_, record)| record.content);
                known.extend(content.map(|content| (item.id, content)));
            }
            paths.insert(path.clone());
        }
        let is_stale = |path: &&VaultPath| !old.contains_key(path) || edited.contains(path);
        paths.extend(items.keys().filter(is_stale).cloned());

        let is_gone = |path: &VaultPath| !items.contains_key(path) && !path.is_root();
        if delete {
            for entry in view.walk("/")? {
                paths.extend(Some(entry?.path).filter(is_gone));
            }
        } else if let Some(link) = links.promotion
            && repository.descends(commit, link.commit)?
        {
            // Git got these paths from a promotion of the branch, and has removed them since.
            let promoted = Listing::of(repository, Some(link.commit))?;
            paths.extend(promoted.items.into_keys().filter(is_gone));
        }
        Ok((paths, known))
    }

    /// Builds the edits for `paths`. Returns how many blobs were read, and their total length.
    fn read(
        &mut self,
        paths: BTreeSet<VaultPath>,
        known: &KnownBlobs,
        stager: &mut Stager,
    ) -> Result<(u64, u64)> {
        let (repository, mut branch) = (self.repository, ExactPaths::new(self.view));
        let (mut wanted, mut unread) = (Vec::new(), Vec::new());
        let blobs = paths.iter().filter_map(|path| self.items.get(path));
        repository.fetch_missing(blobs.map(|item| item.id).filter(|id| !known.contains_key(id)))?;
        for path in paths {
            let before = branch.get(&path)?.map(|(_, record)| Shape::of(&record));
            let mut after = None;
            if let Some(item) = self.items.get(&path) {
                let mut shape = shape_of(item, before);
                if item.mode.is_link() && !self.is_sound_link(&path, item)? {
                    continue;
                }
                shape.content = known.get(&item.id).copied().filter(|_| !shape.is_dir());
                if !shape.is_dir() && shape.content.is_none() {
                    let header = repository.git.find_header(item.id);
                    let size = header.map_err(repository.shared.failure())?.size();
                    wanted.push(BlobToRead {
                        id: item.id,
                        size,
                        previous: before.and_then(|it| it.content),
                    });
                    unread.push(path.clone());
                }
                after = Some(shape);
            }
            let [before, after] =
                [before, after].map(|shape| shape.map(|shape| EditSide { shape, identity: None }));
            self.edits.insert(path, Edit { before, after, modified: None, from: None });
        }
        let home = self.view.store.home.as_ref();
        let spool_dir = home.map_or_else(std::env::temp_dir, |home| home.dir.clone());
        let source = Source {
            shared: &repository.shared,
            spool_dir,
            seals_spools: self.view.store.seal.is_on(),
        };
        let contents = Intake::of(self.view)?.read(&source, &wanted, Some(stager))?;
        for (path, content) in unread.iter().zip(&contents) {
            if let Some(after) = self.edits.get_mut(path).and_then(|edit| edit.after.as_mut()) {
                after.shape.content = Some(*content);
            }
        }
        self.take_checked_out_forms(stager)?;
        stager.finish_uploads()?;
        self.edits
            .retain(|_, edit| edit.before.map(|it| it.shape) != edit.after.map(|it| it.shape));
        Ok((contents.len() as u64, contents.iter().map(|content| content.size).sum()))
    }

    /// If the repository's work tree is a workspace of this vault, imports each file as git has
    /// checked it out there. If the blob were imported instead, the workspace would conflict with
    /// its branch, or an update would overwrite the real file with an LFS pointer or ciphertext.
    fn take_checked_out_forms(&mut self, stager: &mut Stager) -> Result<()> {
        let home = self.view.store.home.as_ref();
        if !self
            .repository
            .git
            .workdir()
            .zip(home)
            .is_some_and(|(dir, home)| is_workspace(dir, home))
        {
            return Ok(());
        }
        let checkout = WorkTreeState::of(self.repository)?;
        for (path, edit) in &mut self.edits {
            let before = edit.before.and_then(|before| before.shape.content);
            let after = edit.after.as_mut().map(|after| &mut after.shape);
            if let Some(after) = after.filter(|it| it.kind == Kind::File && it.content != before)
                && let Some((file, len)) = checkout.clean_file(path, self.items[path].id)
            {
                let content = Cutter::new(before)
                    .run(file, len, |pieces, _| stager.encode_and_add(pieces))?;
                // It may have been edited while it was read.
                if checkout.clean_file(path, self.items[path].id).is_some() {
                    after.content = Some(content);
                }
            }
        }
        Ok(())
    }

    /// Whether a symlink's blob is a valid target. If it is not, the symlink is reported as
    /// skipped.
    fn is_sound_link(&mut self, path: &VaultPath, link: &Item) -> Result<bool> {
        let target = self.repository.small_blob(link.id, MAX_TARGET_LEN as u64)?;
        if target.is_some_and(|target| !target.is_empty() && !target.contains(&0)) {
            return Ok(true);
        }
        let reason = format!("a symlink's target has 1 to {MAX_TARGET_LEN} bytes, and no NUL");
        self.skipped.push(Skipped { path: path.clone(), host_path: None, reason });
        Ok(false)
    }

    fn find_moves(&mut self) -> Result<()> {
        intake::find_moves(&mut self.edits);
        let sizes =
            self.edits.iter().filter_map(|(path, it)| Some((path.clone(), it.after?.shape.size())));
        let Self { repository, view, items, .. } = *self;
        let contents = Contents { repository, view, items, sizes: sizes.collect() };
        intake::find_moves_by_content(&mut self.edits, &contents).map(drop)
    }
}

/// The files of the branch, and the blobs that replace them.
struct Contents<'a> {
    repository: &'a Repository,
    view: &'a View,
    items: &'a Items,
    sizes: HashMap<VaultPath, u64>,
}

impl EditContents for Contents<'_> {
    fn before(&self, path: &VaultPath) -> Result<Vec<u8>> {
        let old = ExactPaths::new(self.view).get(path)?.and_then(|(_, record)| record.content);
        intake::identity::start_of(&self.view.objects(), old)
    }

    fn after(&self, path: &VaultPath) -> Result<Vec<u8>> {
        Ok(self.repository.small_blob(self.items[path].id, similar::MAX_LEN)?.unwrap_or_default())
    }

    fn size_after(&self, path: &VaultPath) -> u64 {
        self.sizes.get(path).copied().unwrap_or_default()
    }
}

#[cfg(feature = "workspaces")]
fn is_workspace(dir: &Path, home: &Home) -> bool {
    let vault = crate::vault::marker::Marker::read(dir).ok().and_then(|marker| marker.vault(dir));
    vault.is_some() && vault == home.dir.canonicalize().ok()
}

#[cfg(not(feature = "workspaces"))]
fn is_workspace(_: &Path, _: &Home) -> bool {
    false
}

/// The shape for a git entry, without its content. Git records only the execute bit, so the
/// branch's mode is kept as long as that bit agrees.
fn shape_of(item: &Item, before: Option<Shape>) -> Shape {
    let (kind, is_executable) = (item.kind().unwrap_or(Kind::File), item.mode.is_executable());
    let agrees = |old: &Shape| {
        old.kind == kind && (old.is_dir() || (old.mode & 0o100 != 0) == is_executable)
    };
    let usual = if is_executable { 0o755 } else { kind.default_mode() };
    Shape::new(kind, None, before.filter(agrees).map_or(usual, |old| old.mode))
}
