use std::collections::BTreeMap;

use fastrand::Rng;
use unicode_normalization::UnicodeNormalization;

use super::{Counts, Words, for_each_number, is_token, ungrouped, words};

#[test]
fn text_is_split_and_folded() {
    for (text, expected) in [
        (" \t--", ""),
        (
            "copy-on-write conf.py don't snake_case x86",
            "copy on write conf py don t snake case x86",
        ),
        ("CRÈME cre\u{300}me", "creme creme"),
        ("Straße STRAẞE İstanbul ıi", "strasse strasse istanbul ii"),
        ("Łódź Øre Œuvre Đà", "lodz ore oeuvre da"),
        ("ΟΔΌΣ οδός Ёж", "οδοσ οδοσ еж"),
        ("ﬁn Ａ１ x²", "fin a1 x2"),
        ("co\u{AD}op don’t donʼt a\u{A0}b Brand™ a😀b", "coop don t don t a b brand a b"),
        ("שָׁלוֹם كَتَـبَ", "שלום كتب"),
        ("हिंदी भाषा", "हिंदी भाषा"),
        ("Linux内核。v6", "linux 内 核 v6"),
        ("がｶﾞか\u{3099}か", "が ガ が か"),
        ("한국\u{1112}\u{1161}\u{11AB}", "한 국 한"),
        ("กินข้าว", "กิ น ข้ า ว"),
    ] {
        assert_eq!(words(text).join(" "), expected);
    }
}

#[test]
fn only_words_longer_than_a_sha512_are_cut() {
    let word = "a".repeat(128);
    assert_eq!(words(&format!("{word} ")), [&*word]);
    assert_eq!(words(&format!("{word}b c")), [&format!("{word}_"), "_b", "c"]);
}

fn random_text(rng: &mut Rng) -> String {
    let mut text = String::new();
    for _ in 0..rng.usize(..30) {
        match rng.u8(..10) {
            0 => text.push(rng.char(..'\u{3400}')),
            1 => text.push(rng.char('\u{F900}'..'\u{20000}')),
            2 => text += &"Q".repeat(rng.usize(120..135)),
            3 | 4 => {
                text.extend(rng.choice("éΐ\u{301}\u{AD}東が한ﷺ½—".chars().collect::<Vec<_>>()))
            }
            5 => text += ["-\n", "- \r\n > ", "\u{AD}\n", "\u{200B}", "0x", "🔥"][rng.usize(..6)],
            8 => {
                text +=
                    ["'", "’", "-", ".", " ", "U.K", "e-", "12 ", "+44 ", "DE89 "][rng.usize(..10)]
            }
            6 | 7 => text.extend((0..rng.u8(..6)).map(|_| rng.alphanumeric())),
            _ => text.push(rng.char(..'\u{80}')),
        }
    }
    text
}

fn spans(text: &str) -> Vec<String> {
    let (mut words, mut spans) = (Words::new(text), Vec::new());
    while words.advance().is_some() {
        spans.extend(words.spans.iter().map(|span| words.folded[span.folded.clone()].to_owned()));
    }
    spans
}

#[test]
fn a_word_has_the_parts_that_a_person_sees() {
    for (text, expected) in [
        ("loadTheTotal", "load loadthe loadthetotal the thetotal total"),
        ("HTTPServer URLs", "http httpserver https server erver url urls"),
        (
            "HMRCletter toHTTPServer",
            "hmr hmrcletter hmrc cletter letter to tohttp tohttpserver http httpserver server",
        ),
        ("O'Brien’s we'll l'une", "o brien obrien s obriens briens we ll l une"),
        ("e-mail a-b well-known U.K. A.Smith", "e mail email a b well known u k uk a smith"),
        ("17T08", "17 17t 17t08 t08 08"),
        ("500mg GrößeÄndern", "500 500mg mg grosse grosseandern andern"),
        ("31Dec25", "31 31dec 31dec25 dec dec25 25"),
        ("0x1f 550e8400 aB3dE5fG7hJ9", "0x1f 550e8400 ab3de5fg7hj9"),
        ("govern-\r\n> ment a-\n\nb", "govern ment government a b"),
        ("zero\u{200B}width 1-\n2", "zero width zerowidth 1 2"),
        ("hot🔥👍🏽", "hot 🔥 👍"),
    ] {
        assert_eq!(spans(text).join(" "), expected);
    }
}

fn numbers(text: &str) -> Vec<String> {
    let mut terms = Vec::new();
    for_each_number(text, |_, term| terms.push(term.to_owned()));
    terms
}

#[test]
fn a_number_in_groups_has_a_term_and_other_figures_have_none() {
    for (text, expected) in [
        ("on 020 7946 0958.", "02079460958 79460958"),
        ("+1-555-123-4567", "15551234567 5551234567 05551234567"),
        ("SW1A 1AA, 12-34-56, 01.23.45.67.89", "sw1a1aa 123456 0123456789"),
        ("2025-06-17T08:30:00Z, 2025-06-18 08:30", "20250617 20250618"),
        ("3.14159 2.71828, 192.168.10.20, 6.1.1234, 1 2 3 4 5 6, MAX_LEN 1024", ""),
        (&"10 ".repeat(16), ""),
    ] {
        assert_eq!(numbers(text).join(" "), expected);
    }
    assert_eq!(numbers(&"1111 2222 3333,".repeat(1500)).len(), 3 * 1000 + 500);
    assert_eq!(ungrouped("+44 (20) 7946-0958").unwrap(), "442079460958");
    for typed in ["1/11/2025", "100-200", "1234.5678", "12:00:00", "192.168.11.10", "12345678", ""]
    {
        assert_eq!(ungrouped(typed), None, "{typed}");
    }
}

#[test]
fn counting_by_runs_agrees_with_reading_word_by_word() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..3000 {
        let text = random_text(&mut rng);
        let (spans, mut expected) = ([spans(&text), numbers(&text)].concat(), BTreeMap::new());
        spans.iter().for_each(|span| *expected.entry(span.as_str()).or_default() += 1);
        assert_eq!(BTreeMap::from_iter(Counts::of(&text).iter()), expected, "{text:?}");
        assert!(spans.iter().all(|span| is_token(span)), "{text:?}");
        assert!(words(&text).iter().all(|word| spans.contains(word)), "{text:?}");
    }
}

#[test]
fn every_letter_is_found_in_any_case_and_normal_form() {
    for c in ('\u{80}'..'\u{20000}').filter(|c| c.is_alphanumeric()) {
        let text = format!("a{c}b");
        // The Greek iota subscript is dropped as an accent, though its capital is a letter.
        if text.nfd().any(|c| c == '\u{345}') {
            continue;
        }
        let expected = words(&text);
        for other in [text.nfd().collect(), text.to_uppercase(), text.to_lowercase()] {
            assert!(other == text || words(&other) == expected, "{c} ({})", c.escape_unicode());
        }
    }
}
