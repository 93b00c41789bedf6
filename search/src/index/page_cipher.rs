//! What an encrypted vault gives its index.

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// Seals the pages of an index's files, each for one `place`.
pub trait PageCipher: Debug + Send + Sync + UnwindSafe + RefUnwindSafe {
    /// Encrypts all of `page` but its first 16 bytes, and puts the tag there.
    fn seal(&self, place: &[u8], page: &mut [u8]);

    /// Decrypts in place. Returns whether [`seal`](Self::seal) made `page` for this place.
    fn open(&self, place: &[u8], page: &mut [u8]) -> bool;
}
