//! Queries, with each index and with none.

use vfs_core::*;

use crate::fixture::*;

pub fn with_every_index(test: impl Fn(&Scratch) -> Result<()>) {
    for index in index_names() {
        println!("with {index}");
        test(&Scratch::new(&VaultOptions::new().index(index))).unwrap();
    }
}

pub fn hits(view: &View, query: &str, options: &SearchOptions) -> Vec<String> {
    let name = |hit: Result<Hit>| {
        let Hit { entry, past, .. } = hit.unwrap();
        let past = past.map(|past| {
            format!("@{}{}", entry.version, if past.removed { " removed" } else { "" })
        });
        format!("{}{}", entry.path, past.unwrap_or_default())
    };
    let mut found: Vec<_> = view.search(query, options).unwrap().map(name).collect();
    found.sort();
    found
}

#[test]
fn every_form_of_query_gives_the_same_files_from_search_and_find() {
    with_every_index(|vault| {
        vault.transaction(|tx| {
            tx.write("docs/cache.rst", "The page cache uses copy-on-write.")?;
            tx.write("docs/alloc.rst", "A cache of each allocated page.")?;
            tx.write("src/main.rs", "use std::io; // allocator")?;
            tx.write("src/blob", b"\0\0\0\x01\x02\0\0page\0\0cache\0\0\0\xff")?;
            tx.symlink("src/link", "page cache")?;
            tx.tag("docs/alloc.rst", "project/x")?;
            tx.set_meta("src/main.rs", "year", "2021")
        })?;
        let (alloc, cache, main) = ("/docs/alloc.rst", "/docs/cache.rst", "/src/main.rs");
        for (query, expected) in [
            ("page cache", vec![alloc, cache]),
            ("\"page cache\"", vec![cache]),
            ("copy-on-write", vec![cache]),
            ("alloc*", vec![alloc, main]),
            ("std::io OR uses", vec![cache, main]),
            ("page NOT allocated", vec![cache]),
            ("page - cache", vec![alloc, cache]),
            ("---", vec![]),
            ("NOT page name:*.rs", vec![main]),
            ("(uses OR tag:project/*) path:docs/**", vec![alloc, cache]),
            ("alloc* meta.year>=2020", vec![main]),
            ("tag:project/*", vec![alloc]),
            ("path:docs/cache.rst size>10", vec![cache]),
        ] {
            assert_eq!(paths(vault.find(query)), expected, "find {query}");
            assert_eq!(
                hits(&vault.view()?, query, &SearchOptions::new()),
                expected,
                "search {query}"
            );
        }
        assert_eq!(hits(&vault.view()?, "main", &SearchOptions::new()), [""; 0]);
        assert_eq!(
            hits(&vault.view()?, "main allocator", &SearchOptions::new().names(true)),
            [main]
        );
        Ok(())
    });
}

#[test]
fn the_best_hit_comes_first_with_its_line() {
    for index in index_names().filter(|name| *name != "none") {
        let vault = Scratch::new(&VaultOptions::new().index(index));
        (0..5).for_each(|n| drop(vault.write(format!("filler-{n}"), prose(n, 3))));
        vault.write("a", prose(1, 50) + "one kestrel\n").unwrap();
        vault.write("b", "first\r\nkestrel and kestrel\r\n").unwrap();
        let found: Vec<_> = vault.search("kestrel").unwrap().map(Result::unwrap).collect();
        let lines: Vec<_> = found
            .iter()
            .map(|hit| (hit.entry.path.to_str().unwrap(), hit.snippets[0].line))
            .collect();
        assert_eq!(lines, [("/b", 2), ("/a", 51)], "{index}");
    }
}

#[test]
fn a_search_sees_exactly_what_its_branch_and_time_do() {
    with_every_index(|vault| {
        let (now, history) = (SearchOptions::new(), SearchOptions::new().history(true));
        let first = vault.write("a", "old walrus")?.seq.unwrap();
        vault.write("gone", "walrus too")?;
        vault.create_branch("side")?;
        vault.write("a", "new")?;
        vault.remove("gone")?;
        assert_eq!(hits(&vault.view()?, "walrus", &now), [""; 0]);
        assert_eq!(hits(&vault.view()?, "walrus", &history), ["/a@1", "/gone@1 removed"]);
        assert_eq!(hits(&vault.view()?, "name:gone", &history), ["/gone@1 removed"]);
        assert_eq!(hits(&vault.at(first)?, "walrus", &now), ["/a"]);

        let side = vault.on_branch("side")?;
        side.copy("a", "b")?;
        side.write("c", "side walrus")?;
        assert_eq!(hits(&side.view()?, "walrus", &now), ["/a", "/b", "/c", "/gone"]);
        assert_eq!(hits(&vault.view()?, "side", &history), [""; 0]);
        Ok(())
    });
}

#[test]
fn a_view_from_before_a_gc_still_finds_its_text() {
    with_every_index(|vault| {
        vault.write("a", "walrus")?;
        let old = vault.view()?;
        assert_eq!(paths(old.find("walrus")), ["/a"]);
        vault.write("a", "seal")?;
        vault.prune(&PruneOptions::new().keep(1))?;
        vault.gc(&GcOptions::new())?;
        vault.create_branch("side")?;
        assert_eq!(paths(vault.on_branch("side")?.find("seal")), ["/a"]);
        assert_eq!(paths(old.find("walrus")), ["/a"]);
        Ok(())
    });
}

#[test]
fn a_lost_damaged_or_foreign_index_is_rebuilt() {
    for index in index_names().filter(|name| *name != "none") {
        let [vault, other] = [(); 2].map(|()| Scratch::new(&VaultOptions::new().index(index)));
        vault.write("a", "needle").unwrap();
        other.write("b", "straw").unwrap();
        other.view().unwrap().update_index().unwrap();
        let dir = vault.host("vault/index");
        let search = || paths(Vault::open(vault.host("vault")).unwrap().find("needle"));
        assert_eq!(search(), ["/a"]);

        for file in std::fs::read_dir(dir.join(index)).unwrap() {
            put(&file.unwrap().path(), noise(1, 8192));
        }
        assert_eq!(search(), ["/a"]);
        std::fs::remove_dir_all(&dir).unwrap();
        std::fs::rename(other.host("vault/index"), &dir).unwrap();
        assert_eq!(search(), ["/a"]);

        // A file in place of the index's directory makes the index impossible to write.
        std::fs::remove_dir_all(&dir).unwrap();
        put(&dir, "");
        assert_eq!(search(), ["/a"]);
    }
}

#[test]
fn grep_gives_exact_lines_across_chunks_and_encodings() {
    let vault = Vault::in_memory().unwrap();
    let long = prose(1, 40_000).replace('\n', "\r\n") + "the Needle_1\r\n";
    vault.write("long", long).unwrap();
    vault.write("mac", "a\rneedle\r").unwrap();
    vault
        .write(
            "wide",
            "\u{feff}x\nneedle é\n".encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
        )
        .unwrap();
    let grep = |pattern: &str, options: GrepOptions| -> Vec<_> {
        let found = vault.view().unwrap().grep(pattern, "/", &options).unwrap().map(Result::unwrap);
        found.map(|hit| format!("{}:{}:{}", hit.path, hit.line, hit.text)).collect()
    };
    assert_eq!(
        grep("needle", GrepOptions::new().ignore_case(true)),
        ["/long:40001:the Needle_1", "/mac:2:needle", "/wide:2:needle é"]
    );
    assert_eq!(grep("^needle$", GrepOptions::new()), ["/mac:2:needle"]);
    assert_eq!(grep("Needle", GrepOptions::new().whole_words(true)), [""; 0]);
    assert_eq!(grep("^$", GrepOptions::new()), [""; 0]);
}

#[test]
fn a_rare_tag_or_a_small_directory_spares_the_other_matches_and_changes_no_answer() -> Result<()> {
    for index in ["fts5", "tantivy"] {
        let vault = Scratch::new(&VaultOptions::new().index(index));
        vault.transaction(|tx| {
            for n in 0..400 {
                let path = format!("{}/{n}", if n % 100 == 7 { "few" } else { "many" });
                tx.write(
                    &path,
                    format!("{} {n}", if n == 7 { "other" } else { "common " }.repeat(n + 1)),
                )?;
                tx.tag(&path, if n % 100 == 7 { "rare" } else { "usual" })?;
            }
            tx.copy("few/107", "many/copy")
        })?;
        let hits = |query: &str| -> Result<Vec<_>> {
            vault
                .search(query)?
                .map(|hit| hit.map(|hit| (hit.entry.path.to_string(), hit.score)))
                .collect()
        };
        let mut expected = hits("common")?;
        expected.retain(|(path, _)| path.starts_with("/few/"));
        assert_eq!(expected.len(), 3);
        for query in ["common tag:rare", "common path:few", "common tag:* tag:rare"] {
            assert_eq!(hits(query)?, expected, "{query}");
            assert_eq!(paths(vault.find(query)), ["/few/107", "/few/207", "/few/307"]);
        }
        assert_eq!(hits("common tag:absent")?, []);
        assert_eq!(hits("common tag:usual")?.len(), 396);
    }
    Ok(())
}
