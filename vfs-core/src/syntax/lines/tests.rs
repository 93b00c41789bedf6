use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use fastrand::Rng;

use super::merge::merge_by;
use super::{Algorithm, Favour, marked, merge, split, unified};

/// A line that is often a repeat, since that is where diffs differ.
fn line(rng: &mut Rng) -> Vec<u8> {
    match rng.u8(..8) {
        0 | 1 => b"\n".to_vec(),
        2 => b"}\n".to_vec(),
        3 => b"caf\xe9\r\n".to_vec(),
        _ => format!("line {}\n", rng.u8(..40)).into_bytes(),
    }
}

fn text(rng: &mut Rng) -> Vec<u8> {
    (0..rng.usize(..40)).flat_map(|_| line(rng)).collect()
}

fn edit(rng: &mut Rng, text: &[u8]) -> Vec<u8> {
    let mut lines: Vec<Vec<u8>> = split(text).into_iter().map(Vec::from).collect();
    for _ in 0..rng.usize(1..4) {
        let start = rng.usize(..=lines.len());
        let end = lines.len().min(start + rng.usize(..3));
        lines.splice(start..end, (0..rng.usize(..3)).map(|_| line(rng)));
    }
    let mut edited = lines.concat();
    if rng.u8(..6) == 0 {
        edited.pop();
    }
    edited
}

fn git(dir: &Path, args: &[&str]) -> Output {
    let mut command = Command::new("git");
    command.env("GIT_CONFIG_GLOBAL", "/dev/null").env("GIT_CONFIG_NOSYSTEM", "1");
    command.env("GIT_DIR", dir.join("no-repository"));
    command.current_dir(dir).args(args).output().expect("these tests need git")
}

#[test]
fn merges_agree_with_git_merge_file() {
    let dir = tempfile::tempdir().unwrap();
    let mut rng = Rng::with_seed(1);
    let (mut clean, mut conflicted) = (0, 0);
    for case in 0..120 {
        let base = text(&mut rng);
        let (ours, theirs) = (edit(&mut rng, &base), edit(&mut rng, &base));
        for (name, content) in [("base", &base), ("ours", &ours), ("theirs", &theirs)] {
            fs::write(dir.path().join(name), content).unwrap();
        }
        let by_git = |flag| {
            let output = git(dir.path(), &["merge-file", "-p", flag, "ours", "base", "theirs"]);
            output.status.success().then_some(output.stdout)
        };
        let merged = |favour| merge_by(Algorithm::Myers, [&base, &ours, &theirs], favour);
        assert_eq!(merged(None), by_git("--quiet"), "case {case}");
        if merged(None).is_some() {
            clean += 1;
        } else {
            conflicted += 1;
            assert_eq!(merged(Some(Favour::Ours)), by_git("--ours"), "case {case}");
            assert_eq!(merged(Some(Favour::Theirs)), by_git("--theirs"), "case {case}");
        }
    }
    assert!(clean > 20 && conflicted > 20, "{clean} clean, {conflicted} conflicted");
}

#[test]
fn what_only_git_merge_finds_clean_is_clean() {
    let texts = ["edddb", "eayddbb-", "eddxxb", "eaydxxbb-"]
        .map(|text| text.replace("", "\n")[1..].to_owned());
    let [base, ours, theirs, by_git] = texts.each_ref().map(|text| text.as_bytes());
    assert_eq!(merge_by(Algorithm::Myers, [base, ours, theirs], None), None);
    assert_eq!(merge(base, ours, theirs, None).unwrap(), by_git);
}

#[test]
fn a_merge_keeps_line_ends_and_a_missing_final_newline() {
    let merged = merge(b"a\r\nb\nc", b"A\r\nb\nc", b"a\r\nb\n\xff", None);
    assert_eq!(merged.unwrap(), b"A\r\nb\n\xff");
}

#[test]
fn the_same_change_on_both_sides_is_made_once() {
    assert_eq!(merge(b"a\n", b"a\nb\n", b"a\nb\n", None).unwrap(), b"a\nb\n");
}

#[test]
fn a_favour_settles_only_the_conflict() {
    let merged = |favour| merge(b"a\n-\nb\n-\nc\n", b"A\n-\n1\n-\nc\n", b"a\n-\n2\n-\nC\n", favour);
    assert_eq!(merged(None), None);
    assert_eq!(merged(Some(Favour::Ours)).unwrap(), b"A\n-\n1\n-\nC\n");
    assert_eq!(merged(Some(Favour::Theirs)).unwrap(), b"A\n-\n2\n-\nC\n");
}

#[test]
fn markers_stand_on_lines_of_their_own_round_only_what_differs() {
    let marked = |base: &str, ours: &str, theirs: &str| {
        String::from_utf8(marked(base.as_bytes(), ours.as_bytes(), theirs.as_bytes())).unwrap()
    };
    assert_eq!(
        marked("a\n-\nb\n", "A\n-\nx\n1\ny\n", "a\n-\nx\n2\ny\n"),
        "A\n-\nx\n<<<<<<< ours\n1\n=======\n2\n>>>>>>> theirs\ny\n"
    );
    assert_eq!(
        marked("a\r\nb", "a\r\n1", "a\r\n2"),
        "a\r\n<<<<<<< ours\r\n1\r\n=======\r\n2\r\n>>>>>>> theirs\r\n"
    );
}

#[test]
fn hunks_have_the_usual_form() {
    let diff = |old: &str, new: &str, context| {
        String::from_utf8(unified(old.as_bytes(), new.as_bytes(), context)).unwrap()
    };
    assert_eq!(diff("a\n", "a\n", 3), "");
    assert_eq!(diff("", "a\n", 3), "@@ -0,0 +1 @@\n+a\n");
    assert_eq!(diff("a\nb\nc\n", "A\nb\n", 0), "@@ -1 +1 @@\n-a\n+A\n@@ -3 +2,0 @@\n-c\n");
    assert_eq!(
        diff("a\nb\n", "a\nb", usize::MAX),
        "@@ -1,2 +1,2 @@\n a\n-b\n+b\n\\ No newline at end of file\n"
    );
}

#[test]
fn git_applies_the_diffs() {
    let dir = tempfile::tempdir().unwrap();
    let mut rng = Rng::with_seed(2);
    let (mut patch, mut expected) = (Vec::new(), Vec::new());
    for name in 0..100 {
        let old = text(&mut rng);
        let new = edit(&mut rng, &old);
        if old != new {
            let file = dir.path().join(name.to_string());
            fs::write(&file, &old).unwrap();
            patch.extend(format!("--- a/{name}\n+++ b/{name}\n").bytes());
            patch.extend(unified(&old, &new, rng.usize(1..5)));
            expected.push((file, new));
        }
    }
    fs::write(dir.path().join("patch"), patch).unwrap();
    let output = git(dir.path(), &["apply", "patch"]);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    for (file, new) in expected {
        assert_eq!(fs::read(&file).unwrap(), new, "{}", file.display());
    }
}
