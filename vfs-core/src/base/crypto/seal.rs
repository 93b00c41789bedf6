//! Sealing what a vault keeps outside its rows: packs, the index and its own files.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};

use super::cipher::Cipher;
use super::padding::Padding;

/// Starts each record of a sealed file, before its length.
const RECORD: &[u8; 8] = b"vfs-seal";
const NAME: &str = "sealed-";

/// A vault's cipher. For a vault that is not encrypted, every method leaves its input as it is.
///
/// A `context` is a kind of thing, and which one of that kind. Sealed bytes open only with their own.
#[derive(Clone, Default)]
pub(crate) struct Seal(pub Option<Arc<Cipher>>);

impl Seal {
    pub(crate) fn is_on(&self) -> bool {
        self.0.is_some()
    }

    pub(crate) fn sealed_len(&self, len: usize) -> usize {
        if self.is_on() { Padding::USUAL.sealed_len(len) } else { len }
    }

    /// Appends the sealed form of `bytes` to `out`.
    pub(crate) fn seal_into(&self, context: [&[u8]; 2], bytes: &[u8], out: &mut Vec<u8>) {
        match &self.0 {
            Some(cipher) => Padding::USUAL.seal(cipher, context, bytes, out),
            None => out.extend_from_slice(bytes),
        }
    }

    pub(crate) fn seal(&self, context: [&[u8]; 2], bytes: &[u8]) -> Vec<u8> {
        let mut sealed = Vec::new();
        self.seal_into(context, bytes, &mut sealed);
        sealed
    }

    pub(crate) fn open(&self, context: [&[u8]; 2], sealed: Vec<u8>) -> Option<Vec<u8>> {
        let Some(cipher) = &self.0 else { return Some(sealed) };
        Padding::open(cipher, context, sealed).map(|(bytes, _)| bytes)
    }

    /// What to write to a file of this `kind`, or to append to it, so that it holds `bytes`.
    pub(crate) fn record<'a>(&self, kind: &str, bytes: &'a [u8]) -> Cow<'a, [u8]> {
        if !self.is_on() {
            return bytes.into();
        }
        let mut record = [*RECORD, (self.sealed_len(bytes.len()) as u64).to_be_bytes()].concat();
        self.seal_into([b"file", kind.as_bytes()], bytes, &mut record);
        record.into()
    }

    /// What a file's [records](Self::record) hold.
    pub(crate) fn open_file(&self, kind: &str, file: Vec<u8>) -> Option<Vec<u8>> {
        if !Self::is_sealed_file(&file) {
            return Some(file).filter(|_| !self.is_on());
        }
        let (mut rest, mut bytes) = (&file[..], Vec::new());
        while !rest.is_empty() {
            let (len, after) =
                rest.strip_prefix(RECORD).filter(|_| self.is_on())?.split_first_chunk()?;
            let sealed;
            (sealed, rest) = after.split_at_checked(u64::from_be_bytes(*len).try_into().ok()?)?;
            bytes.extend(self.open([b"file", kind.as_bytes()], sealed.to_vec())?);
        }
        Some(bytes)
    }

    pub(crate) fn is_sealed_file(file: &[u8]) -> bool {
        file.starts_with(RECORD)
    }

    /// What to call a file whose name, of at most 159 bytes, must not show.
    pub(crate) fn file_name(&self, name: &str) -> String {
        match self.is_on() {
            true => format!("{NAME}{}", BASE64.encode(self.seal([b"name", b""], name.as_bytes()))),
            false => name.into(),
        }
    }

    /// The inverse of [`file_name`](Self::file_name). A name that is not sealed is returned as it is.
    pub(crate) fn open_name(&self, name: &str) -> Option<String> {
        let Some(sealed) = name.strip_prefix(NAME) else { return Some(name.into()) };
        let sealed = BASE64.decode(sealed).ok().filter(|_| self.is_on())?;
        String::from_utf8(self.open([b"name", b""], sealed)?).ok()
    }

    /// Bytes that stand for `bytes`, and tell nothing of them.
    pub(crate) fn conceal<const N: usize>(&self, bytes: [u8; N]) -> [u8; N] {
        let sealed = self.seal([b"stand-in", b""], &bytes);
        std::array::from_fn(|index| sealed[index])
    }
}

impl fmt::Debug for Seal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Seal").field(&self.is_on()).finish()
    }
}

#[cfg(all(test, feature = "encryption"))]
mod tests {
    use super::super::master::MasterKey;
    use super::*;
    use crate::base::model::to_hex;

    fn fixed() -> Seal {
        Seal(Some(Arc::new(Cipher::of(&MasterKey::new([7; 32].into())))))
    }

    /// These were made from `docs/encryption-format.md` with OpenSSL.
    #[test]
    fn it_agrees_with_another_writer() {
        let (seal, mut hash) = (fixed(), crate::ContentHash::of(b"").0);
        assert_eq!(
            to_hex(&seal.seal([b"part", b"here"], b"dear")),
            "b5e5f27160b0dfe0de54ec5ca87062446229102a49c4caf9bb5bdd16f63669c8"
        );
        seal.0.unwrap().scramble(&mut hash);
        assert_eq!(
            to_hex(&hash),
            "59fdd651ccc5643a778e3aad3db9945bca31531e0a6b75a49402f1090291f214"
        );
    }

    #[test]
    fn a_file_opens_only_whole_as_its_kind_and_with_its_key() {
        let (seal, other) = (fixed(), Seal(Cipher::ephemeral().unwrap().map(Arc::new)));
        let first = seal.record("list", b"one\0");
        let file = [first.clone(), seal.record("list", &[0; 300])].concat();
        assert_eq!(
            seal.open_file("list", file.clone()).unwrap(),
            [&b"one"[..], &[0; 301]].concat()
        );
        for (seal, kind) in [(&seal, "other"), (&other, "list"), (&Seal::default(), "list")] {
            assert_eq!(seal.open_file(kind, file.clone()), None);
        }
        for at in 0..file.len() {
            let mut flipped = file.clone();
            flipped[at] ^= 1;
            assert_eq!(seal.open_file("list", flipped), None);
            assert_eq!(seal.open_file("list", file[..at].into()).is_some(), at == first.len());
        }
    }

    #[test]
    fn the_longest_name_fits_a_file_system() {
        let (seal, name) = (fixed(), "n".repeat(159));
        let sealed = seal.file_name(&name);
        assert!(sealed.len() <= 255 && !sealed.contains("nnnn"));
        assert_eq!(
            (seal.open_name(&sealed), Seal::default().open_name(&sealed)),
            (Some(name), None)
        );
    }
}
