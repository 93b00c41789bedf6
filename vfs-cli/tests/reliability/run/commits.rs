//! What a run commits, on each kind of vault.

use serde_json::{Value, json};

use super::{can_confine, command, confined, finish, start, with_agent, with_agent_on};
use crate::served::Served;
use crate::site::{Run, Site, has_first_release};
use crate::tree::Tree;

#[track_caller]
fn report(run: &Run) -> Value {
    run.text().parse().unwrap()
}

/// The number and metadata of each commit that a run made on `branch`, the oldest first.
fn commits(served: &Served<'_>, branch: &str) -> Vec<(Value, Value)> {
    let log = served.json(&format!("--branch {branch} log")).into_iter().rev();
    let own = log.filter(|commit| commit["meta"]["run.id"].is_string());
    own.map(|commit| (commit["seq"].clone(), commit["meta"].clone())).collect()
}

#[test]
fn all_its_changes_are_one_commit_that_names_the_run() {
    with_agent(|served| {
        served.sh(
            "for name in edited moved gone; do echo $name | vfs --branch agent write $name; done",
        );
        let script = "mkdir d; echo more >>edited; mv moved d; rm gone; pwd >new; exit 7";
        let report = report(confined(served, "--json", script).exits(7));
        let (id, seq) = (&report["id"], &report["seq"]);
        let meta =
            json!({"run.command": format!("sh -ec '{script}'"), "run.id": id, "run.exit": "7"});
        assert_eq!(commits(served, "agent"), [(seq.clone(), meta)]);
        assert_eq!(
            report,
            json!({"id": id, "branch": "agent", "exit_code": 7, "timed_out": false, "seq": seq, "commits": [seq]})
        );
        assert_eq!(served.ok("--branch agent find type:file"), "/d/moved\n/edited\n/new\n");
        assert_eq!(served.ok("--branch agent cat edited new"), "edited\nmore\n/run/vfs/branch\n");
        assert_eq!(served.ok("ls"), "");
    });
}

#[test]
fn a_run_that_changes_nothing_makes_no_commit() {
    with_agent(|served| {
        served.feed("--branch agent write f", "text").exits(0);
        let log = served.ok("log --all --json");
        for script in ["true", "cat f; ls -lR; sync f .", "echo 1 >$TMPDIR/f"] {
            confined(served, "", script).exits(0).says("changed nothing in `agent`");
        }
        let report = report(confined(served, "--json", "false").exits(1));
        assert_eq!((&report["seq"], &report["commits"]), (&Value::Null, &json!([])));
        assert_eq!(served.ok("log --all --json"), log);
    });
}

#[test]
fn each_fsync_commits_and_only_the_last_commit_has_the_status() {
    with_agent(|served| {
        // After the second script's last `sync`, there is only the status left to commit.
        for (name, end) in [("a", "echo 3 >a; exit 5"), ("b", "exit 5")] {
            let script = format!("for n in 1 2; do echo $n >{name}; sync {name}; done; {end}");
            let report = report(confined(served, "--json", &script).exits(5));
            let own =
                commits(served, "agent").into_iter().filter(|it| it.1["run.id"] == report["id"]);
            let (numbers, statuses): (Vec<_>, Vec<_>) =
                own.map(|(seq, meta)| (seq, meta["run.exit"].clone())).unzip();
            assert_eq!(json!(statuses), json!([null, null, "5"]));
            assert_eq!(json!(numbers), report["commits"]);
        }
        let versions = "for n in 1 2 3; do vfs --branch agent cat a --version $n; done";
        assert_eq!(served.sh(versions), "1\n2\n3\n");
        assert_eq!(served.ok("--branch agent cat b"), "2\n");
    });
}

#[test]
fn a_quota_refuses_the_call_that_would_cross_it_and_the_rest_is_committed() {
    with_agent(|served| {
        served.ok("branch quota agent --bytes 10 --files 2");
        confined(served, "", "printf 12345678 >a; env printf 123 >>a")
            .exits(1)
            .says("Disk quota exceeded");
        confined(served, "", "printf 12 >b; touch c").exits(1).says("Disk quota exceeded");
        assert_eq!(served.ok("--branch agent cat a b"), "1234567812");
        confined(served, "", "rm a; printf abcdefgh >c").exits(0);
        assert_eq!(served.ok("--branch agent find type:file"), "/b\n/c\n");
        assert_eq!(
            served.json("branch quota agent"),
            [json!({"name": "agent", "bytes": 10, "files": 2, "used_bytes": 10, "used_files": 2})]
        );
    });
}

#[test]
fn a_vault_of_format_1_must_be_upgraded_first() {
    if !can_confine() || !has_first_release() {
        return;
    }
    let site = Site::new("sqlite");
    site.init_old(&Tree::default().with("old", "text"));
    site.old("branch create agent");
    let script = "echo started; cp old new";
    assert_eq!(confined(&site, "", script).exits(2).says("vfs upgrade").text(), "");
    assert_eq!(site.format(), 1);
    site.old("check");
    site.ok("upgrade");
    confined(&site, "", script).exits(0);
    assert_eq!(site.ok("--branch agent cat new"), "text");
}

#[cfg(feature = "sled")]
#[test]
fn on_sled_other_commands_can_use_the_vault_meanwhile() {
    with_agent_on(&Site::new("sled"), |served| {
        let child =
            start(&mut command(served, "", "echo 1 >a; sync a; echo ready; cat; echo 2 >b"));
        assert_eq!(served.ok("--branch agent cat a"), "1\n");
        served.feed("write other", "main's").exits(0);
        finish(child).exits(0);
        assert_eq!(served.ok("--branch agent cat a b"), "1\n2\n");
        assert_eq!(commits(served, "agent").last().unwrap().1["run.exit"], "0");
    });
}

#[cfg(feature = "encryption")]
#[test]
fn an_encrypted_vault_takes_the_changes_and_keeps_them_sealed() {
    with_agent_on(&Site::encrypted("sqlite"), |served| {
        let run = confined(served, "", "echo Zqcontent >Zqname; echo ${VFS_PASSWORD-unset}");
        assert_eq!(run.exits(0).text(), "unset\n");
        assert_eq!(served.ok("--branch agent cat Zqname"), "Zqcontent\n");
        assert_eq!(served.sh("grep -rlE 'Zqcontent|Zqname' disk tmp || test $? = 1"), "");
    });
}

#[test]
fn twenty_runs_at_once_each_change_only_their_own_branch() {
    with_agent(|served| {
        served.sh("vfs config set lock_timeout 3min; for n in $(seq 0 19); do vfs branch create b$n; done");
        let begin = |n| {
            let script = format!("echo {n} >mine; touch f{n}; echo ready; cat; ls; exit {n}");
            start(served.command(&format!("--branch b{n} run -- sh -ec")).arg(script))
        };
        let mut children = Vec::from_iter((0..20).map(begin));
        children.iter_mut().for_each(|child| child.stdin = None);
        for (n, child) in (0..).zip(children) {
            assert_eq!(finish(child).exits(n).text(), format!("\nf{n}\nmine\n"));
            assert_eq!(served.ok(&format!("--branch b{n} cat mine")), format!("{n}\n"));
            let commits = commits(served, &format!("b{n}"));
            assert_eq!((commits.len(), &commits[0].1["run.exit"]), (1, &json!(n.to_string())));
        }
        assert_eq!(served.ok("ls"), "");
    });
}

#[test]
fn a_flag_after_the_program_is_not_lost_in_silence() {
    with_agent(|served| {
        let run = |words: &str| Run::of(&mut served.site.command(&format!("run {words}")));
        run("touch made --branch agent").exits(2).says("--branch comes after the program");
        assert_eq!(commits(served, "main"), []);
        assert_eq!(run("--branch agent -- echo --timeout=1").exits(0).text().trim(), "--timeout=1");
    });
}
