//! The guides in `docs`. Their commands run as written, and print what the guide shows.

use std::fs;

use regex::Regex;

use crate::sandbox::Sandbox;

/// Runs the commands of a guide's `console` blocks in one shell, after `setup`, and returns the
/// guide with what they printed. A command must exit with 0, or with the N of a comment `# exits N`.
fn rerun(guide: &str, vfs: &Sandbox, setup: &str) -> String {
    const END: &str = "<end>\n";
    let block = Regex::new(r"(?s)```console\n(.*?)```").unwrap();
    let commands = |text: &str| {
        Vec::from_iter(text.lines().filter_map(|it| it.strip_prefix("$ ")).map(String::from))
    };
    let mut script = format!("{setup}\nexec 2>&1\n");
    for command in block.captures_iter(guide).flat_map(|found| commands(&found[1])) {
        let code = command.split_once("# exits ").map_or("0", |(_, code)| code);
        script +=
            &format!("code=0; {{ {command}\n}} || code=$?; test $code = {code}; printf '{END}'\n");
    }
    let run = vfs.shell(&script);
    let printed = run.text().replace(vfs.home().to_str().unwrap(), "/home/you");
    let time = Regex::new(r"\d{4}-\d\d-\d\dT[\d:.]+Z").unwrap();
    let printed = time.replace_all(&printed, "2026-03-02T09:00:00Z");
    let printed = Regex::new(r"<\S+@\S+>").unwrap().replace_all(&printed, "<you@laptop>");
    println!("{printed}");
    run.succeeds();
    let mut outputs = printed.split(END);
    let renewed = block.replace_all(guide, |found: &regex::Captures<'_>| {
        let lines = commands(&found[1])
            .into_iter()
            .map(|it| format!("$ {it}\n{}", outputs.next().unwrap()));
        format!("```console\n{}```", String::from_iter(lines))
    });
    renewed.into_owned()
}

#[test]
fn a_branch_for_each_agent() {
    let vfs = Sandbox::new();
    let probe = "test -r /dev/fuse -a -w /dev/fuse && unshare --map-root-user true &&
        perl -e 'exit(syscall(444, 0, 0, 1) < 6)' && fusermount3 -V";
    if !vfs.shell(probe).text().contains("version") {
        return vfs_backends::testing::skip(
            "this machine lacks FUSE, user namespaces or Landlock 6",
        );
    }
    let setup = r#"trap 'vfs --vault ~/shop/.vfs daemon stop --force >/dev/null 2>&1' EXIT
        export GIT_AUTHOR_DATE=2026-03-02T09:00Z GIT_COMMITTER_DATE=2026-03-02T09:00Z
        git config --global user.name Tester; git config --global user.email tester@example.invalid
        git init -qb main ~/shop; cd ~/shop; echo __pycache__/ >.gitignore
        printf 'RETRIES = 3\n\n\ndef total(prices):\n    return sum(prices)\n' >cart.py
        git add .; git commit -qm Start"#;
    let path = "../docs/agents.md";
    snapshot_testing::assert_eq_or_update(
        rerun(&fs::read_to_string(path).unwrap(), &vfs, setup),
        path,
    );
}

#[test]
fn purging() {
    let setup = "vfs init ~/.vfs >/dev/null; cd; vfs mkdir /inbox /papers
        echo 'number 1' | vfs write /inbox/scan.txt; vfs tag add /inbox/scan.txt identity
        vfs mv /inbox/scan.txt /papers/passport.txt -m 'File passport.txt'
        echo 'number 2' | vfs write /papers/passport.txt; vfs cp /papers/passport.txt /copy.txt";
    let path = "../docs/purging.md";
    let guide = fs::read_to_string(path).unwrap();
    snapshot_testing::assert_eq_or_update(rerun(&guide, &Sandbox::new(), setup), path);
}

#[test]
#[cfg(feature = "sync")]
fn keeping_folders_safe() {
    let setup = r"mkdir -p ~/disk ~/nas ~/Documents/Inbox ~/Documents/House; cd ~/Documents
        echo 'Invoice: 40 roof tiles, ten years of warranty.' >Inbox/roof.txt
        echo 'The lease runs until 2030.' | tee House/lease.txt >Inbox/lease-copy.txt
        echo 'bank: hunter2' >Inbox/passwords.txt; cd";
    let path = "../docs/backups.md";
    snapshot_testing::assert_eq_or_update(
        rerun(&fs::read_to_string(path).unwrap(), &Sandbox::new(), setup),
        path,
    );
}
