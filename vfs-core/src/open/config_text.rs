//! The text of `config.toml`, which a person may have saved in any encoding and added comments to.

use toml_edit::{DocumentMut, Item, TableLike};

/// `None` if it is not text.
pub(super) fn decode(bytes: &[u8]) -> Option<String> {
    Some(vfs_search::lines(&vfs_search::decode(bytes)?).collect::<Vec<_>>().join("\n"))
}

/// Returns the settings of `new`, with the key order and the comments of `old`.
pub(super) fn restyle(new: String, old: &[u8]) -> String {
    let restyled = || {
        let mut document: DocumentMut = decode(old)?.parse().ok()?;
        assign(document.as_table_mut(), new.parse::<DocumentMut>().ok()?.as_table());
        let text = document.to_string();
        (text.parse::<toml::Table>().ok()? == new.parse().ok()?).then_some(text)
    };
    restyled().unwrap_or(new)
}

fn assign(old: &mut dyn TableLike, new: &dyn TableLike) {
    let names = old.iter().map(|(name, _)| name.to_owned());
    for name in names.filter(|name| !new.contains_key(name)).collect::<Vec<_>>() {
        old.remove(&name);
    }
    for (name, wanted) in new.iter() {
        match (old.get_mut(name), wanted) {
            (Some(Item::Value(value)), Item::Value(wanted)) => {
                let decor = value.decor().clone();
                *value = wanted.clone();
                *value.decor_mut() = decor;
            }
            (Some(item), _) => match (item.as_table_like_mut(), wanted.as_table_like()) {
                (Some(old), Some(new)) => assign(old, new),
                _ => *item = wanted.clone(),
            },
            (None, _) => drop(old.insert(name, wanted.clone())),
        }
    }
}

/// The line number and text of the line that sets `name`, such as `retention.keep`.
pub(super) fn line_of<'a>(text: &'a str, name: &str) -> Option<(usize, &'a str)> {
    let document = toml_edit::Document::parse(text).ok()?;
    let item = name.split('.').try_fold(document.as_item(), |item, key| item.get(key))?;
    let number = text.get(..item.span()?.start)?.matches('\n').count();
    Some((number + 1, text.lines().nth(number)?))
}

/// Redacts the config lines that an error message quotes, if they may hold a password.
pub(super) fn without_urls(error: &str) -> String {
    let shown = error.trim_end().lines().map(|line| match line.split_once(" | ") {
        Some((number, text)) if text.contains("://") || text.contains("password") => {
            format!("{number} | (not shown: a URL may hold a password)")
        }
        _ => line.to_owned(),
    });
    shown.collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_and_order_outlast_a_change() {
        let old = "# Mine.\r\nb = 1 # one\r\ngone = 2\r\n\r\n[rules]\r\n# Why.\r\nkeep = 3\r\n";
        let new = "a = 0\nb = 5\n\n[rules]\nkeep = 4\n";
        let expected = "# Mine.\nb = 5 # one\na = 0\n\n[rules]\n# Why.\nkeep = 4\n";
        assert_eq!(restyle(new.into(), old.as_bytes()), expected);
    }

    #[test]
    fn a_syntax_error_does_not_quote_a_password() {
        let error = "url = \"postgres://ann:hunter2@db/vault".parse::<toml::Table>().unwrap_err();
        let shown = without_urls(&error.to_string());
        assert!(shown.contains("line 1") && !shown.contains("hunter2"), "{shown}");
    }

    #[test]
    fn what_cannot_be_read_is_replaced() {
        assert_eq!(restyle("a = 1\n".into(), b"a = = 2"), "a = 1\n");
    }
}
