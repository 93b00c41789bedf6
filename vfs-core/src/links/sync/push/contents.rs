//! Sending the chunks and lists of contents that a remote lacks.
//!
//! A vault that finds a list on a remote assumes that all its parts are there too. An upload may
//! stop after any pack, so a list is always packed after its parts.

use std::mem;

use foldhash::{HashMap, HashSet};

use super::packer::Packer;
use super::splice::Splicer;
use crate::Result;
use crate::base::model::{Content, ContentHash, GlobalId};
use crate::base::parallel::{fan_in, runs};
use crate::base::progress::{Observer, Phase};
use crate::links::sync::catalog::Catalog;
use crate::links::sync::wire::{self, Changes, Item, Pack};
use crate::storage::content::{MAX_CHUNK, Object, Objects, group_by_prefix};

/// A pack holds at most one chunk for this many bytes of its target size. This bounds how much a
/// pack of tiny chunks adds to the push's index.
const PACK_BYTES_PER_CHUNK: usize = 128;
const QUEUED_PACKS: usize = 8;

/// The contents to send.
pub(super) struct Contents<'a> {
    objects: Objects,
    catalog: &'a Catalog,
    seen: HashSet<ContentHash>,
    /// The contents to send, each with the file that it is a version of, if that is known.
    wanted: Vec<(Content, Option<GlobalId>)>,
    chunks: Vec<Content>,
    /// The lists to send. Each comes after any lists that it contains.
    lists: Vec<ContentHash>,
    /// For files with several versions in this push: maps a file and an offset in it to the
    /// positions in `chunks` of the chunks that start at that offset.
    variants: HashMap<(GlobalId, u64), Vec<usize>>,
}

/// A chunk, and the shorter chunks that are prefixes of it.
struct PrefixGroup {
    whole: Content,
    prefixes: Vec<Content>,
}

impl<'a> Contents<'a> {
    pub(super) fn new(objects: Objects, catalog: &'a Catalog) -> Self {
        let (seen, wanted, chunks, lists, variants) = Default::default();
        Self { objects, catalog, seen, wanted, chunks, lists, variants }
    }

    pub(super) fn want(&mut self, content: Content, file: Option<GlobalId>) {
        if self.is_new(content.hash) {
            self.wanted.push((content, file));
        }
    }

    pub(super) fn want_all(&mut self, changes: &Changes) {
        for (id, entry) in &changes.entries {
            for (index, content) in entry.iter().flat_map(|entry| entry.contents()).enumerate() {
                // An entry's second content is a JSON patch, not a version of the file.
                self.want(content, (index == 0).then_some(*id));
            }
        }
    }

    /// Whether the remote lacks `hash` and it is not queued yet. Marks it as seen.
    fn is_new(&mut self, hash: ContentHash) -> bool {
        self.catalog.slot(&hash).is_none() && self.seen.insert(hash)
    }

    /// Packs those chunks and lists of the wanted contents that the remote lacks.
    pub(super) fn pack(mut self, packer: &mut Packer<'_>, observer: &Observer) -> Result<()> {
        let wanted = mem::take(&mut self.wanted);
        let mut files: Vec<_> = wanted.iter().filter_map(|(_, file)| *file).collect();
        files.sort_unstable();
        let edited: HashSet<_> =
            files.windows(2).filter(|it| it[0] == it[1]).map(|it| it[0]).collect();
        for (content, file) in wanted {
            let file = file.filter(|file| edited.contains(file));
            self.collect_parts(content, content.size <= MAX_CHUNK as u64, file, 0)?;
        }
        let prefix_groups = self.take_prefixes()?;
        let total = self.chunks.iter().fold(0, |sum: u64, chunk| sum.saturating_add(chunk.size));
        let meter = observer.start(Phase::Sending, None, Some(total));
        let max_len = packer.max_item_len() as u64;
        let too_long: Vec<_> = self.chunks.extract_if(.., |chunk| chunk.size > max_len).collect();
        self.pack_chunks(packer, |len| meter.advance(0, len))?;

        let mut splicer = Splicer::new(self.catalog, packer);
        for chunk in too_long {
            splicer.add_in_pieces(chunk, &self.objects.chunk(&chunk.hash)?)?;
            meter.advance(0, chunk.size)?;
        }
        for PrefixGroup { whole, prefixes } in prefix_groups {
            splicer.add_prefixes(&prefixes, &self.objects.chunk(&whole.hash)?)?;
        }
        for hash in &self.lists {
            if let Object::List(parts) = Object::parse(hash, &self.objects.body(hash)?)? {
                packer.add_item(*hash, true, &wire::encode(&parts)?)?;
            }
        }
        Ok(())
    }

    /// Queues the new chunks and lists that make up `content`, which starts at `offset` in `file`.
    /// `is_chunk` saves a read when the caller knows that `content` is a single chunk.
    fn collect_parts(
        &mut self,
        content: Content,
        is_chunk: bool,
        file: Option<GlobalId>,
        mut offset: u64,
    ) -> Result<()> {
        if !is_chunk
            && let Object::List(parts) =
                Object::parse(&content.hash, &self.objects.body(&content.hash)?)?
        {
            for part in parts {
                if self.is_new(part.hash) {
                    self.collect_parts(part, false, file, offset)?;
                }
                offset = offset.saturating_add(part.size);
            }
            self.lists.push(content.hash);
            return Ok(());
        }
        if let Some(file) = file {
            self.variants.entry((file, offset)).or_default().push(self.chunks.len());
        }
        self.chunks.push(content);
        Ok(())
    }

    /// Removes from `chunks` those that are a prefix of another chunk, and returns them in groups.
    /// Each append to a file turns its old last chunk into such a prefix. The prefixes never need
    /// to be read, since the longer chunk has their bytes.
    fn take_prefixes(&mut self) -> Result<Vec<PrefixGroup>> {
        let mut variants: Vec<_> = mem::take(&mut self.variants).into_values().collect();
        variants.sort_unstable();
        let mut prefix_groups = Vec::new();
        for positions in variants {
            let chunks: Vec<_> = positions.iter().map(|at| self.chunks[*at]).collect();
            let groups = group_by_prefix(&chunks, |chunk, sink| {
                self.objects.chunk(&chunk.hash).map(|bytes| sink(&bytes))
            })?;
            prefix_groups.extend(groups.into_iter().map(|group| PrefixGroup {
                whole: chunks[group.whole],
                prefixes: group.prefixes.into_iter().map(|at| chunks[at]).collect(),
            }));
        }
        let taken: HashSet<_> = prefix_groups.iter().flat_map(|group| &group.prefixes).collect();
        self.chunks.retain(|chunk| !taken.contains(chunk));
        Ok(prefix_groups)
    }

    /// Reads and compresses the queued chunks on every core, into packs that hold only those
    /// chunks.
    fn pack_chunks(
        &self,
        packer: &mut Packer<'_>,
        advance: impl Fn(u64) -> Result<()>,
    ) -> Result<()> {
        let (objects, pack_len) = (&self.objects, packer.pack_len);
        let limits = (pack_len / PACK_BYTES_PER_CHUNK, pack_len as u64);
        fan_in(
            runs(&self.chunks, limits, |chunk| chunk.size).into_iter(),
            QUEUED_PACKS,
            |chunks, outbox| {
                let mut bytes = Vec::with_capacity(pack_len + MAX_CHUNK);
                for reader in objects.readers(chunks)? {
                    bytes.extend(reader?.read_all()?);
                }
                let (hash, blob) = wire::compress(&bytes)?;
                let item = |chunk: &Content| Item {
                    key: chunk.hash,
                    is_list: false,
                    len: chunk.size as u32,
                };
                let pack = Pack { hash, items: chunks.iter().map(item).collect() };
                outbox.send((pack, blob, bytes.len() as u64))
            },
            |(pack, blob, len)| packer.sink.add_pack(pack, blob).and_then(|()| advance(len)),
        )
    }
}
