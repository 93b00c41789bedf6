//! Any bytes as a remote's signed record, index, commit, pack or address: each is read or refused.
//! `pulls` goes on from there, through git, and so tries far fewer inputs.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| vfs_core::fuzz_sync_log(bytes).unwrap());
