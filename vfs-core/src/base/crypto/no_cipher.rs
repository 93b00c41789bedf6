//! Stands in for the ciphers in a build without encryption, where none can be made.

use crate::Result;

pub(crate) enum Cipher {}

impl Cipher {
    pub(crate) fn ephemeral() -> Result<Option<Self>> {
        Ok(None)
    }

    pub(crate) fn seal(&self, _: [&[u8]; 2], _: &mut [u8]) {
        match *self {}
    }

    pub(crate) fn open<'a>(&self, _: [&[u8]; 2], _: &'a mut [u8]) -> Option<&'a [u8]> {
        match *self {}
    }
}
