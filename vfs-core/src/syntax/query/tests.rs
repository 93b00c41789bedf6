use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::{EntryType, Expr, Filter, parse};

fn now() -> Timestamp {
    "2026-03-04T12:00:00Z".parse().unwrap()
}

/// The tree in prefix notation, with `<>` round text and `#` for any filter.
fn shape(query: &str) -> String {
    fn show(expr: &Expr) -> String {
        let list = |parts: &[Expr]| parts.iter().map(show).collect::<Vec<_>>().join(" ");
        match expr {
            Expr::Text { text, prefix } => format!("<{text}>{}", if *prefix { "*" } else { "" }),
            Expr::Filter(_) => "#".into(),
            Expr::And(parts) => format!("and[{}]", list(parts)),
            Expr::Or(parts) => format!("or[{}]", list(parts)),
            Expr::Not(inner) => format!("!{}", show(inner)),
        }
    }
    show(&parse(query, now()).unwrap())
}

fn filter(query: &str) -> Filter {
    match parse(query, now()).unwrap() {
        Expr::Filter(filter) => filter,
        other => panic!("{query} gave {other:?}"),
    }
}

fn accepts(query: &str, value: &str) -> bool {
    match filter(query) {
        Filter::Tag(pattern) => pattern.matches(value),
        Filter::Meta { test, .. } => test.matches(value),
        Filter::Path(pattern) => pattern.matches(value.as_bytes()),
        Filter::Name(pattern) => pattern.matches(value.as_bytes()),
        Filter::Type(kind) => format!("{kind:?}") == value,
        Filter::Hash(start) => value.starts_with(start.as_str()),
        Filter::Unsearchable(reason) => reason.is_none_or(|reason| reason.name() == value),
        Filter::Size(test) => test.matches(value.parse().unwrap()),
        Filter::Modified(test) => {
            let time: Timestamp = value.parse().unwrap();
            test.matches(time.as_second(), time.subsec_nanosecond() as u32)
        }
    }
}

#[test]
fn operators_bind_and_flatten() {
    for (query, expected) in [
        (" \t", "and[]"),
        ("a b AND (c (d))", "and[<a> <b> <c> <d>]"),
        ("a b OR c OR (d OR e)", "or[and[<a> <b>] <c> <d> <e>]"),
        ("(a OR b)c", "and[or[<a> <b>] <c>]"),
        ("a NOT b c", "and[<a> !<b> <c>]"),
        ("NOT(a OR tag:b)", "!or[<a> #]"),
        (r#"a or "OR" NOTE"#, "and[<a> <or> <OR> <NOTE>]"),
    ] {
        assert_eq!(shape(query), expected);
    }
}

#[test]
fn text_is_kept_as_typed() {
    for word in [
        "don't",
        "std::io",
        "path::Path",
        "http://a/b?c=d",
        "meta.json",
        "size",
        "f(g(x))",
        "a*b",
        "*",
    ] {
        assert_eq!(shape(word), format!("<{word}>"));
    }
    for (query, expected) in [
        (r#"alloc* "page ca"* "a*""#, "and[<alloc>* <page ca>* <a*>]"),
        (r#""tag:a" "say \"hi\"" "a""b""#, r#"and[<tag:a> <say "hi"> <a"b>]"#),
        ("(main() OR f(x))", "or[<main()> <f(x)>]"),
        ("max(a, b)", "and[<max(a,> <b)>]"),
    ] {
        assert_eq!(shape(query), expected);
    }
}

#[test]
fn filters_accept_and_reject() {
    for (query, hit, miss) in [
        ("tag:draft", "draft", "drafts"),
        ("tag:project/*", "project/a/b", "project"),
        (r#"tag:"q3 r"*"#, "q3 report", "q3"),
        (r#"tag:"a*""#, "a*", "ab"),
        (r"tag:a\b", r"a\b", "ab"),
        (r#"tag:"a\b""#, r"a\b", "ab"),
        ("tag:[why?]", "[why?]", "w"),
        ("tag:café", "cafe\u{301}", "cafe"),
        ("meta.n>9", "10", "9.0"),
        ("meta.n<=-1.5", "-2", "-1"),
        ("meta.n=9007199254740993", "9007199254740993.0", "9007199254740992"),
        ("meta.n!=1", "one", "01"),
        ("meta.day>=2020-02", "2020-10-01", "2020-01-31"),
        ("meta.a=x=y", "x=y", "x"),
        ("meta.a=an*", "ann", "bob"),
        (r#"meta.a="*""#, "*", "a"),
        (r#"meta.a="""#, "", "a"),
        ("path:docs", "/docs/a/b", "/docs2"),
        ("path:/docs/", "/docs", "/a/docs"),
        ("path:docs/*", "/docs/a", "/docs/a/b"),
        ("path:docs/**", "/docs/a/b", "/docs"),
        ("path:**/*.rs", "/a.rs", "/a.rs/b"),
        (r#"path:"a [1]"/*"#, "/a [1]/b", "/a 1/b"),
        ("name:*.{rst,md}", "a.md", "a.mdx"),
        ("name:a(1).txt", "a(1).txt", "a1.txt"),
        ("type:dir", "Directory", "File"),
        ("size>1M", "1048577", "1048576"),
        ("size>=1.5kb", "1500", "1499"),
        ("size<1.1KiB", "1126", "1127"),
        ("size=0", "0", "18446744073709551615"),
        (r#"modified>"2 hours ago""#, "2026-03-04T10:00:01Z", "2026-03-04T10:00:00Z"),
        ("modified=2026-01-05T14:30:05Z", "2026-01-05T14:30:05.9Z", "2026-01-05T14:30:06Z"),
    ] {
        assert!(accepts(query, hit), "{query} on {hit}");
        assert!(!accepts(query, miss), "{query} on {miss}");
    }
    assert!(accepts("meta.a=*", "") && accepts("path:/", "/") && accepts("path:/", "/a/b"));
    assert!(matches!(filter("type:symlink"), Filter::Type(EntryType::Symlink)));
}

#[test]
fn a_date_is_a_whole_local_day() {
    let midnight = jiff::civil::date(2026, 1, 5).at(0, 0, 0, 0);
    let start = TimeZone::system().to_timestamp(midnight).unwrap().as_second();
    let times = [
        (i64::MIN, 0),
        (start - 1, 999_999_999),
        (start, 0),
        (start + 86_399, 5),
        (start + 86_400, 0),
    ];
    for (operator, expected) in [
        ("<", "yy---"),
        ("<=", "yyyy-"),
        ("=", "--yy-"),
        ("!=", "yy--y"),
        (">=", "--yyy"),
        (">", "----y"),
    ] {
        let Filter::Modified(test) = filter(&format!("modified{operator}2026-01-05")) else {
            panic!()
        };
        let answers =
            times.map(|(seconds, nanos)| if test.matches(seconds, nanos) { "y" } else { "-" });
        assert_eq!(answers.concat(), expected, "{operator}");
    }
}

#[test]
fn every_name_can_be_queried() {
    let alphabet: Vec<char> = "a \"\\,*()=<!:?[{.é\u{301}\n\u{1b}'".chars().collect();
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..300 {
        let name: String = (0..rng.usize(1..6)).map(|_| *rng.choice(&alphabet).unwrap()).collect();
        let quoted = format!("\"{}\"", name.replace('\\', r"\\").replace('"', "\\\""));
        let meta = format!("meta.{quoted}={quoted}");
        for query in [&format!("tag:{quoted}"), &format!("name:{quoted}"), &meta] {
            assert!(accepts(query, &name) && !accepts(query, &format!("{name}a")), "{query}");
        }
        assert!(matches!(filter(&meta), Filter::Meta { key, .. } if key == name));
    }
}

#[test]
fn literal_parts_hold_for_either_normal_form() {
    for (query, prefix) in [("tag:a/*/b", "a/"), ("tag:cafe\u{301}s", "caf"), (r#"tag:"a*""#, "a*")]
    {
        let Filter::Tag(pattern) = filter(query) else { panic!() };
        assert_eq!(pattern.literal_prefix(), prefix);
    }
    for (query, dir) in [("path:/a/./b/c*/d", "a/b"), ("path:a/é/b", "a"), ("path:{a/b,c}", "")] {
        let Filter::Path(pattern) = filter(query) else { panic!() };
        assert_eq!(pattern.literal_dir().join("/"), dir);
    }
}

#[test]
fn errors_name_the_cause() {
    for (query, cause) in [
        ("\"a", "unbalanced quote"),
        (r#"tag:"a\""#, "unbalanced quote"),
        ("(a", "never closed"),
        ("f(", "never closed"),
        ("a)", "never opened"),
        ("a ()", "empty parentheses"),
        ("a OR", "`OR` needs a term after"),
        ("(a AND) b", "`AND` needs a term after"),
        ("a (OR b)", "`OR` needs a term before"),
        ("NOT", "`NOT` needs a term after"),
        ("tag: a", "needs a value"),
        ("tag:(a OR b)", "repeat the filter"),
        ("meta.=1", "needs a key"),
        ("meta.a=", "needs a value"),
        ("meta.a!=*", "NOT meta.key=*"),
        ("meta.a>*", "only with"),
        ("name:a/b", "use `path:`"),
        ("path:a/../b", "`..`"),
        ("type:pipe", "not a type"),
        ("size>1X", "not a size"),
        ("size>-1", "not a size"),
        ("modified>soon", "not a date"),
    ] {
        let message = parse(query, now()).unwrap_err().0;
        assert!(message.contains(cause), "{query}: {message}");
    }
}

#[test]
fn limits_are_exact() {
    let nested = |levels| format!("{}a{}", "(".repeat(levels), ")".repeat(levels));
    let negated = |levels| "NOT ".repeat(levels) + "a";
    for (within, beyond) in [
        (format!("name:{}", "a".repeat(16_379)), "a".repeat(16_385)),
        (nested(32), nested(33)),
        (negated(32), negated(33)),
        ("a ".repeat(256), "a ".repeat(257)),
    ] {
        assert!(parse(&within, now()).is_ok());
        assert!(parse(&beyond, now()).unwrap_err().0.contains("limit"));
    }
}
