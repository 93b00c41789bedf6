//! Searching by word, and by regular expression.

use vfs_core::json::Object;
use vfs_core::{Error, GrepOptions, Hit, SearchOptions, Snippet, View};

use super::pages;
use crate::http::call::Call;
use crate::http::refusal::Result;
use crate::http::reply::Reply;
use crate::http::route::{CURSOR, Kind, LIMIT, Output, Route, param};
use crate::http::service::Work;

const MAX_SNIPPETS: u64 = 10;

pub(super) const ROUTES: &[Route] = &[
    Route {
        about: "Search, with the best hits first. With a token that is held to a branch, they are in path order.",
        own_params: &[
            param("q", Kind::RequiredText, "The query, as for `vfs search`."),
            param("names", Kind::Flag, "Lets words match in paths too."),
            param("history", Kind::Flag, "Also searches old versions and removed files."),
            param("stem", Kind::Flag, "Lets each word match its other forms."),
            param(
                "snippets",
                Kind::Number,
                "The most lines to show for each hit: 1 by default, and at most 10.",
            ),
            LIMIT,
            CURSOR,
        ],
        work: Work::Search,
        ..Route::get("search", "/api/v1/search", Output::Json("HitPage"), search)
    },
    Route {
        about: "Find the lines that match a regular expression, in path order.",
        own_params: &[
            param("pattern", Kind::RequiredText, "A regular expression, as for `vfs grep`."),
            param("path", Kind::Text, "Looks only at or under this path."),
            param("ignore_case", Kind::Flag, "Matches any letter case."),
            param("literal", Kind::Flag, "Takes the pattern as plain text."),
            param("text", Kind::Flag, "Looks inside documents too."),
            LIMIT,
            CURSOR,
        ],
        work: Work::Search,
        ..Route::get("grep", "/api/v1/grep", Output::Json("MatchPage"), grep)
    },
];

fn search(call: &mut Call) -> Result {
    let (view, query) = (call.view()?, &call.query);
    let text = query.text("q")?.unwrap_or_default();
    let options = SearchOptions::new()
        .names(query.flag("names")?)
        .history(query.flag("history")?)
        .stem(query.flag("stem")?)
        .ranked(!call.is_held())
        .snippets(query.number("snippets")?.unwrap_or(1).min(MAX_SNIPPETS) as usize);
    let page = view.search_page(text, &options, &pages::options(call)?)?;
    let suggestion = if page.items.is_empty() { view.suggest(text, &options)? } else { None };
    let suggestion =
        suggestion.map(|it| serde_json::json!({"query": it.query, "reason": it.reason}));
    let page = pages::of(&page, |hit| Ok(describe(&view, hit)))?;
    Ok(Reply::json(
        page.field("warnings", vfs_core::query_warnings(text)).field("suggestion", suggestion),
    ))
}

fn describe(view: &View, hit: &Hit) -> Object {
    // The path of an old version, or of a hit on a later page, may by now be another file's.
    let path = view.path_of(hit.entry.id).ok().flatten();
    let tags = path.as_ref().and_then(|path| view.tags(path).ok()).unwrap_or_default();
    Object::new()
        .hit(hit)
        .field("kind", hit.entry.kind.name())
        .field("size", hit.entry.size)
        .field("hash", hit.entry.hash.map(|hash| hash.to_string()))
        .time("modified", hit.entry.modified)
        .field("tags", tags)
        .objects("snippets", hit.snippets.iter().map(snippet))
}

fn snippet(snippet: &Snippet) -> Object {
    let characters =
        |offset: usize| snippet.text.get(..offset).map_or(0, |text| text.chars().count());
    let highlights =
        snippet.highlights.iter().map(|range| [range.start, range.end].map(characters));
    Object::new()
        .field("line", snippet.line)
        .field("text", &snippet.text)
        .field("highlights", Vec::from_iter(highlights))
        .place(snippet.page, snippet.part.as_deref())
}

fn grep(call: &mut Call) -> Result {
    let ((view, position), query) = (pages::resume(call)?, &call.query);
    let options = GrepOptions::new()
        .ignore_case(query.flag("ignore_case")?)
        .literal(query.flag("literal")?)
        .text(query.flag("text")?);
    let found =
        view.grep(query.text("pattern")?.unwrap_or_default(), call.path_in_query()?, &options)?;
    let mut unread = 0;
    let found = found.filter(|line| {
        let is_unread = matches!(line, Err(Error::Unsearchable { .. }));
        unread += u64::from(is_unread);
        !is_unread
    });
    let page = pages::window(call, position, found, |line| Ok(Object::new().grep_match(&line?)))?;
    Ok(Reply::json(page.field("unsearchable", unread)))
}
