//! The hits that a search has given, in a few bytes each.
//!
//! The keys are sorted. Each is the difference from the id before it, doubled, plus 1 if a version
//! follows. Numbers are in LEB128.

use std::collections::BTreeSet;

use crate::base::model::{FileId, Version};
use crate::read::query::HitKey;

pub(super) fn encode(given: &BTreeSet<HitKey>) -> Vec<u8> {
    let (mut bytes, mut last) = (Vec::new(), 0);
    for (id, version) in given {
        write(&mut bytes, u128::from(id.get() - last) << 1 | u128::from(version.is_some()));
        version.iter().for_each(|version| write(&mut bytes, version.get().into()));
        last = id.get();
    }
    bytes
}

pub(super) fn decode(mut bytes: &[u8]) -> Option<BTreeSet<HitKey>> {
    let (mut given, mut id) = (BTreeSet::new(), 0_u64);
    while !bytes.is_empty() {
        let number = read(&mut bytes)?;
        id = id.checked_add((number >> 1).try_into().ok()?)?;
        let version = match number & 1 {
            0 => None,
            _ => Some(Version::new(read(&mut bytes)?.try_into().ok()?)),
        };
        given.insert((FileId(id), version));
    }
    Some(given)
}

fn write(bytes: &mut Vec<u8>, mut number: u128) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

fn read(bytes: &mut &[u8]) -> Option<u128> {
    let last = bytes.iter().take(10).position(|byte| *byte < 0x80)?;
    let digits = bytes.split_off(..=last)?.iter().rev();
    Some(digits.fold(0, |number, byte| number << 7 | u128::from(byte & 0x7f)))
}

#[test]
fn any_keys_come_back_and_a_cut_number_does_not() {
    let versions = [None, Some(Version::new(1)), Some(Version::new(u64::MAX))];
    let ids = [1, 2, 200, u64::MAX].map(FileId);
    let given = BTreeSet::from_iter(ids.iter().flat_map(|id| versions.map(|it| (*id, it))));
    let bytes = encode(&given);
    assert_eq!(decode(&bytes), Some(given));
    assert_eq!(decode(&bytes[..bytes.len() - 1]), None);
}
