//! The names that a destination holds before an export writes to it.
//!
//! A file system may treat two names as the same: `a.txt` and `A.TXT`, two Unicode forms of `é`, or
//! `a` and `a.`. There is no way to ask for its rules, and its inode numbers may not reveal them.
//! So an export replaces only the names that it listed before it began. If any other name turns out
//! to be taken, it has collided with another spelling, its *twin*.

use std::io;

use foldhash::{HashMap, HashSet};

use crate::Result;
use crate::base::host::{Directory, folded};
use crate::base::model::GlobalId;

const TEMPORARY_PREFIX: &str = ".vfs-partial-";

/// The names in one directory whose existing entries an export may replace or descend into.
pub(super) type Replaceable = HashSet<Vec<u8>>;

/// A random name for a file that is still being written.
pub(super) fn temporary() -> Result<Vec<u8>> {
    Ok(format!("{TEMPORARY_PREFIX}{}", GlobalId::random()?).into_bytes())
}

/// Removes the partial files that killed exports left in `dir`, and lists the other names.
pub(super) fn clean_and_list(dir: &Directory) -> io::Result<Vec<Vec<u8>>> {
    let is_temporary = |name: &[u8]| {
        let id = name.strip_prefix(TEMPORARY_PREFIX.as_bytes()).unwrap_or_default();
        id.len() == 32 && id.iter().all(u8::is_ascii_hexdigit)
    };
    let mut names = dir.names()?;
    names.retain(|name| !(is_temporary(name) && dir.remove_if_abandoned(name)));
    Ok(names)
}

/// The names in `wanted` that are `present`. Another spelling counts as present only if exactly one
/// wanted name matches it: `README` counts for `readme`, unless `ReadMe` is wanted too.
pub(super) fn replaceable<'a>(
    present: Vec<Vec<u8>>,
    wanted: impl Iterator<Item = &'a [u8]>,
) -> Replaceable {
    let mut unclaimed: HashSet<_> = present.into_iter().collect();
    let wanted: Vec<_> = wanted.collect();
    let mut replaceable: Replaceable =
        wanted.iter().filter_map(|name| unclaimed.take(*name)).collect();
    if !unclaimed.is_empty() && replaceable.len() < wanted.len() {
        let unclaimed: HashSet<_> = unclaimed.iter().map(|name| folded(name)).collect();
        let mut claims: HashMap<_, Vec<_>> = HashMap::default();
        wanted.into_iter().for_each(|name| claims.entry(folded(name)).or_default().push(name));
        claims.retain(|spelling, names| names.len() == 1 && unclaimed.contains(spelling));
        replaceable.extend(claims.into_values().flatten().map(<[u8]>::to_vec));
    }
    replaceable
}

#[cfg(test)]
mod tests {
    #[test]
    fn another_spelling_is_replaced_only_if_one_name_claims_it() {
        let present = ["same", "README", "e\u{301}", "dot", "Twin", "other"].map(Vec::from);
        let wanted = ["same", "SAME", "readme", "\u{e9}", "dot.", "twin", "TWIN", "new"];
        let found = super::replaceable(present.into(), wanted.iter().map(|name| name.as_bytes()));
        let found = wanted.into_iter().filter(|name| found.contains(name.as_bytes()));
        assert_eq!(found.collect::<Vec<_>>(), ["same", "readme", "\u{e9}", "dot."]);
    }
}
