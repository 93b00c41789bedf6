//! A new version of a long text is indexed as its difference from an earlier one.

use fastrand::Rng;
use vfs_core::*;

use super::formats::mail;
use super::*;
use crate::fixture::*;
use crate::search::hits;

fn lines(rng: &mut Rng, count: usize) -> String {
    (0..count).map(|_| format!("request r{:x}x by u{}x\n", rng.u32(..), rng.u8(..40))).collect()
}

#[test]
fn a_growing_log_or_mailbox_costs_what_it_grew_by() -> Result<()> {
    for (index, is_mail) in [("fts5", false), ("tantivy", false), ("fts5", true)] {
        let (vault, mut rng) = (Scratch::new(&VaultOptions::new().index(index)), Rng::with_seed(1));
        for _ in 0..20 {
            let mut tail = lines(&mut rng, 600);
            if is_mail {
                tail =
                    format!("From - Mon Jan  5 10:00:00 2026\n{}\n", mail("News", tail.as_bytes()));
            }
            vault.transaction(|tx| tx.write_with("a", tail, &WriteOptions::new().append(true)))?;
            vault.view()?.update_index()?;
        }
        assert_eq!(hits(&vault.view()?, "u7x", &SearchOptions::new().history(true)).len(), 20);
        let grown = size_of_index(&vault);
        vault.reindex()?;
        assert!(
            grown < 3 * size_of_index(&vault),
            "{index}: {grown} against {}",
            size_of_index(&vault)
        );
    }
    Ok(())
}

/// The size of a copy's index, which has folded SQLite's write-ahead log into its file on closing.
fn size_of_index(vault: &Scratch) -> u64 {
    let copy = tempfile::tempdir().unwrap();
    let mut cp = std::process::Command::new("cp");
    assert!(cp.arg("-aT").arg(vault.host("vault")).arg(copy.path()).status().unwrap().success());
    assert_eq!(paths(Vault::open(&copy).unwrap().find("request")), ["/a"]);
    Vault::open(&copy).unwrap().view().unwrap().stats().unwrap().index_bytes
}

#[test]
fn every_version_has_exactly_its_own_words_through_edits_branches_and_gc() -> Result<()> {
    let mut rng = Rng::with_seed(1);
    let vaults =
        ["none", "fts5", "tantivy"].map(|index| Scratch::new(&VaultOptions::new().index(index)));
    let (filler, mut words) = (lines(&mut rng, 1500), Vec::new());
    for round in 0..24 {
        match rng.u8(..3) {
            0 if !words.is_empty() => drop(words.remove(rng.usize(..words.len()))),
            _ => words.insert(rng.usize(..=words.len()), ["owl", "owlet", "wren"][rng.usize(..3)]),
        }
        let text = format!("{}\n{filler}round{round}", words.join(" "));
        let (branch, searches) =
            (if round > 4 && rng.bool() { "side" } else { "main" }, rng.u8(..3) > 0);
        let query =
            ["owl", "owl*", "\"owl wren\"", "wren NOT owlet", "round*", "owlet OR wren"][round % 6];
        let answers = vaults.each_ref().map(|vault| -> Result<_> {
            let handle = vault.on_branch(branch)?;
            handle.write("plain", &text)?;
            handle.write("packed", gzip(&text))?;
            if round == 4 {
                vault.create_branch("side")?;
            } else if round % 8 == 7 {
                vault.prune(&PruneOptions::new().keep(2))?;
                vault.gc(&GcOptions::new())?;
            }
            let options = SearchOptions::new().history(round % 4 == 3);
            Ok(searches.then(|| hits(&handle.view().unwrap(), query, &options)))
        });
        let [scanned, fts5, tantivy] = answers.map(Result::unwrap);
        assert_eq!((&fts5, &tantivy), (&scanned, &scanned), "round {round}: {query}");
    }
    Ok(())
}

#[test]
fn the_words_of_a_collected_base_leave_the_index() -> Result<()> {
    let vault = Scratch::new(&VaultOptions::new().index("fts5"));
    let filler = lines(&mut Rng::with_seed(1), 1500);
    for text in [format!("zzkestrelzz {filler}"), filler] {
        vault.write("a", text)?;
        vault.view()?.update_index()?;
    }
    let is_on_disk = || {
        let files = std::fs::read_dir(vault.host("vault/index/fts5")).unwrap();
        let mut files = files.map(|file| std::fs::read(file.unwrap().path()).unwrap());
        files.any(|bytes| bytes.windows(7).any(|it| it == b"kestrel"))
    };
    assert!(is_on_disk());
    vault.prune(&PruneOptions::new().keep(1))?;
    vault.gc(&GcOptions::new())?;
    vault.compact()?;
    assert!(!is_on_disk());
    assert_eq!(paths(vault.find("request")), ["/a"]);
    Ok(())
}
