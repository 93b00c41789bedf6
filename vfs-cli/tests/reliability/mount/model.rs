//! Runs the same seeded operations on a mount and on the host's file system. The
//! results must match.

use std::collections::BTreeMap;
use std::fs::{self, File, FileTimes, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use fastrand::Rng;
use rustix::fs::{CWD, RenameFlags, renameat_with};
use vfs_core::ContentHash;

use crate::served::mounted_on;
use crate::tree::noise;

const STEPS: u64 = 1500;
/// A step sets only times before this one, so any later time came from the clock.
const SET_BEFORE: i64 = 1_000_000_000;

/// A directory, and the files that are open in it.
struct Side {
    root: PathBuf,
    open: [Option<File>; 4],
}

impl Side {
    fn path(&self, rng: &mut Rng) -> PathBuf {
        let depth = [1, 1, 1, 2, 2, 2, 3][rng.usize(..7)];
        (0..depth)
            .fold(self.root.clone(), |path, _| path.join(["a", "b", "c", "é"][rng.usize(..4)]))
    }

    /// Performs the operation that `seed` selects, and returns a description of its result.
    fn step(&mut self, seed: u64) -> io::Result<String> {
        let rng = &mut Rng::with_seed(seed);
        let (path, other, slot) = (self.path(rng), self.path(rng), rng.usize(..self.open.len()));
        // These sizes are near the boundaries of pages and chunks.
        let mut size =
            || [0, 4096, 65_536, 131_072, 300_000][rng.usize(..5)] + rng.u64(..40) * rng.u64(..3);
        let (offset, len) = (size().saturating_sub(20), size() / size().clamp(1, 3));
        let (bytes, done) = (noise(seed, len as usize), |()| String::new());
        let file = self.open[slot].as_ref().ok_or(io::Error::from_raw_os_error(9));
        match rng.u8(..26) {
            0..=2 => fs::write(path, bytes).map(done),
            3 => File::options().append(true).open(path)?.write_all(&bytes).map(done),
            4..=6 => fs::create_dir(path).map(done),
            7 => fs::remove_dir(path).map(done),
            8..=9 => fs::remove_file(path).map(done),
            10..=12 => fs::rename(path, other).map(done),
            13 => {
                let how = if rng.bool() { RenameFlags::EXCHANGE } else { RenameFlags::NOREPLACE };
                Ok(renameat_with(CWD, &path, CWD, &other, how).map(done)?)
            }
            14 => symlink(["a", "b/c", "absent"][rng.usize(..3)], path).map(done),
            15 => {
                fs::set_permissions(path, Permissions::from_mode(0o700 | rng.u32(..64))).map(done)
            }
            16 => {
                let time =
                    UNIX_EPOCH + Duration::new(rng.u64(..SET_BEFORE as u64), rng.u32(..1 << 29));
                File::open(path)?.set_times(FileTimes::new().set_modified(time)).map(done)
            }
            17..=18 => {
                let mut options = File::options();
                options.read(true).write(true).create(true).truncate(rng.u8(..4) == 0);
                self.open[slot] = Some(options.open(path)?);
                Ok(String::new())
            }
            19..=20 => file?.write_all_at(&bytes, offset).map(done),
            21 => file?.set_len(offset).map(done),
            22 => {
                let (file, mut read) = (file?, vec![0; 500_000]);
                let len = file.read_at(&mut read, offset)?;
                Ok(format!("{} links, {}", file.metadata()?.nlink(), ContentHash::of(&read[..len])))
            }
            23 => file?.sync_all().map(done),
            24 => Ok(format!("{}", self.open[slot].take().is_some())),
            _ => describe(&path),
        }
    }
}

fn describe(path: &Path) -> io::Result<String> {
    let found = path.symlink_metadata()?;
    let time = (found.mtime() < SET_BEFORE).then(|| (found.mtime(), found.mtime_nsec()));
    let content = if found.is_symlink() {
        format!("{:?}", fs::read_link(path)?)
    } else if found.is_dir() {
        let names = fs::read_dir(path)?.map(|entry| Ok((entry?.file_name(), ())));
        format!("{:?}", names.collect::<io::Result<BTreeMap<_, _>>>()?.keys())
    } else {
        format!("{} bytes, {}", found.len(), ContentHash::of(&fs::read(path)?))
    };
    Ok(format!("{:o} {time:?} {content}", found.mode()))
}

fn everything(root: &Path) -> BTreeMap<PathBuf, String> {
    let (mut found, mut unvisited) = (BTreeMap::new(), vec![root.to_owned()]);
    while let Some(path) = unvisited.pop() {
        if path.symlink_metadata().unwrap().is_dir() {
            unvisited.extend(fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path()));
        }
        found.insert(path.strip_prefix(root).unwrap().to_owned(), describe(&path).unwrap());
    }
    found
}

#[test]
fn random_operations_give_what_they_give_on_the_host() {
    let seeds = std::env::var("VFS_MOUNT_SEEDS").map_or(1, |count| count.parse().unwrap());
    mounted_on(&["sqlite", "rocksdb"], |served| {
        for seed in 0..seeds {
            let mut rng = Rng::with_seed(seed * 100 + served.engine.len() as u64);
            let mut sides = ["host", "mnt/"].map(|dir| {
                let root = served.path(format!("{dir}{seed}"));
                fs::create_dir(&root).unwrap();
                Side { root, open: Default::default() }
            });
            for step in 1..=STEPS {
                let what = rng.u64(..);
                let [host, mount] =
                    sides.each_mut().map(|side| side.step(what).map_err(|it| it.raw_os_error()));
                assert_eq!(mount, host, "seed {seed}, step {step}");
                if step % (STEPS / 5) == 0 {
                    let expected = everything(&sides[0].root);
                    assert_eq!(everything(&sides[1].root), expected, "seed {seed}, by step {step}");
                    sides.iter_mut().for_each(|side| side.open = Default::default());
                    // Remount, so that only committed data shows. `--force` is needed because a
                    // child process of another test may have inherited an open file.
                    served.sh("vfs unmount --force mnt; vfs mount mnt");
                    assert_eq!(
                        everything(&sides[1].root),
                        expected,
                        "seed {seed}, after step {step}"
                    );
                }
            }
        }
    });
}
