//! Keeping a password out of a message that repeats a URL given in the wrong place.

/// These have one slash, since a URL that was taken for a path has lost its second.
const SCHEMES: [&str; 2] = ["postgres:/", "postgresql:/"];
const MASK: &str = "***";

pub fn is_database_url(text: &str) -> bool {
    SCHEMES.iter().any(|scheme| text.to_ascii_lowercase().starts_with(scheme))
}

pub fn without_passwords(text: &str) -> String {
    text.split_inclusive(char::is_whitespace).map(masked).collect()
}

fn masked(word: &str) -> String {
    let lower = word.to_ascii_lowercase();
    let found = SCHEMES.iter().find_map(|scheme| Some(lower.find(scheme)? + scheme.len()));
    let Some(start) = found else { return word.to_owned() };
    let mut word = word.to_owned();
    if let Some(name) = word[start..].find("password=") {
        let value = start + name + "password=".len();
        let end = word[value..].find('&').map_or(word.trim_end().len(), |len| value + len);
        word.replace_range(value..end, MASK);
    }
    if let (Some(colon), Some(at)) = (word[start..].find(':'), word[start..].rfind('@'))
        && colon < at
    {
        word.replace_range(start + colon + 1..start + at, MASK);
    }
    word
}
