//! Steps that drop history or move it: prune, purge and migrate.

use vfs_core::*;

use super::Run;
use super::history::top;
use crate::fixture::*;

impl Run {
    pub(super) fn format(&self) -> Result<u32> {
        Ok(self.scratch.view()?.stats()?.format)
    }

    /// `None` if format 1 has refused what it lacks.
    fn unless_too_old<T>(&self, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(Error::Unsupported(reason)) if reason.contains("upgrade") => {
                assert_eq!(self.format()?, 1);
                Ok(None)
            }
            result => result.map(Some),
        }
    }

    pub(super) fn prune(&mut self, vault: &Vault) -> Result<()> {
        let options = match self.rng.u8(..4) {
            0 => PruneOptions::new().keep_periods(Period::Day, 1),
            versions => PruneOptions::new().keep(versions.into()),
        };
        self.has_pruned = true;
        if let Some(report) = self.unless_too_old(vault.prune(&options))? {
            self.history.advance(report.receipt, vault.branch(), None);
        }
        Ok(())
    }

    pub(super) fn migrate(&mut self, vault: &Vault) -> Result<()> {
        let stats = vault.view()?.stats()?;
        let engine = self.rng.choice(Vec::from_iter(engines())).unwrap();
        let options = migration_to(engine).codec(*self.rng.choice(Codec::ALL).unwrap());
        let packs = self.scratch.host(&format!("packs-{}", self.rng.u32(..)));
        // A shared vault stays where it is for other machines, and keeps its packs.
        let is_leaving_packs = stats.backend == "postgres" && stats.contents != "engine";
        let options = match self.rng.u8(..4) {
            0 | 3 if is_leaving_packs => options.contents(packs.to_str().unwrap()),
            0 => options.encrypt(!stats.is_encrypted),
            1 => options.contents("engine"),
            2 => options.contents(packs.to_str().unwrap()),
            _ => options,
        };
        println!("from {stats:?} by {options:?}");
        self.unless_too_old(vault.migrate(&options)).map(drop)
    }

    /// The entry must leave every commit, under each name that it had, and nothing else may.
    pub(super) fn purge(&mut self, vault: &Vault) -> Result<()> {
        let head = self.history.tree_of(vault.branch());
        let Some(path) = self.rng.choice(head.keys()).cloned() else { return Ok(()) };
        let id = vault.stat(&path)?.id;
        let purged = vault.purge(&path, &PurgeOptions::new());
        let Some(report) = self.unless_too_old(purged)? else { return Ok(()) };
        println!("purged {path}: {:?}", report.paths);
        assert!(!vault.exists(&path)?);
        let is_erased = |path: &str| {
            let path = VaultPath::new(path).unwrap();
            report.paths.iter().any(|erased| path.strip_prefix(erased).is_some())
        };
        for seq in 0..self.history.commits.len() as u64 {
            let Some(view) = self.view_of(seq)? else {
                self.unknown.insert(seq);
                continue;
            };
            assert_eq!(view.path_of(id)?, None, "at commit {seq}");
            let (found, commit) = (tree(&view)?, self.history.commits.get_mut(&seq).unwrap());
            for (path, shape) in commit.tree.iter().filter(|(path, _)| !is_erased(path)) {
                assert_eq!(found.get(path), Some(shape), "{path} at commit {seq}");
            }
            for (path, shape) in found.iter().filter(|(path, _)| !path.starts_with("/moved-out-")) {
                assert_eq!(commit.tree.get(path), Some(shape), "{path} at commit {seq}");
            }
            commit.touched.extend(found.keys().map(|path| top(path)).filter(|it| it.len() > 1));
            commit.tree = found;
        }
        self.history.advance(report.receipt, vault.branch(), None);
        self.forget_on_the_remote()
    }
}
