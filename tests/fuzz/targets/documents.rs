//! Any bytes inside each kind of document, read in this process. None of our readers panics, and the
//! text can be indexed. A panic in another crate is a gap, as it is in a worker.
#![no_main]

use std::io::{Cursor, Write};
use std::sync::LazyLock;

use vfs_search::Readers;
use vfs_search::internal::{Digest, Extractor};

static EXTRACTOR: LazyLock<Extractor> = LazyLock::new(|| {
    let abort = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if panic.location().is_none_or(|place| !place.file().contains("/registry/")) {
            abort(panic);
        }
    }));
    Extractor::new(Readers::new())
});

fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let options =
        zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for (name, bytes) in members {
        archive.start_file(*name, options).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// A PDF with no table of objects, which the parser then rebuilds.
fn pdf(page: &[u8], content: &[u8]) -> Vec<u8> {
    let start = b"%PDF-1.4\n1 0 obj<</Type/Catalog/Pages 2 0 R>>endobj\n\
        2 0 obj<</Type/Pages/Kids[3 0 R]/Count 1>>endobj\n3 0 obj<</Type/Page/Parent 2 0 R/Contents 4 0 R";
    let stream = format!(">>endobj\n4 0 obj<</Length {}>>stream\n", content.len());
    [start, page, stream.as_bytes(), content, b"\nendstream endobj\ntrailer<</Root 1 0 R>>"]
        .concat()
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choice, bytes)) = input.split_first() else { return };
    let links = br#"<Relationship Type="officeDocument" Target="a.xml"/>"#;
    let file = match choice % 10 {
        0 => [br"{\rtf1", bytes].concat(),
        1 => [b"MIME-Version: 1.0\n", bytes].concat(),
        2 => [b"From -\nSubject: =?\n", bytes].concat(),
        3 => pdf(b"", bytes),
        4 => pdf(bytes, br"/F 9 Tf (a\1b) Tj /X Do"),
        5 => zip(&[("_rels/.rels", links), ("a.xml", bytes), ("_rels/a.xml.rels", bytes)]),
        6 => zip(&[("META-INF/manifest.xml", b""), ("content.xml", bytes)]),
        7 => zip(&[("META-INF/container.xml", br#"<rootfile full-path="a"/>"#), ("a", bytes)]),
        8 => [b"PK\x03\x04", bytes].concat(),
        _ => bytes.to_vec(),
    };
    let text = EXTRACTOR.extract_here(&file);
    Digest::of(&text).entry(None).unwrap();
    assert!(text.lines().all(|line| !line.text.contains('\n')));
});
