//! Adding a commit with any number of files to a mirror through one `git fast-import`.

use std::io::Write;
use std::process::Stdio;

use super::GitMirror;
use super::program::Running;
use crate::Result;
use crate::base::model::Time;
use crate::links::sync::transport::{Address, Importer, ParcelId, Purpose, Role};

/// A running `git fast-import` that builds one commit.
pub(super) struct FastImport {
    address: Address,
    git: Running,
    /// The mark of each is its position, from 1.
    paths: Vec<String>,
}

impl GitMirror {
    pub(super) fn fast_import(&self) -> Result<FastImport> {
        let mut command = self.git();
        command.args(["fast-import", "--quiet", "--force", "--done", "--depth=0"]);
        let git = self.start(command.stdin(Stdio::piped()))?;
        Ok(FastImport { address: self.address.clone(), git, paths: Vec::new() })
    }
}

impl Importer for FastImport {
    fn add(&mut self, path: &str, bytes: &[u8], _: Role) -> Result<()> {
        self.paths.push(path.into());
        self.send(format!("blob\nmark :{}\ndata {}\n", self.paths.len(), bytes.len()).as_bytes())?;
        self.send(bytes)
    }

    /// The commit's author is a placeholder, since the signed records inside it identify the actor. The
    /// mirror keeps a ref to the latest commit of each purpose, so that a fetch does not download what was
    /// just pushed from here.
    fn commit(
        mut self: Box<Self>,
        purpose: Purpose,
        parent: Option<&ParcelId>,
    ) -> Result<ParcelId> {
        let (name, message, start) = match purpose {
            Purpose::Log(number) => ("log", format!("vfs push {number}"), "deleteall\n"),
            Purpose::Snapshot => ("snapshot", "vfs snapshot".into(), ""),
            Purpose::Lease => ("lease", "vfs lease".into(), ""),
            Purpose::Keys => ("keys", "vfs keys".into(), ""),
        };
        let (mark, now) = (self.paths.len() + 1, Time::now().seconds().max(0));
        let mut text = format!("commit refs/outgoing/{name}\nmark :{mark}\n");
        text += &format!("committer vfs <vfs@localhost> {now} +0000\n");
        text += &format!("data {}\n{message}\n", message.len() + 1);
        text.extend(parent.map(|parent| format!("from {parent}\n{start}")));
        text.extend(
            (1..).zip(&self.paths).map(|(mark, path)| format!("M 100644 :{mark} {path}\n")),
        );
        self.send(format!("{text}\nget-mark :{mark}\ndone\n").as_bytes())?;
        let output = self.git.finish().map_err(|failure| self.address.git_failure(&failure))?;
        match String::from_utf8_lossy(&output).trim() {
            "" => Err(self.address.failure("git did not name the commit that it made")),
            id => Ok(ParcelId(id.into())),
        }
    }
}

impl FastImport {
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
