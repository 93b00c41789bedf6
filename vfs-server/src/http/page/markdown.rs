//! Markdown as a flat list of steps, from which the page builds elements. No HTML is involved, and
//! any that the file has stays text.

use std::io::Read;

use pulldown_cmark::{Event, Options, Parser, Tag};
use serde_json::{Value, json};
use vfs_core::Version;

use crate::http::call::Call;
use crate::http::refusal::Result;
use crate::http::reply::Reply;

/// The page shows a longer file as text.
const MAX_LEN: u64 = 1 << 20;
const MAX_STEPS: usize = 200_000;

pub(super) fn serve(call: &mut Call) -> Result {
    let (view, path, mut bytes) = (call.view()?, call.path()?, Vec::new());
    let file = match call.query.number("version")? {
        Some(number) => view.open_version(&path, Version::new(number))?,
        None => view.open(&path)?,
    };
    file.take(MAX_LEN).read_to_end(&mut bytes)?;
    let text = String::from_utf8_lossy(&bytes);
    let extensions = Options::ENABLE_TABLES
        | Options::ENABLE_STRIKETHROUGH
        | Options::ENABLE_TASKLISTS
        | Options::ENABLE_YAML_STYLE_METADATA_BLOCKS;
    let mut steps =
        Parser::new_ext(text.trim_start_matches('\u{FEFF}'), extensions).flat_map(steps);
    let first = String::from_iter(steps.by_ref().take(MAX_STEPS).map(|step| format!("{step},")));
    let last = json!(if steps.next().is_some() { " … The rest is under Source." } else { "" });
    Ok(Reply::bytes("application/json", format!("[{first}{last}]")))
}

/// A string is text, an object opens an element, and null closes the last one.
fn steps(event: Event<'_>) -> Vec<Value> {
    match event {
        Event::Start(tag) => vec![opening(&tag)],
        Event::End(_) => vec![Value::Null],
        Event::Code(code) => vec![json!({"tag": "code"}), json!(*code), Value::Null],
        Event::Text(text) | Event::Html(text) | Event::InlineHtml(text) => vec![json!(*text)],
        Event::SoftBreak => vec![json!("\n")],
        Event::HardBreak => vec![json!({"tag": "br"}), Value::Null],
        Event::Rule => vec![json!({"tag": "hr"}), Value::Null],
        Event::TaskListMarker(is_done) => vec![json!(if is_done { "☑ " } else { "☐ " })],
        _ => Vec::new(),
    }
}

fn opening(tag: &Tag<'_>) -> Value {
    let name = match tag {
        Tag::Link { dest_url, .. } => return json!({"tag": "a", "url": **dest_url}),
        Tag::Image { dest_url, .. } => return json!({"tag": "img", "url": **dest_url}),
        Tag::List(Some(start)) => return json!({"tag": "ol", "start": start}),
        Tag::Heading { level, .. } => return json!({"tag": level.to_string()}),
        Tag::Paragraph => "p",
        Tag::BlockQuote(_) => "blockquote",
        Tag::CodeBlock(_) | Tag::HtmlBlock | Tag::MetadataBlock(_) => "pre",
        Tag::List(None) => "ul",
        Tag::Item => "li",
        Tag::Table(_) => "table",
        Tag::TableHead | Tag::TableRow => "tr",
        Tag::TableCell => "td",
        Tag::Emphasis => "em",
        Tag::Strong => "strong",
        Tag::Strikethrough => "del",
        _ => "span",
    };
    json!({"tag": name})
}
