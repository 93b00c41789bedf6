//! Replays a trace of system calls, to find what a loss of power could still undo.

use std::collections::{BTreeSet, HashSet};
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use regex::Regex;

use crate::site::{Run, Site};

const CALLS: &str = "trace=?open,openat,?creat,write,writev,pwrite64,pwritev,pwritev2,\
    copy_file_range,fsync,fdatasync,syncfs,?mkdir,mkdirat,?rename,?renameat,renameat2,?symlink,\
    symlinkat,?link,linkat,?unlink,unlinkat,?rmdir";

/// A change that is in the kernel's cache, and may not be on the disk yet.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Unsynced {
    Bytes(PathBuf),
    /// A directory's entry for this path.
    Name(PathBuf),
}

impl Unsynced {
    pub fn path(&self) -> &Path {
        let (Self::Bytes(path) | Self::Name(path)) = self;
        path
    }
}

#[derive(Default)]
pub struct Trace {
    /// Every file that was written.
    pub written: BTreeSet<PathBuf>,
    /// What was still unsynced when `config.toml` was replaced, the result was printed, or the
    /// process exited.
    pub at_risk: BTreeSet<Unsynced>,
    unsynced: BTreeSet<Unsynced>,
    existing: HashSet<PathBuf>,
    /// Descriptors opened with `O_SYNC` or `O_DSYNC`, as `3</path>`.
    synchronous: HashSet<String>,
}

impl Trace {
    /// Traces `vfs` with the words of `line` as its arguments. The command must succeed.
    pub fn of(site: &Site, line: &str, input: File) -> Self {
        let listing = site.shell("find \"$PWD\"");
        let mut trace =
            Self { existing: listing.lines().map(PathBuf::from).collect(), ..Self::default() };
        let (vfs, log) = (site.command(line), tempfile::NamedTempFile::new().unwrap());
        let mut strace = site.host_command("strace");
        strace.args(["-f", "-y", "-qq", "-z", "-s0", "-e", CALLS, "-o"]).arg(log.path());
        Run::of(strace.arg(vfs.get_program()).args(vfs.get_args()).stdin(input)).exits(0);

        let call = Regex::new(r"^\d+ +(\w+)\((.*)\) += (.*)$").unwrap();
        let operand = Regex::new(r#"(?:\w+<([^>]*)>, )?"([^"]+)"|\d+<([^>]*)>"#).unwrap();
        for found in fs::read_to_string(log).unwrap().lines().filter_map(|line| call.captures(line))
        {
            // An unnamed file is linked by its descriptor and an empty path. Drop the empty path.
            let arguments = found[2].replace(r#"(deleted), "", "#, ", ");
            let paths = operand.captures_iter(&arguments).map(|operand| {
                let parts = operand.iter().skip(1).flatten();
                parts.fold(site.path(""), |path, part| path.join(part.as_str()))
            });
            trace.replay(&found[1], &found[2], &paths.collect::<Vec<_>>(), &found[3]);
        }
        trace.at_risk.append(&mut trace.unsynced);
        trace
    }

    fn replay(&mut self, call: &str, arguments: &str, paths: &[PathBuf], result: &str) {
        let (Some(first), Some(last)) = (paths.first(), paths.last()) else { return };
        let descriptor = arguments.split(", ").next().unwrap();
        match call {
            "open" | "openat" | "creat" => {
                self.synchronous.remove(result);
                if arguments.contains("O_SYNC") || arguments.contains("O_DSYNC") {
                    self.synchronous.insert(result.into());
                }
                if arguments.contains("O_CREAT") || call == "creat" {
                    self.create(last);
                }
            }
            "mkdir" | "mkdirat" | "symlink" | "symlinkat" => self.create(last),
            "link" | "linkat" => self.link(first, last),
            "rename" | "renameat" | "renameat2" => {
                self.link(first, last);
                self.remove(first);
                if last.ends_with("config.toml") {
                    let own = Unsynced::Name(last.clone());
                    self.at_risk.extend(self.unsynced.iter().filter(|&it| *it != own).cloned());
                }
            }
            "unlink" | "unlinkat" | "rmdir" => self.remove(last),
            "syncfs" => self.unsynced.clear(),
            "fsync" | "fdatasync" => self.unsynced.retain(|unsynced| match unsynced {
                Unsynced::Bytes(path) => path != first,
                Unsynced::Name(path) => path.parent() != Some(first),
            }),
            _ if descriptor.starts_with("1<") => self.at_risk.extend(self.unsynced.clone()),
            _ => {
                self.written.insert(last.clone());
                if !self.synchronous.contains(descriptor) {
                    self.unsynced.insert(Unsynced::Bytes(last.clone()));
                }
            }
        }
    }

    fn create(&mut self, path: &Path) {
        if self.existing.insert(path.into()) {
            self.unsynced.insert(Unsynced::Name(path.into()));
        }
    }

    fn link(&mut self, from: &Path, to: &Path) {
        self.remove(to);
        self.create(to);
        if self.unsynced.contains(&Unsynced::Bytes(from.into())) {
            self.unsynced.insert(Unsynced::Bytes(to.into()));
        }
    }

    fn remove(&mut self, path: &Path) {
        self.existing.remove(path);
        self.unsynced.retain(|unsynced| unsynced.path() != path);
    }
}
