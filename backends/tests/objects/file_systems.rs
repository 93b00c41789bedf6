//! A directory store on exFAT, and under `strace`, which shows its system calls and makes them fail.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use vfs_backends::objects::ObjectErrorKind::{Full, NoStore, NotFound};
use vfs_backends::objects::*;
use vfs_backends::testing::objects::Subject;
use vfs_backends::testing::{Outcome, skip};

use crate::{every_call_fails, fails, key};

const CHILD: &str = "VFS_OBJECTS_CHILD";

fn shell(dir: &Path, line: &str) -> Outcome<String> {
    let output = Command::new("sh").args(["-c", line]).current_dir(dir).output()?;
    let text = |bytes| String::from_utf8_lossy(bytes).trim().to_owned();
    if output.status.success() {
        Ok(text(&output.stdout))
    } else {
        Err(text(&output.stderr).into())
    }
}

/// An exFAT disk at `usb`. It has no hard links, and ignores case.
struct Stick {
    dir: tempfile::TempDir,
    device: String,
}

impl Drop for Stick {
    fn drop(&mut self) {
        let _ = shell(self.dir.path(), &format!("umount usb; losetup -d {}", self.device));
    }
}

#[test]
fn exfat_passes_the_suite_and_can_be_filled_and_unplugged() -> Outcome {
    let dir = tempfile::tempdir()?;
    let format = "command -v mount.exfat-fuse >&2 && test -w /dev/fuse && mkdir usb &&
        truncate -s 24M image && mkfs.exfat image >&2 && losetup -f --show image";
    let Ok(device) = shell(dir.path(), format) else {
        skip("this needs root, FUSE, a loop device, exfatprogs and exfat-fuse");
        return Ok(());
    };
    let stick = Stick { dir, device };
    shell(stick.dir.path(), &format!("mount.exfat-fuse {} usb >/dev/null 2>&1", stick.device))?;
    let usb = stick.dir.path().join("usb");
    assert_ne!(usb.metadata()?.dev(), stick.dir.path().metadata()?.dev());

    let base = usb.clone();
    Subject::persistent(move |dir| {
        Ok(Arc::new(DirectoryStore::open_or_create(base.join(dir.file_name().unwrap()))?))
    })
    .run_all()?;

    let store = DirectoryStore::open_or_create(&usb)?;
    fails(store.put(&key("large"), &vec![1; 24 << 20]), Full, "cannot write large");
    fails(store.get(&key("large")), NotFound, "no object large");
    store.put(&key("small"), &vec![1; 1 << 20])?;

    // Lazily, since a child that another test is starting may hold one of this process's files.
    shell(stick.dir.path(), "umount -l usb")?;
    every_call_fails(&store, NoStore, "is its disk mounted?");
    assert_eq!(fs::read_dir(&usb)?.count(), 0);
    Ok(())
}

/// The store of the parent test, if this process is its child.
fn parents_store() -> Option<DirectoryStore> {
    Some(DirectoryStore::open(std::env::var_os(CHILD)?).unwrap())
}

/// Runs the test `name` in a traced child. Returns whether it passed, and each successful call with
/// its last path, relative to `root`.
fn trace(name: &str, root: &Path, inject: &[&str]) -> Outcome<(bool, Vec<String>)> {
    let log = tempfile::NamedTempFile::new()?;
    let mut strace = Command::new("strace");
    strace.args(["-fqqyz", "-e", "trace=/^(fsync|rename|link|unlink)", "-o"]).arg(log.path());
    strace.args(inject.iter().map(|fault| format!("--inject={fault}")));
    strace.arg(std::env::current_exe()?).args(["--exact", &format!("file_systems::{name}")]);
    let passed = strace.env(CHILD, root).output()?.status.success();
    let summary = |line: &str| {
        let call = line.split_once('(')?.0.split(' ').next_back()?;
        let path = line.rsplit_once(root.to_str()?)?.1.split(['"', '>']).next()?;
        let path = if path.starts_with("/.vfs-objects/tmp/") { "/draft" } else { path };
        Some(format!("{} .{path}", call.trim_end_matches('2').trim_end_matches("at")))
    };
    Ok((passed, fs::read_to_string(log)?.lines().filter_map(summary).collect()))
}

fn traceable_store() -> Outcome<Option<(tempfile::TempDir, PathBuf)>> {
    let dir = tempfile::tempdir()?;
    if shell(dir.path(), "strace -o log true").is_err() {
        skip("strace is not installed, or may not trace");
        return Ok(None);
    }
    let root = dir.path().canonicalize()?.join("store");
    DirectoryStore::open_or_create(&root)?;
    Ok(Some((dir, root)))
}

#[test]
fn a_write_syncs_its_bytes_and_then_every_directory() -> Outcome {
    const NAME: &str = "a_write_syncs_its_bytes_and_then_every_directory";
    if let Some(store) = parents_store() {
        assert_eq!(store.create(&key("d/a"), b"1")?, Creation::Created);
        assert_eq!(store.create(&key("d/a"), b"2")?, Creation::Taken);
        store.put(&key("d/a"), b"3")?;
        return Ok(store.delete(&key("d/a"))?);
    }
    let Some((_dir, root)) = traceable_store()? else { return Ok(()) };
    let (start, end) = ("fsync ./draft", "fsync ./d, fsync .");
    let renamed = "rename ./d/a, fsync ./.vfs-objects/tmp";
    let linked = "link ./d/a, fsync ./.vfs-objects/tmp, unlink ./draft";
    for (inject, created) in [
        (&[][..], renamed),
        (&["renameat2:error=EINVAL"], linked),
        (&["renameat2:error=EINVAL", "linkat:error=EPERM"], renamed),
    ] {
        let (passed, calls) = trace(NAME, &root, inject)?;
        let wanted = format!(
            "{start}, {created}, {end}, {start}, unlink ./draft, {end}, {start}, {renamed}, {end}, \
             unlink ./d/a, fsync ./d"
        );
        assert_eq!((passed, calls.join(", ")), (true, wanted), "{inject:?}");
    }
    Ok(())
}

#[test]
fn a_kill_or_a_failed_sync_leaves_the_old_object_or_the_new() -> Outcome {
    const NAME: &str = "a_kill_or_a_failed_sync_leaves_the_old_object_or_the_new";
    if let Some(store) = parents_store() {
        return Ok(store.put(&key("d/a"), b"new")?);
    }
    let Some((_dir, root)) = traceable_store()? else { return Ok(()) };
    let store = DirectoryStore::open(&root)?;
    for fault in ["signal=KILL", "error=EIO"] {
        for (n, wanted) in [(1, b"old"), (2, b"new"), (3, b"new"), (4, b"new")] {
            store.put(&key("d/a"), b"old")?;
            assert!(!trace(NAME, &root, &[&format!("fsync:{fault}:when={n}")])?.0, "{fault} {n}");
            assert_eq!(store.get(&key("d/a"))?, wanted);
            assert_eq!(store.list_all("")?.len(), 1);
        }
    }
    assert_eq!(fs::read_dir(root.join(".vfs-objects/tmp"))?.count(), 1);
    Ok(())
}
