//! Facilities that a machine may not allow: tracing, and a small private disk for a test.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::process::Command;

use crate::site::{Run, Site};

const IN_NAMESPACE: &str = "VFS_TEST_IN_NAMESPACE";

/// Whether `probe` runs here. If not, the test is skipped, or fails under `VFS_NO_SKIP`.
pub fn allows(probe: &[&str]) -> bool {
    let output = Command::new(probe[0]).args(&probe[1..]).output();
    if output.is_ok_and(|output| output.status.success()) {
        return true;
    }
    vfs_backends::testing::skip(&format!("`{}` does not run on this machine", probe.join(" ")));
    false
}

/// Runs the calling test again in a mount namespace, and there gives it a tmpfs for each engine.
pub fn on_a_small_disk(mebibytes: u64, test: impl Fn(&Site, &Disk<'_>)) {
    if std::env::var_os(IN_NAMESPACE).is_some() {
        return crate::site::on_every_engine(|site| test(site, &Disk::mount(site, mebibytes)));
    }
    if !allows(&["unshare", "--map-root-user", "--mount", "mount", "-t", "tmpfs", "none", "/tmp"]) {
        return;
    }
    // An engine may hang after a failed write. The timeout turns that into a test failure.
    let mut command = Command::new("timeout");
    command
        .args(["300", "unshare", "--map-root-user", "--mount"])
        .arg(std::env::current_exe().unwrap());
    command
        .args(["--nocapture", "--exact", std::thread::current().name().unwrap()])
        .env(IN_NAMESPACE, "1");
    let run = Run::of(&mut command);
    assert!(
        run.code() == Some(0) && run.text().contains(" 1 passed"),
        "{}{}",
        run.text(),
        run.messages()
    );
}

/// The file system that a site's vault is on.
pub struct Disk<'a>(&'a Site);

impl<'a> Disk<'a> {
    fn mount(site: &'a Site, mebibytes: u64) -> Self {
        site.shell(&format!("mount -t tmpfs -o size={mebibytes}m tmpfs disk"));
        Self(site)
    }

    pub fn make_read_only(&self) {
        self.0.shell("mount --options-mode ignore -o remount,ro tmpfs disk");
    }

    pub fn free(&self) -> u64 {
        let found = rustix::fs::statvfs(self.0.path("disk")).unwrap();
        found.f_bavail * found.f_frsize
    }

    /// Takes all but `left` bytes of the free space, as another program might.
    pub fn fill(&self, left: u64) {
        let mut ballast = File::create(self.0.path("disk/ballast")).unwrap();
        let refusal = io::copy(&mut io::repeat(1), &mut ballast).unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::StorageFull);
        ballast.set_len(ballast.metadata().unwrap().len().saturating_sub(left)).unwrap();
    }

    pub fn unfill(&self) {
        fs::remove_file(self.0.path("disk/ballast")).unwrap();
    }
}

impl Drop for Disk<'_> {
    fn drop(&mut self) {
        // If this fails, the mount ends with the namespace and an empty directory stays behind.
        let _ = self.0.host_command("umount").arg("disk").output();
    }
}
