//! Putting commits and contents into packs.

use std::mem;

use foldhash::HashSet;

use crate::Result;
use crate::content::{MAX_CHUNK, Object, Objects};
use crate::model::{Content, ContentHash, GlobalId};
use crate::parallel::{fan_in, runs};
use crate::progress::{Observer, Phase};
use crate::sync::catalog::Catalog;
use crate::sync::git::{Blob, Importer};
use crate::sync::wire::{self, Changes, Header, Index, Item, Named, PACK_LEN, Pack};

const CHUNKS_PER_PACK: usize = 8192;
const QUEUED_PACKS: usize = 8;

/// A git commit's files.
pub(super) type Files = Vec<(String, Blob)>;

/// Builds one index, and the packs that it lists.
#[derive(Default)]
pub(super) struct Packer {
    index: Index,
    files: Files,
    /// The pack that is being filled with commits and lists. Chunks of content have their own.
    bytes: Vec<u8>,
    items: Vec<Item>,
}

impl Packer {
    pub(super) fn add_commit(
        &mut self,
        out: &mut Importer,
        mut header: Header,
        changes: &Changes,
    ) -> Result<()> {
        for chunk in wire::encode(changes)?.chunks(MAX_CHUNK) {
            let key = ContentHash::of(chunk);
            self.add_item(out, key, false, chunk)?;
            header.changes.push(key);
        }
        self.index.commits.push(header);
        Ok(())
    }

    /// The parts of the index, and all the files.
    pub(super) fn finish<'a>(
        mut self,
        out: &mut Importer,
        names: impl Iterator<Item = (&'a Named, Option<GlobalId>)>,
    ) -> Result<(Vec<ContentHash>, Files)> {
        self.close_pack(out)?;
        self.index.names = names.map(|((kind, name), at)| (*kind, name.to_string(), at)).collect();
        let mut parts = Vec::new();
        for part in wire::encode(&self.index)?.chunks(PACK_LEN) {
            let (hash, blob) = wire::compress(part)?;
            self.files.push((wire::pack_path(&hash), out.blob(&blob)?));
            parts.push(hash);
        }
        Ok((parts, self.files))
    }

    fn add_item(
        &mut self,
        out: &mut Importer,
        key: ContentHash,
        is_list: bool,
        bytes: &[u8],
    ) -> Result<()> {
        self.items.push(Item { key, is_list, len: bytes.len() as u32 });
        self.bytes.extend_from_slice(bytes);
        if self.bytes.len() >= PACK_LEN { self.close_pack(out) } else { Ok(()) }
    }

    fn close_pack(&mut self, out: &mut Importer) -> Result<()> {
        if self.items.is_empty() {
            return Ok(());
        }
        let ((hash, blob), items) =
            (wire::compress(&mem::take(&mut self.bytes))?, mem::take(&mut self.items));
        self.add_pack(out, Pack { hash, items }, &blob)
    }

    fn add_pack(&mut self, out: &mut Importer, pack: Pack, blob: &[u8]) -> Result<()> {
        self.files.push((wire::pack_path(&pack.hash), out.blob(blob)?));
        self.index.packs.push(pack);
        Ok(())
    }
}

/// The contents to send.
pub(super) struct Contents<'a> {
    objects: Objects,
    catalog: &'a Catalog,
    seen: HashSet<ContentHash>,
    wanted: Vec<Content>,
}

impl<'a> Contents<'a> {
    pub(super) fn new(objects: Objects, catalog: &'a Catalog) -> Self {
        Self { objects, catalog, seen: HashSet::default(), wanted: Vec::new() }
    }

    pub(super) fn want(&mut self, content: Content) {
        if self.is_news(content.hash) {
            self.wanted.push(content);
        }
    }

    pub(super) fn want_all(&mut self, changes: &Changes) {
        let entries = changes.entries.iter().filter_map(|(_, entry)| entry.as_ref());
        entries.flat_map(|entry| entry.contents()).for_each(|content| self.want(content));
    }

    fn is_news(&mut self, hash: ContentHash) -> bool {
        self.catalog.slot(&hash).is_none() && self.seen.insert(hash)
    }

    /// Packs the lists and chunks of them that the remote lacks.
    pub(super) fn pack(
        mut self,
        packer: &mut Packer,
        out: &mut Importer,
        observer: &Observer,
    ) -> Result<()> {
        let mut chunks = Vec::new();
        for content in mem::take(&mut self.wanted) {
            if content.size <= MAX_CHUNK as u64 {
                chunks.push(content);
                continue;
            }
            let mut unvisited = vec![content];
            while let Some(part) = unvisited.pop() {
                match Object::parse(&part.hash, &self.objects.body(&part.hash)?)? {
                    Object::List(parts) => {
                        packer.add_item(out, part.hash, true, &wire::encode(&parts)?)?;
                        unvisited
                            .extend(parts.into_iter().rev().filter(|part| self.is_news(part.hash)));
                    }
                    _ => chunks.push(part),
                }
            }
        }
        let total = chunks.iter().fold(0, |sum: u64, chunk| sum.saturating_add(chunk.size));
        let meter = observer.start(Phase::Sending, None, Some(total));
        fan_in(
            runs(&chunks, (CHUNKS_PER_PACK, PACK_LEN as u64), |chunk| chunk.size).into_iter(),
            QUEUED_PACKS,
            |chunks, outbox| {
                let mut bytes = Vec::with_capacity(PACK_LEN + MAX_CHUNK);
                for chunk in self.objects.read_small(chunks)? {
                    bytes.extend(chunk?);
                }
                let (hash, blob) = wire::compress(&bytes)?;
                let item = |chunk: &Content| Item {
                    key: chunk.hash,
                    is_list: false,
                    len: chunk.size as u32,
                };
                outbox.send((
                    Pack { hash, items: chunks.iter().map(item).collect() },
                    blob,
                    bytes.len(),
                ))
            },
            |(pack, blob, len)| {
                packer.add_pack(out, pack, &blob).and_then(|()| meter.advance(0, len as u64))
            },
        )
    }
}
