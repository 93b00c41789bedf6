//! One list of tests, run on every index in the build.

#![cfg(any(feature = "fts5", feature = "tantivy"))]

mod contract;
mod damage;
mod fixture;
mod generated;
mod purge;
mod sharing;

macro_rules! on_every_index {
    ($($module:ident::$test:ident,)*) => {
        on_every_index!(fts5 "fts5" $($module::$test)*);
        on_every_index!(tantivy "tantivy" $($module::$test)*);
    };
    ($engine:ident $name:literal $($module:ident::$test:ident)*) => {
        #[cfg(feature = $name)]
        mod $engine {
            $(#[test]
            fn $test() {
                crate::$module::$test(crate::fixture::Fixture::new($name));
            })*
        }
    };
}

on_every_index! {
    contract::a_new_index_is_empty,
    contract::changes_show_at_commit_and_survive_reopening,
    contract::dropping_a_writer_discards_its_changes,
    contract::changes_to_one_key_apply_in_order,
    contract::clear_removes_only_what_came_before,
    contract::words_phrases_and_prefixes,
    contract::engine_syntax_is_plain_text,
    contract::a_prefix_has_any_number_of_completions,
    contract::ranking_favours_frequent_rare_and_short,
    damage::a_deleted_directory_is_an_empty_index,
    damage::a_lost_or_cut_file_is_reported_or_harmless,
    damage::a_flipped_byte_never_panics,
    generated::answers_equal_a_plain_scan,
    purge::removed_words_leave_the_files,
    purge::cleared_words_leave_the_files,
    purge::pending_changes_refuse_a_purge,
    sharing::there_is_one_writer_at_a_time,
    sharing::matches_outlive_later_commits,
    sharing::racing_threads_see_whole_commits,
}
