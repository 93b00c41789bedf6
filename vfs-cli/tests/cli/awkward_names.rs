//! How names, tags and keys with unusual characters appear in output that a program reads.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use serde_json::json;

use crate::sandbox::{Run, on_every_engine};

#[test]
fn a_name_that_is_not_utf8_stays_exact() {
    on_every_engine(|vfs| {
        let run = |args: &[&[u8]]| {
            Run::of(&mut vfs.command(args.iter().map(|arg| OsStr::from_bytes(arg))))
        };
        run(&[b"write", b"caf\xe9"]).prints("");
        assert_eq!(vfs.run("find").stdout, b"/caf\xe9\n");
        vfs.run("ls --json").has(json!({"path": "/caf\u{fffd}", "path_base64": "L2NhZuk="}));
        run(&[b"tag", b"add", b"caf\xe9", b"\xff"]).fails("not UTF-8");
        run(&[b"tag", b"add", b"caf\xe9", b"t"]).prints("");
        run(&[b"mv", b"caf\xe9", "café".as_bytes()]).prints("");
        run(&[b"cat", b"caf\xe9"]).fails("/caf\\xe9: no such file");
        vfs.run("tag ls cafe\u{301}").prints("t\n");
    });
}

#[test]
fn a_line_break_in_a_name_cannot_pass_for_another_line() {
    on_every_engine(|vfs| {
        for name in ["a\nb", "\"a\\nb\"", "\"plain\"", "tab\t\x1b[2J\\"] {
            vfs.write(name, "");
        }
        vfs.run("ls").prints("\"\\\"a\\\\nb\\\"\"\n\"plain\"\n\"a\\nb\"\ntab\t\x1b[2J\\\n");
        vfs.run("find name:a*").prints("\"/a\\nb\"\n");
        vfs.run("find -0 name:a*").prints("/a\nb\0");
        vfs.run("diff --name-status --at 1").prints("A\t\"/a\\nb\"\n");
        vfs.run("log --at 1").prints("1     TIME  \"write /a\\nb\"\n");
    });
}

#[test]
fn any_tag_or_key_is_set_listed_queried_and_removed_as_typed() {
    on_every_engine(|vfs| {
        vfs.write("a", "");
        for name in ["back\\slash", "say \"hi\"", "a, b", "\x1b[31mred\u{9b}", "-dash"] {
            vfs.run(&format!("tag add a -- '{name}'")).prints("");
            vfs.run(&format!("meta set a -- '{name}' '{name}'")).prints("");
            vfs.shell("vfs tag ls a; vfs meta ls a").prints(&format!("{name}\n{name}\t{name}\n"));
            let stat = vfs.run("stat a --json");
            stat.has(json!({"tags": [name], "meta": {name: name}}));
            assert!(!stat.text().trim_end().contains(char::is_control));
            let quoted = name.replace('\\', "\\\\").replace('"', "\\\"");
            vfs.run(&format!("find 'tag:\"{quoted}\"'")).prints("/a\n");
            vfs.run(&format!("tag rm a -- '{name}'")).prints("");
            vfs.run(&format!("meta rm a -- '{name}'")).prints("");
        }
        vfs.run("stat a --json").has(json!({"tags": [], "meta": {}}));
    });
}
