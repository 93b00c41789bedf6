//! Gives the intake every file that the stat cache does not show to be unchanged.

use std::{io, thread};

use super::listing::{Item, Listing, ReadState, Source};
use crate::Result;
use crate::base::host::{Directory, Inode, Status, TICK};
use crate::base::model::{Attributes, Kind, Time};
use crate::open::Stager;
use crate::write::access::{Access, Adjusted, Inspected};
use crate::write::intake::{ContentSource, HostFile, Intake, Worker, start_of_host_file};

/// How much an import had to read.
#[derive(Default)]
pub(super) struct ReadTotals {
    pub files: u64,
    pub bytes: u64,
}

/// Reads every file that is still unread. Without a stager it only hashes them.
pub(super) fn read(
    listing: &mut Listing,
    intake: &Intake,
    access: &Access,
    stager: Option<&mut Stager>,
) -> Result<ReadTotals> {
    let is_unread = |item: &Item| item.state == ReadState::Unread && !item.is_dir();
    let mut unread = Vec::new();
    for (folder, listed) in listing.folders.iter().enumerate() {
        let items = listed.items.iter().filter(|item| is_unread(item));
        unread.extend(items.map(|item| Unread { folder, item }));
    }
    let now = Time::now();
    if unread.iter().any(|file| !file.item.status.stamp.is_settled(now)) {
        thread::sleep(TICK);
    }
    let outcomes = intake.read(&HostTree { listing, access }, &unread, stager)?;

    let mut totals = ReadTotals::default();
    let items = listing.folders.iter_mut().flat_map(|folder| &mut folder.items);
    for (item, Outcome { status, mode, attributes, state }) in
        items.filter(|it| is_unread(it)).zip(outcomes)
    {
        (item.status, item.mode, item.attributes, item.state) = (status, mode, attributes, state);
        if let Some(content) = item.content() {
            totals.files += 1;
            totals.bytes += content.size;
        }
    }
    Ok(totals)
}

struct Unread<'a> {
    folder: usize,
    item: &'a Item,
}

/// What was learned by reading an item.
struct Outcome {
    status: Status,
    mode: Adjusted,
    attributes: Attributes,
    state: ReadState,
}

/// A listing, as a source of contents for the intake.
struct HostTree<'a> {
    listing: &'a Listing,
    access: &'a Access,
}

impl<'a> ContentSource for HostTree<'a> {
    type Item = Unread<'a>;
    type Outcome = Outcome;

    fn size(&self, file: &Unread<'_>) -> u64 {
        file.item.status.stamp.size
    }

    fn start(&self, file: &Unread<'_>, len: usize) -> Option<Vec<u8>> {
        file.item.status.special.is_none().then_some(())?;
        let mut opener = Opener { listing: self.listing, current: None };
        let (dir, name) = opener.locate(file).ok()?;
        start_of_host_file(dir, name, len)
    }

    fn read(&self, run: &[&Unread<'_>], worker: &mut Worker<'_>) -> Result<Vec<Outcome>> {
        let mut opener = Opener { listing: self.listing, current: None };
        let read = |file: &&Unread<'_>| {
            let Item { status, mode, .. } = *file.item;
            let outcome = match opener.locate(file) {
                Ok((dir, name)) => self.read_one(dir, name, file.item, worker)?,
                Err(cause) => Err(cause),
            };
            Ok(outcome.unwrap_or_else(|cause| Outcome {
                status,
                mode,
                attributes: Attributes::default(),
                state: ReadState::Skipped(cause.to_string()),
            }))
        };
        run.iter().map(read).collect()
    }
}

impl HostTree<'_> {
    fn read_one(
        &self,
        dir: &Directory,
        name: &[u8],
        item: &Item,
        worker: &mut Worker<'_>,
    ) -> Result<io::Result<Outcome>> {
        let previous = item.known.as_deref().and_then(|(_, record)| record.content);
        let file = HostFile { dir, name, kind: item.status.kind.unwrap_or(Kind::File), previous };
        let read = worker.take_host_file(file, |open, status| {
            let inode = open.map_or(Inode::Named(dir, name), Inode::of);
            self.access.inspect(inode, status, item.known_alike())
        })?;
        Ok(read.map(|read| {
            let (content, settled) = (read.content, read.status.stamp.is_settled(read.started));
            let state = ReadState::Read { content, settled };
            let Inspected { mode, attributes } = read.inspected;
            Outcome { status: read.status, mode, attributes, state }
        }))
    }
}

/// Keeps the last directory open, so that consecutive files in it need only one `open`.
struct Opener<'a> {
    listing: &'a Listing,
    current: Option<(usize, Option<Directory>)>,
}

impl Opener<'_> {
    fn locate<'b>(&'b mut self, file: &Unread<'b>) -> io::Result<(&'b Directory, &'b [u8])> {
        let (source @ Source { anchor, name, .. }, folder) = (&self.listing.source, file.folder);
        let opened = match self.current.take().filter(|(number, _)| *number == folder) {
            Some(opened) => opened,
            None => (folder, source.open(self.listing.folders[folder].relative.as_deref())?),
        };
        Ok(match self.current.insert(opened) {
            (_, Some(dir)) => (dir, file.item.name.as_bytes()),
            (_, None) => (anchor, name),
        })
    }
}
