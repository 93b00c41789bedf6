//! `import --delete` and `backup` when a disk inside the source is not mounted.

use crate::script::{Mounted, as_root};

#[test]
fn a_mount_that_is_gone_is_named_whatever_is_left_in_its_place() {
    let Some(site) = as_root() else { return };
    let _mount = Mounted(&site, "src/media/usb");
    for leftover in ["true", "echo stray >src/media/usb/.DS_Store", "rm -r src/media"] {
        site.quietly(
            "mkdir -p src/media/usb && echo stays >src/note && mount -t tmpfs none src/media/usb
             echo photo >src/media/usb/only && vfs import src --delete && umount src/media/usb",
        );
        site.shell(leftover);
        let run = site.run("import src --delete");
        run.exits(0).says("src/media/usb was a mount point").says("1 file goes");
        site.quietly("vfs import src --delete");
    }
}

#[test]
fn a_backup_keeps_what_was_on_a_mount_that_is_gone_and_takes_the_rest() {
    let Some(site) = as_root() else { return };
    let _mount = Mounted(&site, "src/usb");
    site.quietly(
        "mkdir -p src/usb && echo one >src/note && mount -t tmpfs none src/usb && echo photo >src/usb/a
         vfs import src /alone --one-file-system
         vfs source add src && vfs backup && umount src/usb && echo two >src/note",
    );
    assert_eq!(site.quietly("vfs find path:/alone/*"), "/alone/note\n/alone/usb\n");
    assert_eq!(site.quietly("vfs ls /alone/usb"), "");
    site.run("backup").exits(3).says("src/usb: it is not mounted now");
    assert_eq!(site.quietly("vfs cat /src/note /src/usb/a"), "two\nphoto\n");
    assert_eq!(site.quietly("vfs -q backup --force; vfs ls /src/usb; vfs -q backup"), "");
}
