//! The master key, and what is done with its subkeys.

use chacha20poly1305::{AeadInOut, KeyInit, XChaCha20Poly1305};
use hmac::{Hmac, Mac};
use sha2::Sha256;
use zeroize::Zeroizing;

use super::Secret;
use crate::base::fill_randomly;
#[cfg(feature = "sync")]
use crate::base::model::ContentHash;
use crate::{Error, Result};

pub(super) type KeyBytes = Zeroizing<[u8; 32]>;

const NONCE_LEN: usize = 24;
const TAG_LEN: usize = 16;
#[cfg(feature = "sync")]
const MIN_PADDED_LEN: usize = 1024;

pub(crate) struct MasterKey {
    pub(super) bytes: KeyBytes,
}

impl MasterKey {
    pub(super) fn generate() -> Result<Self> {
        let mut bytes = KeyBytes::default();
        fill_randomly(&mut *bytes).map(|()| Self::new(bytes))
    }

    pub(super) fn new(bytes: KeyBytes) -> Self {
        Self { bytes }
    }

    /// The first block of HKDF-Expand.
    pub(super) fn subkey(&self, info: &[u8]) -> KeyBytes {
        KeyBytes::new(mac(&self.bytes, info).chain_update([1]).finalize().into_bytes().into())
    }

    /// Lets whoever has this key recognise `secret` without Argon2.
    pub(super) fn proof_of(&self, secret: &Secret) -> [u8; 32] {
        mac(&self.subkey(b"vfs proof"), &secret.0).finalize().into_bytes().into()
    }
}

/// What an encrypted remote does with it.
#[cfg(feature = "sync")]
impl MasterKey {
    /// A stand-in for `hash` that tells nothing about it.
    pub(crate) fn conceal(&self, hash: &ContentHash) -> ContentHash {
        ContentHash(mac(&self.subkey(b"vfs name"), &hash.0).finalize().into_bytes().into())
    }

    /// Pads and encrypts `bytes`, which will open only with the same `context`.
    pub(crate) fn seal(&self, context: &[u8], bytes: &[u8]) -> Result<Vec<u8>> {
        let len = u32::try_from(bytes.len()).map_err(|_| too_long())?;
        seal(
            &self.subkey(b"vfs seal"),
            context,
            &[&len.to_be_bytes(), bytes],
            padded_len(4 + bytes.len()),
        )
    }

    /// `None` unless `sealed` is exactly what [`seal`](Self::seal) made for this context.
    pub(crate) fn open(&self, context: &[u8], mut sealed: Vec<u8>) -> Option<Vec<u8>> {
        let (len, rest) =
            open(&self.subkey(b"vfs seal"), context, &mut sealed)?.split_first_chunk()?;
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

#[cfg(feature = "sync")]
fn padded_len(len: usize) -> usize {
    super::padding::padme(len.max(MIN_PADDED_LEN))
}

pub(super) fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    fill_randomly(&mut bytes).map(|()| bytes)
}

fn too_long() -> Error {
    Error::Unsupported("that is too long to encrypt".into())
}

#[cfg(all(test, feature = "sync"))]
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
