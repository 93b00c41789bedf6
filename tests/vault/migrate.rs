//! Moving between engines, codecs and indexes.

use std::ops::ControlFlow;

use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

fn fill(vault: &Vault) -> Result<()> {
    vault.write("docs/a", prose(1, 100))?;
    vault.write("docs/a", prose(1, 101))?;
    vault.write("big", noise(1, 600_000))?;
    vault.tag("docs/a", "t")?;
    vault.set_meta("docs/a", "k", "v")?;
    vault.create_snapshot("s")?;
    vault.create_branch("side")?;
    vault.on_branch("side")?.remove("big")?;
    vault.with_request(Request::new("app", 1)?).transaction(|tx| tx.set_doc("d", "[1]")).map(drop)
}

/// Returns the results of many kinds of read, including ids and times, as one text to compare.
fn answers(vault: &Vault) -> String {
    let (main, side) = (vault.view().unwrap(), vault.at(When::Branch("side".into())).unwrap());
    let entries: Vec<_> = main.walk("/").unwrap().collect();
    let history =
        (main.log().collect::<Vec<_>>(), main.versions("docs/a").unwrap().collect::<Vec<_>>());
    let names = (main.branches(), main.snapshots(), main.all_tags(), side.trash());
    format!("{:?}", (entries, history, names, tree(&main), tree(&side), paths(main.find("kernel"))))
}

#[test]
fn a_vault_goes_from_every_engine_to_every_engine_and_gives_the_same_answers() {
    let vault = Scratch::new(&VaultOptions::new());
    fill(&vault).unwrap();
    let expected = answers(&vault);
    let earlier_handle = Vault::open(vault.host("vault")).unwrap();
    let route = engines().flat_map(|from| engines().flat_map(move |to| [from, to]));
    let indexes: Vec<_> = index_names().collect();
    for (step, backend) in route.enumerate() {
        let (codec, index) = (Codec::ALL[step % 3], indexes[step / 3 % 3]);
        vault.migrate(&migration_to(backend).codec(codec).index(index)).unwrap();
        let stats = earlier_handle.view().unwrap().stats().unwrap();
        assert_eq!((&*stats.backend, stats.codec, &*stats.index), (backend, codec, index));
        assert_eq!(answers(&vault), expected);
        assert_sound(&vault);
        assert!(!vault.host(&format!("vault/store-{}", step + 1)).exists());
    }
}

#[test]
fn a_handle_from_before_the_switch_writes_to_the_new_store() {
    on_every_engine(|vault| {
        let earlier_handle = Vault::open(vault.host("vault"))?;
        let staged = earlier_handle.stage(noise(1, 18 << 20).as_slice())?;
        vault.migrate(&MigrateOptions::new().backend("sqlite"))?;
        earlier_handle.write("a", "1")?;
        assert_fails!(
            earlier_handle.transaction(|tx| tx.write_staged("b", staged, &WriteOptions::new())),
            Error::Migrated
        );
        assert_eq!(texts(&Vault::open(vault.host("vault"))?), ["/a=1"]);
        Ok(())
    });
}

#[test]
fn a_migration_stopped_in_any_phase_leaves_the_source() {
    on_every_engine(|vault| {
        fill(vault)?;
        let (expected, backend) = (answers(vault), vault.setting("backend")?);
        for phase in [Phase::Copying, Phase::Verifying, Phase::Indexing] {
            let stop = move |now: &Progress| {
                if now.phase == phase { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            };
            let options = MigrateOptions::new().backend("lmdb").into_dir(vault.host("copy"));
            assert_fails!(vault.with_progress(stop).migrate(&options), Error::Cancelled);
            assert!(!vault.host("copy").exists());
            vault.reindex()?;
            std::fs::remove_dir_all(vault.host("vault/index"))?;
            assert_fails!(
                vault.with_progress(stop).migrate(&MigrateOptions::new().backend("lmdb")),
                Error::Cancelled
            );
            assert_eq!(
                (answers(vault), vault.setting("backend")?),
                (expected.clone(), backend.clone())
            );
        }
        put(&vault.host("vault/store-2/left-by-a-kill"), "x");
        vault.migrate(&migration_of(vault))?;
        assert!(!vault.host("vault/store-2/left-by-a-kill").exists());
        Ok(())
    });
}

#[test]
fn a_copy_is_of_one_moment_and_holds_up_no_writer() {
    on_every_engine(|vault| {
        fill(vault)?;
        let (expected, writer) = (answers(vault), vault.vault.clone());
        let meddle = move |_: &Progress| {
            writer.write("during", "1").unwrap();
            ControlFlow::Continue(())
        };
        vault.with_progress(meddle).migrate(&MigrateOptions::new().into_dir(vault.host("copy")))?;
        assert_eq!(answers(&Vault::open(vault.host("copy"))?), expected);
        assert!(vault.exists("during")?);
        assert_fails!(
            vault.migrate(&MigrateOptions::new().into_dir(vault.host("copy"))),
            Error::Occupied(_)
        );
        assert_eq!(answers(&Vault::open(vault.host("copy"))?), expected);
        Ok(())
    });
}
