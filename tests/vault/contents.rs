//! Chunks, streams, deltas and dictionaries.

use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::ControlFlow;

use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

fn stored(vault: &Vault) -> u64 {
    vault.view().unwrap().stats().unwrap().stored_bytes
}

#[test]
fn every_size_around_a_boundary_comes_back_however_it_was_written() {
    let vault = Vault::in_memory().unwrap();
    for len in [0, 1, (256 << 10) - 1, 256 << 10, (256 << 10) + 1, 1 << 20, (1 << 20) + 1] {
        let bytes = noise(len as u64, len);
        vault.write("whole", &bytes).unwrap();
        let before = stored(&vault);
        vault.write_from("pulled", bytes.as_slice(), &WriteOptions::new()).unwrap();
        let mut writer = vault.writer("pushed", &WriteOptions::new()).unwrap();
        bytes.chunks(70_001).for_each(|piece| writer.write_all(piece).unwrap());
        writer.commit().unwrap();
        assert_eq!(stored(&vault), before, "{len} bytes were cut in different places");
        for path in ["whole", "pulled", "pushed"] {
            assert_eq!(vault.stat(path).unwrap().hash, Some(ContentHash::of(&bytes)));
            assert!(vault.read(path).unwrap() == bytes);
        }
    }
    assert_sound(&vault);
}

#[test]
fn a_large_file_streams_seeks_and_shares_its_chunks_with_an_edit() {
    on_every_engine(|vault| {
        let mut bytes = noise(1, 12 << 20);
        vault.write_from("big", bytes.as_slice(), &WriteOptions::new())?;
        let (mut file, mut rng) = (vault.view()?.open("big")?, fastrand::Rng::with_seed(1));
        for _ in 0..20 {
            let (start, mut piece) =
                (rng.usize(..bytes.len() - 300_000), vec![0; rng.usize(..300_000)]);
            file.seek(SeekFrom::Start(start as u64))?;
            file.read_exact(&mut piece)?;
            assert!(piece == bytes[start..start + piece.len()]);
        }
        let before = stored(vault);
        bytes.splice(5_000_000..5_000_000, *b"inserted");
        vault.write("big", &bytes)?;
        vault.write_with("big", "appended", &WriteOptions::new().append(true))?;
        bytes.extend(b"appended");
        assert!(stored(vault) - before < 20_000, "{}", stored(vault) - before);
        assert!(vault.read("big")? == bytes);
        Ok(())
    });
}

#[test]
fn what_an_abandoned_write_staged_is_kept_while_it_lives_and_collected_after() {
    on_every_engine(|vault| {
        let staged = vault.stage(noise(2, 18 << 20).as_slice())?;
        assert_eq!(vault.gc(&GcOptions::new())?.objects, 0);
        assert!(stored(vault) > 15 << 20);
        assert_sound(vault);
        drop(staged);
        assert_sound(vault);
        assert!(vault.gc(&GcOptions::new())?.bytes > 15 << 20);
        assert_eq!((stored(vault), vault.view()?.seq()?.get()), (0, 0));
        Ok(())
    });
}

#[test]
fn a_cancelled_write_changes_nothing() {
    let vault = Vault::in_memory().unwrap();
    let stop = |progress: &Progress| {
        if progress.bytes > 2 << 20 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let written =
        vault.with_progress(stop).write_from("endless", std::io::repeat(1), &WriteOptions::new());
    assert_fails!(written, Error::Cancelled);
    assert!(!vault.exists("endless").unwrap());
}

#[test]
fn an_edited_text_costs_its_edits_and_outlives_the_pruning_of_its_bases() {
    on_every_engine(|vault| {
        let mut text = prose(1, 2000);
        vault.write("a", &text)?;
        let full = stored(vault);
        for edit in 0..40 {
            text.insert_str(edit * 2000, "edit\n");
            vault.write("a", &text)?;
        }
        assert!(stored(vault) - full < 40 * 250, "{}", stored(vault) - full);
        vault.prune(&PruneOptions::new().keep(3))?;
        assert!(vault.gc(&GcOptions::new())?.rewritten > 0);
        assert_eq!(vault.view()?.stats()?.objects, 3);
        assert!(stored(vault) < full * 5 / 4);
        assert_eq!(vault.read_to_string("a")?, text);
        Ok(())
    });
}

#[test]
fn a_dictionary_goes_with_its_last_user_and_can_be_retrained() {
    on_every_engine(|vault| {
        let write = |tx: &mut Transaction| {
            (0..300).try_for_each(|n| tx.write(format!("src/{}/{n}.c", n % 7), prose(n, 75)))
        };
        vault.transaction(write)?;
        vault.gc(&GcOptions::new().retrain(true))?;
        assert_eq!(vault.view()?.stats()?.objects, 301);
        vault.remove_all("src/0")?;
        vault.prune(&PruneOptions::new().keep(1))?;
        let report = vault.gc(&GcOptions::new().retrain(true))?;
        assert_eq!((report.objects, report.rewritten), (43 + 1, 257));
        assert_eq!(vault.read_to_string("src/1/1.c")?, prose(1, 75));
        assert_sound(vault);

        vault.remove_all("src")?;
        vault.prune(&PruneOptions::new().keep(1))?;
        vault.gc(&GcOptions::new())?;
        assert_eq!(stored(vault), 0);
        vault.write("after", prose(2, 75)).map(drop)
    });
}

/// Returns a record of about 900 bytes. Most of its text is the same in every invoice.
fn invoice(number: u64) -> String {
    let mut rng = fastrand::Rng::with_seed(number);
    format!("{}invoice {number}: {} at {}\n", prose(0, 14), rng.u32(..), rng.u16(..))
}

#[test]
fn many_small_similar_files_share_their_text_however_they_arrive() -> Result<()> {
    const FILES: u64 = 3000;
    let write = |vault: &Vault, numbers: std::ops::Range<u64>| {
        vault.transaction(|tx| {
            numbers.into_iter().try_for_each(|n| tx.write(format!("{n}"), invoice(n)))
        })
    };
    let assert_small = |vault: &Vault| {
        let each = vault.view().unwrap().stats().unwrap().stored_bytes / FILES;
        assert!(each < 200, "{each} bytes each");
        assert_sound(vault);
    };
    let imported = Scratch::on("sqlite");
    (0..FILES).for_each(|n| put(&imported.host(&format!("src/{n}")), invoice(n)));
    imported.import(imported.host("src"), &ImportOptions::new().index(false))?;
    assert_small(&imported);

    let old = VaultOptions::new().on_backend(crate::formats::store_of_format_1())?;
    old.import(imported.host("src"), &ImportOptions::new().index(false))?;
    assert_small(&old);

    let committed = Scratch::on("sqlite");
    committed.init_workspace(imported.host("src"), &workspace::InitOptions::new())?;
    assert_small(&committed);

    let at_once = Vault::in_memory()?;
    write(&at_once, 0..FILES)?;
    at_once.gc(&GcOptions::new().retrain(true))?;
    assert_small(&at_once);

    let by_degrees = Vault::in_memory()?;
    (0..12).try_for_each(|step| write(&by_degrees, step * 100..step * 100 + 100).map(drop))?;
    let before = by_degrees.view()?.stats()?.stored_bytes;
    write(&by_degrees, 1200..1300)?;
    let each = (by_degrees.view()?.stats()?.stored_bytes - before) / 100;
    assert!(each < 200, "{each} bytes each");
    assert_sound(&by_degrees);
    Ok(())
}

#[test]
fn what_a_writer_was_given_can_join_a_transaction() {
    on_every_engine(|vault| {
        let (bytes, options) = (noise(1, 5 << 20), WriteOptions::new());
        let mut writer = vault.writer("large", &options)?;
        std::io::Write::write_all(&mut writer, &bytes)?;
        let staged = writer.into_staged()?;
        assert!(!vault.exists("large")?);
        vault.transaction(|tx| {
            tx.write_staged("large", staged, &options)?;
            tx.tag("large", "whole").map(drop)
        })?;
        assert_eq!(
            (vault.read("large")?, paths(vault.find("tag:whole"))),
            (bytes, vec!["/large".into()])
        );
        Ok(())
    });
}
