//! Seeded random input for every parser: each gives an answer or a one-line message.

use fastrand::Rng;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde_json::{Value, json};

use super::date::{Period, parse_age};
use super::glob::Excludes;
use super::query::{self, Expr, Filter};
use super::{SyntaxError, json};

const ROUNDS: usize = 3000;

/// Feeds `parse` strings of pieces, which `pieces` separates with `|`.
fn feed(pieces: &str, most: usize, mut parse: impl FnMut(&str) -> Result<(), SyntaxError>) {
    let pieces: Vec<_> = pieces.split('|').collect();
    let mut rng = Rng::with_seed(1);
    let mut accepted = 0;
    for _ in 0..ROUNDS {
        let piece = |rng: &mut Rng| match rng.u8(..40) {
            0 => rng.char(..).to_string(),
            _ => pieces[rng.usize(..pieces.len())].to_owned(),
        };
        let text: String = (0..rng.usize(1..=most)).map(|_| piece(&mut rng)).collect();
        match parse(&text) {
            Ok(()) => accepted += 1,
            Err(SyntaxError(message)) => {
                assert!(!message.is_empty() && !message.contains(char::is_control), "{text:?}");
            }
        }
    }
    assert!((ROUNDS / 100..ROUNDS).contains(&accepted), "{accepted} were accepted");
}

fn now() -> Timestamp {
    "2026-04-01T10:00:00Z".parse().unwrap()
}

/// Checks what `Expr` promises of its shape, and that hints for a scan never lose a match.
fn check_shape(expr: &Expr) {
    match expr {
        Expr::And(parts) | Expr::Or(parts) => {
            assert_ne!(parts.len(), 1);
            for part in parts {
                assert_ne!(std::mem::discriminant(part), std::mem::discriminant(expr));
                check_shape(part);
            }
        }
        Expr::Not(inner) => check_shape(inner),
        Expr::Filter(Filter::Tag(pattern)) => {
            for tag in ["a", "aa", "a/a", "é", "e\u{301}", "a\u{301}"] {
                assert!(!pattern.matches(tag) || tag.starts_with(pattern.literal_prefix()));
            }
        }
        Expr::Filter(Filter::Path(pattern)) => {
            let dir: String = pattern.literal_dir().iter().map(|name| format!("{name}/")).collect();
            for path in ["a", "a/a", "a/é/a", "aa/a", "1"] {
                let is_under = format!("{path}/").starts_with(&dir);
                assert!(!pattern.matches(format!("/{path}").as_bytes()) || is_under);
            }
        }
        Expr::Filter(_) | Expr::Text { .. } => {}
    }
}

#[test]
fn queries() {
    let pieces = " | | |a|a|é|\u{301}|(|)|\"|\\|*|**|/|.|?|[|]|{|}|,| OR | AND |NOT |tag:|path:|name:|\
        type:|meta.|size|modified|=|!=|>|<=|1|1e99|99999999999999999999|K|today|\0|\n";
    feed(pieces, 8, |text| query::parse(text, now()).map(|expr| check_shape(&expr)));
}

#[test]
fn globs() {
    feed("a|é|\u{301}|*|**|/|.|?|[|]|!|^|-|{|}|,|\\|&&|~|\n", 8, |text| {
        let rules = Excludes::new(&[text.to_owned()])?;
        for path in [&b"a"[..], b"a/a", b"\xff", "é".as_bytes()] {
            assert!(
                !rules.matches(path, true) || rules.matches(&[path, b"/x"].concat(), false),
                "{text:?}"
            );
        }
        Ok(())
    });
}

#[test]
fn dates() {
    let pieces = " | | |-|/|.|:|,|+|@|T|Z|(|)|[|]|0|1|12|29|31|60|2026|9999|0000|9999-12-31|\
        2011-12-30|23:59:59|20260105|253402207200|4294967295|99999999999999999999|pm|noon|feb|\
        sun|last |today|tomorrow|y|mo|w|d|h| ago|utc|cet|Pacific/Apia|th|é";
    let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
    feed(pieces, 6, |text| {
        let period = Period::parse(text, now(), &zone)?;
        assert!(period.first <= period.last, "{text:?}");
        Ok(())
    });
}

#[test]
fn ages() {
    feed(" |1|1|0|.|4294967295|999999999999|y|mo|d|s|M|a| and |é", 6, |text| {
        let age = parse_age(text)?;
        assert_eq!(parse_age(&format!("{text} 0s")), Ok(age), "{text:?}");
        Ok(())
    });
}

#[test]
fn json_text() {
    let pieces = "[|]|{|}|[]|{}|,|:|\"|\"a\"|\"a\":|\\|\\u00|1|-|.|e|null| |\r\n|\u{c}|\u{feff}";
    feed(pieces, 6, |text| {
        let read = json::get(text, "").map_err(|error| SyntaxError(error.to_string()))?;
        assert_eq!(json::compact(&read), json::compact(text), "{text:?}");
        let test = format!(r#"[{{"op":"test","path":"","value":{read}}}]"#);
        assert_eq!(json::patch(text, &test).as_deref(), Ok(text));
        Ok(())
    });
}

const KEYS: [&str; 6] = ["a", "0", "1", "", "é\"", "\\"];

fn value(rng: &mut Rng, depth: u8) -> Value {
    let len = rng.usize(..4);
    match rng.u8(..if depth == 0 { 2 } else { 8 }) {
        0 => json!(rng.u8(..3)),
        1 => json!(KEYS[rng.usize(..KEYS.len())]),
        2..5 => (0..len).map(|_| value(rng, depth - 1)).collect(),
        _ => (0..len).map(|_| (KEYS[rng.usize(..KEYS.len())], value(rng, depth - 1))).collect(),
    }
}

fn pointer(rng: &mut Rng) -> String {
    (0..rng.usize(..3)).map(|_| format!("/{}", KEYS[rng.usize(..KEYS.len())])).collect()
}

/// RFC 6902 on a parsed value, for the pointers that `pointer` makes.
fn model(mut doc: Value, operation: &Value) -> Option<Value> {
    fn remove(doc: &mut Value, path: &str) -> Option<Value> {
        doc.pointer(path)?;
        let (above, step) = path.rsplit_once('/')?;
        match doc.pointer_mut(above)? {
            Value::Array(array) => Some(array.remove(step.parse().ok()?)),
            other => other.as_object_mut()?.remove(step),
        }
    }
    let (path, from) = (operation["path"].as_str()?, operation["from"].as_str()?);
    let given = operation["value"].clone();
    let added = match operation["op"].as_str()? {
        "remove" => return remove(&mut doc, path).map(|_| doc),
        "test" => return (*doc.pointer(path)? == given).then_some(doc),
        "replace" => {
            *doc.pointer_mut(path)? = given;
            return Some(doc);
        }
        "move" if path.starts_with(&format!("{from}/")) => return None,
        "move" if path == from => return doc.pointer(from).is_some().then_some(doc),
        "move" => remove(&mut doc, from)?,
        "copy" => doc.pointer(from)?.clone(),
        _ => given,
    };
    let Some((above, step)) = path.rsplit_once('/') else { return Some(added) };
    match doc.pointer_mut(above)? {
        Value::Array(array) => {
            array.insert(step.parse().ok().filter(|&at| at <= array.len())?, added);
        }
        other => drop(other.as_object_mut()?.insert(step.to_owned(), added)),
    }
    Some(doc)
}

#[test]
fn json_patches_match_a_model() {
    let mut rng = Rng::with_seed(1);
    let print =
        |value: &Value, pretty| if pretty { format!("{value:#}") } else { value.to_string() };
    for _ in 0..ROUNDS / 20 {
        let mut doc = value(&mut rng, 3);
        let text = print(&doc, rng.bool());
        let mut applied = Vec::new();
        for _ in 0..30 {
            let op = ["add", "remove", "replace", "move", "copy", "test"][rng.usize(..6)];
            let (path, from) = (pointer(&mut rng), pointer(&mut rng));
            let operation =
                json!({ "op": op, "path": path, "from": from, "value": value(&mut rng, 2) });
            let expected = model(doc.clone(), &operation);
            applied.push(operation);
            let patch = print(&json!(applied), rng.bool());
            let patched = json::patch(&text, &patch).ok();
            let patched = patched.map(|text| serde_json::from_str::<Value>(&text).unwrap());
            assert_eq!(patched, expected, "{text} with {patch}");
            match expected {
                Some(expected) => doc = expected,
                None => drop(applied.pop()),
            }
        }
    }
}
