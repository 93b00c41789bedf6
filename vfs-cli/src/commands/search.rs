//! `vfs search`

use std::collections::HashSet;

use vfs_core::text::Reason;
use vfs_core::{Hit, SearchOptions, View};

use crate::context::Context;
use crate::failure::Result;
use crate::output::{Line, style};

/// Search text files and documents, best match first
#[derive(clap::Args)]
#[command(after_help = r#"Queries:
  page cache             both words
  '"page cache"'         the words in a row, as are main.rs and foo-bar
  'alloc*'               a prefix
  '(a OR b) NOT c'       boolean; AND is optional
  tag:draft              a tag; also 'tag:"q3 report"' and 'tag:project/*'
  'meta.year>=2020'      metadata, as numbers when both sides are
  'path:docs/**'         also 'name:*.rst', type:dir, 'size>1M', 'modified>2026-01-01'
  'iname:*.pdf'          a name in any letter case; hash:9f86d081 is the start of a SHA-256
  unsearchable:any       scans, locked files and others that words cannot find

Examples:
  vfs search page cache
  vfs search -l --limit 0 '"copy on write" tag:draft'
  vfs search --stem invoices
  vfs search --history password"#)]
pub struct Args {
    /// Several arguments are joined with spaces; put -- before one that starts with a dash
    #[arg(required = true, allow_negative_numbers = true)]
    query: Vec<String>,
    /// Print only paths, each once
    #[arg(short = 'l', long)]
    files_with_matches: bool,
    /// The most hits to print; 0 for all
    #[arg(short = 'n', long, value_name = "N", default_value_t = 20)]
    limit: usize,
    /// Match the words in paths too
    #[arg(long)]
    names: bool,
    /// Also search old versions and removed files
    #[arg(long)]
    history: bool,
    /// Match other forms of each word too, such as plurals
    #[arg(long)]
    stem: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let (view, query) = (cx.view()?, args.query.join(" "));
    let options = SearchOptions::new().names(args.names).history(args.history).stem(args.stem);
    let hits = view.search(&query, &options.clone().snippets((!args.files_with_matches).into()))?;
    cx.out.index_report(hits.index_report());
    cx.out.query_warnings(&query);
    let (mut shown, mut listed) = (0, HashSet::new());
    for hit in hits {
        let Some(hit) = cx.out.readable(hit)? else { continue };
        let path = &hit.entry.path;
        if args.files_with_matches && !listed.insert(path.clone()) {
            continue;
        }
        if shown == args.limit && args.limit != 0 {
            cx.out.note(format!("there are more hits than these {shown}: --limit 0 shows all"));
            break;
        }
        shown += 1;
        if args.files_with_matches {
            cx.out.item(|json| json.path(path), |line| line.path(path))?;
        } else {
            cx.out.item(|json| json.hit(&hit), |line| text(line, &hit))?;
        }
    }
    if shown == 0 {
        cx.out.answer_no();
        let unsearchable = cx.out.explain_no_match(&view, &query, &options);
        // The hint needs a scan of every name, which is far slower than the search. So scripts skip
        // it, unless there are files that only their names can find.
        let has_scans = unsearchable.by_reason.contains_key(&Reason::Scan);
        let looks = !args.names && (cx.out.is_terminal() || has_scans);
        if looks && matches_names(&view, &query, options) {
            cx.out.hint("no content matches, but file names do: add --names");
        } else if cx.out.is_terminal() {
            cx.out.note("nothing matches");
        }
    }
    Ok(())
}

fn matches_names(view: &View, query: &str, options: SearchOptions) -> bool {
    let hits = view.search(query, &options.names(true).snippets(0));
    hits.is_ok_and(|mut hits| matches!(hits.next(), Some(Ok(_))))
}

fn text(line: Line, hit: &Hit) -> Line {
    line.name(style::PATH, hit.entry.path.as_bytes())
        .maybe(hit.past, |line, past| {
            let (version, seq) = (hit.entry.version, past.seq);
            let removed = if past.removed { ", removed" } else { "" };
            line.styled(style::SEQ, format_args!(" (version {version}, seq {seq}{removed})"))
        })
        .maybe(hit.snippets.first(), |line, snippet| {
            let line = line.place(snippet.page, snippet.part.as_deref());
            let line = line.plain(':').styled(style::LINE_NUMBER, snippet.line).plain(": ");
            line.highlighted(&snippet.text, &snippet.highlights)
        })
        .maybe(hit.gap.as_ref().filter(|_| hit.snippets.is_empty()), |line, gap| {
            line.plain(format_args!(": {}: ", gap.reason.name())).highlighted(&gap.detail, &[])
        })
}
