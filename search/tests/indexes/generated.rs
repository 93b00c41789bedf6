//! Generated texts, changes and queries, against a scan that uses no index.

use std::collections::BTreeMap;

use fastrand::Rng;
use vfs_search::{Order, TextQuery, Tokens, snippets, words};

use crate::fixture::{Fixture, add, key, numbers, sorted, writer};

fn text(rng: &mut Rng, most: usize) -> String {
    const WORDS: &str =
        "a a ab abc b B é e\u{301} ß ss 7 OR 東 京 が か\u{3099} 한 ก้ ёж שָׁלוֹם हिंदी ﬁ";
    let pieces: Vec<_> = WORDS.split(' ').collect();
    let mut text = String::new();
    for _ in 0..rng.usize(..=most) {
        match rng.u8(..40) {
            0 => text.push(rng.char(..)),
            1 => text += &"z".repeat([127, 128, 129, 257][rng.usize(..4)]),
            _ => text += pieces[rng.usize(..pieces.len())],
        }
        text += [" ", " ", " ", "", "_", "\r\n", "\"", "—", "\0"][rng.usize(..9)];
    }
    text
}

fn query(rng: &mut Rng, depth: u8) -> TextQuery {
    let parts = |rng: &mut Rng| (0..rng.u8(..4)).map(|_| query(rng, depth - 1)).collect();
    match rng.u8(..if depth == 0 { 1 } else { 7 }) {
        0..4 => TextQuery::Phrase { words: words(&text(rng, 3)), prefix: rng.bool() },
        4 => TextQuery::And(parts(rng)),
        5 => TextQuery::Or(parts(rng)),
        _ => TextQuery::AndNot(query(rng, depth - 1).into(), query(rng, depth - 1).into()),
    }
}

fn scan(query: &TextQuery, doc: &[String]) -> bool {
    match query {
        TextQuery::Phrase { words, prefix } => words.split_last().is_some_and(|(last, head)| {
            doc.windows(words.len()).any(|run| {
                let end = &run[head.len()];
                run.starts_with(head) && (end == last || *prefix && end.starts_with(last))
            })
        }),
        TextQuery::And(all) => !all.is_empty() && all.iter().all(|part| scan(part, doc)),
        TextQuery::Or(any) => any.iter().any(|part| scan(part, doc)),
        TextQuery::AndNot(wanted, unwanted) => scan(wanted, doc) && !scan(unwanted, doc),
        _ => unreachable!("no other query is generated"),
    }
}

pub fn answers_equal_a_plain_scan(fixture: Fixture) {
    let mut rng = Rng::with_seed(1);
    let index = fixture.open();
    let mut changes = writer(&*index);
    let mut model = BTreeMap::new();
    let mut answered = 0;
    for round in 0..40 {
        if round == 30 {
            changes.clear().unwrap();
            model.clear();
        }
        if round % 9 == 4 {
            // A large commit takes another path through an engine than a small one.
            add(&mut *changes, 255, &"filler ".repeat(200_000));
            changes.remove(key(255)).unwrap();
        }
        for _ in 0..rng.usize(1..25) {
            let number = rng.u8(..200);
            if model.remove(&number).is_some() {
                changes.remove(key(number)).unwrap();
            } else {
                let text = text(&mut rng, 40);
                add(&mut *changes, number, &text);
                model.insert(number, (words(&text), Tokens::of(&text), text));
            }
        }
        changes.commit(&[round]).unwrap();
        if round % 13 == 12 {
            changes.purge().unwrap();
        } else if round % 5 == 0 {
            drop(changes);
            changes = writer(&*index);
        }

        let keys: Vec<_> = model.keys().copied().map(key).collect();
        assert_eq!(sorted(index.keys().unwrap()), keys);
        for _ in 0..25 {
            let query = query(&mut rng, 2);
            let mut expected = Vec::new();
            for (&number, (words, tokens, text)) in &model {
                let is_hit = scan(&query, words);
                assert_eq!(query.matches(tokens), is_hit, "{query:?} in {text:?}");
                assert!(!is_hit || snippets(text, &query, 1).len() == 1, "{query:?} in {text:?}");
                expected.extend(is_hit.then_some(number));
            }
            let order = if rng.bool() { Order::Ranked } else { Order::Any };
            let found = numbers(index.search(&query, order).unwrap()).unwrap();
            assert_eq!(sorted(found), expected, "round {round}: {query:?}");
            answered += usize::from(!expected.is_empty());
        }
    }
    assert!(answered > 300, "only {answered} queries had an answer");
}
