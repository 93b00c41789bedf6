//! `import --delete` when a disk inside the source is not mounted.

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
