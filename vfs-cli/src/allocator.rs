//! The command's allocator.

use libmimalloc_sys::{mi_option_get, mi_option_set, mi_option_t};

/// An import frees on one thread what it allocates on another, which the system's allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The bindings have no name for `mi_option_purge_delay`.
const PURGE_DELAY: mi_option_t = 15;

/// mimalloc keeps freed pages for a second, in which a large commit frees a fifth of its peak. A tenth
/// of a second costs no measurable time.
#[allow(unsafe_code, reason = "mimalloc's options have no safe interface")]
pub fn return_memory_sooner() {
    // SAFETY: neither call takes a pointer, and the process has only this thread.
    unsafe {
        // Another value is the user's own, or that of another option in a later mimalloc.
        if mi_option_get(PURGE_DELAY) == 1000 {
            mi_option_set(PURGE_DELAY, 100);
        }
    }
}
