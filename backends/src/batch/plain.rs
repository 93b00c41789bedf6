//! A batch's changes as they were given, so that they can be borrowed.

use std::ops::RangeInclusive;

use super::{Header, Record};

/// The bounds on a segment's capacity. Within them, a new segment is as large as all earlier ones
/// together. A long change gets a segment of exactly its own size instead.
pub(super) const SEGMENT_LEN: RangeInclusive<usize> = 4 << 10..=256 << 10;

#[derive(Default, Clone)]
pub(super) struct Plain {
    headers: Vec<Header>,
    /// Every key and value, back to back. A single buffer would be copied each time it doubled, and
    /// would take up to three times the memory during the copy. No change spans two segments.
    segments: Vec<Vec<u8>>,
    bytes: usize,
}

impl Plain {
    pub(super) fn push(&mut self, Record { header, key, value }: Record<'_>) {
        let len = key.len() + value.len();
        let room = self.segments.last().map_or(0, |last| last.capacity() - last.len());
        if room < len {
            let usual = self.bytes.clamp(*SEGMENT_LEN.start(), *SEGMENT_LEN.end());
            // A long value would leave much of a shared segment unused.
            self.segments.push(Vec::with_capacity(if len > usual / 4 { len } else { usual }));
        }
        if let Some(last) = self.segments.last_mut() {
            last.extend_from_slice(key);
            last.extend_from_slice(value);
        }
        self.headers.push(header);
        self.bytes += len;
    }

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = Record<'_>> {
        let (mut segments, mut rest) = (self.segments.iter(), &[][..]);
        self.headers.iter().map(move |&header| {
            if rest.is_empty() && header.bytes() > 0 {
                rest = segments.next().map_or(rest, Vec::as_slice);
            }
            let record = Record::at_start_of(rest, header);
            rest = &rest[header.bytes()..];
            record
        })
    }

    /// Gives each change to `take`, and frees each segment once it has been passed.
    pub(super) fn drain(self, mut take: impl FnMut(Record<'_>)) {
        let (mut segments, mut segment, mut used) = (self.segments.into_iter(), Vec::new(), 0);
        for header in self.headers {
            if used == segment.len() && header.bytes() > 0 {
                (segment, used) = (segments.next().unwrap_or_default(), 0);
            }
            take(Record::at_start_of(&segment[used..], header));
            used += header.bytes();
        }
    }
}
