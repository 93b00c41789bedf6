//! `vfs workspace`

mod combined;
mod commit;
mod create;
mod diff;
mod init;
mod json;
mod ls;
mod status;
mod trash;
mod update;

pub use trash::{collect, counts};

use crate::context::Context;
use crate::failure::Result;

/// Work in real directories, each tied to a branch
///
/// Inside a workspace, every command defaults to its vault and branch.
#[derive(clap::Subcommand)]
#[command(after_help = "Examples:
  vfs workspace init .
  cd \"$(vfs workspace create fix-leak)\"
  vfs workspace commit -m 'Fix the leak'")]
pub enum Args {
    Init(init::Args),
    Create(create::Args),
    Ls(ls::Args),
    Status(status::Args),
    Diff(diff::Args),
    Commit(commit::Args),
    Update(update::Args),
    Rm(trash::Rm),
    Restore(trash::Restore),
    Gc(trash::Gc),
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    match args {
        Args::Init(args) => init::run(args, cx),
        Args::Create(args) => create::run(args, cx),
        Args::Ls(args) => ls::run(args, cx),
        Args::Status(args) => status::run(args, cx),
        Args::Diff(args) => diff::run(args, cx),
        Args::Commit(args) => commit::run(args, cx),
        Args::Update(args) => update::run(args, cx),
        Args::Rm(args) => trash::remove(args, cx),
        Args::Restore(args) => trash::restore(args, cx),
        Args::Gc(args) => trash::gc(args, cx),
    }
}
