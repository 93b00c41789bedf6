//! The entities that a document declares in its own DTD. No external one is ever fetched.

use foldhash::HashMap;
use memchr::{memchr_iter, memmem};

use super::{Replacement, replace};
use crate::lines::count_endings;

/// How many times an entity's value is searched for further entities.
const MAX_DEPTH: usize = 8;
/// How many bytes the values may add. References past that stay as they are written.
const MAX_GROWTH: usize = 8 << 20;

/// `markup` with its entities expanded and its DTD blanked, if it has a DTD of its own.
pub(super) fn expand(markup: &str) -> Option<String> {
    let start = memmem::find(markup.as_bytes(), b"<!DOCTYPE")?;
    let subset = start + markup[start..].find(['[', '>'])?;
    let (entities, rest) = declarations(markup[subset..].strip_prefix('[')?)?;
    let blank = "\n".repeat(count_endings(&markup[start..markup.len() - rest.len()]) as usize);
    // The empty comment keeps a CR before it and an LF after it from making one line ending.
    let (mut text, mut room) =
        ([&markup[..start], "<!>", &blank, "<!>", rest].concat(), MAX_GROWTH);
    for _ in 0..MAX_DEPTH {
        let expanded = replace(&text, memchr_iter(b'&', text.as_bytes()), |at| {
            let len = text[at..].bytes().take(128).position(|byte| byte == b';')?;
            let value = entities.get(&text[at + 1..at + len])?;
            room = room.checked_sub(value.len())?;
            Replacement::new(at..at + len + 1, value.replace(['\n', '\r'], " "))
        });
        let Some(expanded) = expanded else { break };
        text = expanded;
    }
    Some(text)
}

/// The values of the entities that `subset` starts by declaring, and what follows its `]>`.
fn declarations(mut subset: &str) -> Option<(HashMap<&str, &str>, &str)> {
    let mut entities = HashMap::default();
    loop {
        subset = &subset[subset.find(['<', ']', '"', '\''])?..];
        if let Some(rest) = subset.strip_prefix(']') {
            return Some((entities, rest.trim_start().strip_prefix('>')?));
        } else if let Some(comment) = subset.strip_prefix("<!--") {
            subset = comment.split_once("-->")?.1;
        } else if let Some(entity) = subset.strip_prefix("<!ENTITY") {
            let (name, rest) = entity.trim_start().split_once(char::is_whitespace)?;
            if let Some((value, _)) = quoted(rest.trim_start()) {
                entities.entry(name).or_insert(value);
            }
            subset = rest;
        } else {
            subset = quoted(subset).map_or(&subset[1..], |(_, rest)| rest);
        }
    }
}

/// What lies between the quotes that `text` starts with, and what follows them.
fn quoted(text: &str) -> Option<(&str, &str)> {
    let quote = text.chars().next().filter(|c| matches!(c, '"' | '\''))?;
    text[1..].split_once(quote)
}
