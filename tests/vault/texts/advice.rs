//! Filters that people try by habit, and corrections for a query that finds nothing.

use vfs_core::*;

use crate::fixture::*;

fn vault() -> Result<Vault> {
    let vault = Vault::in_memory()?;
    vault.write("Tax Papers/Ärzte.PDF", "cats and a hash table")?;
    vault.write("b", "dogs")?;
    vault.tag("b", "Pets")?;
    Ok(vault)
}

#[test]
fn iname_ignores_case_and_hash_takes_a_prefix() -> Result<()> {
    let (vault, hash) = (vault()?, ContentHash::of(b"dogs").to_string());
    assert_eq!(paths(vault.find("iname:ärzte.pdf")), ["/Tax Papers/Ärzte.PDF"]);
    assert_eq!(paths(vault.find("name:*.pdf")), [""; 0]);
    for value in [&hash, &hash[..7], &hash.to_uppercase()] {
        assert_eq!(paths(vault.find(&format!("hash:{value}"))), ["/b"]);
    }
    assert_eq!(paths(vault.find("hash:table")), ["/Tax Papers/Ärzte.PDF"]);
    Ok(())
}

#[test]
fn the_likely_cause_of_no_hits_is_suggested() -> Result<()> {
    let view = vault()?.view()?;
    for (query, expected) in [
        ("(cats or dogs)", Some("(cats OR dogs)")),
        ("cats not dogs", Some("cats NOT dogs")),
        ("cats -dogs", Some("cats NOT dogs")),
        ("name:*.pdf", Some("iname:*.pdf")),
        ("tag:pets", Some("tag:Pets")),
        ("path:\"tax papers\"/*", Some("path:\"Tax Papers\"/*")),
        ("tags:Pets", Some("tag:Pets")),
        ("Tag:pets or naem:x", Some("tag:Pets OR iname:x")),
        ("filename:ärzte", Some("iname:*ärzte*")),
        ("ext:pdf", Some("iname:*.pdf")),
        ("size:>1G", Some("size>1G")),
        ("\"cats or dogs\"", None),
        ("mice or rats", None),
        ("tag:absent std::io http://host", None),
    ] {
        assert_eq!(paths(view.find(query)), [""; 0], "{query}");
        let suggested = view.suggest(query, &SearchOptions::new())?.map(|it| it.query);
        assert_eq!(suggested.as_deref(), expected, "{query}");
    }
    let warnings = query_warnings("50 € - 🔥 -dogs | “a b” or \"-c\"");
    let terms = warnings.iter().map(|warning| warning.split('`').nth(1).unwrap());
    assert_eq!(Vec::from_iter(terms), ["€", "-dogs", "|", "“a"]);
    Ok(())
}
