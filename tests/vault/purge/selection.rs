//! Which entries a path stands for.

use vfs_core::*;

use super::scan::Haystack;
use super::{every_commit, purge, remnants};
use crate::assert_fails;
use crate::fixture::*;

fn vault() -> Scratch {
    let vault = Scratch::new(&VaultOptions::new().index("none"));
    vault.configure("durability", Some("relaxed")).unwrap();
    vault
}

#[test]
fn it_is_found_in_the_trash_the_past_and_other_branches() -> Result<()> {
    let vault = vault();
    vault.write("/Trashed", "1")?;
    vault.remove("/Trashed")?;
    vault.write("/Trashed", "2")?;
    vault.remove("/Trashed")?;
    vault.prune(&PruneOptions::new().keep(1))?;
    vault.write("/Before", "3")?;
    vault.rename("/Before", "/Afterwards")?;
    vault.create_branch("side")?;
    vault.on_branch("side")?.write("/Caf\u{e9}", "4")?;
    vault.remove_branch("side")?;
    assert_eq!(purge(&vault, "/Trashed").files, 2);
    assert_eq!(purge(&vault, "/Before").paths, ["/Afterwards", "/Before"]);
    assert_eq!(purge(&vault, "/Cafe\u{301}").paths, ["/Caf\u{e9}"]);
    let haystack = Haystack::of(&vault);
    ["Trashed", "Before", "Afterwards", "Caf\u{e9}"]
        .iter()
        .for_each(|it| haystack.assert_lacks(it));
    assert_eq!(vault.view()?.stats()?.objects, 0);
    Ok(())
}

#[test]
fn another_file_that_had_the_path_or_the_content_stays_and_is_named() -> Result<()> {
    let vault = vault();
    vault.write("/scan", "a letter")?;
    vault.create_branch("side")?;
    vault.rename("/scan", "/letter")?;
    vault.with_message("For the bank").write("/scan", "a secret")?;
    vault.copy("/scan", "/copy")?;
    let report = purge(&vault, "/scan");
    assert_eq!(remnants(&report), ["copy /copy", "namesake /letter", "message 4"]);
    assert_eq!(texts(&vault), ["/copy=a secret", "/letter=a letter"]);
    assert_eq!(texts(&vault.on_branch("side")?), ["/scan=a letter"]);
    let log: Vec<_> = vault.view()?.log().map(|commit| commit.unwrap().summary).collect();
    assert_eq!(log[..5], ["purge", "(purged)", "(purged)", "move /scan to /letter", "write /scan"]);

    // Running it again must not take the other file for the one that was meant.
    let again = vault.purge("/scan", &PurgeOptions::new()).unwrap_err();
    assert!(again.to_string().contains("was moved to /letter"), "{again}");
    assert_eq!(texts(&vault).len(), 2);
    Ok(())
}

#[test]
fn bad_requests_change_nothing() -> Result<()> {
    let vault = vault();
    for name in ["/a", "/b"] {
        vault.write("/scan", name)?;
        vault.rename("/scan", name)?;
    }
    vault.acquire_lease("/a", &Actor::generate("ann")?, &LeaseOptions::new())?;
    vault.configure("lock.policy", Some("require"))?;
    let options = PurgeOptions::new();
    assert_fails!(vault.purge("/scan", &options), Error::InvalidInput(_));
    assert_fails!(vault.purge("/", &options), Error::InvalidInput(_));
    assert_fails!(vault.purge("/never", &options), Error::NotFound(_));
    assert_fails!(vault.purge("/a", &options), Error::Leased(_));
    assert_fails!(vault.purge_messages(&[Seq::new(99)], &options), Error::Unknown { .. });
    assert_eq!(vault.view()?.stats()?.commits, 4);
    assert_eq!(texts(&vault), ["/a=/a", "/b=/b"]);
    Ok(())
}

#[test]
fn a_repeated_request_does_not_erase_a_later_file() -> Result<()> {
    let vault = vault();
    let once = vault.with_request(Request::new("cron", 1)?);
    vault.write("/pin", "old")?;
    let first = purge(&once, "/pin").receipt;
    vault.write("/pin", "new")?;
    let again = purge(&once, "/pin").receipt;
    assert_eq!((again.seq, again.repeated), (first.seq, true));
    assert_eq!(texts(&vault), ["/pin=new"]);
    Ok(())
}

#[test]
fn the_ids_that_a_merge_took_for_one_file_all_go() -> Result<()> {
    let vault = vault();
    vault.create_branch("side")?;
    let side = vault.on_branch("side")?;
    side.write("/OnTheSide", "first")?;
    side.rename("/OnTheSide", "/both")?;
    side.write("/both", "same")?;
    vault.write("/both", "same")?;
    vault.merge("side", &MergeOptions::new())?;
    vault.rename("/both", "/last")?;
    assert_eq!(purge(&vault, "/last").paths, ["/OnTheSide", "/both", "/last"]);
    Haystack::of(&vault).assert_lacks("OnTheSide");
    assert_eq!(texts(&side), [""; 0]);
    Ok(())
}

#[test]
fn what_moved_into_a_folder_goes_and_what_moved_out_stays() -> Result<()> {
    let vault = vault();
    vault.transaction(|tx| {
        tx.create_dir_all("/Folder/sub")?;
        tx.write("/Folder/sub/deep", "deep")?;
        tx.write("/Folder/out", "out 1")?;
        tx.write("/Outside", "moves in").map(drop)
    })?;
    vault.create_branch("side")?;
    let side = vault.on_branch("side")?;
    side.write("/Folder/out", "out on the side")?;
    side.remove("/Folder/sub/deep")?;
    vault.rename("/Outside", "/Folder/Inside")?;
    vault.rename("/Folder/out", "/out")?;
    vault.rename("/Folder/sub", "/sub")?;
    let report = purge(&vault, "/Folder");
    assert_eq!(report.paths, ["/Folder", "/Outside"]);
    assert_eq!(remnants(&report), ["moved_out /out", "moved_out /sub"]);
    let haystack = Haystack::of(&vault);
    ["Folder", "Outside", "Inside", "moves in"].iter().for_each(|it| haystack.assert_lacks(it));
    assert_eq!(texts(&vault), ["/out=out 1", "/sub/deep=deep"]);

    let then = paths(every_commit(&vault).nth(1).unwrap().find("type:file"));
    assert!(then.len() == 2 && then.iter().all(|it| it.starts_with("/moved-out-")), "{then:?}");
    side.transaction(|tx| tx.restore_from_trash(tx.trash()?.remove(0).path))?;
    vault.merge("side", &MergeOptions::new())?;
    assert_eq!(texts(&vault), ["/out=out on the side", "/sub/deep=deep"]);
    vault.transaction(|tx| tx.restore_version("/out", Version::new(1)))?;
    assert_eq!(vault.read_to_string("/out")?, "out 1");
    assert_sound(&vault);
    Ok(())
}
