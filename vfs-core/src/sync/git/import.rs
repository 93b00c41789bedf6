//! Adding any number of objects to a mirror through one `git fast-import`.

use std::io::Write;
use std::process::Stdio;

use super::program::Running;
use super::{Address, Mirror, Oid};
use crate::Result;
use crate::model::Time;

/// Bytes that an [`Importer`] has been given.
#[derive(Debug, Clone, Copy)]
pub(in crate::sync) struct Blob(u64);

/// Dropping it makes no commit.
pub(in crate::sync) struct Importer {
    address: Address,
    git: Running,
    marks: u64,
    commits: usize,
    /// The length of all the blobs.
    pub bytes: u64,
}

impl Mirror {
    pub(in crate::sync) fn importer(&self) -> Result<Importer> {
        let mut command = self.git();
        command.args(["fast-import", "--quiet", "--force", "--done", "--depth=0"]);
        let git = self.start(command.stdin(Stdio::piped()))?;
        Ok(Importer { address: self.address.clone(), git, marks: 0, commits: 0, bytes: 0 })
    }
}

impl Importer {
    pub(in crate::sync) fn blob(&mut self, bytes: &[u8]) -> Result<Blob> {
        (self.marks, self.bytes) = (self.marks + 1, self.bytes + bytes.len() as u64);
        self.send(format!("blob\nmark :{}\ndata {}\n", self.marks, bytes.len()).as_bytes())?;
        self.send(bytes).map(|()| Blob(self.marks))
    }

    /// Adds a commit that has only these files. Its author is nobody: the signatures are inside.
    pub(in crate::sync) fn commit(
        &mut self,
        parent: Option<&Oid>,
        message: &str,
        files: &[(String, Blob)],
    ) -> Result<()> {
        (self.marks, self.commits) = (self.marks + 1, self.commits + 1);
        let (mark, now) = (self.marks, Time::now().seconds().max(0));
        let mut text = format!("commit refs/outgoing/{}\nmark :{mark}\n", self.commits);
        text += &format!("committer vfs <vfs@localhost> {now} +0000\n");
        text += &format!("data {}\n{message}\n", message.len() + 1);
        text.extend(parent.map(|parent| format!("from {parent}\ndeleteall\n")));
        text.extend(files.iter().map(|(path, blob)| format!("M 100644 :{} {path}\n", blob.0)));
        self.send(format!("{text}\nget-mark :{mark}\n").as_bytes())
    }

    /// The commits, in the order in which they were added.
    pub(in crate::sync) fn finish(mut self) -> Result<Vec<Oid>> {
        self.send(b"done\n")?;
        let output = self.git.finish().map_err(|message| self.address.failure(&message))?;
        let ids: Vec<_> =
            String::from_utf8_lossy(&output).lines().map(|id| Oid(id.into())).collect();
        if ids.len() != self.commits {
            return Err(self.address.failure("git did not name the commits that it made"));
        }
        Ok(ids)
    }

    fn send(&mut self, bytes: &[u8]) -> Result<()> {
        match self.git.child.stdin.as_mut().map(|pipe| pipe.write_all(bytes)) {
            Some(Ok(())) => Ok(()),
            _ => Err(self.address.failure(&self.git.finish().err().unwrap_or("git ended".into()))),
        }
    }
}
