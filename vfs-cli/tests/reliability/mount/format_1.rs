//! A mount of a vault that the first release made, which must stay readable by that release.

use rustix::fs::{CWD, FileType, Mode, Uid, XattrFlags, chown, link, mknodat, setxattr};
use rustix::io::Errno;

use crate::served::{Served, has_fuse};
use crate::site::{Site, has_first_release};

#[test]
fn it_refuses_what_it_cannot_hold_until_it_is_upgraded() {
    if !has_first_release() || !has_fuse() {
        return;
    }
    let site = Site::new("sqlite");
    site.old("init disk/vault");
    let served = Served::new(&site);
    served.run("mount mnt --allow-other").exits(2).says("vfs upgrade");
    served.run("mount mnt").exits(0).says("format 1").says("vfs upgrade");
    served.sh("echo 1 >mnt/f; chmod 640 mnt/f; mkdir -m 2755 mnt/d; mkdir mnt/d/e");
    let (path, other, none) = (served.path("mnt/f"), served.path("mnt/other"), XattrFlags::empty());
    assert_eq!(link(&path, &other), Err(Errno::PERM));
    for kind in [FileType::Fifo, FileType::Socket] {
        assert_eq!(mknodat(CWD, &other, kind, Mode::RWXU, 0), Err(Errno::PERM));
    }
    assert_eq!(chown(&path, Some(Uid::from_raw(54321)), None), Err(Errno::PERM));
    assert_eq!(chown(&path, Some(rustix::process::geteuid()), None), Ok(()));
    assert_eq!(setxattr(&path, "user.binary", b"\xff", none), Err(Errno::OPNOTSUPP));
    assert_eq!(setxattr(&path, "user.by", b"ann", none), Ok(()));
    served.try_sh("setfacl -m u:1001:r mnt/f").exits(1).says("Operation not supported");
    served.sh("cp -a mnt/f mnt/copy; vfs daemon stop");
    site.old("check --data");
    assert_eq!((site.old("cat /copy"), site.format()), ("1\n".into(), 1));
    assert_eq!(served.json("stat /copy")[0]["meta"]["by"], "ann");

    served.ok("upgrade");
    assert!(!served.run("mount mnt").exits(0).messages().contains("format 1"));
    served.sh(
        "cd mnt; ln f other; mkfifo pipe; setfacl -m u:1001:r f; setfattr -n user.binary -v 0xff f",
    );
    assert_eq!(served.sh("stat -c %h mnt/f; vfs find type:special"), "2\n/pipe\n");
    served.ok("check --data");
}
