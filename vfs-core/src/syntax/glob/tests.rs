use super::{Excludes, Glob, Symbol};

fn glob(pattern: &str) -> Glob {
    Glob::shell(&pattern.chars().map(Symbol::bare).collect::<Vec<_>>()).unwrap()
}

fn excludes(patterns: &[&str]) -> Excludes {
    Excludes::new(&patterns.iter().map(|&pattern| pattern.into()).collect::<Vec<_>>()).unwrap()
}

#[test]
fn wildcards_match_as_in_a_shell() {
    for (pattern, hit, miss) in [
        ("*.rs", ".a\nb.rs", "src/a.rs"),
        ("a?c", "aéc", "a/c"),
        ("[à-ü]x", "e\u{301}x", "ex"),
        ("e\u{301}*", "été", "ete"),
        ("a[!b]c", "a-c", "a/c"),
        ("[]^-]", "-", "a"),
        ("[[]a&&b]", "[a&&b]", "a"),
        ("*.{c,h{,pp}}", "a.hpp", "a.cpp"),
        ("a/**/b", "a/b", "a/xb"),
        ("a/**/**/b", "a/x/y/z/b", "b"),
        ("a/**", "a/x/y", "a"),
        ("{a/**,b}", "a/x/y", "b/x"),
        ("a**b", "axb", "a/b"),
        ("a.(b)+,}", "a.(b)+,}", "axb,}"),
    ] {
        assert!(glob(pattern).matches(hit.as_bytes()), "{pattern} on {hit}");
        assert!(!glob(pattern).matches(miss.as_bytes()), "{pattern} on {miss}");
    }
}

#[test]
fn wildcards_match_bytes_that_are_not_utf8() {
    assert!(glob("caf?.*").matches(b"caf\xe9.\xff\xfe"));
    assert!(!glob("café").matches(b"caf\xe9"));
}

#[test]
fn excludes_follow_gitignore() {
    let rules = excludes(&["*.o", "!keep.o", "build/", "/top", "docs/*.tmp", "./here", r"\!\*"]);
    for path in ["a.o", "x/y/a.o", "x/build/keep.o", "top", "top/a", "docs/a.tmp", "here", "!*"] {
        assert!(rules.matches(path.as_bytes(), false), "{path}");
    }
    for path in ["", "x/keep.o", "build", "x/top", "x/docs/a.tmp", "docs/x/a.tmp", "x/here", "!a"] {
        assert!(!rules.matches(path.as_bytes(), false), "{path}");
    }
    assert!(rules.matches(b"\xff/build", true));
    assert!(!excludes(&[]).matches(b"a", false));
}

#[test]
fn bad_patterns_are_refused() {
    let deep = "{".repeat(5000) + &"}".repeat(5000);
    for pattern in ["", "/", "a[", "[]", "{a,b", "[z-a]", "../a", &deep] {
        assert!(Excludes::new(&[pattern.into()]).is_err(), "{pattern}");
    }
}
