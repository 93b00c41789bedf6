//! The flags that `import` and `source add` share, which say what to take from a directory.

use std::path::PathBuf;

use vfs_core::ImportOptions;

#[derive(clap::Args)]
pub struct ImportRules {
    /// Leave indexing to the next search
    #[arg(long)]
    no_index: bool,
    /// Leave out a name at any depth, or with a slash a path in the source or on this machine; may be repeated
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// Take each line of FILE as an --exclude; may be repeated
    #[arg(long, value_name = "FILE")]
    exclude_from: Vec<PathBuf>,
    /// Leave out what is in a directory that has a CACHEDIR.TAG
    #[arg(long)]
    exclude_caches: bool,
    /// Leave out what is in a directory on another file system
    #[arg(short = 'x', long)]
    one_file_system: bool,
    /// Leave out .git, and what a .gitignore matches unless git tracks it
    #[arg(long)]
    gitignore: bool,
    /// Give each file this tag; may be repeated
    #[arg(long)]
    tag: Vec<String>,
}

impl ImportRules {
    pub fn options(self) -> ImportOptions {
        let mut options = ImportOptions::new()
            .index(!self.no_index)
            .exclude_caches(self.exclude_caches)
            .one_file_system(self.one_file_system)
            .gitignore(self.gitignore);
        options = self.exclude_from.into_iter().fold(options, ImportOptions::exclude_from);
        options = self.exclude.into_iter().fold(options, ImportOptions::exclude);
        self.tag.into_iter().fold(options, ImportOptions::tag)
    }
}
