//! Files that cannot be searched are stored, counted and listed.

use vfs_core::text::Reason;
use vfs_core::*;

use super::*;
use crate::assert_fails;
use crate::fixture::*;
use crate::search::with_every_index;

#[test]
fn each_kind_is_reported_once_counted_and_listed() {
    with_every_index(|vault| {
        let typed = "BT /F 12 Tf (kestrel) Tj ET";
        let nested = (0..14).fold(b"deep".to_vec(), |inner, _| gzip(inner));
        let glyphs = format!("BT /U 12 Tf <{}> Tj ET", "0101".repeat(40));
        let stamped = format!("q {SCANNED_PAGE} Q BT /F 8 Tf ({}) Tj ET", "stamp ".repeat(20));
        let files = [
            ("binary", noise(1, 3000), Reason::Binary),
            ("cut-docx", sample("letter.docx")[..3000].to_vec(), Reason::Broken),
            (
                "cut-gzip",
                gzip(format!("kestrel\n{}", prose(1, 9000)))[..9000].to_vec(),
                Reason::Broken,
            ),
            ("glyphs", pdf_of(&[&glyphs]), Reason::Scan),
            ("half-scan", pdf_of(&[typed, SCANNED_PAGE]), Reason::Scan),
            ("locked", sample("locked.pdf"), Reason::Locked),
            ("nested", nested, Reason::Limit),
            ("no-pdf", b"%PDF-1.7\nnothing".to_vec(), Reason::Broken),
            ("picture", PNG.to_vec(), Reason::Picture),
            ("scan", pdf_of(&[SCANNED_PAGE]), Reason::Scan),
            ("scan-copy", pdf_of(&[SCANNED_PAGE]), Reason::Scan),
            ("stamped", pdf_of(&[&stamped]), Reason::Scan),
            ("zip", zip(&[("a", &sample("locked.pdf")), ("b", b"kestrel")]), Reason::Locked),
        ];
        files.iter().for_each(|(name, bytes, _)| put(&vault.host("in").join(name), bytes));
        // A picture behind several slides is no scan.
        let slide = format!("q {SCANNED_PAGE} Q BT /F 12 Tf (title) Tj ET");
        put(&vault.host("in/slides"), pdf_of(&[&slide, &slide]));
        put(&vault.host("in/empty"), "");

        let report = vault.import(vault.host("in"), &ImportOptions::new())?.index;
        if vault.view()?.stats()?.index != "none" {
            let reported =
                report.unsearchable.iter().map(|it| (it.path.to_string(), it.gap.reason));
            let expected = files.iter().map(|(name, _, reason)| (format!("/in/{name}"), *reason));
            assert_eq!(Vec::from_iter(reported), Vec::from_iter(expected));
            assert_eq!(vault.view()?.update_index()?, IndexReport::default());
        }
        let counts = vault.view()?.count_unsearchable()?;
        assert_eq!(
            counts.to_string(),
            "1 past a limit, 3 broken, 2 locked, 5 scans, 1 picture, 1 binary"
        );
        assert!(!counts.is_partial);
        assert_eq!(paths(vault.find("unsearchable:any")).len(), files.len());
        assert_eq!(paths(vault.find("unsearchable:locked")), ["/in/locked", "/in/zip"]);
        assert_eq!(
            paths(vault.find("kestrel")),
            ["/in/cut-docx", "/in/cut-gzip", "/in/half-scan", "/in/zip"]
        );
        let hit = vault.search("unsearchable:locked name:zip")?.next().unwrap()?;
        assert_eq!(hit.gap.unwrap().detail, "a: it needs a password");
        assert_fails!(vault.view()?.text("in/scan"), Error::Unsearchable { .. });
        files.iter().for_each(|(name, bytes, _)| {
            assert_eq!(&vault.read(format!("in/{name}")).unwrap(), bytes)
        });

        vault.remove("in/scan")?;
        assert_eq!(vault.view()?.count_unsearchable()?.by_reason[&Reason::Scan], 4);
        Ok(())
    });
}

#[test]
fn tagging_by_query_indexes_first_if_the_query_needs_it() -> Result<()> {
    let vault = Scratch::new(&VaultOptions::new());
    vault.write("locked", sample("locked.pdf"))?;
    let counts = |it: TagReport| (it.matched, it.changed, it.index.unsearchable.len());
    assert_eq!(counts(vault.tag_where("name:locked", &["a"])?), (1, 1, 0));
    assert_eq!(counts(vault.tag_where("unsearchable:any", &["a"])?), (1, 0, 1));
    assert_eq!(counts(vault.untag_where("kestrel", &["a"])?), (0, 0, 0));
    assert_eq!(counts(vault.untag_where("unsearchable:locked", &["a"])?), (1, 1, 0));
    Ok(())
}

#[test]
fn hundreds_are_all_counted_and_a_sample_says_that_it_is_one() -> Result<()> {
    let vault = Scratch::new(&VaultOptions::new());
    vault.transaction(|tx| {
        (0..300).try_for_each(|n| tx.write(format!("{n}"), noise(n, 400)).map(drop))
    })?;
    vault.write("locked", sample("locked.pdf"))?;
    vault.view()?.update_index()?;
    let (all, some) = (vault.view()?.count_unsearchable()?, vault.view()?.sample_unsearchable()?);
    assert_eq!((all.total(), all.is_partial), (301, false));
    assert_eq!((some.by_reason[&Reason::Locked], some.is_partial), (1, true));
    Ok(())
}

#[test]
fn text_past_the_limit_is_reported_also_when_it_is_compressed() -> Result<()> {
    let vault = Scratch::new(&VaultOptions::new());
    let long = format!("first{}last", " ".repeat(limits::MAX_INDEXED_LEN as usize));
    vault.write("packed", zstd::encode_all(long.as_bytes(), 1)?)?;
    vault.write("plain", long)?;
    assert_eq!(vault.view()?.update_index()?.cut, ["/plain"]);
    assert_eq!(paths(vault.find("first unsearchable:limit NOT last")), ["/packed", "/plain"]);
    Ok(())
}
