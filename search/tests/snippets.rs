//! Which lines are shown for a match, and how.

use fastrand::Rng;
use vfs_search::{Snippet, TextQuery, lines, snippets, words};

fn phrase(text: &str) -> TextQuery {
    TextQuery::Phrase { words: words(text), prefix: text.ends_with('*') }
}

/// Each snippet as its line number and its text, with brackets round the highlights.
fn shown(text: &str, query: &TextQuery, max: usize) -> Vec<String> {
    let show = |Snippet { line, mut text, highlights, .. }| {
        for range in highlights.iter().rev() {
            text.insert(range.end, ']');
            text.insert(range.start, '[');
        }
        format!("{line}: {text}")
    };
    snippets(text, query, max).into_iter().map(show).collect()
}

#[test]
fn every_kind_of_line_ending_counts_once() {
    let text = "a\r\nb\rc\n\n\r\r\n  owl \r\n";
    assert_eq!(lines(text).collect::<Vec<_>>(), ["a", "b", "c", "", "", "", "  owl "]);
    assert_eq!(shown(text, &phrase("owl"), 1), ["7: [owl]"]);
}

#[test]
fn highlights_cover_the_original_spelling() {
    for (text, query, expected) in [
        ("une CRE\u{300}ME, crèmes", "crème", "1: une [CRE\u{300}ME], crèmes"),
        ("Straße", "strasse", "1: [Straße]"),
        ("kmalloc allocate", "alloc*", "1: kmalloc [allocate]"),
        ("a copy_on-write b", "copy on write", "1: a [copy_on-write] b"),
        ("東京都に住む", "京都", "1: 東[京都]に住む"),
        ("a a a b", "a a", "1: [a a a] b"),
        ("x\nthe page \ncache", "page cache", "2: the [page]"),
    ] {
        assert_eq!(shown(text, &phrase(query), 5), [expected]);
    }
}

#[test]
fn the_lines_with_most_phrases_win_and_come_in_order() {
    let text = "owl owl owl\nwren\nowl wren\n";
    let both = TextQuery::And(vec![phrase("owl"), phrase("wren")]);
    assert_eq!(shown(text, &both, 1), ["3: [owl] [wren]"]);
    assert_eq!(shown(text, &both, 2), ["1: [owl] [owl] [owl]", "3: [owl] [wren]"]);
    assert!(shown(text, &both, 0).is_empty() && shown(text, &phrase("hawk"), 1).is_empty());
}

#[test]
fn negated_phrases_are_not_shown() {
    let query = TextQuery::AndNot(phrase("owl").into(), phrase("wren").into());
    assert_eq!(shown("wren\nowl wren", &query, 5), ["2: [owl] wren"]);
}

#[test]
fn a_long_line_is_cut_around_its_first_match() {
    let side = |len| "é ".repeat(len);
    let middle = format!("{}owl  {}", side(5000), side(5000));
    assert_eq!(
        shown(&middle, &phrase("owl"), 1),
        [format!("1: …{}[owl]  {}é…", side(20), side(57))]
    );
    let end = format!("{}owls", side(5000));
    assert_eq!(shown(&end, &phrase("owls"), 1), [format!("1: …{}[owls]", side(78))]);
}

#[test]
fn every_line_with_the_word_is_found_in_long_texts() {
    let mut rng = Rng::with_seed(1);
    let common = ["fowl ", "x", " ", "\n", "\r\n", "\r", "some more words "];
    let rare = ["owl", " OWL ", " ówl ", "東", "\u{AD}", "ﷺ", "\u{2003}", &"y".repeat(3000)];
    let mut hits = 0;
    for _ in 0..60 {
        let mut piece = |_| match rng.u8(..100) {
            0 => rare[rng.usize(..rare.len())],
            _ => common[rng.usize(..common.len())],
        };
        let text: String = (0..3000).map(&mut piece).collect();
        let holders =
            (1..).zip(lines(&text)).filter(|(_, line)| words(line).contains(&"owl".into()));
        let expected: Vec<u64> = holders.map(|(number, _)| number).collect();
        let found = snippets(&text, &phrase("owl"), usize::MAX);
        assert_eq!(found.iter().map(|snippet| snippet.line).collect::<Vec<_>>(), expected);
        for snippet in found {
            assert_eq!(words(&snippet.text[snippet.highlights[0].clone()]), ["owl"]);
            hits += 1;
        }
    }
    assert!(hits > 300);
}
