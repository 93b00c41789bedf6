//! Tests of the promises in `docs/reliability.md` that need real processes and real disks.
#![cfg(target_os = "linux")]

mod absent_disk;
mod access;
mod attributes;
#[cfg(feature = "mount")]
mod daemon;
mod damage;
#[cfg(feature = "mount")]
mod discard;
#[cfg(all(feature = "git", feature = "mount", feature = "sync", feature = "workspaces"))]
mod encryption;
mod first_release;
mod foreign;
mod full_disk;
mod kills;
mod machine;
#[cfg(feature = "mount")]
mod mount;
mod new_files;
mod own_files;
#[cfg(feature = "s3")]
mod packs;
mod permissions;
mod power;
mod purge;
mod races;
mod read_only;
#[cfg(feature = "sync")]
mod remotes;
mod root;
#[cfg(feature = "run")]
mod run;
mod script;
#[cfg(feature = "mount")]
mod served;
mod site;
mod syncs;
mod temp_files;
mod trace;
mod tree;
mod upgrade;
#[cfg(feature = "workspaces")]
mod workspaces;
