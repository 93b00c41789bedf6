//! The ciphers of a vault at rest. They are deterministic, so there is no counter that a copy of the
//! vault could repeat.

use aes::Aes256;
use aes::cipher::{BlockDecrypt, BlockEncrypt};
use aes_gcm_siv::{AeadInPlace, Aes256GcmSiv, KeyInit, Nonce};
use smallvec::SmallVec;

use super::Unlocked;
use super::master::MasterKey;
use super::padding::TAG_LEN;
use crate::Result;
use crate::base::model::ContentHash;

pub(crate) struct Cipher {
    for_sealing: Aes256GcmSiv,
    for_hashes: Aes256,
    /// `None` for a key that is only ever in memory.
    pub unlocked: Option<Unlocked>,
}

impl Cipher {
    pub(crate) fn of_vault(unlocked: Unlocked) -> Self {
        Self { unlocked: Some(unlocked.clone()), ..Self::of(&unlocked.master) }
    }

    /// One with a key that nothing stores. `None` in a build without encryption.
    pub(crate) fn ephemeral() -> Result<Option<Self>> {
        MasterKey::generate().map(|master| Some(Self::of(&master)))
    }

    pub(super) fn of(master: &MasterKey) -> Self {
        let for_sealing = Aes256GcmSiv::new((&*master.subkey(b"vfs vault seal")).into());
        let for_hashes = Aes256::new((&*master.subkey(b"vfs vault hash")).into());
        Self { for_sealing, for_hashes, unlocked: None }
    }

    /// Encrypts what follows the first [`TAG_LEN`] bytes of `buffer`, and puts the tag there.
    pub(crate) fn seal(&self, context: [&[u8]; 2], buffer: &mut [u8]) {
        let ((tag, body), (nonce, context)) = (buffer.split_at_mut(TAG_LEN), bind(context));
        let made = self.for_sealing.encrypt_in_place_detached(&nonce, &context, body);
        tag.copy_from_slice(&made.expect("it fails only for a message of over 64 GiB"));
    }

    /// The inverse of [`seal`](Self::seal). `None` unless that made `buffer` for this context.
    pub(crate) fn open<'a>(&self, context: [&[u8]; 2], buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        let ((tag, body), (nonce, context)) = (buffer.split_first_chunk_mut()?, bind(context));
        let tag = <[u8; TAG_LEN]>::into(*tag);
        self.for_sealing.decrypt_in_place_detached(&nonce, &context, body, &tag).ok()?;
        Some(body)
    }

    /// Encrypts each whole block in CBC mode with a zero IV. Equal starts stay equal, and that is all
    /// that shows of hashes.
    pub(crate) fn scramble(&self, bytes: &mut [u8]) {
        let mut last = [0; 16];
        for block in bytes.as_chunks_mut().0 {
            xor(block, &last);
            self.for_hashes.encrypt_block(block.into());
            last = *block;
        }
    }

    pub(crate) fn unscramble(&self, bytes: &mut [u8]) {
        let mut last = [0; 16];
        for block in bytes.as_chunks_mut().0 {
            let stored = *block;
            self.for_hashes.decrypt_block(block.into());
            xor(block, &last);
            last = stored;
        }
    }
}

/// The nonce and the associated data for a kind and a place. AES-GCM-SIV is safe with a repeated nonce,
/// and derives a key from each. So its limits apply to each place, and not to the whole vault.
fn bind([kind, place]: [&[u8]; 2]) -> (Nonce, SmallVec<[u8; 128]>) {
    let mut context = SmallVec::from_slice(kind);
    context.push(0);
    context.extend_from_slice(place);
    (*Nonce::from_slice(&ContentHash::of(&context).0[..12]), context)
}

fn xor(block: &mut [u8; 16], other: &[u8; 16]) {
    block.iter_mut().zip(other).for_each(|(byte, other)| *byte ^= other);
}
