//! Reading files.

use std::io::{BufRead, Cursor, Read, Seek, SeekFrom};

use schemars::JsonSchema;
use serde::Deserialize;
use vfs_core::{ErrorCode, Kind, View};

use crate::mcp::answer::{Answer, MAX_TEXT, shortened};
use crate::mcp::failure::{Failure, Result};
use crate::mcp::session::Session;
use crate::mcp::tool::{Effect::Reads, Tool};
use crate::position::Position;

/// As base64, this stays under the 5 MB that models take in one picture.
const MAX_MEDIA: u64 = 3_500_000;

pub(super) fn tools() -> Vec<Tool> {
    vec![
        Tool::new(
            "read_text_file",
            Reads,
            read_text,
            "Read a file as text. For a PDF, an office file or mail, this gives the document's text. A long file comes in parts.",
        ),
        Tool::new(
            "read_file",
            Reads,
            read_text,
            "The same as read_text_file, under its older name.",
        ),
        Tool::new(
            "read_media_file",
            Reads,
            read_media,
            "Read a picture, a sound or another binary file of up to 3.5 MB.",
        ),
        Tool::new(
            "read_multiple_files",
            Reads,
            read_several,
            "Read several text files at once. One that fails does not stop the others.",
        ),
        Tool::new(
            "get_file_info",
            Reads,
            describe,
            "Show an entry's size, times, permissions, version, hash, tags and metadata.",
        ),
    ]
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ReadText {
    path: String,
    /// Read only this many lines, from the start or from `line`.
    head: Option<usize>,
    /// Read only this many lines at the end.
    tail: Option<usize>,
    /// Start at this line. The first is 1.
    line: Option<usize>,
    /// Read it as it was at a checkpoint, a commit number or a time.
    at: Option<String>,
    /// From the previous part.
    cursor: Option<String>,
}

trait Source: BufRead + Seek {}
impl<T: BufRead + Seek> Source for T {}

/// The documents that can consist of text bytes alone.
pub(super) fn is_document(media_type: &str) -> bool {
    matches!(media_type, "application/pdf" | "application/rtf")
}

/// A file's text, and a note if that is not simply its bytes.
fn open(view: &View, path: &str) -> Result<(Box<dyn Source>, Option<String>)> {
    let mut file = view.open(path)?;
    let is_document = is_document(&file.content_type()?);
    let head = file.fill_buf()?;
    let is_utf8 = !head.contains(&0)
        && str::from_utf8(head).err().is_none_or(|error| error.error_len().is_none());
    if is_utf8 && !is_document {
        return Ok((Box::new(file), None));
    }
    let text = view.text(path)?;
    let origin = if text.is_extracted() {
        "the text of a document"
    } else {
        "decoded from another encoding than UTF-8"
    };
    let gap = text.gap().map_or(String::new(), |gap| format!(" Some of it is missing: {gap}."));
    let note = format!("[This is {origin}. Writing it back would change the file's format.{gap}]");
    Ok((Box::new(Cursor::new(text.as_str().to_owned())), Some(note)))
}

fn read_text(session: &mut Session, arguments: ReadText) -> Result {
    let (view, position) = session.resume(arguments.at.as_deref(), arguments.cursor.as_deref())?;
    Answer::text(part_of(&view, &arguments, position, MAX_TEXT)?)
}

/// `position` counts bytes, from the start of the lines that were asked for.
fn part_of(view: &View, wanted: &ReadText, position: Position<1>, room: usize) -> Result<String> {
    let (mut source, note) = open(view, &wanted.path)?;
    let (start, end) = span(&mut *source, wanted)?;
    let start = start.saturating_add(position.given as u64).min(end);
    source.seek(SeekFrom::Start(start))?;
    let mut bytes = Vec::new();
    source.take((end - start).min(room as u64)).read_to_end(&mut bytes)?;
    let is_cut = start + (bytes.len() as u64) < end;
    if is_cut {
        let line_end = bytes.iter().rposition(|byte| *byte == b'\n').map(|at| at + 1);
        let character_start =
            || bytes.iter().rposition(|byte| byte & 0xC0 != 0x80).filter(|at| *at > 0);
        bytes.truncate(line_end.or_else(character_start).unwrap_or(bytes.len()));
    }
    let mut text = String::from_utf8_lossy(&bytes).into_owned();
    let lossy = str::from_utf8(&bytes)
        .is_err()
        .then(|| "[Some bytes are not UTF-8, and show as U+FFFD. Do not write this back.]".into());
    let rest = is_cut.then(|| {
        let cursor = Position { given: position.given + bytes.len(), ..position };
        let advice = if note.is_none() { ", so change it with edit_file and not write_file" } else { "" };
        format!("[This is only a part of the file{advice}. To go on, call read_text_file with the same arguments and cursor: \"{cursor}\".]")
    });
    for note in [note, lossy, rest].into_iter().flatten() {
        text.extend(["\n", &note]);
    }
    Ok(text)
}

/// The offsets between which the wanted lines are.
fn span(source: &mut dyn Source, wanted: &ReadText) -> Result<(u64, u64)> {
    let skip = |source: &mut dyn Source, lines: usize| -> Result<usize> {
        let mut skipped = 0;
        while skipped < lines && source.skip_until(b'\n')? > 0 {
            skipped += 1;
        }
        Ok(skipped)
    };
    let before = match (wanted.tail, wanted.head.or(wanted.line)) {
        (Some(_), Some(_)) => {
            return Err(Failure::invalid(
                "`tail` does not go with `head` or `line`. Give only one.",
            ));
        }
        (Some(tail), None) => {
            let lines = skip(source, usize::MAX)?;
            source.rewind()?;
            lines.saturating_sub(tail)
        }
        (None, _) => wanted.line.unwrap_or(1).saturating_sub(1),
    };
    let skipped = skip(source, before)?;
    if wanted.line.is_some_and(|line| line > 1) && source.fill_buf()?.is_empty() {
        return Err(Failure::invalid(format!(
            "the file has only {skipped} lines. Give a lower `line`."
        )));
    }
    let start = source.stream_position()?;
    let end = match wanted.head {
        Some(lines) => skip(source, lines).and_then(|_| Ok(source.stream_position()?))?,
        None => source.seek(SeekFrom::End(0))?,
    };
    Ok((start, end))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ReadSeveral {
    #[schemars(length(min = 1, max = 100))]
    paths: Vec<String>,
}

fn read_several(session: &mut Session, ReadSeveral { paths }: ReadSeveral) -> Result {
    if !(1..=100).contains(&paths.len()) {
        return Err(Failure::invalid("give from 1 to 100 paths."));
    }
    let (view, start) = session.resume(None, None)?;
    let (mut parts, mut room) = (Vec::new(), MAX_TEXT);
    for (index, path) in paths.iter().enumerate() {
        let wanted = ReadText { path: path.clone(), ..ReadText::default() };
        let share = (room / (paths.len() - index)).max(100);
        let part = match part_of(&view, &wanted, start, share) {
            Ok(text) => format!("{path}:\n{text}\n"),
            Err(failure) => shortened(format!("{path}: {failure}")),
        };
        room = room.saturating_sub(part.len());
        parts.push(part);
    }
    Answer::text(parts.join("\n---\n"))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct OnePath {
    path: String,
}

fn read_media(session: &mut Session, OnePath { path }: OnePath) -> Result {
    let view = session.head()?;
    let entry = view.stat(&path)?;
    if entry.size > MAX_MEDIA {
        let problem = format!(
            "{path} has {} bytes, and the most is {MAX_MEDIA}. If it is a document, use read_text_file.",
            entry.size
        );
        return Err(Failure::new(ErrorCode::TooLarge, problem));
    }
    let (bytes, uri) = (
        view.read(&path)?,
        format!("vfs:sha256:{}", entry.hash.map(|it| it.to_string()).unwrap_or_default()),
    );
    Ok(Answer::Media { media_type: view.content_type(&path)?, bytes, uri })
}

fn describe(session: &mut Session, OnePath { path }: OnePath) -> Result {
    let view = session.head()?;
    let entry = view.stat(&path)?;
    let mut lines = vec![
        format!("size: {}", entry.size),
        format!("created: {}", entry.created),
        format!("modified: {}", entry.modified),
        format!("isDirectory: {}", entry.is_dir()),
        format!("isFile: {}", entry.is_file()),
        format!("permissions: {:o}", entry.mode),
        format!("type: {}", view.content_type(&path)?),
    ];
    lines.extend(entry.hash.map(|hash| format!("version: {}\nsha256: {hash}", entry.version)));
    if entry.kind == Kind::Symlink {
        lines.push(format!("target: {}", String::from_utf8_lossy(&view.read_link(&path)?)));
    }
    lines.extend(view.tags(&path)?.iter().map(|tag| format!("tag: {tag}")));
    lines.extend(
        view.all_meta(&path)?.iter().map(|(key, value)| shortened(format!("meta.{key}: {value}"))),
    );
    let mut text = lines.join("\n");
    if text.len() > MAX_TEXT {
        text.truncate(text.floor_char_boundary(MAX_TEXT));
        text += "\n[The rest of its tags and metadata is left out.]";
    }
    Answer::text(text)
}
