//! `vfs prune`

use std::time::SystemTime;

use vfs_core::{KeepReason, KeptState, Period, PruneOptions, Time};

use crate::context::Context;
use crate::failure::Result;
use crate::guard::Guard;
use crate::output::{Object, Output, counted, style};

/// Drop old versions for good, on every branch
///
/// What a branch's head, a fork point, a merge base or a snapshot can see always stays. With several
/// rules, a version goes only if all let it go. With none, the `retention` settings apply.
///
/// The calendar rules keep each branch's whole tree as it was at the end of a period, in local time.
/// Only periods in which something changed count. N may be `unlimited`.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs prune --keep 10 --dry-run
  vfs prune --keep-daily 7 --keep-weekly 4 --keep-monthly 12 --dry-run
  vfs prune --older-than 90d && vfs gc && vfs compact")]
pub struct Args {
    /// Keep each file's newest N versions; a deletion counts as one, so 1 also empties the trash
    #[arg(long, value_name = "N")]
    keep: Option<u64>,
    /// Keep each version that was current within this age, such as 30d, 12mo or "2 weeks"
    #[arg(long, value_name = "AGE")]
    older_than: Option<String>,
    /// Keep the last state of each of the last N days
    #[arg(long, value_name = "N", value_parser = Period::parse_count)]
    keep_daily: Option<u64>,
    /// Keep the last state of each of the last N weeks, from Monday to Sunday
    #[arg(long, value_name = "N", value_parser = Period::parse_count)]
    keep_weekly: Option<u64>,
    /// Keep the last state of each of the last N months
    #[arg(long, value_name = "N", value_parser = Period::parse_count)]
    keep_monthly: Option<u64>,
    /// Keep the last state of each of the last N years
    #[arg(long, value_name = "N", value_parser = Period::parse_count)]
    keep_yearly: Option<u64>,
    /// Only say what would be dropped, and which states the calendar rules keep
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
    let periods = [
        (Period::Day, args.keep_daily),
        (Period::Week, args.keep_weekly),
        (Period::Month, args.keep_monthly),
        (Period::Year, args.keep_yearly),
    ];
    let periods = Vec::from_iter(periods.into_iter().filter_map(|(it, count)| Some((it, count?))));
    for &(period, count) in &periods {
        options = options.keep_periods(period, count);
    }
    let vault = cx.vault()?;
    super::config::warn_of_unknown_settings(&vault, &mut cx.out)?;
    let age = match (args.older_than, args.keep) {
        (None, None) if periods.is_empty() => vault.setting("retention.older_than")?,
        (age, _) => age,
    };
    match age.as_deref().and_then(doubt_about_age) {
        Some(doubt) if args.dry_run => cx.out.warning(doubt),
        Some(doubt) => args.guard.confirm(&doubt)?,
        None => {}
    }
    let report = vault.prune(&options)?;
    if args.dry_run && !cx.out.is_json() {
        list_kept(&mut cx.out, &report.kept)?;
    }
    let is_future = |state: &&KeptState| state.reasons.contains(&KeepReason::Future);
    if let count @ 1.. = report.kept.iter().filter(is_future).count() as u64 {
        let states = counted(count, "state");
        cx.out.warning(format!("keeping {states} dated in the future: check this machine's clock"));
    }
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
                .objects("kept", report.kept.iter().map(|state| Object::new().kept_state(state)))
                .field("dry_run", args.dry_run)
        },
        |line| {
            line.plain(if args.dry_run { "Would drop " } else { "Dropped " })
                .plain(format_args!("{}, ", counted(report.versions, "version")))
                .size(report.bytes)
                .plain(format_args!(", and {} from the trash", counted(report.trashed, "entry")))
                .maybe((!report.kept.is_empty()).then_some(report.kept.len()), |line, count| {
                    line.plain(format_args!(", keeping {}", counted(count as u64, "state")))
                })
                .maybe(report.cutoff, |line, cutoff| {
                    line.plain(if report.kept.is_empty() { ", keeping" } else { " and" })
                        .plain(" all that was current since ")
                        .time(cutoff)
                })
        },
    )
}

fn list_kept(out: &mut Output, kept: &[KeptState]) -> Result {
    let has_branches = kept.windows(2).any(|pair| pair[0].branch != pair[1].branch);
    kept.iter().try_for_each(|state| {
        let reasons = Vec::from_iter(state.reasons.iter().map(KeepReason::to_string));
        out.line(|line| {
            line.plain(format_args!("keep  seq {:<6}", state.seq))
                .time(state.time)
                .plain("  ")
                .maybe(has_branches.then_some(&state.branch), |line, branch| {
                    line.name(style::STRONG, branch).plain(": ")
                })
                .name(style::PLAIN, reasons.join(", "))
        })
    })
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
