//! The list of cases, and the two ways to run it.

use super::{Outcome, Subject};

/// Declares a module with one `#[test]` for each case of the conformance suite.
///
/// The arguments are the module's name and an expression that makes a
/// [`Subject`](crate::testing::Subject).
///
/// ```
/// use std::sync::Arc;
/// use vfs_backends::MemoryBackend;
/// use vfs_backends::testing::Subject;
///
/// vfs_backends::conformance_suite!(memory, Subject::volatile(|| Arc::new(MemoryBackend::new())));
/// # fn main() {}
/// ```
#[macro_export]
macro_rules! conformance_suite {
    ($name:ident, $subject:expr $(,)?) => {
        #[cfg(test)]
        mod $name {
            #[allow(unused_imports)]
            use super::*;

            $crate::__conformance_cases!(tests $subject);
        }
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __conformance_cases {
    ($form:ident $subject:expr) => {
        $crate::__conformance_cases! { @$form $subject;
            rows::a_new_store_is_empty,
            rows::the_last_change_to_a_key_wins,
            rows::collections_are_separate,
            rows::values_of_every_size_come_back,
            rows::batched_reads_match_single_ones,
            rows::many_keys_are_found_however_they_lie,
            rows::random_commits_match_a_model,
            scans::keys_sort_as_unsigned_bytes,
            scans::bounds_hold_in_both_directions,
            scans::a_prefix_scan_stops_at_its_prefix,
            scans::pages_keep_to_their_limits,
            transactions::a_dropped_writer_changes_nothing,
            transactions::a_refused_batch_changes_nothing,
            transactions::a_view_is_fixed_from_its_start,
            transactions::writing_inside_a_scan_works,
            transactions::many_views_can_be_open,
            transactions::transactions_outlive_their_handle_and_thread,
            transactions::a_commit_can_keep_the_lock,
            races::racing_writers_lose_nothing,
            races::racing_grouped_writers_lose_nothing,
            races::readers_never_see_half_a_commit,
            upkeep::commits_survive_reopening,
            upkeep::pins_live_as_long_as_their_holder,
            upkeep::compaction_frees_space,
            upkeep::compaction_leaves_a_view_fixed
        }
    };
    (@tests $subject:expr; $($group:ident::$case:ident),*) => {$(
        #[test]
        fn $case() -> $crate::testing::Outcome {
            $crate::testing::cases::$group::$case(&$subject)
        }
    )*};
    (@calls $subject:expr; $($group:ident::$case:ident),*) => {$(
        $crate::testing::cases::$group::$case($subject)
            .map_err(|error| format!("{}: {error}", stringify!($case)))?;
    )*};
}

impl Subject {
    /// Runs every case of the suite, each on a new store.
    ///
    /// # Panics
    ///
    /// At the first wrong answer. A call that fails is returned as an error.
    pub fn run_all(&self) -> Outcome {
        crate::__conformance_cases!(calls self);
        Ok(())
    }
}
