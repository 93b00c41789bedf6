//! The three encodings of records.

use std::fmt;
use std::str::FromStr;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Result};

/// The first byte of a record. Another value lets a feature add fields to one kind of record.
pub(super) const FIRST_VERSION: u8 = 1;

/// bincode trusts a length prefix, and allocates for it, unless it has a limit.
const BINCODE: bincode::config::Configuration<
    bincode::config::LittleEndian,
    bincode::config::Varint,
    bincode::config::Limit<{ vfs_backends::MAX_VALUE_LEN }>,
> = bincode::config::standard().with_limit();

pub(crate) trait Record: Sized {
    fn encode(&self, codec: Codec) -> Result<Vec<u8>>;

    fn decode(codec: Codec, bytes: &[u8]) -> Option<Self>;
}

impl<T: Serialize + DeserializeOwned> Record for T {
    fn encode(&self, codec: Codec) -> Result<Vec<u8>> {
        codec.encode_value(FIRST_VERSION, self)
    }

    fn decode(codec: Codec, bytes: &[u8]) -> Option<Self> {
        codec.decode_value(FIRST_VERSION, bytes)
    }
}

/// How a vault encodes its records. File contents are not affected.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Codec {
    /// The smallest and fastest.
    #[default]
    Bincode,
    /// MessagePack, with field names.
    MessagePack,
    /// CBOR, with field names.
    Cbor,
}

impl Codec {
    /// Every codec.
    pub const ALL: &[Self] = &[Self::Bincode, Self::MessagePack, Self::Cbor];

    /// `bincode`, `msgpack` or `cbor`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Bincode => "bincode",
            Self::MessagePack => "msgpack",
            Self::Cbor => "cbor",
        }
    }

    pub(crate) fn encode<T: Record>(self, record: &T) -> Result<Vec<u8>> {
        record.encode(self)
    }

    pub(crate) fn decode<T: Record>(self, bytes: &[u8]) -> Option<T> {
        T::decode(self, bytes)
    }

    pub(super) fn encode_value(self, version: u8, record: &impl Serialize) -> Result<Vec<u8>> {
        let mut out = Vec::with_capacity(128);
        out.push(version);
        let failed = |error: &dyn fmt::Display| Error::Engine(error.to_string().into());
        match self {
            Self::Bincode => {
                bincode::serde::encode_into_std_write(record, &mut out, BINCODE)
                    .map_err(|error| failed(&error))?;
            }
            Self::MessagePack => {
                rmp_serde::encode::write_named(&mut out, record).map_err(|error| failed(&error))?;
            }
            Self::Cbor => {
                ciborium::into_writer(record, &mut out).map_err(|error| failed(&error))?
            }
        }
        Ok(out)
    }

    pub(super) fn decode_value<T: DeserializeOwned>(self, version: u8, bytes: &[u8]) -> Option<T> {
        let mut rest = bytes.strip_prefix(&[version])?;
        let record = match self {
            Self::Bincode => {
                let (record, len) = bincode::serde::decode_from_slice(rest, BINCODE).ok()?;
                rest = rest.get(len..)?;
                record
            }
            Self::MessagePack => rmp_serde::from_read(&mut rest).ok()?,
            Self::Cbor => ciborium::from_reader(&mut rest).ok()?,
        };
        rest.is_empty().then_some(record)
    }
}

impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Codec {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.iter().copied().find(|codec| codec.name() == name).ok_or_else(|| {
            Error::InvalidInput(format!("`{name}` is not a codec: use bincode, msgpack or cbor"))
        })
    }
}
