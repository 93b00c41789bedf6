//! A query in the form in which it is matched, against an index or a text.

use memchr::memmem;

use crate::occurrences::Occurrences;
use crate::stem::{Forms, Languages};
use crate::tokenize::is_token;
use crate::{Text, TextQuery, Tokens};

/// A [`TextQuery`] that is ready to be matched.
#[derive(Debug, Clone)]
pub struct Pattern(pub(crate) Node);

#[derive(Debug, Clone)]
pub(crate) enum Node {
    Phrase(Phrase),
    And(Vec<Pattern>),
    /// An empty list matches nothing.
    Or(Vec<Pattern>),
    AndNot(Box<Pattern>, Box<Pattern>),
}

/// One or more words in a row.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Phrase(pub(crate) Vec<Word>);

/// What can stand at one place in a phrase.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Word {
    Exact(String),
    Prefix(String),
    Forms(Forms),
}

impl Pattern {
    /// With `stem`, each word also matches its other forms.
    pub fn new(query: &TextQuery, stem: bool) -> Self {
        let all = |parts: &[TextQuery]| parts.iter().map(|part| Self::new(part, stem)).collect();
        Self(match query {
            TextQuery::Phrase { words, prefix }
                if !words.is_empty() && words.iter().all(|word| is_token(word)) =>
            {
                let word = |(at, word): (usize, &String)| match *prefix && at + 1 == words.len() {
                    true => Word::Prefix(word.clone()),
                    false => (stem.then(|| Forms::of(word)).flatten())
                        .map_or_else(|| Word::Exact(word.clone()), Word::Forms),
                };
                Node::Phrase(Phrase(words.iter().enumerate().map(word).collect()))
            }
            TextQuery::And(parts) if !parts.is_empty() => Node::And(all(parts)),
            TextQuery::Phrase { .. } | TextQuery::And(_) => Node::Or(Vec::new()),
            TextQuery::Or(parts) => Node::Or(all(parts)),
            TextQuery::AndNot(wanted, unwanted) => {
                Node::AndNot(Self::new(wanted, stem).into(), Self::new(unwanted, stem).into())
            }
        })
    }

    /// Whether `text` matches.
    pub fn matches(&self, text: &Text) -> bool {
        self.holds(&mut |phrase| {
            let (phrases, languages) = ([phrase], Languages::needed_for(&[phrase], text.source()));
            text.readings().any(|it| Occurrences::new(it, &phrases, languages).next().is_some())
        })
    }

    /// Evaluates the boolean logic, given a test of whether a phrase occurs.
    pub(crate) fn holds(&self, occurs: &mut dyn FnMut(&Phrase) -> bool) -> bool {
        match &self.0 {
            Node::Phrase(phrase) => occurs(phrase),
            Node::And(all) => all.iter().all(|part| part.holds(occurs)),
            Node::Or(any) => any.iter().any(|part| part.holds(occurs)),
            Node::AndNot(wanted, unwanted) => wanted.holds(occurs) && !unwanted.holds(occurs),
        }
    }

    /// The distinct phrases that are not negated.
    pub(crate) fn positive_phrases(&self) -> Vec<&Phrase> {
        let (mut phrases, mut unvisited) = (Vec::new(), vec![self]);
        while let Some(pattern) = unvisited.pop() {
            match &pattern.0 {
                Node::Phrase(phrase) if phrases.contains(&phrase) => {}
                Node::Phrase(phrase) => phrases.push(phrase),
                Node::And(parts) | Node::Or(parts) => unvisited.extend(parts),
                Node::AndNot(wanted, _) => unvisited.push(wanted),
            }
        }
        phrases
    }
}

impl Phrase {
    /// Whether `tokens` have these words in a row. The words must not have other forms.
    pub(crate) fn is_in(&self, tokens: &Tokens) -> bool {
        let mut needle: String = self.0.iter().flat_map(|word| [" ", word.start()]).collect();
        needle.extend(matches!(self.0.last(), Some(Word::Exact(_))).then_some(' '));
        let text = tokens.as_str();
        text.starts_with(&needle[1..]) || memmem::find(text.as_bytes(), needle.as_bytes()).is_some()
    }
}

impl Word {
    /// What every match starts with.
    pub(crate) fn start(&self) -> &str {
        match self {
            Self::Exact(word) | Self::Prefix(word) => word,
            Self::Forms(forms) => forms.start(),
        }
    }

    /// Whether `token` matches, in a text that is written in one of `languages`.
    pub(crate) fn accepts(&self, token: &str, languages: Languages) -> bool {
        match self {
            Self::Exact(word) => token == word,
            Self::Prefix(word) => token.starts_with(word),
            Self::Forms(forms) => forms.includes(token, languages),
        }
    }
}
