//! Which conversions git applies to a path, between a work tree and a blob.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io::Cursor;
use std::process::Command;

use gix::bstr::ByteSlice;

use super::blobs::RawBytes;
use super::checkout::WorkTreeState;
use super::leaves::Comparison;
use super::lfs;
use super::program::run;
use super::repository::Repository;
use super::scratch::{Scratch, path_list};
use super::tree::Items;
use crate::Result;
use crate::base::gitignore::TreeRules;
use crate::base::model::VaultPath;
use crate::write::intake::above;

pub(super) const FILE_NAME: &str = ".gitattributes";
/// Git ignores a `.gitattributes` that is longer than this.
const MAX_FILE_LEN: u64 = 100 << 20;
const NAMES: [&str; 6] = ["filter", "working-tree-encoding", "ident", "text", "crlf", "eol"];

/// The text of each `.gitattributes` of a tree, by its directory.
pub(super) type AttributeFiles = BTreeMap<VaultPath, Vec<u8>>;

/// The attribute files of the branch, ignored or not, and those that the promotion keeps from git.
pub(super) fn of_branch(comparison: &Comparison<'_>) -> Result<AttributeFiles> {
    let Comparison { view, repository, selection, .. } = *comparison;
    let mut files = of_commit(repository, &selection.kept)?;
    for file in selection.attribute_files.iter().filter(|it| it.record.size() <= MAX_FILE_LEN) {
        files.extend(file.path.parent().zip(Some(view.read_node(file)?)));
    }
    Ok(files)
}

/// The untracked attribute files in the repository's work tree that apply to `paths`. Git obeys
/// these as it does `info/attributes`, but a branch lacks them if they are ignored.
pub(super) fn untracked(
    checkout: &WorkTreeState<'_>,
    paths: &BTreeSet<VaultPath>,
) -> AttributeFiles {
    let dirs: BTreeSet<_> = paths.iter().flat_map(above).chain([VaultPath::root()]).collect();
    let read = |dir: VaultPath| {
        checkout.untracked_file(&dir.join(FILE_NAME).ok()?, MAX_FILE_LEN).map(|text| (dir, text))
    };
    dirs.into_iter().filter_map(read).collect()
}

pub(super) fn of_commit(repository: &Repository, items: &Items) -> Result<AttributeFiles> {
    let named = items.iter().filter(|(path, _)| path.name() == Some(FILE_NAME.as_bytes()));
    let found: Vec<_> = named.filter(|(_, item)| item.mode.is_blob()).collect();
    repository.fetch_missing(found.iter().map(|(_, item)| item.id))?;
    let mut files = AttributeFiles::new();
    for (path, item) in found {
        files.extend(path.parent().zip(repository.small_blob(item.id, MAX_FILE_LEN)?));
    }
    Ok(files)
}

/// The conversions that git applies to one path.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
pub(super) struct Conversion {
    pub filter: Option<String>,
    /// Whether the attributes say `-filter`. Unlike a missing attribute, that shows that the user
    /// wants no filter.
    pub declines_filter: bool,
    pub encoding: Option<String>,
    ident: bool,
    line_ends: LineEnds,
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
enum LineEnds {
    #[default]
    Kept,
    ConvertedInText,
    Converted,
}

impl Conversion {
    /// Takes the states that `git check-attr` reports for [`NAMES`], in that order.
    fn new([filter, encoding, ident, text, crlf, eol]: [&str; 6], autocrlf: bool) -> Self {
        let value = |state: &str| {
            (!matches!(state, "set" | "unset" | "unspecified" | "")).then(|| state.to_owned())
        };
        let is_known = |state: &&str| matches!(*state, "set" | "unset" | "auto" | "input");
        let line_ends = match [text, crlf].into_iter().find(is_known) {
            Some("unset") => LineEnds::Kept,
            Some("auto") => LineEnds::ConvertedInText,
            Some(_) => LineEnds::Converted,
            None if matches!(eol, "lf" | "crlf") => LineEnds::Converted,
            None if autocrlf => LineEnds::ConvertedInText,
            None => LineEnds::Kept,
        };
        let is_utf8 = |name: &String| name.replace('-', "").eq_ignore_ascii_case("utf8");
        Self {
            filter: value(filter),
            declines_filter: filter == "unset",
            encoding: value(encoding).filter(|name| !is_utf8(name)),
            ident: ident == "set",
            line_ends,
        }
    }

    /// Whether the conversion may affect these bytes. If not, git would store them unchanged, and
    /// they cannot be the checked-out form of a different blob.
    pub(super) fn may_change(&self, raw: &RawBytes) -> bool {
        self.filter.is_some()
            || self.encoding.is_some()
            || self.ident
            || self.changes_line_ends(raw)
    }

    pub(super) fn changes_line_ends(&self, raw: &RawBytes) -> bool {
        match self.line_ends {
            LineEnds::Kept => false,
            LineEnds::ConvertedInText => raw.has_crlf && !raw.has_nul,
            LineEnds::Converted => raw.has_crlf,
        }
    }

    pub(super) fn is_lfs(&self) -> bool {
        self.filter.as_deref() == Some(lfs::FILTER)
    }

    /// A repository with several keys has a filter `git-crypt-KEY` for each.
    pub(super) fn is_git_crypt(&self) -> bool {
        self.filter.as_deref().is_some_and(|name| name.starts_with("git-crypt"))
    }

    /// The filter's name, if the filter might keep a secret out of git. There is no way to tell
    /// whether a filter encrypts, so every filter but Git LFS counts.
    pub(super) fn secret_filter(&self) -> Option<&str> {
        self.filter.as_deref().filter(|_| !self.is_lfs())
    }
}

/// The conversions of some paths, under one tree's attributes.
#[derive(Default)]
pub(super) struct Conversions {
    by_path: HashMap<VaultPath, Conversion>,
    none: Conversion,
}

impl Conversions {
    /// Finds the conversions that `files` specify, together with the repository's and the user's
    /// own attributes and settings.
    pub(super) fn under(
        files: &AttributeFiles,
        paths: &BTreeSet<VaultPath>,
        repository: &Repository,
        scratch: &Scratch,
    ) -> Result<Self> {
        let Ok(program) = repository.program() else {
            return Self::guess(files, paths, repository);
        };
        let tree = scratch.tree(files, paths.iter())?;
        Self::ask(tree.git(program), paths, repository)
    }

    /// Finds the conversions that the attribute files in the repository's work tree specify,
    /// tracked or not.
    pub(super) fn in_work_tree(
        paths: &BTreeSet<VaultPath>,
        repository: &Repository,
        scratch: &Scratch,
    ) -> Result<Self> {
        let top = repository.git.workdir().and_then(|top| top.canonicalize().ok());
        match (repository.program(), top) {
            (Ok(git), Some(top)) => {
                Self::ask(git.command_in(&top, &scratch.no_index()), paths, repository)
            }
            _ => Ok(Self::default()),
        }
    }

    pub(super) fn of(&self, path: &VaultPath) -> &Conversion {
        self.by_path.get(path).unwrap_or(&self.none)
    }

    fn ask(mut git: Command, paths: &BTreeSet<VaultPath>, repository: &Repository) -> Result<Self> {
        let problem = |reason| repository.shared.problem(reason);
        git.args(["check-attr", "-z", "--stdin"]).args(NAMES);
        let output = run(&mut git, &path_list(paths.iter())).map_err(problem)?;
        // Each answer is a path, a name and a state.
        let states = output.split(|&byte| byte == 0).skip(2).step_by(3);
        let states: Vec<_> = states.map(|state| state.to_str().unwrap_or("\u{fffd}")).collect();
        if states.len() != paths.len() * NAMES.len() {
            return Err(problem("`git check-attr` did not answer for every file".into()));
        }
        let autocrlf = has_autocrlf(repository);
        let answers = states.as_chunks().0.iter().map(|states| Conversion::new(*states, autocrlf));
        let by_path = paths.iter().cloned().zip(answers);
        let by_path = by_path.filter(|(_, it)| *it != Conversion::default()).collect();
        Ok(Self { by_path, ..Self::default() })
    }

    /// The fallback when git cannot be run: it assumes that any line which could convert a path
    /// does. No file can be converted without git, but files that need no conversion can still be
    /// promoted.
    fn guess(
        files: &AttributeFiles,
        paths: &BTreeSet<VaultPath>,
        repository: &Repository,
    ) -> Result<Self> {
        let outer = outer_attributes(repository);
        let mentioning = |words: &[&str]| -> Result<BTreeSet<&VaultPath>> {
            let open = |rule_file: &VaultPath| {
                let dir = rule_file.parent().unwrap_or_else(VaultPath::root);
                let texts =
                    files.get(&dir).into_iter().chain(outer.iter().filter(|_| dir.is_root()));
                let patterns = texts.flat_map(|text| patterns_with(text, words));
                Ok(Some(Cursor::new(patterns.collect::<Vec<_>>().join(&b'\n'))))
            };
            let (mut rules, mut matched) = (TreeRules::default(), BTreeSet::new());
            for path in paths {
                matched.extend(rules.matches(path, false, open)?.then_some(path));
            }
            Ok(matched)
        };
        let (rewritten, texts) = (mentioning(&NAMES[..3])?, mentioning(&NAMES[3..])?);
        let autocrlf = has_autocrlf(repository);
        let guess = |path: &VaultPath| {
            let filter = if rewritten.contains(path) { "unknown" } else { "" };
            let text = if texts.contains(path) { "set" } else { "" };
            (path.clone(), Conversion::new([filter, "", "", text, "", ""], autocrlf))
        };
        Ok(Self { by_path: paths.iter().map(guess).collect(), ..Self::default() })
    }
}

fn has_autocrlf(repository: &Repository) -> bool {
    let value = match repository.program() {
        Ok(program) => program.setting("core.autocrlf").map(str::to_owned),
        Err(_) => repository.git.config_snapshot().string("core.autocrlf").map(|it| it.to_string()),
    };
    value.is_some_and(|it| !matches!(&*it.to_lowercase(), "false" | "no" | "off" | "0" | ""))
}

/// The repository's, the user's and the system's own attribute files.
fn outer_attributes(repository: &Repository) -> Vec<Vec<u8>> {
    let configured = repository.git.config_snapshot().trusted_path("core.attributesFile");
    let usual = || gix::path::env::xdg_config("attributes", &mut |name| std::env::var_os(name));
    let paths = [repository.git.common_dir().join("info/attributes"), "/etc/gitattributes".into()];
    let paths = paths.into_iter().chain(configured.ok().flatten().or_else(usual));
    paths.filter_map(|path| std::fs::read(path).ok()).collect()
}

/// The pattern of each line that sets one of these attributes. A macro or a quoted pattern is
/// treated as matching every path.
fn patterns_with<'a>(text: &'a [u8], names: &'a [&str]) -> impl Iterator<Item = &'a [u8]> {
    text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(text).lines().filter_map(|line| {
        let mut words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        let pattern = words.next().filter(|it| !it.starts_with(b"#") && !it.starts_with(b"!"))?;
        words.find(|word| names.iter().any(|name| word.starts_with(name.as_bytes())))?;
        let is_plain = !pattern.starts_with(b"[attr]") && !pattern.starts_with(b"\"");
        Some(if is_plain { pattern } else { b"*" })
    })
}
