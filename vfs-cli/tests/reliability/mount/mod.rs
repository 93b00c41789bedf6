//! Real mounts.

mod browse;
mod calls;
mod commands;
mod failures;
mod format_1;
mod links;
mod mappings;
mod model;
mod owners;
mod programs;
mod quota;
mod saves;
mod special;
mod versions;

use crate::served::{Served, eventually};

/// Makes a script go on with only what is committed, and nothing that the kernel has cached.
const REMOUNT: &str = "vfs unmount ~/mnt >&2; vfs mount ~/mnt >&2";

/// Waits until a script prints `expected`, since a command's commit takes a moment to show.
#[track_caller]
fn shows(served: &Served<'_>, script: &str, expected: &str) {
    eventually(|| served.try_sh(script).text() == expected);
}

/// What `rsync` would change to make `copy` equal to `source`.
#[track_caller]
fn differences(served: &Served<'_>, source: &str, copy: &str) -> String {
    served.sh(&format!("rsync -aHAXn --delete --checksum --itemize-changes {source}/ {copy}/"))
}
