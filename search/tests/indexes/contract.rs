//! What `SearchIndex` and `IndexWriter` guarantee to a single caller.

use vfs_search::{Order, TextQuery};

use crate::fixture::{Fixture, add, found, key, numbers, phrase, sorted, writer};

pub fn a_new_index_is_empty(fixture: Fixture) {
    let index = fixture.open();
    assert_eq!(index.checkpoint().unwrap(), b"");
    assert_eq!(index.keys().unwrap(), []);
    assert_eq!(index.contains(&[key(0)]).unwrap(), [false]);
    assert!(found(&*index, "a*").is_empty());
}

pub fn changes_show_at_commit_and_survive_reopening(fixture: Fixture) {
    let index = fixture.open();
    let mut writer = writer(&*index);
    add(&mut *writer, 1, "kestrel");
    add(&mut *writer, 2, "");
    assert!(found(&*index, "kestrel").is_empty());
    writer.commit(b"\0\xff:").unwrap();
    assert_eq!(found(&*index, "kestrel"), [1]);
    assert_eq!(index.checkpoint().unwrap(), b"\0\xff:");
    writer.commit(b"alone").unwrap();
    drop((writer, index));

    let index = fixture.open();
    assert_eq!(index.checkpoint().unwrap(), b"alone");
    assert_eq!(sorted(index.keys().unwrap()), [key(1), key(2)]);
    assert_eq!(index.contains(&[key(2), key(3), key(1)]).unwrap(), [true, false, true]);
}

pub fn dropping_a_writer_discards_its_changes(fixture: Fixture) {
    let index = fixture.with(&["kept", "kept"]);
    let mut dropped = writer(&*index);
    dropped.remove(key(0)).unwrap();
    dropped.clear().unwrap();
    add(&mut *dropped, 2, "lost");
    drop(dropped);
    assert_eq!(index.checkpoint().unwrap(), b"filled");
    writer(&*index).commit(b"next").unwrap();
    assert_eq!((found(&*index, "kept"), found(&*index, "lost")), (vec![0, 1], vec![]));
}

pub fn changes_to_one_key_apply_in_order(fixture: Fixture) {
    let index = fixture.with(&["old", "old"]);
    let mut writer = writer(&*index);
    writer.remove(key(0)).unwrap();
    add(&mut *writer, 0, "new");
    add(&mut *writer, 1, "new");
    add(&mut *writer, 2, "new");
    writer.remove(key(2)).unwrap();
    writer.remove(key(9)).unwrap();
    writer.commit(b"").unwrap();
    assert_eq!((found(&*index, "new"), found(&*index, "old")), (vec![0], vec![1]));
    assert_eq!(sorted(index.keys().unwrap()), [key(0), key(1)]);
}

pub fn clear_removes_only_what_came_before(fixture: Fixture) {
    let index = fixture.with(&["word old", "word old"]);
    let mut writer = writer(&*index);
    add(&mut *writer, 2, "word old");
    writer.clear().unwrap();
    add(&mut *writer, 1, "word new");
    writer.commit(b"").unwrap();
    assert_eq!((found(&*index, "word"), found(&*index, "old")), (vec![1], vec![]));
    assert_eq!(index.keys().unwrap(), [key(1)]);
}

pub fn words_phrases_and_prefixes(fixture: Fixture) {
    let (hash, long) = ("0123456789abcdef".repeat(4), "x".repeat(300));
    let texts =
        ["The page cache", "cache, page", "copy-on-WRITE Crème", "東京都に住む", &hash, &long];
    let index = fixture.with(&texts);
    for (query, expected) in [
        ("page", &[0, 1][..]),
        ("pag", &[]),
        ("pag*", &[0, 1]),
        ("page cache", &[0]),
        ("page c*", &[0]),
        ("the cache", &[]),
        ("copy_on_write CREME", &[2]),
        ("京都", &[3]),
        ("都京", &[]),
        (&hash, &[4]),
        (&hash[..40], &[]),
        (&long, &[5]),
        (&long[..128], &[]),
        (&format!("{}*", &long[..128]), &[5]),
        (&format!("{}*", &long[..200]), &[5]),
    ] {
        assert_eq!(found(&*index, query), expected, "{query}");
    }
}

pub fn engine_syntax_is_plain_text(fixture: Fixture) {
    let index = fixture.with(&["a AND b NEAR c", "a b"]);
    assert_eq!(found(&*index, "AND"), [0]);
    assert_eq!(found(&*index, "a:\"^b\0"), [1]);
    let raw = |word: &str| TextQuery::Phrase { words: vec![word.to_owned()], prefix: true };
    let malformed = ["", "\"", "a b", "a\" OR \"b", "A", "*", "\0"].map(raw);
    let empty = [phrase("*"), TextQuery::And(vec![]), TextQuery::Or(vec![])];
    for query in malformed.iter().chain(&empty) {
        assert_eq!(index.search(query, Order::Ranked).unwrap().count(), 0, "{query:?}");
    }
}

pub fn a_prefix_has_any_number_of_completions(fixture: Fixture) {
    let many: String = (0..5000).map(|n| format!("w{n} ")).collect();
    let index = fixture.with(&[&many, "last wzz"]);
    assert_eq!(found(&*index, "w*"), [0, 1]);
    assert_eq!(found(&*index, "last w*"), [1]);
    assert_eq!(found(&*index, &many), [0]);
}

pub fn ranking_favours_frequent_rare_and_short(fixture: Fixture) {
    let long = format!("owl {}", "x ".repeat(100));
    let index = fixture.with(&[&long, "owl x x x", "owl owl owl x", "wren x x x"]);
    let ranked = |query| numbers(index.search(&query, Order::Ranked).unwrap()).unwrap();
    assert_eq!(ranked(phrase("owl")), [2, 1, 0]);
    assert_eq!(ranked(phrase("ow*")), [2, 1, 0]);
    assert_eq!(ranked(TextQuery::Or(vec![phrase("owl"), phrase("wren")])), [3, 2, 1, 0]);
    let unranked = index.search(&phrase("owl"), Order::Any).unwrap();
    assert_eq!(unranked.map(|found| found.unwrap().score).collect::<Vec<_>>(), [0.0; 3]);
}
