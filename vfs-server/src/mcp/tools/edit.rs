//! Replacing pieces of a text file.

use schemars::JsonSchema;
use serde::Deserialize;
use vfs_core::{DiffOptions, ErrorCode, TextDiff, VaultPath, View};

use crate::mcp::answer::{Answer, MAX_TEXT, shortened};
use crate::mcp::failure::{Failure, Result};
use crate::mcp::session::Session;
use crate::mcp::tool::{Effect, Tool};

const MAX_LEN: u64 = 64 << 20;
/// How many of a text's places an error lists.
const LISTED: usize = 10;

pub(super) fn tools() -> Vec<Tool> {
    let about = "Replace pieces of a text file, and show the diff. Each oldText must match exactly one place, \
        in the text as the edits before it left it. If one does not, nothing is changed.";
    vec![Tool::new("edit_file", Effect::Replaces, edit_file, about)]
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct EditFile {
    path: String,
    edits: Vec<Edit>,
    /// Show the diff, and change nothing.
    #[serde(default)]
    dry_run: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Edit {
    /// The exact text to replace, with its indentation.
    old_text: String,
    new_text: String,
}

fn edit_file(session: &mut Session, EditFile { path, edits, dry_run }: EditFile) -> Result {
    let (path, mut texts) = (VaultPath::new(path)?, Default::default());
    let outcome = if dry_run {
        texts = before_and_after(&session.head()?, &path, &edits)?;
        "This was a dry run, so nothing was changed.".into()
    } else {
        // The file is read under the writer lock, so no other writer's change is lost.
        let seq = session.change(|tx| {
            texts = before_and_after(tx, &path, &edits)?;
            Ok(tx.write(&path, &texts.1)?)
        })?;
        seq.map_or("Nothing changed: the new text is the same as the old.".into(), |seq| {
            format!("Edited {path} (commit {seq}).{}", session.source_warning(&[&path]))
        })
    };
    let TextDiff::Hunks(hunks) = TextDiff::between(&texts.0, &texts.1, &DiffOptions::new()) else {
        return Answer::text(outcome);
    };
    let mut diff = String::from_iter(
        String::from_utf8_lossy(&hunks).lines().map(|line| shortened(line.into()) + "\n"),
    );
    if diff.len() > MAX_TEXT {
        diff.truncate(diff.floor_char_boundary(MAX_TEXT));
        diff += "\n[The rest of the diff is left out.]\n";
    }
    let fence = "`".repeat(diff.split(|it| it != '`').map(str::len).max().unwrap_or(0).max(2) + 1);
    Answer::text(format!("{fence}diff\n--- {path}\n+++ {path}\n{diff}{fence}\n{outcome}"))
}

fn before_and_after(view: &View, path: &VaultPath, edits: &[Edit]) -> Result<(String, String)> {
    if edits.is_empty() {
        return Err(Failure::invalid("`edits` is empty. Give at least one oldText and newText."));
    } else if view.stat(path)?.size > MAX_LEN {
        return Err(Failure::new(
            ErrorCode::TooLarge,
            format!("{path} is over 64 MiB, which is too large to edit."),
        ));
    }
    let not_text = |_| {
        Failure::invalid(format!(
            "{path} is not UTF-8 text, so an edit would damage it. Nothing was changed. Write your text to a new file."
        ))
    };
    let before = String::from_utf8(view.read(path)?).map_err(not_text)?;
    let mut after = before.clone();
    for (number, edit) in (1..).zip(edits) {
        apply(&mut after, edit).map_err(|problem| {
            Failure::invalid(format!(
                "edit {number} of {} {problem} Nothing was changed.",
                edits.len()
            ))
        })?;
    }
    Ok((before, after))
}

/// A model writes a line break as LF, whatever the file has. So in a file with CRLF, it stands for that.
fn apply(text: &mut String, edit: &Edit) -> std::result::Result<(), String> {
    if edit.old_text.is_empty() {
        return Err(
            "has an empty oldText. Quote the text next to the place, or use write_file.".into()
        );
    }
    let with_crlf = |text: &str| text.replace("\r\n", "\n").replace('\n', "\r\n");
    let (crlfs, spelled_out) = (text.matches("\r\n").count(), with_crlf(&edit.old_text));
    let may_be_crlf = crlfs > 0 && !edit.old_text.contains('\r');
    let is_crlf =
        may_be_crlf && (crlfs == text.matches('\n').count() || !text.contains(&edit.old_text));
    let [old, new] =
        [&edit.old_text, &edit.new_text].map(|it| if is_crlf { with_crlf(it) } else { it.clone() });
    let mut found = places(text, &old);
    if may_be_crlf && spelled_out != old {
        // A text that starts with a line break matches a CRLF in both spellings, a byte apart.
        let others = Vec::from_iter(
            places(text, &spelled_out).into_iter().filter(|start| !found.contains(&(start + 1))),
        );
        found.extend(others);
        found.sort_unstable();
    }
    match found[..] {
        [start] => {
            text.replace_range(start..start + old.len(), &new);
            Ok(())
        }
        [] => Err(format!("matches no place. {}", near_miss(text, &old))),
        ref several => {
            let lines = Vec::from_iter(
                several.iter().take(LISTED).map(|start| line_at(text, *start).to_string()),
            );
            let others = if several.len() > LISTED { " and more" } else { "" };
            Err(format!(
                "matches several places, at lines {}{others}. Add the lines around one of them to oldText.",
                lines.join(", ")
            ))
        }
    }
}

/// Where `wanted` starts, also where two places overlap. It stops after one more than are listed.
fn places(text: &str, wanted: &str) -> Vec<usize> {
    let find = |from: usize| text[from..].find(wanted).map(|at| from + at);
    std::iter::successors(find(0), |start| find(text.ceil_char_boundary(start + 1)))
        .take(LISTED + 1)
        .collect()
}

fn line_at(text: &str, offset: usize) -> usize {
    text[..offset].matches('\n').count() + 1
}

/// Looks for the same words with other white space between them.
fn near_miss(text: &str, wanted: &str) -> String {
    const TRIED: usize = 10_000;
    let words = Vec::from_iter(wanted.split_whitespace());
    let rest_after = |start: usize| {
        words.iter().try_fold(&text[start..], |rest, word| rest.trim_start().strip_prefix(word))
    };
    let mut starts =
        words.first().into_iter().flat_map(|first| text.match_indices(first)).take(TRIED);
    match starts.find_map(|(start, _)| Some(start..text.len() - rest_after(start)?.len())) {
        Some(place) => {
            let actual = serde_json::Value::from(text[place.clone()].replace("\r\n", "\n"));
            let line = line_at(text, place.start);
            format!(
                "At line {line} the file has it with other white space: {}.",
                shortened(actual.to_string())
            )
        }
        None => "Read the file again, and copy oldText from it exactly.".into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edited(text: &str, old: &str, new: &str) -> std::result::Result<String, String> {
        let mut text = text.to_owned();
        apply(&mut text, &Edit { old_text: old.into(), new_text: new.into() }).map(|()| text)
    }

    #[test]
    fn line_endings_and_all_other_bytes_stay() {
        assert_eq!(edited("\u{FEFF}a\r\nb\r\nc", "a\nb", "x\ny").unwrap(), "\u{FEFF}x\r\ny\r\nc");
        assert_eq!(edited("a\r\nb\r\n", "b", "b\nc").unwrap(), "a\r\nb\r\nc\r\n");
        assert_eq!(edited("a\r\nb\nc\n", "b\nc", "x\ny").unwrap(), "a\r\nx\ny\n");
        assert_eq!(edited("a\r\nb\nc\n", "a\nb", "x\ny").unwrap(), "x\r\ny\nc\n");
        assert_eq!(edited("a\r\nb\r\n", "a\r\n", "a\n").unwrap(), "a\nb\r\n");
        assert_eq!(edited("price", "price", "$& $1").unwrap(), "$& $1");
    }

    #[test]
    fn only_one_place_will_do() {
        assert!(edited("ééé", "éé", "e").unwrap_err().contains("several places, at lines 1, 1."));
        assert!(edited("a\nb\na\n", "a", "x").unwrap_err().contains("at lines 1, 3."));
        assert!(edited("a\r\nb\r\na\nb\n", "a\nb", "x").unwrap_err().contains("at lines 1, 3."));
        assert!(edited("x a  \nb y", "a\nb", "").unwrap_err().contains(r#""a  \nb""#));
        assert!(edited("a", "", "x").unwrap_err().contains("empty"));
        assert!(edited("a", " \n", "x").unwrap_err().contains("Read the file again"));
        assert!(
            edited("if a:\n\tb()\n", "if a:\n    b()", "x")
                .unwrap_err()
                .contains(r#""if a:\n\tb()""#)
        );
    }
}
