//! The names that a destination holds before an export writes to it.
//!
//! A file system may take two names for one: `a.txt` and `A.TXT`, two Unicode forms of `é`, or `a`
//! and `a.`. Its rules cannot be asked for, and its inode numbers may not show it. So an export
//! replaces only what it listed before it began. Any other name that proves to be taken was taken
//! by a twin.

use std::io;

use foldhash::{HashMap, HashSet};

use crate::Result;
use crate::base::host::{Directory, folded};
use crate::base::model::GlobalId;

const TEMPORARY_PREFIX: &str = ".vfs-partial-";

/// The names under which an export may replace, or go into, what was there before it.
pub(super) type Replaceable = HashSet<Vec<u8>>;

/// A name for a file that is not whole yet.
pub(super) fn temporary() -> Result<Vec<u8>> {
    Ok(format!("{TEMPORARY_PREFIX}{}", GlobalId::random()?).into_bytes())
}

/// Lists a directory, once the partial files of exports that were killed have been removed.
pub(super) fn without_litter(dir: &Directory) -> io::Result<Vec<Vec<u8>>> {
    let is_temporary = |name: &[u8]| {
        let id = name.strip_prefix(TEMPORARY_PREFIX.as_bytes()).unwrap_or_default();
        id.len() == 32 && id.iter().all(u8::is_ascii_hexdigit)
    };
    let mut names = dir.names()?;
    names.retain(|name| !(is_temporary(name) && dir.remove_if_abandoned(name)));
    Ok(names)
}

/// Those of `wanted` that are `present`: exactly, or in another spelling to which no other wanted
/// name has a claim.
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
