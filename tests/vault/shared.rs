//! A shared vault on PostgreSQL. Each of several vault directories plays the part of a machine.

use std::ops::ControlFlow;

use vfs_backends::testing::postgres::{Cut, Relay, Server};
use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

fn on_a_server(test: impl FnOnce(&Server, &str) -> Result<()>) {
    if let Some(server) = Server::shared() {
        test(server, &server.new_url()).unwrap();
    }
}

fn machine(url: &str) -> Scratch {
    Scratch::new(&VaultOptions::new().url(url))
}

#[test]
fn a_second_machine_attaches_and_its_own_index_catches_up() {
    on_a_server(|server, url| {
        let first = Scratch::new(&VaultOptions::new().url(url).codec(Codec::Cbor));
        first.write("a", "kestrel")?;
        let second = Scratch::new(&VaultOptions::new().url(url).index("fts5"));
        assert_eq!(second.setting("codec")?.as_deref(), Some("cbor"));
        assert_eq!(paths(second.find("kestrel")), ["/a"]);

        first.write("b", "kestrel and plover")?;
        first.remove("a")?;
        first.prune(&PruneOptions::new().keep(1))?;
        first.gc(&GcOptions::new())?;
        second.write("c", "plover")?;
        for vault in [&first, &second] {
            assert_eq!(paths(vault.find("kestrel")), ["/b"]);
            assert_eq!(paths(vault.find("plover")), ["/b", "/c"]);
        }
        assert_eq!(texts(&machine(&server.new_url())), [""; 0]);
        Ok(())
    });
}

#[test]
fn migrating_away_copies_and_leaves_the_shared_vault_to_the_others() {
    on_a_server(|server, url| {
        let (leaver, stayer) = (machine(url), machine(url));
        stayer.write("a", "1")?;
        assert_fails!(
            leaver.migrate(&MigrateOptions::new().codec(Codec::Cbor)),
            Error::Unsupported(_)
        );
        let report = leaver.migrate(&MigrateOptions::new().index("fts5"))?;
        assert_eq!((report.rows, report.left, report.index.texts), (0, None, 1));
        leaver.migrate(&MigrateOptions::new().into_dir(leaver.host("backup")))?;
        let backup = Vault::open(leaver.host("backup"))?;
        assert_eq!(backup.setting("backend")?.as_deref(), Some("sqlite"));

        for away in [MigrateOptions::new().url(server.new_url()), migration_to("sqlite")] {
            let before = leaver.setting("url")?;
            assert_eq!(leaver.migrate(&away)?.left, before);
            leaver.write("mine", "2")?;
        }
        stayer.write("ours", "3")?;
        assert_fails!(leaver.migrate(&MigrateOptions::new().url(url)), Error::NameTaken { .. });
        assert_eq!(texts(&leaver), ["/a=1", "/mine=2"]);
        assert_eq!(texts(&stayer), ["/a=1", "/ours=3"]);
        assert_eq!(texts(&backup), ["/a=1"]);
        assert_sound(&stayer);
        Ok(())
    });
}

#[test]
fn a_writer_that_was_cut_off_does_not_resume_in_a_store_that_its_directory_has_left() {
    on_a_server(|server, url| {
        let (relay, other) = (Relay::to(server), machine(url));
        let vault = machine(&relay.route(url));
        let mut tx = vault.begin()?;
        tx.write("a", "1")?;
        relay.sever();
        Vault::open(vault.host("vault"))?.migrate(&migration_to("sqlite"))?;
        assert_fails!(tx.commit(), Error::Interrupted);
        assert_eq!(texts(&other), [""; 0]);
        Ok(())
    });
}

#[test]
fn nobody_attaches_to_half_a_migration() {
    on_a_server(|_, url| {
        let vault = Scratch::on("sqlite");
        vault.write("a", "1")?;
        let (options, other) = (VaultOptions::new().url(url), vault.host("other"));
        let meddle = move |now: &Progress| {
            if now.phase != Phase::Verifying {
                return ControlFlow::Continue(());
            }
            assert_fails!(options.create(&other), Error::Busy { .. });
            ControlFlow::Break(())
        };
        let options = MigrateOptions::new().url(url);
        assert_fails!(vault.with_progress(meddle).migrate(&options), Error::Cancelled);
        assert!(!vault.host("other").exists());
        vault.migrate(&options)?;
        assert_eq!(texts(&machine(url)), ["/a=1"]);
        Ok(())
    });
}

#[test]
fn a_write_whose_commit_is_cut_off_is_made_once_whoever_writes_meanwhile() {
    on_a_server(|server, url| {
        let (relay, append) = (Relay::to(server), WriteOptions::new().append(true));
        let (vault, other) = (machine(&relay.route(url)), machine(url));
        let cut = |cut| {
            let (other, append) = (other.vault.clone(), append.clone());
            relay.cut_next_commit(cut, move || _ = other.write_with("log", "-", &append).unwrap());
        };
        for how in [Cut::Before, Cut::After] {
            cut(how);
            vault.write_with("log", "a", &append)?;
            cut(how);
            vault.write_from("log", &b"b"[..], &append)?;
        }
        cut(Cut::Before);
        assert_fails!(vault.remove("log"), Error::Interrupted);
        assert_eq!(texts(&vault), ["/log=-a-ba-b--"]);
        assert_sound(&vault);
        Ok(())
    });
}

#[test]
fn what_was_staged_outlasts_a_lost_pin_or_its_loss_is_reported() {
    on_a_server(|server, url| {
        let (relay, bytes) = (Relay::to(server), noise(1, 18 << 20));
        let (vault, collector) = (machine(&relay.route(url)), machine(url));
        let publish =
            |staged| vault.transaction(|tx| tx.write_staged("a", staged, &WriteOptions::new()));

        let staged = vault.stage(&bytes[..])?;
        assert_eq!(collector.gc(&GcOptions::new())?.objects, 0);
        relay.sever();
        while collector.gc(&GcOptions::new())?.objects == 0 {}
        assert!(publish(staged).unwrap_err().to_string().contains("lost its connection"));
        assert_sound(&vault);

        let staged = vault.stage(&bytes[..])?;
        relay.sever();
        vault.write("b", "")?;
        assert_eq!(collector.gc(&GcOptions::new())?.objects, 0);
        publish(staged)?;
        assert!(collector.read("a")? == bytes);
        Ok(())
    });
}

#[test]
fn a_password_serves_the_handle_and_is_neither_saved_nor_shown() {
    on_a_server(|server, url| {
        server.sql("CREATE ROLE ann LOGIN SUPERUSER PASSWORD 'hunter2'");
        let url = url.replace(server.role(), "ann:hunter2") + "&passfile=/nonexistent";
        let vault = Scratch::on("sqlite");
        let (options, migration) = (VaultOptions::new().url(&url), MigrateOptions::new().url(&url));
        vault.migrate(&migration)?;
        vault.write("a", "1")?;
        assert_eq!(texts(&options.open(vault.host("vault"))?), ["/a=1"]);

        let wrong = VaultOptions::new().url(url.replace("hunter2", "hunter22"));
        let refusal = wrong.open(vault.host("vault")).unwrap_err();
        let config = std::fs::read_to_string(vault.host("vault/config.toml"))?;
        let shown = format!("{:?}", (&vault.vault, vault.settings(), options, migration, &refusal));
        assert!(matches!(refusal, Error::Server(_)) && shown.contains("ann@"));
        assert!(!(shown + &config).contains("hunter2"));

        put(&vault.host("vault/config.toml"), config.replace("ann@", "ann:hunter2@"));
        let refusal = vault.read("a").unwrap_err().to_string();
        assert!(refusal.contains("PGPASSWORD") && !refusal.contains("hunter2"), "{refusal}");
        Ok(())
    });
}
