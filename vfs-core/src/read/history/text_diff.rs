//! The lines that differ between two contents.

use vfs_search::Text;

use crate::base::model::{ToVaultPath, Version};
use crate::read::view::View;
use crate::syntax::lines;
use crate::{Error, Result};

/// Larger files are reported as different, without their lines.
pub(crate) const MAX_TEXT_LEN: u64 = 64 << 20;

/// How two contents differ.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum TextDiff {
    /// The content is the same.
    Same,
    /// The hunks of a unified diff, from the first `@@`.
    Hunks(Vec<u8>),
    /// A side is not text, or is larger than 64 MiB, or only the encoding differs.
    Binary,
}

impl TextDiff {
    /// Compares two texts that need not be in a vault, as for the preview of an edit.
    ///
    /// ```
    /// use vfs_core::{DiffOptions, TextDiff};
    ///
    /// let diff = TextDiff::between("Plan A\n", "Plan B\n", &DiffOptions::new());
    /// assert_eq!(diff, TextDiff::Hunks("@@ -1 +1 @@\n-Plan A\n+Plan B\n".into()));
    /// ```
    pub fn between(old: &str, new: &str, options: &DiffOptions) -> Self {
        if old == new {
            Self::Same
        } else {
            Self::of_unequal(old.as_bytes(), new.as_bytes(), options)
        }
    }

    /// Compares the lines of two contents whose bytes differ.
    pub(super) fn of_unequal(old: &[u8], new: &[u8], options: &DiffOptions) -> Self {
        match lines::unified(old, new, options.context) {
            hunks if !hunks.is_empty() => Self::Hunks(hunks),
            _ if old.is_empty() => Self::Same,
            _ => Self::Binary,
        }
    }
}

/// How to show the lines that differ.
#[derive(Debug, Clone)]
pub struct DiffOptions {
    context: usize,
    pub(super) text: bool,
}

impl DiffOptions {
    /// Three lines of context, and files compared by their bytes.
    pub fn new() -> Self {
        Self { context: 3, text: false }
    }

    /// The number of unchanged lines around each hunk.
    #[must_use]
    pub fn context(mut self, lines: usize) -> Self {
        self.context = lines;
        self
    }

    /// Compares documents by their [`text`](View::text). The hunks are then for reading, and cannot
    /// be applied to the file.
    #[must_use]
    pub fn text(mut self, text: bool) -> Self {
        self.text = text;
        self
    }
}

impl Default for DiffOptions {
    fn default() -> Self {
        Self::new()
    }
}

impl View {
    /// The lines that differ between two [`versions`](Self::versions) of a file, whatever it was
    /// called at the time.
    pub fn diff_versions(
        &self,
        path: impl ToVaultPath,
        from: Version,
        to: Version,
        options: &DiffOptions,
    ) -> Result<TextDiff> {
        let path = path.to_vault_path()?;
        let id = self.versioned(&path)?;
        let (old, new) =
            (self.stored_version(&path, id, from)?.1, self.stored_version(&path, id, to)?.1);
        if old.hash == new.hash {
            return Ok(TextDiff::Same);
        }
        let [old, new] = [(from, old), (to, new)].map(|(version, content)| {
            let text = options.text.then(|| self.text_of_version(&path, version));
            comparable(text, content.size, || {
                self.objects().read(content).map_err(|it| it.at(&path))
            })
        });
        Ok(old?
            .zip(new?)
            .map_or(TextDiff::Binary, |(old, new)| TextDiff::of_unequal(&old, &new, options)))
    }
}

/// The bytes whose lines stand for a content, or `None` if it is binary. `text` is given if documents
/// are compared by their text.
pub(super) fn comparable(
    text: Option<Result<Text>>,
    size: u64,
    read: impl FnOnce() -> Result<Vec<u8>>,
) -> Result<Option<Vec<u8>>> {
    match text.transpose() {
        Err(Error::Unsearchable { .. }) => return Ok(None),
        Err(error) => return Err(error),
        Ok(Some(text)) if !text.is_plain() => {
            return Ok(Some(
                String::from_iter(text.lines().flat_map(|line| [line.text, "\n"])).into(),
            ));
        }
        Ok(_) if size > MAX_TEXT_LEN => return Ok(None),
        Ok(_) => {}
    }
    // Only text with NUL bytes, such as UTF-16, is converted to UTF-8. Any other text keeps its
    // bytes, so that the diff can be applied to the file.
    let bytes = read()?;
    Ok(match vfs_search::decode(&bytes) {
        None => None,
        Some(text) if bytes.contains(&0) => Some(text.into_owned().into_bytes()),
        Some(_) => Some(bytes),
    })
}
