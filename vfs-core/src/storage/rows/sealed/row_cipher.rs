//! Keys, values and ranges in their stored forms.

use std::io;
use std::sync::Arc;

use vfs_backends::{Direction, Error, MAX_VALUE_LEN, Result, Scan};

use super::super::row;
use super::plan::{Plan, Shape};
use crate::base::crypto::{Cipher, Padding, TAG_LEN};

/// The mark of a value that was sealed without its checksum, which the tag makes needless.
const WITHOUT_CHECKSUM: u8 = 0x81;
/// Put in front of a sealed part of a key that does not open, so that a repair can name the row.
const STRAY: &[u8] = b"\0stray\0";
/// The length of a stored key of [`Shape::ShortHash`]. No plain one is as long.
const WITH_SHORT_HASH: usize = 36;

pub(super) struct RowCipher {
    pub cipher: Arc<Cipher>,
}

impl RowCipher {
    pub(super) fn new(cipher: &Arc<Cipher>) -> Self {
        Self { cipher: cipher.clone() }
    }

    pub(super) fn seal_key(&self, plan: &Plan, key: &[u8]) -> Vec<u8> {
        match plan.shape {
            Shape::Hashes => {
                let mut stored = key.to_vec();
                self.cipher.scramble(&mut stored);
                stored
            }
            Shape::ShortHash if (8..WITH_SHORT_HASH).contains(&key.len()) => {
                let mut stored = [&key[..8], &[0; 8], &key[8..]].concat();
                self.cipher.scramble(&mut stored[..16]);
                stored
            }
            Shape::Sealed { head, tail, .. } if key.len() > head => {
                let (numbers, rest) = key.split_at(head);
                if let Some(stray) = rest.strip_prefix(STRAY) {
                    return [numbers, stray].concat();
                }
                let (secret, tail) = rest.split_at(rest.len().saturating_sub(tail));
                let mut stored = self.seal_name(plan, numbers, secret);
                stored.extend_from_slice(tail);
                stored
            }
            _ => key.to_vec(),
        }
    }

    /// The start of a key. Bound to the numbers before it, one name looks different in each directory.
    fn seal_name(&self, plan: &Plan, numbers: &[u8], secret: &[u8]) -> Vec<u8> {
        let mut stored = Vec::with_capacity(numbers.len() + secret.len() + 3 * TAG_LEN);
        stored.extend_from_slice(numbers);
        let padding =
            Padding { limit: TAG_LEN + (secret.len() + 1).next_multiple_of(16), ..Padding::USUAL };
        padding.seal(&self.cipher, [b"key", &place(plan, numbers)], secret, &mut stored);
        stored
    }

    pub(super) fn open_key(&self, plan: &Plan, mut stored: Vec<u8>) -> Vec<u8> {
        match plan.shape {
            Shape::Hashes => self.cipher.unscramble(&mut stored),
            Shape::ShortHash if stored.len() == WITH_SHORT_HASH => {
                let mut block = stored[..16].to_vec();
                self.cipher.unscramble(&mut block);
                if let Some(hash) = block.strip_suffix(&[0; 8]) {
                    return [hash, &stored[16..]].concat();
                }
            }
            Shape::Sealed { head, tail, .. } if stored.len() > head => {
                let (numbers, rest) = stored.split_at(head);
                let (sealed, tail) = rest.split_at(rest.len().saturating_sub(tail));
                let context = [&b"key"[..], &place(plan, numbers)];
                return match Padding::open(&self.cipher, context, sealed.to_vec()) {
                    Some((secret, _)) => [numbers, &secret, tail].concat(),
                    None => [numbers, STRAY, rest].concat(),
                };
            }
            _ => {}
        }
        stored
    }

    pub(super) fn seal_value(&self, plan: &Plan, key: &[u8], value: &[u8]) -> Vec<u8> {
        let body = plan.table_id.and_then(|table_id| row::verified_body(table_id, key, value));
        let mark = body.map_or(Padding::USUAL.mark, |_| WITHOUT_CHECKSUM);
        let (padding, mut stored) =
            (Padding { mark, unit: plan.unit, limit: MAX_VALUE_LEN }, Vec::new());
        padding.seal(&self.cipher, [b"row", &place(plan, key)], body.unwrap_or(value), &mut stored);
        stored
    }

    pub(super) fn open_value(&self, plan: &Plan, key: &[u8], stored: Vec<u8>) -> Vec<u8> {
        match (Padding::open(&self.cipher, [b"row", &place(plan, key)], stored), plan.table_id) {
            (Some((body, WITHOUT_CHECKSUM)), Some(table_id)) => row::seal(table_id, key, body),
            (opened, _) => opened.map(|(value, _)| value).unwrap_or_default(),
        }
    }

    /// The range that holds just the rows of `scan`, in the order that is wanted. `None` if they have to
    /// be sorted.
    pub(super) fn seal_scan(&self, plan: &Plan, scan: &Scan) -> Result<Option<Scan>> {
        let mut stored = scan.clone();
        match plan.shape {
            Shape::Clear => {}
            Shape::Hashes | Shape::ShortHash => {
                let first = scan.start.get(..if plan.shape == Shape::Hashes { 32 } else { 8 });
                let first = first.filter(|first| Scan::prefix(first).end == scan.end);
                if scan.direction == Direction::Backward || (scan.end.is_some() && first.is_none())
                {
                    let problem = format!("the keys of {} have no order", plan.stored.name());
                    return Err(Error::Io(io::Error::new(io::ErrorKind::Unsupported, problem)));
                }
                stored.start = self.seal_key(plan, &scan.start);
                stored.end = first.and_then(|first| Scan::prefix(&self.seal_key(plan, first)).end);
            }
            Shape::Sealed { head, is_text, .. } => {
                let after_head = scan.start.get(head..).filter(|_| is_text).unwrap_or_default();
                let Some(len @ 1..) = after_head.iter().position(|byte| *byte == 0) else {
                    return Ok(None);
                };
                let (named, from) = scan.start.split_at(head + len + 1);
                let to = scan.end.as_ref().and_then(|end| end.strip_prefix(named));
                if to.is_none() && scan.end != Scan::prefix(named).end {
                    return Ok(None);
                }
                let named = self.seal_name(plan, &named[..head], &named[head..]);
                stored.start = [&named, from].concat();
                stored.end = to.map(|to| [&named, to].concat()).or(Scan::prefix(&named).end);
            }
        }
        Ok(Some(stored))
    }
}

fn place(plan: &Plan, key: &[u8]) -> Vec<u8> {
    [plan.stored.name().as_bytes(), b"\0", key].concat()
}
