//! A file's bytes in a mount: a stored content, overlaid with the pages that were written since.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use super::fault::{Attempt, Fault};
use super::pages::{PAGE, Page, Pages};
use crate::base::model::Content;
use crate::storage::content::{ContentReader, Objects};
use crate::{Error, Result};

const OPEN_READERS: usize = 16;

/// Cloning is cheap: the clone and the original share every page, copy-on-write.
#[derive(Clone, Default)]
pub(super) struct Body {
    /// The stored content under the pages.
    pub base: Option<Content>,
    /// How many bytes of the base are left after truncations. Beyond that, a byte in no page reads
    /// as zero.
    kept: u64,
    pub size: u64,
    pages: Option<Arc<BTreeMap<u64, Arc<Page>>>>,
    /// The number of changes since the body was exactly its base.
    pub edits: u64,
}

impl Body {
    pub(super) fn of(base: Option<Content>) -> Self {
        let size = base.map_or(0, |content| content.size);
        Self { base, kept: size, size, pages: None, edits: 0 }
    }

    /// The body of a new file: empty, but counted as changed so that it gets stored.
    pub(super) fn new() -> Self {
        Self { edits: 1, ..Self::default() }
    }

    /// Returns the base, if the body has not been changed.
    pub(super) fn unchanged(&self) -> Option<Content> {
        self.base.filter(|_| self.edits == 0)
    }

    /// Fills `buffer`, with zeros past the end.
    pub(super) fn read(
        &self,
        offset: u64,
        buffer: &mut [u8],
        mut readers: Option<&mut Readers>,
    ) -> Attempt<()> {
        for (number, at, part) in spans(offset, buffer.len()) {
            let (position, part) = (offset + part.start as u64, &mut buffer[part]);
            if let Some(page) = self.page(number) {
                page.read(at, part)?;
                continue;
            }
            let stored = self.kept.saturating_sub(position).min(part.len() as u64);
            let (stored, beyond) = part.split_at_mut(stored as usize);
            beyond.fill(0);
            if let Some(base) = self.base.filter(|_| !stored.is_empty()) {
                readers.as_deref_mut().ok_or(Fault::NeedsView)?.read(base, position, stored)?;
            }
        }
        Ok(())
    }

    pub(super) fn write(
        &mut self,
        (offset, data): (u64, &[u8]),
        pages: &Arc<Pages>,
        mut readers: Option<&mut Readers>,
    ) -> Attempt<()> {
        for (number, at, part) in spans(offset, data.len()) {
            let (start, data) = (number * PAGE as u64, &data[part]);
            let end = at + data.len();
            let own = self.pages_mut().get_mut(&number).and_then(Arc::get_mut);
            if let Some(page) = own.filter(|page| page.takes(end)) {
                page.write(at, data)?;
            } else {
                let held = self.size.saturating_sub(start).min(PAGE as u64) as usize;
                let mut bytes = vec![0; held.max(end)];
                if at > 0 || end < held {
                    self.read(start, &mut bytes[..held], readers.as_deref_mut())?;
                }
                bytes[at..end].copy_from_slice(data);
                let page = Arc::new(pages.hold(bytes)?);
                self.pages_mut().insert(number, page);
            }
            self.size = self.size.max(start + end as u64);
            self.edits += 1;
        }
        Ok(())
    }

    pub(super) fn resize(&mut self, size: u64, pages: &Arc<Pages>) -> Result<()> {
        let (last, len) = (size / PAGE as u64, (size % PAGE as u64) as usize);
        if size < self.size && self.pages.is_some() {
            let cut = self.page(last).filter(|_| len > 0).map(|page| {
                let mut bytes = vec![0; len];
                page.read(0, &mut bytes).and_then(|()| pages.hold(bytes))
            });
            let cut = cut.transpose()?.map(|page| (last, Arc::new(page)));
            self.pages_mut().split_off(&last);
            self.pages_mut().extend(cut);
        }
        (self.size, self.kept) = (size, self.kept.min(size));
        self.base = self.base.filter(|_| self.kept > 0);
        self.edits += 1;
        Ok(())
    }

    /// Reads the whole body. `objects` is required if the body has a base.
    pub(super) fn stream(&self, objects: Option<Objects>) -> impl Read {
        Stream { body: self, readers: objects.map(Readers::new), position: 0 }
    }

    fn page(&self, number: u64) -> Option<&Page> {
        self.pages.as_ref()?.get(&number).map(|page| &**page)
    }

    fn pages_mut(&mut self) -> &mut BTreeMap<u64, Arc<Page>> {
        Arc::make_mut(self.pages.get_or_insert_default())
    }
}

/// Splits a byte range at page boundaries. Each item is a page's number, the offset in that page,
/// and the matching range of the caller's buffer.
fn spans(offset: u64, len: usize) -> impl Iterator<Item = (u64, usize, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let (position, start) = (offset + done as u64, done);
        let at = (position % PAGE as u64) as usize;
        done = len.min(done + PAGE - at);
        (start < len).then_some((position / PAGE as u64, at, start..done))
    })
}

/// Reads stored contents, and keeps the readers of the last few in an LRU cache.
pub(super) struct Readers {
    objects: Objects,
    /// Ordered from least to most recently used.
    open: Vec<(Content, ContentReader)>,
}

impl Readers {
    pub(super) fn new(objects: Objects) -> Self {
        Self { objects, open: Vec::new() }
    }

    pub(super) fn read(
        &mut self,
        content: Content,
        offset: u64,
        mut buffer: &mut [u8],
    ) -> Result<()> {
        let known = self.open.iter().rposition(|(open, _)| *open == content);
        let mut reader = match known {
            Some(index) => self.open.remove(index).1,
            None => self.objects.reader(content),
        };
        reader.position = offset;
        while !buffer.is_empty() {
            let len = reader.fill()?.read(buffer)?;
            if len == 0 {
                return Err(Error::damaged(format!("content {} ends early", content.hash)));
            }
            reader.position += len as u64;
            buffer = &mut buffer[len..];
        }
        if self.open.len() == OPEN_READERS {
            self.open.remove(0);
        }
        self.open.push((content, reader));
        Ok(())
    }
}

struct Stream<'a> {
    body: &'a Body,
    readers: Option<Readers>,
    position: u64,
}

impl Read for Stream<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = (self.body.size - self.position).min(buffer.len() as u64) as usize;
        match self.body.read(self.position, &mut buffer[..len], self.readers.as_mut()) {
            Ok(()) => self.position += len as u64,
            Err(Fault::Failed(error)) => return Err(error.into()),
            Err(fault) => return Err(io::Error::other(format!("{fault:?}"))),
        }
        Ok(len)
    }
}
