//! A *site* is a scratch directory with a vault. It runs commands, and verifies the
//! vault afterwards.

use std::fs::{self, File};
use std::io::{Seek, Write};
use std::os::unix::fs::{PermissionsExt, lchown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use tempfile::TempDir;
use vfs_backends::Engine;
use vfs_backends::testing::postgres::Server;

use crate::tree::{BIRDS, Tree};

const FIRST_RELEASE: &str = "VFS_FIRST_RELEASE";
const NOBODY: u32 = 65534;

/// The engines whose files are in the vault's directory, where a test can fill, copy or damage them.
pub fn engines() -> impl Iterator<Item = &'static str> {
    Engine::built_in().iter().map(|engine| engine.name)
}

pub fn on_every_engine(test: impl Fn(&Site)) {
    engines().for_each(|engine| test(&Site::new(engine)));
}

/// Like [`on_every_engine`], and also on PostgreSQL.
pub fn on_every_backend(test: impl Fn(&Site)) {
    on_every_engine(&test);
    if cfg!(feature = "postgres") && Server::shared().is_some() {
        test(&Site::new("postgres"));
    }
}

pub struct Site {
    pub engine: &'static str,
    /// The vault's directory. Its parent is `disk`, which holds nothing else.
    pub vault: PathBuf,
    root: PathBuf,
    program: PathBuf,
    user: Option<u32>,
    is_encrypted: bool,
    _scratch: TempDir,
}

impl Site {
    /// Creates a site, which has no vault until [`init`](Self::init) is called.
    pub fn new(engine: &'static str) -> Self {
        println!("on {engine}");
        let scratch = tempfile::tempdir().unwrap();
        let root = scratch.path().canonicalize().unwrap();
        fs::create_dir(root.join("disk")).unwrap();
        let (vault, program) = (root.join("disk/vault"), env!("CARGO_BIN_EXE_vfs").into());
        Self { engine, vault, root, program, user: None, is_encrypted: false, _scratch: scratch }
    }

    /// Creates a site that runs every command as a user who is not root, so permissions apply.
    pub fn unprivileged(engine: &'static str) -> Self {
        let mut site = Self::new(engine);
        if rustix::process::geteuid().is_root() {
            // That user may have no access to the build directory, so copy the binary. Use `cp`: if
            // this process wrote the copy, a child forked by another test could inherit the open
            // file, and the copy could then not be executed.
            site.shell(&format!("cp '{}' vfs", site.program.display()));
            (site.program, site.user) = (site.path("vfs"), Some(NOBODY));
            fs::set_permissions(&site.program, PermissionsExt::from_mode(0o755)).unwrap();
            for dir in ["", "disk"] {
                lchown(site.path(dir), site.user, site.user).unwrap();
            }
        }
        site
    }

    /// Creates a site whose commands have a passphrase, and `tmp` as their temporary directory.
    #[cfg(feature = "encryption")]
    pub fn encrypted(engine: &'static str) -> Self {
        let site = Self { is_encrypted: true, ..Self::new(engine) };
        fs::create_dir(site.path("tmp")).unwrap();
        site
    }

    pub fn init(&self) {
        let flag = if self.is_encrypted { " --encrypt" } else { "" };
        self.ok(&format!("init disk/vault --backend {}{flag}", self.new_store()));
    }

    /// Returns the arguments to put after `--backend` or `--to` for a new store on this engine.
    pub fn new_store(&self) -> String {
        match self.engine {
            "postgres" => format!("postgres --url {}", Server::shared().unwrap().new_url()),
            engine => engine.into(),
        }
    }

    /// The engine to migrate to: the next in the list, so that each is a source and a destination.
    pub fn next_engine(&self) -> &'static str {
        let engines: Vec<_> = engines().collect();
        let own = engines.iter().position(|&engine| engine == self.engine).unwrap_or(0);
        engines[(own + 1) % engines.len()]
    }

    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.root.join(relative)
    }

    /// Returns a `vfs` command whose arguments are the words of `line`.
    pub fn command(&self, line: &str) -> Command {
        let mut command = self.host_command(&self.program);
        command.args(line.split(' '));
        command
    }

    /// Like [`command`](Self::command), for the first release's `vfs`. See [`has_first_release`].
    pub fn old_command(&self, line: &str) -> Command {
        let mut command = self.host_command(std::env::var_os(FIRST_RELEASE).unwrap());
        command.args(line.split(' '));
        command
    }

    pub fn run_old(&self, line: &str) -> Run {
        Run::of(&mut self.old_command(line))
    }

    #[track_caller]
    pub fn old(&self, line: &str) -> String {
        self.run_old(line).exits(0).text()
    }

    /// Has the first release make the vault, in format 1, and import `tree`.
    pub fn init_old(&self, tree: &Tree) {
        self.old(&format!("init disk/vault --backend {}", self.new_store()));
        self.source(tree);
        self.old("import src /");
    }

    pub fn format(&self) -> u64 {
        let stats: serde_json::Value = self.ok("stats --json").parse().unwrap();
        stats["format"].as_u64().unwrap()
    }

    /// Like [`command`](Self::command), but the process is killed just before one of its threads
    /// makes one of the system calls in `calls` for the `count`th time.
    pub fn killed_before(&self, (calls, count): (&str, u32), line: &str) -> Command {
        let mut strace = self.host_command("strace");
        strace.args(["-f", "-o", "/dev/null", "-e", &format!("trace={calls}")]);
        strace.args(["-e", &format!("inject={calls}:signal=KILL:when={count}")]);
        strace.arg(&self.program).args(line.split(' '));
        strace
    }

    pub fn host_command(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(program.as_ref());
        command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        command.env("HOME", &self.root).env("VFS_VAULT", &self.vault).current_dir(&self.root);
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        if self.is_encrypted {
            command.env("VFS_PASSWORD", "a passphrase").env("TMPDIR", self.path("tmp"));
        }
        if let Some(user) = self.user {
            command.uid(user).gid(user);
        }
        command
    }

    /// Returns a command that runs `script` as root on an [`unprivileged`](Self::unprivileged)
    /// site, with root's own home and a strict umask. The script calls the binary as `./vfs`.
    pub fn root_command(&self, script: &str) -> Command {
        let mut command = self.host_command("sh");
        command.uid(0).gid(0).env("HOME", self.path("root-home"));
        command.args(["-ec", &format!("umask 077\n{script}")]);
        command
    }

    #[track_caller]
    pub fn shell(&self, script: &str) -> String {
        Run::of(self.host_command("sh").args(["-ec", script])).exits(0).text()
    }

    pub fn run(&self, line: &str) -> Run {
        Run::of(&mut self.command(line))
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        self.run(line).exits(0).text()
    }

    pub fn feed(&self, line: &str, bytes: impl AsRef<[u8]>) -> Run {
        Run::of(self.command(line).stdin(input(bytes)))
    }

    /// Makes the host's directory `src` hold just `tree`.
    pub fn source(&self, tree: &Tree) {
        self.shell("rm -rf src && mkdir src");
        tree.write(&self.path("src"));
    }

    #[track_caller]
    pub fn import(&self, tree: &Tree) {
        self.source(tree);
        self.ok("import src /");
    }

    /// Asserts that `check --data` passes and that search agrees with the content. Returns the
    /// files on `main`.
    #[track_caller]
    pub fn verified(&self) -> Tree {
        self.ok("check --data");
        self.shell("rm -rf exported");
        self.ok("export / exported");
        let tree = Tree::read(&self.path("exported"));
        let expected = tree.about(BIRDS[0]);
        let search = self.run(&format!("search -l --limit 0 {}", BIRDS[0]));
        let found = search.exits(expected.is_empty().into()).text();
        let mut found: Vec<_> = found.lines().collect();
        found.sort_unstable();
        assert_eq!(found, expected);
        tree
    }

    /// The directories in the vault that hold an engine's files.
    pub fn stores(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(&self.vault).unwrap().map(Result::unwrap);
        let stores = entries.filter(|entry| entry.file_name().to_str().unwrap().contains("store-"));
        stores.map(|entry| entry.path()).collect()
    }

    pub fn save(&self) {
        self.shell("rm -rf saved && cp -a disk/vault saved");
    }

    /// Puts back the vault as it was saved.
    pub fn restore(&self) {
        self.shell("rm -rf disk/* && cp -a saved disk/vault");
    }
}

pub fn has_first_release() -> bool {
    let is_built = std::env::var_os(FIRST_RELEASE).is_some();
    if !is_built {
        vfs_backends::testing::skip(
            "`tests/run` builds the first release, and names it to the tests",
        );
    }
    is_built
}

pub fn can_kill_at_calls() -> bool {
    crate::machine::allows(&["strace", "-o", "/dev/null", "true"])
}

pub fn input(bytes: impl AsRef<[u8]>) -> File {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(bytes.as_ref()).and_then(|()| file.rewind()).unwrap();
    file
}

#[must_use]
pub struct Run(pub Output);

impl Run {
    pub fn of(command: &mut Command) -> Self {
        Self(command.output().unwrap())
    }

    pub fn code(&self) -> Option<i32> {
        self.0.status.code()
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.0.stdout).into_owned()
    }

    pub fn messages(&self) -> String {
        String::from_utf8_lossy(&self.0.stderr).into_owned()
    }

    #[track_caller]
    pub fn exits(&self, code: i32) -> &Self {
        assert_eq!(self.code(), Some(code), "{}{}{}", self.0.status, self.text(), self.messages());
        self
    }

    #[track_caller]
    pub fn says(&self, part: &str) -> &Self {
        assert!(self.messages().contains(part), "no `{part}` in: {}", self.messages());
        self
    }
}
