//! `vfs branch discard`: what goes with a branch, and what stays.

use std::fs::{self, File};
use std::io::Write;

use serde_json::{Value, json};

use crate::served::{Served, mounted};
use crate::site::{Site, on_every_backend};
use crate::tree::{Tree, noise};

/// Runs `test` on a vault whose `main` has `/base`, and whose `agent` also has `/work`.
fn with_agent(test: impl Fn(&Served<'_>)) {
    with_agent_on(&Site::new("sqlite"), test);
}

fn with_agent_on(site: &Site, test: impl Fn(&Served<'_>)) {
    site.init();
    let served = Served::new(site);
    served.sh("printf base | vfs write base; vfs branch create agent; printf work | vfs --branch agent write work");
    test(&served);
    served.ok("check --data");
}

fn branches(served: &Served<'_>) -> Value {
    served.json("branch ls").iter().map(|branch| branch["name"].clone()).collect()
}

#[track_caller]
fn discard(served: &Served<'_>, name: &str) -> Value {
    served.json(&format!("branch discard {name} --yes")).remove(0)
}

#[test]
fn it_needs_yes_and_never_takes_main() {
    with_agent(|served| {
        let log = served.ok("log --all --json");
        served.run("branch discard agent").exits(2).says("the branch `agent`").says("give --yes");
        assert_eq!(
            served.ok("branch discard agent --dry-run --yes"),
            "Would discard the branch `agent`: up to 1 version of 4 bytes\n"
        );
        served.run("branch discard main --yes").exits(2).says("cannot be removed");
        served.run("branch discard absent --yes").exits(2).says("absent");
        assert_eq!(served.ok("log --all --json"), log);
        assert_eq!(served.ok("--branch agent cat work"), "work");

        served.ok("--branch agent branch discard agent --yes");
        assert_eq!(branches(served), json!(["main"]));
        served.ok("branch create agent");
        assert_eq!(served.ok("--branch agent find type:file"), "/base\n");
    });
}

#[test]
fn gc_then_frees_all_that_the_branch_wrote() {
    on_every_backend(|site| {
        with_agent_on(site, |served| {
            let stored = || served.json("stats")[0]["stored_bytes"].as_u64().unwrap();
            let before = stored();
            for (seed, path) in [(1, "big"), (2, "big"), (3, "base"), (4, "removed")] {
                served.feed(&format!("--branch agent write {path}"), noise(seed, 200_000)).exits(0);
            }
            served.sh("vfs --branch agent rm removed; vfs gc");
            assert!(stored() >= before + 800_000);

            let report = discard(served, "agent");
            assert_eq!((&report["versions"], &report["bytes"]), (&json!(5), &json!(800_004)));
            served.ok("gc");
            assert!(stored() <= before, "{} bytes are stored, and {before} were", stored());
            assert_eq!(served.verified(), Tree::default().with("base", "base"));
        });
    });
}

#[test]
fn gc_gives_a_large_branchs_space_back_to_the_disk() {
    with_agent(|served| {
        let on_disk =
            || served.sh("du -sb disk/vault/store-* | cut -f1").trim().parse::<u64>().unwrap();
        served.feed("--branch agent write big", noise(1, 6 << 20)).exits(0);
        assert!(on_disk() > 6 << 20);
        discard(served, "agent");
        served.ok("gc");
        assert!(on_disk() < 1 << 20, "{} bytes are left", on_disk());
    });
}

#[test]
fn a_snapshot_keeps_what_it_shows() {
    with_agent(|served| {
        served.sh(
            "vfs --branch agent snapshot create kept; printf later | vfs --branch agent write work",
        );
        let run = served.run("branch discard agent --yes");
        run.exits(0).says("the snapshot `kept` keeps what it shows of `agent`");
        assert_eq!(served.sh("vfs gc >&2; vfs cat --at kept base work"), "basework");
    });
}

#[test]
fn a_branch_that_started_from_it_must_go_first() {
    with_agent(|served| {
        served.ok("--branch agent branch create child");
        served.run("branch discard agent --yes").exits(2).says("`child` started from `agent`");
        assert_eq!(
            served.sh("vfs --branch agent cat work; vfs --branch child cat work"),
            "workwork"
        );
        discard(served, "child");
        assert_eq!(served.sh("vfs gc >&2; vfs --branch agent cat work"), "work");
        discard(served, "agent");
        assert_eq!(branches(served), json!(["main"]));
    });
}

#[test]
fn what_was_merged_stays_whole() {
    with_agent(|served| {
        served.feed("--branch agent write big", noise(1, 600_000)).exits(0);
        served.sh("printf edited | vfs --branch agent write base; vfs merge agent
            printf unmerged | vfs --branch agent write work");
        discard(served, "agent");
        served.ok("gc");
        let tree = Tree::default().with("base", "edited").with("work", "work");
        assert_eq!(served.verified(), tree.with("big", noise(1, 600_000)));
        assert_eq!(served.versions("base"), ["base", "edited"]);
    });
}

#[test]
fn its_mounts_go_even_if_they_are_busy_and_others_stay() {
    mounted(|served| {
        served.sh("echo 1 >mnt/base; vfs branch create agent; vfs --branch agent mount idle; vfs --branch agent mount busy");
        let mut open = File::create(served.path("busy/open")).unwrap();
        open.write_all(b"not closed").unwrap();
        served.run("branch discard agent").exits(2).says("/idle").says("/busy");
        served.sh("vfs --branch agent branch create child; ! vfs branch discard agent --yes");
        assert_eq!(served.sh("cat idle/base busy/base; vfs branch rm child >&2"), "1\n1\n");

        let dirs = ["busy", "idle"].map(|name| json!({"dir": served.path(name)}));
        let mut found = discard(served, "agent")["mounts"].as_array().unwrap().clone();
        found.sort_by_key(Value::to_string);
        assert_eq!(found, dirs);
        assert!(open.write_all(b"more").and_then(|()| open.sync_all()).is_err());
        drop(open);
        assert_eq!(served.sh("find idle busy -mindepth 1; cat mnt/base"), "1\n");
        assert_eq!(served.json("daemon status")[0]["mounts"].as_array().unwrap().len(), 1);
        assert_eq!(branches(served), json!(["main"]));
        served.ok("daemon stop");
    });
}

#[cfg(feature = "workspaces")]
#[test]
fn its_workspace_is_deleted_and_a_root_workspace_keeps_its_files() {
    with_agent(|served| {
        served.sh("mkdir project; echo text >project/f; vfs workspace init project --branch root");
        let [job, other] = ["job", "other"].map(|name| {
            served.sh(&format!("cd project; vfs workspace create {name}")).trim().to_owned()
        });
        served.sh(&format!("cd {job}; echo 1 >committed; vfs workspace commit; echo 2 >draft; vfs workspace create inner"));
        served.run("branch discard job --yes").exits(2).says("`inner`");
        discard(served, "inner");
        served.run("branch discard job").exits(2).says(&format!("the workspace {job}"));
        assert_eq!(fs::read(format!("{job}/draft")).unwrap(), b"2\n");

        assert_eq!(discard(served, "job")["workspaces"], json!([{"dir": job}]));
        assert_eq!(served.sh(&format!("find .workspaces -name draft; cat {other}/f")), "text\n");
        discard(served, "other");

        served.sh("echo draft >project/draft");
        let report = discard(served, "root");
        assert_eq!(report["workspaces"], json!([]));
        assert_eq!(report["unregistered"], json!([{"dir": served.path("project")}]));
        assert_eq!(
            served.sh("cat project/f project/draft; vfs workspace ls --all"),
            "text\ndraft\n"
        );
        assert_eq!(branches(served), json!(["agent", "main"]));
    });
}

#[cfg(feature = "sync")]
#[test]
fn push_works_afterwards_whether_or_not_the_branch_was_pushed_or_merged() {
    with_agent(|served| {
        served.sh("vfs actor create ann; vfs actor use ann; vfs remote add usb usb; vfs push usb
             for name in merged unseen; do
                 vfs branch create $name
                 for text in draft $name; do printf $text | vfs --branch $name write $name; done
             done
             vfs merge merged
             for name in agent merged unseen; do vfs branch discard $name --yes; done
             vfs gc; printf after | vfs write after; vfs push usb; vfs pull usb
             vfs clone usb copy; vfs --vault copy check --data");
        assert_eq!(served.ok("--vault copy find type:file"), "/after\n/base\n/merged\n");
        assert_eq!(served.ok("--vault copy cat after base merged"), "afterbasemerged");
        served.run("--vault copy --branch unseen ls").exits(2);
        served.run("--branch agent ls").exits(2);
    });
}
