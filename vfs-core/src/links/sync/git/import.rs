//! Adding a commit with any number of files to a mirror through one `git fast-import`.

use std::io::Write;
use std::process::Stdio;

use super::program::Running;
use super::{Address, Mirror, Oid};
use crate::Result;
use crate::base::model::Time;

/// The fast-import mark of a blob that was written to an [`Importer`].
#[derive(Debug, Clone, Copy)]
pub(in crate::links::sync) struct Blob(u64);

/// What a git commit is for. The mirror keeps a ref to the latest commit of each kind, so that a
/// fetch does not download what was just pushed from here.
#[derive(Clone, Copy)]
pub(in crate::links::sync) enum Purpose {
    /// The push with this number. Its tree has only its own files, and none of its parent's.
    Log(u64),
    /// A log snapshot, or a part of one. Its tree also has its parent's files.
    Snapshot,
    Lease,
}

/// A running `git fast-import` that builds one commit. If it is dropped early, no commit is made.
pub(in crate::links::sync) struct Importer {
    address: Address,
    git: Running,
    marks: u64,
    /// The length of all the blobs.
    pub bytes: u64,
}

impl Mirror {
    pub(in crate::links::sync) fn importer(&self) -> Result<Importer> {
        let mut command = self.git();
        command.args(["fast-import", "--quiet", "--force", "--done", "--depth=0"]);
        let git = self.start(command.stdin(Stdio::piped()))?;
        Ok(Importer { address: self.address.clone(), git, marks: 0, bytes: 0 })
    }
}

impl Importer {
    pub(in crate::links::sync) fn blob(&mut self, bytes: &[u8]) -> Result<Blob> {
        (self.marks, self.bytes) = (self.marks + 1, self.bytes + bytes.len() as u64);
        self.send(format!("blob\nmark :{}\ndata {}\n", self.marks, bytes.len()).as_bytes())?;
        self.send(bytes).map(|()| Blob(self.marks))
    }

    /// Creates the git commit. Its author is a placeholder, since the signed records inside it
    /// identify the actor.
    pub(in crate::links::sync) fn commit(
        mut self,
        purpose: Purpose,
        parent: Option<&Oid>,
        files: &[(String, Blob)],
    ) -> Result<Oid> {
        let (name, message, start) = match purpose {
            Purpose::Log(number) => ("log", format!("vfs push {number}"), "deleteall\n"),
            Purpose::Snapshot => ("snapshot", "vfs snapshot".into(), ""),
            Purpose::Lease => ("lease", "vfs lease".into(), ""),
        };
        let (mark, now) = (self.marks + 1, Time::now().seconds().max(0));
        let mut text = format!("commit refs/outgoing/{name}\nmark :{mark}\n");
        text += &format!("committer vfs <vfs@localhost> {now} +0000\n");
        text += &format!("data {}\n{message}\n", message.len() + 1);
        text.extend(parent.map(|parent| format!("from {parent}\n{start}")));
        text.extend(files.iter().map(|(path, blob)| format!("M 100644 :{} {path}\n", blob.0)));
        self.send(format!("{text}\nget-mark :{mark}\ndone\n").as_bytes())?;
        let output = self.git.finish().map_err(|failure| self.address.git_failure(&failure))?;
        match String::from_utf8_lossy(&output).trim() {
            "" => Err(self.address.failure("git did not name the commit that it made")),
            id => Ok(Oid(id.into())),
        }
    }

    fn send(&mut self, bytes: &[u8]) -> Result<()> {
        match self.git.child.stdin.as_mut().map(|pipe| pipe.write_all(bytes)) {
            Some(Ok(())) => Ok(()),
            _ => Err(match self.git.finish() {
                Err(failure) => self.address.git_failure(&failure),
                Ok(_) => self.address.failure("git ended"),
            }),
        }
    }
}
