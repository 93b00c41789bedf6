//! What is generated from the flag definitions: `docs/cli.md`, completions and manual pages.

use std::fs;
use std::path::Path;

use crate::sandbox::Sandbox;

const MARKER: &str = "<!-- The rest is generated from `--help`. To renew it: \
                      UPDATE_SNAPSHOTS=yes cargo test -p vfs-cli reference -->\n";

/// Each command's name and help, parents first.
pub fn help_pages(vfs: &Sandbox, name: &str) -> Vec<(String, String)> {
    let help = |flag| vfs.run(&format!("{name} {flag}")).succeeds().text().to_owned();
    // Take the full description from `--help`, and the compact list of flags from `-h`.
    let (long, short) = (help("--help"), help("-h"));
    let usage = |text: &str| text.find("Usage: ").unwrap();
    let page = format!("{}{}", &long[..usage(&long)], &short[usage(&short)..]);
    let is_list = |part: &&str| {
        let heading = part.lines().next().filter(|line| line.ends_with(':'));
        heading.is_some_and(|it| {
            !["Arguments", "ptions", "Example"].iter().any(|not| it.contains(not))
        })
    };
    let listed = page[usage(&page)..].split("\n\n").filter(is_list).flat_map(str::lines);
    let listed = listed.filter(|_| page.contains("<COMMAND>"));
    let children = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let children = children.filter(|child| !["", "help"].contains(child));
    let below: Vec<_> =
        children.flat_map(|child| help_pages(vfs, &format!("{name} {child}"))).collect();
    [vec![(name.to_owned(), page)], below].concat()
}

#[test]
fn the_reference_matches_the_help_and_every_command_has_an_example() {
    let mut generated = String::new();
    for (name, page) in help_pages(&Sandbox::new(), "") {
        let example = page.split_once("\nExample").unwrap_or_default().1;
        assert!(example.contains(&format!("vfs{name}")), "vfs{name} has no example");
        let is_shown = |part: &&str| {
            name.is_empty()
                || !(part.starts_with("Global options:") || part.starts_with("Options:\n  -h"))
        };
        let page = page.split("\n\n").filter(is_shown).collect::<Vec<_>>().join("\n\n");
        generated += &format!("\n### vfs{name}\n\n```text\n{}\n```\n", page.trim_end());
    }
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/cli.md");
    let current = fs::read_to_string(&path).unwrap();
    let wanted = format!("{}{MARKER}{generated}", current.split_once(MARKER).unwrap().0);
    snapshot_testing::assert_eq_or_update(wanted, path);
}

#[test]
fn all_help_fits_80_columns() {
    let vfs = Sandbox::new();
    for (name, page) in help_pages(&vfs, "") {
        let long = vfs.run(&format!("{name} --help")).succeeds().text().to_owned();
        let widest = page.lines().chain(long.lines()).max_by_key(|line| line.chars().count());
        assert!(widest.unwrap().chars().count() <= 80, "vfs{name}: {widest:?}");
    }
}

#[test]
fn every_command_is_in_one_group_of_the_help() {
    let vfs = Sandbox::new();
    let listed = help_pages(&vfs, "").into_iter().map(|(name, _)| name.replace(' ', "-"));
    let mut listed = Vec::from_iter(listed.map(|name| format!("vfs{name}.1")));
    vfs.run("man --into pages").prints("");
    let pages = fs::read_dir(vfs.path("pages")).unwrap();
    let mut pages = Vec::from_iter(pages.map(|it| it.unwrap().file_name().into_string().unwrap()));
    listed.sort();
    pages.sort();
    assert_eq!(listed, pages);
}

#[test]
fn every_error_code_is_in_the_reference() {
    let reference = fs::read_to_string("../docs/cli.md").unwrap();
    let table = reference.split("| code | means |\n|---|---|\n").nth(1).unwrap().lines();
    let listed = table.map_while(|line| line.strip_prefix("| `")?.split('`').next());
    assert_eq!(vfs_core::ErrorCode::ALL, Vec::from_iter(listed));
}

#[test]
fn completions_and_manual_pages_need_no_vault() {
    let vfs = Sandbox::new();
    for shell in ["bash", "zsh", "fish"] {
        assert!(vfs.run(&format!("completions {shell}")).succeeds().text().contains("if-version"));
    }
    assert!(vfs.run("man").succeeds().text().contains(".TH vfs 1"));
    assert!(vfs.run("man tag add").succeeds().text().contains("\\-\\-where"));
    vfs.run("man absent").fails("no command `absent`");
    vfs.run("man --into pages").prints("");
    assert!(vfs.path("pages/vfs-tag-add.1").exists());
}
