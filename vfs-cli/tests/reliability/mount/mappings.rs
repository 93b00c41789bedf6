//! Pages that a program changes in a shared mapping, which the kernel sends only when it has to.
#![allow(unsafe_code, reason = "there is no safe way to map a file")]

use std::fs::File;

use rustix::mm::{MapFlags, ProtFlags, mmap, munmap};

use crate::served::{Served, mounted};

const LEN: usize = 100_000;
const MARKS: [usize; 3] = [0, 70_000, LEN - 1];

/// Maps a new `/f`, closes it, and marks three of its pages. Runs `then` before the mapping ends.
fn with_marked_pages(served: &Served<'_>, then: impl FnOnce()) {
    served.sh(&format!("head -c {LEN} /dev/zero | tr '\\0' . >mnt/f; sync mnt/f"));
    let file = File::options().read(true).write(true).open(served.path("mnt/f")).unwrap();
    let access = ProtFlags::READ | ProtFlags::WRITE;
    // SAFETY: the mapping is this block's alone, and the writes lie inside it.
    unsafe {
        let map = mmap(std::ptr::null_mut(), LEN, access, MapFlags::SHARED, &file, 0).unwrap();
        drop(file);
        MARKS.into_iter().for_each(|at| map.cast::<u8>().add(at).write(b'x'));
        then();
        munmap(map, LEN).unwrap();
    }
}

#[track_caller]
fn assert_marked(served: &Served<'_>, path: &str) {
    let text = served.ok(&format!("cat {path}"));
    let marks: Vec<_> = text.match_indices('x').map(|(at, _)| at).collect();
    assert_eq!((marks, text.len()), (MARKS.to_vec(), LEN), "{path}");
}

#[test]
fn a_mapping_that_outlives_its_descriptor_is_committed_when_it_ends() {
    mounted(|served| {
        with_marked_pages(served, || ());
        assert_marked(served, "/f");
    });
}

#[test]
fn a_stop_and_a_forced_unmount_commit_pages_that_are_still_mapped() {
    for end in ["daemon stop", "unmount --force mnt"] {
        mounted(|served| {
            with_marked_pages(served, || {
                served.ok(end);
                assert_marked(served, "/f");
            });
        });
    }
}

#[test]
fn pages_are_written_back_after_the_name_that_was_mapped_is_gone() {
    mounted(|served| {
        with_marked_pages(served, || {
            served.sh("mkdir mnt/d; ln mnt/f mnt/d/g; ln mnt/f mnt/h; rm mnt/f; vfs daemon stop");
            ["/d/g", "/h"].into_iter().for_each(|path| assert_marked(served, path));
        });
    });
}
