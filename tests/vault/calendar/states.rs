//! Reading kept and dropped states.

use std::time::Duration;

use vfs_core::Period::{Day, Month};
use vfs_core::*;

use super::clock::in_zone;
use super::{by, kept, on};
use crate::assert_fails;
use crate::fixture::*;
use crate::sync::site::Site;

const DAYS: [&str; 4] =
    ["2025-05-01 02:00", "2025-05-02 02:00", "2025-05-03 02:00", "2025-05-04 02:00"];

#[test]
fn a_kept_state_is_whole_and_a_dropped_one_names_its_neighbours() {
    on_every_engine(|vault| {
        let first = vault.transaction(|tx| {
            tx.write("a", "1")?;
            tx.write("gone", "removed since")?;
            tx.set_meta("gone", "from", "the bank")?;
            tx.tag("gone", "tax").map(drop)
        })?;
        let before = tree(&vault.view()?)?;
        let middle = vault.write("a", "2")?.seq.unwrap();
        let last = vault.transaction(|tx| tx.write("a", "3").and(tx.remove("gone")))?;
        assert_eq!(vault.prune(&by(&[(Period::Year, 9)]))?.versions, 1);
        vault.gc(&GcOptions::new())?;

        let then = vault.at(first.seq.unwrap())?;
        assert_eq!((tree(&then)?, then.read("gone")?), (before, b"removed since".into()));
        let Err(Error::StateDropped(dropped)) = vault.at(middle) else { panic!("it opens") };
        let seqs =
            [Some(dropped.state), dropped.before, dropped.after].map(|it| it.map(|it| it.seq));
        assert_eq!(seqs, [Some(middle), first.seq, last.seq]);
        assert_eq!(Error::StateDropped(dropped).code(), "pruned");
        assert_fails!(vault.create_branch_at("b", middle), Error::StateDropped(_));
        assert_fails!(vault.transaction(|tx| tx.restore("gone", middle)), Error::StateDropped(_));

        // The log and the trash look into the dropped state, and still work.
        assert_eq!(vault.view()?.log_under("a")?.collect::<Result<Vec<_>>>()?.len(), 3);
        vault.transaction(|tx| tx.restore_from_trash("gone"))?;
        assert_eq!(vault.view()?.tags("gone")?, ["tax"]);

        vault.migrate(&migration_of(vault).codec(Codec::Cbor))?;
        assert_fails!(vault.at(middle), Error::StateDropped(_));
        Ok(())
    });
}

#[test]
fn a_commit_in_a_dropped_state_can_be_undone_if_that_needs_no_lost_content() -> Result<()> {
    let vault = Vault::in_memory()?;
    vault.write("other", "")?;
    vault.write("a", "1")?;
    let tagged = vault.tag("other", "mistake")?.seq.unwrap();
    vault.write("a", "2")?;
    vault.prune(&by(&[(Day, 1)]))?;
    assert_fails!(vault.at(tagged), Error::StateDropped(_));
    vault.revert(tagged, &MergeOptions::new())?;
    assert!(vault.view()?.tags("other")?.is_empty());
    Ok(())
}

#[test]
fn build_output_that_was_pruned_spoils_no_state() {
    in_zone("UTC", |clock| {
        let site = Site::new();
        let ann = site.peer("ann");
        ann.transaction(|tx| tx.write(".gitignore", "out\n").and(tx.write("out", "1")))?;
        clock.set(DAYS[0]);
        ann.write("out", "2")?;
        ann.prune(&PruneOptions::new().keep(1))?;
        ann.send();
        let bob = site.clone("bob");
        assert_eq!(bob.prune(&by(&[(Day, 2)]))?.kept.len(), 2);
        assert_fails!(bob.at(Seq::new(1))?.read("out"), Error::Pruned { .. });
        Ok(())
    });
}

#[test]
fn a_prune_by_version_leaves_the_rest_of_a_state_readable() {
    in_zone("UTC", |clock| {
        let vault = Vault::in_memory()?;
        vault.write("same", "same")?;
        clock.log(&vault, &DAYS)?;
        vault.prune(&by(&[(Day, 3)]))?;
        vault.prune(&PruneOptions::new().keep(2))?;
        assert_eq!(on(&vault, "2025-05-02")?.read("same")?, b"same");
        assert_fails!(on(&vault, "2025-05-02")?.read("log"), Error::Pruned { .. });

        // No calendar rule can keep it now, and the next one drops it, without a commit.
        let report = vault.prune(&by(&[(Day, 3)]))?;
        let seqs = Vec::from_iter(report.kept.iter().map(|state| state.seq.get()));
        assert_eq!((seqs, report.receipt.seq), (vec![1, 4, 5], None));
        assert_fails!(on(&vault, "2025-05-02"), Error::StateDropped(_));
        Ok(())
    });
}

#[test]
fn rules_of_both_kinds_keep_all_that_either_keeps() {
    in_zone("UTC", |clock| {
        let vault = Scratch::on("sqlite");
        clock.log(&vault, &["2025-04-20 02:00"])?;
        clock.log(&vault, &DAYS)?;
        let dropped =
            |options: PruneOptions| vault.prune(&options.dry_run(true)).map(|it| it.versions);
        assert_eq!(dropped(by(&[(Month, 2)]))?, 3);
        assert_eq!(dropped(by(&[(Month, 2)]).keep(3))?, 1);
        assert_eq!(dropped(by(&[(Month, 2)]).older_than(Duration::from_secs(3600)))?, 2);

        assert!(!vault.has_retention()?);
        assert_fails!(
            vault.configure("retention.keep_monthly", Some("-2")),
            Error::InvalidInput(_)
        );
        vault.configure("retention.keep_monthly", Some("2"))?;
        assert!(vault.has_retention()?);
        assert_eq!(dropped(PruneOptions::new())?, 3);
        assert_eq!(dropped(by(&[(Day, 1)]))?, 4);
        Ok(())
    });
}

#[test]
fn the_trash_has_a_file_while_a_kept_state_has_its_last_content() {
    in_zone("UTC", |clock| {
        let (vault, rules) = (Vault::in_memory()?, by(&[(Day, 1), (Month, 2)]));
        let trash = || {
            Ok::<_, Error>(Vec::from_iter(
                vault.view()?.trash()?.into_iter().map(|it| it.path.to_string()),
            ))
        };
        clock.set("2025-04-20 02:00");
        vault.transaction(|tx| tx.write("d/same", "same").and(tx.write("d/edited", "April")))?;
        clock.set(DAYS[0]);
        vault.write("d/edited", "May")?;
        clock.set(DAYS[1]);
        vault.remove_all("d")?;
        vault.prune(&rules)?;
        assert_eq!(trash()?, ["/d", "/d/same"]);

        let mut tx = vault.begin()?;
        tx.restore_from_trash("d")?;
        assert_eq!(tx.read("d/same")?, b"same");
        assert_eq!(tx.unrestored(), ["/d/edited".to_vault_path()?]);
        drop(tx);

        clock.log(&vault, &["2025-06-01 02:00"])?;
        assert_eq!((vault.prune(&rules)?.versions, trash()?.len()), (2, 0));
        Ok(())
    });
}

#[test]
fn a_clone_refuses_the_states_that_were_dropped_before_the_push() {
    in_zone("UTC", |clock| {
        let site = Site::new();
        let ann = site.peer("ann");
        clock.log(&ann, &["2025-04-20 02:00"])?;
        clock.log(&ann, &DAYS)?;
        let rules = by(&[(Day, 2), (Month, 2)]);
        let ours = kept(&ann, &rules)?;
        ann.send();
        let bob = site.clone("bob");
        for _ in 0..2 {
            let Err(error) = on(&bob, "2025-05-02") else { panic!("it opens") };
            assert_eq!(error.to_string(), on(&ann, "2025-05-02").unwrap_err().to_string());
            assert_eq!(on(&bob, "2025-04-30")?.read("log")?, b"2025-04-20 02:00");
            assert_eq!(kept(&bob, &by(&[(Day, 30)]))?.len(), ours.len());
        }
        assert_sound(&bob);
        Ok(())
    });
}

#[test]
fn a_dropped_state_opens_again_once_a_pull_has_brought_it_back() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    (1..=3).try_for_each(|n| ann.write("a", n.to_string()).map(drop))?;
    ann.send();
    let (bob, second) = (site.clone("bob"), Seq::new(2));
    ann.prune(&by(&[(Day, 1)]))?;
    ann.gc(&GcOptions::new())?;
    assert_fails!(ann.at(second), Error::StateDropped(_));
    bob.create_snapshot_at("s", second)?;
    bob.send();
    ann.take();
    assert_eq!(ann.at(second)?.read("a")?, b"2");

    ann.remove_snapshot("s")?;
    assert_eq!(ann.prune(&by(&[(Day, 1)]))?.versions, 1);
    assert_fails!(ann.at(second), Error::StateDropped(_));
    Ok(())
}
