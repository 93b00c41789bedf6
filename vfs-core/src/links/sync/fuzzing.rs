//! The way in for the fuzz target `sync_log`, which needs the parsers without git between.

use super::Actor;
use super::log::History;
use super::transport::Address;
use super::wire::{self, Changes, Claim, Push};
use crate::base::model::ContentHash;
use crate::{Error, Result};

/// Reads `input` as one part of a remote, which its first byte chooses. Fails with any error that is
/// not a refusal of the remote.
#[doc(hidden)]
pub fn fuzz_sync_log(input: &[u8]) -> Result<()> {
    let Some((choice, bytes)) = input.split_first() else { return Ok(()) };
    // With a valid signature, so that the checks behind it are reached.
    let signed = |magic: &[u8]| {
        let actor = Actor::from_secret("fuzz", &[7; 32])?;
        let mut record = [magic, &[0, 0, 0, choice >> 6], &actor.id().0, bytes].concat();
        record.extend(actor.sign(&record));
        Ok::<_, Error>(record)
    };
    let read = match choice % 8 {
        0 => wire::open::<Push>(&signed(b"vfs-push")?).map(drop),
        1 => wire::open::<Claim>(&signed(b"vfs-lock")?).map(drop),
        2 => wire::open::<Push>(bytes).map(drop),
        3 => wire::expand(&ContentHash::of(bytes), bytes).map(drop),
        4 => wire::decode(bytes, "it").and_then(|index| History::default().add(index, 0)),
        5 => {
            let text = String::from_utf8_lossy(bytes);
            let address = Address::of_url(&text);
            drop((address.stem(), address.failure(&text)));
            Ok(())
        }
        _ => Changes::from_bytes(bytes).map(drop),
    };
    match read {
        Err(
            Error::BadRemote(_)
            | Error::Unsupported(_)
            | Error::NewerRemote { .. }
            | Error::NewerRemoteFeature { .. },
        ) => Ok(()),
        read => read,
    }
}
