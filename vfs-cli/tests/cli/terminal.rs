//! Output and prompts on a terminal. util-linux's `script` provides the pseudo-terminal.
#![cfg(target_os = "linux")]

use crate::sandbox::{Sandbox, words};

/// Runs a command on a terminal, and returns its stdout and stderr as the terminal gets them.
fn on_terminal(vfs: &Sandbox, line: &str, no_color: &str) -> String {
    let args: String = words(line).iter().map(|word| format!(" '{word}'")).collect();
    vfs.host_file("line", format!("NO_COLOR={no_color} TERM=xterm vfs{args}"));
    vfs.shell("script -qc 'sh line' /dev/null").succeeds().text().replace("\r\n", "\n")
}

/// Runs a command on a terminal and types `answer` at its prompt. Returns all its output, followed
/// by `status N`.
pub fn answering(vfs: &Sandbox, line: &str, answer: &str) -> String {
    vfs.host_file("line", format!("NO_COLOR=1 vfs {line}; echo status $?"));
    let session = format!("echo {answer} | script -qc 'sh line' /dev/null");
    vfs.shell(&session).succeeds().text().replace("\r\n", "\n")
}

#[test]
fn a_terminal_gets_colour_and_readable_sizes() {
    let vfs = Sandbox::with_vault();
    vfs.write("d/a", "a word\n".repeat(1000));
    assert_eq!(on_terminal(&vfs, "ls", ""), "\x1b[1m\x1b[34md\x1b[0m/\n");
    assert_eq!(on_terminal(&vfs, "ls", "1"), "d/\n");
    assert!(on_terminal(&vfs, "ls -l d", "1").contains(" 6.84 KiB "));
    assert!(on_terminal(&vfs, "search word", "").ends_with("a \x1b[1m\x1b[31mword\x1b[0m\n"));
}

#[test]
fn nothing_stored_or_typed_can_act_on_a_terminal() {
    let vfs = Sandbox::with_vault();
    let evil = "x\x1b]0;title\x07\u{9b}";
    let fill = format!(
        "echo 'word {evil}' | vfs write '{evil}' -m '{evil}'; vfs tag add '{evil}' '{evil}'
         vfs meta set '{evil}' '{evil}' '{evil}'; vfs cp '{evil}' 'd{evil}'; vfs rm 'd{evil}'
         vfs branch create 'b{evil}'; vfs snapshot create 's{evil}'; vfs config set actor '{evil}'"
    );
    vfs.shell(&fill).prints("");
    let lines = "ls -l|tree|stat @|find|find -0|search word|grep word|tag ls|tag ls @|meta ls @|\
                 meta get @ @|log|log @|diff --from 0|diff --from 0 --name-status|trash ls|\
                 branch ls|snapshot ls|config ls|cat absent@|grep (@";
    for line in lines.split('|') {
        let shown = on_terminal(&vfs, &line.replace('@', evil), "1");
        assert!(shown.contains("x\\x1b]0;title\\x07\\u{9b}"), "vfs {line}: {shown:?}");
        assert!(!shown.contains(['\x1b', '\x07', '\u{9b}']), "vfs {line}: {shown:?}");
    }
    for line in ["@", "ls --at @", "cat ../@", "log -n @", "ls --json"] {
        let shown = on_terminal(&vfs, &line.replace('@', evil), "1");
        assert!(!shown.contains(['\x1b', '\x07', '\u{9b}']), "vfs {line}: {shown:?}");
    }
    assert_eq!(on_terminal(&vfs, &format!("cat {evil}"), ""), "word x\\x1b]0;title\\x07\\u{9b}\n");
}

#[test]
fn a_search_that_finds_nothing_points_to_the_names_that_match() {
    let vfs = Sandbox::with_vault();
    vfs.write("notes.txt", "a word");
    assert!(on_terminal(&vfs, "search notes", "1").contains("add --names"));
}
