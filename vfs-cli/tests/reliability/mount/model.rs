//! Runs the same seeded operations on a mount and on the host's file system. The
//! results must match.

use std::collections::BTreeMap;
use std::fs::{self, File, FileTimes, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, PermissionsExt, lchown, symlink};
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use fastrand::Rng;
use rustix::fs::{
    CWD, FileType, Mode, RenameFlags, XattrFlags, lgetxattr, llistxattr, lremovexattr, lsetxattr,
    mknodat, renameat_with,
};
use rustix::process::geteuid;
use vfs_core::ContentHash;

use crate::served::mounted_on;
use crate::tree::noise;

const STEPS: u64 = 2000;
/// A step sets only times before this one, so any later time came from the clock.
const SET_BEFORE: i64 = 1_000_000_000;

const ATTRIBUTES: [&str; 5] =
    ["user.one", "user.two", "trusted.note", "system.posix_acl_access", "system.posix_acl_default"];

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
        let (name, is_fifo) = (
            ATTRIBUTES[rng.usize(..ATTRIBUTES.len())],
            path.metadata().is_ok_and(|found| found.file_type().is_fifo()),
        );
        match rng.u8(..36) {
            // Opening it would wait for the other end.
            0..=3 | 16..=18 if is_fifo => Ok("a FIFO".into()),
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
                let setgid = if rng.bool() && path.is_dir() { 0o2000 } else { 0 };
                let mode = setgid | 0o700 | rng.u32(..64);
                fs::set_permissions(path, Permissions::from_mode(mode)).map(done)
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
            25..=28 => fs::hard_link(path, other).map(done),
            29 => Ok(mknodat(CWD, &path, FileType::Fifo, Mode::from(0o666), 0).map(done)?),
            30 if geteuid().is_root() => {
                let mut id = || [None, Some(0), Some(1001), Some(1002)][rng.usize(..4)];
                lchown(path, id(), id()).map(done)
            }
            31..=32 => {
                let (empty, create) = (XattrFlags::empty(), XattrFlags::CREATE);
                let (value, how) = match name.starts_with("system.") {
                    true => (acl(rng), empty),
                    // Text would be metadata too, which a file takes over from one that it replaces.
                    false => (
                        vec![0xff, rng.u8(..)],
                        [empty, empty, create, XattrFlags::REPLACE][rng.usize(..4)],
                    ),
                };
                Ok(lsetxattr(&path, name, &value, how).map(done)?)
            }
            33 => Ok(lremovexattr(&path, name).map(done)?),
            _ => describe(&path),
        }
    }
}

/// An ACL as the kernel takes it. It lets the owner do everything, and may be only a mode.
fn acl(rng: &mut Rng) -> Vec<u8> {
    const NO_ID: u32 = u32::MAX;
    let [owner, user, group, mask, others] =
        [(1u16, NO_ID), (2, 1003), (4, NO_ID), (16, NO_ID), (32, NO_ID)];
    let entries: &[_] = if rng.u8(..4) == 0 {
        &[owner, group, others]
    } else {
        &[owner, user, group, mask, others]
    };
    let mut bytes = 2u32.to_le_bytes().to_vec();
    for &entry @ (tag, id) in entries {
        let allowed = if entry == owner { 7 } else { rng.u16(..8) };
        bytes.extend([&tag.to_le_bytes()[..], &allowed.to_le_bytes(), &id.to_le_bytes()].concat());
    }
    bytes
}

fn attributes(path: &Path) -> io::Result<BTreeMap<String, String>> {
    let (mut found, mut buffer) = (BTreeMap::new(), [0u8; 1024]);
    let len = llistxattr(path, &mut buffer[..])?;
    let names = String::from_utf8(buffer[..len].to_vec()).unwrap();
    // The host may label its files.
    for name in names.split_terminator('\0').filter(|name| !name.starts_with("security.")) {
        let len = lgetxattr(path, name, &mut buffer[..])?;
        found.insert(name.to_owned(), buffer[..len].iter().map(|it| format!("{it:02x}")).collect());
    }
    Ok(found)
}

fn describe(path: &Path) -> io::Result<String> {
    let found = path.symlink_metadata()?;
    let time = (found.mtime() < SET_BEFORE).then(|| (found.mtime(), found.mtime_nsec()));
    let content = if found.is_symlink() {
        format!("{:?}", fs::read_link(path)?)
    } else if found.is_dir() {
        let names = fs::read_dir(path)?.map(|entry| Ok((entry?.file_name(), ())));
        format!("{:?}", names.collect::<io::Result<BTreeMap<_, _>>>()?.keys())
    } else if found.file_type().is_fifo() {
        String::new()
    } else {
        format!("{} bytes, {}", found.len(), ContentHash::of(&fs::read(path)?))
    };
    // A mount does not count a directory's links.
    let (links, owner) = ((!found.is_dir()).then(|| found.nlink()), (found.uid(), found.gid()));
    Ok(format!("{:o} {owner:?} {links:?} {time:?} {:?} {content}", found.mode(), attributes(path)?))
}

/// Describes each entry, and gives the first name that its inode has.
fn everything(root: &Path) -> BTreeMap<PathBuf, String> {
    let (mut found, mut unvisited) = (BTreeMap::new(), vec![root.to_owned()]);
    while let Some(path) = unvisited.pop() {
        if path.symlink_metadata().unwrap().is_dir() {
            unvisited.extend(fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path()));
        }
        found.insert(path.strip_prefix(root).unwrap().to_owned(), describe(&path).unwrap());
    }
    let mut first_names = BTreeMap::new();
    for (name, description) in &mut found {
        let inode = root.join(name).symlink_metadata().unwrap().ino();
        *description += &format!(" is {:?}", first_names.entry(inode).or_insert(name));
    }
    found
}

#[track_caller]
fn assert_holds(root: &Path, expected: &BTreeMap<PathBuf, String>, when: &str) {
    let found = everything(root);
    for name in expected.keys().chain(found.keys()) {
        assert_eq!(found.get(name), expected.get(name), "{:?}, {when}", root.join(name));
    }
}

#[test]
fn random_operations_give_what_they_give_on_the_host() {
    if !geteuid().is_root() {
        vfs_backends::testing::skip("only root's steps can change owners and `trusted` attributes");
    }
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
                    assert_holds(&sides[1].root, &expected, &format!("by step {step}"));
                    sides.iter_mut().for_each(|side| side.open = Default::default());
                    // Remount, so that only committed data shows. `--force` is needed because a
                    // child process of another test may have inherited an open file.
                    served.sh("vfs unmount --force mnt; vfs mount mnt");
                    let (copy, when) =
                        (format!("exported{seed}-{step}"), format!("after step {step}"));
                    served.ok(&format!("export /{seed} {copy} --preserve"));
                    assert_holds(&served.path(copy), &expected, &when);
                    // Every other time, the next steps meet hard links whose other names are not loaded.
                    if step % (2 * STEPS / 5) != 0 {
                        assert_holds(&sides[1].root, &expected, &when);
                    }
                }
            }
        }
    });
}
