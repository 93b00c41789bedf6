//! What a purge leaves in the index's files.

use memchr::memmem;

use crate::fixture::{Fixture, add, found, key, writer};

const SECRET: &str = "щфыжэюцшъхбдгчпл";

/// Whether the middle of `SECRET` is in any file. Both engines compress away a prefix that words
/// share, and tantivy writes the rest backwards, with a byte of its automaton after each byte.
fn is_on_disk(fixture: &Fixture) -> bool {
    let middle = &SECRET.as_bytes()[4..16];
    let reversed: Vec<u8> = middle.iter().rev().flat_map(|&byte| [byte, 0xC0]).collect();
    let holds = |bytes: &[u8]| memmem::find(bytes, middle).or(memmem::find(bytes, &reversed));
    fixture.files().iter().any(|(_, bytes)| holds(bytes).is_some())
}

pub fn removed_words_leave_the_files(fixture: Fixture) {
    let index = fixture.open();
    let mut writer = writer(&*index);
    for (filler, later_commits) in [(0, 0), (200_000, 0), (0, 20), (200_000, 20)] {
        add(&mut *writer, 0, &"kept ".repeat(filler + 1));
        add(&mut *writer, 1, &format!("kept {SECRET}"));
        writer.commit(b"").unwrap();
        for number in 2..2 + later_commits {
            add(&mut *writer, number, "other");
            writer.commit(b"").unwrap();
        }
        assert!(is_on_disk(&fixture));
        writer.remove(key(1)).unwrap();
        writer.commit(b"removed").unwrap();
        writer.purge().unwrap();
        assert!(!is_on_disk(&fixture), "{filler} words, {later_commits} commits");
        assert_eq!(found(&*index, "kept"), [0]);
        assert_eq!(index.checkpoint().unwrap(), b"removed");
        writer.clear().unwrap();
    }
}

pub fn cleared_words_leave_the_files(fixture: Fixture) {
    let index = fixture.with(&[SECRET]);
    let mut writer = writer(&*index);
    assert!(is_on_disk(&fixture));
    writer.clear().unwrap();
    writer.commit(b"").unwrap();
    writer.purge().unwrap();
    assert!(!is_on_disk(&fixture));
}

pub fn pending_changes_refuse_a_purge(fixture: Fixture) {
    let index = fixture.open();
    let mut writer = writer(&*index);
    add(&mut *writer, 0, "pending");
    assert!(writer.purge().is_err());
    assert!(writer.commit(b"").is_err());
    assert_eq!(index.keys().unwrap(), []);
}
