//! `vfs daemon`

use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use vfs_core::{Daemon, DaemonClient, DaemonStatus, Error, MountStatus};

use crate::context::Context;
use crate::failure::Result;
use crate::output::{Line, Object, style};

/// Run a process that owns the vault's engine and serves the others
///
/// Commands and programs find it by themselves. With it, a sled or RocksDB vault serves many
/// processes at once, and an encrypted vault stays unlocked.
#[derive(clap::Subcommand)]
#[command(after_help = "Examples:
  vfs daemon start
  vfs daemon status --json")]
pub enum Args {
    /// Start it unless it is running, and return once it is ready
    #[command(after_help = "Examples:\n  vfs daemon start\n  vfs daemon start --foreground")]
    Start {
        /// Be the daemon, until SIGTERM, SIGINT or SIGHUP: for a service manager
        #[arg(long)]
        foreground: bool,
        /// Be the daemon, apart from the terminal and the files of whoever started it
        #[arg(long, hide = true)]
        detached: bool,
    },
    /// Commit and unmount its mounts, and stop it
    #[command(after_help = "Example:\n  vfs daemon stop")]
    Stop {
        /// Stop even if a mount has changes that cannot be committed, which are then lost
        #[arg(long)]
        force: bool,
    },
    /// Show it and its mounts. Exits with 1 if it is not running
    #[command(after_help = "Example:\n  vfs daemon status")]
    Status,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    cx.refuse_at()?;
    let dir = cx.existing_vault_dir()?;
    match args {
        Args::Start { foreground: false, detached: false } => {
            let status = ensure_running(&dir, cx)?.status()?;
            cx.out.item(
                |json| describe(json, &status),
                |line| line.plain(format_args!("The daemon is running, as process {}", status.pid)),
            )
        }
        Args::Start { detached, .. } => serve(&dir, detached, cx),
        Args::Stop { force } => {
            let client = DaemonClient::connect(&dir)?;
            match &client {
                Some(client) if force => match client.force_shutdown() {
                    // The daemon has stopped, and the error names the changes that it could not commit.
                    Err(vfs_core::Error::Daemon(lost))
                        if DaemonClient::connect(&dir)?.is_none() =>
                    {
                        cx.out.skipped(lost)
                    }
                    stopped => stopped?,
                },
                Some(client) => client.shutdown()?,
                None => cx.out.note("no daemon was running"),
            }
            cx.out.only_json(|json| json.field("stopped", client.is_some()))
        }
        Args::Status => match DaemonClient::connect(&dir)? {
            Some(client) => show(&client.status()?, cx),
            None => {
                cx.out.answer_no();
                cx.out.item(|json| json.field("running", false), |line| line.plain("Not running"))
            }
        },
    }
}

#[cfg_attr(not(feature = "encryption"), allow(unused_variables))]
pub fn ensure_running(dir: &Path, cx: &Context) -> Result<DaemonClient> {
    if let Some(client) = DaemonClient::connect(dir)? {
        return Ok(client);
    }
    let mut command = Command::new(std::env::current_exe().map_err(Error::from)?);
    command.args(["daemon", "start", "--detached", "--vault"]);
    command.arg(std::path::absolute(dir).map_err(Error::from)?);
    #[cfg(feature = "encryption")]
    if let Some(secret) = cx.secret_of(dir)? {
        command.args(["--key-file", "/dev/stdin"]).env_remove("VFS_PASSWORD");
        return Ok(DaemonClient::launch_with_secret(dir, command, &secret)?);
    }
    Ok(DaemonClient::launch(dir, command)?)
}

/// Opens the vault for a server, which must not keep other processes out of it.
#[cfg(any(feature = "serve", feature = "mcp"))]
pub fn vault_to_share(cx: &mut Context) -> Result<vfs_core::Vault> {
    let globals = &cx.globals;
    if globals.message.is_some() || globals.client.is_some() || globals.request.is_some() {
        let problem = "-m, --client and --request are for one commit, and a server makes many";
        return Err(crate::failure::Failure::Usage(problem.into()));
    }
    cx.refuse_at()?;
    let dir = cx.existing_vault_dir()?;
    if cx.is_exclusive()? && DaemonClient::connect(&dir)?.is_none() {
        ensure_running(&dir, cx)?;
        crate::output::messages::note(
            "started the daemon, through which other processes can share this vault",
        );
    }
    cx.out.hide_progress();
    cx.vault()
}

fn serve(dir: &Path, detached: bool, cx: &Context) -> Result {
    if detached {
        leave_the_parent();
    }
    raise_descriptor_limit();
    let mut signals = Signals::new([SIGTERM, SIGINT, SIGHUP]).map_err(Error::from)?;
    let (daemon, handle) = (Arc::new(Daemon::start_with(dir, &cx.options())?), signals.handle());
    let watched = daemon.clone();
    std::thread::spawn(move || {
        watched.wait();
        handle.close();
    });
    signals.forever().next();
    Ok(daemon.stop()?)
}

/// Each client takes a few. The usual limit of 1,024 is for programs that use `select`.
pub fn raise_descriptor_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    // If this fails the daemon serves fewer clients at once, and the others wait.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}

/// A pipe or a lock that the starter had open would otherwise stay open for as long as the daemon runs.
fn leave_the_parent() {
    // It fails only for a process that already leads its group.
    let _ = rustix::process::setsid();
    let open = std::fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    for path in open.map(|entry| entry.path()).collect::<Vec<_>>() {
        let number = path.file_name().and_then(|name| name.to_str()?.parse().ok());
        if let Some(inherited @ 3..) = number.filter(|_| path.is_symlink()) {
            #[allow(unsafe_code, reason = "an inherited descriptor has no owner to close it")]
            // SAFETY: it is open, and this process has yet to open anything or start a thread.
            unsafe {
                rustix::io::close(inherited);
            }
        }
    }
}

fn show(status: &DaemonStatus, cx: &mut Context) -> Result {
    let out = &mut cx.out;
    if out.is_json() {
        return out.object(describe(Object::default(), status));
    }
    out.line(|line| {
        line.label("process").plain(format_args!("{} on {}", status.pid, status.host))
    })?;
    out.line(|line| line.label("release").plain(&status.release))?;
    out.line(|line| line.label("backend").plain(&status.backend))?;
    let socket = status.endpoint.as_os_str().as_encoded_bytes();
    out.line(|line| line.label("socket").name(style::PLAIN, socket))?;
    out.line(|line| line.label("started").time(status.started))?;
    status.mounts.iter().try_for_each(|mount| {
        out.line(|line| mount_line(line.label("mount"), mount))?;
        let uncommitted = |line: Line, error| line.label("uncommitted").name(style::PLAIN, error);
        mount.error.iter().try_for_each(|error| out.line(|line| uncommitted(line, error)))
    })
}

fn describe(json: Object, status: &DaemonStatus) -> Object {
    let mounts = status.mounts.iter().map(|mount| mount_fields(Object::default(), mount));
    json.field("running", true)
        .field("pid", status.pid)
        .field("host", &*status.host)
        .host_path("endpoint", &status.endpoint)
        .time("started", status.started)
        .time("heartbeat", status.heartbeat)
        .time("lease_expires", status.lease_expires)
        .field("release", &*status.release)
        .field("backend", &*status.backend)
        .objects("mounts", mounts)
}

pub fn mount_fields(json: Object, mount: &MountStatus) -> Object {
    json.host_path("dir", &mount.dir)
        .field("branch", &*mount.branch)
        .field("at", mount.at.map(|seq| seq.get()))
        .field("read_only", mount.read_only)
        .field("error", mount.error.clone())
}

pub fn mount_line(line: Line, mount: &MountStatus) -> Line {
    line.name(style::PLAIN, &mount.branch)
        .maybe(mount.at, |line, seq| line.plain(format_args!(" as of commit {seq}")))
        .plain(" at ")
        .name(style::STRONG, mount.dir.as_os_str().as_encoded_bytes())
        .plain(if mount.read_only { ", read-only" } else { "" })
}
