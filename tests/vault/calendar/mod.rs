//! Retention by calendar, and what a prune costs after many nights.

mod clock;
mod costs;
mod random;
mod rules;
mod states;

use vfs_core::*;

fn by(rules: &[(Period, u64)]) -> PruneOptions {
    rules.iter().fold(PruneOptions::new(), |options, &(it, count)| options.keep_periods(it, count))
}

/// What `/log` holds in each state that a prune keeps, and why it keeps the state.
fn kept(vault: &Vault, options: &PruneOptions) -> Result<Vec<String>> {
    let describe = |state: KeptState| {
        let reasons = Vec::from_iter(state.reasons.iter().map(KeepReason::to_string));
        let text = vault.at(When::Commit(state.seq))?.read_to_string("log")?;
        Ok(format!("{text}: {}", reasons.join(", ")))
    };
    vault.prune(options)?.kept.into_iter().map(describe).collect()
}

fn on(vault: &Vault, when: &str) -> Result<View> {
    vault.at(vault.view()?.parse_when(when)?)
}
