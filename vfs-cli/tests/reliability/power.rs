//! Loss of power: the vault is on an ext4 image that is shut down without flushing, and mounted
//! again. That drops whatever was not synced. It does not tear or reorder writes.

use std::io::Read;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use fastrand::Rng;
use rustix::process::{Pid, Signal, kill_process_group};

use crate::site::{Site, has_first_release, on_every_engine};
use crate::tree::{BIRDS, Tree, noise};
use crate::upgrade::whole_in_one_format;

/// How many times the power is cut during each operation, on each engine.
fn rounds() -> u32 {
    std::env::var("VFS_POWER_CUTS").map_or(2, |count| count.parse().unwrap())
}

/// A private ext4 file system, mounted on a directory of the test's site.
struct Disk<'a> {
    site: &'a Site,
    dir: &'static str,
}

impl<'a> Disk<'a> {
    fn new(site: &'a Site, dir: &'static str) -> Self {
        // The mount options make ext4 commit its journal rarely, so only an fsync makes
        // data durable.
        site.shell(&format!(
            "mkdir -p {dir}; truncate -s 512M {dir}.img; mkfs.ext4 -q -E nodiscard {dir}.img"
        ));
        let disk = Self { site, dir };
        disk.mount();
        disk
    }

    fn mount(&self) {
        self.site.shell(&format!("mount -o loop,commit=600 {0}.img {0}", self.dir));
    }

    /// Shuts the file system down. No more writes reach the disk, and every call on it fails.
    fn switch_off(&self) {
        // Shutting down any other file system would be a disaster, so check that this
        // is the test's.
        self.site.shell(&format!(
            "device=$(findmnt -n -o SOURCE --mountpoint {0})
             test \"$(losetup -n -O BACK-FILE \"$device\")\" = \"$PWD/{0}.img\"
             xfs_io -x -c shutdown {0}",
            self.dir
        ));
    }

    fn switch_on(&self) {
        // A child process of the killed command may keep files open for a moment.
        self.site.shell(&format!(
            "for try in $(seq 100); do umount {0} && exit; sleep 0.1; done; exit 1",
            self.dir
        ));
        // A mount namespace that another test made meanwhile has its own copy of the mount. The dead
        // file system then outlives `umount`, and mounting the same image would give it back.
        self.site.shell(&format!(
            "test -z \"$(losetup -j {0}.img)\" || {{ cp {0}.img {0}.new && mv {0}.new {0}.img; }}",
            self.dir
        ));
        self.mount();
    }

    fn cut(&self) {
        self.switch_off();
        self.switch_on();
    }

    /// Starts a command and cuts the power after `delay`. Returns whether it had reported success.
    fn cut_during(&self, delay: Duration, command: &mut Command) -> bool {
        let mut child = command.spawn().unwrap();
        std::thread::sleep(delay);
        let succeeded = child.try_wait().unwrap().is_some_and(|status| status.success());
        self.switch_off();
        child.kill().and_then(|()| child.wait()).unwrap();
        self.switch_on();
        succeeded
    }
}

impl Drop for Disk<'_> {
    fn drop(&mut self) {
        let _ = self.site.host_command("umount").args(["-l", self.dir]).output();
    }
}

fn has_loop_disks() -> bool {
    let probe = "test $(id -u) = 0 && losetup -f && command -v xfs_io && command -v mkfs.ext4";
    crate::machine::allows(&["sh", "-c", probe])
}

/// Runs `test` for each engine, with a new vault that holds [`sample`] on a disk of its own.
fn on_a_disk(test: impl Fn(&Site, &Disk<'_>)) {
    if has_loop_disks() {
        on_every_engine(|site| {
            let disk = Disk::new(site, "disk");
            site.init();
            site.import(&sample());
            test(site, &disk);
        });
    }
}

fn sample() -> Tree {
    Tree::texts("docs", 1, 0..60).with("large", noise(1, 600_000))
}

/// Cuts the power just after `line` has succeeded, and then at moments throughout its run. Every
/// run starts from the vault's current state. The vault must then hold `before` or `after`, and
/// must hold `after` if the command had reported success.
fn cut_throughout(site: &Site, disk: &Disk<'_>, line: &str, (before, after): (&Tree, &Tree)) {
    let restore = || site.shell("rm -rf disk/* && cp -a saved disk/vault && sync -f disk");
    site.save();
    restore();
    let started = Instant::now();
    site.ok(line);
    let span = started.elapsed();
    disk.cut();
    assert_eq!(site.verified(), *after, "after `{line}`");

    let mut rng = Rng::with_seed(line.len() as u64);
    for round in 0..rounds() {
        restore();
        let delay = span.mul_f64((f64::from(round) + rng.f64()) / f64::from(rounds()));
        let succeeded = disk.cut_during(delay, &mut site.command(line));
        println!("cut `{line}` after {delay:?} of {span:?}");
        let found = site.verified();
        assert!(found == *after || (found == *before && !succeeded), "{found:?}");
        site.ok(line);
        disk.cut();
        assert_eq!(site.verified(), *after, "after `{line}` again");
    }
}

#[test]
fn what_was_not_synced_is_lost_and_every_acknowledged_commit_is_there() {
    on_a_disk(|site, disk| {
        let mut expected = sample();
        for number in 0..4 {
            let (path, bytes) = (format!("new/{number}"), noise(number, 10 << (5 * number)));
            site.feed(&format!("write {path}"), &bytes).exits(0);
            site.shell("echo unsynced >disk/witness");
            disk.cut();
            site.shell("test ! -s disk/witness");
            expected = expected.with(&path, bytes);
            assert_eq!(site.verified(), expected);
        }
    });
}

#[test]
fn the_disk_comes_back_while_another_namespace_holds_its_mount() {
    on_a_disk(|site, disk| {
        let mut holder = site.host_command("unshare");
        let script = ["--mount", "sh", "-c", "echo; exec cat"];
        let mut holder = holder.args(script).stdin(Stdio::piped()).spawn().unwrap();
        holder.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
        disk.cut();
        assert_eq!(site.verified(), sample());
        holder.wait().unwrap();
    });
}

#[test]
fn among_many_commits() {
    on_a_disk(|site, disk| {
        let script = "n=$(wc -l <acknowledged)
            while n=$((n + 1)); echo $n | \"$0\" write log --append; do echo $n >>acknowledged; done";
        site.shell("touch acknowledged");
        site.feed("write log", "").exits(0);
        for round in 0..rounds() {
            let mut writer = site.host_command("sh");
            writer.args(["-c", script, env!("CARGO_BIN_EXE_vfs")]).process_group(0);
            let mut writer = writer.spawn().unwrap();
            std::thread::sleep(Duration::from_millis(300 + 70 * u64::from(round)));
            // Read this before the cut. Success that is reported after the disk has
            // gone does not count.
            let acknowledged = site.shell("cat acknowledged");
            disk.switch_off();
            let _ = kill_process_group(Pid::from_child(&writer), Signal::KILL);
            writer.wait().unwrap();
            disk.switch_on();
            let log = site.ok("cat log");
            assert!(log.starts_with(&acknowledged), "{log:?} lacks some of {acknowledged:?}");
            assert!((1..).zip(log.lines()).all(|(n, line): (u32, _)| line == n.to_string()));
            std::fs::write(site.path("acknowledged"), &log).unwrap();
            assert_eq!(site.verified(), sample().with("log", log));
        }
    });
}

#[test]
fn with_contents_in_packs() {
    if has_loop_disks() {
        let site = &Site::new("sqlite");
        let disk = &Disk::new(site, "disk");
        site.ok("init disk/vault --contents disk/vault/contents");
        site.import(&sample().with("old", noise(3, 2 << 20)));
        let (before, after) = (site.verified(), sample().with("new", noise(2, 1 << 20)));
        site.source(&after);
        cut_throughout(site, disk, "import src / --delete", (&before, &after));
        site.ok("prune --older-than 0s");
        cut_throughout(site, disk, "gc", (&after, &after));
    }
}

#[cfg(feature = "encryption")]
#[test]
fn while_a_key_changes() {
    for engine in crate::site::engines().filter(|_| has_loop_disks()) {
        let site = &Site::encrypted(engine);
        let disk = Disk::new(site, "disk");
        site.init();
        site.feed("write pin", "2468").exits(0);
        site.shell("echo new >key");
        site.save();
        let (line, started) = ("key passwd --new-key-file key", Instant::now());
        site.ok(line);
        let span = started.elapsed();
        // The keys are written at the very end, after Argon2.
        for share in [0.9, 1.0, 3.0] {
            site.shell("rm -rf disk/* && cp -a saved disk/vault && sync -f disk");
            let succeeded = disk.cut_during(span.mul_f64(share), &mut site.command(line));
            let [old, new] = ["cat pin", "cat pin --key-file key"].map(|it| site.run(it).text());
            assert!(old.clone() + &new == "2468" && (old.is_empty() || !succeeded), "{old} {new}");
        }
    }
}

#[test]
fn in_an_import() {
    on_a_disk(|site, disk| {
        // This fills more than one batch, so some content is staged before the commit.
        let after = Tree::texts("docs", 2, 30..120).with("large", noise(2, 18 << 20));
        site.source(&after);
        cut_throughout(site, disk, "import src / --delete", (&sample(), &after));
    });
}

#[test]
fn in_a_prune_a_gc_and_a_compaction() {
    on_a_disk(|site, disk| {
        site.import(&Tree::texts("old", 2, 0..60).with("old/large", noise(2, 900_000)));
        site.ok("rm -r old");
        for line in ["prune --older-than 0s", "gc", "compact"] {
            cut_throughout(site, disk, line, (&sample(), &sample()));
        }
        assert!(site.ok("prune --older-than 0s --dry-run --json").contains("\"versions\":0"));
        assert!(site.ok("gc --dry-run --json").contains("\"objects\":0"));
    });
}

#[test]
fn in_a_migration_and_after_a_backup() {
    on_a_disk(|site, disk| {
        let line = format!("migrate --to {} --codec cbor", site.next_engine());
        cut_throughout(site, disk, &line, (&sample(), &sample()));
        assert_eq!(site.ok("config get backend").trim(), site.next_engine());
        site.ok("migrate --into disk/copy");
        disk.cut();
        site.shell("rm -r disk/vault && mv disk/copy disk/vault");
        assert_eq!(site.verified(), sample());
    });
}

#[test]
fn in_an_upgrade() {
    if !has_first_release() {
        return;
    }
    on_a_disk(|site, disk| {
        site.shell("rm -r disk/vault");
        site.init_old(&sample());
        cut_throughout(site, disk, "upgrade", (&sample(), &sample()));
        assert_eq!(whole_in_one_format(site, &sample()), 2);
    });
}

#[test]
fn while_the_index_is_built() {
    on_a_disk(|site, disk| {
        let more = Tree::texts("docs", 2, 30..150);
        site.source(&more);
        site.ok("import src / --no-index");
        let all = sample().and(&more);
        for line in [&format!("search {}", BIRDS[1]), "reindex"] {
            cut_throughout(site, disk, line, (&all, &all));
        }
    });
}

#[cfg(feature = "sync")]
#[test]
fn at_either_end_of_a_push() {
    on_a_disk(|site, disk| {
        let far = Disk::new(site, "far");
        site.shell("git init -q --bare far/remote.git && sync -f far");
        let cloned = || {
            site.shell("rm -rf clone cloned");
            site.ok("clone far/remote.git clone");
            site.ok("--vault clone export / cloned");
            Tree::read(&site.path("cloned"))
        };
        let (mut expected, started) = (sample(), Instant::now());
        site.ok("push far/remote.git");
        let span = started.elapsed();
        [disk, &far].iter().for_each(|disk| disk.cut());
        assert_eq!(cloned(), expected);

        for round in 0..2 * rounds() {
            let (path, bytes) = (format!("new/{round}"), noise(round.into(), 300_000));
            site.feed(&format!("write {path}"), &bytes).exits(0);
            let delay = span.mul_f64(f64::from(round + 1) / f64::from(2 * rounds() + 1));
            let after = expected.clone().with(&path, bytes);
            let end = if round % 2 == 0 { disk } else { &far };
            let succeeded = end.cut_during(delay, &mut site.command("push"));
            let found = cloned();
            assert!(found == after || (found == expected && !succeeded), "{found:?}");
            // If git held a ref's lock at the cut, the lock file remains. vfs's error
            // says to delete it.
            site.shell("find far/remote.git -name '*.lock' -delete");
            site.ok("push");
            [disk, &far].iter().for_each(|disk| disk.cut());
            site.ok("pull");
            assert_eq!((cloned(), site.verified()), (after.clone(), after.clone()));
            expected = after;
        }
    });
}
