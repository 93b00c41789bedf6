//! The six operations of JSON Patch (RFC 6902).

use super::container::Node;
use super::document::Document;
use super::equality::equal;
use super::pointer::{Pointer, describe};
use super::{cite, compact, scan};

pub(super) struct Operation<'a> {
    path: Pointer,
    action: Action<'a>,
}

enum Action<'a> {
    Add(&'a str),
    Remove,
    Replace(&'a str),
    Move(Pointer),
    Copy(Pointer),
    Test(&'a str),
}

impl<'a> Operation<'a> {
    /// Reads one element of a patch. An error is the rest of a sentence that starts with "the
    /// operation", such as "is not an object".
    pub(super) fn parse(text: &'a str) -> Result<Self, String> {
        if !text.starts_with('{') {
            return Err("is not an object".into());
        }
        let member = |name| {
            let mut found = scan::children(text).filter(|child| scan::spells(child.key, name));
            match (found.next(), found.next()) {
                (Some(child), None) => Ok(child.value),
                (None, _) => Err(format!("has no `{name}`")),
                (Some(_), Some(_)) => Err(format!("has `{name}` twice")),
            }
        };
        let string = |name| {
            serde_json::from_str::<String>(member(name)?)
                .map_err(|_| format!("needs a string as its `{name}`"))
        };
        let pointer = |name| {
            Pointer::parse(&string(name)?).map_err(|cause| format!("is invalid, as {cause}"))
        };
        let action = match string("op")?.as_str() {
            "add" => Action::Add(member("value")?),
            "remove" => Action::Remove,
            "replace" => Action::Replace(member("value")?),
            "move" => Action::Move(pointer("from")?),
            "copy" => Action::Copy(pointer("from")?),
            "test" => Action::Test(member("value")?),
            other => {
                let other = cite(other);
                return Err(format!(
                    "has the unknown op {other}: use add, remove, replace, move, copy or test"
                ));
            }
        };
        Ok(Self { path: pointer("path")?, action })
    }

    pub(super) fn apply(&self, document: &mut Document<'a>) -> Result<(), String> {
        let path = &self.path;
        match &self.action {
            Action::Add(value) => {
                document.expect_value(path, value);
                document.add(path, Node::Text(value))
            }
            Action::Remove => document.remove(path).map(drop),
            Action::Replace(value) => {
                document.expect_value(path, value);
                document.replace(path, Node::Text(value))
            }
            Action::Move(from) if from == path => document.node(&from.steps).map(drop),
            Action::Move(from) if path.steps.starts_with(&from.steps) => {
                Err(format!("{} cannot be moved into itself", describe(&from.steps)))
            }
            Action::Move(from) => {
                let node = document.remove(from)?;
                document.expect_descent(from, path);
                document.add(path, node)
            }
            Action::Copy(from) => {
                let node = document.duplicate(from)?;
                document.expect_descent(from, path);
                document.add(path, node)
            }
            Action::Test(expected) => {
                let actual = document.read(path)?;
                if equal(&actual, expected) {
                    return Ok(());
                }
                let (actual, expected) = (cite(&compact(&actual)), cite(&compact(expected)));
                Err(format!("{} is {actual}, not {expected}", describe(&path.steps)))
            }
        }
    }
}
