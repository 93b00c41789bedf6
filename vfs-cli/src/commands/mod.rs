//! The commands. Each file has its `Args` and its `run`.

#[cfg(feature = "sync")]
mod actor;
pub mod backup;
mod branch;
mod cat;
mod check;
#[cfg(feature = "sync")]
mod clone;
mod compact;
mod completions;
mod config;
mod cp;
#[cfg(feature = "daemon")]
mod daemon;
mod diff;
mod doc;
mod du;
mod dupes;
mod export;
mod find;
mod gc;
#[cfg(feature = "git")]
mod git;
mod grep;
mod import;
mod init;
#[cfg(feature = "encryption")]
mod key;
#[cfg(feature = "sync")]
mod lock;
mod log;
mod ls;
mod man;
#[cfg(feature = "mcp")]
mod mcp;
mod merge;
mod meta;
mod migrate;
mod mkdir;
#[cfg(feature = "mount")]
mod mount;
mod mv;
mod prune;
#[cfg(feature = "sync")]
mod pull;
mod purge;
#[cfg(feature = "sync")]
mod push;
mod reindex;
#[cfg(feature = "sync")]
mod remote;
mod restore;
mod revert;
mod rm;
#[cfg(feature = "run")]
mod run;
mod search;
#[cfg(feature = "serve")]
mod serve;
mod snapshot;
mod source;
mod stat;
mod stats;
mod status;
mod tag;
mod trash;
mod tree;
#[cfg(feature = "mount")]
mod unmount;
mod upgrade;
#[cfg(feature = "workspaces")]
mod workspace;
mod write;

use crate::context::Context;
use crate::failure::Result;

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    Init(init::Args),
    Import(import::Args),
    Export(export::Args),
    #[command(subcommand)]
    Source(source::Args),
    Status(status::Args),
    Backup(backup::Args),
    Ls(ls::Args),
    Tree(tree::Args),
    Stat(stat::Args),
    Cat(cat::Args),
    Write(write::Args),
    Mkdir(mkdir::Args),
    Cp(cp::Args),
    Mv(mv::Args),
    Rm(rm::Args),
    Search(search::Args),
    Find(find::Args),
    Grep(grep::Args),
    #[command(subcommand)]
    Tag(tag::Args),
    #[command(subcommand)]
    Meta(meta::Args),
    Log(log::Args),
    Diff(diff::Args),
    Revert(revert::Args),
    Restore(restore::Args),
    #[command(subcommand)]
    Trash(trash::Args),
    #[command(subcommand)]
    Snapshot(snapshot::Args),
    #[command(subcommand)]
    Branch(branch::Args),
    #[cfg(feature = "run")]
    Run(run::Args),
    Merge(merge::Args),
    #[command(subcommand)]
    Doc(doc::Args),
    #[cfg(feature = "workspaces")]
    #[command(subcommand)]
    Workspace(workspace::Args),
    #[cfg(feature = "git")]
    #[command(subcommand)]
    Git(git::Args),
    #[cfg(feature = "mount")]
    Mount(mount::Args),
    #[cfg(feature = "mount")]
    Unmount(unmount::Args),
    #[cfg(feature = "daemon")]
    #[command(subcommand)]
    Daemon(daemon::Args),
    #[cfg(feature = "serve")]
    Serve(serve::Args),
    #[cfg(feature = "mcp")]
    Mcp(mcp::Args),
    #[cfg(feature = "sync")]
    Push(push::Args),
    #[cfg(feature = "sync")]
    Pull(pull::Args),
    #[cfg(feature = "sync")]
    Clone(clone::Args),
    #[cfg(feature = "sync")]
    #[command(subcommand)]
    Remote(remote::Args),
    #[cfg(feature = "encryption")]
    #[command(subcommand)]
    Key(key::Args),
    #[cfg(feature = "sync")]
    #[command(subcommand)]
    Actor(actor::Args),
    #[cfg(feature = "sync")]
    #[command(subcommand)]
    Lock(lock::Args),
    Prune(prune::Args),
    Purge(purge::Args),
    Gc(gc::Args),
    Compact(compact::Args),
    Check(check::Args),
    Reindex(reindex::Args),
    Stats(stats::Args),
    Du(du::Args),
    Dupes(dupes::Args),
    #[command(subcommand)]
    Config(config::Args),
    Migrate(migrate::Args),
    Upgrade(upgrade::Args),
    Completions(completions::Args),
    Man(man::Args),
}

impl Command {
    pub fn run(self, cx: &mut Context) -> Result {
        match self {
            Self::Init(args) => init::run(args, cx),
            Self::Import(args) => import::run(args, cx),
            Self::Export(args) => export::run(args, cx),
            Self::Source(args) => source::run(args, cx),
            Self::Status(args) => status::run(args, cx),
            Self::Backup(args) => backup::run(args, cx),
            Self::Ls(args) => ls::run(args, cx),
            Self::Tree(args) => tree::run(args, cx),
            Self::Stat(args) => stat::run(args, cx),
            Self::Cat(args) => cat::run(args, cx),
            Self::Write(args) => write::run(args, cx),
            Self::Mkdir(args) => mkdir::run(args, cx),
            Self::Cp(args) => cp::run(args, cx),
            Self::Mv(args) => mv::run(args, cx),
            Self::Rm(args) => rm::run(args, cx),
            Self::Search(args) => search::run(args, cx),
            Self::Find(args) => find::run(args, cx),
            Self::Grep(args) => grep::run(args, cx),
            Self::Tag(args) => tag::run(args, cx),
            Self::Meta(args) => meta::run(args, cx),
            Self::Log(args) => log::run(args, cx),
            Self::Diff(args) => diff::run(args, cx),
            Self::Revert(args) => revert::run(args, cx),
            Self::Restore(args) => restore::run(args, cx),
            Self::Trash(args) => trash::run(args, cx),
            Self::Snapshot(args) => snapshot::run(args, cx),
            Self::Branch(args) => branch::run(args, cx),
            #[cfg(feature = "run")]
            Self::Run(args) => run::run(args, cx),
            Self::Merge(args) => merge::run(args, cx),
            Self::Doc(args) => doc::run(args, cx),
            #[cfg(feature = "workspaces")]
            Self::Workspace(args) => workspace::run(args, cx),
            #[cfg(feature = "git")]
            Self::Git(args) => git::run(args, cx),
            #[cfg(feature = "mount")]
            Self::Mount(args) => mount::run(args, cx),
            #[cfg(feature = "mount")]
            Self::Unmount(args) => unmount::run(args, cx),
            #[cfg(feature = "daemon")]
            Self::Daemon(args) => daemon::run(args, cx),
            #[cfg(feature = "serve")]
            Self::Serve(args) => serve::run(args, cx),
            #[cfg(feature = "mcp")]
            Self::Mcp(args) => mcp::run(args, cx),
            #[cfg(feature = "sync")]
            Self::Push(args) => push::run(args, cx),
            #[cfg(feature = "sync")]
            Self::Pull(args) => pull::run(args, cx),
            #[cfg(feature = "sync")]
            Self::Clone(args) => clone::run(args, cx),
            #[cfg(feature = "sync")]
            Self::Remote(args) => remote::run(args, cx),
            #[cfg(feature = "encryption")]
            Self::Key(args) => key::run(args, cx),
            #[cfg(feature = "sync")]
            Self::Actor(args) => actor::run(args, cx),
            #[cfg(feature = "sync")]
            Self::Lock(args) => lock::run(args, cx),
            Self::Prune(args) => prune::run(args, cx),
            Self::Purge(args) => purge::run(args, cx),
            Self::Gc(args) => gc::run(args, cx),
            Self::Compact(args) => compact::run(args, cx),
            Self::Check(args) => check::run(args, cx),
            Self::Reindex(args) => reindex::run(args, cx),
            Self::Stats(args) => stats::run(args, cx),
            Self::Du(args) => du::run(args, cx),
            Self::Dupes(args) => dupes::run(args, cx),
            Self::Config(args) => config::run(args, cx),
            Self::Migrate(args) => migrate::run(args, cx),
            Self::Upgrade(args) => upgrade::run(args, cx),
            Self::Completions(args) => completions::run(args, cx),
            Self::Man(args) => man::run(args, cx),
        }
    }
}
