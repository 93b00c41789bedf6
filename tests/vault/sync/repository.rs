//! A bare git repository in a scratch directory. The fuzz target `pulls` uses it too.

use std::io::Write;
use std::process::{Command, Stdio};

use tempfile::TempDir;

pub const LOG: &str = "refs/vfs/log";

pub struct Repository {
    /// Holds the repository, and has room for vaults beside it.
    pub dir: TempDir,
    pub url: String,
}

impl Repository {
    pub fn new(object_format: &str) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let new = Self { url: dir.path().join("remote.git").to_str().unwrap().into(), dir };
        new.git(&["init", "--quiet", "--bare", &format!("--object-format={object_format}")]);
        new
    }

    pub fn git(&self, args: &[&str]) -> String {
        String::from_utf8(self.git_with(args, b"")).unwrap().trim().into()
    }

    pub fn git_with(&self, args: &[&str], input: &[u8]) -> Vec<u8> {
        let mut git = Command::new("git");
        git.env_clear().env("PATH", std::env::var_os("PATH").unwrap());
        git.args(["--git-dir", &self.url]).args(args).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut git = git.spawn().unwrap();
        git.stdin.take().unwrap().write_all(input).unwrap();
        let output = git.wait_with_output().unwrap();
        assert!(output.status.success(), "git {args:?}");
        output.stdout
    }

    /// Sets a ref to a new commit with these files.
    pub fn commit(&self, name: &str, parent: Option<&str>, files: &[(String, Vec<u8>)]) {
        let mut input = format!("commit {name}\ncommitter t <t@t> 1 +0000\ndata 0\n").into_bytes();
        input.extend(parent.map_or(String::new(), |id| format!("from {id}\ndeleteall\n")).bytes());
        for (path, bytes) in files {
            input.extend(format!("M 100644 inline {path}\ndata {}\n", bytes.len()).bytes());
            input.extend(bytes);
        }
        self.git_with(&["fast-import", "--force", "--quiet"], &input);
    }
}
