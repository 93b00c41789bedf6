//! Choosing between UTF-8 and the legacy code pages, which all encode ASCII alike.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use super::SNIFF_LEN;

/// How many bytes, starting at the first that is not ASCII, are used to guess a code page.
pub(super) const SAMPLE_LEN: usize = 64 * 1024;

/// How many ASCII bytes before the sample the detector also takes into account.
pub(super) const CONTEXT_LEN: usize = 2;

/// The likeliest encoding of `bytes`, which may end inside a character.
pub(super) fn guess(bytes: &[u8]) -> &'static Encoding {
    if is_mostly_utf8(bytes) {
        return UTF_8;
    }
    let first = Encoding::ascii_valid_up_to(bytes);
    let sample = &bytes[first.saturating_sub(CONTEXT_LEN)..bytes.len().min(first + SAMPLE_LEN)];
    if is_sparse_western(sample) {
        return WINDOWS_1252;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(sample, false);
    detector.guess(None, Utf8Detection::Deny)
}

/// Whether `bytes` has at least as many well-formed multi-byte UTF-8 characters as malformed ones.
/// Text in a code page seldom forms one by chance.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let (mut sound, mut malformed, mut ends_malformed) = (0, 0, false);
    for chunk in bytes.utf8_chunks() {
        sound += chunk.valid().bytes().filter(|&byte| byte >= 0xC0).count();
        ends_malformed = !chunk.invalid().is_empty();
        malformed += usize::from(ends_malformed);
    }
    // Long input may be a sample that was cut inside a character, so forgive a malformed end. Short
    // input is a whole file, and may really end with the `é` of Windows-1252.
    let was_cut = ends_malformed && bytes.len() >= SNIFF_LEN;
    sound + usize::from(was_cut) >= malformed
}

/// Whether the few bytes outside ASCII all fit one Western European language.
///
/// The detector's statistics need more than a sentence: on less, it often takes a French `è` for a
/// Czech `č`. Windows-1252 is by far the commonest code page, so it gets the benefit of the doubt.
fn is_sparse_western(sample: &[u8]) -> bool {
    const FEW: usize = 24;
    const SIGNS: &str = "\u{A0}€£§©«®°µ·»¿¡½–—‘’“”„•…™";
    const ALPHABETS: [&str; 8] = [
        "àâçéèêëîïôùûüœ",
        "äöüßé",
        "áéíóúñüºª",
        "áàâãçéêíóôõúºª",
        "àèéìòù",
        "åäöé",
        "åæøé",
        "àçèéíïòóúü",
    ];

    let runs = || sample.split(u8::is_ascii);
    if runs().any(|run| run.len() > 2) || runs().map(<[u8]>::len).sum::<usize>() > FEW {
        return false;
    }
    let text = WINDOWS_1252.decode_without_bom_handling(sample).0;
    let letters = text.chars().filter(|&c| !c.is_ascii() && !SIGNS.contains(c));
    let letters: Vec<char> = letters.flat_map(char::to_lowercase).collect();
    ALPHABETS.iter().any(|alphabet| letters.iter().all(|&c| alphabet.contains(c)))
}
