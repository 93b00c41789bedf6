//! Maintaining a vault: settings, freeing space, checks, upgrades and migration.

use super::Vault;
use crate::base::model::Namespace;
use crate::jobs::maintenance::{self, *};
use crate::{Error, IndexReport, Result, Setting};

impl Vault {
    /// Every setting, with its value.
    pub fn settings(&self) -> Result<Vec<Setting>> {
        let store = self.connection.store()?;
        Ok(store.config.settings(store.contents_address()))
    }

    /// The keys in `config.toml` that are misspelt, or from a later release. They have no effect.
    pub fn unknown_settings(&self) -> Result<Vec<String>> {
        Ok(self.connection.store()?.config.unknown_keys())
    }

    /// One setting's value or default.
    pub fn setting(&self, name: &str) -> Result<Option<String>> {
        let found = self.settings()?.into_iter().find(|setting| setting.name == name);
        Ok(found.ok_or_else(|| Error::unknown(Namespace::Setting, name))?.value)
    }

    /// Changes a setting for every process, or with `None` puts it back to its default.
    ///
    /// Setting `contents` moves nothing. It says where the packs are now, and makes this vault their
    /// owner in place of any copy of it.
    pub fn configure(&self, name: &str, value: Option<&str>) -> Result<()> {
        if name == "contents" {
            return self.connection.find_contents_at(value);
        }
        let (store, _lock) = self.connection.write()?;
        let mut config = store.config.clone();
        config.set(name, value)?;
        let _loan = store.lend_reserve();
        store.replace_config(&config)?;
        if config.index == store.config.index { Ok(()) } else { store.discard_index() }
    }

    /// Deletes the search index, and builds it again for this branch.
    pub fn reindex(&self) -> Result<IndexReport> {
        let store = self.connection.store()?;
        // Keep an index that could not be built again now.
        store.packs().iter().try_for_each(|packs| packs.require_present())?;
        store.discard_index()?;
        self.view()?.update_index()
    }

    /// Whether the `retention` settings give a [`prune`](Self::prune) any rule. Like a prune, it
    /// fails if one of them is misspelt.
    pub fn has_retention(&self) -> Result<bool> {
        let rules = self.connection.store()?.config.retention.to_apply()?;
        Ok(rules.is_by_version() || rules.is_by_calendar())
    }

    /// Drops old versions, on every branch. A version always stays if it is visible from a branch's
    /// head, a fork point, a merge base or a snapshot. Reading a dropped version fails with
    /// [`Error::Pruned`]. A prune that has nothing to drop makes no commit.
    ///
    /// A large prune works in steps, and other writers can commit between them. If it is stopped,
    /// the finished steps stand, and running it again does the rest.
    pub fn prune(&self, options: &PruneOptions) -> Result<PruneReport> {
        maintenance::prune(&self.connection, &self.context, options)
    }

    /// Deletes content that no version refers to. It works in short batches, between which other
    /// writers can commit, and it can be stopped at any point.
    pub fn gc(&self, options: &GcOptions) -> Result<GcReport> {
        maintenance::gc(&self.connection, &self.context.observer, options)
    }

    /// Returns the space that `gc` freed to the file system, and purges the deleted text from blocks
    /// and from the search index. It also compresses together what small writes have stored one by
    /// one. It may need room for a copy of the store.
    pub fn compact(&self) -> Result<CompactReport> {
        self.compact_with(&CompactOptions::new())
    }

    /// [`compact`](Self::compact), with options.
    pub fn compact_with(&self, options: &CompactOptions) -> Result<CompactReport> {
        maintenance::compact(&self.connection, &self.context.observer, options)
    }

    /// Looks for damage. Finding some is not an error: it is in the report.
    pub fn check(&self, options: &CheckOptions) -> Result<CheckReport> {
        maintenance::check(&self.connection, &self.context.observer, options)
    }

    /// Takes a format 1 vault to format 2, after which the first release can no longer open it. New
    /// vaults have format 2 from the start.
    ///
    /// It first verifies every row and all content without blocking writers, and refuses a vault
    /// that is [damaged](Error::Damaged). The change itself is one atomic commit of the engine.
    pub fn upgrade(&self) -> Result<UpgradeReport> {
        maintenance::upgrade(&self.connection, &self.context.observer)
    }

    /// Copies the vault, with all its history, to another engine, codec or index, verifies the copy,
    /// and only then switches to it. Writers wait meanwhile, and every handle follows the switch.
    pub fn migrate(&self, options: &MigrateOptions) -> Result<MigrateReport> {
        maintenance::migrate(&self.connection, &self.context.observer, options)
    }
}
