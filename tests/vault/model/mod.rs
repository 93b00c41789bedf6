//! Applies seeded random sequences of every operation to a vault and to a simple model, and
//! compares the two.

mod edits;
mod history;

use std::collections::BTreeMap;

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
}

impl Run {
    fn step(&mut self) -> Result<()> {
        let branch = self.any_branch();
        let vault = self.scratch.on_branch(&branch)?;
        match self.rng.u8(..100) {
            0..60 => self.edit(&vault)?,
            60..66 => {
                let (name, from) = (format!("b{}", self.rng.u8(..4)), self.any_commit());
                match vault.create_branch_at(&name, When::Commit(Seq::new(from))) {
                    Ok(receipt) => self.history.record(receipt, &name, vec![from], None),
                    Err(Error::NameTaken { .. }) => assert!(self.history.heads.contains_key(&name)),
                    Err(Error::Pruned { .. }) => assert!(self.has_pruned),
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
            84..87 => {
                let report = vault.prune(&PruneOptions::new().keep(self.rng.u64(1..4)))?;
                self.has_pruned = true;
                self.history.advance(report.receipt, &branch, None);
            }
            87..90 => _ = vault.gc(&GcOptions::new())?,
            90..91 => _ = vault.compact()?,
            91..92 => {
                let backend = self.rng.choice(engines().collect::<Vec<_>>()).unwrap();
                vault
                    .migrate(&migration_to(backend).codec(*self.rng.choice(Codec::ALL).unwrap()))?;
            }
            92..95 => {
                drop(vault);
                self.scratch.vault = Vault::in_memory()?;
                self.scratch.vault = self.options.open(self.scratch.host("vault"))?;
            }
            _ => self.restore(&vault)?,
        }
        let (branch, past) = (self.any_branch(), self.any_commit());
        self.compare(self.history.heads[&branch], self.scratch.at(When::Branch(branch))?, false)?;
        self.compare(past, self.scratch.at(When::Commit(Seq::new(past)))?, self.has_pruned)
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
            Err(Error::Pruned { .. }) => assert!(self.has_pruned),
            receipt => {
                let restored = self.history.commits[&past].tree.clone();
                self.history.advance(
                    receipt?,
                    vault.branch(),
                    Some((restored, edits::top_level_paths())),
                );
            }
        }
        Ok(())
    }

    fn merge(&mut self, vault: &Vault) -> Result<()> {
        let theirs = self.any_branch();
        if theirs == vault.branch() {
            return Ok(());
        }
        let expected = self.history.plain_merge(vault.branch(), &theirs);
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
        assert!(
            expected.is_none_or(|expected| expected == merged),
            "merging {theirs} into {}",
            vault.branch()
        );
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
        *self.rng.choice(self.history.commits.keys()).unwrap()
    }
}

/// `VFS_MODEL_SEEDS=1000` runs many more sequences.
#[test]
fn the_vault_agrees_with_the_model() {
    run_sequences(2, options_for);
}

#[test]
fn an_encrypted_vault_agrees_with_the_model() {
    run_sequences(1, crate::encryption::encrypted_on);
}

fn run_sequences(seeds: u32, options_for: fn(&str) -> VaultOptions) {
    let seeds = std::env::var("VFS_MODEL_SEEDS").map_or(seeds, |seeds| seeds.parse().unwrap());
    for (seed, engine) in (0..seeds).flat_map(|_| engines()).enumerate() {
        println!("seed {seed} on {engine}");
        let options = options_for(engine);
        let mut run = Run {
            rng: Rng::with_seed(seed as u64),
            scratch: Scratch::new(&options),
            options,
            history: History::new(),
            snapshots: BTreeMap::new(),
            has_pruned: false,
        };
        (0..STEPS).for_each(|_| run.step().unwrap());
        for (name, seq) in &run.snapshots {
            run.compare(*seq, run.scratch.at(When::Snapshot(name.clone())).unwrap(), false)
                .unwrap();
        }
        assert_sound(&run.scratch);
    }
}
