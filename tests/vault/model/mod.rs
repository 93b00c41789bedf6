//! Applies seeded random sequences of every operation to a vault and to a simple model, and
//! compares the two. Features meet here in orders that no other test thought of.

mod edits;
mod history;
mod host;
mod kills;
mod peer;
mod upkeep;

use std::collections::{BTreeMap, BTreeSet};

use edits::Edit;
use fastrand::Rng;
use history::History;
use vfs_core::*;

use crate::fixture::*;

const STEPS: usize = 150;

struct Run {
    rng: Rng,
    options: VaultOptions,
    scratch: Scratch,
    history: History,
    snapshots: BTreeMap<String, u64>,
    has_pruned: bool,
    /// The commits that could not be read when a purge changed them, so that their trees are unknown.
    unknown: BTreeSet<u64>,
    /// A clone, which the vault syncs with through a remote.
    peer: Option<Vault>,
}

impl Run {
    fn step(&mut self) -> Result<()> {
        let branch = self.any_branch();
        let vault = self.scratch.on_branch(&branch)?;
        let choice = self.rng.u8(..128);
        println!("step {choice} on {branch}, after commit {}", self.history.commits.len() - 1);
        match choice {
            0..60 => self.edit(&vault)?,
            60..66 => {
                let (name, from) = (format!("b{}", self.rng.u8(..4)), self.any_commit());
                match vault.create_branch_at(&name, When::Commit(Seq::new(from))) {
                    Ok(receipt) => self.history.record(receipt, &name, vec![from], None),
                    Err(Error::NameTaken { .. }) => assert!(self.history.heads.contains_key(&name)),
                    Err(error) if is_pruned(&error) => assert!(self.has_pruned),
                    Err(error) => return Err(error),
                }
            }
            66..68 if branch != "main" => {
                self.history.advance(vault.remove_branch(&branch)?, &branch, None);
                self.history.heads.remove(&branch);
            }
            68..70 => {
                let name = format!("s{}", self.snapshots.len());
                self.snapshots.insert(name.clone(), self.history.heads[&branch]);
                self.history.advance(vault.create_snapshot(&name)?, &branch, None);
            }
            70..84 => self.merge(&vault)?,
            84..88 => self.prune(&vault)?,
            88..91 => _ = vault.gc(&GcOptions::new().retrain(self.rng.bool()))?,
            91..92 => {
                let is_best = self.rng.bool() && self.format()? > 1;
                vault.compact_with(&CompactOptions::new().best(is_best))?;
            }
            92..95 => self.migrate(&vault)?,
            95..96 => _ = vault.upgrade()?,
            96..99 => self.purge(&vault)?,
            99..104 => self.restore(&vault)?,
            104..110 => self.revert(&vault)?,
            110..116 => self.import(&vault)?,
            116..118 => self.edit_in_a_mount(vault)?,
            118..123 => self.sync()?,
            123..125 => self.kill_another_process(vault)?,
            _ => {
                drop(vault);
                self.while_closed(|_| Ok(()))?;
            }
        }
        let (branch, past) = (self.any_branch(), self.any_commit());
        self.compare(self.history.heads[&branch], self.scratch.at(When::Branch(branch))?, false)?;
        self.view_of(past)?.map_or(Ok(()), |view| self.compare(past, view, self.has_pruned))
    }

    /// `None` if a prune by calendar has dropped that state, or its tree is unknown.
    fn view_of(&self, seq: u64) -> Result<Option<View>> {
        match self.scratch.at(When::Commit(Seq::new(seq))) {
            Err(Error::StateDropped(_)) if self.has_pruned => Ok(None),
            view => Ok(Some(view?).filter(|_| !self.unknown.contains(&seq))),
        }
    }

    fn while_closed<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.scratch.vault = Vault::in_memory()?;
        let result = work(self)?;
        self.scratch.vault = self.options.open(self.scratch.host("vault"))?;
        Ok(result)
    }

    /// Takes the vault's word for the commits that the model has not seen. It is for steps whose
    /// number of commits cannot be foretold, and which then check the tree that they lead to.
    fn adopt_new_commits(&mut self) -> Result<()> {
        let last = Seq::new(self.history.commits.len() as u64 - 1);
        let log =
            self.scratch.view()?.log_with(&LogOptions::new().all_branches(true).after(last))?;
        for commit in log.collect::<Result<Vec<_>>>()?.into_iter().rev() {
            self.history.adopt(&commit, tree(&self.scratch.at(When::Commit(commit.seq))?)?);
        }
        Ok(())
    }

    /// The last commit reverts to the tree before it. What an older one reverts to is not foretold.
    fn revert(&mut self, vault: &Vault) -> Result<()> {
        let depth = if self.rng.bool() { 0 } else { self.rng.usize(..8) };
        let Some(commit) = vault.view()?.log().nth(depth).transpose()? else { return Ok(()) };
        let Some(parent) = commit.parents.first() else { return Ok(()) };
        match vault.revert(commit.seq, &MergeOptions::new()) {
            Err(Error::Conflicts(_)) if depth > 0 => {}
            Err(error) if is_pruned(&error) => assert!(self.has_pruned),
            report => {
                report?;
                self.adopt_new_commits()?;
                let before = &self.history.commits[&parent.get()].tree;
                if depth == 0 && !self.unknown.contains(&parent.get()) {
                    assert_eq!(self.history.tree_of(vault.branch()), before, "{commit:?}");
                }
            }
        }
        Ok(())
    }

    fn edit(&mut self, vault: &Vault) -> Result<()> {
        let (mut expected, mut touched) =
            (self.history.tree_of(vault.branch()).clone(), Vec::new());
        let mut tx = vault.begin()?;
        for _ in 0..self.rng.usize(1..4) {
            let edit = Edit::random(&mut self.rng, &expected);
            let (result, is_valid) = (edit.apply(&mut tx), edit.apply_to_model(&mut expected));
            assert_eq!(result.is_ok(), is_valid, "{edit:?}: {result:?}");
            touched.extend(edit.paths());
        }
        assert_eq!(tree(&tx)?, expected);
        if self.rng.u8(..10) > 0 {
            self.history.advance(tx.commit()?, vault.branch(), Some((expected, touched)));
        }
        Ok(())
    }

    fn restore(&mut self, vault: &Vault) -> Result<()> {
        let past = self.any_commit();
        match vault.transaction(|tx| tx.restore("/", When::Commit(Seq::new(past)))) {
            Err(error) if is_pruned(&error) => assert!(self.has_pruned),
            receipt => {
                let restored = self.history.commits[&past].tree.clone();
                let paths = restored.keys().chain(self.history.tree_of(vault.branch()).keys());
                let paths = paths.cloned().chain(edits::top_level_paths()).collect();
                self.history.advance(receipt?, vault.branch(), Some((restored, paths)));
            }
        }
        Ok(())
    }

    fn merge(&mut self, vault: &Vault) -> Result<()> {
        let theirs = self.any_branch();
        if theirs == vault.branch() {
            return Ok(());
        }
        let mut expected = self.history.plain_merge(vault.branch(), &theirs);
        let (ours_before, their_view) = (vault.view()?, vault.at(When::Branch(theirs.clone()))?);
        let mut new_to_us = Vec::new();
        for entry in their_view.find("")? {
            let Entry { path, id, .. } = entry?;
            new_to_us.extend(ours_before.path_of(id)?.is_none().then(|| path.to_string()));
        }
        let report = match vault.merge(&theirs, &MergeOptions::new()) {
            Err(Error::Conflicts(conflicts)) => {
                assert!(expected.is_none(), "{conflicts:?}");
                assert_eq!(&tree(&vault.view()?)?, self.history.tree_of(vault.branch()));
                let side = if self.rng.bool() { Side::Ours } else { Side::Theirs };
                vault.merge(&theirs, &MergeOptions::new().favour(side))?
            }
            report => report?,
        };
        // The model cannot predict a merge if both sides changed the same subtree, so it adopts the
        // vault's result.
        let merged = tree(&vault.view()?)?;
        if let Some(expected) = &mut expected {
            // An entry that they removed and made again counts as the same, and keeps its annotations.
            for (path, shape) in expected.iter_mut().filter(|(path, _)| new_to_us.contains(path)) {
                let Some(found) = merged.get(path) else { continue };
                assert!(shape.tags.iter().all(|tag| found.tags.contains(tag)), "{path}");
                shape.tags.clone_from(&found.tags);
                shape.meta = found.meta.clone().into_iter().chain(shape.meta.clone()).collect();
            }
            assert_eq!(&merged, expected, "merging {theirs} into {}", vault.branch());
        }
        self.history.record_merge(report.receipt, vault.branch(), &theirs, merged);
        assert_eq!(vault.merge(&theirs, &MergeOptions::new())?.receipt.seq, None);
        Ok(())
    }

    fn compare(&self, seq: u64, view: View, may_be_pruned: bool) -> Result<()> {
        let expected = &self.history.commits[&seq].tree;
        assert_eq!(&tree(&view)?, expected, "at commit {seq}");
        let mut with_word = Vec::new();
        for (path, shape) in expected.iter().filter(|(_, shape)| shape.kind == Kind::File) {
            match view.read_to_string(path) {
                Err(Error::Pruned { .. }) if may_be_pruned => {}
                text => {
                    let text = text?;
                    assert_eq!(Some(ContentHash::of(text.as_bytes())), shape.hash);
                    with_word.extend(text.contains("word1\n").then(|| path.clone()));
                }
            }
        }
        assert_eq!(paths(view.find("word1")), with_word, "at commit {seq}");
        assert_eq!(
            view.stats()?.files,
            expected.values().filter(|shape| shape.kind == Kind::File).count() as u64
        );
        Ok(())
    }

    fn any_branch(&mut self) -> String {
        self.rng.choice(self.history.heads.keys()).unwrap().clone()
    }

    fn any_commit(&mut self) -> u64 {
        let known = self.history.commits.keys().filter(|seq| !self.unknown.contains(seq));
        *self.rng.choice(Vec::from_iter(known)).unwrap()
    }
}

fn is_pruned(error: &Error) -> bool {
    error.code() == ErrorCode::Pruned
}

/// `VFS_MODEL_SEEDS=15..1000` runs many more sequences, and `VFS_MODEL_SEEDS=7..8` one that failed.
#[test]
fn the_vault_agrees_with_the_model() -> Result<()> {
    kills::work_if_asked()?;
    let seeds = std::env::var("VFS_MODEL_SEEDS").unwrap_or("0..15".into());
    let (first, end) = seeds.split_once("..").unwrap();
    (first.parse().unwrap()..end.parse().unwrap()).try_for_each(run_sequence)
}

/// Knows the passphrase, whether or not the vault is encrypted at the moment.
fn knowing_the_secret(options: VaultOptions) -> Result<VaultOptions> {
    Ok(options.secret(Secret::new("model")?).expect_encryption(false))
}

/// Each engine starts in turn as a plain vault, an encrypted one and one of format 1.
fn run_sequence(seed: usize) -> Result<()> {
    let engines = Vec::from_iter(engines());
    let (engine, start) = (engines[seed % engines.len()], seed / engines.len() % 3);
    println!("seed {seed} on {engine}");
    let options = knowing_the_secret(options_for(engine))?.encrypt(start == 1);
    let mut run = Run {
        rng: Rng::with_seed(seed as u64),
        scratch: Scratch::new(&options),
        options: options.encrypt(false),
        history: History::new(),
        snapshots: BTreeMap::new(),
        has_pruned: false,
        unknown: BTreeSet::new(),
        peer: None,
    };
    if start == 2 {
        run.while_closed(|run| {
            std::fs::remove_dir_all(run.scratch.host("vault"))?;
            let old = VaultOptions::new().on_backend(crate::formats::store_of_format_1())?;
            old.migrate(&migration_to(engine).into_dir(run.scratch.host("vault")))
        })?;
        assert_eq!(run.format()?, 1);
    }
    (0..STEPS).try_for_each(|_| run.step())?;
    for (name, seq) in &run.snapshots {
        run.compare(*seq, run.scratch.at(When::Snapshot(name.clone()))?, false)?;
    }
    assert_sound(&run.scratch);
    Ok(())
}
