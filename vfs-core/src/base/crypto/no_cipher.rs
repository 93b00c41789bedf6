//! Stands in for the ciphers in a build without encryption, where none can be made.

use crate::Result;

pub(crate) enum Cipher {}

/// Its field is private, so that callers are not told that their code is unreachable.
pub(crate) struct Siv(Cipher);

impl Cipher {
    pub(crate) fn ephemeral() -> Result<Option<Self>> {
        Ok(None)
    }

    pub(crate) fn siv(&self) -> Siv {
        match *self {}
    }
}

impl Siv {
    pub(crate) fn seal(&mut self, _: [&[u8]; 2], _: &mut [u8]) {
        match self.0 {}
    }

    pub(crate) fn open<'a>(&mut self, _: [&[u8]; 2], _: &'a mut [u8]) -> Option<&'a [u8]> {
        match self.0 {}
    }
}
