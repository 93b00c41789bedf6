//! A child process for a test: this test binary again, running the same test in the child's role.

use std::io::{BufRead, BufReader, Lines, Write};
use std::path::{Path, PathBuf};
use std::process::{ChildStdout, Command, Stdio};
use std::{env, io};

use vfs_backends::Engine;
use vfs_backends::testing::Outcome;

const ENGINE: &str = "VFS_TEST_CHILD_ENGINE";
const DIR: &str = "VFS_TEST_CHILD_DIR";
const SAYS: &str = "child says: ";

/// A running child process, which is killed on drop.
pub struct Child {
    process: std::process::Child,
    output: Lines<BufReader<ChildStdout>>,
}

/// The engine and directory that this process was given, if it is a child.
pub fn role() -> Option<(&'static Engine, PathBuf)> {
    Some((Engine::named(&env::var(ENGINE).ok()?)?, env::var_os(DIR)?.into()))
}

pub fn tell_parent(number: u64) {
    println!("{SAYS}{number}");
}

/// Returns when the parent calls [`Child::resume`] or [`Child::finish`], or dies.
pub fn wait_for_parent() -> Outcome {
    io::stdin().read_line(&mut String::new())?;
    Ok(())
}

impl Child {
    pub fn start(test: &str, engine: &Engine, dir: &Path) -> Outcome<Self> {
        Self::start_as(Command::new(env::current_exe()?), test, engine, dir)
    }

    /// Like [`start`](Self::start), through a wrapper such as `unshare`. The last argument of
    /// `command` must be the path of this test binary.
    pub fn start_as(
        mut command: Command,
        test: &str,
        engine: &Engine,
        dir: &Path,
    ) -> Outcome<Self> {
        command.args(["--exact", test, "--nocapture"]).env(ENGINE, engine.name).env(DIR, dir);
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let output = BufReader::new(process.stdout.take().ok_or("no pipe")?).lines();
        Ok(Self { process, output })
    }

    pub fn id(&self) -> u32 {
        self.process.id()
    }

    /// Waits for the next number that the child sends with [`tell_parent`].
    pub fn hear(&mut self) -> Outcome<u64> {
        for line in &mut self.output {
            if let Some((_, number)) = line?.split_once(SAYS) {
                return Ok(number.parse()?);
            }
        }
        Err("the child ended without a word".into())
    }

    pub fn resume(&mut self) -> Outcome {
        Ok(writeln!(self.process.stdin.as_mut().ok_or("no pipe")?)?)
    }

    /// Sends SIGKILL, and returns the last number that the child sent and the parent had not read
    /// yet.
    pub fn kill(mut self) -> Outcome<Option<u64>> {
        self.process.kill()?;
        self.process.wait()?;
        Ok(std::iter::from_fn(|| self.hear().ok()).last())
    }

    pub fn finish(mut self) -> Outcome {
        assert!(self.process.wait()?.success(), "the child failed");
        Ok(())
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
