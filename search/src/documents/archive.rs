//! The members of tar and zip archives.

use std::io::Read;

use super::Outcome;
use super::package::{Package, zip_gap};
use crate::readers::Extraction;
use crate::{Gap, TextBuilder, decode};

/// Whether `head` starts with a tar header. The oldest kind has only its checksum to tell it by.
pub(super) fn is_tar(head: &[u8]) -> bool {
    let Some(block) = head.get(..512).filter(|block| block.contains(&0)) else { return false };
    let sum: u32 =
        block[..148].iter().chain(&[b' '; 8]).chain(&block[156..]).map(|&it| u32::from(it)).sum();
    tar::Header::from_byte_slice(block).cksum().is_ok_and(|stated| stated == sum)
}

pub(super) fn read_tar(
    input: &mut dyn Read,
    extraction: &Extraction<'_>,
    out: &mut TextBuilder,
) -> Outcome {
    for entry in tar::Archive::new(input).entries()? {
        let mut entry = entry?;
        let kind = entry.header().entry_type();
        if kind.is_file() || kind.is_contiguous() || kind.is_gnu_sparse() {
            let name = member_name(&entry.path_bytes());
            extraction.member(&name, entry.size(), &mut entry, out);
        }
        if out.is_full() {
            break;
        }
    }
    Ok(())
}

pub(super) fn read_zip(package: &mut Package<'_>, out: &mut TextBuilder) -> Outcome {
    for number in 0..package.zip.len() {
        let entry = package.zip.by_index_data(number).map_err(zip_gap)?;
        let name = entry.name().map_or_else(|_| member_name(entry.name_raw()), Into::into);
        // macOS adds a file of Finder's data for each member.
        if entry.is_dir() || name.starts_with("__MACOSX/") {
            continue;
        }
        match package.zip.by_index(number).map_err(zip_gap) {
            Ok(mut member) => package.extraction.member(&name, member.size(), &mut member, out),
            Err(gap) => {
                out.start_part(&name);
                out.push_line(&name);
                out.note(Gap::new(gap.reason, format_args!("{name}: {gap}")));
            }
        }
        if out.is_full() || package.extraction.nesting.is_spent() {
            break;
        }
    }
    Ok(())
}

pub(super) fn member_name(bytes: &[u8]) -> String {
    let name = decode(bytes).unwrap_or_else(|| String::from_utf8_lossy(bytes));
    name.trim_start_matches("./").to_owned()
}
