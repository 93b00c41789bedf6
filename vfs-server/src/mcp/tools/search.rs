//! Finding files by their words, their lines and their tags.

use schemars::JsonSchema;
use serde::Deserialize;
use vfs_core::{Error, ErrorCode, GrepMatch, GrepOptions, Hit, PageOptions, SearchOptions};

use crate::mcp::answer::{Answer, more, or_else, page, shortened};
use crate::mcp::failure::{Failure, Result};
use crate::mcp::session::Session;
use crate::mcp::tool::{Effect::Reads, Tool};

const MAX_LIMIT: usize = 500;
/// So many hits with their snippets usually fit in one answer.
const MAX_HITS: usize = 50;
/// How much of a long line is shown before its match.
const LEAD: usize = 200;

pub(super) fn tools() -> Vec<Tool> {
    vec![
        Tool::new(
            "search",
            Reads,
            search,
            "Find files by their words, best first, also inside PDFs, office files, mail and archives. All words must occur. \
             A query can have \"a phrase\", prefix*, OR, NOT, tag:NAME, meta.KEY=VALUE, path:DIR, name:*.md, size>1M and modified>2026-01-01.",
        ),
        Tool::new(
            "grep",
            Reads,
            grep,
            "Find the lines that match a regular expression, with their paths and numbers.",
        ),
        Tool::new(
            "list_tags",
            Reads,
            tags,
            "List the tags in use, and how many entries have each. To list those entries, search for tag:NAME.",
        ),
    ]
}

fn limit(given: Option<usize>, default: usize) -> Result<usize> {
    Some(given.unwrap_or(default))
        .filter(|limit| (1..=MAX_LIMIT).contains(limit))
        .ok_or_else(|| Failure::invalid(format!("give a limit from 1 to {MAX_LIMIT}.")))
}

fn place(page: Option<u32>, part: Option<&str>) -> String {
    let names = Vec::from_iter(
        part.map(String::from).into_iter().chain(page.map(|page| format!("page {page}"))),
    );
    if names.is_empty() { String::new() } else { format!(" ({})", names.join(", ")) }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Search {
    query: String,
    /// Look only at or under this path.
    path: Option<String>,
    /// Let words match in paths too.
    #[serde(default)]
    names: bool,
    /// Let each word match its other forms, such as invoices for invoice.
    #[serde(default)]
    stem: bool,
    /// Also search old versions and removed files.
    #[serde(default)]
    history: bool,
    /// The most files to list. The default is 20.
    limit: Option<usize>,
    /// From the previous page.
    cursor: Option<String>,
}

fn search(session: &mut Session, arguments: Search) -> Result {
    let view = session.head()?;
    let dir = arguments.path.as_deref().map(|path| view.stat(path)).transpose()?.map(|it| it.path);
    let query = &match dir.as_ref().filter(|dir| !dir.is_root()).and_then(|dir| dir.to_str()) {
        Some(dir) => format!(
            "({}) path:\"{}\"",
            arguments.query,
            dir.replace('\\', r"\\").replace('"', r#"\""#)
        ),
        None => arguments.query.clone(),
    };
    let options = SearchOptions::new()
        .names(arguments.names)
        .stem(arguments.stem)
        .history(arguments.history)
        .snippets(2);
    let cursor = arguments.cursor.as_deref().map(str::parse).transpose()?;
    let limit = limit(arguments.limit, 20)?.min(MAX_HITS);
    let found =
        view.search_page(query, &options, &PageOptions::new().limit(limit).cursor(cursor))?;
    let mut lines = Vec::from_iter(found.items.iter().map(describe).map(shortened));
    if lines.is_empty() {
        lines.push(
            "Nothing matches. Try fewer words, a prefix*, stem: true, or names: true.".into(),
        );
        lines.extend(
            view.suggest(query, &options)?
                .map(|it| format!("Did you mean `{}`? {}.", it.query, it.reason)),
        );
        let unread =
            if vfs_core::has_words(query) { view.sample_unsearchable()?.total() } else { 0 };
        lines.extend((unread > 0).then(|| {
            format!(
                "{unread} files cannot be searched in full: search for unsearchable:any to see why."
            )
        }));
    }
    lines.extend(vfs_core::query_warnings(query).into_iter().chain(found.next.map(more)));
    Answer::text(lines.join("\n"))
}

fn describe(hit: &Hit) -> String {
    let mut text = hit.entry.path.to_string();
    text.extend(hit.past.map(|past| {
        format!(" (as at commit {}{})", past.seq, if past.removed { ", since removed" } else { "" })
    }));
    text.extend(hit.gap.as_ref().map(|gap| format!(": {gap}")));
    text.extend(hit.snippets.iter().map(|it| {
        format!("\n  line {}{}: {}", it.line, place(it.page, it.part.as_deref()), it.text)
    }));
    text
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Grep {
    /// A regular expression, without look-around or back-references.
    pattern: String,
    /// A file or directory to look in. The default is /.
    path: Option<String>,
    #[serde(default)]
    ignore_case: bool,
    /// Take the pattern as plain text.
    #[serde(default)]
    literal: bool,
    /// Look inside PDFs and office files too.
    #[serde(default)]
    text: bool,
    /// The most lines to list. The default is 100.
    limit: Option<usize>,
    /// From the previous page.
    cursor: Option<String>,
}

fn grep(session: &mut Session, arguments: Grep) -> Result {
    let (view, position) = session.resume(None, arguments.cursor.as_deref())?;
    let (path, pattern) = (arguments.path.as_deref().unwrap_or("/"), &arguments.pattern);
    if path.contains('*') && !view.exists(path)? {
        return Err(Failure::invalid("`path` takes no glob. Give a directory or a file."));
    }
    let is_named_document =
        view.stat(path)?.is_file() && view.text(path).is_ok_and(|text| text.is_extracted());
    let documents = arguments.text || is_named_document;
    let options = GrepOptions::new()
        .ignore_case(arguments.ignore_case)
        .literal(arguments.literal)
        .text(documents);
    let found = view.grep(pattern, path, &options).map_err(|error| match error.code() {
        ErrorCode::InvalidInput => {
            Failure::invalid(format!("{error}. To look for plain text, pass literal: true."))
        }
        _ => error.into(),
    })?;
    let lines = found.map(|found| match found {
        Err(unread @ (Error::Unsearchable { .. } | Error::Damaged { .. })) => {
            Ok(format!("[not read: {unread}]"))
        }
        found => found.map(|found| matched_line(&found)),
    });
    let advice = match () {
        () if pattern.contains(r"\|") && !arguments.literal => {
            r" Write a|b for alternatives: \| is a plain bar."
        }
        () if documents => "",
        () => " To look inside PDFs and office files, pass text: true.",
    };
    or_else(
        page(position, limit(arguments.limit, 100)?, lines)?,
        &format!("No line matches.{advice}"),
    )
}

fn matched_line(found: &GrepMatch) -> String {
    let start = found.text.floor_char_boundary(
        found.highlights.first().map_or(0, |it| it.start.saturating_sub(LEAD)),
    );
    let (place, cut) = (place(found.page, found.part.as_deref()), if start > 0 { "…" } else { "" });
    format!("{}{place}:{}: {cut}{}", found.path, found.line, &found.text[start..])
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ListTags {
    /// From the previous page.
    cursor: Option<String>,
}

fn tags(session: &mut Session, ListTags { cursor }: ListTags) -> Result {
    let (view, position) = session.resume(None, cursor.as_deref())?;
    let lines =
        view.all_tags()?.into_iter().map(|tag| Ok(format!("{}: {}", tag.name, tag.entries)));
    or_else(page(position, MAX_LIMIT, lines)?, "There are no tags yet.")
}
