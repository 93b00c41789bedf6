//! From edited text back to the encoding that it was read from.

use super::{code_page, decode};

type Encoder<'a> = &'a dyn Fn(&str) -> Vec<u8>;

/// Encodes `text` in the encoding of the file `original`, with a byte-order mark if that has one.
///
/// Returns `None` if either round trip is lossy: if decoding and encoding `original` would change
/// its bytes, or the result would not decode to `text`.
pub fn encode_like(original: &[u8], text: &str) -> Option<Vec<u8>> {
    let encoders: [Encoder<'_>; 6] = [
        &|text| text.into(),
        &|text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        &|text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        &|text| text.chars().map(u32::from).flat_map(u32::to_le_bytes).collect(),
        &|text| text.chars().map(u32::from).flat_map(u32::to_be_bytes).collect(),
        &|text| code_page::guess(original).encode(text).0.into(),
    ];
    let old = decode(original)?;
    let mut forms = encoders.iter().flat_map(|encode| ["", "\u{FEFF}"].map(|mark| (encode, mark)));
    let (encode, mark) = forms.find(|(encode, mark)| {
        original.strip_prefix(&encode(mark)[..]).is_some_and(|rest| encode(&old) == rest)
    })?;
    let bytes = [encode(mark), encode(text)].concat();
    (decode(&bytes)? == text).then_some(bytes)
}
