//! The master key, and what is done with its subkeys.

use chacha20poly1305::{AeadInOut, KeyInit, XChaCha20Poly1305};
use hmac::{Hmac, Mac};
use sha2::Sha256;
use zeroize::Zeroizing;

use super::{fill_randomly, random};
use crate::base::model::ContentHash;
use crate::{Error, Result};

pub(super) type KeyBytes = Zeroizing<[u8; 32]>;

const NONCE_LEN: usize = 24;
const TAG_LEN: usize = 16;
const MIN_PADDED_LEN: usize = 1024;

pub(crate) struct MasterKey {
    pub(super) bytes: KeyBytes,
    for_sealing: KeyBytes,
    for_names: KeyBytes,
    pub(super) for_keys: KeyBytes,
}

impl MasterKey {
    pub(super) fn generate() -> Result<Self> {
        let mut bytes = KeyBytes::default();
        fill_randomly(&mut *bytes).map(|()| Self::new(bytes))
    }

    pub(super) fn new(bytes: KeyBytes) -> Self {
        // The first block of HKDF-Expand.
        let [for_sealing, for_names, for_keys] =
            [b"vfs seal", b"vfs name", b"vfs keys"].map(|info| {
                KeyBytes::new(mac(&bytes, info).chain_update([1]).finalize().into_bytes().into())
            });
        Self { bytes, for_sealing, for_names, for_keys }
    }

    /// A stand-in for `hash` that tells nothing about it.
    pub(crate) fn conceal(&self, hash: &ContentHash) -> ContentHash {
        ContentHash(mac(&self.for_names, &hash.0).finalize().into_bytes().into())
    }

    /// Pads and encrypts `bytes`, which will open only with the same `context`.
    pub(crate) fn seal(&self, context: &[u8], bytes: &[u8]) -> Result<Vec<u8>> {
        let len = u32::try_from(bytes.len()).map_err(|_| too_long())?;
        seal(&self.for_sealing, context, &[&len.to_be_bytes(), bytes], padded_len(4 + bytes.len()))
    }

    /// `None` unless `sealed` is exactly what [`seal`](Self::seal) made for this context.
    pub(crate) fn open(&self, context: &[u8], mut sealed: Vec<u8>) -> Option<Vec<u8>> {
        let (len, rest) = open(&self.for_sealing, context, &mut sealed)?.split_first_chunk()?;
        rest.get(..u32::from_be_bytes(*len) as usize).map(<[u8]>::to_vec)
    }
}

pub(super) fn mac(key: &KeyBytes, bytes: &[u8]) -> Hmac<Sha256> {
    // HMAC pads a short key to its block with zeros.
    let mut block = Zeroizing::new([0; 64]);
    block[..32].copy_from_slice(&**key);
    <Hmac<Sha256> as hmac::KeyInit>::new((&*block).into()).chain_update(bytes)
}

/// A random nonce, and the encryption of `parts` followed by zeros up to `len` bytes.
pub(super) fn seal(key: &KeyBytes, context: &[u8], parts: &[&[u8]], len: usize) -> Result<Vec<u8>> {
    let (nonce, mut sealed) =
        (random::<NONCE_LEN>()?, Vec::with_capacity(NONCE_LEN + len + TAG_LEN));
    sealed.extend_from_slice(&nonce);
    parts.iter().for_each(|part| sealed.extend_from_slice(part));
    sealed.resize(NONCE_LEN + len, 0);
    let (cipher, body) = (XChaCha20Poly1305::new((&**key).into()), &mut sealed[NONCE_LEN..]);
    let tag = cipher.encrypt_inout_detached(&nonce.into(), context, body.into());
    sealed.extend_from_slice(&tag.map_err(|_| too_long())?);
    Ok(sealed)
}

/// Decrypts in place.
pub(super) fn open<'a>(key: &KeyBytes, context: &[u8], sealed: &'a mut [u8]) -> Option<&'a [u8]> {
    let (nonce, rest) = sealed.split_first_chunk_mut::<NONCE_LEN>()?;
    let (body, tag) = rest.split_last_chunk_mut::<TAG_LEN>()?;
    let cipher = XChaCha20Poly1305::new((&**key).into());
    let opened = cipher.decrypt_inout_detached(
        &(*nonce).into(),
        context,
        (&mut *body).into(),
        &(*tag).into(),
    );
    opened.ok().map(|()| &*body)
}

/// Padmé (Nikitin and others, 2019). It adds at most 3.2% from 64 KiB up.
fn padded_len(len: usize) -> usize {
    let len = len.max(MIN_PADDED_LEN);
    len.next_multiple_of(1 << (len.ilog2() - len.ilog2().ilog2() - 1))
}

fn too_long() -> Error {
    Error::Unsupported("that is too long to encrypt".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_are_rounded_up_to_a_few_bits() {
        let lens = [0, 1024, 1025, 65_537, 1_000_000];
        assert_eq!(lens.map(padded_len), [1024, 1024, 1088, 67_584, 1_015_808]);
    }

    #[test]
    fn sealed_bytes_open_only_whole_in_their_place_and_with_their_key() {
        let (key, other) = (MasterKey::generate().unwrap(), MasterKey::generate().unwrap());
        let sealed = key.seal(b"here", b"dear").unwrap();
        assert_ne!(key.seal(b"here", b"dear").unwrap(), sealed);
        assert_eq!(key.open(b"here", sealed.clone()).unwrap(), b"dear");
        assert_eq!(
            key.open(b"there", sealed.clone()).or(other.open(b"here", sealed.clone())),
            None
        );
        for at in 0..sealed.len() {
            let mut flipped = sealed.clone();
            flipped[at] ^= 1;
            assert_eq!(key.open(b"here", flipped).or(key.open(b"here", sealed[..at].into())), None);
        }
    }
}
