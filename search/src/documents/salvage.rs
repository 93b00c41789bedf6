//! Rebuilding a zip file that has lost its list of members, which is at its end.

use std::io::{self, Cursor, Read, Write};

use flate2::bufread::DeflateDecoder;
use memchr::memmem;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::Nesting;
use super::archive::member_name;

const MEMBER: &[u8] = b"PK\x03\x04";
const DESCRIPTOR: &[u8] = b"PK\x07\x08";
/// The most bytes that are unpacked, since the new file is held in memory.
const MAX_LEN: u64 = 128 << 20;

/// A sound zip file with as much of each member of `damaged` as can be unpacked.
pub(super) fn rebuild(mut damaged: &[u8], nesting: &Nesting) -> io::Result<Vec<u8>> {
    let (mut rebuilt, mut room) = (ZipWriter::new(Cursor::new(Vec::new())), MAX_LEN);
    let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
    while room > 0
        && let Some(start) = memmem::find(damaged, MEMBER)
        && let Some((header, rest)) = damaged[start..].split_first_chunk::<30>()
    {
        let field = |at: usize| usize::from(u16::from_le_bytes([header[at], header[at + 1]]));
        let (flags, method, name_len) = (field(6), field(8), field(26));
        let Some(data) = rest.get(name_len + field(28)..) else { break };
        let (is_encrypted, is_sized) = (flags & 1 != 0, flags & 8 == 0);
        let mut bytes = Vec::new();
        damaged = data;
        if method == 8 && !is_encrypted {
            // What comes before an error is kept.
            let decoder = nesting.meter(DeflateDecoder::new(&mut damaged));
            let _ = decoder.take(room).read_to_end(&mut bytes);
        } else {
            let len = match is_sized {
                true => data.len().min(field(18) | field(20) << 16),
                false => memmem::find(data, DESCRIPTOR).unwrap_or(data.len()),
            };
            damaged = &data[len..];
            if method == 0 && !is_encrypted {
                data[..len].take(room).read_to_end(&mut bytes)?;
            }
        }
        room -= bytes.len() as u64;
        // A name that has come before is refused.
        if rebuilt.start_file(member_name(&rest[..name_len]), options).is_ok() {
            rebuilt.write_all(&bytes)?;
        }
    }
    Ok(rebuilt.finish()?.into_inner())
}
