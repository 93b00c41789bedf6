//! The promises of `docs/reliability.md` that take real processes and real disks to test.
#![cfg(target_os = "linux")]

#[cfg(feature = "mount")]
mod daemon;
mod damage;
mod full_disk;
mod kills;
mod machine;
#[cfg(feature = "mount")]
mod mount;
mod permissions;
mod power;
mod races;
mod read_only;
mod root;
#[cfg(feature = "mount")]
mod served;
mod site;
mod syncs;
mod temp_files;
mod trace;
mod tree;
#[cfg(feature = "workspaces")]
mod workspaces;
