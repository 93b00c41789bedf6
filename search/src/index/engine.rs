//! The indexes in this build, by name.

use std::path::Path;
use std::sync::Arc;

use super::exact::ExactIndex;
use super::{Index, PageCipher};
use crate::{Error, Result, SearchIndex};

/// A kind of index that can be opened by its name.
#[derive(Debug)]
#[non_exhaustive]
pub struct IndexEngine {
    /// The engine's name, which is also that of its cargo feature.
    pub name: &'static str,
    open: fn(&Path) -> Result<Index>,
    open_sealed: Option<OpenSealed>,
}

type OpenSealed = fn(&Path, Arc<dyn PageCipher>) -> Result<Index>;

static BUILT_IN: &[IndexEngine] = &[
    #[cfg(feature = "fts5")]
    IndexEngine { name: "fts5", open: super::fts5::open, open_sealed: None },
    #[cfg(feature = "tantivy")]
    IndexEngine {
        name: "tantivy",
        open: super::tantivy::open,
        open_sealed: Some(super::tantivy::open_sealed),
    },
];

impl IndexEngine {
    /// Every engine in this build.
    pub fn built_in() -> &'static [IndexEngine] {
        BUILT_IN
    }

    /// The engine called `name`, if this build has it.
    pub fn named(name: &str) -> Option<&'static IndexEngine> {
        BUILT_IN.iter().find(|engine| engine.name == name)
    }

    /// Opens the index in `dir`, which must hold nothing else. Both are created if they are
    /// missing.
    pub fn open(&self, dir: &Path) -> Result<Arc<dyn SearchIndex>> {
        Ok(Arc::new(ExactIndex { index: (self.open)(dir)? }))
    }

    /// Like [`open`](Self::open), for a vault. No promise covers it.
    #[doc(hidden)]
    pub fn open_internal(&self, dir: &Path, cipher: Option<Arc<dyn PageCipher>>) -> Result<Index> {
        match (cipher, self.open_sealed) {
            (None, _) => (self.open)(dir),
            (Some(cipher), Some(open)) => open(dir, cipher),
            (Some(_), None) => Err(Error::Other(format!("{} cannot be sealed", self.name).into())),
        }
    }

    /// Whether an encrypted vault can use it.
    pub fn can_be_sealed(&self) -> bool {
        self.open_sealed.is_some()
    }
}
