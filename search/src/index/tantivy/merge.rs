//! Which segments to merge.
//!
//! tantivy's merge policies measure a segment by its number of documents, but a document here can
//! be one word or megabytes. This policy is tiered by size instead.

use std::collections::BTreeMap;

use tantivy::index::SegmentId;

use super::snapshot::OpenSegment;

/// How many segments of one size tier are merged into a segment of the next.
const FAN_IN: usize = 8;
/// Segments smaller than this all belong to the lowest tier.
const SMALL: u64 = 1 << 12;
/// Segments of this size come from large commits, and take seconds to merge.
const LARGE: u64 = 1 << 21;
/// How many large segments of one tier make a merge worth its time.
const LARGE_FAN_IN: usize = 32;

/// The segments of the lowest tier that has enough of them to merge, if there is one.
pub(super) fn due(segments: &[OpenSegment]) -> Option<Vec<SegmentId>> {
    let tier = |size: u64| size.max(SMALL).ilog(FAN_IN as u64);
    let mut tiers = BTreeMap::<_, Vec<_>>::new();
    for segment in segments {
        let size = segment.size.saturating_add(segment.reader.max_doc().into());
        tiers.entry(tier(size)).or_default().push(segment.reader.segment_id());
    }
    let fan_in = |level| if level < tier(LARGE) { FAN_IN } else { LARGE_FAN_IN };
    tiers.into_iter().find_map(|(level, ids)| (ids.len() >= fan_in(level)).then_some(ids))
}
