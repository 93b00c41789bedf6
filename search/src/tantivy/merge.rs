//! Which segments to merge.
//!
//! tantivy's policies size a segment by its documents, which here range from a word to megabytes.

use std::collections::BTreeMap;

use tantivy::index::SegmentId;

use super::snapshot::Part;

/// How many segments of about one size are merged into one of the next.
const FAN_IN: usize = 8;
/// Smaller segments all count as one size.
const SMALL: u64 = 1 << 12;
/// Segments of this size come from large commits, and take seconds to merge.
const LARGE: u64 = 1 << 21;
/// How many large segments of about one size it takes for that to pay.
const LARGE_FAN_IN: usize = 32;

/// The smallest segments that are due to become one, if any are.
pub(super) fn due(parts: &[Part]) -> Option<Vec<SegmentId>> {
    let tier = |size: u64| size.max(SMALL).ilog(FAN_IN as u64);
    let mut tiers = BTreeMap::<_, Vec<_>>::new();
    for part in parts {
        let size = part.size.saturating_add(part.reader.max_doc().into());
        tiers.entry(tier(size)).or_default().push(part.reader.segment_id());
    }
    let fan_in = |level| if level < tier(LARGE) { FAN_IN } else { LARGE_FAN_IN };
    tiers.into_iter().find_map(|(level, ids)| (ids.len() >= fan_in(level)).then_some(ids))
}
