//! Keys: big-endian integers and NUL-terminated names. Encoded keys therefore sort in the order of
//! their fields, and no complete key is a prefix of another.

use smallvec::SmallVec;

use crate::base::model::{
    ActorId, BranchId, ContentHash, FileId, GlobalId, Label, Name, Seq, Version,
};

/// An encoded key for use in an in-memory map. Most keys fit inline without an allocation, which
/// matters because a large commit spends most of its time in those maps.
pub(crate) type ShortKey = SmallVec<[u8; 32]>;

pub(crate) trait Key: Sized {
    fn write(&self, out: &mut Vec<u8>);

    /// Takes one key off the front of `input`.
    fn read(input: &mut &[u8]) -> Option<Self>;

    fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(48);
        self.write(&mut out);
        out
    }

    fn from_bytes(mut bytes: &[u8]) -> Option<Self> {
        Self::read(&mut bytes).filter(|_| bytes.is_empty())
    }
}

fn take<const N: usize>(input: &mut &[u8]) -> Option<[u8; N]> {
    let (head, rest) = input.split_first_chunk()?;
    *input = rest;
    Some(*head)
}

fn take_terminated<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (head, rest) = input.split_at(input.iter().position(|&byte| byte == 0)?);
    *input = &rest[1..];
    Some(head)
}

macro_rules! fixed_width {
    ($($key:ty: |$value:ident| $write:expr, |$bytes:ident| $read:expr;)*) => {$(
        impl Key for $key {
            fn write(&self, out: &mut Vec<u8>) {
                let $value = self;
                out.extend($write);
            }

            fn read(input: &mut &[u8]) -> Option<Self> {
                take(input).map(|$bytes| $read)
            }
        }
    )*};
}

fixed_width! {
    u32: |number| number.to_be_bytes(), |bytes| Self::from_be_bytes(bytes);
    u64: |number| number.to_be_bytes(), |bytes| Self::from_be_bytes(bytes);
    BranchId: |id| id.0.to_be_bytes(), |bytes| Self(u32::from_be_bytes(bytes));
    FileId: |id| id.0.to_be_bytes(), |bytes| Self(u64::from_be_bytes(bytes));
    Seq: |seq| seq.0.to_be_bytes(), |bytes| Self(u64::from_be_bytes(bytes));
    Version: |version| version.0.to_be_bytes(), |bytes| Self(u64::from_be_bytes(bytes));
    ContentHash: |hash| hash.0, |bytes| Self(bytes);
    GlobalId: |id| id.0, |bytes| Self(bytes);
    ActorId: |id| id.0, |bytes| Self(bytes);
}

impl Key for Name {
    fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.as_bytes());
        out.push(0);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        Self::new(take_terminated(input)?).ok()
    }
}

impl Key for Label {
    fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.as_str().as_bytes());
        out.push(0);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        Self::new("key", str::from_utf8(take_terminated(input)?).ok()?).ok()
    }
}

macro_rules! tuples {
    ($(($($field:ident $index:tt),*))*) => {$(
        #[allow(unused_variables, reason = "the empty tuple reads and writes nothing")]
        impl<$($field: Key),*> Key for ($($field,)*) {
            fn write(&self, out: &mut Vec<u8>) {
                $(self.$index.write(out);)*
            }

            fn read(input: &mut &[u8]) -> Option<Self> {
                Some(($($field::read(input)?,)*))
            }
        }
    )*};
}

tuples! { () (A 0, B 1) (A 0, B 1, C 2) (A 0, B 1, C 2, D 3) }
