//! Signs that a valid call is probably not what the user meant.

use std::fmt;
use std::path::{Path, PathBuf};

use crate::base::model::VaultPath;

/// An emptied folder inside a source raises a doubt only if it has lost at least this many files.
/// Removing a folder's only file is too common.
pub(crate) const FEWEST_FILES_IN_A_FOLDER: u64 = 2;

/// A reason to ask before going ahead.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Doubt {
    /// A directory holds no file any more, as the mount point of an absent disk would.
    #[non_exhaustive]
    Emptied {
        /// The host's directory.
        dir: PathBuf,
        /// How many files and symlinks would go from the vault to its trash.
        files: u64,
    },
    /// A file system was mounted on a directory at an earlier import, and is not now.
    #[non_exhaustive]
    NotMounted {
        /// The host's directory.
        dir: PathBuf,
        /// How many files and symlinks would go from the vault to its trash.
        files: u64,
    },
    /// An exclude pattern names one thing when read relative to the source, and another when read
    /// as a host path.
    #[non_exhaustive]
    AmbiguousExclude {
        /// The pattern.
        pattern: String,
        /// The host path that the pattern starts with when read relative to the source, as it is.
        taken: PathBuf,
        /// What it would start with as a host path.
        other: PathBuf,
    },
    /// An import's destination also names something on the host, so the user may have meant it as a
    /// second source.
    #[non_exhaustive]
    SecondSource {
        /// What was typed.
        typed: PathBuf,
        /// The path in the vault that it is taken for.
        destination: VaultPath,
    },
    /// The vault has files at a new source's path that the source lacks.
    #[non_exhaustive]
    Lacking {
        /// The source.
        dir: PathBuf,
        /// Its path in the vault.
        path: VaultPath,
        /// How many files and symlinks would go from the vault to its trash.
        files: u64,
    },
    /// An export would make device files, or programs with setuid, setgid or capabilities, that no import
    /// on this machine has seen. They came with a pull or a clone, or were changed in the vault.
    #[non_exhaustive]
    Privileged {
        /// The entries, in path order.
        paths: Vec<VaultPath>,
    },
}

impl Doubt {
    /// Checks an import's arguments as typed on a command line, where `SOURCE DESTINATION` looks
    /// the same as two sources. There is no doubt if `typed` is the vault's root or names the
    /// source itself.
    pub fn of_import_destination(source: &Path, typed: &Path) -> Option<Self> {
        let destination = VaultPath::new(typed.as_os_str().as_encoded_bytes()).ok()?;
        let is_another = typed.canonicalize().ok()? != source.canonicalize().ok()?;
        (is_another && !destination.is_root())
            .then(|| Self::SecondSource { typed: typed.to_owned(), destination })
    }
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let loss = |files: u64| match files {
            1 => "1 file goes to the vault's trash".to_owned(),
            _ => format!("{files} files go to the vault's trash"),
        };
        match self {
            Self::Emptied { dir, files } => write!(
                f,
                "{} is empty now, as if a disk were not mounted, so {}",
                dir.display(),
                loss(*files)
            ),
            Self::NotMounted { dir, files } => write!(
                f,
                "{} was a mount point at an earlier import, and is not mounted now, so {}",
                dir.display(),
                loss(*files)
            ),
            Self::AmbiguousExclude { pattern, taken, other } => write!(
                f,
                "the exclude `{pattern}` is read from the top of the source, as {}, and not as {}",
                taken.display(),
                other.display()
            ),
            Self::SecondSource { typed, destination } => write!(
                f,
                "{} is on this machine too, but is not imported: an import has one source, and \
                 this one goes to {destination} in the vault",
                typed.display()
            ),
            Self::Lacking { dir, path, files } => write!(
                f,
                "the vault has files in {path} that {} lacks, so at the next backup {}",
                dir.display(),
                loss(*files)
            ),
            Self::Privileged { paths } => {
                const NAMED: usize = 10;
                let named = Vec::from_iter(paths.iter().take(NAMED).map(VaultPath::to_string));
                write!(
                    f,
                    "this makes devices, or programs with setuid, setgid or capabilities, that \
                     were not imported on this machine: {}",
                    named.join(", ")
                )?;
                match paths.len() - named.len() {
                    0 => Ok(()),
                    more => write!(f, " and {more} more"),
                }
            }
        }
    }
}
