//! Hashing the files that the stat cache cannot show to be unchanged.

use std::io;

use super::manifest::{Seen, Tracked};
use super::scan::HostEntry;
use super::site::Site;
use crate::Result;
use crate::base::host::{Directory, Identity};
use crate::base::model::{Content, VaultPath};
use crate::write::intake::{ContentSource, HostFile, Shape, Worker, start_of_host_file};

pub(super) struct FileToRead {
    pub path: VaultPath,
    pub found: HostEntry,
    /// The content that this path had before.
    pub previous: Option<Content>,
}

impl ContentSource for Site {
    type Item = FileToRead;
    type Outcome = io::Result<HostEntry>;

    fn size(&self, file: &FileToRead) -> u64 {
        file.found.size
    }

    fn start(&self, file: &FileToRead, len: usize) -> Option<Vec<u8>> {
        let mut cursor = self.cursor();
        let (dir, name) = cursor.locate(&file.path).ok()?;
        start_of_host_file(dir, name, len)
    }

    fn read(
        &self,
        run: &[&FileToRead],
        worker: &mut Worker<'_>,
    ) -> Result<Vec<io::Result<HostEntry>>> {
        let mut cursor = self.cursor();
        let read = |file: &&FileToRead| match cursor.locate(&file.path) {
            Ok((dir, name)) => read_one(self, (dir, name), file, worker),
            Err(cause) => Ok(Err(cause)),
        };
        run.iter().map(read).collect()
    }
}

/// Reads one file. The outer error is a failure of the vault, and the inner error affects only this
/// file.
fn read_one(
    site: &Site,
    (dir, name): (&Directory, &[u8]),
    FileToRead { found, previous, .. }: &FileToRead,
    worker: &mut Worker<'_>,
) -> Result<io::Result<HostEntry>> {
    let (scanned, kind) = (found.entry, found.entry.shape.kind);
    let file = HostFile { dir, name, kind, previous: *previous };
    let read = worker.take_host_file(file, |_, status| {
        let identity = match scanned.identity {
            Some(identity) if identity.inode == status.stamp.inode => identity,
            _ => Identity::in_directory(dir, name, &status.stamp),
        };
        let mode = match (status.stamp.changed, status.mode) == (found.changed, found.host_mode) {
            true => found.mode,
            false => site.mode_on_branch((dir, name), status, &[Some(scanned.shape)])?,
        };
        Ok(HostEntry::new(kind, status, mode, identity))
    })?;
    Ok(read.map(|read| {
        let found = read.inspected;
        let shape = Shape { content: Some(read.content), ..found.entry.shape };
        let seen = Some(Seen::new(&read.status.stamp, read.started));
        HostEntry { entry: Tracked { shape, seen, ..found.entry }, ..found }
    }))
}
