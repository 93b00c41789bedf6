//! Confirming in their texts the candidates that the index cannot vouch for.

use vfs_search::internal::Pattern;

use super::ahead::map_ahead;
use super::text::Texts;
use crate::Result;
use crate::base::model::{Content, VaultPath};

/// The hits that share one content.
pub(super) struct Group<T> {
    pub hits: Vec<T>,
    /// The content, and a path to name in an error, if they are hits only if its text matches.
    pub doubt: Option<(Content, VaultPath)>,
}

/// The hits of `groups`, in order, without those whose text does not match `pattern`.
pub(super) fn confirmed<T: Send>(
    groups: impl Iterator<Item = Result<Group<T>>> + Send,
    texts: Texts,
    pattern: Pattern,
) -> impl Iterator<Item = Result<T>> + Send {
    let check = move |Group { hits, doubt }: Group<T>| {
        let Some((content, path)) = doubt else { return Ok(hits) };
        let text = texts.of(content).map_err(|error| error.at(&path))?;
        Ok(if pattern.matches(&text) { hits } else { Vec::new() })
    };
    map_ahead(groups, |group| group.doubt.is_some(), check).flat_map(|checked| {
        let (hits, error) = checked.map_or_else(|it| (Vec::new(), Some(it)), |hits| (hits, None));
        hits.into_iter().map(Ok).chain(error.map(Err))
    })
}
