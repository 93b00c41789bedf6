//! Reading the files that the manifest does not vouch for.

use std::io::{self, Read};

use super::manifest::{Seen, Tracked};
use super::scan::Found;
use super::site::Site;
use crate::Result;
use crate::base::host::{Directory, Status};
use crate::base::model::{Content, Kind, Time, VaultPath};
use crate::write::intake::{Intake, Reading, Shape};

/// How often to read a file that keeps changing.
const ATTEMPTS: usize = 3;

pub(super) struct Suspect {
    pub path: VaultPath,
    pub found: Found,
    /// The content that it had.
    pub previous: Option<Content>,
}

impl Reading for Site {
    type Item = Suspect;
    type Outcome = io::Result<Found>;

    fn size(&self, suspect: &Suspect) -> u64 {
        suspect.found.size
    }

    fn start(&self, suspect: &Suspect, len: usize) -> Option<Vec<u8>> {
        let (mut cursor, mut start) = (self.cursor(), Vec::new());
        let (dir, name) = cursor.locate(&suspect.path).ok()?;
        dir.open_file(name).ok()?.take(len as u64).read_to_end(&mut start).ok().map(|_| start)
    }

    fn read(&self, run: &[Suspect], intake: &mut Intake<'_>) -> Result<Vec<io::Result<Found>>> {
        let mut cursor = self.cursor();
        let read = |suspect: &Suspect| match cursor.locate(&suspect.path) {
            Ok((dir, name)) => read_steadily(self, (dir, name), suspect, intake),
            Err(cause) => Ok(Err(cause)),
        };
        run.iter().map(read).collect()
    }
}

/// The outer error is the vault's, and the inner one this file's.
fn read_steadily(
    site: &Site,
    (dir, name): (&Directory, &[u8]),
    Suspect { found, previous, .. }: &Suspect,
    intake: &mut Intake<'_>,
) -> Result<io::Result<Found>> {
    let kind = found.entry.shape.kind;
    for _ in 0..ATTEMPTS {
        let started = Time::now();
        let (before, stream) = match open(dir, name, kind) {
            Ok(opened) => opened,
            Err(cause) => return Ok(Err(cause)),
        };
        // A file that grows faster than it is read would never end.
        let (stamp, limit) = (before.stamp, before.stamp.size.saturating_add(1));
        let content = intake.take(stream.take(limit), stamp.size, *previous)?;
        match content.and_then(|content| Ok((content, dir.status(name)?))) {
            Ok((content, after)) if after == before && content.size == stamp.size => {
                let identity = match found.entry.identity {
                    Some(identity) if identity.inode == stamp.inode => identity,
                    _ => crate::base::host::Identity::in_directory(dir, name, &after),
                };
                let mode = match (stamp.changed, after.mode) == (found.changed, found.host_mode) {
                    true => Ok(found.mode),
                    false => site.mode_on_branch((dir, name), &after, &[Some(found.entry.shape)]),
                };
                let found = match mode {
                    Ok(mode) => Found::new(kind, &after, mode, identity),
                    Err(cause) => return Ok(Err(cause)),
                };
                let shape = Shape { content: Some(content), ..found.entry.shape };
                let entry =
                    Tracked { shape, seen: Some(Seen::new(&stamp, started)), ..found.entry };
                return Ok(Ok(Found { entry, ..found }));
            }
            Ok(_) => {}
            Err(cause) => return Ok(Err(cause)),
        }
    }
    Ok(Err(io::Error::other("it kept changing while it was read")))
}

fn open(dir: &Directory, name: &[u8], kind: Kind) -> io::Result<(Status, Box<dyn Read>)> {
    let (status, stream): (_, Box<dyn Read>) = match kind {
        Kind::Symlink => (dir.status(name)?, Box::new(io::Cursor::new(dir.read_link(name)?))),
        _ => {
            let file = dir.open_file(name)?;
            (Status::of(&file)?, Box::new(file))
        }
    };
    if status.kind != Ok(kind) {
        return Err(io::Error::other(format!("it is no longer a {kind}")));
    }
    Ok((status, stream))
}
