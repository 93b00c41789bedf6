//! Validating a new workspace's name, and generating a name when none is given.

use super::registry::TRASH;
use super::site::is_reserved;
use crate::base::model::GlobalId;
use crate::{Error, Result};

const ADJECTIVES: &str = "amber bold brisk calm clear coral crisp deft eager early fair fleet \
    gentle glad green hardy jolly keen kind lively lucky mellow merry nimble noble proud quiet \
    rapid silver steady sunny witty";
const NOUNS: &str = "alder badger birch brook cedar comet crane delta falcon fern finch fjord \
    glade harbour hazel heron island juniper kestrel lark maple meadow orchard otter pebble pine \
    raven reef river sparrow willow wren";

/// Checks that `name` is usable for a directory, since it names the directory as well as the
/// branch.
pub(super) fn check(name: &str) -> Result<()> {
    let reason = match name {
        "" | "." | ".." => "it has to be the name of a directory",
        _ if name.contains('/') => "it has to be one path segment, without a slash",
        _ if name == TRASH || is_reserved(name.as_bytes()) => "that name is kept for another use",
        _ => return Ok(()),
    };
    Err(Error::InvalidName { what: "workspace", name: name.into(), reason })
}

/// Generates a random name such as `brisk-heron`. `taken` counts the earlier tries whose names were
/// in use. After four of those, a number is appended.
pub(super) fn invent(taken: usize) -> Result<String> {
    let [first, second, high, low, ..] = GlobalId::random()?.0;
    let pick = |words: &'static str, number: u8| {
        words.split(' ').cycle().nth(number.into()).unwrap_or_default()
    };
    let name = format!("{}-{}", pick(ADJECTIVES, first), pick(NOUNS, second));
    Ok(if taken < 4 { name } else { format!("{name}-{}", u16::from_be_bytes([high, low])) })
}
