//! Seeded trees of files, which can be written to the host and read back.

use std::collections::BTreeMap;
use std::fmt;
use std::fs;
use std::ops::Range;
use std::path::Path;

use fastrand::Rng;

/// Each text has one of these words, so a search for either finds some files and not others.
pub const BIRDS: [&str; 2] = ["kestrel", "plover"];

/// The files under a directory, by relative path.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Tree(pub BTreeMap<String, Vec<u8>>);

impl Tree {
    /// Texts of about 2 KB in a few directories under `dir`.
    pub fn texts(dir: &str, seed: u64, numbers: Range<usize>) -> Self {
        let mut rng = Rng::with_seed(seed);
        let text = |number| {
            let mut text = format!("{}\n", BIRDS[rng.usize(..BIRDS.len())]);
            text.extend((0..400).map(|_| format!("w{} ", rng.u16(..2000))));
            (format!("{dir}/{}/{number}.txt", number % 4), text.into_bytes())
        };
        Self(numbers.map(text).collect())
    }

    pub fn with(mut self, path: &str, bytes: impl Into<Vec<u8>>) -> Self {
        self.0.insert(path.into(), bytes.into());
        self
    }

    pub fn and(mut self, other: &Self) -> Self {
        self.0.extend(other.0.clone());
        self
    }

    pub fn read(dir: &Path) -> Self {
        let (mut tree, mut unvisited) = (Self::default(), vec![dir.to_owned()]);
        while let Some(path) = unvisited.pop() {
            if path.is_dir() {
                unvisited.extend(fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
            } else {
                let name = path.strip_prefix(dir).unwrap().to_str().unwrap();
                tree.0.insert(name.into(), fs::read(&path).unwrap());
            }
        }
        tree
    }

    pub fn write(&self, dir: &Path) {
        for (name, bytes) in &self.0 {
            let path = dir.join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, bytes).unwrap();
        }
    }

    /// Returns the vault paths of the texts that start with the word `bird`, in order.
    pub fn about(&self, bird: &str) -> Vec<String> {
        let found = self.0.iter().filter(|(_, bytes)| bytes.starts_with(bird.as_bytes()));
        found.map(|(name, _)| format!("/{name}")).collect()
    }
}

impl fmt::Debug for Tree {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bytes: usize = self.0.values().map(Vec::len).sum();
        write!(out, "{} files of {bytes} bytes", self.0.len())
    }
}

/// Bytes that neither compress nor repeat.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    Rng::with_seed(seed).fill(&mut bytes);
    bytes
}
