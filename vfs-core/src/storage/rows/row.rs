//! The framing of stored values. Every value ends with a checksum, and a timeline's value also
//! starts with the seq that wrote it.

use super::TableId;
use crate::base::model::Seq;
use crate::{Error, Result};

const CHECKSUM_LEN: usize = 4;

fn checksum(table_id: TableId, key: &[u8], body: &[u8]) -> [u8; CHECKSUM_LEN] {
    let mut crc = crc32fast::Hasher::new();
    crc.update(table_id.name().as_bytes());
    crc.update(&(key.len() as u16).to_be_bytes());
    crc.update(key);
    crc.update(body);
    crc.finalize().to_be_bytes()
}

/// `body` followed by a checksum that ties it to its collection and key.
pub(crate) fn seal(table_id: TableId, key: &[u8], mut body: Vec<u8>) -> Vec<u8> {
    body.extend(checksum(table_id, key, &body));
    body
}

/// Verifies the checksum that [`seal`] added, and returns the body.
pub(crate) fn unseal(table_id: TableId, key: &[u8], value: Vec<u8>) -> Result<Vec<u8>> {
    match verified_body(table_id, key, &value) {
        Some(_) => Ok(strip_checksum(value)),
        None => Err(damage(table_id, key, "fails its checksum")),
    }
}

pub(super) fn verified_body<'a>(
    table_id: TableId,
    key: &[u8],
    value: &'a [u8],
) -> Option<&'a [u8]> {
    let (body, stored) = value.split_last_chunk()?;
    (*stored == checksum(table_id, key, body)).then_some(body)
}

pub(crate) fn strip_checksum(mut value: Vec<u8>) -> Vec<u8> {
    value.truncate(value.len().saturating_sub(CHECKSUM_LEN));
    value
}

pub(crate) fn damage(table_id: TableId, key: &[u8], problem: &str) -> Error {
    let key: String = key.iter().take(48).map(|byte| format!("{byte:02x}")).collect();
    Error::damaged(format!("row {key} of `{}` {problem}", table_id.name()))
}

pub(crate) fn unreadable(table_id: TableId, key: &[u8]) -> Error {
    damage(table_id, key, "cannot be decoded")
}

/// The body of a timeline's row: `since` in LEB128, then the record, or nothing for a tombstone.
pub(crate) fn prefix_seq(since: Seq, record: &[u8]) -> Vec<u8> {
    let mut body = Vec::with_capacity(record.len() + 10 + CHECKSUM_LEN);
    let mut rest = since.0;
    while rest >= 0x80 {
        body.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    body.push(rest as u8);
    body.extend(record);
    body
}

/// The inverse of [`prefix_seq`].
pub(crate) fn split_seq(
    table_id: TableId,
    key: &[u8],
    mut body: Vec<u8>,
) -> Result<(Seq, Vec<u8>)> {
    let last = body.iter().take(10).position(|&byte| byte < 0x80);
    let last = last.ok_or_else(|| unreadable(table_id, key))?;
    let since =
        body.drain(..=last).rev().fold(0, |since, byte| since << 7 | u64::from(byte & 0x7f));
    Ok((Seq(since), body))
}

/// [`unseal`], then [`split_seq`].
pub(crate) fn unseal_with_seq(
    table_id: TableId,
    key: &[u8],
    value: Vec<u8>,
) -> Result<(Seq, Vec<u8>)> {
    split_seq(table_id, key, unseal(table_id, key, value)?)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::storage::rows::schema::{BRANCHES, COMMITS};

    #[test]
    fn a_value_is_tied_to_its_collection_and_key() {
        let sealed = seal(COMMITS.id, b"k", b"body".to_vec());
        assert_eq!(unseal(COMMITS.id, b"k", sealed.clone()).unwrap(), b"body");
        assert!(unseal(COMMITS.id, b"j", sealed.clone()).is_err());
        assert!(unseal(BRANCHES.id, b"k", sealed).is_err());
    }

    #[test]
    fn every_seq_comes_back() {
        for since in [0, 127, 128, 1 << 35, u64::MAX].map(Seq) {
            let body = prefix_seq(since, b"\x80record");
            assert_eq!(split_seq(COMMITS.id, b"", body).unwrap(), (since, b"\x80record".to_vec()));
        }
    }
}
