//! A scratch home and working directory to run `vfs` in, and assertions on what it did.

use std::ffi::OsStr;
use std::fs;
use std::io::{Seek, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use tempfile::TempDir;
use vfs_backends::testing::postgres::Server;

const VFS: &str = env!("CARGO_BIN_EXE_vfs");

/// Every engine in this build that can run on this machine.
pub fn engines() -> impl Iterator<Item = &'static str> {
    vfs_core::backend_names().filter(|&engine| engine != "postgres" || Server::shared().is_some())
}

/// Returns the arguments to put after `--backend` or `--to` for a new store on this engine.
pub fn new_store_on(engine: &str) -> String {
    match engine {
        "postgres" => format!("postgres --url {}", Server::shared().unwrap().new_url()),
        _ => engine.into(),
    }
}

/// Runs `test` in a directory with a new `.vfs`, once for each engine in this build.
pub fn on_every_engine(test: impl Fn(&Sandbox)) {
    for engine in engines() {
        println!("on {engine}");
        let sandbox = Sandbox::new();
        sandbox.run(&format!("init --backend {}", new_store_on(engine))).succeeds();
        test(&sandbox);
    }
}

pub struct Sandbox(TempDir);

impl Sandbox {
    pub fn new() -> Self {
        let sandbox = Self(tempfile::tempdir().unwrap());
        fs::create_dir(sandbox.path("")).unwrap();
        sandbox
    }

    pub fn with_vault() -> Self {
        let sandbox = Self::new();
        sandbox.run("init").succeeds();
        sandbox
    }

    pub fn home(&self) -> PathBuf {
        self.0.path().canonicalize().unwrap()
    }

    /// A path in the working directory.
    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.home().join("work").join(relative)
    }

    pub fn host_file(&self, relative: impl AsRef<Path>, bytes: impl AsRef<[u8]>) {
        let path = self.path(relative);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    pub fn command(&self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Command {
        let mut command = self.program(VFS);
        command.args(args);
        command
    }

    /// Runs `vfs` with `line` split into arguments at spaces, except inside single quotes.
    pub fn run(&self, line: &str) -> Run {
        Run::of(&mut self.command(words(line)))
    }

    pub fn feed(&self, line: &str, input: impl AsRef<[u8]>) -> Run {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(input.as_ref()).and_then(|()| file.rewind()).unwrap();
        Run::of(self.command(words(line)).stdin(file))
    }

    /// Runs a script whose clock is off by `offset`, such as `+3d`.
    pub fn shell_at(&self, offset: &str, script: &str) -> Run {
        let mut faketime = self.program("faketime");
        // Leave the monotonic clock alone, so that the program's own timers keep working.
        faketime.env("FAKETIME_DONT_FAKE_MONOTONIC", "1").env("NO_FAKE_STAT", "1");
        Run::of(faketime.args(["-f", offset, "sh", "-ec", script]))
    }

    pub fn write(&self, path: &str, bytes: impl AsRef<[u8]>) {
        self.feed(&format!("write '{path}'"), bytes).prints("");
    }

    /// Runs a script that has `vfs` on its `PATH`.
    pub fn shell(&self, script: &str) -> Run {
        Run::of(self.program("sh").args(["-ec", script]))
    }

    fn program(&self, program: &str) -> Command {
        let search = std::env::var_os("PATH").unwrap_or_default();
        let first = Path::new(VFS).parent().map(Path::to_owned);
        let search = std::env::join_paths(first.into_iter().chain(std::env::split_paths(&search)));
        let mut command = Command::new(program);
        command.env_clear().env("PATH", search.unwrap()).env("HOME", self.home());
        command.env("TZ", "UTC").current_dir(self.path("")).stdin(Stdio::null());
        command
    }
}

pub fn words(line: &str) -> Vec<&str> {
    let parts = line.split('\'').enumerate();
    parts
        .flat_map(|(index, part)| match index % 2 {
            0 => part.split(' ').filter(|word| !word.is_empty()).collect(),
            _ => vec![part],
        })
        .collect()
}

/// Bytes that neither compress nor repeat.
pub fn noise(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(1).fill(&mut bytes);
    bytes
}

#[must_use]
pub struct Run {
    pub stdout: Vec<u8>,
    pub stderr: String,
    code: Option<i32>,
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        command.output().unwrap().into()
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.stdout).unwrap()
    }

    #[track_caller]
    pub fn exits(&self, code: i32) -> &Self {
        assert_eq!(self.code, Some(code), "stderr: {}", self.stderr);
        self
    }

    #[track_caller]
    pub fn succeeds(&self) -> &Self {
        self.exits(0)
    }

    /// Asserts the whole of standard output, with each timestamp replaced by `TIME`.
    #[track_caller]
    pub fn shows(&self, expected: &str) -> &Self {
        assert_eq!(without_times(self.text()), expected, "stderr: {}", self.stderr);
        self
    }

    /// Asserts success, exactly this output, and nothing on standard error.
    #[track_caller]
    pub fn prints(&self, expected: &str) {
        assert_eq!(self.succeeds().shows(expected).stderr, "");
    }

    #[track_caller]
    pub fn says(&self, part: &str) -> &Self {
        assert!(self.stderr.contains(part), "no `{part}` in: {}", self.stderr);
        self
    }

    /// Asserts exit status 2, no output, and an error that contains `part` and suggests what to do.
    #[track_caller]
    pub fn fails(&self, part: &str) -> &Self {
        self.exits(2).shows("").says("error: ").says(part);
        assert!(self.stderr.contains("\nhint: ") || self.stderr.contains("--help"));
        self
    }

    pub fn objects(&self) -> Vec<Value> {
        self.text().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Returns the field `key` of each line of JSON output, as an array.
    pub fn each(&self, key: &str) -> Value {
        self.objects().iter().map(|object| object[key].clone()).collect()
    }

    /// Asserts success, and that the output is one JSON object with at least these fields.
    #[track_caller]
    pub fn has(&self, fields: Value) -> &Self {
        let [object] = &self.succeeds().objects()[..] else { panic!("{}", self.text()) };
        for (key, value) in fields.as_object().unwrap() {
            assert_eq!(object.get(key), Some(value), "`{key}` in {object}");
        }
        self
    }
}

impl From<Output> for Run {
    fn from(Output { status, stdout, stderr }: Output) -> Self {
        Self { stdout, stderr: String::from_utf8(stderr).unwrap(), code: status.code() }
    }
}

fn without_times(text: &str) -> String {
    let time = regex::Regex::new(r"\d{4}-\d\d-\d\dT[\d:.]+Z").unwrap();
    time.replace_all(text, "TIME").into_owned()
}

/// Whether `faketime` is available, to run a program with a shifted clock.
pub fn can_fake_time() -> bool {
    let can = Command::new("faketime").args(["-f", "+1d", "true"]).status().is_ok();
    if !can {
        vfs_backends::testing::skip("`faketime` is not installed");
    }
    can
}
