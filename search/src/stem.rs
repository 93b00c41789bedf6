//! The other forms of a word, by the Snowball stemmers.
//!
//! A query does not say which language it is in, so a word is stemmed in each. A form counts only in
//! a text that may be in the language whose rules gave it: `taxi` is a form of `tax` in Italian, and
//! not in an English letter.

use snowball_stemmers_rs::{Algorithm, Stemmer};

use crate::pattern::{Phrase, Word};
use crate::words;

struct Language {
    /// A function for each, so that the linker can drop the tables of the other languages, which
    /// every start of the program would have to relocate.
    stemmer: fn() -> Stemmer,
    /// Folded words that most of its texts have. Empty if its script is enough to tell it by.
    common_words: &'static str,
    /// Endings that the stemmer knows only with their accents, which folding has dropped.
    accented_endings: &'static str,
}

const fn language(
    stemmer: fn() -> Stemmer,
    common_words: &'static str,
    accented_endings: &'static str,
) -> Language {
    Language { stemmer, common_words, accented_endings }
}

static LANGUAGES: [Language; 18] = [
    language(
        || Stemmer::create(Algorithm::English),
        "the and of with is for that this you are",
        "",
    ),
    language(
        || Stemmer::create(Algorithm::German),
        "der die und das ist nicht mit fur sie von",
        "",
    ),
    language(
        || Stemmer::create(Algorithm::French),
        "le les des et est une pour dans vous sur",
        "ée ées és èrent ière ières ité ités",
    ),
    language(
        || Stemmer::create(Algorithm::Spanish),
        "el los las y que por una para del con",
        "ación ía ías ían íamos ió ábamos áis éis arán erán irán ará aré",
    ),
    language(
        || Stemmer::create(Algorithm::Italian),
        "il di che per non della gli sono una con",
        "ità erà erò irà irò",
    ),
    language(
        || Stemmer::create(Algorithm::Portuguese),
        "os nao uma que para com dos da em ao",
        "ação ações ão ões ância ência ável ível",
    ),
    language(|| Stemmer::create(Algorithm::Dutch), "het een van en niet voor dat zijn op met", ""),
    language(|| Stemmer::create(Algorithm::Swedish), "och att ar som till med inte av det pa", ""),
    language(|| Stemmer::create(Algorithm::Danish), "og er det til ikke som med af pa har", ""),
    language(|| Stemmer::create(Algorithm::Norwegian), "og er det til ikke som med av pa har", ""),
    language(
        || Stemmer::create(Algorithm::Finnish),
        "ja ei etta oli ovat tai myos kun jos mutta",
        "",
    ),
    language(
        || Stemmer::create(Algorithm::Polish),
        "sie nie na jest ze oraz jak dla przez od",
        "ów ą ę ał ała ać ić",
    ),
    language(
        || Stemmer::create(Algorithm::Czech),
        "se na je ze pro jsou nebo jako ve od",
        "ů ům ách ý ých ého ému",
    ),
    language(
        || Stemmer::create(Algorithm::Hungarian),
        "az es hogy nem egy meg vagy csak mint volt",
        "",
    ),
    language(
        || Stemmer::create(Algorithm::Romanian),
        "si cu este pentru din care sau pe nu sunt",
        "",
    ),
    language(|| Stemmer::create(Algorithm::Russian), "", "ый ий ой ей ай"),
    language(|| Stemmer::create(Algorithm::Ukrainian), "", "ий ій ої ей"),
    language(|| Stemmer::create(Algorithm::Greek), "", "ς"),
];

/// A set of [`LANGUAGES`], with a bit for each.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Languages(u32);

impl Languages {
    pub(crate) const ALL: Self = Self(u32::MAX);

    /// The languages that `text` may be in, if that matters to any of `phrases`.
    pub(crate) fn needed_for(phrases: &[&Phrase], text: &str) -> Self {
        let mut words = phrases.iter().flat_map(|phrase| &phrase.0);
        if words.any(|word| matches!(word, Word::Forms(_))) { Self::of(text) } else { Self::ALL }
    }

    /// Judges by the common words in samples from all over the text. A text that has few of them,
    /// such as a list, may be in any language.
    fn of(text: &str) -> Self {
        const SAMPLES: usize = 32;
        const SAMPLE_LEN: usize = 512;

        let step = (text.len() / SAMPLES).max(SAMPLE_LEN);
        let sample = |start| {
            let ends = [start, start + SAMPLE_LEN].map(|at| text.floor_char_boundary(at));
            words(&text[ends[0]..ends[1]])
        };
        let seen: foldhash::HashSet<_> = (0..text.len()).step_by(step).flat_map(sample).collect();
        let scores = LANGUAGES.each_ref().map(|language| {
            language.common_words.split(' ').filter(|word| seen.contains(*word)).count()
        });
        let best = scores.into_iter().max().unwrap_or_default();
        let is_likely = |at: &usize| {
            best < 3 || scores[*at] * 3 >= best || LANGUAGES[*at].common_words.is_empty()
        };
        Self((0..LANGUAGES.len()).filter(is_likely).map(|at| 1 << at).sum())
    }
}

/// A folded word, and what the other forms of it have in common.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Forms {
    word: String,
    /// How many of its bytes every form starts with.
    start_len: usize,
    /// Its stems in each of [`LANGUAGES`].
    stems: Vec<Vec<String>>,
}

impl Forms {
    /// Returns `None` for a number, and for a word that is too short to have forms.
    pub(crate) fn of(word: &str) -> Option<Self> {
        if word.chars().count() < 3 || !word.chars().all(char::is_alphabetic) {
            return None;
        }
        let stems: Vec<_> = LANGUAGES.iter().map(|language| language.stems(word)).collect();
        let shared =
            |stem: &String| word.chars().zip(stem.chars()).take_while(|(a, b)| a == b).count();
        // A stem's last letters can differ between forms, as in `study` and `studies`.
        let letters = stems.iter().flatten().map(shared).min()?.saturating_sub(2).max(2);
        let start_len = word.chars().take(letters).map(char::len_utf8).sum();
        Some(Self { word: word.to_owned(), start_len, stems })
    }

    pub(crate) fn word(&self) -> &str {
        &self.word
    }

    pub(crate) fn start(&self) -> &str {
        &self.word[..self.start_len]
    }

    pub(crate) fn includes(&self, token: &str, languages: Languages) -> bool {
        let shares_a_stem = |(at, language): (usize, &Language)| {
            languages.0 & 1 << at != 0
                && language.stems(token).iter().any(|stem| self.stems[at].contains(stem))
        };
        token == self.word
            || token.starts_with(self.start()) && LANGUAGES.iter().enumerate().any(shares_a_stem)
    }
}

impl Language {
    /// The folded stems of `word` as it is, and with each ending that it may have had.
    fn stems(&self, word: &str) -> Vec<String> {
        let (stemmer, fold) = ((self.stemmer)(), |text: &str| words(text).concat());
        let accented = self.accented_endings.split_whitespace().filter_map(|ending| {
            word.strip_suffix(&fold(ending)).map(|start| format!("{start}{ending}"))
        });
        accented.chain([word.to_owned()]).map(|spelling| fold(&stemmer.stem(&spelling))).collect()
    }
}
