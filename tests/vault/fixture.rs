//! Scratch vaults on each engine, and functions that read a whole vault for comparison.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::TempDir;
use vfs_backends::testing::postgres::Server;
use vfs_backends::{Engine, OpenOptions, PostgresBackend, StorageBackend};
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
        Self::new(&options_for(engine))
    }

    /// Returns a path on the host, beside the vault.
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

/// Every engine that can run on this machine.
pub fn engines() -> impl Iterator<Item = &'static str> {
    backend_names().filter(|&engine| engine != "postgres" || Server::shared().is_some())
}

/// Returns the URL of a new store if the engine is PostgreSQL, and otherwise `None`.
fn url_for(engine: &str) -> Option<String> {
    (engine == "postgres").then(|| Server::shared().unwrap().new_url())
}

pub fn options_for(engine: &str) -> VaultOptions {
    url_for(engine).into_iter().fold(VaultOptions::new().backend(engine), VaultOptions::url)
}

pub fn migration_to(engine: &str) -> MigrateOptions {
    url_for(engine).into_iter().fold(MigrateOptions::new().backend(engine), MigrateOptions::url)
}

/// Returns the options that migrate a vault to a new store on the same engine.
pub fn migration_of(vault: &Vault) -> MigrateOptions {
    migration_to(&vault.setting("backend").unwrap().unwrap())
}

/// Runs a test on a new vault of each engine, and checks the vault afterwards.
pub fn on_every_engine(test: impl Fn(&Scratch) -> Result<()>) {
    for engine in engines() {
        println!("on {engine}");
        let scratch = Scratch::on(engine);
        test(&scratch).unwrap();
        assert_sound(&scratch);
    }
}

/// Runs a test once for each engine. The test gets a function that creates a store with no vault in
/// it, which it can wrap or tamper with.
pub fn on_every_store(test: impl Fn(&dyn Fn() -> Arc<dyn StorageBackend>)) {
    for engine in engines() {
        println!("on {engine}");
        let dir = tempfile::tempdir().unwrap();
        test(&|| open_store(engine, &tempfile::tempdir_in(&dir).unwrap().keep(), url_for(engine)));
    }
}

/// Opens or creates the store at `url`, or in `dir` if there is no URL.
pub fn open_store(engine: &str, dir: &Path, url: Option<String>) -> Arc<dyn StorageBackend> {
    let options = OpenOptions::new().create(true);
    match url {
        Some(url) => Arc::new(PostgresBackend::open(&url.parse().unwrap(), &options).unwrap()),
        None => Engine::named(engine).unwrap().open(dir, &options).unwrap(),
    }
}

pub fn assert_sound(vault: &Vault) {
    assert_eq!(vault.check(&CheckOptions::new().data(true)).unwrap().problems, []);
}

/// An entry without its times and its version number.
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

/// Returns `path=text` for each file.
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

/// Writes enough small text files for an import to make blocks, or in format 1 a dictionary.
pub fn put_source_tree(dir: &Path) {
    (0..300).for_each(|n| put(&dir.join(format!("{}/{n}.c", n % 7)), prose(n, 75)));
}

/// Asserts that a result is an error that matches a pattern.
#[macro_export]
macro_rules! assert_fails {
    ($result:expr, $pattern:pat) => {
        match $result {
            Err($pattern) => {}
            other => panic!("expected {}, got {:?}", stringify!($pattern), other.map(drop)),
        }
    };
}
