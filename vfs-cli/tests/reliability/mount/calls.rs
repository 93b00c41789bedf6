//! System calls that the randomized test in `model.rs` does not make.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::os::unix::fs::{DirEntryExt, MetadataExt};

use rustix::fs::{
    FallocateFlags, Mode, XattrFlags, fallocate, getxattr, listxattr, removexattr, setxattr,
    statvfs,
};
use rustix::io::Errno;

use super::REMOUNT;
use crate::served::mounted;

#[test]
fn what_a_vault_cannot_hold_gets_the_errno_that_programs_expect() {
    mounted(|served| {
        let file = File::create(served.path("mnt/f")).unwrap();
        let punch = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        assert_eq!(fallocate(&file, punch, 0, 1), Err(Errno::OPNOTSUPP));
        assert_eq!(rustix::fs::ftruncate(&file, 1 << 50), Err(Errno::FBIG));
        let long = served.path("mnt").join("n".repeat(256));
        assert_eq!(rustix::fs::mkdir(long, Mode::RWXU), Err(Errno::NAMETOOLONG));

        fallocate(&file, FallocateFlags::empty(), 10, 90).unwrap();
        assert_eq!(file.metadata().unwrap().len(), 100);
        let [own, disk] = ["mnt", "disk"].map(|dir| statvfs(served.path(dir)).unwrap());
        assert_eq!(
            (own.f_blocks, own.f_frsize, own.f_namemax),
            (disk.f_blocks, disk.f_frsize, 255)
        );
    });
}

#[test]
fn tags_and_metadata_are_extended_attributes() {
    mounted(|served| {
        served.sh("echo >mnt/f; vfs tag add /f 'q3, final' old; vfs meta set /f year 2026");
        let (path, mut buffer, none) = (served.path("mnt/f"), [0u8; 200], XattrFlags::empty());
        let len = listxattr(&path, &mut buffer[..]).unwrap();
        assert_eq!(&buffer[..len], b"user.vfs.tag.old\0user.vfs.tag.q3, final\0user.year\0");
        assert_eq!(getxattr(&path, "user.year", &mut buffer[..]), Ok(4));
        assert_eq!(&buffer[..4], b"2026");
        assert_eq!(getxattr(&path, "user.year", &mut buffer[..2]), Err(Errno::RANGE));
        assert_eq!(getxattr(&path, "user.absent", &mut buffer[..]), Err(Errno::NODATA));
        assert_eq!(removexattr(&path, "user.absent"), Err(Errno::NODATA));
        assert_eq!(setxattr(&path, "user.year", b"", XattrFlags::CREATE), Err(Errno::EXIST));
        assert_eq!(setxattr(&path, "user.new", b"", XattrFlags::REPLACE), Err(Errno::NODATA));
        assert_eq!(setxattr(&path, "unknown.name", b"x", none), Err(Errno::OPNOTSUPP));
        assert_eq!(setxattr(&path, "user.vfs.tag.t", b"text", none), Err(Errno::INVAL));

        setxattr(&path, "user.vfs.tag.new", b"", none).unwrap();
        setxattr(&path, "user.by", "Zoë".as_bytes(), none).unwrap();
        removexattr(&path, "user.vfs.tag.old").and(removexattr(&path, "user.year")).unwrap();
        served.sh("cp -a mnt/f mnt/copy");
        for entry in ["/f", "/copy"].map(|path| served.json(&format!("stat {path}")).remove(0)) {
            assert_eq!(entry["tags"], serde_json::json!(["new", "q3, final"]));
            assert_eq!(entry["meta"], serde_json::json!({"by": "Zoë"}));
        }
    });
}

#[test]
fn an_attribute_is_metadata_too_for_as_long_as_it_is_text() {
    mounted(|served| {
        let meta = || served.json("stat /f").remove(0)["meta"].take();
        let dump = |file: &str| served.sh(&format!("getfattr -d -e hex {file} | grep ="));
        served
            .sh("echo >mnt/f; setfattr -n user.a -v hi mnt/f; setfattr -n user.b -v 0x00ff mnt/f");
        assert_eq!(meta(), serde_json::json!({"a": "hi"}));
        served.sh(&format!("{REMOUNT}; vfs export /f first --preserve"));
        assert_eq!([dump("mnt/f"), dump("first")], ["user.a=0x6869\nuser.b=0x00ff\n"; 2]);

        served.sh("setfattr -n user.a -v 0xff mnt/f; setfattr -n user.b -v ho mnt/f");
        assert_eq!(meta(), serde_json::json!({"b": "ho"}));
        served.sh(&format!("setfattr -x user.b mnt/f; {REMOUNT}; vfs export /f second --preserve"));
        assert_eq!([dump("mnt/f"), dump("second")], ["user.a=0xff\n"; 2]);
    });
}

#[test]
fn an_access_time_is_kept_in_memory_and_makes_no_commit() {
    mounted(|served| {
        served.sh("echo >mnt/f; touch -d @1000 mnt/f");
        let log = served.ok("log --json");
        assert_eq!(
            served.sh("touch -a -d @2000 mnt/f; cat mnt/f; stat -c '%X %Y' mnt/f"),
            "\n2000 1000\n"
        );
        assert_eq!(served.sh(&format!("{REMOUNT}; stat -c '%X %Y' mnt/f")), "1000 1000\n");
        assert_eq!(served.ok("log --json"), log);
    });
}

#[test]
fn attributes_under_user_vfs_are_reserved() {
    mounted(|served| {
        served.sh("touch mnt/f");
        let set = setxattr(served.path("mnt/f"), "user.vfs.hash", b"x", XattrFlags::empty());
        assert_eq!(set, Err(Errno::OPNOTSUPP));
    });
}

#[test]
fn a_large_directory_lists_each_name_once_with_its_own_inode_while_it_changes() {
    mounted(|served| {
        served.sh("mkdir src; cd src; seq 1500 | xargs touch; vfs import . /d --no-index");
        let dir = served.path("mnt/d");
        (1501..=2000).for_each(|number| fs::write(dir.join(number.to_string()), "").unwrap());
        let inodes = || -> BTreeSet<_> {
            fs::read_dir(&dir)
                .unwrap()
                .map(Result::unwrap)
                .map(|it| (it.ino(), it.path()))
                .collect()
        };
        let before = inodes();
        assert_eq!(before.iter().map(|(inode, _)| inode).collect::<BTreeSet<_>>().len(), 2000);
        // When the kernel finds that a name is gone, it forgets every inode under that name.
        served.sh("vfs mv /d /e; sleep 0.7; ls mnt/d || true; vfs mv /e /d");
        assert!(before.iter().all(|(inode, path)| path.metadata().unwrap().ino() == *inode));
        let removed =
            fs::read_dir(&dir).unwrap().map(|it| fs::remove_file(it.unwrap().path()).unwrap());
        assert_eq!(removed.count(), 2000);
        fs::remove_dir(&dir).unwrap();
    });
}
