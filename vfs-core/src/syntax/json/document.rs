//! A document while it is being patched. It stays as text, and is parsed only along the pointers
//! that the patch uses.

use std::borrow::Cow;

use super::container::{Container, Node, Place, Usage};
use super::pointer::{self, Pointer, describe};
use super::writer::Writer;
use super::{MAX_DEPTH, MAX_LEN, cite, scan};

/// About 200 MB of opened items.
const MAX_ITEMS: usize = 2 << 20;

pub(super) struct Document<'a> {
    before: &'a str,
    root: Node<'a>,
    after: &'a str,
    one_line: bool,
    usage: Usage,
    /// An upper bound on the nesting depth.
    depth: usize,
}

impl<'a> Document<'a> {
    /// Takes valid text that nests at most `depth` levels.
    pub(super) fn new(text: &'a str, depth: usize) -> Self {
        let (before, value, after) = scan::margins(text);
        let usage = Usage { bytes: text.len(), items: 0 };
        Self {
            before,
            root: Node::Text(value),
            after,
            one_line: !value.contains('\n'),
            usage,
            depth,
        }
    }

    /// Whether to serialize the document now, and continue the patch from the new text.
    ///
    /// Size and depth are tracked as upper bounds, which are cheap to maintain. Serializing
    /// measures them exactly, and frees the opened containers.
    pub(super) fn needs_rewrite(&self) -> bool {
        self.usage.bytes > MAX_LEN || self.depth > MAX_DEPTH || self.usage.items > MAX_ITEMS
    }

    /// The text and a bound on its depth, if it is within the limits.
    pub(super) fn write(self) -> Result<(String, usize), String> {
        let mut writer = Writer::new(self.one_line);
        writer.push(self.before)?;
        writer.node(&self.root)?;
        writer.push(self.after)?;
        let text = writer.finish();
        if self.depth <= MAX_DEPTH {
            return Ok((text, self.depth));
        }
        let depth = scan::depth(&text, MAX_DEPTH).map_err(|_| {
            format!("the document would nest deeper than the limit of {MAX_DEPTH} levels")
        })?;
        Ok((text, depth))
    }

    /// Accounts for a new value that is about to be put at `path`.
    pub(super) fn expect_value(&mut self, path: &Pointer, value: &str) {
        self.usage.bytes += value.len();
        let depth = scan::depth(value, MAX_DEPTH).unwrap_or(MAX_DEPTH + 1);
        self.depth = self.depth.max(path.steps.len() + depth);
    }

    /// Raises the depth bound for a move or copy from `from` to `path`.
    pub(super) fn expect_descent(&mut self, from: &Pointer, path: &Pointer) {
        self.depth += path.steps.len().saturating_sub(from.steps.len());
    }

    pub(super) fn node(&mut self, steps: &[String]) -> Result<&mut Node<'a>, String> {
        descend(&mut self.root, steps, &mut self.usage)
    }

    pub(super) fn read(&mut self, path: &Pointer) -> Result<Cow<'a, str>, String> {
        let mut writer = Writer::new(self.one_line);
        match self.node(&path.steps)? {
            Node::Text(text) => Ok(Cow::Borrowed(text)),
            node => writer.node(node).map(|()| writer.finish().into()),
        }
    }

    pub(super) fn duplicate(&mut self, path: &Pointer) -> Result<Node<'a>, String> {
        let node = self.node(&path.steps)?.clone();
        node.measure(&mut self.usage);
        Ok(node)
    }

    pub(super) fn add(&mut self, path: &Pointer, node: Node<'a>) -> Result<(), String> {
        let Some((step, above)) = path.steps.split_last() else { return self.replace(path, node) };
        let usage = &mut self.usage;
        let parent = open(descend(&mut self.root, above, usage)?, above, usage)?;
        if !parent.is_object {
            let index = if step == "-" { Some(parent.len) } else { pointer::index(step) };
            let index = index
                .filter(|&index| index <= parent.len)
                .ok_or_else(|| missing(parent, above, step))?;
            parent.insert(index, None, node, !self.one_line, usage);
        } else if let Some(place) = find(parent, above, step, usage)? {
            parent.item(place, usage).set(node);
        } else {
            parent.insert(parent.len, Some(step), node, !self.one_line, usage);
        }
        Ok(())
    }

    pub(super) fn replace(&mut self, path: &Pointer, node: Node<'a>) -> Result<(), String> {
        let Some((step, above)) = path.steps.split_last() else {
            self.root = node;
            return Ok(());
        };
        let usage = &mut self.usage;
        let (parent, place) = child(descend(&mut self.root, above, usage)?, above, step, usage)?;
        parent.item(place, usage).set(node);
        Ok(())
    }

    pub(super) fn remove(&mut self, path: &Pointer) -> Result<Node<'a>, String> {
        let (step, above) =
            path.steps.split_last().ok_or("the whole document cannot be removed")?;
        let usage = &mut self.usage;
        let (parent, place) = child(descend(&mut self.root, above, usage)?, above, step, usage)?;
        Ok(parent.remove(place, usage))
    }
}

fn descend<'n, 'a>(
    mut node: &'n mut Node<'a>,
    steps: &[String],
    usage: &mut Usage,
) -> Result<&'n mut Node<'a>, String> {
    for (depth, step) in steps.iter().enumerate() {
        let (parent, place) = child(node, &steps[..depth], step, usage)?;
        node = &mut parent.item(place, usage).value;
    }
    Ok(node)
}

/// Opens `node`, which is at `above`, and finds the child that `step` names.
fn child<'n, 'a>(
    node: &'n mut Node<'a>,
    above: &[String],
    step: &str,
    usage: &mut Usage,
) -> Result<(&'n mut Container<'a>, Place), String> {
    let parent = open(node, above, usage)?;
    let place = find(parent, above, step, usage)?.ok_or_else(|| missing(parent, above, step))?;
    Ok((parent, place))
}

fn open<'n, 'a>(
    node: &'n mut Node<'a>,
    at: &[String],
    usage: &mut Usage,
) -> Result<&'n mut Container<'a>, String> {
    node.open(usage).ok_or_else(|| format!("{} is not an object or an array", describe(at)))
}

fn find(
    parent: &mut Container<'_>,
    above: &[String],
    step: &str,
    usage: &mut Usage,
) -> Result<Option<Place>, String> {
    if !parent.is_object {
        return Ok(pointer::index(step).and_then(|index| parent.locate(index)));
    }
    match parent.members(step, usage)[..] {
        [] => Ok(None),
        [place] => Ok(Some(place)),
        _ => Err(format!("{} has the key {} more than once", describe(above), cite(step))),
    }
}

fn missing(parent: &Container<'_>, above: &[String], step: &str) -> String {
    let (place, step) = (describe(above), cite(step));
    if parent.is_object {
        format!("{place} has no key {step}")
    } else {
        format!("{place} is an array of length {}, with no index {step}", parent.len)
    }
}
