//! `vfs branch`

mod discard;
mod quota;

use vfs_core::Receipt;

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::output::style;

/// Create, limit, remove and list branches
#[derive(clap::Subcommand)]
#[command(after_help = "Examples:
  vfs branch create agent
  echo 'Plan B' | vfs --branch agent write /notes/plan.md
  vfs merge agent")]
pub enum Args {
    /// Start a branch, which copies nothing
    #[command(after_help = "Example:\n  vfs branch create retry --from '2 hours ago'")]
    Create {
        /// The branch's name
        name: String,
        /// Where it starts: a branch or a WHEN [default: the head of --branch, or --at]
        #[arg(long, value_name = "REF")]
        from: Option<String>,
    },
    /// Remove a branch; its commits stay until they are pruned
    #[command(after_help = "Example:\n  vfs branch rm agent")]
    Rm {
        /// The branch's name
        name: String,
    },
    Discard(discard::Args),
    Quota(quota::Args),
    /// List the branches, each with its last commit and where it started
    #[command(after_help = "Example:\n  vfs branch ls")]
    Ls,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let (receipt, name) = match args {
        Args::Create { name, from } => (create(&name, from, cx)?, name),
        Args::Rm { name } => (cx.vault()?.remove_branch(&name)?, name),
        Args::Discard(args) => return discard::run(&args, cx),
        Args::Quota(args) => return quota::run(&args, cx),
        Args::Ls => return list(cx),
    };
    cx.out.receipt(receipt, |json| json.field("name", name))
}

fn create(name: &str, from: Option<String>, cx: &mut Context) -> Result<Receipt> {
    let (vault, at) = cx.vault_and_point()?;
    let start = match (from, at) {
        (Some(_), Some(_)) => return Err(Failure::Usage("give --from or --at, not both".into())),
        (Some(text), None) => cx.when(&vault.view()?, &text)?,
        (None, Some(when)) => when,
        (None, None) => return Ok(vault.create_branch(name)?),
    };
    Ok(vault.create_branch_at(name, start)?)
}

fn list(cx: &mut Context) -> Result {
    cx.vault()?.view()?.branches()?.iter().try_for_each(|branch| {
        cx.out.item(
            |json| json.branch(branch),
            |line| {
                line.column(style::STRONG, &branch.name)
                    .styled(style::SEQ, format_args!("seq {}", branch.head))
                    .plain(if branch.tracking { "\ttracking" } else { "" })
                    .maybe(branch.parent.as_ref().zip(branch.fork), |line, (parent, fork)| {
                        line.plain("\tfrom ")
                            .name(style::PLAIN, parent)
                            .plain(" at seq ")
                            .plain(fork)
                    })
            },
        )
    })
}
