//! Checks that imports in `src` only go to lower layers. Each folder's `mod.rs` lists
//! those it may use.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex::Regex;

/// The folders, lowest first.
const LAYERS: [&str; 12] = [
    "base", "syntax", "storage", "open", "read", "write", "jobs", "vault", "links", "mount",
    "daemon", "sandbox",
];

/// The layers that only group other modules. The modules in such a group must have no import cycle.
const GROUPS: [&str; 6] = ["base", "storage", "read", "write", "jobs", "links"];

/// A module's path from the crate's root.
type Module = Vec<String>;

fn source() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

/// The paths that follow `start`, with braces expanded: `a::{b, c::d}` gives `a::b` and `a::c::d`.
fn expand(start: Module, text: &str) -> Vec<Module> {
    static TOKEN: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"\w+|::|\S").unwrap());
    let (mut found, mut path, mut open) = (Vec::new(), start, Vec::<usize>::new());
    let mut wants_name = true;
    for token in TOKEN.find_iter(text).map(|token| token.as_str()) {
        match (token, open.last().copied()) {
            ("::", _) => wants_name = true,
            ("{", _) if wants_name => open.push(path.len()),
            ("," | "}", Some(depth)) => {
                found.extend((path.len() > depth).then(|| path.clone()));
                path.truncate(depth);
                wants_name = true;
                if token == "}" {
                    open.pop();
                    if open.is_empty() {
                        return found;
                    }
                    path.truncate(*open.last().unwrap());
                }
            }
            (name, _) if wants_name => {
                match name {
                    "super" => drop(path.pop()),
                    _ => path.push(name.into()),
                }
                wants_name = false;
            }
            (_, None) => break,
            _ => {}
        }
    }
    [found, vec![path]].concat()
}

/// Returns the paths that a file's code uses, from the crate's root. Comments and tests
/// are ignored.
fn imports(module: &Module, text: &str) -> Vec<Module> {
    static START: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(^|[^:\w])(crate|super)::").unwrap());
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let code =
        Vec::from_iter(code.lines().filter(|line| !line.trim_start().starts_with("//"))).join("\n");
    let paths = START.captures_iter(&code).flat_map(|found| {
        let depth = if &found[2] == "crate" { 0 } else { module.len().saturating_sub(1) };
        expand(module[..depth].to_vec(), &code[found.get(0).unwrap().end()..])
    });
    paths.filter(|path| !path.is_empty()).collect()
}

/// Returns each module paired with each path that it uses. A name that `lib.rs` re-exports is
/// resolved to where it is defined.
fn all_imports() -> Vec<(Module, Module)> {
    let lib = fs::read_to_string(source().join("lib.rs")).unwrap();
    let exports = lib.split("\npub use ").skip(1).flat_map(|line| expand(Vec::new(), line));
    let exports: BTreeMap<_, _> =
        exports.map(|path| (path.last().unwrap().clone(), path)).collect();
    let (mut found, mut todo) = (Vec::new(), Vec::from(LAYERS.map(|layer| source().join(layer))));
    while let Some(path) = todo.pop() {
        if path.is_dir() {
            todo.extend(fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path()));
        } else if !path.ends_with("tests.rs") {
            let name = path.strip_prefix(source()).unwrap().with_extension("");
            let names = name.iter().map(|part| part.to_str().unwrap().to_owned());
            let module: Module = names.filter(|part| part != "mod").collect();
            for import in imports(&module, &fs::read_to_string(&path).unwrap()) {
                found.push((module.clone(), exports.get(&import[0]).cloned().unwrap_or(import)));
            }
        }
    }
    found
}

#[test]
fn every_form_of_import_is_seen() {
    let module = ["read", "view", "walk"].map(String::from).to_vec();
    let text = "use crate::{Error, a::{b, c::d}, e};\n// crate::comment\nlet x = super::super::super::f::g(1);";
    let found = imports(&module, text).into_iter().map(|path| path.join("::"));
    assert_eq!(Vec::from_iter(found), ["Error", "a::b", "a::c::d", "e", "f::g"]);
}

#[test]
fn a_folder_uses_only_the_lower_ones_that_it_lists() {
    let entries = fs::read_dir(source()).unwrap().map(|entry| entry.unwrap().file_name());
    let folders = entries.map(|name| name.into_string().unwrap()).filter(|name| name != "lib.rs");
    assert_eq!(BTreeSet::from_iter(folders), LAYERS.map(String::from).into());

    let all = all_imports();
    for (height, layer) in LAYERS.into_iter().enumerate() {
        let text = fs::read_to_string(source().join(layer).join("mod.rs")).unwrap();
        let line = text.lines().find_map(|line| line.strip_prefix("//! May use: ")).unwrap();
        let listed: BTreeSet<_> = line.split('`').skip(1).step_by(2).collect();
        assert!(listed.iter().all(|it| LAYERS[..height].contains(it)), "{layer} lists {listed:?}");
        for (module, import) in all.iter().filter(|(from, to)| from[0] == layer && to[0] != layer) {
            let is_listed = listed.contains(import[0].as_str());
            assert!(is_listed, "{} may not use {}", module.join("::"), import.join("::"));
        }
    }
}

#[test]
fn the_modules_of_a_layer_import_each_other_in_no_circle() {
    let all = all_imports();
    for layer in GROUPS {
        let inside = all.iter().filter(|(from, to)| from[0] == layer && to[0] == layer);
        let mut edges: BTreeSet<_> = inside
            .filter_map(|(from, to)| from.get(1).zip(to.get(1)).filter(|(from, to)| from != to))
            .collect();
        // Repeatedly drop the modules that import nothing, as they are in no cycle. If any edges
        // remain, there is a cycle.
        loop {
            let importers: BTreeSet<_> = edges.iter().map(|(from, _)| *from).collect();
            let before = edges.len();
            edges.retain(|(_, to)| importers.contains(to));
            if edges.len() == before {
                break;
            }
        }
        assert_eq!(edges, BTreeSet::new(), "in {layer}");
    }
}
