//! File systems that lack modes, links, stable inodes or precise times, or that ignore case.

use crate::machine::allows;
use crate::script::{Mounted, as_root};
use crate::site::Site;

const TREE: &str = "mkdir -p src/bin src/empty && cd src && echo one >a && echo two >b
    echo run >bin/tool && chmod 750 bin/tool && echo key >secret && chmod 600 secret
    echo old >old && touch -d 1960-01-01 old && truncate -s 300K holes && echo end >>holes
    truncate -s 600K holes && cd ..";
const AWKWARD: &str = "mkdir src/Dir src/dir && echo 1 >src/Dir/upper && echo 2 >src/dir/lower
    echo 3 >src/A && echo 4 >src/x:y && ln -s a src/link";

/// An exFAT disk at `usb`.
struct Stick<'a> {
    site: &'a Site,
    device: String,
}

impl<'a> Stick<'a> {
    fn new(site: &'a Site) -> Option<Self> {
        if !allows(&["sh", "-c", "command -v mkfs.exfat mount.exfat-fuse && losetup -f"]) {
            return None;
        }
        let device = site.shell(
            "mkdir usb && truncate -s 32M image && mkfs.exfat image >&2 && losetup -f --show image",
        );
        let stick = Self { site, device: device.trim().into() };
        stick.mount("umask=0");
        Some(stick)
    }

    fn mount(&self, options: &str) {
        let line = format!("mount.exfat-fuse -o {options} {} usb >/dev/null 2>&1", self.device);
        self.site.shell(&line);
    }

    /// Mounts the disk again, so that it shows other modes and numbers its inodes in another order.
    fn remount(&self) {
        // The driver holds the device for a moment after the mount has gone.
        let running = format!("grep -qsa 'exfat-fus[e].*{}.usb' /proc/[0-9]*/cmdline", self.device);
        self.site.shell(&format!("umount usb; while {running}; do sleep 0.02; done"));
        self.mount("umask=022");
        self.site.shell("mkdir usb/first && : >usb/first/file && rm -r usb/first");
    }
}

impl Drop for Stick<'_> {
    fn drop(&mut self) {
        drop(Mounted(self.site, "usb"));
        let _ = self.site.host_command("losetup").args(["-d", &self.device]).output();
    }
}

#[test]
fn two_names_never_become_one() {
    let Some(site) = as_root() else { return };
    let Some(_stick) = Stick::new(&site) else { return };
    // There are more pairs of names that differ only in case than one thread takes at a time.
    site.quietly(&format!(
        "{TREE}; {AWKWARD}; mkdir src/mixed; echo file >src/MIXED
         for n in $(seq 260); do echo lower >src/t$n; echo upper >src/T$n; done; vfs import src"
    ));
    for line in ["usb/one", "usb/two --overwrite", "usb/two --overwrite", "usb/one --overwrite"] {
        let run = site.run(&format!("export /src {line}"));
        run.exits(3).says("not allow symlinks").says("not allow this name");
        assert_eq!(run.messages().matches("that of another entry").count(), 263, "{line}");
        let out = line.split(' ').next().unwrap();
        site.shell(&format!(
            "cd {out}; find . -type f | while read -r path; do cmp $path ../../src/$path; done"
        ));
    }
    // An existing file is replaced even if its case differs, as long as only one
    // exported name maps to it.
    site.shell("mkdir usb/three && echo stale >usb/three/TOOL");
    site.run("export /src/bin usb/three --overwrite").exits(0);
    assert_eq!(site.shell("cat usb/three/*"), "run\n");
}

#[test]
fn a_tree_that_went_to_exfat_comes_back_unchanged() {
    let Some(site) = as_root() else { return };
    let Some(stick) = Stick::new(&site) else { return };
    site.quietly(&format!("{TREE}; {AWKWARD}; rm -r src/dir; vfs import src"));
    site.run("export /src usb/out")
        .exits(3)
        .says("widened for /src/bin/tool (750 to 777), /src/secret");
    site.quietly("cmp src/holes usb/out/holes; vfs import usb /whole");
    assert!(site.shell("date -r usb/out/old +%Y").trim() <= "1980");
    let unchanged = "for pair in 'usb/out /src' 'usb /whole'; do
        vfs import $pair --delete --dry-run; vfs import $pair --delete --json | grep '\"seq\":null'
    done";
    site.quietly(unchanged);
    stick.remount();
    site.quietly(unchanged);
    assert!(site.ok("ls -l /whole/out/b").starts_with("-rw-r--r--"));

    // Without a ctime, this edit can be detected only by reading the file.
    site.quietly("echo new >usb/out/old; touch -d 2001-01-01 usb/out/old; vfs import usb/out /src");
    site.quietly("echo NEW >usb/out/old; touch -d 2001-01-01 usb/out/old; vfs import usb/out /src");
    assert_eq!(site.ok("cat /src/old"), "NEW\n");
}

/// Uses a workspace under `place`. `disturb` may remount the file system between steps.
#[cfg(feature = "workspaces")]
fn work_without_modes(site: &Site, place: &str, disturb: impl Fn()) {
    site.script(&format!(
        "{TREE}; vfs workspace init src; vfs workspace create filled --into {place}
         cd src; vfs workspace create cloned --into ../{place}"
    ))
    .exits(0)
    .says("does not keep modes");
    for name in ["filled", "cloned"] {
        let inside =
            |script: &str| site.script(&format!("cd {place}/{name}; {script}")).exits(0).text();
        assert_eq!(inside("vfs workspace status"), "");
        disturb();
        assert_eq!(inside("vfs workspace status; vfs workspace commit"), "Nothing to commit\n");
        inside("rm a; echo fresh >new; echo TWO >b; mv bin/tool bin/moved");
        disturb();
        let changes = "D\t/a\nM\t/b\nR\t/bin/tool\t/bin/moved\nA\t/new\n";
        assert_eq!(inside("vfs workspace status"), changes);
        inside("vfs workspace commit; echo more | vfs write /secret; echo x | vfs write /d/x");
        disturb();
        assert_eq!(
            inside("vfs workspace update >&2; vfs workspace status; cat secret d/x"),
            "more\nx\n"
        );
        inside(&format!("vfs workspace create back-{name} --into ../.."));
        let back =
            format!("cd back-{name}; vfs workspace status; stat -c %a bin/moved secret new d");
        assert_eq!(site.quietly(&back), "750\n600\n644\n755\n");
    }
    site.script("vfs workspace rm filled; vfs workspace rm cloned; vfs workspace gc").exits(0);
}

#[cfg(feature = "workspaces")]
#[test]
fn a_workspace_on_exfat_shows_only_real_changes_across_remounts() {
    let Some(site) = as_root() else { return };
    let Some(stick) = Stick::new(&site) else { return };
    work_without_modes(&site, "usb", || stick.remount());

    // An entry that the disk cannot hold is reported, and never mistaken for a removal.
    site.script(&format!("{AWKWARD}; cd src; vfs workspace commit")).exits(0);
    for (name, from) in [("a", "."), ("b", "src")] {
        let into = site.path("usb");
        let create = format!("cd {from}; vfs workspace create {name} --into {}", into.display());
        site.script(&create).exits(3).says("that of another entry").says("not allow symlinks");
        site.script(&format!("cd usb/{name}; vfs workspace update")).exits(3).says("x:y");
        assert_eq!(
            site.quietly(&format!("cd usb/{name}; vfs workspace status; ls Dir")),
            "upper\n"
        );
    }
}

/// As on an SMB share, every file shows one mode, and `chmod` fails.
#[cfg(feature = "workspaces")]
#[test]
fn a_workspace_on_a_mount_that_refuses_chmod_shows_only_real_changes() {
    let Some(site) = as_root().filter(|_| allows(&["bindfs", "--version"])) else { return };
    let _mount = Mounted(&site, "share");
    site.shell("mkdir server share && bindfs --perms=0755 --chmod-deny server share");
    work_without_modes(&site, "share", || {});
    site.script("rm -r disk/vault/origins; vfs import src /t; vfs export /t share/out").exits(0);
    site.quietly("vfs import share/out /t --delete --json | grep '\"seq\":null'");
}

#[test]
fn a_source_on_a_disk_that_is_not_mounted_is_doubted_every_time() {
    if !crate::machine::allows(&["sh", "-c", "test $(id -u) = 0"]) {
        return;
    }
    let site = crate::site::Site::new("sqlite");
    site.init();
    site.shell("mkdir -p usb/docs; touch usb/docs/stray; mount -t tmpfs none usb; mkdir usb/docs");
    site.shell("cd usb/docs; touch a b c");
    let first = site.run("import usb/docs");
    site.shell("umount usb");
    first.exits(0);
    for _ in 0..2 {
        site.run("import usb/docs --delete").exits(0).says("mount").says("3 files");
        site.ok("trash restore docs");
    }
}
