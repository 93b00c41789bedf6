//! Searching inside documents, and for words as people type them.

mod advice;
mod formats;
mod gaps;
mod growth;
mod pdf;
mod readers;
mod words;

use std::io::{Cursor, Write};

use vfs_core::*;

/// A file from `tests/samples`.
fn sample(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/samples/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn tar(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, *bytes).unwrap();
    }
    archive.into_inner().unwrap()
}

/// A PDF with a page for each of `pages`. `/F` is Helvetica, `/J` is a Japanese font that has no
/// table of Unicode, `/U` has no meaning for its glyphs, and `/P0` and `/P1` are pictures.
fn pdf_of(pages: &[&str]) -> Vec<u8> {
    let composite = |ordering: &str| {
        format!(
            "<</Type/Font/Subtype/Type0/BaseFont/X/Encoding/Identity-H/DescendantFonts[<</Type/Font\
             /Subtype/CIDFontType0/BaseFont/X/CIDSystemInfo<</Registry(Adobe)/Ordering({ordering})/Supplement 2>>>>]>>"
        )
    };
    let picture = "<</Subtype/Image/Width 1/Height 1/Length 1>>stream\nx\nendstream";
    let kids: String = (0..pages.len()).map(|at| format!("{} 0 R ", 5 + 2 * at)).collect();
    let mut objects = vec![
        "<</Type/Catalog/Pages 2 0 R>>".to_owned(),
        format!(
            "<</Type/Pages/Kids[{kids}]/Count {}/MediaBox[0 0 600 800]/Resources<</XObject<</P0 3 0 R/P1 4 0 R>>\
             /Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica/Encoding/WinAnsiEncoding>>/J{}/U{}>>>>>>",
            pages.len(),
            composite("Japan1"),
            composite("Identity"),
        ),
        picture.to_owned(),
        picture.to_owned(),
    ];
    for content in pages {
        objects.push(format!("<</Type/Page/Parent 2 0 R/Contents {} 0 R>>", objects.len() + 2));
        objects.push(format!("<</Length {}>>stream\n{content}\nendstream", content.len()));
    }
    let (mut file, mut table) = (String::from("%PDF-1.4\n"), String::new());
    for (number, object) in (1..).zip(&objects) {
        table += &format!("{:010} 00000 n \n", file.len());
        file += &format!("{number} 0 obj\n{object}\nendobj\n");
    }
    let (size, start) = (objects.len() + 1, file.len());
    file += &format!("xref\n0 {size}\n0000000000 65535 f \n{table}");
    format!("{file}trailer\n<</Size {size}/Root 1 0 R>>\nstartxref\n{start}\n%%EOF\n").into_bytes()
}

/// The content of a page that a picture covers.
const SCANNED_PAGE: &str = "600 0 0 800 0 0 cm /P0 Do";
const PNG: &[u8] = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\x01\0\0\0\x01\x08\0\0\0\0";

/// The one snippet that `query` finds in the vault.
#[track_caller]
fn only_snippet(vault: &Vault, query: &str) -> Snippet {
    let mut hits: Vec<_> = vault.search(query).unwrap().map(Result::unwrap).collect();
    assert_eq!(hits.len(), 1, "{query}");
    hits.remove(0).snippets.remove(0)
}
