//! Hiding the exact length of what is sealed.

use super::cipher::Cipher;

pub(crate) const TAG_LEN: usize = 16;

/// Padmé (Nikitin and others, 2019). It adds at most 3.2% from 64 KiB up.
pub(super) fn padme(len: usize) -> usize {
    let bits = len.max(2).ilog2();
    len.next_multiple_of(1 << (bits - bits.ilog2() - 1))
}

/// How a sealed message ends: with `mark`, which is not zero, and then zeros.
#[derive(Clone, Copy)]
pub(crate) struct Padding {
    pub mark: u8,
    /// The length of a short message is a multiple of this.
    pub unit: usize,
    /// It is not padded beyond this sealed length.
    pub limit: usize,
}

impl Padding {
    pub(crate) const USUAL: Self = Self { mark: 0x80, unit: 16, limit: usize::MAX };

    pub(crate) fn sealed_len(self, len: usize) -> usize {
        let padded = if len < 256 { (len + 1).next_multiple_of(self.unit) } else { padme(len + 1) };
        (TAG_LEN + padded).min(self.limit).max(TAG_LEN + len + 1)
    }

    /// Appends the sealed form of `bytes` to `out`.
    pub(crate) fn seal(
        self,
        cipher: &Cipher,
        context: [&[u8]; 2],
        bytes: &[u8],
        out: &mut Vec<u8>,
    ) {
        let (start, len) = (out.len(), self.sealed_len(bytes.len()));
        out.reserve(len);
        out.extend_from_slice(&[0; TAG_LEN]);
        out.extend_from_slice(bytes);
        out.push(self.mark);
        out.resize(start + len, 0);
        cipher.seal(context, &mut out[start..]);
    }

    /// The bytes that were sealed, and their mark.
    pub(crate) fn open(
        cipher: &Cipher,
        context: [&[u8]; 2],
        mut sealed: Vec<u8>,
    ) -> Option<(Vec<u8>, u8)> {
        let padded = cipher.open(context, &mut sealed)?;
        let len = padded.iter().rposition(|byte| *byte != 0)?;
        let mark = padded[len];
        sealed.copy_within(TAG_LEN..TAG_LEN + len, 0);
        sealed.truncate(len);
        Some((sealed, mark))
    }
}
