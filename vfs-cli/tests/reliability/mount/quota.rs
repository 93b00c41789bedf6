//! A branch's quota, as programs in its mount meet it.

use std::fs::{self, File};
use std::io::Write;

use rustix::fs::{FallocateFlags, fallocate, ftruncate, statvfs};
use rustix::io::Errno;

use super::shows;
use crate::served::{Served, mounted};

const REFUSAL: &str = "Disk quota exceeded";
const KIB: usize = 1024;

/// The bytes and the files that the vault counts.
fn used(served: &Served<'_>) -> [u64; 2] {
    let quota = &served.json("branch quota main")[0];
    ["used_bytes", "used_files"].map(|field| quota[field].as_u64().unwrap())
}

#[test]
fn the_call_that_would_cross_the_bytes_fails_and_what_came_before_is_kept() {
    mounted(|served| {
        served.ok("branch quota main --bytes 262144");
        shows(served, "df -k --output=size mnt | tail -1 | tr -dc 0-9", "256");
        let free = || statvfs(served.path("mnt")).map(|it| it.f_bavail * it.f_frsize).unwrap();
        fs::write(served.path("mnt/closed"), [1; 64 * KIB]).unwrap();
        let mut open = File::create(served.path("mnt/open")).unwrap();
        open.write_all(&[2; 128 * KIB]).unwrap();
        assert_eq!(free(), 64 << 10);
        assert_eq!(ftruncate(&open, (192 << 10) + 1), Err(Errno::DQUOT));
        assert_eq!(fallocate(&open, FallocateFlags::empty(), 0, 1 << 20), Err(Errno::DQUOT));
        served.try_sh("ln mnt/open mnt/link").exits(1).says(REFUSAL);
        open.write_all(&[2; 64 * KIB]).unwrap();
        assert_eq!((rustix::io::write(&open, b"x"), free()), (Err(Errno::DQUOT), 0));
        open.sync_all().unwrap();
        assert_eq!(used(served), [256 << 10, 2]);

        // Old versions and the trash do not count.
        fs::write(served.path("mnt/closed"), [3; 64 * KIB]).unwrap();
        fs::remove_file(served.path("mnt/closed")).unwrap();
        open.write_all(&[2; 64 * KIB]).and_then(|()| open.sync_all()).unwrap();
        assert!(served.run("cat /open").0.stdout == [2; 256 * KIB]);
        assert_eq!(used(served), [256 << 10, 1]);
    });
}

#[test]
fn files_and_symlinks_count_and_a_branch_over_its_quota_can_shrink() {
    const INODES: &str = "stat -f -c '%c %d' mnt";
    mounted(|served| {
        served.sh("echo 1 >mnt/a; vfs branch quota main --files 3");
        shows(served, INODES, "3 2\n");
        served.sh("cd mnt; ln a b; ln -s a c; mkdir d");
        assert_eq!(served.sh(INODES), "3 0\n");
        for call in ["touch e", "ln a e", "ln -s a e"] {
            served.try_sh(&format!("cd mnt; {call}")).exits(1).says(REFUSAL);
        }
        served.sh("cd mnt; mv b d/b; rm c; echo 2 >e; vfs branch quota main --files 1");
        shows(served, INODES, "1 0\n");
        served.try_sh("cd mnt; echo more >>e; rm a; touch f").exits(1).says(REFUSAL);
        assert_eq!(used(served), [9, 2]);

        served.ok("branch quota main --files none");
        shows(served, "touch mnt/f; ls mnt", "d\ne\nf\n");
    });
}
