//! The rows that a nightly prune and a read of the past touch must not grow with the nights before.

use std::sync::Arc;
use std::time::Duration;

use vfs_backends::MemoryBackend;
use vfs_backends::testing::Counting;
use vfs_core::Period::{Day, Month, Week};
use vfs_core::*;

use super::by;
use super::clock::{Clock, in_zone};

const DAY: i64 = 24 * 60 * 60;
/// The nights that are measured. In that time a day, a week and a month expire.
const MEASURED: i64 = 35;

/// Returns the rows that the last nights' prunes touch, and those of a read of a kept state.
fn costs(clock: &Clock, rules: &PruneOptions, nights: i64) -> Result<[u64; 2]> {
    let time_of = |night: i64| 1_750_000_000 + (night - nights) * DAY;
    clock.set_seconds(time_of(-1));
    let counting = Arc::new(Counting::new(Arc::new(MemoryBackend::new())));
    let vault = VaultOptions::new().index("none").on_backend(counting.clone())?;
    let rows = || Some(counting.take()).map_or(0, |it| it.rows_read + it.rows_written);
    vault.write("docs/first", "")?;
    vault.create_branch("forgotten")?;
    let mut pruning = 0;
    for night in 0..nights {
        clock.set_seconds(time_of(night));
        vault.transaction(|tx| {
            tx.write("docs/diary", night.to_string())?;
            tx.set_meta("docs/diary", "night", &night.to_string())?;
            tx.write(format!("mail/{night}"), night.to_string())?;
            if night > 0 { tx.remove(format!("mail/{}", night - 1)) } else { Ok(()) }
        })?;
        if night >= nights - MEASURED - 1 {
            rows();
            assert!(vault.prune(rules)?.versions > 0 || night % 7 != 0);
            pruning += if night >= nights - MEASURED { rows() } else { 0 };
        }
    }
    rows();
    let then = vault.at(Time::new(time_of(nights - 3), 1))?;
    for entry in then.walk("docs")? {
        then.all_meta(entry?.path)?;
    }
    assert_eq!(then.read_to_string("docs/diary")?, (nights - 3).to_string());
    Ok([pruning, rows()])
}

fn assert_flat(rules: &PruneOptions) {
    in_zone("UTC", |clock| {
        let (few, many) = (costs(clock, rules, 100)?, costs(clock, rules, 1000)?);
        println!("{few:?} rows after 100 nights, and {many:?} after 1,000");
        assert!(few.iter().zip(many).all(|(few, many)| many <= few * 5 / 4));
        Ok(())
    });
}

#[test]
fn a_thousand_nights_cost_what_a_hundred_do_by_calendar() {
    assert_flat(&by(&[(Day, 7), (Week, 4), (Month, 2)]));
}

#[test]
fn a_thousand_nights_cost_what_a_hundred_do_by_count_and_age() {
    assert_flat(&PruneOptions::new().keep(3).older_than(Duration::from_secs(10 * DAY as u64)));
}
