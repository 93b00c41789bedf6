//! Gives the intake every file that the stat cache does not show to be unchanged.

use std::sync::{Arc, Mutex};
use std::{io, thread};

use super::attributes::SharedAttributes;
use super::listing::{Item, Listing, ReadState, Source};
use crate::Result;
use crate::base::host::{Directory, Inode, Status, TICK};
use crate::base::model::{Kind, Time};
use crate::base::parallel::lock;
use crate::open::Stager;
use crate::write::access::{Access, Inspected};
use crate::write::intake::{
    ContentSource, HostFile, Intake, StableRead, Worker, start_of_host_file,
};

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
    let mut unread = Vec::with_capacity(listing.items().filter(|item| is_unread(item)).count());
    let Listing { source, folders } = listing;
    let paths = folders.iter().map(|folder| folder.relative.clone()).collect();
    let (now, mut are_settled) = (Time::now(), true);
    for (folder, listed) in folders.iter_mut().enumerate() {
        for item in listed.items.iter_mut().filter(|item| is_unread(item)) {
            are_settled &= item.stamp.is_settled(now);
            unread.push(Unread { folder, item: Mutex::new(item) });
        }
    }
    if !are_settled {
        thread::sleep(TICK);
    }
    intake.read(&HostTree { source, paths, access }, &unread, stager)?;

    let mut totals = ReadTotals::default();
    for content in unread.iter().filter_map(|file| lock(&file.item).content()) {
        totals.files += 1;
        totals.bytes += content.size;
    }
    Ok(totals)
}

struct Unread<'a> {
    folder: usize,
    /// The worker that reads the file writes what it learns here. A list of outcomes would take
    /// almost as much memory as the listing.
    item: Mutex<&'a mut Item>,
}

/// A listing, as a source of contents for the intake.
struct HostTree<'a> {
    source: &'a Source,
    /// Each folder's relative path.
    paths: Vec<Option<Arc<[u8]>>>,
    access: &'a Access,
}

impl<'a> ContentSource for HostTree<'a> {
    type Item = Unread<'a>;
    type Outcome = ();

    fn size(&self, file: &Unread<'_>) -> u64 {
        lock(&file.item).stamp.size
    }

    fn start(&self, file: &Unread<'_>, len: usize) -> Option<Vec<u8>> {
        let (item, mut opener) = (lock(&file.item), Opener { tree: self, current: None });
        item.kind.filter(|kind| !kind.is_special())?;
        let (dir, name) = opener.locate(file.folder, &item).ok()?;
        start_of_host_file(dir, name, len)
    }

    fn read(&self, run: &[&Unread<'_>], worker: &mut Worker<'_>) -> Result<Vec<()>> {
        let mut opener = Opener { tree: self, current: None };
        let mut last = SharedAttributes::default();
        let read = |file: &&Unread<'_>| {
            let mut item = lock(&file.item);
            let read = match opener.locate(file.folder, &item) {
                Ok((dir, name)) => self.read_one(dir, name, &item, worker)?,
                Err(cause) => Err(cause),
            };
            match read {
                Ok(StableRead { status, content, started, inspected }) => {
                    let Status { stamp, has_other_names, .. } = status;
                    (item.stamp, item.has_other_names) = (stamp, has_other_names);
                    item.mode = inspected.mode;
                    item.attributes = last.share(&inspected.attributes);
                    item.state = ReadState::Read { content, settled: stamp.is_settled(started) };
                }
                Err(cause) => item.state = ReadState::Skipped(cause.to_string()),
            }
            Ok(())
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
    ) -> Result<io::Result<StableRead<Inspected>>> {
        let previous = item.known.as_deref().and_then(|(_, record)| record.content);
        let file = HostFile { dir, name, kind: item.kind.unwrap_or(Kind::File), previous };
        worker.take_host_file(file, |open, status| {
            let inode = open.map_or(Inode::Named(dir, name), Inode::of);
            self.access.inspect(inode, status, item.known_alike())
        })
    }
}

/// Keeps the last directory open, so that consecutive files in it need only one `open`.
struct Opener<'a> {
    tree: &'a HostTree<'a>,
    current: Option<(usize, Option<Directory>)>,
}

impl Opener<'_> {
    fn locate<'b>(
        &'b mut self,
        folder: usize,
        item: &'b Item,
    ) -> io::Result<(&'b Directory, &'b [u8])> {
        let source @ Source { anchor, name, .. } = self.tree.source;
        let opened = match self.current.take().filter(|(number, _)| *number == folder) {
            Some(opened) => opened,
            None => (folder, source.open(self.tree.paths[folder].as_deref())?),
        };
        Ok(match self.current.insert(opened) {
            (_, Some(dir)) => (dir, item.name.as_bytes()),
            (_, None) => (anchor, name),
        })
    }
}
