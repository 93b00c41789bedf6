//! A host path in JSON: a string, or where it is not UTF-8 a list of bytes.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Deserializer, Serializer};

pub(crate) fn serialize<S: Serializer>(path: &Path, out: S) -> Result<S::Ok, S::Error> {
    match path.to_str() {
        Some(text) => out.serialize_str(text),
        None => out.serialize_bytes(path.as_os_str().as_encoded_bytes()),
    }
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<PathBuf, D::Error> {
    Ok(super::os_str(&serde_bytes::ByteBuf::deserialize(input)?).into())
}
