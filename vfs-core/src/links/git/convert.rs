//! Having git convert files as `git add` does, and blobs as `git checkout` does.

use std::collections::{BTreeSet, HashMap};
use std::fs::File;
use std::io::{self, BufRead, BufReader};

use gix::bstr::ByteSlice;

use super::attributes::{AttributeFiles, Conversions};
use super::program::{Program, run};
use super::repository::Repository;
use super::scratch::{Scratch, ScratchTree, path_list, relative};
use super::tree::Items;
use crate::base::model::{Content, Hasher, VaultPath};
use crate::base::parallel::runs;
use crate::base::progress::Phase;
use crate::read::view::{Node, View};
use crate::{Error, Result};

/// The most files, and the most bytes, for one git process. A batch's copies are all on disk at
/// once.
const BATCH: (usize, u64) = (1000, 256 << 20);

/// The result for one file or batch, or the reason why git could not convert it.
pub(super) type Converted<T> = Result<T, String>;

/// Runs git's conversions under one tree's attributes.
pub(super) struct Converter<'a> {
    pub repository: &'a Repository,
    pub scratch: &'a Scratch,
    pub attributes: &'a AttributeFiles,
    pub conversions: &'a Conversions,
    /// The commit that the promotion builds on.
    pub tracked: &'a Items,
}

impl Converter<'_> {
    /// Stores each file as `git add` would, and returns its blob.
    pub(super) fn add<'n>(
        &self,
        view: &View,
        files: &[&'n Node],
    ) -> Result<Vec<(&'n Node, Converted<gix::ObjectId>)>> {
        let (mut outcomes, mut possible) = (Vec::new(), Vec::new());
        for &file in files {
            match self.program_for(&file.path) {
                Ok(_) => possible.push(file),
                Err(reason) => outcomes.push((file, Err(reason))),
            }
        }
        let Ok(program) = self.repository.program() else { return Ok(outcomes) };
        let size = |file: &&Node| file.record.size();
        let total = possible.iter().map(size).fold(0, u64::saturating_add);
        let meter = view.observer.start(Phase::Exporting, Some(possible.len() as u64), Some(total));
        for batch in runs(&possible, BATCH, size) {
            let ids = together_or_singly(batch, |files| self.add_batch(program, view, files))?;
            outcomes.extend(batch.iter().copied().zip(ids));
            meter.advance(batch.len() as u64, batch.iter().map(size).sum())?;
        }
        Ok(outcomes)
    }

    /// Checks out the tracked blobs at `paths`, and hashes the results. A path that git cannot
    /// check out is omitted.
    pub(super) fn check_out<'p>(
        &self,
        paths: impl Iterator<Item = &'p VaultPath>,
    ) -> Result<Vec<(&'p VaultPath, Content)>> {
        let paths: Vec<_> = paths.filter(|path| self.program_for(path).is_ok()).collect();
        let Ok(program) = self.repository.program() else { return Ok(Vec::new()) };
        self.repository.fetch_missing(paths.iter().map(|path| self.tracked[*path].id))?;
        let size = |path: &&VaultPath| {
            self.repository.git.find_header(self.tracked[*path].id).map_or(0, |it| it.size())
        };
        let mut found = Vec::new();
        for batch in runs(&paths, BATCH, size) {
            let contents = together_or_singly(batch, |paths| self.check_out_batch(program, paths))?;
            found.extend(
                batch.iter().zip(contents).filter_map(|(path, it)| Some((*path, it.ok()?))),
            );
        }
        Ok(found)
    }

    /// Returns the `git` program, unless the path has a filter that is not configured. Git would
    /// silently skip such a filter, and so could store a secret as plaintext.
    fn program_for(&self, path: &VaultPath) -> Converted<&Program> {
        let program = self.repository.program()?;
        match &self.conversions.of(path).filter {
            Some(name) if !has_command(program, name, &["clean", "process", "smudge"]) => {
                Err(format!("its filter `{name}` is not set up in this repository, or is locked"))
            }
            _ => Ok(program),
        }
    }

    fn add_batch(
        &self,
        program: &Program,
        view: &View,
        files: &[&Node],
    ) -> Result<Converted<Vec<gix::ObjectId>>> {
        let paths: Vec<_> = files.iter().map(|file| &file.path).collect();
        let tree = self.scratch.tree(self.attributes, paths.iter().copied())?;
        for file in files {
            let mut copy = match tree.create(&file.path) {
                Ok(copy) => copy,
                Err(cause) => return Ok(Err(format!("no copy can be made for git: {cause}"))),
            };
            io::copy(&mut super::blobs::open(view, file)?, &mut copy).map_err(Error::from)?;
        }
        let add = || {
            self.prepare(program, &tree, &paths)?;
            let mut git = tree.git(program);
            // Unless a filter is required, git stores the file as it is when the filter fails.
            for name in self.filters(&paths) {
                if has_command(program, name, &["clean", "process"]) {
                    git.arg("-c").arg(format!("filter.{name}.required=true"));
                }
            }
            git.args(["update-index", "--add", "-z", "--stdin"]);
            run(&mut git, &path_list(paths.iter().copied()))?;
            let listed = run(tree.git(program).args(["ls-files", "--stage", "-z"]), b"")?;
            let ids: HashMap<_, _> = listed.split(|&byte| byte == 0).filter_map(staged).collect();
            let id = |path: &&VaultPath| ids.get(relative(path)).copied();
            paths.iter().map(id).collect::<Option<_>>().ok_or("git passed it over".to_owned())
        };
        Ok(add())
    }

    fn check_out_batch(
        &self,
        program: &Program,
        paths: &[&VaultPath],
    ) -> Result<Converted<Vec<Content>>> {
        let tree = self.scratch.tree(self.attributes, paths.iter().copied())?;
        let check_out = || {
            // Create each file and its directories before `prepare` adds symlinks, so that the
            // checkout cannot write through a symlink.
            for path in paths {
                tree.create(path).map_err(|cause| cause.to_string())?;
            }
            self.prepare(program, &tree, paths)?;
            let mut git = tree.git(program);
            git.args(["checkout-index", "--force", "-z", "--stdin"]);
            run(&mut git, &path_list(paths.iter().copied()))?;
            let contents = paths.iter().map(|path| content_of(File::open(tree.host_path(path))?));
            contents.collect::<io::Result<_>>().map_err(|cause| cause.to_string())
        };
        Ok(check_out())
    }

    /// Links the tree to the real work tree if a filter will run, and puts the tracked blobs in the
    /// index. `git add` needs those blobs too: under `text=auto`, it leaves a file's line endings
    /// alone if its blob already has CRLF.
    fn prepare(
        &self,
        program: &Program,
        tree: &ScratchTree,
        paths: &[&VaultPath],
    ) -> Converted<()> {
        if let Some(work_tree) = self.repository.git.workdir()
            && !self.filters(paths).is_empty()
        {
            tree.link_to(work_tree).map_err(|cause| cause.to_string())?;
        }
        let mut entries = Vec::new();
        for path in paths {
            if let Some(item) = self.tracked.get(*path).filter(|item| item.mode.is_blob()) {
                let start = format!("100644 {}\t", item.id);
                entries.extend([start.as_bytes(), relative(path), b"\0"].concat());
            }
        }
        run(tree.git(program).args(["update-index", "-z", "--index-info"]), &entries).map(drop)
    }

    fn filters(&self, paths: &[&VaultPath]) -> BTreeSet<&str> {
        paths.iter().filter_map(|path| self.conversions.of(path).filter.as_deref()).collect()
    }
}

fn has_command(program: &Program, filter: &str, kinds: &[&str]) -> bool {
    kinds.iter().any(|kind| program.setting(&format!("filter.{filter}.{kind}")).is_some())
}

/// Converts a batch in one git process. Git stops at the first file that fails, so after a failure
/// each file is retried in a process of its own.
fn together_or_singly<I, T>(
    batch: &[I],
    convert: impl Fn(&[I]) -> Result<Converted<Vec<T>>>,
) -> Result<Vec<Converted<T>>> {
    match convert(batch)? {
        Ok(outcomes) => Ok(outcomes.into_iter().map(Ok).collect()),
        Err(reason) if batch.len() == 1 => Ok(vec![Err(reason)]),
        Err(_) => {
            let single = |item| Ok(convert(item)?.map(|mut outcomes| outcomes.remove(0)));
            batch.chunks(1).map(single).collect()
        }
    }
}

/// The path and the blob in a line of `git ls-files --stage`.
fn staged(line: &[u8]) -> Option<(&[u8], gix::ObjectId)> {
    let (fields, path) = line.split_once_str("\t")?;
    Some((path, gix::ObjectId::from_hex(fields.split_str(" ").nth(1)?).ok()?))
}

fn content_of(file: File) -> io::Result<Content> {
    let (mut file, mut hasher, mut size) = (BufReader::new(file), Hasher::default(), 0);
    while let len @ 1.. = file.fill_buf()?.len() {
        hasher.update(file.buffer());
        file.consume(len);
        size += len as u64;
    }
    Ok(Content { hash: hasher.finish(), size })
}
