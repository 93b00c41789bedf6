//! Commands that are valid, and probably not what was meant.

use std::fs;

use serde_json::json;

use crate::sandbox::Sandbox;

#[test]
fn a_second_path_does_not_become_a_tag_in_silence() {
    let vfs = Sandbox::with_vault();
    ["n/a.md", "n/b.md", "top.md", "work/c"].iter().for_each(|path| vfs.write(path, ""));
    for word in ["/n/b.md", "n/b.md", "b.md", "top.md", "work/"] {
        vfs.run(&format!("tag add n/a.md {word} x")).succeeds().says(word).says("--where");
    }
    vfs.run("tag add top.md n/b.md y").succeeds().says("`n/b.md` looks");
    vfs.run("tag add n work y").succeeds().says("`work` looks");
    vfs.run("tag rm n/a.md /n/b.md x").succeeds().says("looks like a path");
    vfs.run("tag add --where name:c /top.md").succeeds().says("looks like a path");
    vfs.run("tag add n/b.md n project/x").prints("");
}

#[test]
fn an_age_says_what_date_it_means_and_a_lone_m_is_doubted() {
    let vfs = Sandbox::with_vault();
    vfs.run("prune --older-than 12mo").prints(
        "Dropped 0 versions, 0 bytes, and 0 entries from the trash, \
         keeping all that was current since TIME\n",
    );
    for clear in ["12min", "1h30m", "5m 30s"] {
        assert_eq!(vfs.run(&format!("prune --older-than '{clear}'")).succeeds().stderr, "");
    }
    for doubtful in ["12m", "1y6m"] {
        vfs.run(&format!("prune --older-than {doubtful}")).succeeds().says("`m` is minutes");
    }
    vfs.run("config set retention.older_than 12m").succeeds().says("`mo` for months");
    vfs.run("prune").succeeds().says("`m` is minutes");
    vfs.run("prune --keep 1 --json").has(json!({"cutoff": null}));
}

#[test]
fn a_script_can_refuse_what_is_doubted() {
    let vfs = Sandbox::with_vault();
    ["d/a", "d/b"].iter().for_each(|path| vfs.host_file(path, ""));
    vfs.run("import d --delete --cautious").succeeds();
    vfs.shell("rm d/*").succeeds();
    for line in ["import d --delete", "tag add d/a d/b x", "prune --older-than 12m"] {
        vfs.run(&format!("{line} --cautious --json")).fails(r#"{"error":{"code":"doubtful","#);
    }
    assert_eq!(vfs.run("log").text().lines().count(), 1, "only the first import made a commit");
}

#[cfg(target_os = "linux")]
#[test]
fn on_a_terminal_a_doubt_is_a_question() {
    use crate::terminal::answering;

    let vfs = Sandbox::with_vault();
    ["a", "b"].iter().for_each(|path| vfs.write(path, ""));
    for line in ["tag add a b x", "prune --older-than 12m", "config set retention.older_than 6m"] {
        let shown = answering(&vfs, line, "n");
        assert!(shown.contains("Go ahead?") && shown.ends_with("status 2\n"), "{shown}");
        vfs.run("tag ls").prints("");
        vfs.run("config get retention.older_than").exits(1);
    }
    assert!(answering(&vfs, "tag add a /b", "y").ends_with("status 0\n"));
    assert!(!answering(&vfs, "tag add a /a --yes", "n").contains("Go ahead?"));
    vfs.run("tag ls a").prints("/a\n/b\n");
}

#[test]
fn a_mistake_in_the_config_file_is_shown_with_its_line() {
    let vfs = Sandbox::with_vault();
    let sound = fs::read_to_string(vfs.path(".vfs/config.toml")).unwrap();
    let number = sound.lines().count() + 2;
    let mistakes = [
        ("[retention]", "keep = \"10\""),
        ("[retention]", "keep = 0"),
        ("[retention]", "older_than = \"soon\""),
        ("# mine", "durability = \"fast\""),
        ("# mine", "actor = ann"),
        ("[lock]", "policy = \"never\""),
    ];
    for (first, line) in mistakes {
        vfs.host_file(".vfs/config.toml", format!("{sound}{first}\n{line}\n"));
        let run = vfs.run("ls");
        run.fails("config.toml").says(&format!("\n{number} | {line}\n"));
        assert!(!run.stderr.contains("\\n") && !run.stderr.contains("\n\n"), "{}", run.stderr);
    }
    vfs.host_file(".vfs/config.toml", sound.replace("\"sqlite\"", "\"sqlit\""));
    vfs.run("ls --json").fails("| backend = \"sqlit\"\n").says("invalid_config");
    vfs.host_file(".vfs/config.toml", format!("{sound}[sync]\nacept = \"trusted\"\n"));
    vfs.run("-q check").succeeds().says("`sync.acept`");
}

#[test]
fn a_misspelt_retention_rule_stops_a_prune() {
    let vfs = Sandbox::with_vault();
    ["1", "2", "3"].iter().for_each(|text| vfs.write("a", text));
    vfs.shell("printf '[retention]\\nkeep = 2\\nolder-than = \"12mo\"\\n' >>.vfs/config.toml")
        .succeeds();
    vfs.run("prune").fails("`retention.older-than`, which is no setting");
    vfs.run("config ls").succeeds().says("`retention.older-than`");
    vfs.run("cat a --version 1").prints("1");
    vfs.run("cat a --at '0m ago'").succeeds().says("`m` is minutes");
}
