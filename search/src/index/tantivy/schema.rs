//! The fields, what each commit records, and creating the index.

use std::fmt::Write;
use std::fs;

use tantivy::index::SegmentMeta;
use tantivy::schema::{
    BytesOptions, FAST, Field, INDEXED, IndexRecordOption, STORED, Schema, TextFieldIndexing,
    TextOptions,
};
use tantivy::store::Compressor;
use tantivy::{Index, IndexSettings};

use super::Tantivy;
use super::error::Classify;
use super::files::Files;
use super::shards::SHARDS;
use super::splitter::Splitter;
use crate::index::{VERSION, directory};
use crate::{Error, Result};

pub(super) const KEY: Field = Field::from_field_id(0);
/// Documents are deleted by serial instead of by key, so a deletion does not affect a key that was
/// added again.
pub(super) const SERIAL: Field = Field::from_field_id(1);
/// A column with what a posting needs: the document's serial, and then a byte for its length.
pub(super) const POSTING: Field = Field::from_field_id(2);
pub(super) const POSTING_NAME: &str = "posting";
pub(super) const BLOB: Field = Field::from_field_id(3);
/// The id of the first field of [terms](super::shards).
pub(super) const FIRST_SHARD: u32 = 4;

/// The file in which tantivy lists the segments of the last commit.
const META: &str = "meta.json";

/// The tokenizer's name carries the version, so an index of another version has another schema.
fn splitter_name() -> String {
    format!("vfs-{VERSION}")
}

fn definition() -> Schema {
    let indexing = TextFieldIndexing::default()
        .set_tokenizer(&splitter_name())
        .set_fieldnorms(false)
        .set_index_option(IndexRecordOption::Basic);
    let mut schema = Schema::builder();
    schema.add_bytes_field("key", BytesOptions::default().set_indexed().set_stored());
    schema.add_u64_field("serial", INDEXED);
    schema.add_u64_field(POSTING_NAME, FAST);
    schema.add_bytes_field("blob", STORED);
    let terms = TextOptions::default().set_indexing_options(indexing);
    for shard in 0..SHARDS {
        schema.add_text_field(&format!("t{shard}"), terms.clone());
    }
    schema.build()
}

/// Opens the index that is at `place` now, creating both if they are missing.
pub(super) fn open(place: &Tantivy) -> Result<Index> {
    directory::create_once(&place.dir, META, || create(place))?;
    let index = Index::open(Files::open(place)?).classify()?;
    if index.schema() != definition() {
        return Err(Error::Damaged("it was not made by this version".to_owned()));
    }
    index.tokenizers().register(&splitter_name(), Splitter::default());
    Ok(index)
}

fn create(place: &Tantivy) -> Result<()> {
    // Remove segment files that `meta.json` no longer lists, or their words would stay on disk for
    // ever.
    let files = Files::open(place)?;
    for name in files.of_segments()? {
        fs::remove_file(place.dir.join(name))?;
    }
    // Keys and blobs do not compress, and are read one at a time. With a block for each document,
    // reading a key never loads another document's blob.
    let settings = IndexSettings {
        docstore_compression: Compressor::None,
        docstore_compress_dedicated_thread: false,
        docstore_blocksize: 1,
        ..IndexSettings::default()
    };
    Index::create(files, definition(), settings).classify().map(drop)
}

/// What a commit records beside its segments.
#[derive(Debug, Default)]
pub(super) struct CommitPayload {
    pub(super) next_serial: u64,
    pub(super) checkpoint: Vec<u8>,
}

impl CommitPayload {
    pub(super) fn last_commit(index: &Index) -> Result<(Self, Vec<SegmentMeta>)> {
        let meta = index.load_metas().classify()?;
        let payload = match meta.payload {
            None => meta.segments.is_empty().then(Self::default),
            Some(payload) => Self::decode(&payload),
        };
        let payload =
            payload.ok_or_else(|| Error::Damaged("its checkpoint is unreadable".to_owned()));
        Ok((payload?, meta.segments))
    }

    /// The serial in decimal, a colon, and the checkpoint in hex.
    pub(super) fn encode(&self) -> String {
        let mut payload = format!("{}:", self.next_serial);
        for byte in &self.checkpoint {
            let _ = write!(payload, "{byte:02x}");
        }
        payload
    }

    fn decode(payload: &str) -> Option<Self> {
        let (serial, hex) = payload.split_once(':')?;
        let byte = |at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok();
        let checkpoint = (0..hex.len()).step_by(2).map(byte).collect::<Option<_>>()?;
        Some(Self { next_serial: serial.parse().ok()?, checkpoint })
    }
}
