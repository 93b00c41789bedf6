//! Erasing a file or folder from all history.

mod bytes;
pub mod random;
pub mod scan;
mod selection;

use vfs_core::*;

/// Purges `path`, and checks the vault.
#[track_caller]
pub fn purge(vault: &Vault, path: &str) -> PurgeReport {
    let report = vault.purge(path, &PurgeOptions::new()).unwrap();
    crate::fixture::assert_sound(vault);
    report
}

/// The kind of each remnant, with its path, commit or remote.
pub fn remnants(report: &PurgeReport) -> Vec<String> {
    let describe = |it: &Remnant| {
        let (path, seq) =
            (it.path.as_ref().map(|it| it.to_string()), it.seq.map(|it| it.to_string()));
        let detail = path.or(seq).or(it.remote.clone());
        format!("{} {}", it.kind.name(), detail.unwrap_or_default()).trim().to_owned()
    };
    report.remnants.iter().filter(|it| it.kind != RemnantKind::Server).map(describe).collect()
}

/// A view of each commit so far.
pub fn every_commit(vault: &Vault) -> impl Iterator<Item = View> + use<> {
    let view = vault.view().unwrap();
    let last = view.stats().unwrap().commits;
    (0..=last).map(move |seq| view.at(When::Commit(Seq::new(seq))).unwrap())
}
