//! The promises of `docs/reliability.md` that take real processes and real disks to test.
#![cfg(target_os = "linux")]

mod damage;
mod full_disk;
mod kills;
mod machine;
mod permissions;
mod races;
mod read_only;
mod site;
mod syncs;
mod trace;
mod tree;
#[cfg(feature = "workspaces")]
mod workspaces;
