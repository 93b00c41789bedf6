//! The filters of `log`, and `log --follow`.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::json;

use crate::sandbox::{Sandbox, on_every_engine, words};

#[test]
fn log_filters_commits_and_versions() {
    let vfs = Sandbox::with_vault();
    vfs.feed("write d/a --meta task=1", "1").prints("");
    vfs.feed("write d/a --meta task=2 --meta tool=sed", "2").prints("");
    vfs.write("b", "3");
    vfs.run("branch create agent").succeeds();
    vfs.feed("write d/a --branch agent --meta task=2", "5").prints("");
    for (line, seqs) in [
        ("log --meta task", json!([2, 1])),
        ("log --meta task=2 --all", json!([5, 2])),
        ("--meta tool log --meta task=2 --all", json!([2])),
        ("log --meta task=3", json!([])),
        ("log --before 3 -n 1", json!([2])),
        ("log --after 1 --before 3", json!([2])),
        ("log d --after 1", json!([2])),
        ("log d/a --meta task=1", json!([1])),
        ("log d/a --all", json!([5, 2, 1])),
    ] {
        assert_eq!(vfs.run(&format!("{line} --json")).succeeds().each("seq"), seqs, "{line}");
    }
    vfs.run("log --all -n 1").prints("5     TIME  agent  write /d/a  [task=2]\n");
    vfs.run("log --timeout 1s").fails("--follow");
    vfs.run("log --follow --before 3").fails("cannot be used with");
    vfs.run("log --follow --timeout soon").fails("soon");
    vfs.run("log --follow --at 1").fails("--at");
}

#[test]
fn follow_prints_the_commits_of_other_processes_until_its_pipe_closes() {
    on_every_engine(|vfs| {
        vfs.write("d/0", "");
        let mut command = vfs.command(words("log d --follow --after 0 --timeout 10min"));
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        for n in 0..3 {
            assert!(lines.next().unwrap().unwrap().ends_with(&format!("write /d/{n}")));
            vfs.write("other", n.to_string());
            vfs.write(&format!("d/{}", n + 1), "");
        }
        assert!(lines.next().unwrap().unwrap().ends_with("write /d/3"));
        let closed = std::time::Instant::now();
        drop(lines);
        assert!(child.wait().unwrap().success());
        assert!(closed.elapsed().as_secs() < 300, "it waited for its timeout");
    });
}

#[test]
fn follow_ends_at_its_limit_or_its_timeout() {
    on_every_engine(|vfs| {
        vfs.write("a", "1");
        vfs.write("a", "2");
        vfs.run("log --follow --timeout 1s").exits(1).shows("");
        vfs.run("log --follow --after 0 -n 1 --json").has(json!({"seq": 1}));
        vfs.run("log --follow --after 1 --timeout 0s --json").has(json!({"seq": 2}));
    });
}
