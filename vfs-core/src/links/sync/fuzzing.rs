//! The way in for the fuzz target `sync_log`, which needs the parsers without git between.

use super::Actor;
use super::log::History;
use super::transport::Address;
use super::wire::{self, Changes, Claim, Index, Push};
use crate::base::crypto::{KeySet, Seal};
use crate::base::model::ContentHash;
use crate::storage::content::{PackId, PackIndex};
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
    let read = match choice % 16 {
        0 => wire::open::<Push>(&signed(b"vfs-push")?).map(drop),
        1 => wire::open::<Claim>(&signed(b"vfs-lock")?).map(drop),
        2 => wire::open::<Push>(bytes).map(drop),
        3 => wire::expand(&ContentHash::of(bytes), bytes).map(drop),
        4 | 12 => Index::from_bytes(bytes, choice % 16 == 12)
            .and_then(|index| History::default().add(index, 0)),
        5 => {
            let text = String::from_utf8_lossy(bytes);
            let address = Address::of_url(&text);
            drop((address.stem(), address.failure(&text)));
            Ok(())
        }
        8 => super::store::fuzz_entry(bytes),
        9 => {
            let keys = [b"vfs-keys\0\0\0\x01", bytes].concat();
            KeySet::parse(&[&keys[..], &ContentHash::of(&keys).0].concat()).map(drop)
        }
        10 => {
            // A vault's pack, with a footer that fits it.
            let (id, list) = (PackId(ContentHash([0; 32])), &bytes[bytes.len() % 36..]);
            let footer = [(list.len() / 36) as u32, crc32fast::hash(list)].map(u32::to_be_bytes);
            for pack in [&[bytes, footer.as_flattened(), b"vfspack1"].concat(), bytes] {
                let (seal, list) =
                    (Seal::default(), PackIndex::at_end_of(pack, id, &Seal::default()));
                let index = list.as_deref().and_then(PackIndex::read);
                index.inspect(|index| index.parts_in(id, pack, &seal).for_each(drop));
            }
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
