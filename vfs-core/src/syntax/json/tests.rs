use fastrand::Rng;
use serde_json::{Value, json};

use super::{JsonError, MAX_LEN, compact, get, patch, validate};

fn op(name: &str, path: &str, value: &str) -> String {
    let member = if matches!(name, "move" | "copy") { "from" } else { "value" };
    format!(r#"{{"op":"{name}","path":"{path}","{member}":{value}}}"#)
}

fn apply(text: &str, operations: &[String]) -> Result<String, JsonError> {
    patch(text, &format!("[{}]", operations.join(",")))
}

fn nested(levels: usize) -> String {
    "[".repeat(levels) + &"]".repeat(levels)
}

#[test]
fn a_patch_changes_only_its_own_bytes() {
    let text =
        "\u{feff} {\"z\" : 1.10,\r\n\t\"\\u0061\":[ 1e400 ,2 ],\"s\":\"\\/]\\\"\\ud800\" }\n";
    assert_eq!(apply(text, &[op("replace", "/a/1", "3.0")]).unwrap(), text.replace(",2 ", ",3.0 "));
    assert_eq!(apply(text, &[op("test", "/a/0", "10e399")]).unwrap(), text);
    assert_eq!(apply(text, &[]).unwrap(), text);
}

#[test]
fn changes_follow_the_layout() {
    for (text, operation, expected) in [
        ("{\r\n\t\"a\": 1\r\n}", op("add", "/b", "2"), "{\r\n\t\"a\": 1,\r\n\t\"b\": 2\r\n}"),
        (r#"{"a": 1}"#, op("add", r#"/\"~1"#, "2"), r#"{"a": 1, "\"/": 2}"#),
        (r#"{"a":1}"#, op("add", "/b", "[\n  2\n]"), r#"{"a":1,"b":[2]}"#),
        ("[1, 2]", op("add", "/0", "0"), "[0, 1, 2]"),
        ("[1, 2]", op("add", "/-", "3"), "[1, 2, 3]"),
        ("[1, 2]", op("remove", "/0", "0"), "[2]"),
        ("[\n 1,\n 2\n]", op("remove", "/1", "0"), "[\n 1\n]"),
        ("[\n 1\n]", op("remove", "/0", "0"), "[]"),
        ("{\n \"a\": 1\n}", op("move", "/b", r#""/a""#), "{\n \"b\": 1\n}"),
        ("[\n 1\n]", op("replace", "/0", "[\n     2\n    ]"), "[\n [\n  2\n ]\n]"),
        ("[1]\n", op("replace", "", "null"), "null\n"),
    ] {
        assert_eq!(apply(text, &[operation]).unwrap(), expected);
    }
}

#[test]
fn get_follows_pointers() {
    let text = "{\n  \"a/b\": {\n    \"~\": [1.50]\n  },\n  \"\": 2, \"\\\\n\": 3, \"\\n\": 4\n}\n";
    assert_eq!(get(text, "").unwrap(), text.trim_end());
    assert_eq!(get(text, "/a~1b").unwrap(), "{\n  \"~\": [1.50]\n}");
    for (pointer, value) in [("/a~1b/~0/0", "1.50"), ("/", "2"), ("/\\n", "3"), ("/\n", "4")] {
        assert_eq!(get(text, pointer).unwrap(), value);
    }
    for pointer in
        ["a", "/x", "/~2", "//0", "/a~1b/~0/1", "/a~1b/~0/00", "/a~1b/~0/+0", "/a~1b/~0/-"]
    {
        assert!(matches!(get(text, pointer), Err(JsonError::NoSuchPointer(_))), "{pointer}");
    }
}

#[test]
fn test_compares_values() {
    let same = |a, b| apply(a, &[op("test", "", b)]).is_ok();
    assert!(same(
        r#"{"a":[1.0,-0],"b":"é😀"}"#,
        r#"{ "\u0062":"\u00e9\ud83d\ude00", "a":[1, 0] }"#
    ));
    for (a, b) in [
        ("9007199254740993", "9007199254740992"),
        ("1", "\"1\""),
        ("true", "false"),
        ("[1,2]", "[2,1]"),
        ("[1]", "[1,1]"),
        ("[]", "{}"),
        (r#"{"a":1}"#, r#"{"b":1}"#),
        (r#"{"a":1}"#, r#"{"a":1,"b":1}"#),
    ] {
        assert!(!same(a, b) && !same(b, a), "{a} and {b}");
    }
}

#[test]
fn duplicate_keys_are_kept_but_cannot_be_addressed() {
    let text = r#"{"a":1,"b":2,"a":3}"#;
    assert_eq!(apply(text, &[op("remove", "/b", "0")]).unwrap(), r#"{"a":1,"a":3}"#);
    assert_eq!(
        get(text, "/a").unwrap_err().to_string(),
        "the document has the key `a` more than once"
    );
    assert!(matches!(apply(text, &[op("add", "/a", "0")]), Err(JsonError::Failed(_))));
}

#[test]
fn errors_say_where() {
    assert_eq!(
        validate("[1,\n x]"),
        Err(JsonError::Invalid("expected value at line 2 column 2".into()))
    );
    assert_eq!(
        apply(r#"{"a":1}"#, &[op("add", "/b", "2"), op("test", "/a", "2")]),
        Err(JsonError::Failed("the operation at index 1 failed: `/a` is `1`, not `2`".into()))
    );
    for operation in [op("move", "/0/0", r#""/0""#), op("remove", "", "0"), op("add", "/2", "0")] {
        assert!(matches!(apply("[[]]", &[operation]), Err(JsonError::Failed(_))));
    }
    for bad in [
        "[",
        "{}",
        "[1]",
        r#"[{"op":"add","path":""}]"#,
        r#"[{"op":"remove","path":1}]"#,
        r#"[{"op":"remove","path":"a"}]"#,
        r#"[{"op":"drop","path":""}]"#,
        r#"[{"op":"add","op":"remove","path":"/0"}]"#,
    ] {
        assert!(matches!(patch("[0]", bad), Err(JsonError::InvalidPatch(_))), "{bad}");
    }
}

#[test]
fn compact_leaves_strings_alone() {
    assert_eq!(
        compact("{\r\n \"a b\" : [ 1.0, \" \\\" \\\\\" ]\n}\n"),
        r#"{"a b":[1.0," \" \\"]}"#
    );
}

#[test]
fn nesting_is_limited() {
    let deepest = nested(512);
    let innermost = "/0".repeat(511);
    assert!(apply(&deepest, &[op("add", &format!("{innermost}/0"), "1")]).unwrap().contains("[1]"));
    assert!(apply(&deepest, &[op("test", "", &deepest.replace(']', " ]"))]).is_ok());
    for error in [
        validate(&nested(513)).unwrap_err(),
        validate(&nested(100_000)).unwrap_err(),
        apply(&deepest, &[op("add", &format!("{innermost}/0"), "[]")]).unwrap_err(),
        apply(&deepest, &[op("test", &innermost, "[]"), op("copy", &innermost, r#""""#)])
            .unwrap_err(),
    ] {
        assert!(error.to_string().contains("limit of 512"), "{error}");
    }
}

#[test]
fn size_is_limited() {
    assert!(validate(&" ".repeat(MAX_LEN + 1)).unwrap_err().to_string().contains("64 MiB"));
    let text = format!("[\"{}\"]", "x".repeat(1 << 20));
    let doubling = vec![op("copy", "/-", r#""""#); 100];
    assert!(apply(&text, &doubling).unwrap_err().to_string().contains("index 5 failed"));
    let churn = vec![[op("copy", "/-", r#""/0""#), op("remove", "/1", "0")]; 70].concat();
    assert!(apply(&text, &churn).unwrap() == text);
}

#[test]
fn random_patches_of_large_containers_match_a_model() {
    let mut rng = Rng::with_seed(1);
    for len in [0, 255, 256, 257, 700] {
        let mut array: Vec<Value> = (0..len).map(Value::from).collect();
        let mut object: serde_json::Map<_, _> =
            (0..len).map(|n| (format!("k{n}"), json!(n))).collect();
        let text = format!("{:#}", json!({ "a": array, "o": object }));
        let mut operations = Vec::new();
        for step in 0..3000 {
            let key = format!("k{}", rng.usize(..900));
            // Crowding the front fills one block until it splits, and later empties some.
            let index = rng.usize(..=array.len().min(if step % 4 == 0 { usize::MAX } else { 3 }));
            let (element, member) = (format!("/a/{index}"), format!("/o/{key}"));
            if step < 1200 || index == array.len() {
                array.insert(index, json!(step));
                operations.push(op("add", &element, &step.to_string()));
            } else {
                object.insert(key.clone(), array.remove(index));
                operations.push(op("move", &member, &format!("\"{element}\"")));
            }
            if rng.u8(..3) == 0 && object.remove(&key).is_some() {
                operations.push(op("remove", &member, "0"));
            }
        }
        let patched: Value = serde_json::from_str(&apply(&text, &operations).unwrap()).unwrap();
        assert_eq!(patched, json!({ "a": array, "o": object }));
    }
}
