//! The file that holds a master key, wrapped once for each passphrase.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use argon2::{Algorithm, Argon2, Block, Params, Version};
use hmac::Mac;
use zeroize::Zeroizing;

use super::Secret;
use super::master::{KeyBytes, MasterKey, mac, open, random, seal};
use crate::base::model::{ContentHash, GlobalId, Time, from_hex, to_hex};
use crate::{Error, Result};

const MAGIC: &[u8; 8] = b"vfs-keys";
const VERSION: u32 = 1;
const SLOT_LEN: usize = 116;
const MAX_KEYS: usize = 32;
/// Argon2id's KiB, passes and lanes: RFC 9106's second recommendation.
const COST: [u32; 3] = [64 << 10, 3, 4];
const MAX_COST: [u32; 3] = [1 << 20, 16, 16];

/// Identifies one of the keys that open something. It prints as 16 hex digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KeyId(u64);

impl fmt::Display for KeyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

impl FromStr for KeyId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let id = u64::from_str_radix(text, 16).ok().filter(|_| text.len() == 16);
        id.map(Self).ok_or_else(|| Error::InvalidInput("a key's id has 16 hex digits".into()))
    }
}

/// One of the passphrases that open something.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Key {
    /// Its id.
    pub id: KeyId,
    /// When it was added.
    pub created: Time,
    /// Whether this handle's passphrase is this one.
    pub is_in_use: bool,
}

/// A key set's master key, and which key gave it.
#[derive(Clone)]
pub(crate) struct Unlocked {
    pub id: GlobalId,
    pub key: KeyId,
    pub master: Arc<MasterKey>,
    /// Of that key's passphrase. `None` if it came from a daemon, with no passphrase.
    pub(super) proof: Option<[u8; 32]>,
}

impl Unlocked {
    pub(crate) fn by(
        secret: &Secret,
        (id, key): (GlobalId, KeyId),
        master: Arc<MasterKey>,
    ) -> Self {
        Self { id, key, proof: Some(master.proof_of(secret)), master }
    }

    /// What a daemon tells a client, unless that has sent the proof of another passphrase. The proof
    /// itself stays here, since it would let passphrases be guessed offline and without Argon2.
    #[cfg_attr(not(feature = "daemon"), allow(dead_code))]
    pub(crate) fn lend(&self, proof: Option<&str>) -> Option<String> {
        // Comparing hashes keeps the time from telling where they differ.
        let hashed = |proof: Option<[u8; 32]>| proof.map(|it| ContentHash::of(&it));
        let is_right =
            |proof| self.proof.is_some() && hashed(from_hex(proof)) == hashed(self.proof);
        proof.is_none_or(is_right).then(|| format!("{} {}", self.key, to_hex(&*self.master.bytes)))
    }

    pub(super) fn borrowed(keys: &KeySet, text: &str) -> Option<Self> {
        let (key, master) = text.split_once(' ')?;
        let (key, master) = (key.parse().ok()?, Arc::new(MasterKey::new(from_hex(master)?.into())));
        keys.is_authentic(&master).then_some(Self { id: keys.id, key, master, proof: None })
    }
}

#[derive(Clone)]
pub(crate) struct KeySet {
    pub id: GlobalId,
    /// Counts the changes.
    pub generation: u64,
    slots: Vec<Slot>,
    /// The HMAC that it was read with.
    tag: [u8; 32],
}

#[derive(Clone)]
struct Slot {
    id: KeyId,
    created: i64,
    cost: [u32; 3],
    salt: [u8; 16],
    wrapped: [u8; 72],
}

impl KeySet {
    /// A new master key, which `secret` unlocks.
    pub(crate) fn generate(secret: &Secret) -> Result<(Self, Unlocked)> {
        let (id, master) = (GlobalId::random()?, Arc::new(MasterKey::generate()?));
        let mut keys = Self { id, generation: 0, slots: Vec::new(), tag: [0; 32] };
        let key = keys.add(&master, secret)?;
        Ok((keys, Unlocked::by(secret, (id, key), master)))
    }

    pub(crate) fn parse(bytes: &[u8]) -> Result<Self> {
        let damaged = || Error::BadRemote("its keys are damaged".into());
        let (body, checksum) = bytes.split_last_chunk().ok_or_else(damaged)?;
        let rest = body.strip_prefix(MAGIC).filter(|_| ContentHash::of(body).0 == *checksum);
        let mut rest = rest.ok_or_else(damaged)?;
        match take(&mut rest).map(u32::from_be_bytes) {
            Some(VERSION) => Self::parse_fields(rest).ok_or_else(damaged),
            Some(later) => Err(Error::NewerRemoteFeature { feature: format!("keys-{later}") }),
            None => Err(damaged()),
        }
    }

    fn parse_fields(mut rest: &[u8]) -> Option<Self> {
        let (id, generation) = (GlobalId(take(&mut rest)?), u64::from_be_bytes(take(&mut rest)?));
        let (slots, tag) = rest.split_last_chunk()?;
        let slots: Vec<_> = slots.chunks(SLOT_LEN).map(Slot::parse).collect::<Option<_>>()?;
        (1..=MAX_KEYS).contains(&slots.len()).then_some(Self { id, generation, slots, tag: *tag })
    }

    pub(crate) fn to_bytes(&self, master: &MasterKey) -> Vec<u8> {
        let mut bytes = self.body();
        bytes.extend(mac(&master.subkey(b"vfs keys"), &bytes).finalize().into_bytes());
        bytes.extend(ContentHash::of(&bytes).0);
        bytes
    }

    /// Whether it was written by someone who had the master key.
    pub(crate) fn is_authentic(&self, master: &MasterKey) -> bool {
        mac(&master.subkey(b"vfs keys"), &self.body()).verify_slice(&self.tag).is_ok()
    }

    pub(crate) fn has(&self, key: KeyId) -> bool {
        self.slots.iter().any(|slot| slot.id == key)
    }

    pub(crate) fn list(&self, in_use: KeyId) -> Vec<Key> {
        let key = |slot: &Slot| Key {
            id: slot.id,
            created: Time::new(slot.created, 0),
            is_in_use: slot.id == in_use,
        };
        self.slots.iter().map(key).collect()
    }

    /// `None` if no key has this secret.
    pub(crate) fn unlock(&self, secret: &Secret) -> Result<Option<Unlocked>> {
        for slot in &self.slots {
            let (key, mut wrapped) =
                (stretch(secret, &slot.salt, slot.cost)?, Zeroizing::new(slot.wrapped));
            if let Some(bytes) =
                open(&key, &self.context(), &mut *wrapped).and_then(<[u8]>::first_chunk)
            {
                let master = Arc::new(MasterKey::new(KeyBytes::new(*bytes)));
                return Ok(Some(Unlocked::by(secret, (self.id, slot.id), master)));
            }
        }
        Ok(None)
    }

    pub(crate) fn add(&mut self, master: &MasterKey, secret: &Secret) -> Result<KeyId> {
        if self.slots.len() >= MAX_KEYS {
            return Err(Error::InvalidInput(format!("there are {MAX_KEYS} keys already")));
        } else if let Some(same) = self.unlock(secret)? {
            // Removing one of two such keys would seem to end a passphrase that still works.
            return Err(Error::InvalidInput(format!("the key {} has that passphrase", same.key)));
        }
        let (id, salt, mut wrapped) = (KeyId(u64::from_be_bytes(random()?)), random()?, [0; 72]);
        let key = stretch(secret, &salt, COST)?;
        wrapped.copy_from_slice(&seal(&key, &self.context(), &[&*master.bytes], 32)?);
        self.slots.push(Slot { id, created: Time::now().seconds(), cost: COST, salt, wrapped });
        Ok(id)
    }

    pub(crate) fn remove(&mut self, key: KeyId) {
        self.slots.retain(|slot| slot.id != key);
    }

    fn context(&self) -> Vec<u8> {
        [&MAGIC[..], &VERSION.to_be_bytes(), &self.id.0].concat()
    }

    fn body(&self) -> Vec<u8> {
        let mut bytes = self.context();
        bytes.extend(self.generation.to_be_bytes());
        for Slot { id, created, cost, salt, wrapped } in &self.slots {
            let (id, created, cost) =
                (id.0.to_be_bytes(), created.to_be_bytes(), cost.map(u32::to_be_bytes));
            bytes.extend([&id[..], &created, cost.as_flattened(), salt, wrapped].concat());
        }
        bytes
    }
}

impl Slot {
    fn parse(mut bytes: &[u8]) -> Option<Self> {
        let rest = &mut bytes;
        let (id, created) =
            (KeyId(u64::from_be_bytes(take(rest)?)), i64::from_be_bytes(take(rest)?));
        let cost = [take(rest)?, take(rest)?, take(rest)?].map(u32::from_be_bytes);
        let is_payable = cost.iter().zip(MAX_COST).all(|(asked, most)| *asked <= most);
        (is_payable && params(cost).is_ok()).then_some(())?;
        Some(Self { id, created, cost, salt: take(rest)?, wrapped: take(rest)? })
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*first)
}

fn params([kib, passes, lanes]: [u32; 3]) -> argon2::Result<Params> {
    Params::new(kib, passes, lanes, None)
}

/// The wrapping key.
fn stretch(secret: &Secret, salt: &[u8], cost: [u32; 3]) -> Result<KeyBytes> {
    let failed = |error: argon2::Error| Error::Engine(format!("Argon2: {error}").into());
    let (params, mut key) = (params(cost).map_err(failed)?, KeyBytes::default());
    let mut memory = Zeroizing::new(vec![Block::default(); params.block_count()]);
    let argon2 = Argon2::new(Algorithm::Argon2id, Version::V0x13, params);
    argon2
        .hash_password_into_with_memory(&secret.0, salt, &mut *key, &mut memory[..])
        .map_err(failed)?;
    Ok(key)
}

#[cfg(all(test, feature = "sync"))]
mod tests {
    use super::*;

    /// These were made from `docs/encryption-format.md` with libsodium and Argon2's reference code.
    #[test]
    fn what_another_writer_made_opens() {
        use base64::prelude::*;
        let [keys, blob] = [
            "dmZzLWtleXMAAAABaWlpaWlpaWlpaWlpaWlpaQAAAAAAAAAFa2tra2tra2sAAAAAa0nSAAAAAEAAAAAC\
             AAAABHNzc3Nzc3Nzc3Nzc3Nzc3Nubm5ubm5ubm5ubm5ubm5ubm5ubm5ubm45NAPbV9a0OSldFPD0d+Id\
             HKWdU7DzQ/gCxurKN6JEqBfJs2SO2UeMX4lQzZTHh2uEDV0wF/bS4zK8oc5HK+AOqgzMwWxYysd0pzGI\
             nOknJHVSFgCJql6yqiTCGdbiHFa5rSFCXwiZBThC8bJ+1KwF",
            "bm5ubm5ubm5ubm5ubm5ubm5ubm5ubm5uSjz5bVStHvH8FeHSG3slaTKd31EImmV/OvO3RVxkJ3A=",
        ]
        .map(|text| BASE64_STANDARD.decode(text).unwrap());
        let set = KeySet::parse(&keys).unwrap();
        let Unlocked { key, master, .. } =
            set.unlock(&Secret::new("caf\u{e9}").unwrap()).unwrap().unwrap();
        assert_eq!((key.to_string(), set.generation), ("6b".repeat(8), 5));
        assert_eq!(set.to_bytes(&master), keys);
        assert_eq!(master.open(b"push", blob).unwrap(), b"dear");
        assert_eq!(
            master.conceal(&ContentHash::of(b"")).to_string(),
            "9b785e8bd88a6216d051f398e540f361f9e204096ad7e93f20c2370e2b4f9192"
        );
    }

    #[test]
    fn damage_is_not_a_wrong_passphrase_and_a_forgery_is_not_authentic() {
        let secret = Secret::new("open").unwrap();
        let (keys, Unlocked { master, .. }) = KeySet::generate(&secret).unwrap();
        let bytes = keys.to_bytes(&master);
        let read = KeySet::parse(&bytes).unwrap();
        assert!(read.is_authentic(&read.unlock(&secret).unwrap().unwrap().master));
        assert!(read.unlock(&Secret::new("Open").unwrap()).unwrap().is_none());
        for at in 0..bytes.len() {
            let mut flipped = bytes.clone();
            flipped[at] ^= 0x10;
            assert!(matches!(KeySet::parse(&flipped), Err(Error::BadRemote(_))));
            assert!(matches!(KeySet::parse(&bytes[..at]), Err(Error::BadRemote(_))));
            let end = flipped.len() - 32;
            let checksum = ContentHash::of(&flipped[..end]).0;
            flipped[end..].copy_from_slice(&checksum);
            assert!(at >= end || !KeySet::parse(&flipped).is_ok_and(|it| it.is_authentic(&master)));
        }
    }
}
