//! `prune` by calendar, and the reads of what it kept and dropped.

use serde_json::json;

use crate::sandbox::{Sandbox, can_fake_time};

/// Returns a vault in which `/log` was set to each of these times, at that time in UTC.
fn logged(times: &[&str]) -> Sandbox {
    let vfs = Sandbox::new();
    vfs.shell_at("2020-01-01 00:00:00", "vfs init").succeeds();
    for time in times {
        vfs.shell_at(&format!("{time}:00"), &format!("printf '{time}' | vfs write log")).succeeds();
    }
    vfs
}

#[test]
fn every_read_of_a_dropped_state_names_the_nearest_kept() {
    if !can_fake_time() {
        return;
    }
    let vfs = logged(&["2021-01-20 02:00", "2021-02-10 02:00", "2021-02-20 02:00"]);
    vfs.run("prune --keep-monthly 2 --keep-daily 1 --dry-run").prints(
        "keep  seq 1     TIME  monthly\n\
         keep  seq 3     TIME  daily, monthly, head of main\n\
         Would drop 1 version, 16 bytes, and 0 entries from the trash, keeping 2 states\n",
    );
    let kept = &vfs.run("prune --keep-monthly unlimited --dry-run --json").objects()[0]["kept"][0];
    let time = "2021-01-20T02:00:00Z";
    let reason = json!({"reason": "last", "of": "monthly"});
    assert_eq!(kept, &json!({"seq": 1, "time": time, "branch": "main", "reasons": [reason]}));
    vfs.run("prune --keep-monthly 0").fails("every count is 0");
    vfs.run("config set retention.keep_monthly 2").prints("");
    vfs.run("prune --json").has(json!({"versions": 1, "seq": 4}));
    vfs.run("prune --json").has(json!({"versions": 0, "seq": null}));

    vfs.run("cat log --at 2021-02-09").prints("2021-01-20 02:00");
    vfs.run("cat log --at 2021-02-20T02:00:00+00:00").prints("2021-02-20 02:00");
    let mut reads = vec!["ls --at", "tree --at", "cat log --at", "export / out --at", "du --at"];
    reads.extend(["restore / --at", "search log --at", "diff --from", "snapshot create s --at"]);
    reads.push("branch create b --from");
    reads.extend(cfg!(feature = "mount").then_some("mount out --at"));
    for read in reads {
        vfs.run(&format!("{read} 2021-02-15")).fails(
            "the state of 2021-02-10T02:00:00+00:00 (commit 2) was pruned: the nearest kept states \
             are 2021-01-20T02:00:00+00:00 (commit 1) and 2021-02-20T02:00:00+00:00 (commit 3)",
        );
    }
    vfs.run("ls --at 2 --json").exits(2).says(r#""code":"pruned""#);
    assert!(!vfs.path("out").exists());
}

#[test]
fn another_time_zone_drops_no_month_that_was_kept() {
    if !can_fake_time() {
        return;
    }
    let vfs = logged(&["2021-01-10 12:00", "2021-02-28 23:30", "2021-03-20 12:00"]);
    let east = "TZ=EET-2 vfs prune --keep-monthly 3 --json";
    vfs.shell(&format!("{east} --dry-run")).has(json!({"versions": 1}));
    vfs.run("prune --keep-monthly 3 --json").has(json!({"versions": 0}));
    for _ in 0..2 {
        vfs.shell(east).has(json!({"versions": 0}));
    }
}
