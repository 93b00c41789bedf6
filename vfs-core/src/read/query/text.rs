//! The text of contents, as the index sees it.

use vfs_search::{SNIFF_LEN, Tokens, decode, is_text};

use crate::Result;
use crate::base::limits::MAX_INDEXED_LEN;
use crate::base::model::{Content, FileId};
use crate::base::parallel::{fan_in, runs};
use crate::base::progress::{Observer, Phase};
use crate::storage::content::{MAX_CHUNK, Objects};

/// A content, and the id of an entry that has or had it. The id gives reports a path to show.
pub(super) type Document = (Content, FileId);

/// The start of a content, or `None` if it is binary.
pub(super) fn searchable_bytes(objects: &Objects, content: Content) -> Result<Option<Vec<u8>>> {
    if content.size > MAX_CHUNK as u64 && !is_text(&objects.read_start(content, SNIFF_LEN as u64)?)
    {
        return Ok(None);
    }
    objects.read_start(content, MAX_INDEXED_LEN).map(Some)
}

/// Tokenizes on every core. `consume` gets `None` for a binary, and the error for damaged content.
pub(super) fn tokenize(
    objects: &Objects,
    observer: &Observer,
    documents: &[Document],
    mut consume: impl FnMut(Document, Result<Option<Tokens>>) -> Result<()>,
) -> Result<()> {
    let size = |(content, _): &Document| content.size.min(MAX_INDEXED_LEN);
    let bytes = documents.iter().map(size).sum();
    let meter = observer.start(Phase::Indexing, Some(documents.len() as u64), Some(bytes));
    let tokens_of = |content| {
        let bytes = searchable_bytes(objects, content)?;
        Ok(bytes.and_then(|bytes| decode(&bytes).map(|text| Tokens::of(&text))))
    };
    fan_in(
        runs(documents, (128, 1 << 20), size).into_iter(),
        2,
        |run, outbox| {
            // Prefetch only the first MiB, since no more than the start of a binary is read.
            objects.prefetch(run.iter().map(|(content, _)| (content.hash, 0..1 << 20)));
            outbox.send(run.iter().map(|document| (*document, tokens_of(document.0))).collect())
        },
        |run: Vec<(Document, Result<Option<Tokens>>)>| {
            run.into_iter().try_for_each(|(document, tokens)| match tokens {
                Err(error) if !error.is_damage() => Err(error),
                tokens => {
                    consume(document, tokens).and_then(|()| meter.advance(1, size(&document)))
                }
            })
        },
    )
}
