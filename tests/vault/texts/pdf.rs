//! From the glyphs that a PDF places to words.

use vfs_core::*;

use super::*;
use crate::fixture::paths;

fn vault_with(operators: &str) -> Vault {
    let vault = Vault::in_memory().unwrap();
    vault.write("a", pdf_of(&[&format!("BT /F 10 Tf 12 TL {operators} ET")])).unwrap();
    vault
}

#[test]
fn glyphs_are_joined_into_words_and_lines() {
    for (operators, expected) in [
        ("[(W) 80 (a) -40 (ter) -250 (bill)] TJ", "Water bill"),
        ("(one) Tj ET BT 16.7 0 Td (self) Tj ET", "oneself"),
        (
            "(left one) Tj T* (left two) Tj 200 12 Td (right one) Tj",
            "left one\nleft two\nright one",
        ),
        ("3 Tc (SPREAD OUT) Tj", "SPREAD OUT"),
        ("[(S) -250 (P) -250 (R) -250 (E) -250 (A) -250 (D) -700 (I) -250 (T)] TJ", "SPREAD IT"),
        ("(on) Tj 3 Tc (et) Tj 0 Tc -3 0 Td [-2256 (wo)] TJ", "one two"),
        (r"[(K) -110 (\250) 445 (oln)] TJ", "Köln"),
        ("[(b) 550 (b) (o) 550 (o) (x)] TJ", "box"),
        ("0 1 -1 0 50 50 Tm (turned) Tj [-300 (text)] TJ", "turned text"),
        ("(of) Tj /Span <</ActualText (fi)>> BDC (X) Tj EMC (ce) Tj", "office"),
        ("3 Tr (recognised) Tj", "recognised"),
        ("/J 10 Tf <034B034D> Tj", "あい"),
        ("/J 10 Tf <0465> Tj /J 5 Tf -0 9 Td <034B> Tj /J 10 Tf 10 -9 Td <0466> Tj", "亜唖\nあ"),
    ] {
        let text = vault_with(operators).view().unwrap().text("a").unwrap();
        assert_eq!(text.as_str().trim_end(), expected, "{operators}");
    }
}

#[test]
fn a_hyphen_at_the_end_of_a_line_may_join_a_word_or_two() -> Result<()> {
    let vault =
        vault_with("(the govern-) Tj T* (ment is well-) Tj T* (known pre-) Tj T* (and post) Tj");
    assert_eq!(vault.view()?.text("a")?.as_str(), "the government\nis wellknown\npre-\nand post\n");
    for query in ["\"the government is\"", "well-known", "\"pre and post\""] {
        assert_eq!(paths(vault.find(query)), ["/a"], "{query}");
    }
    Ok(())
}

#[test]
fn bookmarks_and_the_targets_of_links_are_searched() -> Result<()> {
    let link = "<</Subtype/Link/A<</S/URI/URI(https://example.invalid/refund)>>>>";
    // The last bookmark leads back to the first.
    let pdf = format!(
        "%PDF-1.4\n1 0 obj<</Type/Catalog/Pages 2 0 R/Outlines<</First 4 0 R>>>>endobj\n\
         2 0 obj<</Type/Pages/Kids[3 0 R]/Count 1>>endobj\n\
         3 0 obj<</Type/Page/Parent 2 0 R/Annots[{link}{link}]>>endobj\n\
         4 0 obj<</Title(Claims)/First 5 0 R/Next 6 0 R>>endobj\n\
         5 0 obj<</Title<FEFF004B00F6006C006E>>>endobj\n\
         6 0 obj<</Title(Index)/Next 4 0 R>>endobj\ntrailer<</Root 1 0 R>>"
    );
    let vault = Vault::in_memory()?;
    vault.write("a", pdf)?;
    let text = vault.view()?.text("a")?;
    assert_eq!(text.as_str(), "https://example.invalid/refund\nClaims\nKöln\nIndex\n");
    assert_eq!(paths(vault.find("köln refund")), ["/a"]);
    Ok(())
}
