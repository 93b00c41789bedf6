//! A passphrase, and where a handle gets one from.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};
use std::{fmt, str};

use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use super::{KeySet, Unlocked};
use crate::base::model::to_hex;
use crate::base::parallel::lock;
use crate::{Error, Result};

const MAX_LEN: usize = 64 << 10;

/// A passphrase, or the bytes of a key file. It is never printed, and is zeroed when it is dropped.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(pub(super) Zeroizing<Vec<u8>>);

impl Secret {
    /// Leaves out one final line ending. Text also loses a byte order mark, and is normalised, so that
    /// it is the same secret whether it is typed or saved by an editor.
    pub fn new(bytes: impl Into<Vec<u8>>) -> Result<Self> {
        Self::normalised(&Zeroizing::new(bytes.into()))
    }

    /// Reads a key file of at most 64 KiB, which may be a pipe.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::normalised(&File::open(path).and_then(read).map_err(Error::host(path))?)
    }

    /// Runs a command that prints the secret. It gets no standard input.
    pub fn from_command(command: &mut Command) -> Result<Self> {
        let mut child = command.stdin(Stdio::null()).stdout(Stdio::piped()).spawn()?;
        let printed = child.stdout.take().map(read).transpose();
        match child.wait()? {
            status if status.success() => Self::normalised(&printed?.unwrap_or_default()),
            status => Err(Error::InvalidInput(format!("the password command failed ({status})"))),
        }
    }

    /// Writes what [`from_file`](Self::from_file) reads back as this secret.
    #[cfg(feature = "daemon")]
    pub(crate) fn write_to(&self, mut out: impl io::Write) -> io::Result<()> {
        out.write_all(&self.0).and_then(|()| out.write_all(b"\r\n"))
    }

    fn normalised(given: &[u8]) -> Result<Self> {
        let line =
            given.strip_suffix(b"\n").map_or(given, |it| it.strip_suffix(b"\r").unwrap_or(it));
        // With room for the longest result, no copy is left behind by growing.
        let mut bytes = Zeroizing::new(Vec::with_capacity(3 * line.len()));
        match str::from_utf8(line) {
            Ok(text) => text.strip_prefix('\u{feff}').unwrap_or(text).nfc().for_each(|letter| {
                bytes.extend_from_slice(letter.encode_utf8(&mut [0; 4]).as_bytes());
            }),
            Err(_) => bytes.extend_from_slice(line),
        }
        let problem = match given.len() {
            _ if bytes.is_empty() => "is empty",
            ..=MAX_LEN => return Ok(Self(bytes)),
            _ => "is longer than 64 KiB",
        };
        Err(Error::InvalidInput(format!("the passphrase {problem}")))
    }
}

fn read(source: impl Read) -> io::Result<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(MAX_LEN + 64));
    source.take(MAX_LEN as u64 + 1).read_to_end(&mut bytes).map(|_| bytes)
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

/// What a passphrase is wanted for.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct SecretRequest {
    /// The address of what is encrypted.
    pub place: String,
    /// Whether the passphrase is being chosen now. A prompt should then ask for it twice.
    pub is_new: bool,
    /// Whether the vault's daemon has unlocked it already, so that no prompt is needed. A passphrase that
    /// is given all the same has to be right.
    pub is_optional: bool,
}

type Ask = dyn Fn(&SecretRequest) -> Result<Option<Secret>> + Send + Sync;

/// A handle's source of passphrases, and what it has unlocked with them.
#[derive(Clone, Default)]
pub(crate) struct Secrets {
    ask: Option<Arc<Ask>>,
    unlocked: Arc<Mutex<Vec<Unlocked>>>,
    early: Arc<Mutex<Option<EarlyAnswer>>>,
}

/// A passphrase that was asked for before the vault's keys could be read.
struct EarlyAnswer {
    place: String,
    secret: Secret,
    /// What it unlocked in a copy of the keys.
    unlocked: Option<Unlocked>,
}

impl Secrets {
    pub(crate) fn new(ask: Arc<Ask>) -> Self {
        Self { ask: Some(ask), ..Self::default() }
    }

    pub(crate) fn ask(&self, place: &str, is_new: bool) -> Result<Secret> {
        let secret =
            self.try_ask(SecretRequest { place: place.into(), is_new, is_optional: false })?;
        secret.ok_or_else(|| Error::NoKey(place.into()))
    }

    fn try_ask(&self, request: SecretRequest) -> Result<Option<Secret>> {
        if let Some(early) = lock(&self.early).take_if(|early| early.place == request.place) {
            return Ok(Some(early.secret));
        }
        Ok(self.ask.as_ref().map(|ask| ask(&request)).transpose()?.flatten())
    }

    /// Asks for a passphrase, unless the key that was used before is still in `keys`.
    pub(crate) fn unlock(&self, keys: &KeySet, place: &str) -> Result<Unlocked> {
        match self.known(keys) {
            Some(known) if keys.has(known.key) && known.proof.is_some() => Ok(known),
            _ => self.unlock_with(keys, place, &self.ask(place, false)?),
        }
    }

    /// Like [`unlock`](Self::unlock), but a handle stays unlocked when its key is removed, and `borrow`
    /// may get the key from a daemon, which checks the proof of a passphrase if it is given one.
    pub(crate) fn unlock_vault(
        &self,
        keys: &KeySet,
        place: &str,
        borrow: impl Fn(Option<String>) -> Option<Zeroizing<String>>,
    ) -> Result<Unlocked> {
        if let Some(known) = self.known(keys) {
            return Ok(known);
        }
        let is_current = |early: &mut EarlyAnswer| {
            early.unlocked.as_ref().is_some_and(|it| it.id == keys.id && keys.has(it.key))
        };
        let early = lock(&self.early).take_if(is_current);
        if let Some(unlocked) = early.and_then(|early| early.unlocked) {
            self.keep(&unlocked);
            return Ok(unlocked);
        }
        let Some(mut lent) = borrow(None).and_then(|text| Unlocked::borrowed(keys, &text)) else {
            return self.unlock(keys, place);
        };
        let request = SecretRequest { place: place.into(), is_new: false, is_optional: true };
        if let Some(secret) = self.try_ask(request)? {
            let proof = lent.master.proof_of(&secret);
            if !keys.has(lent.key) || borrow(Some(to_hex(&proof))).is_none() {
                return self.unlock_with(keys, place, &secret);
            }
            lent.proof = Some(proof);
        }
        self.keep(&lent);
        Ok(lent)
    }

    /// Tries a copy of a vault's keys, which may be out of date. Unless it opens a key that the real ones
    /// still have, the same passphrase is then tried on those.
    pub(crate) fn unlock_ahead(&self, copy: &KeySet, place: &str) -> Result<()> {
        if self.known(copy).is_none() {
            let secret = self.ask(place, false)?;
            let unlocked = copy.unlock(&secret)?;
            *lock(&self.early) = Some(EarlyAnswer { place: place.into(), secret, unlocked });
        }
        Ok(())
    }

    fn known(&self, keys: &KeySet) -> Option<Unlocked> {
        lock(&self.unlocked).iter().find(|it| it.id == keys.id).cloned()
    }

    fn unlock_with(&self, keys: &KeySet, place: &str, secret: &Secret) -> Result<Unlocked> {
        keys.unlock(secret)?
            .ok_or_else(|| Error::WrongKey(place.into()))
            .inspect(|it| self.keep(it))
    }

    pub(crate) fn keep(&self, unlocked: &Unlocked) {
        let mut all = lock(&self.unlocked);
        all.retain(|it| it.id != unlocked.id);
        all.push(unlocked.clone());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_passphrase_is_the_same_however_it_was_saved() {
        let typed = Secret::new("caf\u{e9} noir").unwrap();
        for saved in ["caf\u{e9} noir\n", "\u{feff}caf\u{e9} noir\r\n", "cafe\u{301} noir"] {
            assert_eq!(Secret::new(saved).unwrap(), typed);
        }
        for other in ["caf\u{e9} noir ", "caf\u{e9} noir\n\n", "caf\u{e9} noir\r"] {
            assert_ne!(Secret::new(other).unwrap(), typed);
        }
        assert_eq!(*Secret::new(*b"\xff\x00\r").unwrap().0, b"\xff\x00\r");
        assert!(Secret::new("\u{feff}\n").is_err() && Secret::from_file("/dev/zero").is_err());
    }
}
