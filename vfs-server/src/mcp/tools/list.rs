//! Listing directories, and finding entries by name.

use std::cmp::Reverse;
use std::collections::VecDeque;

use globset::{GlobBuilder, GlobSet, GlobSetBuilder};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use vfs_core::{Entry, Error, Kind, VaultPath, View};

use crate::mcp::answer::{Answer, MAX_TEXT, or_else, page};
use crate::mcp::failure::{Failure, Result};
use crate::mcp::session::Session;
use crate::mcp::tool::{Effect::Reads, Tool};

const MAX_ENTRIES: usize = 1000;
/// JSON parsers limit nesting, some to 128.
const MAX_DEPTH: usize = 48;

pub(super) fn tools() -> Vec<Tool> {
    vec![
        Tool::new(
            "list_directory",
            Reads,
            list,
            "List a directory's entries, each marked [FILE], [DIR] or [LINK].",
        ),
        Tool::new(
            "list_directory_with_sizes",
            Reads,
            list_with_sizes,
            "List a directory's entries with their sizes in bytes.",
        ),
        Tool::new(
            "directory_tree",
            Reads,
            tree,
            "Show a directory and all under it as JSON. Where that is too much, a directory has \"truncated\": true.",
        ),
        Tool::new(
            "search_files",
            Reads,
            find,
            "Find entries by a glob of their paths. To find files by what they hold, use search or grep.",
        ),
        Tool::new(
            "list_allowed_directories",
            Reads,
            roots,
            "Show the directories that these tools can reach.",
        ),
    ]
}

fn name(entry: &Entry) -> String {
    String::from_utf8_lossy(entry.path.name().unwrap_or_default()).into_owned()
}

fn labelled(entry: &Entry) -> String {
    let label = match entry.kind {
        Kind::Directory => "DIR",
        Kind::Symlink => "LINK",
        _ => "FILE",
    };
    format!("[{label}] {}", vfs_core::escape::visible(entry.path.name().unwrap_or_default(), &[]))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct List {
    path: String,
    /// List it as it was at a checkpoint, a commit number or a time.
    at: Option<String>,
    /// From the previous page.
    cursor: Option<String>,
}

fn list(session: &mut Session, List { path, at, cursor }: List) -> Result {
    let (view, position) = session.resume(at.as_deref(), cursor.as_deref())?;
    or_else(
        page(position, MAX_ENTRIES, view.list(&path)?.map(|entry| Ok(labelled(&entry?))))?,
        "The directory is empty.",
    )
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct ListWithSizes {
    path: String,
    #[serde(default)]
    sort_by: Order,
    /// From the previous page.
    cursor: Option<String>,
}

#[derive(Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Order {
    #[default]
    Name,
    Size,
}

fn list_with_sizes(
    session: &mut Session,
    ListWithSizes { path, sort_by, cursor }: ListWithSizes,
) -> Result {
    let (view, position) = session.resume(None, cursor.as_deref())?;
    let mut entries = view.list(&path)?.collect::<vfs_core::Result<Vec<_>>>()?;
    if sort_by == Order::Size {
        entries.sort_by_key(|entry| Reverse(entry.size));
    }
    let (dirs, size) = (
        entries.iter().filter(|it| it.is_dir()).count(),
        entries.iter().map(|it| it.size).sum::<u64>(),
    );
    let lines = entries.iter().map(|it| {
        Ok(if it.is_dir() { labelled(it) } else { format!("{}  {} B", labelled(it), it.size) })
    });
    let listed = page(position, MAX_ENTRIES, lines)?;
    Answer::text(format!(
        "{listed}\n\nTotal: {} files, {dirs} directories\nCombined size: {size} B",
        entries.len() - dirs
    ))
}

/// A pattern without a slash matches a name at any depth. Any other matches the path from the
/// directory that is searched, or from the root if it starts with a slash.
fn globs(dir: &VaultPath, patterns: &[String]) -> Result<GlobSet> {
    let (mut set, base) = (
        GlobSetBuilder::new(),
        globset::escape(dir.to_str().unwrap_or_default().trim_end_matches('/')),
    );
    let unreadable =
        |error: globset::Error| Failure::invalid(format!("{error}. Give a glob such as **/*.md."));
    for pattern in patterns {
        let pattern = pattern.trim_end_matches('/');
        let whole = match pattern {
            _ if pattern.starts_with('/') => pattern.into(),
            _ if pattern.contains('/') => format!("{base}/{}", pattern.trim_start_matches("./")),
            _ => format!("{base}/**/{pattern}"),
        };
        set.add(GlobBuilder::new(&whole).literal_separator(true).build().map_err(unreadable)?);
    }
    set.build().map_err(unreadable)
}

fn matches(globs: &GlobSet, path: &VaultPath) -> bool {
    globs.is_match(&*String::from_utf8_lossy(path.as_bytes()))
}

fn directory(view: &View, path: &str) -> Result<VaultPath> {
    let entry = view.stat(path)?;
    if entry.is_dir() { Ok(entry.path) } else { Err(Error::NotADirectory(entry.path).into()) }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Tree {
    path: String,
    /// Globs of what to leave out, such as node_modules.
    #[serde(default)]
    exclude_patterns: Vec<String>,
}

/// Fills the tree level by level, so that what is left out is the deepest.
fn tree(session: &mut Session, Tree { path, exclude_patterns }: Tree) -> Result {
    /// The JSON of an entry takes at most this much besides its name.
    const OVERHEAD: usize = 62;
    let view = session.head()?;
    let top = directory(&view, &path)?;
    let (excluded, mut root, mut room) =
        (globs(&top, &exclude_patterns)?, json!({"children": []}), MAX_TEXT);
    let mut queue = VecDeque::from([(top, String::new(), 0)]);
    while let Some((dir, pointer, depth)) = queue.pop_front() {
        let (mut children, mut is_cut) = (Vec::new(), false);
        for entry in view.list(&dir)? {
            let entry = entry?;
            if matches(&excluded, &entry.path) {
                continue;
            }
            let name = Value::from(name(&entry));
            let Some(left) =
                room.checked_sub(name.to_string().len() + OVERHEAD).filter(|_| depth < MAX_DEPTH)
            else {
                is_cut = true;
                break;
            };
            room = left;
            if entry.is_dir() {
                queue.push_back((
                    entry.path.clone(),
                    format!("{pointer}/children/{}", children.len()),
                    depth + 1,
                ));
            }
            children.push(
                json!({"name": name, "type": if entry.is_dir() { "directory" } else { "file" }}),
            );
        }
        if let Some(node) = root.pointer_mut(&pointer) {
            node["children"] = children.into();
            if is_cut {
                node["truncated"] = true.into();
            }
        }
    }
    let note =
        "\n[The directory has more entries than these. Use list_directory to page through them.]";
    Answer::text(format!(
        "{}{}",
        root["children"],
        if root["truncated"] == true { note } else { "" }
    ))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Find {
    /// The directory to look in.
    path: String,
    /// A glob, such as *.md for names at any depth, or src/**/*.rs for paths from that directory.
    pattern: String,
    /// Globs of what to leave out, such as node_modules.
    #[serde(default)]
    exclude_patterns: Vec<String>,
    /// From the previous page.
    cursor: Option<String>,
}

fn find(session: &mut Session, Find { path, pattern, exclude_patterns, cursor }: Find) -> Result {
    let (view, position) = session.resume(None, cursor.as_deref())?;
    let top = directory(&view, &path)?;
    let (wanted, excluded) =
        (globs(&top, std::slice::from_ref(&pattern))?, globs(&top, &exclude_patterns)?);
    let is_found = |path: &VaultPath| {
        let mut below_top = std::iter::successors(Some(path.clone()), VaultPath::parent)
            .take_while(|it| *it != top);
        *path != top && matches(&wanted, path) && !below_top.any(|it| matches(&excluded, &it))
    };
    let found = view
        .walk(&top)?
        .filter(|entry| entry.as_ref().ok().is_none_or(|entry| is_found(&entry.path)));
    let text = page(position, MAX_ENTRIES, found.map(|entry| Ok(entry?.path.to_string())))?;
    let has_wildcard = pattern.contains(['*', '?', '[', '{']);
    or_else(
        text,
        &if has_wildcard {
            "No matches found".into()
        } else {
            format!("No matches found. For part of a name, try *{pattern}*.")
        },
    )
}

#[derive(Deserialize, JsonSchema)]
struct Nothing {}

fn roots(_: &mut Session, _: Nothing) -> Result {
    Answer::text("Allowed directories:\n/")
}
