//! Random histories, made in a vault and in git alike. Wherever git merges cleanly, we must give
//! the same files, unless `docs/merging.md` gives the reason why not.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use fastrand::Rng;

use super::*;

/// Each file's text, and whether it is executable.
type Files = BTreeMap<String, (String, bool)>;

fn files(view: &View) -> Result<Files> {
    let read = |entry: Result<Entry>| {
        let Entry { path, mode, .. } = entry?;
        Ok((path.to_string()[1..].to_owned(), (view.read_to_string(&path)?, mode & 0o100 != 0)))
    };
    view.find("type:file")?.map(read).collect()
}

struct Git(tempfile::TempDir);

impl Git {
    fn new() -> Self {
        let git = Self(tempfile::tempdir().unwrap());
        fs::create_dir(git.0.path().join("work")).unwrap();
        git.run(&["init", "-q"]).unwrap();
        git
    }

    fn run(&self, args: &[&str]) -> std::result::Result<String, String> {
        let mut command = Command::new("git");
        command.env("GIT_CONFIG_GLOBAL", "/dev/null").env("GIT_CONFIG_NOSYSTEM", "1");
        command.env("GIT_DIR", self.0.path().join("git")).env("GIT_WORK_TREE", ".");
        command.args(["-c", "user.name=Tester", "-c", "user.email=tester@example.invalid"]);
        let output = command.args(args).current_dir(self.0.path().join("work")).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap().trim_end().to_owned();
        if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
    }

    fn check_out(&self, files: &Files) {
        let work = self.0.path().join("work");
        fs::remove_dir_all(&work).and_then(|()| fs::create_dir(&work)).unwrap();
        for (path, (text, is_executable)) in files {
            put(&work.join(path), text);
            let mode = PermissionsExt::from_mode(if *is_executable { 0o755 } else { 0o644 });
            fs::set_permissions(work.join(path), mode).unwrap();
        }
    }

    fn work_tree(&self) -> String {
        let _ = fs::remove_file(self.0.path().join("git/index"));
        self.run(&["add", "-A"]).and_then(|_| self.run(&["write-tree"])).unwrap()
    }

    fn tree(&self, vault: &Vault) -> Result<String> {
        self.check_out(&files(&vault.view()?)?);
        Ok(self.work_tree())
    }

    /// The blobs of a tree, without their paths.
    fn texts(&self, tree: &str) -> Vec<String> {
        let listing = self.run(&["ls-tree", "-r", "--object-only", tree]).unwrap();
        let mut blobs = Vec::from_iter(listing.lines().map(String::from));
        blobs.sort();
        blobs
    }

    fn commit(&self, tree: &str, parents: &[&str]) -> String {
        let parents = parents.iter().flat_map(|parent| ["-p", parent]);
        self.run(&Vec::from_iter(["commit-tree", "-m", "-", tree].into_iter().chain(parents)))
            .unwrap()
    }

    /// Asserts that the patch of `diff` takes its older files to its newer ones.
    fn applies(&self, diff: &Diff) -> Result<()> {
        let lines =
            diff.patch(&DiffOptions::new())?.map(|line| Ok([line?.text, b"\n".into()].concat()));
        let (patch, file) =
            (lines.collect::<Result<Vec<_>>>()?.concat(), self.0.path().join("patch"));
        put(&file, &patch);
        self.check_out(&files(diff.newer())?);
        let expected = self.work_tree();
        self.check_out(&files(diff.older())?);
        let applied = self.run(&["apply", "--allow-empty", file.to_str().unwrap()]);
        let found = applied.map(|_| self.work_tree());
        assert_eq!(found, Ok(expected), "{}", String::from_utf8_lossy(&patch));
        Ok(())
    }
}

struct Editor(Rng);

impl Editor {
    fn text(&mut self) -> String {
        (0..24).map(|_| format!("line {}\n", self.0.u32(..))).collect()
    }

    fn edited(&mut self, text: &str) -> String {
        let mut lines = Vec::from_iter(text.lines().map(|line| format!("{line}\n")));
        let (at, new) = (self.0.usize(..lines.len()), format!("edit {}\n", self.0.u32(..)));
        match self.0.u8(..3) {
            0 => lines.insert(at, new),
            1 => drop(lines.remove(at)),
            _ => lines[at] = new,
        }
        lines.concat()
    }

    fn new_path(&mut self) -> String {
        format!("/{}f{}", ["", "a/", "b/", "a/c/", "d/"][self.0.usize(..5)], self.0.u8(..12))
    }

    /// Changes one file or directory, in one of the ways that tools do. Returns what it did.
    fn change(&mut self, vault: &Vault) -> Result<String> {
        let all = paths(vault.find("type:file"));
        let (new, kind) = (self.new_path(), self.0.u8(..14));
        let Some(file) = self.0.choice(&all).filter(|_| !vault.exists(&new).unwrap()) else {
            return Ok(String::new());
        };
        let (text, dir) = (vault.read_to_string(file)?, path(file).parent().unwrap());
        let (edited, fresh) = (self.edited(&text), self.text());
        let make_parent = || vault.create_dir_all(path(&new).parent().unwrap());
        let receipts = match kind {
            0 => vec![vault.write(&new, fresh)],
            1 => vec![vault.remove(file)],
            2 => vec![make_parent(), vault.rename(file, &new)],
            3 => vec![make_parent(), vault.rename(file, &new), vault.write(&new, edited)],
            4 => vec![vault.write(&new, edited), vault.remove(file)],
            5 => vec![vault.remove(file), vault.write(file, edited)],
            6 => vec![vault.rename(file, format!("{file}~")), vault.write(file, edited)],
            7 => vec![vault.write("/tmp", edited), vault.rename("/tmp", file)],
            8 => vec![vault.transaction(|tx| tx.set_mode(file, 0o755))],
            9 if !dir.is_root() => vec![vault.rename(&dir, format!("/m{}", self.0.u32(..)))],
            10 if !dir.is_root() => {
                let held = paths(vault.find(&format!("type:file path:{dir}")));
                let held = Vec::from_iter(held.iter().map(|it| (it, vault.read(it).unwrap())));
                let again =
                    |tx: &mut Transaction| held.iter().try_for_each(|(at, it)| tx.write(at, it));
                vec![vault.remove_all(&dir), vault.transaction(again)]
            }
            _ => vec![vault.write(file, edited)],
        };
        receipts.into_iter().try_for_each(|receipt| receipt.map(drop))?;
        Ok(format!("{}: {kind} {file} {new}\n", vault.branch()))
    }
}

/// Whether a conflict is one that we have and git does not: a new entry in a directory that the
/// other side removed, or a directory that both sides moved.
fn has_a_stated_reason(conflict: &Conflict) -> bool {
    let is_dir = conflict.base.as_ref().is_none_or(Entry::is_dir);
    is_dir && !matches!(conflict.kind, ConflictKind::BothEdited | ConflictKind::SamePath)
}

/// Whether a side moved a directory, or moved a file and put another at its path. The same texts may
/// then end up at other paths than in git, or with other modes.
fn moves_more_than_git_sees(diff: &Diff) -> bool {
    let moved = diff.changes().iter().filter(|change| change.kind == ChangeKind::Renamed);
    let mut moved = moved.filter_map(|change| change.before.as_ref());
    moved.any(|old| {
        let is_backup = diff.newer().exists(format!("{}~", old.path)).unwrap();
        old.is_dir() || (diff.newer().exists(&old.path).unwrap() && !is_backup)
    })
}

/// Returns how many merges were compared, and how many of those differ for a stated reason.
fn history(seed: u64, git: &Git) -> Result<(u64, u64)> {
    let (main, mut editor) = (Vault::in_memory()?, Editor(Rng::with_seed(seed)));
    for _ in 0..12 {
        main.write(editor.new_path(), editor.text())?;
    }
    main.create_branch("side")?;
    let branches = [main.clone(), main.on_branch("side")?];
    let root = git.commit(&git.tree(&main)?, &[]);
    let (mut heads, mut story) = ([root.clone(), root], format!("seed {seed}\n"));
    for compared in 0..4 {
        for (vault, head) in branches.iter().zip(&mut heads) {
            for _ in 0..editor.0.u8(1..4) {
                story += &editor.change(vault)?;
            }
            *head = git.commit(&git.tree(vault)?, &[head]);
        }
        let into = editor.0.usize(..2);
        let (ours, theirs) = (&branches[into], &branches[1 - into]);
        story += &format!("merge into {}\n", ours.branch());
        let review = CompareOptions::new().merge_base(true);
        git.applies(&ours.view()?.compare(&theirs.view()?, "/", &review)?)?;
        let plan = ours.plan_merge(theirs.branch(), &MergeOptions::new())?;
        git.applies(plan.diff())?;
        settle_at_random(ours, theirs, &mut editor.0)?;

        let Ok(expected) = git.run(&["merge-tree", "--write-tree", &heads[into], &heads[1 - into]])
        else {
            return Ok((compared, 0));
        };
        if !plan.conflicts().is_empty() {
            assert!(
                plan.conflicts().iter().all(has_a_stated_reason),
                "{story}{:?}",
                named(plan.conflicts())
            );
            return Ok((compared + 1, 1));
        }
        let sides = [ours.view()?, theirs.view()?];
        let follows_a_move = [[0, 1], [1, 0]].iter().any(|[from, to]| {
            moves_more_than_git_sees(&sides[*from].compare(&sides[*to], "/", &review).unwrap())
        });
        plan.commit()?;
        assert_eq!(tree(&ours.view()?)?, tree(plan.diff().newer())?, "{story}");
        let found = git.tree(ours)?;
        if found != expected {
            let difference = git.run(&["diff", "--summary", "--stat", &expected, &found]).unwrap();
            let is_stated = follows_a_move && git.texts(&found) == git.texts(&expected);
            assert!(is_stated, "{story}{difference}");
            return Ok((compared + 1, 1));
        }
        heads[into] = git.commit(&expected, &[&heads[into], &heads[1 - into]]);
    }
    assert_sound(&main);
    Ok((4, 0))
}

/// On a copy of `ours`, settles each conflict for either side, commits that, and reverts it.
fn settle_at_random(ours: &Vault, theirs: &Vault, rng: &mut Rng) -> Result<()> {
    let name = format!("trial-{}", rng.u64(..));
    ours.create_branch(&name)?;
    let trial = ours.on_branch(&name)?;
    let mut plan = trial.plan_merge(theirs.branch(), &MergeOptions::new())?;
    while let Some(conflict) = plan.conflicts().first().cloned() {
        let side = if rng.bool() { Side::Ours } else { Side::Theirs };
        match plan.resolve(&conflict.path, Resolution::Take(side)) {
            Err(Error::InvalidInput(_)) => return Ok(()),
            resolved => resolved?,
        }
    }
    let receipt = plan.commit()?.receipt;
    assert_eq!(tree(&trial.view()?)?, tree(plan.diff().newer())?);
    receipt.seq.map(|seq| trial.revert(seq, &MergeOptions::new())).transpose()?;
    assert_eq!(tree(&trial.view()?)?, tree(&ours.view()?)?);
    assert_sound(&trial);
    Ok(())
}

#[test]
fn random_histories_merge_as_in_git() {
    let seeds = std::env::var("VFS_GIT_HISTORIES").map_or(24, |count| count.parse().unwrap());
    let (git, mut compared, mut stated, mut failed) = (Git::new(), 0, 0, Vec::new());
    for seed in 0..seeds {
        match std::panic::catch_unwind(|| history(seed, &git).unwrap()) {
            Ok(counts) => (compared, stated) = (compared + counts.0, stated + counts.1),
            Err(_) => failed.push(seed),
        }
    }
    println!("git merged {compared} cleanly, and {stated} of those differ for a stated reason");
    assert_eq!(failed, [0; 0]);
    assert!(compared > seeds && stated * 10 < compared);
}
