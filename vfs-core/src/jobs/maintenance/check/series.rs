//! Verifies the files that have many versions, ahead of the pass over every object. Verifying each
//! version separately would cost its whole length, however little had changed.

use std::collections::HashSet;

use vfs_backends::Scan;

use crate::Result;
use crate::base::model::{Content, ContentHash};
use crate::base::parallel::fan_in;
use crate::base::progress::Meter;
use crate::storage::content::{Objects, SeriesVerifier};
use crate::storage::rows::schema::VERSIONS;
use crate::storage::timeline::VersionRow;

/// The fewest versions that make this worthwhile. The chunks of other files are better spread over
/// the cores.
const MIN_VERSIONS: usize = 8;
const FETCHED_AT_ONCE: usize = 64;

/// Returns the objects of such files that match their hashes. Damage is left for the pass over
/// every object to report.
pub(super) fn verify_long_series(objects: &Objects, meter: &Meter) -> Result<HashSet<ContentHash>> {
    let session = &objects.session;
    let stored = session.cursor(VERSIONS.current, Scan::all()).map_while(Result::ok);
    let mut rows = stored.filter_map(|stored| VersionRow::decode(session, stored).ok()).peekable();
    let files = std::iter::from_fn(|| {
        let (branch, id, _) = rows.peek()?.key;
        let same =
            std::iter::from_fn(|| rows.next_if(|row| (row.key.0, row.key.1) == (branch, id)));
        Some(same.filter_map(|row| row.record.state.holds().next()).collect::<Vec<_>>())
    });
    let mut verified = HashSet::new();
    fan_in(
        files.filter(|versions| versions.len() >= MIN_VERSIONS),
        4,
        |versions, outbox| outbox.send(verify(objects, &versions, meter)?),
        |sound| {
            verified.extend(sound);
            Ok(())
        },
    )?;
    Ok(verified)
}

fn verify(objects: &Objects, versions: &[Content], meter: &Meter) -> Result<Vec<ContentHash>> {
    let mut verifier = SeriesVerifier::new(objects);
    for versions in versions.chunks(FETCHED_AT_ONCE) {
        objects.prefetch(versions.iter().map(|it| (it.hash, it.size.saturating_sub(1)..it.size)));
        for version in versions {
            // This reports no progress. It gives the caller a chance to cancel.
            meter.advance(0, 0)?;
            match verifier.verify(*version) {
                Err(error) if error.is_damage() => {}
                verified => verified?,
            }
        }
    }
    Ok(verifier.verified)
}
