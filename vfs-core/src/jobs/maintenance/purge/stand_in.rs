//! The place that an entry gets for the time that it spent in a directory that was purged.

use crate::base::model::{ContentHash, GlobalId, Name};

/// The longest name that Linux's file systems allow.
const MAX_HOST_NAME: usize = 255;

/// The name in the root directory for the entry `id`, which was called `name`. Every vault derives
/// the same one. `attempt` is 0 unless that name is taken.
pub(crate) fn stand_in_name(id: GlobalId, name: &Name, attempt: u32) -> Name {
    let mark = ContentHash::of(&[&id.0[..], &attempt.to_be_bytes()].concat()).short() >> 16;
    let mut bytes = [format!("moved-out-{mark:012x}-").as_bytes(), name.as_bytes()].concat();
    let whole_characters = str::from_utf8(&bytes).map(|it| it.floor_char_boundary(MAX_HOST_NAME));
    bytes.truncate(whole_characters.unwrap_or(MAX_HOST_NAME));
    Name::new(&bytes).unwrap_or_else(|_| name.clone())
}
