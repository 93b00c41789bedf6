//! Compares what vfs ignores with what `git check-ignore` reports.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{Seek, Write};
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use fastrand::Rng;

use super::{FILE_NAME, IgnoreRules, TreeRules};
use crate::base::host::{Directory, os_str};
use crate::base::model::{Kind, VaultPath};

type Paths = BTreeSet<Vec<u8>>;

/// What names are made of. There are few, so that patterns often match.
#[rustfmt::skip]
const NAME_PARTS: &[&[u8]] = &[
    b"a", b"a", b"a", b"b", b"b", b"b", b"A", b"1", b".o", b" ", b"\t", b"\r", b"\n", b"\x0b",
    b"\x0c", b"\x7f", b"\xff", b"\xc3\xa9", b"e\xcc\x81", b"\xef\xbb\xbf", b"\xc2\xa0", b"!", b"#",
    b"\\", b"*", b"?", b"[", b"]", b"-", b"^", b"{a,b}", b"a:",
];
#[rustfmt::skip]
const PATTERN_PARTS: &[&[u8]] = &[
    b"*", b"*", b"*", b"**", b"***", b"**/", b"/**", b"/**/", b"**\\/", b"?", b"/", b"/", b"\\",
    b"\\ ", b"\\/", b"\0", b"./", b"[",
];
#[rustfmt::skip]
const BRACKET_PARTS: &[&[u8]] = &[
    b"a", b"b", b"-", b"-", b"]", b"[", b"\\", b"!", b"^", b"/", b":", b"a-z", b"b-a", b" -\xff",
    b"\xc3\xa9", b"[:alpha:]", b"[:space:]", b"[:punct:]", b"[:nothing:]", b"[:", b":]", b"[::]",
];
const LINE_ENDS: &[&[u8]] =
    &[b"\n", b"\n", b"\n", b"\n", b"\r\n", b"\r\r\n", b"  \n", b" \r\n", b"/\n", b"/ \n", b"\r"];

fn pick(rng: &mut Rng, parts: &[&[u8]], most: usize) -> Vec<u8> {
    (0..rng.usize(1..=most)).flat_map(|_| parts[rng.usize(..parts.len())].to_vec()).collect()
}

fn wildcard(rng: &mut Rng) -> Vec<u8> {
    match rng.u8(..4) {
        0 => [b"[", &pick(rng, BRACKET_PARTS, 4)[..], b"]"].concat(),
        _ => pick(rng, PATTERN_PARTS, 1),
    }
}

/// Most lines are the end of a path that exists, with some bytes changed for wildcards.
fn random_rules(rng: &mut Rng, paths: &[Vec<u8>]) -> Vec<u8> {
    let mut text = if rng.u8(..8) == 0 { b"\xef\xbb\xbf".to_vec() } else { Vec::new() };
    let most = if rng.u8(..6) == 0 { 40 } else { 5 };
    for _ in 0..rng.usize(1..=most) {
        text.extend(pick(rng, &[b"", b"", b"", b"", b"!", b"!", b"/", b"!/", b"**/"], 1));
        let model = rng.choice(paths).cloned().unwrap_or_default();
        let names: Vec<_> = model.split(|&byte| byte == b'/').collect();
        let start = if rng.bool() { 0 } else { rng.usize(..names.len()) };
        for byte in names[start..].join(&b'/') {
            match rng.u8(..16) {
                0..3 => text.extend(wildcard(rng)),
                3 => text.extend(wildcard(rng).into_iter().chain([byte])),
                4 => text.extend([b'\\', byte]),
                5 => {}
                _ => text.push(byte),
            }
        }
        text.extend(pick(rng, LINE_ENDS, 1));
    }
    match rng.u8(..24) {
        0 => b"\xff\xfe".iter().copied().chain(text.iter().flat_map(|&it| [it, 0])).collect(),
        1..6 => text[..text.len() - 1].to_vec(),
        _ => text,
    }
}

/// Fills `dir`, and returns the paths in it.
fn random_tree(rng: &mut Rng, dir: &Path, depth: u8) -> Vec<Vec<u8>> {
    fs::create_dir(dir).unwrap();
    let names: Paths = (0..rng.usize(2..7)).map(|_| pick(rng, NAME_PARTS, 3)).collect();
    let mut paths = Vec::new();
    for name in names {
        let host_path = dir.join(os_str(&name));
        match rng.u8(..10) {
            0..4 if depth > 0 => {
                let below = random_tree(rng, &host_path, depth - 1);
                paths.extend(below.iter().map(|path| [&name[..], b"/", path].concat()));
            }
            4 => symlink(".", host_path).unwrap(),
            _ => fs::write(host_path, "").unwrap(),
        }
        paths.push(name);
    }
    if depth == 3 || rng.u8(..3) == 0 {
        fs::write(dir.join(FILE_NAME), random_rules(rng, &paths)).unwrap();
    }
    paths
}

fn git(dir: &Path, args: &str) -> Command {
    let mut git = Command::new("git");
    git.env_clear().env("PATH", std::env::var_os("PATH").unwrap()).env("GIT_CONFIG_NOSYSTEM", "1");
    git.args(["-c", "user.name=Ann", "-c", "user.email=ann@example.com"]);
    git.args(args.split(' ')).current_dir(dir);
    git
}

fn run_git(dir: &Path, args: &str) {
    let output = git(dir, args).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

fn ignored_by_git<'a>(dir: &Path, paths: impl Iterator<Item = &'a Vec<u8>>) -> Paths {
    let mut input = tempfile::tempfile().unwrap();
    input
        .write_all(&paths.flat_map(|path| [path, &b"\0"[..]].concat()).collect::<Vec<_>>())
        .unwrap();
    input.rewind().unwrap();
    let output = git(dir, "check-ignore -z --stdin").stdin(input).output().unwrap();
    assert!(matches!(output.status.code(), Some(0 | 1)), "{output:?}");
    output.stdout.split(|&byte| byte == 0).filter(|it| !it.is_empty()).map(Vec::from).collect()
}

/// Each path below `source`, and whether an import would leave it out.
fn verdicts_on_host(source: &Path) -> BTreeMap<Vec<u8>, bool> {
    let (top, mut verdicts) = (Directory::anchor(source).unwrap(), BTreeMap::new());
    let mut dirs = vec![(Vec::new(), Some(IgnoreRules::above(source)))];
    while let Some((relative, outer)) = dirs.pop() {
        let dir = top.descend(&relative).unwrap();
        let rules = outer.map(|outer| outer.inside(&dir, &relative).unwrap());
        for name in dir.names().unwrap().into_iter().filter(|name| name != b".git") {
            let is_dir = dir.status(&name).unwrap().kind == Ok(Kind::Directory);
            let path = if relative.is_empty() { name } else { [&relative[..], &name].join(&b'/') };
            let is_ignored = rules.as_ref().is_none_or(|rules| rules.matches(&path, is_dir));
            dirs.extend(is_dir.then(|| (path.clone(), rules.clone().filter(|_| !is_ignored))));
            verdicts.insert(path, is_ignored);
        }
    }
    verdicts
}

/// Returns the verdicts, once git has agreed with each.
#[track_caller]
fn assert_as_git(source: &Path) -> BTreeMap<Vec<u8>, bool> {
    let verdicts = verdicts_on_host(source);
    let by_git = ignored_by_git(source, verdicts.keys());
    for (path, is_ignored) in &verdicts {
        let rules = || {
            let dirs = Path::new(os_str(path)).ancestors().skip(1);
            let files = dirs.map(|dir| fs::read(source.join(dir).join(FILE_NAME)));
            let texts = files.map(|text| text.unwrap_or_default().escape_ascii().to_string());
            texts.collect::<Vec<_>>().join("\n")
        };
        let shown = path.escape_ascii();
        assert_eq!(*is_ignored, by_git.contains(path), "{shown} under\n{}", rules());
    }
    verdicts
}

fn ignored_names(verdicts: BTreeMap<Vec<u8>, bool>) -> String {
    let ignored = verdicts.into_iter().filter(|(_, is_ignored)| *is_ignored);
    ignored.map(|(path, _)| path.escape_ascii().to_string()).collect::<Vec<_>>().join(" ")
}

fn put(dir: &Path, path: impl AsRef<[u8]>, bytes: impl AsRef<[u8]>) {
    let path = dir.join(os_str(path.as_ref()));
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, bytes).unwrap();
}

fn repository() -> tempfile::TempDir {
    let dir = tempfile::tempdir().unwrap();
    run_git(dir.path(), "init -q");
    dir
}

#[test]
fn random_rules_mean_what_they_mean_to_git() {
    let scratch = repository();
    let top = scratch.path();
    for seed in 0..600 {
        random_tree(&mut Rng::with_seed(seed), &top.join(format!("seed-{seed}")), 3);
    }
    let verdicts = assert_as_git(top);
    let ignored = verdicts.values().filter(|is_ignored| **is_ignored).count();
    assert!((10..90).contains(&(ignored * 100 / verdicts.len())), "{ignored} are ignored");

    let mut stored = TreeRules::default();
    let open = |path: &VaultPath| Ok(File::open(top.join(os_str(&path.as_bytes()[1..]))).ok());
    for (path, is_ignored) in verdicts {
        let is_dir = top.join(os_str(&path)).symlink_metadata().unwrap().is_dir();
        let path = VaultPath::new(path).unwrap();
        assert_eq!(stored.matches(&path, is_dir, open).unwrap(), is_ignored, "{path}");
    }
}

#[test]
fn each_class_has_the_bytes_that_it_has_in_git() {
    let (scratch, mut paths) = (repository(), Vec::new());
    let mut text = String::new();
    for class in
        "alnum alpha blank cntrl digit graph lower print punct space upper xdigit".split(' ')
    {
        text += &format!("{class}[[:{class}:]]\n");
        let bytes = (1..=u8::MAX).filter(|&byte| byte != b'/');
        paths.extend(bytes.map(|byte| [class.as_bytes(), &[byte]].concat()));
    }
    put(scratch.path(), FILE_NAME, &text);
    let rules = IgnoreRules::default().with_file(text.as_bytes(), b"").unwrap();
    let ours: Paths = paths.iter().filter(|path| rules.matches(path, false)).cloned().collect();
    assert_eq!(ours, ignored_by_git(scratch.path(), paths.iter()));
}

#[test]
fn a_bad_line_costs_no_other() {
    let scratch = repository();
    let text =
        b"\xef\xbb\xbffirst\nIcon\r\r\n[open\ncaf\xe9\nend\\\ncut\0off\n*.{c,h}\n[[:no:]]\nlast\r";
    put(scratch.path(), FILE_NAME, text);
    let names = b"first Icon Icon\r [open caf\xe9 end end\\ cut a.c a.{c,h} n last";
    names.split(|&byte| byte == b' ').for_each(|name| put(scratch.path(), name, ""));
    let ignored = ignored_names(assert_as_git(scratch.path()));
    assert_eq!(ignored, r"Icon\r a.{c,h} caf\xe9 cut first last");
}

#[test]
fn a_symlink_counts_as_the_exclude_file_and_not_as_a_gitignore() {
    let scratch = repository();
    let top = scratch.path();
    for (path, text) in [("one", "a"), ("two", "b"), ("sub/a", ""), ("sub/b", "")] {
        put(top, path, text);
    }
    symlink("one", top.join(FILE_NAME)).unwrap();
    fs::remove_file(top.join(".git/info/exclude")).unwrap();
    symlink("../../two", top.join(".git/info/exclude")).unwrap();
    assert_eq!(ignored_names(assert_as_git(top)), "sub/b");
    assert_eq!(ignored_names(assert_as_git(&top.join("sub"))), "b");
}

#[test]
fn a_linked_work_tree_has_its_repositorys_exclude_file() {
    let scratch = repository();
    run_git(scratch.path(), "commit -qm First --allow-empty");
    run_git(scratch.path(), "worktree add -q linked");
    put(scratch.path(), ".git/info/exclude", "/sub/a\n*.o\n");
    put(scratch.path(), FILE_NAME, "b\n");
    let top = scratch.path().join("linked");
    for (path, text) in [(FILE_NAME, "!kept.o"), ("sub/a", ""), ("sub/b", ""), ("sub/kept.o", "")] {
        put(&top, path, text);
    }
    assert_eq!(ignored_names(assert_as_git(&top)), "sub/a");
    assert_eq!(ignored_names(assert_as_git(&top.join("sub"))), "a");
}

#[test]
fn a_nested_repository_has_only_its_own_rules() {
    let scratch = repository();
    let top = scratch.path();
    run_git(top, "init -q inner");
    put(top, FILE_NAME, "a\n");
    put(top, "inner/.git/info/exclude", "/b\n");
    for path in ["inner/a", "inner/b", "sham/.git/config", "sham/a"] {
        put(top, path, "");
    }
    assert_eq!(ignored_names(assert_as_git(&top.join("inner"))), "b");
    assert_eq!(ignored_names(assert_as_git(&top.join("sham"))), "a");
    assert_eq!(ignored_names(verdicts_on_host(top)), "inner/b sham/a");
    std::fs::remove_dir_all(top.join(".git")).unwrap();
    assert_eq!(ignored_names(verdicts_on_host(top)), "inner/a inner/b sham/a");
}

#[test]
fn what_git_tracks_is_not_ignored_in_any_format_of_the_index() {
    let long = format!("out/{}", "x".repeat(200));
    for (init, change) in [
        ("init -q", "update-index --index-version 2"),
        ("init -q", "update-index --skip-worktree out-1"),
        ("init -q", "update-index --index-version 4"),
        ("init -q", "update-index --split-index"),
        ("init -q --object-format=sha256", "update-index --index-version 2"),
    ] {
        let scratch = tempfile::tempdir().unwrap();
        let top = &scratch.path().join("repo");
        put(top, FILE_NAME, "*.o\nout*\n!new\n");
        for path in format!("a.o out-1 out/new out/sub/a out/sub/b out2/a {long} z.o").split(' ') {
            put(top, path, "");
        }
        run_git(top, init);
        run_git(top, &format!("add -f out-1 out/sub/a {long} z.o"));
        run_git(top, change);
        assert_eq!(ignored_names(assert_as_git(top)), "a.o out/new out/sub/b out2 out2/a");
        assert_eq!(verdicts_on_host(scratch.path()).get(&b"repo/z.o"[..]), Some(&false));

        let index = fs::read(top.join(".git/index")).unwrap();
        for len in (0..index.len()).step_by(7) {
            put(top, ".git/index", &index[..len]);
            let rules = IgnoreRules::above(top).with_file(&b"*.o"[..], b"").unwrap();
            assert!(rules.matches(b"a.o", false), "with {len} bytes of the index");
        }
    }
}

#[test]
fn many_stars_do_not_take_for_ever() {
    let text = format!("{}b\n{}b\n", "*a".repeat(40), "**/a*/".repeat(40));
    let rules = IgnoreRules::default().with_file(text.as_bytes(), b"").unwrap();
    for start in ["a".repeat(200), "aa/".repeat(200)] {
        assert!(!rules.matches(format!("{start}c").as_bytes(), false));
        assert!(rules.matches(format!("{start}b").as_bytes(), false));
    }
}
