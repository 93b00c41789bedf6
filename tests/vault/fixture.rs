//! Scratch vaults on each engine, and ways to look at the whole of one.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::TempDir;
use vfs_backends::{Engine, OpenOptions, StorageBackend};
use vfs_core::*;

pub struct Scratch {
    pub vault: Vault,
    dir: TempDir,
}

impl Scratch {
    pub fn new(options: &VaultOptions) -> Self {
        let dir = tempfile::tempdir().unwrap();
        Self { vault: options.create(dir.path().join("vault")).unwrap(), dir }
    }

    pub fn on(engine: &str) -> Self {
        Self::new(&VaultOptions::new().backend(engine))
    }

    /// A place on the host, beside the vault.
    pub fn host(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }
}

impl Deref for Scratch {
    type Target = Vault;

    fn deref(&self) -> &Vault {
        &self.vault
    }
}

/// Runs a test on a new vault of each engine, and checks the vault afterwards.
pub fn on_every_engine(test: impl Fn(&Scratch) -> Result<()>) {
    for engine in backend_names() {
        println!("on {engine}");
        let scratch = Scratch::on(engine);
        test(&scratch).unwrap();
        assert_sound(&scratch);
    }
}

/// Runs a test on each engine's bare store, for wrapping or tampering with.
pub fn on_every_store(test: impl Fn(&dyn Fn() -> Arc<dyn StorageBackend>)) {
    for engine in Engine::built_in() {
        println!("on {}", engine.name);
        let dir = tempfile::tempdir().unwrap();
        let fresh = || {
            let store = tempfile::tempdir_in(&dir).unwrap().keep();
            engine.open(&store, &OpenOptions::new().create(true)).unwrap()
        };
        test(&fresh);
    }
}

pub fn assert_sound(vault: &Vault) {
    assert_eq!(vault.check(&CheckOptions::new().data(true)).unwrap().problems, []);
}

/// An entry, but for its times and version.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Shape {
    pub kind: Kind,
    pub hash: Option<ContentHash>,
    pub mode: u32,
    pub tags: Vec<String>,
    pub meta: BTreeMap<String, String>,
}

pub type Tree = BTreeMap<String, Shape>;

pub fn tree(view: &View) -> Result<Tree> {
    let shape = |entry: Result<Entry>| {
        let Entry { path, kind, hash, mode, .. } = entry?;
        let (tags, meta) = (view.tags(&path)?, view.all_meta(&path)?);
        Ok((path.to_string(), Shape { kind, hash, mode, tags, meta }))
    };
    view.find("")?.map(shape).collect()
}

pub fn paths(entries: Result<Entries>) -> Vec<String> {
    entries.unwrap().map(|entry| entry.unwrap().path.to_string()).collect()
}

/// `path=text` for each file.
pub fn texts(vault: &Vault) -> Vec<String> {
    let files = paths(vault.find("type:file")).into_iter();
    files.map(|path| format!("{path}={}", vault.read_to_string(&path).unwrap())).collect()
}

pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// Lines of made-up words, which compress as source code does.
pub fn prose(seed: u64, lines: usize) -> String {
    const WORDS: [&str; 8] =
        ["static", "return", "buffer", "kernel", "struct", "while", "lock", "page"];
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut word = || format!("{}_{} ", WORDS[rng.usize(..8)], rng.u8(..40));
    (0..lines).map(|_| (0..6).map(|_| word()).collect::<String>() + "\n").collect()
}

pub fn put(path: &Path, bytes: impl AsRef<[u8]>) {
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    std::fs::write(path, bytes).unwrap();
}

/// Enough small texts for an import to train a dictionary.
pub fn put_source_tree(dir: &Path) {
    (0..300).for_each(|n| put(&dir.join(format!("{}/{n}.c", n % 7)), prose(n, 75)));
}

/// Asserts that a result is an error of one pattern.
#[macro_export]
macro_rules! assert_fails {
    ($result:expr, $pattern:pat) => {
        match $result {
            Err($pattern) => {}
            other => panic!("expected {}, got {:?}", stringify!($pattern), other.map(drop)),
        }
    };
}
