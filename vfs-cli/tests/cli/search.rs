//! `search`, `find` and `grep`.

use serde_json::json;

use crate::sandbox::{Sandbox, on_every_engine};

fn fill(vfs: &Sandbox) {
    vfs.write("mm/notes.txt", "Intro\nThe page cache is warm.\nA Page.\n");
    vfs.write("apart.txt", "cache -f of one page\n");
}

#[test]
fn search_gives_lines_and_joins_its_arguments() {
    on_every_engine(|vfs| {
        fill(vfs);
        vfs.run("search '\"page cache\"'").prints("/mm/notes.txt:2: The page cache is warm.\n");
        assert_eq!(vfs.run("search 'page cache' -l").succeeds().text().lines().count(), 2);
        vfs.run("search page NOT warm -l").prints("/apart.txt\n");
        vfs.run("search -l -- -f").prints("/apart.txt\n");
        let fields = json!({"path": "/mm/notes.txt", "line": 1, "snippet": "Intro", "version": 1});
        vfs.run("search intro --json").has(fields);
        assert_eq!(vfs.run("search absent").exits(1).shows("").stderr, "");
        vfs.run("search notes").exits(1).shows("");
        vfs.run("search notes --names -l").prints("/mm/notes.txt\n");
        vfs.run("search '\"open'").fails("quote");
    });
}

#[test]
fn search_says_when_it_cut_the_list() {
    on_every_engine(|vfs| {
        (0..21)
            .for_each(|number| vfs.host_file(format!("many/{number}"), format!("word {number}")));
        vfs.run("import many").succeeds();
        for (flag, lines) in [("", 20), ("--limit 3", 3), ("--limit 21", 21), ("--limit 0", 21)] {
            let run = vfs.run(&format!("search word {flag}"));
            assert_eq!(run.succeeds().text().lines().count(), lines);
            assert_eq!(run.stderr.contains("--limit 0"), lines < 21);
        }
    });
}

#[test]
fn search_in_history_says_which_version() {
    on_every_engine(|vfs| {
        vfs.write("a", "secret one");
        vfs.write("a", "secret two");
        vfs.run("search one --history").prints("/a (version 1, seq 1):1: secret one\n");
        vfs.run("search one --at 1").prints("/a:1: secret one\n");
        vfs.run("rm a").prints("");
        vfs.run("search secret").exits(1);
        vfs.run("search two --history").prints("/a (version 2, seq 2, removed):1: secret two\n");
        vfs.run("search two --history --json").has(json!({"seq": 2, "removed": true}));
        vfs.run("search secret --history -l").prints("/a\n");
    });
}

#[test]
fn find_lists_in_path_order() {
    on_every_engine(|vfs| {
        fill(vfs);
        vfs.run("find").prints("/apart.txt\n/mm\n/mm/notes.txt\n");
        vfs.run("find -0 name:*.txt page").prints("/apart.txt\0/mm/notes.txt\0");
        vfs.run("find type:dir --json").has(json!({"path": "/mm", "kind": "directory"}));
        vfs.run("find size>1M").exits(1).shows("");
        vfs.run("find size>lots").fails("lots");
        vfs.run("find -0 --json").fails("choose one");
    });
}

#[test]
fn grep_has_the_usual_flags() {
    on_every_engine(|vfs| {
        fill(vfs);
        vfs.run("grep P.ge").prints("/mm/notes.txt:3:A Page.\n");
        vfs.run("grep -ic page").prints("/apart.txt:1\n/mm/notes.txt:2\n");
        vfs.run("grep -il page mm").prints("/mm/notes.txt\n");
        vfs.run("grep -F e.").prints("/mm/notes.txt:3:A Page.\n");
        vfs.run("grep -l -- -f").prints("/apart.txt\n");
        vfs.run("grep ^In --json")
            .prints("{\"path\":\"/mm/notes.txt\",\"line\":1,\"text\":\"Intro\"}\n");
        vfs.run("grep -w ache").exits(1).shows("");
        vfs.run("grep (").fails("unclosed group");
        vfs.run("grep x absent").fails("no such file");
    });
}

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/../tests/samples/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

#[test]
fn documents_are_searched_printed_grepped_and_compared() {
    on_every_engine(|vfs| {
        vfs.write("a", sample("letter.docx"));
        vfs.write("a", sample("letter.pdf"));
        vfs.run("search kestrel").prints("/a (page 2):8: A kestrel on the second page.\n");
        vfs.run("search kestrels --stem --json").has(json!({"page": 2, "line": 8}));
        vfs.run("grep --text 'Boi.er'").prints("/a (page 1):5:Boiler Chimney\n");
        assert!(
            vfs.run("cat a --text --version 1").succeeds().text().starts_with("The insurance of")
        );
        assert!(vfs.run("diff --text").succeeds().text().contains("\n-Remeasure this.\n"));
    });
}

#[test]
fn files_that_cannot_be_searched_are_named_counted_and_mentioned() {
    let vfs = Sandbox::with_vault();
    vfs.host_file("in/locked.pdf", sample("locked.pdf"));
    vfs.host_file("in/b.txt", "cats");
    let import = vfs.run("import in --json");
    import
        .has(json!({"unsearchable": 1}))
        .says("/in/locked.pdf is not searchable: it needs a password");
    assert_eq!(vfs.run("import in").succeeds().stderr, "");
    assert!(vfs.run("stats").succeeds().text().contains("1 (1 locked)"));
    assert_eq!(vfs.run("stats --json").objects()[0]["unsearchable_reasons"]["locked"], 1);
    vfs.run("search unsearchable:any").prints("/in/locked.pdf: locked: it needs a password\n");
    vfs.run("search kestrel").exits(1).says("1 file is not searchable");
    assert_eq!(vfs.run("find name:absent").exits(1).stderr, "");
    vfs.run("cat --text in/locked.pdf").fails("it needs a password");
    vfs.run("grep --text cats -l").shows("/in/b.txt\n").says("locked.pdf was not searched");
    vfs.run("search cats or dogs").exits(1).says("did you mean 'cats OR dogs'?");
    vfs.run("tag add --where name:B.TXT x").says("did you mean 'iname:B.TXT'?");
    vfs.run("search -l cats €").shows("/in/b.txt\n").says("`€` has no word");
}

#[test]
fn only_the_users_own_settings_name_a_program() {
    let vfs = Sandbox::with_vault();
    vfs.write("a", b"GIF89a\x01\0\x01\0\0\0\0");
    let settings = "[[reader]]\ntypes = ['image/*']\ncommand = ['echo', 'kestrel']\n";
    vfs.host_file(".vfs/readers.toml", settings);
    vfs.run("search kestrel").exits(1).says("1 picture");

    let own = vfs.home().join(".config/vfs/readers.toml");
    vfs.host_file(&own, settings.replace("command", "comand"));
    vfs.run("search kestrel").exits(1).says("readers.toml: line 3: unknown field `comand`");
    vfs.host_file(&own, settings);
    vfs.run("search kestrel").prints("/a:1: kestrel\n");
}
