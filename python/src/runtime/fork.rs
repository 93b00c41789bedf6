//! Keeps a forked child away from its parent's vaults.
//!
//! The child has copies of the engines' locks, connections and tables of open files, and none of
//! their threads. To use or close one could damage the vault. So could a new handle, which shares
//! those tables.

use std::process;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::{Result, misuse};

/// The process that first opened a vault, or 0.
static OWNER: AtomicU32 = AtomicU32::new(0);

/// Call this before a vault is opened.
pub fn claim_process() {
    let _ = OWNER.compare_exchange(0, process::id(), Relaxed, Relaxed);
}

pub(super) fn is_forked() -> bool {
    ![0, process::id()].contains(&OWNER.load(Relaxed))
}

pub(super) fn refuse_fork() -> Result<()> {
    match is_forked() {
        false => Ok(()),
        true => Err(misuse(
            "this process was forked from one that had opened a vault, so it cannot use any: start \
             it with multiprocessing.get_context(\"spawn\") instead",
        )),
    }
}
