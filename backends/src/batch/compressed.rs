//! A large batch's changes, each stored as its difference from earlier ones.
//!
//! A change has three fields: its header, its key and its value. Each is compared with the last such
//! field of the same length, which in a run of similar rows differs in little but an id and a hash.
//! For each eight bytes, the encoding has a mask of those that differ, and then those bytes.

use std::convert::Infallible;
use std::sync::OnceLock;

use super::plain::{Plain, SEGMENT_LEN};
use super::{Header, Record};

/// A longer field is stored as it is.
const MAX_COMPARED: usize = 255;

#[derive(Default, Clone)]
pub(super) struct Compressed {
    /// No change spans two segments.
    segments: Vec<Vec<u8>>,
    recent: RecentFields,
    /// A decompressed copy, for a caller that borrows all the changes at once.
    plain: OnceLock<Plain>,
}

#[derive(Default, Clone)]
struct RecentFields {
    headers: Recent,
    keys: Recent,
    values: Recent,
}

/// The last field of each length, indexed by that length. Each is all zeros at first.
#[derive(Clone)]
struct Recent(Vec<Vec<u8>>);

impl Compressed {
    pub(super) fn push(&mut self, Record { header, key, value }: Record<'_>) {
        self.plain.take();
        let longest = [Header::LEN, key.len(), value.len()].map(longest_encoding).iter().sum();
        let room = self.segments.last().map_or(0, |last| last.capacity() - last.len());
        if room < longest {
            let usual = *SEGMENT_LEN.end();
            // A long value would leave much of a shared segment unused.
            self.segments.push(Vec::with_capacity(if longest > usual / 4 {
                longest
            } else {
                usual
            }));
        }
        if let Some(last) = self.segments.last_mut() {
            self.recent.headers.encode(header.to_bytes().as_flattened(), last);
            self.recent.keys.encode(key, last);
            self.recent.values.encode(value, last);
        }
    }

    pub(super) fn try_for_each<E>(
        &self,
        mut visit: impl FnMut(Record<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let RecentFields { mut headers, mut keys, mut values } = RecentFields::default();
        for mut rest in self.segments.iter().map(Vec::as_slice) {
            while !rest.is_empty() {
                let header = Header::from_bytes(headers.decode(Header::LEN, &mut rest));
                let key = keys.decode(header.key_len(), &mut rest);
                let value = values.decode(header.value_len(), &mut rest);
                visit(Record { header, key, value })?;
            }
        }
        Ok(())
    }

    pub(super) fn plain(&self) -> &Plain {
        self.plain.get_or_init(|| {
            let mut plain = Plain::default();
            let Ok(()) = self.try_for_each(|record| {
                plain.push(record);
                Ok::<_, Infallible>(())
            });
            plain
        })
    }
}

fn longest_encoding(len: usize) -> usize {
    if len > MAX_COMPARED { len } else { len + len.div_ceil(8) }
}

impl Default for Recent {
    fn default() -> Self {
        Self((0..=MAX_COMPARED).map(|len| vec![0; len]).collect())
    }
}

impl Recent {
    fn encode(&mut self, field: &[u8], out: &mut Vec<u8>) {
        let Some(last) = self.0.get_mut(field.len()) else { return out.extend_from_slice(field) };
        let mut end = out.len();
        out.resize(end + longest_encoding(field.len()), 0);
        let room = &mut out[..];
        for (new, old) in field.chunks(8).zip(last.chunks(8)) {
            let (mask_at, mut mask) = (end, 0);
            end += 1;
            // Each byte is written, and kept only if it differs. A branch here would be mispredicted.
            for (index, (new, old)) in new.iter().zip(old).enumerate() {
                room[end] = *new;
                end += usize::from(new != old);
                mask |= u8::from(new != old) << index;
            }
            room[mask_at] = mask;
        }
        out.truncate(end);
        last.copy_from_slice(field);
    }

    /// Takes the encoding of a field of `len` bytes off the front of `input`.
    fn decode<'a, 'input: 'a>(&'a mut self, len: usize, input: &mut &'input [u8]) -> &'a [u8] {
        let Some(last) = self.0.get_mut(len) else {
            let field;
            (field, *input) = input.split_at(len);
            return field;
        };
        let mut used = 0;
        for group in last.chunks_mut(8) {
            let mut mask = input[used];
            used += 1;
            while mask != 0 {
                group[mask.trailing_zeros() as usize] = input[used];
                used += 1;
                mask &= mask - 1;
            }
        }
        *input = &input[used..];
        last
    }
}
