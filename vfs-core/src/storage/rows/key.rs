//! Keys: big-endian integers and NUL-terminated names. Encoded keys therefore sort in the order of
//! their fields, and no complete key is a prefix of another.

use smallvec::SmallVec;

use crate::base::model::{
    ActorId, BranchId, ContentHash, FileId, GlobalId, Label, Name, Seq, Version,
};

/// An encoded key for use in an in-memory map. Most keys fit inline without an allocation, which
/// matters because a large commit spends most of its time in those maps.
pub(crate) type ShortKey = SmallVec<[u8; 32]>;

/// What a part of a key holds, which decides whether an encrypted vault has to hide it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Field {
    /// A counter or a random id, of this many bytes.
    Number(usize),
    /// A hash, or a public key.
    Hash,
    Text,
}

pub(crate) trait Key: Sized {
    fn fields() -> Vec<Field>;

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
    ($($key:ty: $field:expr, |$value:ident| $write:expr, |$bytes:ident| $read:expr;)*) => {$(
        impl Key for $key {
            fn fields() -> Vec<Field> {
                vec![$field]
            }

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
    u32: Field::Number(4), |number| number.to_be_bytes(), |bytes| Self::from_be_bytes(bytes);
    u64: Field::Number(8), |number| number.to_be_bytes(), |bytes| Self::from_be_bytes(bytes);
    BranchId: Field::Number(4), |id| id.0.to_be_bytes(), |bytes| Self(u32::from_be_bytes(bytes));
    FileId: Field::Number(8), |id| id.0.to_be_bytes(), |bytes| Self(u64::from_be_bytes(bytes));
    Seq: Field::Number(8), |seq| seq.0.to_be_bytes(), |bytes| Self(u64::from_be_bytes(bytes));
    Version: Field::Number(8), |version| version.0.to_be_bytes(), |bytes| Self(u64::from_be_bytes(bytes));
    ContentHash: Field::Hash, |hash| hash.0, |bytes| Self(bytes);
    GlobalId: Field::Number(16), |id| id.0, |bytes| Self(bytes);
    ActorId: Field::Hash, |id| id.0, |bytes| Self(bytes);
}

impl Key for Name {
    fn fields() -> Vec<Field> {
        vec![Field::Text]
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.as_bytes());
        out.push(0);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        Self::new(take_terminated(input)?).ok()
    }
}

impl Key for Label {
    fn fields() -> Vec<Field> {
        vec![Field::Text]
    }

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
            fn fields() -> Vec<Field> {
                [Vec::new(), $($field::fields(),)*].concat()
            }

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
