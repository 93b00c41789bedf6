//! The ciphers of a vault at rest. They are deterministic, so there is no nonce that a copy of the vault
//! could repeat.

use aes::Aes256;
use aes::cipher::{BlockDecrypt, BlockEncrypt};
use aes_siv::KeyInit;
use aes_siv::siv::Aes256Siv;
use zeroize::Zeroizing;

use super::Unlocked;
use super::master::MasterKey;
use super::padding::TAG_LEN;
use crate::Result;

pub(crate) struct Cipher {
    for_sealing: Zeroizing<[u8; 64]>,
    for_hashes: Aes256,
    /// `None` for a key that is only ever in memory.
    pub unlocked: Option<Unlocked>,
}

/// AES-SIV, ready for any number of messages.
pub(crate) struct Siv(Aes256Siv);

impl Cipher {
    pub(crate) fn of_vault(unlocked: Unlocked) -> Self {
        Self { unlocked: Some(unlocked.clone()), ..Self::of(&unlocked.master) }
    }

    /// One with a key that nothing stores. `None` in a build without encryption.
    pub(crate) fn ephemeral() -> Result<Option<Self>> {
        MasterKey::generate().map(|master| Some(Self::of(&master)))
    }

    pub(super) fn of(master: &MasterKey) -> Self {
        let mut for_sealing = Zeroizing::new([0; 64]);
        for_sealing[..32].copy_from_slice(&*master.subkey(b"vfs vault mac"));
        for_sealing[32..].copy_from_slice(&*master.subkey(b"vfs vault ctr"));
        let for_hashes = Aes256::new((&*master.subkey(b"vfs vault hash")).into());
        Self { for_sealing, for_hashes, unlocked: None }
    }

    pub(crate) fn siv(&self) -> Siv {
        Siv(Aes256Siv::new((&*self.for_sealing).into()))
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

impl Siv {
    /// Encrypts what follows the first [`TAG_LEN`] bytes of `buffer`, and puts the tag there.
    pub(crate) fn seal(&mut self, context: [&[u8]; 2], buffer: &mut [u8]) {
        let (tag, body) = buffer.split_at_mut(TAG_LEN);
        let made = self.0.encrypt_in_place_detached(context, body);
        tag.copy_from_slice(&made.expect("it fails only with over 126 parts of context"));
    }

    /// The inverse of [`seal`](Self::seal). `None` unless that made `buffer` for this context.
    pub(crate) fn open<'a>(
        &mut self,
        context: [&[u8]; 2],
        buffer: &'a mut [u8],
    ) -> Option<&'a [u8]> {
        let (tag, body) = buffer.split_first_chunk_mut::<TAG_LEN>()?;
        self.0.decrypt_in_place_detached(context, body, &(*tag).into()).ok()?;
        Some(body)
    }
}

fn xor(block: &mut [u8; 16], other: &[u8; 16]) {
    block.iter_mut().zip(other).for_each(|(byte, other)| *byte ^= other);
}
