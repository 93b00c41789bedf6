//! Lines that match a regular expression, read from the content itself.

use std::collections::VecDeque;
use std::ops::Range;

use regex::{Regex, RegexBuilder};
use vfs_search::{Decoder, Reason};

use super::text::Texts;
use crate::base::limits::MAX_INDEXED_LEN;
use crate::base::model::{Kind, ToVaultPath, VaultPath};
use crate::base::parallel::{fan_in, runs};
use crate::read::view::{Node, View, Walk};
use crate::storage::content::{ContentReader, MAX_CHUNK};
use crate::{Error, Result};

/// Small files are searched in parallel, in batches of at most this many files or bytes.
const BATCH_FILES: usize = 4096;
const BATCH_BYTES: u64 = 16 << 20;

/// How to match lines. By default the pattern is a regular expression, and is case-sensitive.
#[derive(Debug, Default, Clone)]
pub struct GrepOptions {
    ignore_case: bool,
    literal: bool,
    whole_words: bool,
    first_only: bool,
    text: bool,
}

impl GrepOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Lets upper and lower case match each other.
    #[must_use]
    pub fn ignore_case(mut self, ignore_case: bool) -> Self {
        self.ignore_case = ignore_case;
        self
    }

    /// Takes the pattern as plain text.
    #[must_use]
    pub fn literal(mut self, literal: bool) -> Self {
        self.literal = literal;
        self
    }

    /// Matches only where no letter, digit or underscore is on either side.
    #[must_use]
    pub fn whole_words(mut self, whole_words: bool) -> Self {
        self.whole_words = whole_words;
        self
    }

    /// Searches each file's [`text`](View::text), and so inside documents. A document that cannot be
    /// read in full yields [`Error::Unsearchable`] after its matches. Pictures and binaries do not.
    #[must_use]
    pub fn text(mut self, text: bool) -> Self {
        self.text = text;
        self
    }

    /// Gives only the first line that matches in each file.
    #[must_use]
    pub fn first_only(mut self, first_only: bool) -> Self {
        self.first_only = first_only;
        self
    }
}

/// A line that matches.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct GrepMatch {
    /// The file.
    pub path: VaultPath,
    /// The line's number, from 1.
    pub line: u64,
    /// The line, decoded, without its ending.
    pub text: String,
    /// The matches, as byte ranges of `text`.
    pub highlights: Vec<Range<usize>>,
    /// See [`Snippet::page`](crate::Snippet::page).
    pub page: Option<u32>,
    /// See [`Snippet::part`](crate::Snippet::part).
    pub part: Option<String>,
}

impl View {
    /// The lines of text files at or under `path` that match `pattern`, in path order. The syntax
    /// is the `regex` crate's. A damaged file yields an error, and the iterator then continues.
    pub fn grep<P: ToVaultPath>(
        &self,
        pattern: &str,
        path: P,
        options: &GrepOptions,
    ) -> Result<impl Iterator<Item = Result<GrepMatch>> + Send + use<P>> {
        let pattern = Pattern::new(pattern, options)?;
        let walk = Walk::new(&self.point, self.point.locate(&path.to_vault_path()?)?);
        let texts = options.text.then(|| self.texts());
        Ok(Grep { view: self.clone(), texts, pattern, walk, large: None, ready: VecDeque::new() })
    }
}

struct Pattern {
    regex: Regex,
    /// Whether one search of a whole chunk can rule out all its lines. That is not so if the
    /// pattern has `\A`, `\z` or inline flags, which may match a line and not the text around it.
    can_prefilter: bool,
    first_only: bool,
}

impl Pattern {
    fn new(pattern: &str, options: &GrepOptions) -> Result<Self> {
        let build = |pattern: &str| {
            let mut builder = RegexBuilder::new(pattern);
            builder.case_insensitive(options.ignore_case).multi_line(true).crlf(true);
            builder
                .build()
                .map_err(|error| Error::InvalidInput(format!("not a valid pattern: {error}")))
        };
        let pattern = if options.literal { regex::escape(pattern) } else { pattern.to_owned() };
        let mut regex = build(&pattern)?;
        if options.whole_words {
            regex = build(&format!(r"\b{{start-half}}(?:{pattern})\b{{end-half}}"))?;
        }
        let can_prefilter = ![r"\A", r"\z", "(?"].iter().any(|anchor| pattern.contains(anchor));
        Ok(Self { regex, can_prefilter, first_only: options.first_only })
    }

    fn find(&self, path: &VaultPath, number: u64, line: &str) -> Option<GrepMatch> {
        self.regex.is_match(line).then(|| {
            let highlights = self.regex.find_iter(line).map(|hit| hit.range());
            let highlights = highlights.filter(|range| !range.is_empty()).take(1024).collect();
            let (path, text) = (path.clone(), line.to_owned());
            GrepMatch { path, line: number, text, highlights, page: None, part: None }
        })
    }

    fn search_text(
        &self,
        view: &View,
        texts: &Texts,
        file: &Node,
        found: &mut Found,
    ) -> Result<()> {
        let text = texts.of(view.content_of(file)?).map_err(|error| error.at(&file.path))?;
        let matches = text.lines().filter_map(|line| {
            let found = self.find(&file.path, line.number, line.text)?;
            Some(Ok(GrepMatch { page: line.page, part: line.part.map(str::to_owned), ..found }))
        });
        found.extend(matches.take(if self.first_only { 1 } else { usize::MAX }));
        match text.gap().filter(|gap| gap.reason < Reason::Picture) {
            Some(gap) => Err(Error::Unsearchable { path: file.path.clone(), gap: gap.clone() }),
            None => Ok(()),
        }
    }
}

type Found = VecDeque<Result<GrepMatch>>;

struct Grep {
    view: View,
    /// Set if documents are searched by their text.
    texts: Option<Texts>,
    pattern: Pattern,
    walk: Walk,
    /// A file that is searched a chunk at a time.
    large: Option<FileScan>,
    ready: Found,
}

impl Iterator for Grep {
    type Item = Result<GrepMatch>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.ready.is_empty() {
            if let Some(scan) = self.large.as_mut().filter(|scan| !scan.is_done) {
                scan.advance(&self.pattern, &mut self.ready);
            } else if !self.search_batch() {
                return None;
            }
        }
        self.ready.pop_front()
    }
}

impl Grep {
    /// Searches the next small files, up to a large one. Returns whether there were any files.
    fn search_batch(&mut self) -> bool {
        let (mut small, mut bytes, mut after) = (Vec::new(), 0, None);
        while small.len() < BATCH_FILES && bytes < BATCH_BYTES && after.is_none() {
            match self.walk.next() {
                None => break,
                Some(Ok(node)) if node.record.kind != Kind::File => {}
                Some(Ok(node))
                    if node.record.size() <= 4 * MAX_CHUNK as u64 || self.is_read_whole(&node) =>
                {
                    bytes += node.record.size();
                    small.push(node);
                }
                Some(other) => after = Some(other),
            }
        }
        self.view.objects().prefetch_starts(small.iter().filter_map(|file| file.record.content));
        let Self { view, texts, pattern, .. } = &*self;
        let search = |file: &Node, found: &mut Found| {
            let searched = match texts {
                Some(texts) => pattern.search_text(view, texts, file, found),
                None => FileScan::new(view, file).map(|mut scan| {
                    while !scan.is_done {
                        scan.advance(pattern, found);
                    }
                }),
            };
            found.extend(searched.err().map(Err));
        };
        let mut results = Vec::new();
        let searched = fan_in(
            runs(&small, (64, 1 << 20), |file| file.record.size()).into_iter().enumerate(),
            64,
            |(number, files), outbox| {
                let mut found = Found::new();
                files.iter().for_each(|file| search(file, &mut found));
                outbox.send((number, found))
            },
            |result| {
                results.push(result);
                Ok(())
            },
        );
        results.sort_unstable_by_key(|(number, _)| *number);
        self.ready.extend(
            results.into_iter().flat_map(|(_, found)| found).chain(searched.err().map(Err)),
        );
        let any = !small.is_empty() || after.is_some();
        match after.map(|large| FileScan::new(&self.view, &large?)) {
            Some(Err(error)) => self.ready.push_back(Err(error)),
            scan => self.large = scan.and_then(Result::ok),
        }
        any
    }

    /// A long text file is scanned in pieces even when documents are read, so that none of it is
    /// left out.
    fn is_read_whole(&self, file: &Node) -> bool {
        self.texts.as_ref().zip(file.record.content).is_some_and(|(texts, content)| {
            content.size <= MAX_INDEXED_LEN || texts.is_document(content).unwrap_or(false)
        })
    }
}

struct FileScan {
    path: VaultPath,
    reader: ContentReader,
    decoder: Option<Decoder>,
    /// The start of a line that has not ended yet.
    text: String,
    lines: u64,
    is_done: bool,
}

impl FileScan {
    fn new(view: &View, file: &Node) -> Result<Self> {
        let (path, reader) = (file.path.clone(), view.objects().reader(view.content_of(file)?));
        Ok(Self { path, reader, decoder: None, text: String::new(), lines: 0, is_done: false })
    }

    /// Searches the lines that end in the next chunk.
    fn advance(&mut self, pattern: &Pattern, found: &mut Found) {
        let chunk = match self.reader.take_chunk() {
            Ok(chunk) => chunk.unwrap_or_default(),
            Err(error) => {
                self.is_done = true;
                return found.push_back(Err(error.at(&self.path)));
            }
        };
        self.decoder = self.decoder.take().or_else(|| Decoder::for_head(&chunk));
        self.is_done = self.decoder.is_none() || self.reader.position >= self.reader.size();
        let Some(decoder) = &mut self.decoder else { return };
        let old_len = self.text.len();
        decoder.push(&chunk, self.is_done, &mut self.text);
        // A CR at the very end may be half of a CRLF.
        let new = self.text[old_len..].strip_suffix('\r').unwrap_or(&self.text[old_len..]);
        let ended = new.rfind(['\n', '\r']).map_or(0, |at| old_len + at + 1);
        let text = &self.text[..if self.is_done { self.text.len() } else { ended }];
        if pattern.can_prefilter && !pattern.regex.is_match(text) {
            self.lines += if self.is_done { 0 } else { vfs_search::lines(text).count() as u64 };
        } else {
            for line in vfs_search::lines(text) {
                self.lines += 1;
                if let Some(line) = pattern.find(&self.path, self.lines, line) {
                    found.push_back(Ok(line));
                    if pattern.first_only {
                        self.is_done = true;
                        break;
                    }
                }
            }
        }
        self.text.drain(..ended);
    }
}
