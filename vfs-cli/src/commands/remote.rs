//! `vfs remote`

use crate::context::Context;
use crate::failure::Result;
use crate::output::style;

/// List and forget the git remotes that the vault has used
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  vfs remote ls")]
pub enum Args {
    /// List them, each with its address
    #[command(after_help = "Example:\n  vfs remote ls")]
    Ls,
    /// Forget one, with its tracking branches and its mirror; the remote itself is not touched
    #[command(after_help = "Example:\n  vfs remote rm backup")]
    Rm {
        /// The remote's name
        name: String,
    },
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let vault = cx.vault()?;
    let Args::Rm { name } = args else {
        return vault.remotes()?.iter().try_for_each(|remote| {
            cx.out.item(
                |json| json.field("name", &*remote.name).field("address", &*remote.address),
                |line| line.column(style::STRONG, &remote.name).name(style::PLAIN, &remote.address),
            )
        });
    };
    vault.remove_remote(&name)?;
    cx.out.only_json(|json| json.field("name", name))
}
