//! `vfs purge`

use vfs_core::{PurgeOptions, PurgeReport, Remnant, Seq, Vault, VaultPath};

use crate::context::{Context, UNFINISHED_PURGE};
use crate::failure::{Failure, Result};
use crate::output::{Object, Output, counted, messages, some_of};
use crate::{arguments, guard};

/// The most remnants of one kind that are named for a person.
const SHOWN: usize = 10;

/// Erase a file or folder for good, from all history
///
/// Every version goes, under every name that it had, from every branch, snapshot and the trash, with
/// its tags and metadata. No byte of it stays in the vault's directory, and no pull brings it back.
/// Warnings name what is out of reach. It needs room for a copy of the store.
#[derive(clap::Args)]
#[command(
    group(clap::ArgGroup::new("what").required(true)),
    after_help = "Examples:
  vfs purge /scans/passport.pdf --dry-run
  vfs purge /scans/passport.pdf --yes"
)]
pub struct Args {
    /// The file or folder, which may by now be only in the trash, the past or another branch
    #[arg(group = "what", value_parser = arguments::path())]
    path: Option<VaultPath>,
    /// Erase this commit's message and metadata instead; may be repeated
    #[arg(long, group = "what", value_name = "SEQ")]
    message_of: Vec<u64>,
    /// Finish a purge that was interrupted, or that another machine made in a shared vault
    #[arg(long, group = "what", conflicts_with = "dry_run")]
    finish: bool,
    /// Only say what would be erased, and what would remain
    #[arg(long)]
    dry_run: bool,
    /// Go ahead without asking; required where there is no terminal
    #[arg(short, long)]
    yes: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let vault = cx.vault()?;
    if let Some(path) = args.path.as_ref().filter(|path| vault.exists(*path).unwrap_or(false)) {
        crate::host_paths::require_backed_up(path, &vault, cx)?;
    }
    if !(args.dry_run || args.yes || args.finish) {
        args.confirm(&vault, &mut cx.out)?;
    }
    let report = args.purge(&vault, args.dry_run).inspect_err(|_| {
        if vault.has_unfinished_purge().unwrap_or(false) {
            cx.out.warning(UNFINISHED_PURGE.into());
        }
    })?;
    if let Some(path) = args.path.as_ref().filter(|_| report.paths.is_empty() && report.resumed) {
        cx.out.warning(format!("{path}: nothing more was found to erase under this path"));
    }
    warnings(&report.remnants).into_iter().for_each(|warning| cx.out.warning(warning));
    let paths = report.paths.iter().map(|path| Object::new().path(path));
    cx.out.summary(
        report.receipt,
        |json| {
            json.objects("erased", paths)
                .field("files", report.files)
                .field("directories", report.directories)
                .field("versions", report.versions)
                .field("bytes", report.bytes)
                .field("tags", &report.tags)
                .field("resumed", report.resumed)
                .objects("remnants", report.remnants.iter().map(|it| Object::new().remnant(it)))
                .field("dry_run", args.dry_run)
        },
        |line| {
            let text = match (args.describe(&report), args.dry_run) {
                (Some(what), true) => format!("Would erase {what}"),
                (Some(what), false) => format!("Erased {what}"),
                (None, true) => "Would finish the earlier purge".into(),
                (None, false) if report.resumed => "Finished the earlier purge".into(),
                (None, false) => "Nothing that was purged is left in the vault's directory".into(),
            };
            line.name(crate::output::style::PLAIN, text)
        },
    )
}

impl Args {
    fn purge(&self, vault: &Vault, dry_run: bool) -> vfs_core::Result<PurgeReport> {
        let options = PurgeOptions::new().dry_run(dry_run);
        let commits: Vec<_> = self.message_of.iter().copied().map(Seq::new).collect();
        match &self.path {
            Some(path) => vault.purge(path, &options),
            None if self.finish => vault.finish_purge(),
            None => vault.purge_messages(&commits, &options),
        }
    }

    fn confirm(&self, vault: &Vault, out: &mut Output) -> Result {
        let preview = self.purge(vault, true)?;
        // Finishing an earlier purge erases nothing that can still be read.
        let Some(what) = self.describe(&preview) else { return Ok(()) };
        if !guard::can_ask() {
            return Err(Failure::Usage(format!(
                "this would erase {what}, for good: add --yes to go ahead, since there is no \
                 terminal to ask on"
            )));
        }
        out.clear_progress();
        warnings(&preview.remnants).iter().for_each(|warning| messages::warning(warning));
        messages::warning(&format!("this erases {what}, and cannot be undone"));
        guard::ask()
    }

    fn describe(&self, report: &PurgeReport) -> Option<String> {
        if !self.message_of.is_empty() {
            let commits = Vec::from_iter(self.message_of.iter().map(u64::to_string)).join(", ");
            return Some(format!("the message and metadata of commit {commits}"));
        }
        let counts = [
            (report.files, "file"),
            (report.directories, "directory"),
            (report.versions, "version"),
            (report.tags.len() as u64, "tag"),
        ];
        let counts = counts.into_iter().filter(|(count, _)| *count > 0);
        let counts = Vec::from_iter(counts.map(|(count, noun)| counted(count, noun))).join(", ");
        (!report.paths.is_empty()).then(|| format!("{} ({counts})", some_of(&report.paths)))
    }
}

/// A sentence for each remnant. The last of each kind says what to do.
fn warnings(remnants: &[Remnant]) -> Vec<String> {
    let mut all = Vec::new();
    for alike in remnants.chunk_by(|a, b| a.kind == b.kind) {
        all.extend(alike.iter().take(SHOWN).map(Remnant::to_string));
        if alike.len() > SHOWN {
            all.push(format!("and {} more like these, which --json lists", alike.len() - SHOWN));
        }
        if let Some(last) = all.last_mut() {
            *last += &format!(": {}", alike[0].kind.advice());
        }
    }
    all
}
