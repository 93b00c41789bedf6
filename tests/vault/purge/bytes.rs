//! That no byte stays, whatever holds the vault open, and wherever a purge is stopped.

use std::ops::ControlFlow;
use std::sync::{Arc, Once};

use vfs_backends::MemoryBackend;
use vfs_core::backup::BackupOptions;
use vfs_core::workspace::{CommitOptions, InitOptions};
use vfs_core::*;

use super::scan::Haystack;
use super::{every_commit, purge, remnants};
use crate::assert_fails;
use crate::fixture::*;

const WORD: &str = "zqxjkvwombat";
const NAME: &str = "Passport7741";
const OLD_NAME: &str = "Scan90210";
const TAG: &str = "TagOfIdentity";
const KEY: &str = "KeyOfNumber";
const VALUE: &str = "Value55512345";

fn secret(version: u64) -> String {
    format!("{} {WORD} {version}\n", prose(900, 200))
}

/// Gives the secret versions, names, annotations and a life on a branch. `/derived` is a delta
/// against it.
fn fill(vault: &Vault) -> Result<()> {
    let (old, path) = (format!("/inbox/{OLD_NAME}"), format!("/{NAME}"));
    vault.write("/kept", "kept 1")?;
    vault.transaction(|tx| tx.create_dir("/inbox"))?;
    vault.with_request(Request::new("scanner", 1)?).write(&old, secret(1))?;
    vault.create_snapshot("early")?;
    vault.transaction(|tx| {
        tx.tag(&old, TAG)?;
        tx.tag(&old, "shared")?;
        tx.tag("/kept", "shared")?;
        tx.set_meta(&old, KEY, VALUE)
    })?;
    vault.rename(&old, &path)?;
    vault.write(&path, secret(2))?;
    vault.create_branch("side")?;
    vault.on_branch("side")?.write(&path, [noise(1, 300_000), WORD.into()].concat())?;
    vault.on_branch("side")?.remove(&path)?;
    vault.write("/kept", "kept 2")?;
    vault.acquire_lease(&path, &Actor::generate("ann")?, &LeaseOptions::new())?;
    vault.view()?.update_index().map(drop)
}

fn needles() -> Vec<Vec<u8>> {
    let hashes = [1, 2].map(|it| ContentHash::of(secret(it).as_bytes()).as_bytes().to_vec());
    let texts = [WORD, NAME, OLD_NAME, TAG, KEY, VALUE].map(Vec::from);
    texts.into_iter().chain(hashes).chain([noise(1, 300_000)[1000..1040].to_vec()]).collect()
}

fn assert_erased(vault: &Vault) {
    let haystack = Haystack::of(vault);
    needles().iter().for_each(|needle| haystack.assert_lacks(needle));
    haystack.assert_has("kept 1", &["contents"]);
}

#[test]
fn no_byte_stays_and_all_other_history_does() {
    on_every_engine(|vault| {
        fill(vault)?;
        let haystack = Haystack::of(vault);
        needles().iter().for_each(|needle| assert!(!haystack.places(needle).is_empty()));
        haystack.assert_has(WORD, &["contents"]);
        if vault.setting("index")?.unwrap() == "fts5" {
            haystack.assert_has(WORD, &["index/"]);
        }
        haystack.assert_has(NAME, &["files", "paths", "trash", "commits", "leases"]);
        haystack.assert_has(OLD_NAME, &["files_past", "paths_past", "commits"]);
        haystack.assert_has(TAG, &["tags", "file_tags", "tag_files", "commits"]);
        haystack.assert_has(VALUE, &["file_meta"]);
        if vault.setting("url")?.is_none() {
            haystack.assert_has(NAME, &["store/"]);
        }
        let others = |view: View| {
            let mut tree = tree(&view).unwrap();
            tree.retain(|path, _| !path.contains(NAME) && !path.contains(OLD_NAME));
            tree
        };
        let expected: Vec<_> = every_commit(vault).map(others).collect();

        let planned = vault.purge(NAME, &PurgeOptions::new().dry_run(true))?;
        assert_eq!(vault.read_to_string(NAME)?, secret(2));
        let mut report = purge(vault, NAME);
        assert_eq!(report.paths, [&*format!("/{NAME}"), &format!("/inbox/{OLD_NAME}")]);
        assert_eq!((report.files, report.versions, &*report.tags), (1, 3, &[TAG.to_owned()][..]));
        assert_eq!(remnants(&report), [""; 0]);
        report.receipt = Receipt::default();
        assert_eq!(report, planned);

        assert_erased(vault);
        assert!(!vault.has_unfinished_purge()?);
        assert_eq!(
            every_commit(vault).zip(expected).position(|(it, old)| tree(&it).unwrap() != old),
            None
        );
        assert_eq!(vault.view()?.stats()?.logical_bytes, 6);
        assert_eq!(vault.search("kept")?.count(), 1);
        assert_fails!(vault.purge(NAME, &PurgeOptions::new()), Error::NotFound(_));
        let retry = vault.with_request(Request::new("scanner", 1)?);
        assert_fails!(
            retry.write(format!("/inbox/{OLD_NAME}"), secret(1)),
            Error::RequestReused { .. }
        );
        Ok(())
    });
}

#[test]
fn blocks_dictionaries_deltas_and_each_index_lose_it() -> Result<()> {
    for (index, codec) in [("fts5", Codec::Cbor), ("tantivy", Codec::MessagePack)] {
        let vault = Scratch::new(&VaultOptions::new().index(index).codec(codec));
        let source = vault.host("source");
        for n in 0..150 {
            put(&source.join(format!("{}/{n}.c", ["A", "z"][n as usize % 2])), prose(n, 75));
        }
        let line = format!("the {WORD} is behind the clock in the hall\n");
        (0..40).for_each(|n| {
            put(&source.join(format!("{NAME}/{n}")), line.repeat(20) + &prose(n + 500, 40))
        });
        vault.import(&source, &ImportOptions::new().to(VaultPath::root()))?;
        vault.transaction(|tx| {
            let text =
                |n| if n < 40 { line.repeat(20) + &prose(n, 40) } else { prose(n + 600, 75) };
            let dir = |n| if n < 40 { NAME } else { "loose" };
            (0..190).try_for_each(|n| tx.write(format!("/{}/loose-{n}", dir(n)), text(n)))
        })?;
        vault.gc(&GcOptions::new().retrain(true))?;
        // `/derived` starts as a copy, is stored as a delta against that, and loses the copy to a prune.
        let (base, derived) = (secret(1), secret(1).replace(WORD, "nothing"));
        vault.write(format!("/{NAME}/base"), &base)?;
        vault.write("/derived", &base)?;
        vault.write("/derived", &derived)?;
        vault.prune(&PruneOptions::new().keep(1))?;
        let (haystack, hash) = (Haystack::of(&vault), ContentHash::of(base.as_bytes()));
        haystack.assert_has(WORD, &["a block", "a dictionary"]);
        // tantivy does not store its words as they are spelled, so look for its files instead.
        let index_dir = vault.dir().unwrap().join("index").join(index);
        let files = std::fs::read_dir(index_dir).unwrap().map(|it| it.unwrap().file_name());
        let terms: Vec<_> =
            files.filter(|name| name.to_str().unwrap().ends_with(".term")).collect();
        assert!(haystack.places(WORD).contains("index/") || !terms.is_empty());
        haystack.assert_has(hash.as_bytes(), &["a delta"]);
        haystack.assert_has("stat-", &["cache/"]);

        let report = purge(&vault, NAME);
        assert_eq!((report.files, report.directories), (81, 1));
        assert_eq!(remnants(&report), ["source"]);
        let haystack = Haystack::of(&vault);
        haystack.assert_lacks(WORD);
        haystack.assert_lacks(NAME);
        terms.iter().for_each(|name| haystack.assert_lacks(name.as_encoded_bytes()));
        assert!(!haystack.places(hash.as_bytes()).contains("a delta"));
        assert!(!haystack.places("stat-").contains("cache/"));
        assert_eq!(vault.read_to_string("/derived")?, derived);
        assert_eq!(vault.read_to_string("/z/7.c")?, prose(7, 75));
    }
    Ok(())
}

#[test]
fn a_purge_that_is_stopped_in_any_phase_resumes_with_the_same_report() -> Result<()> {
    for phase in [Phase::Collecting, Phase::Copying, Phase::Verifying] {
        let vault = Scratch::new(&VaultOptions::new());
        fill(&vault)?;
        vault.with_message(&format!("File {NAME}")).write("/kept", "kept 3")?;
        let stop = move |progress: &Progress| match progress.phase == phase {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        };
        assert_fails!(
            vault.with_progress(stop).purge(NAME, &PurgeOptions::new()),
            Error::Cancelled
        );
        assert!(vault.has_unfinished_purge()? && !vault.exists(NAME)?);
        assert_sound(&vault);
        vault.write("/meanwhile", "a write")?;

        let report = purge(&vault, NAME);
        assert!(report.resumed && !vault.has_unfinished_purge()?);
        assert_eq!(remnants(&report), ["message 12"]);
        assert_eq!(Haystack::of(&vault).places(NAME), ["commits", "store/"].into());
        vault.purge_messages(&[Seq::new(12)], &PurgeOptions::new())?;
        assert_erased(&vault);
    }
    Ok(())
}

#[test]
fn an_older_view_cannot_put_it_back_in_the_index() -> Result<()> {
    let vault = Scratch::new(&VaultOptions::new());
    fill(&vault)?;
    let old = Vault::open(vault.dir().unwrap())?.view()?;
    purge(&vault, NAME);
    std::fs::remove_dir_all(vault.dir().unwrap().join("index")).unwrap();
    assert_eq!(old.search(WORD, &SearchOptions::new())?.count(), 1);
    assert_erased(&vault);
    Ok(())
}

#[test]
fn a_write_that_still_needs_the_content_keeps_the_purge_unfinished() -> Result<()> {
    let vault = Scratch::new(&VaultOptions::new());
    let large = noise(3, 17 << 20);
    vault.write(NAME, &large[..1 << 20])?;
    let staged = vault.stage(&large[..])?;
    assert_fails!(vault.purge(NAME, &PurgeOptions::new()), Error::Busy { .. });
    assert!(vault.has_unfinished_purge()?);
    drop(staged);
    assert!(vault.finish_purge()?.resumed);
    Haystack::of(&vault).assert_lacks(&large[..40]);
    Ok(())
}

#[test]
fn a_workspace_is_named_and_its_manifest_forgets_it() -> Result<()> {
    let vault = Scratch::new(&VaultOptions::new());
    let dir = vault.host("work");
    put(&dir.join(NAME).join("pin"), secret(1));
    put(&dir.join(NAME).join("leaves"), "it leaves");
    put(&dir.join("kept"), "kept 1");
    let (workspace, _) = vault.init_workspace(&dir, &InitOptions::new())?;
    vault.rename(format!("/{NAME}/leaves"), "/left")?;
    vault.write("/kept", "kept 2")?;
    put(&dir.join("new"), "new");
    workspace.commit(&CommitOptions::new())?;
    put(&vault.dir().unwrap().join("promote-killed/tree").join(NAME), secret(1));
    Haystack::of(&vault).assert_has(NAME, &["workspaces/", "promote/"]);

    let report = purge(&vault, NAME);
    assert_eq!(remnants(&report), ["moved_out /left", "workspace"]);
    assert_eq!(report.remnants[1].host_path, Some(dir.canonicalize().unwrap().join(NAME)));
    std::fs::remove_dir_all(dir.join(NAME)).unwrap();
    assert_erased(&vault);
    assert_eq!(workspace.status()?.changes, []);
    workspace.update()?;
    assert_eq!(std::fs::read_to_string(dir.join("left")).unwrap(), "it leaves");
    assert_eq!(std::fs::read_to_string(dir.join("kept")).unwrap(), "kept 2");
    Ok(())
}

#[test]
fn a_vault_on_the_callers_engine_says_that_its_files_are_out_of_reach() -> Result<()> {
    let vault = VaultOptions::new().on_backend(Arc::new(MemoryBackend::new()))?;
    vault.write(NAME, secret(1))?;
    assert_eq!(remnants(&purge(&vault, NAME)), ["engine"]);
    assert_eq!(vault.view()?.stats()?.objects, 0);
    Ok(())
}

#[test]
fn a_source_that_still_has_it_is_named() -> Result<()> {
    let vault = Scratch::new(&VaultOptions::new());
    put(&vault.host("papers").join(NAME), secret(1));
    put(&vault.host("papers/kept"), "kept 1");
    let dir = vault.add_source(vault.host("papers"), &ImportOptions::new())?.source.dir;
    assert!(vault.backup(&BackupOptions::new())?.receipt.seq.is_some());
    let report = purge(&vault, &format!("/papers/{NAME}"));
    assert_eq!(remnants(&report), ["source"]);
    assert_eq!(report.remnants[0].host_path, Some(dir.join(NAME)));
    std::fs::remove_file(dir.join(NAME)).unwrap();
    assert!(vault.backup(&BackupOptions::new())?.refused.is_empty());
    assert_erased(&vault);
    assert_eq!(remnants(&purge(&vault, "/papers")), ["source", "setting"]);
    Ok(())
}

#[test]
fn an_import_that_spans_a_purge_on_another_branch_does_not_revive_the_entry() -> Result<()> {
    let vault = Scratch::new(&VaultOptions::new().index("none"));
    let (file, options) = (vault.host("papers/pin"), ImportOptions::new());
    put(&file, "old");
    vault.import(vault.host("papers"), &options)?;
    vault.create_branch("side")?;
    put(&file, "new");
    let (old, side, once) = (vault.stat("/papers/pin")?.id, vault.on_branch("side")?, Once::new());
    let purging = vault.with_progress(move |progress| {
        if progress.phase == Phase::Storing {
            once.call_once(|| drop(purge(&side, "/papers/pin")));
        }
        ControlFlow::Continue(())
    });
    purging.import(vault.host("papers"), &options)?;
    assert_ne!(vault.stat("/papers/pin")?.id, old);
    assert_eq!(texts(&vault), ["/papers/pin=new"]);
    assert_sound(&vault);
    Ok(())
}

#[cfg(target_os = "linux")]
#[test]
fn attributes_go_too_and_another_hard_link_is_named() -> Result<()> {
    use rustix::fs::{XattrFlags, setxattr};

    let vault = Scratch::new(&VaultOptions::new());
    let (file, other) = (vault.host("papers").join(NAME), vault.host("papers/other"));
    put(&vault.host("papers/kept"), "kept 1");
    put(&file, secret(1));
    std::fs::hard_link(&file, &other).unwrap();
    for value in [VALUE, "changed"] {
        setxattr(&file, format!("user.{KEY}"), value.as_bytes(), XattrFlags::empty()).unwrap();
        vault.import(vault.host("papers"), &ImportOptions::new())?;
    }
    let haystack = Haystack::of(&vault);
    haystack.assert_has(KEY, &["files"]);
    haystack.assert_has(VALUE, &["files_past"]);
    let report = purge(&vault, &format!("/papers/{NAME}"));
    assert_eq!(remnants(&report), ["copy /papers/other", "source"]);
    purge(&vault, "/papers/other");
    assert_erased(&vault);
    Ok(())
}
