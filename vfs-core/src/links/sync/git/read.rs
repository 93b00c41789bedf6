//! Reading any number of a mirror's files through one `git cat-file`.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::process::{ChildStdout, Stdio};
use std::sync::{Mutex, PoisonError};

use super::GitMirror;
use super::program::Running;
use crate::links::sync::transport::{Address, ParcelId, Reader};
use crate::links::sync::wire::{MAX_BLOB_LEN, bad};
use crate::{Error, Result};

pub(super) struct GitReader {
    address: Address,
    cat_file: Mutex<CatFile>,
}

struct CatFile {
    /// Declared first, so that on drop the pipe is closed before git is waited for.
    answers: Option<BufReader<ChildStdout>>,
    git: Running,
}

impl GitMirror {
    pub(super) fn cat_file(&self) -> Result<GitReader> {
        let mut git = self.start(self.git().args(["cat-file", "--batch"]).stdin(Stdio::piped()))?;
        let answers = git.child.stdout.take().map(BufReader::new);
        Ok(GitReader {
            address: self.address.clone(),
            cat_file: Mutex::new(CatFile { answers, git }),
        })
    }
}

impl Reader for GitReader {
    fn has(&self, commit: &ParcelId, path: &str) -> Result<bool> {
        match self.read(commit, path) {
            Err(Error::BadRemote(_)) => Ok(false),
            read => read.map(|_| true),
        }
    }

    fn describe(&self, commit: &ParcelId) -> String {
        format!("git commit {commit}")
    }

    fn read(&self, commit: &ParcelId, path: &str) -> Result<Vec<u8>> {
        let CatFile { answers, git } =
            &mut *self.cat_file.lock().unwrap_or_else(PoisonError::into_inner);
        let mut ask = || -> io::Result<Result<Vec<u8>, &str>> {
            let pipes = git.child.stdin.as_mut().zip(answers.as_mut());
            let (questions, answers) = pipes.ok_or(io::ErrorKind::BrokenPipe)?;
            questions.write_all(format!("{commit}:{path}\n").as_bytes())?;
            let mut header = String::new();
            answers.read_line(&mut header)?;
            let (kind, len) = match header.split_whitespace().collect::<Vec<_>>()[..] {
                [_, kind, len] => (kind, len.parse::<u64>().map_err(io::Error::other)?),
                [_, _] => return Ok(Err("is missing")),
                _ => return Err(io::ErrorKind::UnexpectedEof.into()),
            };
            if kind != "blob" || len > MAX_BLOB_LEN as u64 {
                io::copy(&mut answers.take(len.saturating_add(1)), &mut io::sink())?;
                return Ok(Err("is not a file of at most 4 MiB"));
            }
            let mut bytes = vec![0; len as usize + 1];
            answers.read_exact(&mut bytes)?;
            bytes.pop();
            Ok(Ok(bytes))
        };
        match ask() {
            Ok(found) => found.map_err(|fault| bad(format!("`{path}` {fault}"))),
            Err(cause) => {
                *answers = None;
                Err(match git.finish() {
                    Err(failure) => self.address.git_failure(&failure),
                    Ok(_) => self.address.failure(&cause.to_string()),
                })
            }
        }
    }
}
