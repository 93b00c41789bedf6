//! What a term may have been meant as. Nothing here changes what a query means.

/// Each field, with the other names that people try for it.
const FIELDS: [(&str, &str); 10] = [
    ("tag:", "tags label labels"),
    ("path:", "dir directory folder in under"),
    ("name:", ""),
    ("iname:", "file filename title"),
    ("type:", "kind is"),
    ("hash:", "sha sha256 checksum"),
    ("unsearchable:", ""),
    ("meta.", "metadata"),
    ("size", "bytes"),
    ("modified", "date mtime changed"),
];

/// `query` with each term that `correct` changes replaced, or `None` if it changes none. A term is
/// passed with its quotes, and without the parentheses that group it.
pub(crate) fn rewrite(
    query: &str,
    correct: &mut dyn FnMut(&str) -> Option<String>,
) -> Option<String> {
    let (mut in_quotes, mut is_escaped, mut is_changed) = (false, false, false);
    let terms = query.split(|c: char| {
        in_quotes ^= c == '"' && !is_escaped;
        is_escaped = in_quotes && c == '\\' && !is_escaped;
        c.is_whitespace() && !in_quotes
    });
    let mut replace = |grouped: &str| {
        let term = grouped.trim_start_matches('(');
        let (open, term) = (&grouped[..grouped.len() - term.len()], term.trim_end_matches(')'));
        let corrected = correct(term).filter(|corrected| corrected != term);
        is_changed |= corrected.is_some();
        [open, corrected.as_deref().unwrap_or(term), &grouped[open.len() + term.len()..]].concat()
    };
    let terms: Vec<_> = terms.filter(|term| !term.is_empty()).map(&mut replace).collect();
    is_changed.then(|| terms.join(" "))
}

/// The operator that `term` spells in lower case, or as other tools do.
pub(crate) fn operator(term: &str) -> Option<String> {
    match &*term.to_ascii_uppercase() {
        "|" | "||" => Some("OR".into()),
        upper @ ("OR" | "NOT" | "AND") => Some(upper.into()),
        _ => {
            let negated = term.strip_prefix(['-', '!']);
            negated
                .filter(|rest| rest.starts_with(char::is_alphabetic))
                .map(|rest| format!("NOT {rest}"))
        }
    }
}

/// The filter that `term` resembles.
pub(crate) fn filter(term: &str) -> Option<String> {
    let (name, rest) = term.split_at(term.find([':', '=', '<', '>', '.'])?);
    let name = name.to_ascii_lowercase();
    let value = rest.strip_prefix([':', '=', '.']).unwrap_or(rest);
    // `std::io` and a URL are text.
    if value.is_empty() || value.starts_with(':') || value.starts_with("//") {
        return None;
    }
    if rest.starts_with(':') && ["ext", "extension", "filetype"].contains(&&*name) {
        return Some(format!("iname:*.{}", value.trim_start_matches(['*', '.'])));
    }
    let bare = |field: &'static str| field.trim_end_matches([':', '.']);
    let is_named = |(field, others): &&(&'static str, &str)| {
        name == bare(field) || others.split_whitespace().any(|other| name == other)
    };
    let is_near = |(field, _): &&(&'static str, &str)| is_one_slip_from(&name, bare(field));
    let (field, _) = FIELDS.iter().find(is_named).or_else(|| FIELDS.iter().find(is_near))?;
    match *field {
        "meta." => value.contains(['=', '<', '>']).then(|| format!("meta.{value}")),
        _ if rest.starts_with('.') => None,
        "size" | "modified" if value.starts_with(['<', '>', '=', '!']) => {
            Some(format!("{field}{value}"))
        }
        "size" | "modified" => Some(format!("{field}={value}")),
        "iname:" if !value.contains(['*', '"']) => Some(format!("iname:*{value}*")),
        _ => Some(format!("{field}{value}")),
    }
}

/// Whether `typed` is `name` with one letter added, dropped or changed, or two swapped.
fn is_one_slip_from(typed: &str, name: &str) -> bool {
    let same = typed.bytes().zip(name.bytes()).take_while(|(a, b)| a == b).count();
    match (&typed.as_bytes()[same..], &name.as_bytes()[same..]) {
        ([a, b, typed @ ..], [c, d, name @ ..]) if (a, b, typed) == (d, c, name) => true,
        (typed, name) => {
            typed.get(1..) == Some(name)
                || Some(typed) == name.get(1..)
                || typed.get(1..) == name.get(1..)
        }
    }
}
