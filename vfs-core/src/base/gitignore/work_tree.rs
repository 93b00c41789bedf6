//! Recognising a git work tree on the host, without git.

use std::io::Read;
use std::path::{Path, PathBuf};

use crate::base::host::{self, os_str};

const MAX_POINTER_LEN: u64 = 1 << 16;

pub(crate) struct WorkTree<'a> {
    pub(super) top: &'a Path,
    pub(super) git_dir: PathBuf,
    /// The repository's directory that all its work trees share.
    pub(super) common_dir: PathBuf,
}

impl<'a> WorkTree<'a> {
    /// The innermost work tree that contains `dir`, or has `dir` as its top.
    pub(crate) fn around(dir: &'a Path) -> Option<Self> {
        dir.ancestors().find_map(Self::at)
    }

    /// In a linked work tree or a submodule, `.git` is a file that names the git directory.
    pub(super) fn at(top: &'a Path) -> Option<Self> {
        let mut git_dir = top.join(".git");
        if !git_dir.is_dir() {
            git_dir = top.join(path_in(&git_dir, b"gitdir: ")?);
        }
        let common_dir = git_dir.join(path_in(&git_dir.join("commondir"), b"").unwrap_or_default());
        git_dir.join("HEAD").symlink_metadata().is_ok().then_some(Self { top, git_dir, common_dir })
    }

    /// The repository's own ignore rules, which rank below every `.gitignore`.
    pub(crate) fn exclude_file(&self) -> PathBuf {
        self.common_dir.join("info/exclude")
    }
}

fn path_in(file: &Path, label: &[u8]) -> Option<PathBuf> {
    let mut bytes = Vec::new();
    host::open_for_reading(file, true).ok()?.take(MAX_POINTER_LEN).read_to_end(&mut bytes).ok()?;
    while bytes.pop_if(|byte| b"\r\n".contains(byte)).is_some() {}
    Some(os_str(bytes.strip_prefix(label)?).into())
}
