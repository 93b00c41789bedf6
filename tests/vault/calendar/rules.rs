//! Which states the rules choose.

use vfs_core::Period::{Day, Month, Week, Year};
use vfs_core::*;

use super::clock::in_zone;
use super::{by, kept, on};
use crate::assert_fails;

/// Central European time, as a rule that needs no time zone database.
const BERLIN: &str = "CET-1CEST,M3.5.0,M10.5.0/3";

/// The expected states are those that `restic forget` 0.18.1 keeps of snapshots with these times.
#[test]
fn the_rules_keep_what_restic_keeps() {
    in_zone(BERLIN, |clock| {
        let vault = Vault::in_memory()?;
        let times = [
            "2023-06-01 10:00",
            "2023-12-31 23:59",
            "2024-01-01 00:30",
            "2024-12-29 12:00",
            "2024-12-30 12:00",
            "2025-01-05 23:30",
            "2025-03-29 23:30",
            "2025-03-30 23:30",
            "2025-03-31 00:30",
            "2025-03-31 23:30",
            "2025-04-01 00:30",
        ];
        clock.log(&vault, &times)?;
        let dry_run = |rules: &[_]| kept(&vault, &by(rules).dry_run(true));
        assert_eq!(
            dry_run(&[(Day, 3), (Week, 4), (Month, 3), (Year, 4)])?,
            [
                "2023-06-01 10:00: oldest yearly",
                "2023-12-31 23:59: yearly",
                "2024-12-29 12:00: weekly",
                "2024-12-30 12:00: yearly",
                "2025-01-05 23:30: weekly, monthly",
                "2025-03-30 23:30: daily, weekly",
                "2025-03-31 23:30: daily, monthly",
                "2025-04-01 00:30: daily, weekly, monthly, yearly, head of main",
            ]
        );
        assert_eq!(dry_run(&[(Year, 3), (Day, 0)])?[0], "2023-12-31 23:59: yearly");
        assert_eq!(dry_run(&[(Day, u64::MAX)])?.len(), 10);
        assert_fails!(dry_run(&[(Day, 0)]), Error::InvalidInput(_));
        Ok(())
    });
}

#[test]
fn only_a_change_of_the_tree_makes_a_state() {
    in_zone("UTC", |clock| {
        let (vault, two_days) = (Vault::in_memory()?, by(&[(Day, 2)]));
        clock.log(&vault, &["2025-05-01 02:00", "2025-05-02 02:00", "2025-05-03 02:00"])?;
        clock.set("2025-05-04 02:00");
        assert_eq!(vault.prune(&two_days)?.versions, 1);
        clock.set("2025-05-05 02:00");
        vault.create_snapshot("s")?;
        vault.remove_snapshot("s")?;
        let both = ["2025-05-02 02:00: daily", "2025-05-03 02:00: daily, head of main"];
        assert_eq!(kept(&vault, &two_days)?, both);
        assert_eq!(vault.prune(&two_days)?.receipt.seq, None);

        // What was dropped takes no place under wider rules.
        assert_eq!(kept(&vault, &by(&[(Day, 9)]))?, both);

        clock.set("2025-05-06 02:00");
        vault.tag("log", "read")?;
        assert_eq!(vault.prune(&two_days)?.versions, 1);
        assert!(on(&vault, "2025-05-05")?.tags("log")?.is_empty());
        assert_eq!(on(&vault, "2025-05-06")?.tags("log")?, ["read"]);
        Ok(())
    });
}

#[test]
fn each_branch_has_its_own_periods() {
    in_zone("UTC", |clock| {
        let vault = Vault::in_memory()?;
        clock.log(&vault, &["2025-05-01 02:00", "2025-05-02 02:00"])?;
        vault.create_branch("old")?;
        let old = vault.on_branch("old")?;
        clock.log(&old, &["2025-05-03 02:00", "2025-05-04 02:00", "2025-05-05 02:00"])?;
        old.create_branch("side")?;
        clock.log(&vault.on_branch("side")?, &["2025-05-06 02:00"])?;
        vault.remove_branch("old")?;
        clock.log(&vault, &["2025-05-07 02:00"])?;
        vault.create_snapshot("s")?;
        clock.log(&vault, &["2025-05-08 02:00", "2025-05-09 02:00", "2025-05-10 02:00"])?;
        assert_eq!(
            kept(&vault, &by(&[(Day, 3)]))?,
            [
                "2025-05-02 02:00: fork of side",
                "2025-05-04 02:00: daily",
                "2025-05-05 02:00: daily, fork of side",
                "2025-05-06 02:00: daily, head of side",
                "2025-05-07 02:00: snapshot s",
                "2025-05-08 02:00: daily",
                "2025-05-09 02:00: daily",
                "2025-05-10 02:00: daily, head of main",
            ]
        );
        assert_fails!(on(&vault.on_branch("side")?, "2025-05-03"), Error::StateDropped(_));
        assert_eq!(on(&vault, "2025-05-03")?.read("log")?, b"2025-05-02 02:00");
        Ok(())
    });
}

#[test]
fn a_wrong_clock_loses_no_period() {
    const MONTHS: [&str; 4] =
        ["2025-01-15 02:00", "2025-02-15 02:00", "2025-03-15 02:00", "2025-04-15 02:00"];
    let slow: Vec<_> = (10..20).map(|day| format!("2001-01-{day} 02:00")).collect();
    let slow: Vec<_> = slow.iter().map(String::as_str).collect();
    in_zone("UTC", |clock| {
        for wrong in [&slow[..1], &slow[..], &["2036-01-01 02:00"]] {
            clock.set("2025-01-01 02:00");
            let (vault, rules) = (Vault::in_memory()?, by(&[(Month, 5)]));
            clock.log(&vault, &MONTHS)?;
            for time in wrong.iter().chain(&["2025-04-16 02:00"]) {
                clock.log(&vault, &[time])?;
                vault.prune(&rules)?;
            }
            for (seq, month) in (1..).zip(&MONTHS[..3]) {
                assert_eq!(vault.at(Seq::new(seq))?.read_to_string("log")?, *month, "{wrong:?}");
            }
        }

        // The clock is slow for the prune alone.
        clock.set("2025-01-01 02:00");
        let vault = Vault::in_memory()?;
        clock.log(&vault, &MONTHS)?;
        clock.set(slow[0]);
        assert_eq!(vault.prune(&by(&[(Month, 4)]))?.versions, 0);
        Ok(())
    });
}
