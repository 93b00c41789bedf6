//! `vfs check`

use vfs_core::{CheckOptions, CheckReport, Error, ErrorCode, Problem, Version};

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::output::{Object, Output, counted, style};

/// Look for damage; the status is 1 if there is any
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs check --data
  vfs check --repair && vfs import ~/notes")]
pub struct Args {
    /// Also read all the content, and check every hash
    #[arg(long)]
    data: bool,
    /// Rebuild damaged rows where possible, and mark damaged content for an import to restore
    #[arg(long)]
    repair: bool,
    /// With --repair, heal damaged content with what this remote has
    #[cfg(feature = "sync")]
    #[arg(long, value_name = "REMOTE", requires = "repair")]
    from: Option<String>,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let report = match check(&args, cx) {
        // Damage that stops the check is reported like any other that it finds, with exit status 1.
        Err(Failure::Vault(ref error @ Error::Damaged { ref path, ref detail, .. })) => {
            let mut problem = Problem::default();
            (problem.path, problem.detail) = (path.clone(), detail.clone());
            cx.out.answer_no_as(Object::new().error(error));
            cx.out.hint("the check could go no further: keep a copy of the vault as it is");
            return print_problem(&mut cx.out, &problem, false);
        }
        report => report?,
    };
    let (problems, repaired) = (report.problems.len() as u64, report.repaired.len());
    if problems > 0 {
        let found = format!("the check found {}", counted(problems, "problem"));
        cx.out.answer_no_as(Object::new().failure(ErrorCode::Damaged, &found));
        let lacks_pack = report.problems.iter().any(|it| it.detail.starts_with("the pack "));
        cx.out.hint(match args.repair {
            false if lacks_pack => {
                "if you have a copy of that pack, put it back first: `vfs check --repair` drops what needs it"
            }
            true => {
                "importing or writing the same bytes again heals a file whose content is missing, as does \
                 --from with a remote that has it"
            }
            false => {
                "`vfs export` saves all that is sound, and `vfs check --repair` mends what it can"
            }
        });
    }
    report.repaired.iter().try_for_each(|problem| print_problem(&mut cx.out, problem, true))?;
    report.problems.iter().try_for_each(|problem| print_problem(&mut cx.out, problem, false))?;
    cx.out.item(
        |json| {
            json.field("ok", problems == 0)
                .field("problems", problems)
                .field("repairs", repaired)
                .field("rows", report.rows)
                .field("objects", report.objects)
        },
        |line| {
            let (rows, objects) = (counted(report.rows, "row"), counted(report.objects, "object"));
            let found =
                if problems == 0 { "no problems".into() } else { counted(problems, "problem") };
            line.plain(format_args!("Checked {rows} and {objects}: {found}"))
                .maybe((repaired > 0).then_some(repaired), |line, count| {
                    line.plain(format_args!(", {count} repaired"))
                })
        },
    )
}

fn check(args: &Args, cx: &mut Context) -> Result<CheckReport> {
    let vault = cx.vault()?;
    super::config::warn_of_unknown_settings(&vault, &mut cx.out)?;
    #[cfg(feature = "sync")]
    if let Some(remote) = &args.from {
        return Ok(vault.repair_from(remote)?);
    }
    Ok(vault.check(&CheckOptions::new().data(args.data).repair(args.repair))?)
}

pub(super) fn print_problem(out: &mut Output, problem: &Problem, repaired: bool) -> Result {
    out.problem(
        |json| {
            problem
                .path
                .iter()
                .fold(json, |json, path| json.path(path))
                .field("branch", problem.branch.as_deref())
                .field("version", problem.version.map(Version::get))
                .field("problem", &*problem.detail)
                .field("repaired", repaired)
        },
        |line| {
            let (style, label) =
                if repaired { (style::ADDED, "repaired: ") } else { (style::ERROR, "damaged: ") };
            line.styled(style, label).name(style::PLAIN, problem.to_string())
        },
    )
}
