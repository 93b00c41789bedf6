//! `vfs merge`, and what `vfs revert` shares with it.

use vfs_core::{Error, MergeOptions, MergePlan, MergeReport, Seq, Vault, VaultPath};

use crate::arguments;
use crate::context::Context;
use crate::failure::Result;
use crate::output::diff::Format;
use crate::output::{Line, Object, Output, counted, some_of, style};
use crate::settle::{self, Settle};

/// Bring what is new on a branch into the current one
///
/// Files are followed through moves, text merges by line, and tags and metadata by key. Conflicts
/// are listed and nothing changes, until each is settled. "Ours" is the current branch.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs merge agent --dry-run
  vfs merge 42 --if-head 40 --skip-ignored
  vfs merge agent --marked /src/lexer.c > lexer.c
  vfs merge agent --resolve /src/lexer.c lexer.c --take-theirs /Cargo.lock")]
pub struct Args {
    /// A branch, a snapshot, or the seq of a commit to take its branch as it was then
    #[arg(value_name = "REF")]
    source: String,
    #[command(flatten)]
    flags: Flags,
}

#[derive(clap::Args)]
pub struct Flags {
    /// List every change and conflict, and commit nothing
    #[arg(long)]
    dry_run: bool,
    /// With --dry-run, show the changes as a patch
    #[arg(short, long, requires = "dry_run")]
    patch: bool,
    /// Print the text of a conflicting file with conflict markers, and commit nothing
    #[arg(long, value_name = "PATH", value_parser = arguments::path(), conflicts_with = "dry_run")]
    marked: Option<VaultPath>,
    /// Fail unless this is the current branch's last commit
    #[arg(long, value_name = "SEQ")]
    if_head: Option<u64>,
    /// Leave out build output: new files that a .gitignore matches
    #[arg(long)]
    skip_ignored: bool,
    #[command(flatten)]
    settle: Settle,
}

pub fn run(Args { source, flags }: Args, cx: &mut Context) -> Result {
    let plan = |vault: &Vault, options: &MergeOptions| vault.plan_merge(&source, options);
    let Some(report) = flags.run(cx, "merge", plan, |vault, it| vault.merge(&source, it))? else {
        return Ok(());
    };
    let is_seq = source.bytes().all(|byte| byte.is_ascii_digit());
    let source = if is_seq { format!("commit {source}") } else { source };
    print_report(&mut cx.out, &report, |line| match report.receipt.seq {
        Some(_) => line.plain("Merged ").name(style::PLAIN, &source),
        None => line.plain("Nothing is new on ").name(style::PLAIN, &source),
    })
}

impl Flags {
    /// Plans or commits. Returns the report if it ran to its end, which the caller then prints.
    pub fn run(
        &self,
        cx: &mut Context,
        verb: &str,
        plan: impl FnOnce(&Vault, &MergeOptions) -> vfs_core::Result<MergePlan>,
        commit: impl FnOnce(&Vault, &MergeOptions) -> vfs_core::Result<MergeReport>,
    ) -> Result<Option<MergeReport>> {
        let options = MergeOptions::new().skip_ignored(self.skip_ignored);
        let options = self.if_head.map(Seq::new).into_iter().fold(options, MergeOptions::if_head);
        let (favour, resolve) = (MergeOptions::favour, MergeOptions::resolve);
        let options = self.settle.add_to(options, favour, resolve, &mut cx.out)?;
        let (vault, out) = (cx.vault()?, &mut cx.out);
        if let Some(path) = &self.marked {
            return out.marked(plan(&vault, &options)?.conflicts(), path).map(|()| None);
        } else if self.dry_run {
            return self.print_plan(out, verb, &plan(&vault, &options)?).map(|()| None);
        }
        match commit(&vault, &options) {
            Err(ref error @ Error::Conflicts(ref conflicts)) => {
                let count = counted(conflicts.len() as u64, "conflict");
                out.refused(error, format!("{count}, so nothing was changed"));
                out.hint(format!("{}; --dry-run shows the lines", settle::HOW));
                out.conflicts(conflicts, None).map(|()| None)
            }
            report => Ok(Some(report?)),
        }
    }

    fn print_plan(&self, out: &mut Output, verb: &str, plan: &MergePlan) -> Result {
        let (head, source, conflicts) = (plan.head(), plan.source(), plan.conflicts());
        out.diff(plan.diff(), &if self.patch { Format::PATCH } else { Format::NAMES })?;
        out.settlements(plan.settlements(), None)?;
        for conflict in conflicts {
            out.conflicts(std::slice::from_ref(conflict), None)?;
            out.conflicting_lines(conflict)?;
        }
        note_ignored(out, plan.ignored());
        if !conflicts.is_empty() {
            out.answer_no_as(Object::new().error(&Error::Conflicts(conflicts.to_vec())));
            out.hint(format!("{}; --marked PATH prints a file to edit", settle::HOW));
        }
        let changed = plan.changes().len() as u64;
        if changed > 0 || !conflicts.is_empty() {
            let flag = if self.skip_ignored { " --skip-ignored" } else { "" };
            out.hint(format!(
                "`vfs {verb} {source} --if-head {head}{flag}` takes exactly these commits"
            ));
        }
        out.item(
            |json| json.merge_plan(plan),
            |line| {
                line.plain(format_args!("Would {verb} commit {source} on top of commit {head}: "))
                    .plain(format_args!("{} changed, ", counted(changed, "entry")))
                    .plain(counted(conflicts.len() as u64, "conflict"))
            },
        )
    }
}

/// `start` begins the summary, which goes on with the number of changes if there was a commit.
pub fn print_report(
    out: &mut Output,
    report: &MergeReport,
    start: impl FnOnce(Line) -> Line,
) -> Result {
    out.settlements(&report.settlements, None)?;
    note_ignored(out, &report.ignored);
    let changed = report.receipt.seq.map(|_| counted(report.changed, "entry"));
    out.summary(
        report.receipt,
        |json| json.merge_counts(report),
        |line| start(line).maybe(changed, |line, it| line.plain(format_args!(": {it} changed"))),
    )
}

fn note_ignored(out: &mut Output, ignored: &[VaultPath]) {
    if !ignored.is_empty() {
        out.note(format!("left behind as ignored: {}", some_of(ignored)));
    }
}
