//! Settings, checks, freeing space, and moving to other storage.

use std::collections::BTreeMap;

use pyo3::prelude::*;
use vfs_core::{
    CheckOptions, CheckReport, Codec, CompactOptions, CompactReport, GcOptions, IndexReport,
    MigrateOptions, MigrateReport, Period, PruneOptions, PruneReport, PurgeOptions, PurgeReport,
    UpgradeReport,
};

use super::open::refuse_url;
use super::{Callback, Vault};
use crate::arguments::{Address, Age, Count, HostPath, Many, Parsed, Path, With, argument};
use crate::records::{Collected, Out, Remarks};
use crate::runtime::{Failure, invalid, remark};

argument! {
    /// A number of periods, or `"unlimited"`.
    Periods(u64), |value| match value.extract::<String>() {
        Ok(text) => Period::parse_count(&text).map_err(Failure::from)?,
        Err(_) => value.extract::<Count>()?.0,
    }
}

argument! {
    /// A setting's value: text, a number or a truth value.
    SettingValue(String), |value| match value.is_instance_of::<pyo3::types::PyInt>() {
        true => value.str()?.to_string().to_lowercase(),
        false => value.extract()?,
    }
}

#[pymethods]
impl Vault {
    /// Every setting's name, and its value if it has one.
    fn settings(&self, py: Python<'_>) -> PyResult<Out<BTreeMap<&'static str, Option<String>>>> {
        self.0.read(py, |vault| {
            Ok(vault.settings()?.into_iter().map(|it| (it.name, it.value)).collect())
        })
    }

    /// Change a setting, as `vfs config` does. `None` gives it its default.
    fn configure(&self, py: Python<'_>, name: &str, value: Option<SettingValue>) -> PyResult<()> {
        let value = value.as_ref().map(|value| &*value.0);
        if name == "retention.older_than" && value.is_some_and(vfs_core::may_mean_months) {
            return Err(
                invalid("`m` is minutes: write `mo` for months, or `min` for minutes").into()
            );
        }
        self.0.write(py, None, |vault| vault.configure(name, value)).map(drop)
    }

    /// Look for damage. The report's `ok` is false if there is any.
    ///
    /// `data` also reads all content and checks its hashes. `repair` mends what it can, and
    /// `repair_from` also heals damaged content from that remote.
    #[pyo3(signature = (*, data=false, repair=false, repair_from=None, progress=None))]
    fn check(
        &self,
        py: Python<'_>,
        data: bool,
        repair: bool,
        repair_from: Option<Address>,
        progress: Callback<'_>,
    ) -> PyResult<Out<CheckReport>> {
        self.0.job(py, None, progress, move |vault| {
            let report = match repair_from {
                Some(remote) => vault.repair_from(&remote.0)?,
                None => vault.check(&CheckOptions::new().data(data).repair(repair))?,
            };
            crate::records::list("the vault is damaged", &report.problems);
            Ok(Out(report))
        })
    }

    /// Drop old versions for good, on every branch. `gc` then frees their space.
    ///
    /// `keep` keeps each file's newest versions, and `older_than` those that were current
    /// within that time. The calendar rules keep the last state of so many days, weeks,
    /// months and years. A version goes only if every rule lets it. With no rule, the
    /// `retention` settings apply.
    #[pyo3(signature = (
        *, keep=None, older_than=None, keep_daily=None, keep_weekly=None, keep_monthly=None,
        keep_yearly=None, dry_run=false, progress=None
    ))]
    fn prune(
        &self,
        py: Python<'_>,
        keep: Option<Count>,
        older_than: Option<Age>,
        keep_daily: Option<Periods>,
        keep_weekly: Option<Periods>,
        keep_monthly: Option<Periods>,
        keep_yearly: Option<Periods>,
        dry_run: bool,
        progress: Callback<'_>,
    ) -> PyResult<Out<PruneReport>> {
        let periods = [Period::Day, Period::Week, Period::Month, Period::Year].into_iter();
        let periods = periods.zip([keep_daily, keep_weekly, keep_monthly, keep_yearly]);
        let periods = periods.filter_map(|(period, count)| Some((period, count?.0)));
        let options = PruneOptions::new()
            .dry_run(dry_run)
            .with(keep.map(|it| it.0), PruneOptions::keep)
            .with(older_than.map(|it| it.0), PruneOptions::older_than)
            .with(periods, |it, (period, count)| it.keep_periods(period, count));
        self.0.job(py, None, progress, move |vault| Ok(Out(vault.prune(&options)?.remarked())))
    }

    /// Delete content that no version refers to, and removed workspaces. Tidy the remotes,
    /// unless `local`.
    #[pyo3(signature = (*, local=false, retrain=false, dry_run=false, progress=None))]
    fn gc(
        &self,
        py: Python<'_>,
        local: bool,
        retrain: bool,
        dry_run: bool,
        progress: Callback<'_>,
    ) -> PyResult<Out<Collected>> {
        let options = GcOptions::new().dry_run(dry_run).retrain(retrain);
        self.0.job(py, None, progress, move |vault| {
            let report = vault.gc(&options.clone().shrink(true))?;
            let mut collected =
                Collected { vault: report, workspaces: Default::default(), remote_bytes: 0 };
            if vault.dir().is_none() {
                return Ok(Out(collected));
            }
            collected.workspaces = vault.gc_workspaces(&options)?;
            for remote in if local { Vec::new() } else { vault.remotes()? } {
                // Being offline must not keep anyone from freeing space.
                match vault.tidy_remote(&remote.name, &options) {
                    Ok(tidied) => collected.remote_bytes += tidied.bytes,
                    Err(error) => remark(format!("{} was left as it is: {error}", remote.name)),
                }
            }
            Ok(Out(collected.remarked()))
        })
    }

    /// Give free space back to the disk. `best` also compresses everything harder, which is
    /// slow.
    #[pyo3(signature = (*, best=false, progress=None))]
    fn compact(
        &self,
        py: Python<'_>,
        best: bool,
        progress: Callback<'_>,
    ) -> PyResult<Out<CompactReport>> {
        let options = CompactOptions::new().best(best);
        self.0
            .job(py, None, progress, move |vault| Ok(Out(vault.compact_with(&options)?.remarked())))
    }

    /// Erase a file or a folder for good: every version, from every branch, snapshot and
    /// the trash.
    ///
    /// The report's `remnants`, and a `VaultWarning`, name the copies that are out of its
    /// reach.
    #[pyo3(signature = (path, *, dry_run=false, progress=None))]
    fn purge(
        &self,
        py: Python<'_>,
        path: Path,
        dry_run: bool,
        progress: Callback<'_>,
    ) -> PyResult<Out<PurgeReport>> {
        let options = PurgeOptions::new().dry_run(dry_run);
        self.0.job(py, None, progress, move |vault| {
            Ok(Out(vault.purge(path.0, &options)?.remarked()))
        })
    }

    /// Erase the messages and metadata of these commits, for good.
    #[pyo3(signature = (seqs, *, dry_run=false, progress=None))]
    fn purge_messages(
        &self,
        py: Python<'_>,
        seqs: Many<Count>,
        dry_run: bool,
        progress: Callback<'_>,
    ) -> PyResult<Out<PurgeReport>> {
        let seqs = Vec::from_iter(seqs.0.into_iter().map(Count::seq));
        self.0.job(py, None, progress, move |vault| {
            Ok(Out(vault.purge_messages(&seqs, &PurgeOptions::new().dry_run(dry_run))?.remarked()))
        })
    }

    /// Finish a purge that was interrupted, or that another machine made in a shared vault.
    #[pyo3(signature = (*, progress=None))]
    fn finish_purge(&self, py: Python<'_>, progress: Callback<'_>) -> PyResult<Out<PurgeReport>> {
        self.0.job(py, None, progress, |vault| Ok(Out(vault.finish_purge()?.remarked())))
    }

    /// Build the search index again.
    #[pyo3(signature = (*, progress=None))]
    fn reindex(&self, py: Python<'_>, progress: Callback<'_>) -> PyResult<Out<IndexReport>> {
        self.0.job(py, None, progress, |vault| Ok(Out(vault.reindex()?.remarked())))
    }

    /// Move the vault to another engine, codec, index or place for its contents, or encrypt
    /// or decrypt it.
    ///
    /// It copies all the history, verifies the copy, and only then switches to it. What is
    /// not given stays as it is. With `into`, it makes a new vault there and leaves this
    /// one alone. To encrypt, open the vault with the passphrase that it is to have.
    #[pyo3(signature = (
        *, backend=None, url=None, codec=None, index=None, contents=None, encrypt=None, into=None,
        progress=None
    ))]
    fn migrate(
        &self,
        py: Python<'_>,
        backend: Option<String>,
        url: Option<String>,
        codec: Option<Parsed<Codec>>,
        index: Option<String>,
        contents: Option<Address>,
        encrypt: Option<bool>,
        into: Option<HostPath>,
        progress: Callback<'_>,
    ) -> PyResult<Out<MigrateReport>> {
        into.iter().try_for_each(|dir| refuse_url(&dir.0))?;
        let options = MigrateOptions::new()
            .with(backend, MigrateOptions::backend)
            .with(url, MigrateOptions::url)
            .with(codec.map(|it| it.0), MigrateOptions::codec)
            .with(index, MigrateOptions::index)
            .with(contents.map(|it| it.0), MigrateOptions::contents)
            .with(encrypt, MigrateOptions::encrypt)
            .with(into.map(|it| it.0), MigrateOptions::into_dir);
        self.0.job(py, None, progress, move |vault| Ok(Out(vault.migrate(&options)?.remarked())))
    }

    /// Take a vault of an older format to the newest, verified, and whole or not at all.
    #[pyo3(signature = (*, progress=None))]
    fn upgrade(&self, py: Python<'_>, progress: Callback<'_>) -> PyResult<Out<UpgradeReport>> {
        self.0.job(py, None, progress, |vault| Ok(Out(vault.upgrade()?)))
    }
}
