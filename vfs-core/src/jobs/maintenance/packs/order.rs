//! The order in which bodies go into packs, so that a file, or a directory, takes few requests.

use foldhash::HashMap;
use vfs_backends::Scan;

use super::Part;
use crate::Result;
use crate::base::model::ContentHash;
use crate::base::progress::{Observer, Phase};
use crate::storage::content::{Need, Object, Objects};
use crate::storage::rows::schema::{CONTENTS, VERSIONS};
use crate::storage::rows::{Key, row};
use crate::storage::timeline::VersionRow;

/// The objects for whose rows `len_of` gives a length, in the order of their files' ids. The same
/// rows always give the same order.
pub(super) fn parts_by_file(
    objects: &Objects,
    observer: &Observer,
    len_of: impl Fn(&Object<'_>, &[u8]) -> Option<u64>,
) -> Result<Vec<Part>> {
    let (session, meter) = (&objects.session, observer.start(Phase::Scanning, None, None));
    let (mut parts, mut needs) = (HashMap::default(), HashMap::<_, Box<[Need]>>::default());
    for stored in session.cursor(CONTENTS, Scan::all()) {
        let (key, value) = stored?;
        meter.advance(1, value.len() as u64)?;
        let hash = ContentHash::from_bytes(&key).ok_or_else(|| row::unreadable(CONTENTS, &key))?;
        let body = row::unseal(CONTENTS, &key, value)?;
        let object = Object::parse(&hash, &body)?;
        if let Some(len) = len_of(&object, &body) {
            parts.insert(hash, len);
        } else if let Object::List(_) | Object::InBlock(_) | Object::Delta { .. } = object {
            needs.insert(hash, object.needs().into());
        }
    }
    let mut ordered = Vec::with_capacity(parts.len());
    for stored in session.cursor(VERSIONS.current, Scan::all()) {
        if parts.is_empty() {
            break;
        }
        let version = VersionRow::decode(session, stored?)?;
        let mut stack = Vec::from_iter(version.record.state.holds().map(|it| it.hash));
        while let Some(hash) = stack.pop() {
            ordered.extend(parts.remove_entry(&hash));
            stack.extend(needs.remove(&hash).into_iter().flatten().rev().map(Need::hash));
        }
    }
    let mut rest = Vec::from_iter(parts);
    rest.sort_unstable();
    ordered.extend(rest);
    Ok(ordered)
}
