//! `vfs tag`

use std::ffi::OsString;

use vfs_core::{Color, TagReport, Vault, VaultPath};

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::guard::Guard;
use crate::output::{Line, counted, style};
use crate::{arguments, host_paths};

/// Add, remove, list and rename tags
#[derive(clap::Subcommand)]
#[command(after_help = "Examples:
  vfs tag add /notes/plan.md draft
  vfs find tag:draft")]
pub enum Args {
    /// Give tags to an entry, or to all that match a query
    #[command(override_usage = "vfs tag add <PATH> <TAG>...
       vfs tag add --where <QUERY> <TAG>...")]
    #[command(after_help = "Examples:
  vfs tag add /notes/plan.md draft 'q3 report'
  vfs tag add --where 'name:*.rst scheduler' sched")]
    Add(Selection),
    /// Take tags off an entry, or off all that match a query
    #[command(override_usage = "vfs tag rm <PATH> <TAG>...
       vfs tag rm --where <QUERY> <TAG>...")]
    #[command(after_help = "Example:\n  vfs tag rm /notes/plan.md draft")]
    Rm(Selection),
    /// List an entry's tags, or every tag with how many entries have it
    #[command(after_help = "Example:\n  vfs tag ls /notes/plan.md")]
    Ls {
        /// The entry
        #[arg(value_parser = arguments::path())]
        path: Option<VaultPath>,
    },
    /// Rename a tag on every entry that has it
    #[command(after_help = "Example:\n  vfs tag rename draft final")]
    Rename {
        /// Its name
        old: String,
        /// Its new name
        new: String,
    },
    /// Take a tag off every entry, and forget it
    #[command(after_help = "Example:\n  vfs tag delete draft")]
    Delete {
        /// The tag
        tag: String,
    },
    /// Set a tag's colour
    #[command(after_help = "Example:\n  vfs tag color draft '#ff8800'")]
    Color {
        /// The tag
        tag: String,
        /// The colour as #rrggbb, or `none`
        hex: String,
    },
}

#[derive(clap::Args)]
pub struct Selection {
    /// The entry's path, unless --where is given, and then the tags
    #[arg(required = true, value_name = "PATH|TAG", allow_negative_numbers = true)]
    words: Vec<OsString>,
    /// Every entry that matches this query, in place of PATH
    #[arg(long = "where", value_name = "QUERY", allow_hyphen_values = true)]
    query: Option<String>,
    #[command(flatten)]
    guard: Guard,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let (tag, receipt) = match args {
        Args::Add(selection) => return change(selection, true, cx),
        Args::Rm(selection) => return change(selection, false, cx),
        Args::Ls { path } => return list(path, cx),
        Args::Rename { old, new } => {
            let receipt = cx.vault()?.transaction(|tx| tx.rename_tag(&old, &new))?;
            (new, receipt)
        }
        Args::Delete { tag } => {
            let receipt = cx.vault()?.transaction(|tx| tx.delete_tag(&tag).map(drop))?;
            (tag, receipt)
        }
        Args::Color { tag, hex } => {
            let color = (hex != "none").then(|| hex.parse::<Color>()).transpose()?;
            let receipt = cx.vault()?.transaction(|tx| tx.set_tag_color(&tag, color))?;
            (tag, receipt)
        }
    };
    cx.out.receipt(receipt, |json| json.field("tag", tag))
}

fn change(Selection { words, query, guard }: Selection, add: bool, cx: &mut Context) -> Result {
    let Some(query) = query else {
        let [path, tags @ ..] = &words[..] else { return Err(no_tags()) };
        let (path, tags) = (host_paths::existing(path, cx)?, names(tags)?);
        let vault = cx.vault()?;
        host_paths::require_backed_up(&path, &vault, cx)?;
        confirm_tags(&vault, &tags, &path, &guard)?;
        let receipt = vault.transaction(|tx| {
            let apply = |tag| if add { tx.tag(&path, tag) } else { tx.untag(&path, tag) }.map(drop);
            tags.into_iter().try_for_each(apply)
        })?;
        return cx.out.receipt(receipt, |json| json.path(&path));
    };
    let tags = names(&words)?;
    let vault = cx.vault()?;
    confirm_tags(&vault, &tags, &VaultPath::root(), &guard)?;
    let TagReport { receipt, matched, changed, index, .. } =
        if add { vault.tag_where(&query, &tags) } else { vault.untag_where(&query, &tags) }?;
    cx.out.index_report(&index);
    cx.out.query_warnings(&query);
    if matched == 0
        && let Ok(view) = vault.view()
    {
        cx.out.explain_no_match(&view, &query, &vfs_core::SearchOptions::new());
    }
    let verb = if add { "Tagged" } else { "Untagged" };
    cx.out.summary(
        receipt,
        |json| json.field("changed", changed),
        |line| line.plain(format_args!("{verb} {}", counted(changed, "entry"))),
    )
}

/// A shell's `*.md` gives several paths, and all but the first would be taken for tags.
fn confirm_tags(vault: &Vault, tags: &[&str], tagged: &VaultPath, guard: &Guard) -> Result {
    let (view, mut paths) = (vault.view()?, Vec::new());
    for tag in tags {
        paths.extend(view.is_path_like(tag, tagged)?.then(|| format!("`{tag}`")));
    }
    drop(view);
    let taken = match &paths[..] {
        [] => return Ok(()),
        [path] => format!("{path} looks like a path, and is taken as a tag"),
        paths => format!("{} look like paths, and are taken as tags", paths.join(", ")),
    };
    guard
        .confirm(&format!("{taken}: for several entries, use --where, as in `--where 'name:*.md'`"))
}

fn names(words: &[OsString]) -> Result<Vec<&str>> {
    let not_text = |word: &OsString| Failure::Usage(format!("the tag {word:?} is not UTF-8"));
    if words.is_empty() {
        return Err(no_tags());
    }
    words.iter().map(|word| word.to_str().ok_or_else(|| not_text(word))).collect()
}

fn no_tags() -> Failure {
    Failure::Usage("name at least one tag after the path".into())
}

fn list(path: Option<VaultPath>, cx: &mut Context) -> Result {
    let view = cx.view()?;
    if let Some(path) = path {
        return view.tags(&path)?.iter().try_for_each(|tag| {
            cx.out.item(
                |json| json.path(&path).field("tag", &**tag),
                |line| line.name(style::PLAIN, tag),
            )
        });
    }
    view.all_tags()?.iter().try_for_each(|tag| {
        cx.out.item(
            |json| json.tag(tag),
            |line| {
                line.column(style::of_tag(tag.color), &tag.name)
                    .plain(tag.entries)
                    .maybe(tag.color.map(|color| format!("\t{color}")), Line::plain)
            },
        )
    })
}
