//! What people do to names between two imports. Each file's tag is the name that it started with.

use std::process::Command;

use vfs_core::*;

use crate::fixture::*;

/// `doc NAME` writes a text that no other has, `form NAME` one from a template, and `renew` gives every
/// entry a new inode, as a copy to another disk does.
const PRELUDE: &str = r#"set -e
doc() { mkdir -p "$(dirname "$1")"; seq -f "line %g of $1 $2" 40 >"$1"; }
form() { mkdir -p "$(dirname "$1")"; { seq -f 'term %g of the contract' 40; echo "for $1 $2"; } >"$1"; }
renew() { cp -a . ../next; find . -mindepth 1 -delete; cp -a ../next/. .; rm -r ../next; }
"#;

fn shell(vault: &Scratch, script: &str) {
    std::fs::create_dir_all(vault.host("d")).unwrap();
    let mut command = Command::new("sh");
    let status =
        command.args(["-c", &format!("{PRELUDE}{script}")]).current_dir(vault.host("d")).status();
    assert!(status.unwrap().success(), "{script}");
}

fn import(vault: &Scratch, delete: bool) -> ImportReport {
    vault.import(vault.host("d"), &ImportOptions::new().delete(delete).index(false)).unwrap()
}

/// Imports what `script` makes, and tags each entry whose name does not start with `_`.
fn start(vault: &Scratch, script: &str) {
    shell(vault, script);
    import(vault, true);
    let all = paths(vault.find("path:/d/**"));
    let tagged = all.iter().filter(|path| *path != "/d" && !path.contains("/_"));
    vault
        .transaction(|tx| tagged.clone().try_for_each(|it| tx.tag(it, &it[3..]).map(drop)))
        .unwrap();
}

/// `path=tag` for each tagged entry.
fn tags(vault: &Vault) -> String {
    let tree = tree(&vault.view().unwrap()).unwrap();
    let tagged = tree.iter().filter(|(_, shape)| !shape.tags.is_empty());
    Vec::from_iter(tagged.map(|(path, shape)| format!("{}={}", &path[3..], shape.tags.join("+"))))
        .join(" ")
}

fn unclear(report: &ImportReport) -> String {
    let short = |path: &VaultPath| path.to_string()[3..].to_owned();
    let all = report
        .unclear
        .iter()
        .map(|it| format!("{}:{}>{}", it.guess.name(), short(&it.from), short(&it.to)));
    Vec::from_iter(all).join(" ")
}

/// Runs each of `steps` with an import after it. The vault must then match the source, with `wanted`
/// tags, and the last import must have had the `doubts`.
#[track_caller]
fn case(first: &str, steps: &[&str], wanted: &str, doubts: &str) -> ImportReport {
    let vault = Scratch::new(&VaultOptions::new());
    start(&vault, first);
    let mut report = ImportReport::default();
    for step in steps {
        shell(&vault, step);
        let planned = vault
            .import(vault.host("d"), &ImportOptions::new().delete(true).dry_run(true))
            .unwrap();
        report = import(&vault, true);
        assert_eq!(
            (planned.renamed, &planned.unclear),
            (report.renamed, &report.unclear),
            "{step}"
        );
    }
    assert_eq!((&*tags(&vault), &*unclear(&report)), (wanted, doubts), "{steps:?}");
    assert_eq!(import(&vault, true).receipt.seq, None, "{steps:?}");
    assert_sound(&vault);
    report
}

#[test]
fn a_renamed_folder_keeps_its_ids_and_is_not_read() {
    on_every_engine(|vault| {
        start(vault, "doc bills/a; doc bills/old/b; ln -s a bills/link");
        shell(vault, "echo more >>bills/a");
        import(vault, true);
        let (before, stored) = (vault.view()?, vault.stat("/d/bills/a")?);
        shell(vault, "mv bills accounts");
        let report = import(vault, true);
        assert_eq!((report.renamed, report.added, report.removed, report.files_read), (3, 0, 0, 0));
        let now = vault.stat("/d/accounts/a")?;
        assert_eq!((now.id, now.version), (stored.id, stored.version));
        let changes = before.diff(&vault.view()?, "/")?;
        assert!(
            matches!(&changes[..], [Change { kind: ChangeKind::Renamed, path, .. }] if *path == "/d/accounts")
        );
        assert_eq!(vault.view()?.tags("/d/accounts/old/b")?, ["bills/old/b"]);
        Ok(())
    });
}

#[test]
fn tags_follow_the_inode() {
    case("doc a; doc b", &["mv a t; mv b a; mv t b"], "a=b b=a", "");
    case("form 1; form 2", &["mv 2 3; mv 1 2; doc 1 new"], "2=1 3=2", "");
    case("doc a", &["mkdir x; mv a x/b; echo other >x/b"], "x/b=a", "");
    case("doc a", &["mv a t; mkdir a; mv t a/a"], "a/a=a", "");
    case("doc x/a", &["mv x/a t; rmdir x; mv t x"], "x=x/a", "");
    case("doc x/y/a", &["mv x/y y; mv x y/x"], "y=x/y y/a=x/y/a y/x=x", "");
    case("doc x/a; doc y/a", &["mv x t; mv y x; mv t y"], "x=y x/a=y/a y=x y/a=x/a", "");
    case("form now/a", &["mv now 2025; form now/a next"], "2025=now 2025/a=now/a", "");
    case(
        "echo same >a; cp a b; : >c; : >e",
        &["mv a z; mv b y; mv c x; mv e w"],
        "w=e x=c y=b z=a",
        "",
    );
    case("doc Tax", &["mv Tax tax"], "tax=Tax", "");
    case("doc a", &["mv a b; mv b b~; sed 1d b~ >b"], "b=a", "");
    let report = case("form page1; form page2", &["rm page1; mv page2 page1"], "page1=page2", "");
    assert_eq!((report.renamed, report.removed, report.removed_tagged), (1, 1, 1));
}

#[test]
fn folders_that_swap_names_around_equal_files_keep_one_of_each() {
    let swap = "mv x t; mv y x; mv t y; echo more >>x/b";
    let first = "doc x/a; cp -a x y; doc y/b";
    case(first, &[swap], "x=y x/a=x/a x/b=y/b y=x y/a=y/a", "");
}

#[test]
fn a_file_that_is_saved_or_copied_stays_at_its_path() {
    case("doc a", &["sed -i.bak 1d a"], "a=a", "");
    case("doc a", &["mv a a~; doc a other"], "a=a", "");
    case("doc a", &["cp a b; sed -i 1d a"], "a=a", "");
    case("doc a", &["cp a b; doc a other"], "a=a", "");
    case("doc x/a", &["mv x x.bak; cp -a x.bak x; sed -i 1d x/a"], "x=x x/a=x/a", "");
    case("doc x/a; doc b", &["renew"], "b=b x=x x/a=x/a", "");
    case(
        "doc a.pdf; doc _a.pdf.tmp",
        &["mv _a.pdf.tmp a.pdf"],
        "a.pdf=a.pdf",
        "new_version:_a.pdf.tmp>a.pdf",
    );
}

#[test]
fn without_inodes_tags_follow_the_content() {
    case(
        "doc x/a; doc x/b; doc x/c",
        &["mv x y; echo new >y/c; renew"],
        "y=x y/a=x/a y/b=x/b y/c=x/c",
        "",
    );
    case("doc a; doc b", &["mv a t; mv b a; mv t b; renew"], "a=b b=a", "");
    case("doc a", &["mv a b; sed -i 1d b"], "b=a", "moved:a>b");
    case("doc a", &["cp a b; cp a c; rm a"], "b=a", "moved:a>b");
    case("echo same >a; cp a b", &["mv a z; mv b y; renew"], "", "unrelated:a>y unrelated:b>z");
}

#[test]
fn another_document_gets_no_tags() {
    // The new file may well get the old one's inode number.
    let report = case("doc a; doc _b", &["rm a; doc c"], "", "");
    assert_eq!((report.added, report.removed, report.removed_tagged), (1, 1, 1));
    case("form jan-2026", &["rm jan-2026; form feb-2026"], "", "unrelated:jan-2026>feb-2026");
    case("form smith; form _jones", &["rm smith; form miller"], "", "unrelated:smith>miller");
    case(
        "doc x/a; echo same >x/_logo",
        &["rm -r x; doc y/a; echo same >y/_logo"],
        "",
        "unrelated:x>y unrelated:x/a>y/a",
    );
    case("doc a; doc _b", &["rm a", "doc a other"], "", "unrelated:a>a");
    case("doc a", &["cp a b", "rm a"], "", "unrelated:a>b");
    case("form scan", &["mv scan rent; form scan next"], "rent=scan", "moved:scan>rent");
}

#[test]
fn what_was_away_comes_back_with_its_tags() {
    let (first, away) = ("doc x/a; doc x/b; doc _c", "mv x ../away");
    let report = case(first, &[away, "mv ../away x"], "x=x x/a=x/a x/b=x/b", "");
    assert_eq!((report.added, report.returned), (2, 2));
    case(
        first,
        &[away, "doc _c 2", "cp -r ../away x; echo new >x/b"],
        "x=x x/a=x/a x/b=x/b",
        "moved:x/b>x/b",
    );
    case(first, &[away, "mv ../away y; echo new >y/b"], "y=x y/a=x/a y/b=x/b", "");
    case(first, &[away, "cp ../away/a z"], "z=x/a", "");
    case("doc a; doc _c", &["mv a ../a", "doc a other", "rm a", "cp ../a a"], "a=a", "");
}

#[test]
fn without_delete_the_old_path_stays_until_an_import_completes_the_move() {
    let vault = Scratch::new(&VaultOptions::new());
    start(&vault, "doc x/a");
    let id = vault.stat("/d/x/a").unwrap().id;
    for script in ["mv x y", "mv y/a y/b; echo more >>y/b"] {
        shell(&vault, script);
        let report = import(&vault, false);
        assert_eq!((report.added, report.left_at_old_path, report.renamed), (1, 1, 0));
        assert_eq!(tags(&vault), "x=x x/a=x/a");
    }
    vault.transaction(|tx| tx.tag("/d/y/b", "later").map(drop)).unwrap();
    let report = import(&vault, true);
    assert_eq!((report.renamed, report.removed_tagged), (1, 0));
    assert_eq!(tags(&vault), "y=x y/b=later+x/a");
    assert_eq!((vault.stat("/d/y/b").unwrap().id, texts(&vault).len()), (id, 1));
    assert_sound(&vault);
}

#[test]
fn a_move_that_waits_for_delete_gives_no_tags_to_the_next_file_at_either_path() {
    for (first, second, delete, wanted) in [
        ("mv a c", "doc a other", true, "b=b c=a"),
        ("mv a c", "doc a other", false, "b=b c=a"),
        ("mv a c", "mv b a", true, "a=b c=a"),
        ("mv a c", "mv c a; echo more >>a", true, "a=a b=b"),
        ("mv a b", "true", true, "b=a"),
        ("mv a t; mkdir a; mv t a/a", "mv a t; mv b a; mv t b", false, "a=b b/a=a"),
    ] {
        let vault = Scratch::new(&VaultOptions::new());
        start(&vault, "doc a; doc b");
        shell(&vault, first);
        import(&vault, false);
        shell(&vault, second);
        import(&vault, delete);
        assert_eq!(tags(&vault), wanted, "{first}; {second}");
        assert_sound(&vault);
    }
}

#[test]
fn what_is_excluded_moves_with_its_folder() {
    let vault = Scratch::new(&VaultOptions::new());
    start(&vault, "doc x/a; doc x/b.log");
    shell(&vault, "mv x y");
    let options = ImportOptions::new().delete(true).exclude("/x/*.log");
    assert_eq!(vault.import(vault.host("d"), &options).unwrap().removed, 0);
    assert_eq!(tags(&vault), "y=x y/a=x/a y/b.log=x/b.log");
    assert_sound(&vault);
}

#[test]
fn a_damaged_list_of_inodes_only_costs_evidence() {
    let vault = Scratch::new(&VaultOptions::new());
    start(&vault, "doc a; doc b");
    for file in std::fs::read_dir(vault.host("vault/cache")).unwrap() {
        let path = file.unwrap().path();
        let mut bytes = std::fs::read(&path).unwrap();
        bytes.iter_mut().skip(20).step_by(7).for_each(|byte| *byte ^= 1);
        std::fs::write(path, &bytes[..bytes.len() - 3]).unwrap();
    }
    shell(&vault, "mv a c");
    import(&vault, true);
    shell(&vault, "mv b e; echo other >e");
    import(&vault, true);
    assert_eq!(tags(&vault), "c=a e=b");
}
