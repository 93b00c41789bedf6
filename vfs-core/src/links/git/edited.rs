//! A file can differ from its tracked blob because someone edited it, or only because git converted
//! it at checkout. This module tells the two apart, and has git convert the edited files.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::io::BufRead;

use super::attributes::{Conversion, Conversions};
use super::blobs::{self, Form};
use super::convert::Converter;
use super::leaves::{Comparison, Differing, Verdict};
use super::scratch::{Scratch, relative};
use super::{attributes, lfs};
use crate::base::host::os_str;
use crate::base::model::{Content, Kind, VaultPath};
use crate::read::view::{Node, PathCache, View};
use crate::write::intake::similar::{self, Lines};
use crate::{Error, Result};

/// What is known about the differing files' paths, and about the paths that they may have come
/// from.
struct Evidence<'a> {
    comparison: &'a Comparison<'a>,
    on_branch: &'a Conversions,
    in_commit: &'a Conversions,
    in_work_tree: Conversions,
    /// For each content, the tracked paths whose checkout produces it.
    checked_out: HashMap<Content, Vec<&'a VaultPath>>,
    /// For each content, a path on the branch that holds it and has a [secret
    /// filter](Conversion::secret_filter).
    protected: HashMap<Content, &'a VaultPath>,
    /// For each new file, a similar file that had a secret filter and has been removed.
    resembled: HashMap<&'a VaultPath, &'a VaultPath>,
}

/// Decides what to store for each file, in order. If any file would lose a secret filter, this
/// fails before git has stored anything.
pub(super) fn judge<'a>(
    comparison: &'a Comparison<'a>,
    files: &'a [Differing<'a>],
) -> Result<Vec<Verdict>> {
    if files.is_empty() {
        return Ok(Vec::new());
    }
    let Comparison { view, repository, selection, tracked, .. } = *comparison;
    let contents: foldhash::HashSet<_> = files.iter().filter_map(|it| content(it.file)).collect();
    let has_same_content = |file: &&Node| content(file).is_some_and(|it| contents.contains(&it));
    let same_content: Vec<_> = selection.files.values().filter(has_same_content).collect();
    let own: BTreeSet<_> = files.iter().map(|it| it.file.path.clone()).collect();
    let holders: HashMap<_, _> = files.iter().map(|it| (it.raw.id, it.holders)).collect();
    let related = files.iter().flat_map(|it| &it.origins).chain(holders.into_values().flatten());
    let related =
        related.copied().chain(same_content.iter().map(|it| &it.path)).chain(comparison.gone());
    let first_paths = files.iter().flat_map(|it| &it.first_path);
    let paths: BTreeSet<_> = related.chain(first_paths).chain(&own).cloned().collect();

    let scratch = &Scratch::new(view)?;
    let mut new_files = attributes::untracked(comparison.checkout, &paths);
    let mut old_files = new_files.clone();
    new_files.extend(attributes::of_branch(comparison)?);
    old_files.extend(attributes::of_commit(repository, tracked)?);
    let on_branch = &Conversions::under(&new_files, &paths, repository, scratch)?;
    let in_commit = (old_files != new_files)
        .then(|| Conversions::under(&old_files, &paths, repository, scratch))
        .transpose()?;
    let in_commit = in_commit.as_ref().unwrap_or(on_branch);
    let converter = |attributes, conversions| Converter {
        repository,
        scratch,
        attributes,
        conversions,
        tracked,
    };

    // A filter may give different bytes on each run, and a blob may be older than its attributes.
    // So a file that converts to a different blob has not necessarily been edited. Instead, check
    // out the tracked blob and compare the result with the file.
    let origins = files.iter().flat_map(|it| {
        let is_converted = |path: &&VaultPath| in_commit.of(path).may_change(&it.raw);
        it.origins.iter().copied().filter(is_converted)
    });
    let gone = comparison.gone().filter(|path| in_commit.of(path).filter.is_some());
    // Checking out an LFS file could download it, and its pointer already gives its hash.
    let sources: BTreeSet<_> =
        origins.chain(gone).filter(|it| !in_commit.of(it).is_lfs()).collect();
    let mut checked_out: HashMap<_, Vec<_>> = HashMap::new();
    for (path, content) in converter(&old_files, in_commit).check_out(sources.into_iter())? {
        checked_out.entry(content).or_default().push(path);
    }
    let is_protected = |file: &&&Node| on_branch.of(&file.path).secret_filter().is_some();
    let protected = same_content.iter().filter(is_protected);
    let protected = protected.filter_map(|file| Some((content(file)?, &file.path))).collect();
    let in_work_tree = Conversions::in_work_tree(&own, repository, scratch)?;
    let resembled = moved_and_edited(comparison, in_commit, files)?;
    let evidence = Evidence {
        comparison,
        on_branch,
        in_commit,
        in_work_tree,
        checked_out,
        protected,
        resembled,
    };

    let (mut verdicts, mut exposed, mut to_convert) = (HashMap::new(), Vec::new(), Vec::new());
    for it in files {
        if let Some(verdict) = evidence.unedited_verdict(it) {
            verdicts.insert(&it.file.path, verdict);
        } else if let Some(exposure) = evidence.exposure(it) {
            exposed.push(exposure);
        } else if let Some(verdict) = evidence.verdict_without_converting(it)? {
            verdicts.insert(&it.file.path, verdict);
        } else {
            to_convert.push(it.file);
        }
    }
    // Skipping these files would not be safe. The next promotion would build on a commit without
    // the old path or the old attributes, and would see no reason to hold the files back.
    if !exposed.is_empty() {
        return Err(Error::InvalidInput(format!(
            "nothing was promoted, since git would store without a filter what may be secret: {}. \
             Give each that filter in the branch's .gitattributes, or `-filter` to store it as it is",
            exposed.join("; ")
        )));
    }
    for (file, id) in converter(&new_files, on_branch).add(view, &to_convert)? {
        let refuse = |reason| Verdict::Refused(format!("git has to convert it, and {reason}"));
        verdicts.insert(&file.path, id.map_or_else(refuse, Verdict::Blob));
    }
    Ok(files.iter().filter_map(|it| verdicts.remove(&it.file.path)).collect())
}

/// Pairs new files with removed files that had a secret filter, by the lines that they share. A
/// file that is moved and then saved by an editor has a new inode and new content, so nothing else
/// links it to the original.
fn moved_and_edited<'a>(
    comparison: &Comparison<'a>,
    in_commit: &Conversions,
    files: &'a [Differing<'a>],
) -> Result<HashMap<&'a VaultPath, &'a VaultPath>> {
    let view = comparison.view;
    let is_protected = |path: &&VaultPath| in_commit.of(path).secret_filter().is_some();
    let gone: HashSet<_> = comparison.gone().filter(is_protected).collect();
    if gone.is_empty() {
        return Ok(HashMap::new());
    }
    let lines = |view: &View, path| match view.read(path) {
        // A second try may be able to read it, and find that it has a secret.
        Err(
            error @ (Error::ObjectStore(_)
            | Error::StagedLost(_)
            | Error::Server(_)
            | Error::Daemon(_)
            | Error::Interrupted),
        ) => Err(error),
        // A file that has no content to read is treated as empty, and so matches nothing.
        read => Ok(Lines::of(&read.unwrap_or_default())),
    };
    let (mut old_paths, mut old) = (Vec::new(), Vec::new());
    for removed in view.trash()?.into_iter().filter(|it| it.size <= similar::MAX_LEN) {
        if let Some(path) = gone.get(&removed.path) {
            old.push(lines(&view.as_of(removed.seq.previous())?, *path)?);
            old_paths.push(*path);
        }
    }
    let new = files.iter().filter(|it| it.origins.is_empty()).map(|it| it.file);
    let new: Vec<_> = new.filter(|file| file.record.size() <= similar::MAX_LEN).collect();
    let mut resembled = HashMap::new();
    for files in new.chunks(similar::MAX_FILES) {
        let new: Vec<_> =
            files.iter().map(|file| lines(view, &file.path)).collect::<Result<_>>()?;
        let pairs = similar::pairs(&old, &new).into_iter();
        resembled.extend(pairs.map(|(from, to)| (&files[to].path, old_paths[from])));
    }
    Ok(resembled)
}

/// Two files of up to this length may be equal by chance, so equality does not indicate a copy.
const MAX_COINCIDENT_LEN: u64 = 4;

/// The content of a regular file, unless it is empty: emptiness says nothing about a file's origin.
fn content(file: &Node) -> Option<Content> {
    file.record.content.filter(|content| file.record.kind == Kind::File && content.size > 0)
}

impl Evidence<'_> {
    /// The verdict for an unedited file: one that equals a tracked blob or that blob's checkout, at
    /// the same path or after a move or copy.
    fn unedited_verdict(
        &self,
        Differing { file, raw, holders, .. }: &Differing<'_>,
    ) -> Option<Verdict> {
        let Comparison { repository, tracked, .. } = *self.comparison;
        let (now, content) = (self.on_branch.of(&file.path), file.record.content?);
        let sources = self.checked_out.get(&content).map_or(&[][..], Vec::as_slice);
        let old = tracked.get(&file.path).filter(|old| old.mode.is_blob());
        let points_here = |id| {
            [self.in_commit, self.on_branch, &self.in_work_tree]
                .iter()
                .any(|it| it.of(&file.path).filter.is_some())
                && lfs::target_of_blob(repository, id) == Some(content)
        };
        if let Some(old) = old.filter(|old| sources.contains(&&file.path) || points_here(old.id)) {
            return Some(Verdict::Blob(old.id));
        }
        // A blob can be reused only if it has been through any filter and encoding that its new
        // path requires. Nor may ciphertext go to a path without its filter: no checkout would
        // decrypt it there, and the file's next version would be stored in the clear.
        let suits = |path: &&&VaultPath| {
            let then = self.in_commit.of(path);
            let may_drop_filter = now.declines_filter || then.secret_filter().is_none();
            (now.filter == then.filter || (now.filter.is_none() && may_drop_filter))
                && (now.encoding.is_none() || now.encoding == then.encoding)
        };
        if holders.iter().any(|path| suits(&path)) && (old.is_none() || !now.changes_line_ends(raw))
        {
            return Some(Verdict::Unconverted);
        }
        let source = sources.iter().find(|path| self.in_commit.of(path) == now)?;
        Some(Verdict::Blob(tracked[*source].id))
    }

    /// If the file's bytes used to pass through a secret filter and would now be stored without
    /// one, returns a message that names the file and the filter.
    fn exposure(
        &self,
        Differing { file, origins, first_path, holders, .. }: &Differing<'_>,
    ) -> Option<String> {
        let (path, content) = (&file.path, content(file)?);
        let now = self.on_branch.of(path);
        if now.declines_filter || now.secret_filter().is_some() {
            return None;
        }
        // Two files that both hold `{}` need not have come from each other.
        let distinctive = Some(&content).filter(|content| content.size > MAX_COINCIDENT_LEN);
        let copied = distinctive.and_then(|content| self.checked_out.get(content));
        let copied = copied.into_iter().flatten().chain(distinctive.map_or(&[][..], |_| holders));
        let sources = origins.iter().chain(copied).chain(self.resembled.get(path));
        let on_branch = distinctive.and_then(|content| self.protected.get(content));
        let on_branch = on_branch.copied().into_iter().chain(first_path);
        let mut places = (sources.map(|source| (*source, self.in_commit)))
            .chain(on_branch.map(|source| (source, self.on_branch)))
            .chain([(path, &self.in_work_tree)]);
        places.find_map(|(source, conversions)| {
            let filter = conversions.of(source).secret_filter()?;
            Some(match source == path {
                true => format!("{path} has the filter `{filter}` in git, and none on the branch"),
                false => format!("{path} comes from {source}, which has the filter `{filter}`"),
            })
        })
    }

    /// The verdict for a file that needs no conversion, or that seems to be converted already, so
    /// that converting it again would corrupt it. Returns `None` if git has to convert the file.
    fn verdict_without_converting(&self, it: &Differing<'_>) -> Result<Option<Verdict>> {
        let (now, raw) = (self.on_branch.of(&it.file.path), &it.raw);
        let is_stored = || self.comparison.repository.git.has_object(raw.id);
        let refuse = |reason: &str| Some(Verdict::Refused(reason.into()));
        Ok(match (now.filter.as_deref(), raw.form) {
            _ if !now.may_change(raw) => Some(Verdict::Unconverted),
            (Some(lfs::FILTER), Form::LfsPointer) => Some(Verdict::Unconverted),
            (Some(lfs::FILTER), Form::BrokenLfsPointer) => {
                refuse("it is a Git LFS pointer, and has been edited")
            }
            (Some(lfs::FILTER), _) => None,
            (Some(_), Form::GitCrypt) if is_stored() || self.is_as_imported(it.file)? => {
                Some(Verdict::Unconverted)
            }
            (Some(_), Form::GitCrypt) => {
                refuse("it is git-crypt's ciphertext, and has been edited")
            }
            (Some(_), _) if !now.is_git_crypt() && is_stored() && self.was_blob(it) => {
                refuse("it is an earlier blob of this path, which may have been filtered already")
            }
            (None, _) if self.is_imported_utf8(it, now)? => match now.changes_line_ends(raw) {
                true => refuse("it was imported as UTF-8, and now has CRLF line ends"),
                false => Some(Verdict::Unconverted),
            },
            _ => None,
        })
    }

    /// The file as the latest import left it, from whichever repository.
    fn at_import(&self, file: &Node) -> Result<Option<Node>> {
        let Comparison { view, links, .. } = *self.comparison;
        let Some(import) = links.imports.first() else { return Ok(None) };
        PathCache::new(&view.at_commit(import.seq)?.point).node(file.id)
    }

    fn is_as_imported(&self, file: &Node) -> Result<bool> {
        Ok(self.at_import(file)?.is_some_and(|then| then.record.content == file.record.content))
    }

    /// Whether a commit that was imported has these bytes as the blob at this path.
    fn was_blob(&self, Differing { file, raw, .. }: &Differing<'_>) -> bool {
        let Comparison { repository, links, .. } = *self.comparison;
        let blob_in = |commit: gix::ObjectId| {
            let is_here = commit.kind() == repository.git.object_hash();
            let tree = is_here.then(|| repository.git.find_commit(commit))?.ok()?.tree().ok()?;
            Some(tree.lookup_entry_by_path(os_str(relative(&file.path))).ok()??.object_id())
        };
        links.imports.iter().any(|import| blob_in(import.commit) == Some(raw.id))
    }

    /// Whether a file with a `working-tree-encoding` is still in the UTF-8 form in which git stores
    /// it, and in which an import brings it. Text in another encoding is hardly ever valid UTF-8,
    /// unless it is ASCII.
    fn is_imported_utf8(&self, it: &Differing<'_>, now: &Conversion) -> Result<bool> {
        let Some(encoding) = now.encoding.as_deref().map(str::to_uppercase) else {
            return Ok(false);
        };
        if it.raw.has_nul || (it.origins.is_empty() && self.at_import(it.file)?.is_none()) {
            return Ok(false);
        }
        let (mut bytes, mut unchecked) = (blobs::open(self.comparison.view, it.file)?, Vec::new());
        let mut is_ascii = true;
        while let chunk @ [_, ..] = bytes.fill_buf()? {
            is_ascii &= chunk.is_ascii();
            unchecked.extend_from_slice(chunk);
            let len = chunk.len();
            bytes.consume(len);
            match str::from_utf8(&unchecked) {
                Ok(_) => unchecked.clear(),
                Err(cut) if cut.error_len().is_none() => drop(unchecked.drain(..cut.valid_up_to())),
                Err(_) => return Ok(false),
            }
        }
        let is_wide =
            ["UTF16", "UTF32", "UCS"].iter().any(|it| encoding.replace('-', "").starts_with(it));
        Ok(unchecked.is_empty()
            && (is_wide || !is_ascii)
            && !self.comparison.links.imports.is_empty())
    }
}
