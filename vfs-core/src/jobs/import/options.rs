//! The options of an import.

use std::path::PathBuf;

use crate::VaultPath;

/// How to import. By default everything but the vault itself goes in, nothing is removed, and the
/// text is searchable when the import returns.
#[derive(Debug, Default, Clone)]
pub struct ImportOptions {
    pub(crate) destination: Option<VaultPath>,
    pub(crate) skip_index: bool,
    pub(crate) delete: bool,
    pub(crate) excludes: Vec<String>,
    pub(crate) exclude_files: Vec<PathBuf>,
    pub(crate) exclude_caches: bool,
    pub(crate) one_file_system: bool,
    pub(crate) gitignore: bool,
    pub(crate) tags: Vec<String>,
    pub(crate) dry_run: bool,
    pub(crate) cautious: bool,
}

impl ImportOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Where the source goes. The default is its own name, in the root.
    #[must_use]
    pub fn to(mut self, destination: VaultPath) -> Self {
        self.destination = Some(destination);
        self
    }

    /// With `false`, indexing is left to the next search.
    #[must_use]
    pub fn index(mut self, index: bool) -> Self {
        self.skip_index = !index;
        self
    }

    /// Also removes what the source lacks, and follows what has moved away from its path. What is
    /// excluded, or could not be read, stays.
    #[must_use]
    pub fn delete(mut self, delete: bool) -> Self {
        self.delete = delete;
        self
    }

    /// Leaves out what matches a glob. A glob without a slash matches a name at any depth. One with
    /// a slash matches a path in the source, or a host path that is absolute or relative to the
    /// current directory.
    #[must_use]
    pub fn exclude(mut self, glob: impl Into<String>) -> Self {
        self.excludes.push(glob.into());
        self
    }

    /// Takes each line of a file as an [`exclude`](Self::exclude), apart from blank lines and those
    /// that start with `#`. These patterns come before the others.
    #[must_use]
    pub fn exclude_from(mut self, file: impl Into<PathBuf>) -> Self {
        self.exclude_files.push(file.into());
        self
    }

    /// Leaves out what is in a directory that has a `CACHEDIR.TAG`, apart from that file.
    #[must_use]
    pub fn exclude_caches(mut self, exclude: bool) -> Self {
        self.exclude_caches = exclude;
        self
    }

    /// Leaves out what is in a directory on another file system than the source's.
    #[must_use]
    pub fn one_file_system(mut self, only_one: bool) -> Self {
        self.one_file_system = only_one;
        self
    }

    /// Leaves out `.git`, and what a `.gitignore` matches.
    #[must_use]
    pub fn gitignore(mut self, gitignore: bool) -> Self {
        self.gitignore = gitignore;
        self
    }

    /// Gives each file and symlink of the source this tag.
    #[must_use]
    pub fn tag(mut self, tag: impl Into<String>) -> Self {
        self.tags.push(tag.into());
        self
    }

    /// Only reports what would be done.
    #[must_use]
    pub fn dry_run(mut self, dry_run: bool) -> Self {
        self.dry_run = dry_run;
        self
    }

    /// Fails with [`Error::Doubtful`](crate::Error::Doubtful), before any file is read, if an exclude is ambiguous, or if
    /// [`delete`](Self::delete) meets a directory that is suddenly empty or no longer mounted.
    #[must_use]
    pub fn cautious(mut self, cautious: bool) -> Self {
        self.cautious = cautious;
        self
    }
}
