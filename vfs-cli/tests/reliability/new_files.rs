//! Files that vfs writes to the host are complete or absent, and keep their holes.

use crate::machine::allows;
use crate::script::{Mounted, as_root, with_vault};
use crate::site::{Run, Site, can_kill_at_calls};
use crate::tree::noise;

/// Runs `line` in `dir`, and kills it while it is writing a file.
fn kill_while_writing(site: &Site, dir: &str, line: &str) {
    let run = Run::of(site.killed_before(("pwrite64", 12), line).current_dir(site.path(dir)));
    assert_eq!(run.code(), None, "{}", run.messages());
}

#[test]
fn a_killed_export_leaves_no_part_of_a_file_and_shows_nobody_a_private_one() {
    if !can_kill_at_calls() {
        return;
    }
    let site = with_vault();
    site.shell("mkdir -m 700 src");
    std::fs::write(site.path("src/video"), noise(1, 6 << 20)).unwrap();
    site.quietly("vfs import src; mkdir old && echo before >old/video");
    for line in ["export /src new", "export /src/video new/file", "export /src old --overwrite"] {
        kill_while_writing(&site, ".", line);
    }
    let left = site.shell("find new old -printf '%p %m\\n'; cat old/video");
    assert_eq!(left, "new 700\nold 700\nold/video 644\nbefore\n");

    if cfg!(feature = "workspaces") {
        site.quietly("mkdir work; vfs workspace init work");
        kill_while_writing(&site, "work", "workspace update");
        assert_eq!(site.shell("find work -type f"), "work/.vfs-workspace\n");
        site.quietly("cd work; vfs workspace update; cmp src/video ../src/video");
    }
}

#[test]
fn where_a_file_needs_a_name_the_next_export_removes_the_partial_one() {
    let can_run = |_: &Site| can_kill_at_calls() && allows(&["bindfs", "--version"]);
    let Some(site) = as_root().filter(can_run) else { return };
    let _mount = Mounted(&site, "share");
    site.shell("mkdir server share && bindfs server share");
    site.feed("write /src/video", noise(1, 6 << 20)).exits(0);
    for line in ["export /src share/out --overwrite", "export /src/video share/out --overwrite"] {
        site.shell("rm -f share/out/video");
        kill_while_writing(&site, ".", line);
        assert_eq!(site.shell("ls -A share/out | cut -c-13"), ".vfs-partial-\n");
        site.ok(line);
        assert_eq!(site.shell("ls -A share/out"), "video\n");
    }
}

#[test]
fn holes_stay_holes() {
    let site = with_vault();
    site.quietly(
        "mkdir src && cd src && truncate -s 9M image && echo middle >>image && truncate -s 20M image
         truncate -s 200K small && vfs import . / && vfs export / ../exported",
    );
    let mut copies = vec!["exported"];
    if cfg!(feature = "workspaces") {
        site.quietly(
            "mkdir updated; vfs workspace create filled; vfs workspace init updated
             cd updated; vfs workspace update; vfs workspace create cloned --into ..",
        );
        copies.extend(["filled", "updated", "cloned"]);
    }
    for copy in copies {
        site.shell(&format!("cmp src/image {copy}/image && cmp src/small {copy}/small"));
        let used = site.shell(&format!("du -ck {copy}/image {copy}/small | tail -n1 | cut -f1"));
        assert!(used.trim().parse::<u64>().unwrap() <= 64, "{copy} takes {used} KiB");
    }
}
