//! Contents in an object store.

mod damage;
mod faults;
mod moves;
mod owners;
mod upkeep;

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use tempfile::TempDir;
use vfs_backends::objects::{MemoryStore, ObjectStore, StoreAddress};
use vfs_backends::testing::objects::Faulty;
use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

type Files = BTreeMap<String, Vec<u8>>;

/// Texts, which go into blocks, and 2 MB that does not compress.
fn sample(seed: u64) -> Files {
    let texts =
        (0..120).map(|n| (format!("/text/{seed}-{n:03}"), prose(seed * 1000 + n, 75).into()));
    let photos = (0..8).map(|n| (format!("/photo/{seed}-{n}"), noise(seed * 1000 + n, 270_000)));
    texts.chain(photos).collect()
}

fn import(vault: &Vault, files: &Files) -> Result<()> {
    let host = tempfile::tempdir().unwrap();
    files.iter().for_each(|(path, bytes)| put(&host.path().join(&path[1..]), bytes));
    vault.import(host.path(), &ImportOptions::new().to(VaultPath::root()).index(false)).map(drop)
}

fn read_all(view: &View) -> Result<Files> {
    let read = |path: String| Ok((path.clone(), view.read(&path)?));
    paths(view.find("type:file")).into_iter().map(read).collect()
}

#[track_caller]
fn assert_holds(vault: &Vault, files: &Files) {
    assert!(read_all(&vault.view().unwrap()).unwrap() == *files);
    assert_sound(vault);
}

/// Removes the files that `doomed` picks, with their history.
fn erase(vault: &Vault, files: &mut Files, doomed: impl Fn(&str) -> bool) {
    let mut tx = vault.begin().unwrap();
    files.extract_if(.., |path, _| doomed(path)).for_each(|(path, _)| tx.remove(path).unwrap());
    tx.commit().unwrap();
    vault.prune(&PruneOptions::new().keep(1)).unwrap();
}

/// The files of the packs in a directory.
fn packs_in(dir: &Path) -> Vec<PathBuf> {
    let folders = std::fs::read_dir(dir.join("packs")).into_iter().flatten();
    let files = folders.flat_map(|folder| std::fs::read_dir(folder.unwrap().path()).unwrap());
    let mut packs = Vec::from_iter(files.map(|file| file.unwrap().path()));
    packs.sort();
    packs
}

fn size_of(packs: &[PathBuf]) -> u64 {
    packs.iter().map(|pack| pack.metadata().unwrap().len()).sum()
}

/// A vault with its packs in a directory beside it.
struct Packed {
    vault: Vault,
    dir: TempDir,
}

impl Packed {
    fn on(engine: &str) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let options = options_for(engine).index("none").contents(text(&dir.path().join("packs")));
        Self { vault: options.create(dir.path().join("vault")).unwrap(), dir }
    }

    fn holding(engine: &str, files: &Files) -> Self {
        let packed = Self::on(engine);
        import(&packed.vault, files).unwrap();
        packed
    }

    fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    fn packs(&self) -> Vec<PathBuf> {
        packs_in(&self.path("packs"))
    }

    /// A handle with empty caches.
    fn reopen(&self) -> Vault {
        Vault::open(self.path("vault")).unwrap()
    }
}

fn text(path: &Path) -> String {
    path.to_str().unwrap().into()
}

/// Object stores in memory, under addresses such as `memory://a`. A vault takes them for distant ones.
#[derive(Clone, Default)]
struct Cloud(Arc<Mutex<HashMap<String, Faulty>>>);

impl Cloud {
    fn store(&self, address: &str) -> Faulty {
        let new = || Faulty::new(Arc::new(MemoryStore::new()));
        self.0.lock().unwrap().entry(address.into()).or_insert_with(new).clone()
    }

    fn options(&self) -> VaultOptions {
        let cloud = self.clone();
        VaultOptions::new().index("none").open_contents_with(move |address, options| match address
            .starts_with("memory://")
        {
            true => Ok(Arc::new(cloud.store(address))),
            false => address.parse::<StoreAddress>()?.open(options),
        })
    }

    fn pack_bytes(&self, address: &str) -> u64 {
        self.store(address).list_all("packs/").unwrap().iter().map(|pack| pack.size).sum()
    }
}

#[test]
fn an_import_makes_one_pack_and_a_small_write_none() {
    for engine in engines() {
        println!("on {engine}");
        let mut files = sample(1);
        let packed = Packed::holding(engine, &files);
        let stats = packed.vault.view().unwrap().stats().unwrap();
        assert_eq!((packed.packs().len(), stats.contents), (1, text(&packed.path("packs"))));
        let in_rows = stats.stored_bytes - size_of(&packed.packs());
        assert!(in_rows < 20_000, "{in_rows}");

        files.insert("/note".into(), noise(2, 100_000));
        packed.vault.write("note", &files["/note"]).unwrap();
        assert_eq!(packed.packs().len(), 1);
        assert_holds(&packed.reopen(), &files);
    }
}

#[test]
fn a_long_stream_fills_several_packs_and_reads_back_in_few_requests() {
    let (cloud, dir, film) = (Cloud::default(), tempfile::tempdir().unwrap(), noise(1, 40 << 20));
    let vault = cloud.options().contents("memory://a").create(&dir).unwrap();
    let store = cloud.store("memory://a");
    store.take();
    vault.write("film", &film).unwrap();
    // One more write counts the upload.
    assert_eq!(store.take().writes, 4);

    assert!(cloud.options().open(&dir).unwrap().read("film").unwrap() == film);
    let counts = store.take();
    assert!(counts.reads < 25 && counts.bytes_read < 42 << 20, "{counts:?}");
}

#[test]
fn one_small_file_costs_one_range_and_a_later_process_none() {
    let (cloud, dir, files) = (Cloud::default(), tempfile::tempdir().unwrap(), sample(1));
    let vault = cloud.options().contents("memory://a").create(&dir).unwrap();
    import(&vault, &files).unwrap();
    let read = |path: &str| {
        cloud.store("memory://a").take();
        assert_eq!(cloud.options().open(&dir).unwrap().read(path).unwrap(), files[path]);
        cloud.store("memory://a").take()
    };
    let counts = read("/text/1-007");
    // The other read is of the marker.
    assert!(counts.reads == 2 && counts.bytes_read < 200_000, "{counts:?}");
    assert_eq!(read("/text/1-008").calls, 0);

    // A damaged cache is not believed.
    let cached =
        || std::fs::read_dir(dir.path().join("pack-cache")).unwrap().map(|it| it.unwrap().path());
    cached().for_each(|part| std::fs::write(part, "torn").unwrap());
    assert_eq!(read("/text/1-008").reads, 2);

    vault.configure("contents_cache", Some("1M")).unwrap();
    files.keys().for_each(|path| _ = read(path));
    let held = size_of(&Vec::from_iter(cached()));
    assert!((500_000..=1 << 20).contains(&held), "{held}");
    assert_fails!(vault.configure("contents_cache", Some("lots")), Error::InvalidInput(_));
}

#[test]
fn names_and_small_writes_work_while_the_store_is_away_and_nothing_is_called_damage() {
    let mut files = sample(1);
    let packed = Packed::holding("sqlite", &files);
    std::fs::rename(packed.path("packs"), packed.path("elsewhere")).unwrap();
    let vault = packed.reopen();
    assert_eq!(paths(vault.find("type:file")).len(), files.len());
    assert_fails!(vault.read("/photo/1-0"), Error::ObjectStore(_));
    assert_fails!(vault.check(&CheckOptions::new().repair(true)), Error::ObjectStore(_));
    assert_fails!(vault.gc(&GcOptions::new()), Error::ObjectStore(_));
    assert_fails!(vault.purge("/photo/1-0", &PurgeOptions::new()), Error::ObjectStore(_));
    assert_fails!(vault.reindex(), Error::ObjectStore(_));
    assert_fails!(import(&vault, &sample(2)), Error::ObjectStore(_));
    vault.write("note", "kept in a row").and_then(|_| vault.remove("note")).unwrap();
    files.get_mut("/text/1-007").unwrap().extend(b"an edit, whose base is out of reach");
    vault.write("/text/1-007", &files["/text/1-007"]).unwrap();

    assert_fails!(
        vault.configure("contents", Some(&text(&packed.path("no")))),
        Error::ObjectStore(_)
    );
    assert_fails!(vault.configure("contents", Some("engine")), Error::InvalidInput(_));
    vault.configure("contents", Some(&text(&packed.path("elsewhere")))).unwrap();
    assert_holds(&vault, &files);
}

#[test]
fn a_vault_with_packs_refuses_relaxed_durability() {
    let vault = Packed::on("sqlite");
    assert_fails!(vault.vault.configure("durability", Some("relaxed")), Error::InvalidInput(_));
    assert_eq!(vault.vault.setting("durability").unwrap().as_deref(), Some("full"));
}

#[test]
fn the_size_of_a_directory_counts_its_share_of_the_packs() {
    let (files, plain) = (sample(1), Scratch::on("sqlite"));
    import(&plain, &files).unwrap();
    let packed = Packed::holding("sqlite", &files);
    let stored = |vault: &Vault| vault.view().unwrap().usage("/").unwrap().total.stored_bytes;
    assert!(stored(&packed.vault).abs_diff(stored(&plain)) < 10_000);
}
