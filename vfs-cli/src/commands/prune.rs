//! `vfs prune`

use std::time::SystemTime;

use vfs_core::{PruneOptions, Time};

use crate::context::Context;
use crate::failure::Result;
use crate::guard::Guard;
use crate::output::counted;

/// Drop old versions for good, on every branch
///
/// What a branch's head, a fork point, a merge base or a snapshot can see always stays. With both
/// rules, a version goes only if both let it go. With neither, the `retention` settings apply.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs prune --keep 10 --dry-run
  vfs prune --older-than 90d && vfs gc && vfs compact")]
pub struct Args {
    /// Keep each file's newest N versions; a deletion counts as one, so 1 also empties the trash
    #[arg(long, value_name = "N")]
    keep: Option<u64>,
    /// Keep each version that was current within this age, such as 30d, 12mo or "2 weeks"
    #[arg(long, value_name = "AGE")]
    older_than: Option<String>,
    /// Only say what would be dropped
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    guard: Guard,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let mut options = PruneOptions::new().dry_run(args.dry_run);
    if let Some(versions) = args.keep {
        options = options.keep(versions);
    }
    if let Some(age) = &args.older_than {
        options = options.older_than(vfs_core::parse_duration(age)?);
    }
    let vault = cx.vault()?;
    super::config::warn_of_unknown_settings(&vault, &mut cx.out)?;
    let age = match (args.older_than, args.keep) {
        (None, None) => vault.setting("retention.older_than")?,
        (age, _) => age,
    };
    match age.as_deref().and_then(doubt_about_age) {
        Some(doubt) if args.dry_run => cx.out.warning(doubt),
        Some(doubt) => args.guard.confirm(&doubt)?,
        None => {}
    }
    let report = vault.prune(&options)?;
    if report.receipt.seq.is_some() && cx.out.is_terminal() {
        cx.out.hint("`vfs gc` frees their space");
    }
    cx.out.summary(
        report.receipt,
        |json| {
            json.field("versions", report.versions)
                .field("bytes", report.bytes)
                .field("trashed", report.trashed)
                .field("cutoff", report.cutoff.map(|cutoff| cutoff.to_string()))
                .field("dry_run", args.dry_run)
        },
        |line| {
            line.plain(if args.dry_run { "Would drop " } else { "Dropped " })
                .plain(format_args!("{}, ", counted(report.versions, "version")))
                .size(report.bytes)
                .plain(format_args!(", and {} from the trash", counted(report.trashed, "entry")))
                .maybe(report.cutoff, |line, cutoff| {
                    line.plain(", keeping all that was current since ").time(cutoff)
                })
        },
    )
}

/// What to say before anything is deleted by an age whose `m` may have been meant as months.
pub fn doubt_about_age(age: &str) -> Option<String> {
    let meaning = meaning_of_age(age).filter(|_| vfs_core::may_mean_months(age))?;
    Some(format!(
        "`m` is minutes, so {meaning}: write `mo` for months, or `min` to confirm minutes"
    ))
}

pub fn meaning_of_age(age: &str) -> Option<String> {
    let cutoff = SystemTime::now().checked_sub(vfs_core::parse_duration(age).ok()?)?;
    let cutoff = Time::new(Time::from(cutoff).seconds(), 0);
    Some(format!("a prune by `{age}` now drops what was replaced or removed before {cutoff}"))
}
