//! Sources, and backups of them.

use std::fs;

use vfs_core::backup::{BackupOptions, BackupReport, Outcome};
use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

fn with_sources(vault: &Scratch) -> Result<()> {
    put(&vault.host("inbox/scan"), "a scan");
    put(&vault.host("papers/lease"), "a lease");
    ["inbox", "papers"]
        .iter()
        .try_for_each(|it| vault.add_source(vault.host(it), &ImportOptions::new()).map(drop))
}

fn backup(vault: &Vault) -> BackupReport {
    vault.backup(&BackupOptions::new()).unwrap()
}

#[test]
fn a_swap_with_a_source_that_is_missing_waits_for_it_and_keeps_the_tags() -> Result<()> {
    let vault = Scratch::new(&VaultOptions::new());
    let rename = |from: &str, to: &str| fs::rename(vault.host(from), vault.host(to)).unwrap();
    with_sources(&vault)?;
    put(&vault.host("papers/will"), "a will");
    put(&vault.host("papers/plain"), "no tags");
    assert_eq!(backup(&vault).outcome(), Outcome::Done);
    for (path, tag) in
        [("/inbox/scan", "scan"), ("/papers/lease", "lease"), ("/papers/will", "will")]
    {
        vault.transaction(|tx| tx.tag(path, tag).map(drop))?;
    }
    rename("inbox/scan", "aside");
    rename("papers/lease", "inbox/scan");
    rename("aside", "papers/lease");
    rename("papers/will", "inbox/will");
    rename("papers/plain", "inbox/plain");
    rename("papers", "unplugged");
    let changes = backup(&vault).sources.remove(0).changes;
    assert_eq!((changes.added, changes.modified, changes.skipped.len()), (1, 0, 2));

    rename("unplugged", "papers");
    assert_eq!(backup(&vault).outcome(), Outcome::Done);
    for (tag, text) in [("scan", "a scan"), ("lease", "a lease"), ("will", "a will")] {
        let tagged = paths(vault.find(&format!("tag:{tag}")));
        assert_eq!((tagged.len(), &*vault.read_to_string(&tagged[0])?), (1, text));
    }
    assert_eq!(paths(vault.find("tag:will")), ["/inbox/will"]);
    Ok(())
}

#[test]
fn all_sources_go_into_one_commit_and_a_file_moves_between_them() {
    on_every_engine(|vault| {
        assert_fails!(vault.backup(&BackupOptions::new()), Error::InvalidInput(_));
        with_sources(vault)?;
        assert_eq!(backup(vault).receipt.seq.map(Seq::get), Some(1));
        assert_eq!(vault.search("lease")?.count(), 1);
        let (first, again) = (vault.sources()?[0].backed_up.unwrap(), backup(vault));
        let second = vault.sources()?[0].backed_up.unwrap();
        assert_eq!((again.receipt.seq, again.outcome()), (None, Outcome::Done));
        assert!(second.time > first.time && second.seq == first.seq);

        // The inbox is empty then, but its files are accounted for.
        vault.transaction(|tx| tx.tag("/inbox/scan", "paid").map(drop))?;
        fs::rename(vault.host("inbox/scan"), vault.host("papers/bill"))?;
        let status = vault.backup(&BackupOptions::new().dry_run(true))?;
        assert_eq!(
            (status.sources[1].changes.planned.len(), vault.sources()?[0].backed_up),
            (1, Some(second))
        );
        assert_eq!(backup(vault).outcome(), Outcome::Done);
        assert_eq!(paths(vault.find("tag:paid")), ["/papers/bill"]);
        Ok(())
    });
}

#[test]
fn a_missing_or_empty_source_is_refused_and_its_copy_stays() {
    let vault = Scratch::new(&VaultOptions::new());
    with_sources(&vault).unwrap();
    let _ = backup(&vault);
    fs::remove_file(vault.host("inbox/scan")).unwrap();
    put(&vault.host("papers/will"), "a will");
    let report = backup(&vault);
    assert_eq!(
        (report.outcome(), report.refused[0].code()),
        (Outcome::Partial, ErrorCode::Doubtful)
    );
    assert_eq!(texts(&vault).len(), 3);

    fs::remove_dir_all(vault.host("papers")).unwrap();
    let report = backup(&vault);
    assert_eq!((report.outcome(), report.receipt.seq), (Outcome::Failed, None));
    assert!(
        report.refused[1].to_string().ends_with("is missing; its copy in /papers stays as it was")
    );
    assert_eq!(
        vault.backup(&BackupOptions::new().force(true)).unwrap().outcome(),
        Outcome::Partial
    );
    assert_eq!(texts(&vault), ["/papers/lease=a lease", "/papers/will=a will"]);
}

#[test]
fn a_renamed_source_takes_its_copy_and_its_excludes_along() {
    let vault = Scratch::new(&VaultOptions::new());
    put(&vault.host("old/a"), "a");
    put(&vault.host("old/secret"), "s");
    vault
        .add_source(vault.host("old"), &ImportOptions::new().exclude("secret").tag("mine"))
        .unwrap();
    let (_, id) = (backup(&vault), vault.stat("/old/a").unwrap().id);
    fs::rename(vault.host("old"), vault.host("new")).unwrap();
    assert_eq!(backup(&vault).refused[0].renamed_to, vault.host("new").canonicalize().ok());

    let added = vault.add_source(vault.host("new"), &ImportOptions::new().cautious(true)).unwrap();
    assert_eq!(
        (added.replaced.unwrap().path, vault.sources().unwrap().len()),
        (VaultPath::new("old").unwrap(), 1)
    );
    assert_eq!(backup(&vault).sources[0].changes.files_read, 0);
    assert_eq!((texts(&vault), vault.stat("/new/a").unwrap().id), (vec!["/new/a=a".into()], id));
}

#[test]
fn a_source_that_would_harm_other_files_is_refused() {
    let vault = Scratch::new(&VaultOptions::new());
    with_sources(&vault).unwrap();
    put(&vault.host("more/a"), "a");
    vault.write("/notes/mine", "written here").unwrap();
    let add = |to: &str, options: ImportOptions| {
        vault
            .add_source(vault.host("more"), &options.to(VaultPath::new(to).unwrap()).cautious(true))
    };
    for to in ["/", "/inbox", "/inbox/more"] {
        assert_fails!(add(to, ImportOptions::new()), Error::InvalidInput(_));
    }
    assert_fails!(add("/notes", ImportOptions::new()), Error::Doubtful(_));
    assert!(add("/more", ImportOptions::new().exclude_from(vault.host("absent"))).is_err());
    assert!(vault.add_source(vault.host("vault"), &ImportOptions::new()).is_err());
    assert_eq!(
        vault.remove_source("/inbox").unwrap().dir,
        vault.host("inbox").canonicalize().unwrap()
    );
    assert_fails!(vault.remove_source(vault.host("inbox")), Error::Unknown { .. });
    assert_eq!(vault.sources().unwrap().len(), 1);
}

#[test]
fn a_backup_applies_the_retention_settings() {
    let vault = Scratch::new(&VaultOptions::new());
    with_sources(&vault).unwrap();
    assert!(backup(&vault).prune.is_none());
    vault.configure("retention.keep", Some("1")).unwrap();
    put(&vault.host("inbox/scan"), "a better scan");
    let report = backup(&vault);
    assert_eq!(
        (report.prune.unwrap().unwrap().versions, report.gc.unwrap().unwrap().objects),
        (1, 1)
    );
    let head = vault.view().unwrap().seq().unwrap();
    assert_eq!(
        (backup(&vault).outcome(), vault.view().unwrap().seq().unwrap()),
        (Outcome::Done, head)
    );
}

#[test]
fn backups_that_overlap_make_one_commit() {
    let vault = Scratch::new(&VaultOptions::new());
    with_sources(&vault).unwrap();
    let commits = std::thread::scope(|scope| {
        let threads =
            [(); 3].map(|()| scope.spawn(|| backup(&Vault::open(vault.host("vault")).unwrap())));
        threads.map(|thread| thread.join().unwrap().receipt.seq).iter().flatten().count()
    });
    assert_eq!(commits, 1);
}

#[test]
fn caches_and_the_patterns_in_a_file_are_left_out() {
    let vault = Scratch::new(&VaultOptions::new());
    for name in ["a", "b.log", "My Drafts/x", "#c", "cache/big", "not-a-cache/kept"] {
        put(&vault.host("d").join(name), "");
    }
    put(
        &vault.host("d/cache/CACHEDIR.TAG"),
        "Signature: 8a477f597d28d172789f06886806bc55\n# A cache",
    );
    put(&vault.host("d/not-a-cache/CACHEDIR.TAG"), "Signature: none");
    let list = "\u{feff}*.log \r\n\r\n# a\r\n  My Drafts/\r\n\\#c\r\nunused";
    let wide = Vec::from_iter(list.encode_utf16().flat_map(u16::to_le_bytes));
    for (to, bytes) in [("narrow", list.as_bytes()), ("wide", &wide)] {
        put(&vault.host("list"), bytes);
        let options =
            ImportOptions::new().exclude_from(vault.host("list")).exclude_caches(true).tag(to);
        let report =
            vault.import(vault.host("d"), &options.to(VaultPath::new(to).unwrap())).unwrap();
        let kept = ["a", "cache/CACHEDIR.TAG", "not-a-cache/CACHEDIR.TAG", "not-a-cache/kept"];
        assert_eq!(paths(vault.find(&format!("tag:{to}"))), kept.map(|it| format!("/{to}/{it}")));
        assert!(report.unmatched_excludes.is_empty());
    }
}
