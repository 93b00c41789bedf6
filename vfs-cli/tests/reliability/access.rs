//! A copy must give nobody more access than its original did. The tests ask the kernel,
//! as each user.

use std::collections::BTreeSet;
use std::fmt::Write;

use fastrand::Rng;

use crate::script::{Mounted, as_root};
use crate::site::Site;

/// User ids, each with its groups. Group 0 owns the vault, and group 60 a shared destination.
const USERS: [(u32, &str); 7] = [
    (1001, "99"),
    (1001, "0"),
    (1002, "50"),
    (1002, "0,51"),
    (1003, "0"),
    (1003, "60"),
    (1003, "99"),
];

/// Fills `src` with entries of random modes, owners and ACLs, and returns their paths.
fn put_random_tree(site: &Site, seed: u64) -> Vec<String> {
    let (mut rng, mut script, mut paths) = (Rng::with_seed(seed), String::new(), Vec::new());
    for dir in 0..12 {
        writeln!(script, "mkdir -p src/{dir}").unwrap();
        paths.push(format!("{dir}"));
        for file in 0..5 {
            writeln!(script, "echo {dir} {file} >src/{dir}/{file}").unwrap();
            paths.push(format!("{dir}/{file}"));
        }
    }
    for path in &paths {
        let (user, group) = ([0, 0, 1001][rng.usize(..3)], [0, 0, 50][rng.usize(..3)]);
        let mode = rng.u32(..0o1000) | if path.contains('/') { 0 } else { 0o701 };
        writeln!(script, "chown {user}:{group} src/{path}; chmod {mode:o} src/{path}").unwrap();
        for _ in 0..rng.usize(..3) {
            let whom = ["u:1001", "u:1002", "g:51", "g:0", "g:", "m:"][rng.usize(..6)];
            writeln!(script, "setfacl -m {whom}:{} src/{path}", rng.u8(..8)).unwrap();
        }
    }
    site.shell(&script);
    paths
}

/// Returns a line for each access that one of the users has to one of the paths under `top`.
fn allowed(site: &Site, top: &str, paths: &[String]) -> BTreeSet<String> {
    let paths = paths.join(" ");
    let ask = |(user, groups): (u32, &str)| {
        let main = groups.split(',').next().unwrap();
        format!(
            "setpriv --reuid {user} --regid {main} --groups {groups} sh -c 'for path in {paths}; do
                 for how in r w x; do ! test -$how {top}/$path || echo {user} {groups} $how $path; done
             done'\n"
        )
    };
    site.shell(&USERS.map(ask).concat()).lines().map(String::from).collect()
}

#[test]
fn no_copy_allows_what_its_original_did_not() {
    let Some(site) = as_root() else { return };
    let paths = put_random_tree(&site, 1);
    let before = allowed(&site, "src", &paths);
    site.shell(
        "mkdir plain team acl busy && chgrp 60 team && chmod 2775 team
         setfacl -m u:1003:rwx -d -m u:1003:rwx,g:99:rwx acl
         for dir in $(ls src); do mkdir -p busy/out/$dir && : >busy/out/$dir/theirs; done",
    );
    let check = |top: &str| {
        let after = allowed(&site, top, &paths);
        assert_eq!(after.difference(&before).collect::<Vec<_>>(), [""; 0], "in {top}");
        assert!(after.iter().any(|line| line.contains('/')), "{top} lets nobody use any file");
    };
    site.script("vfs import src").exits(0).says("does not store ACLs").says("another group");
    site.quietly("vfs import src --json | grep '\"seq\":null'");
    for place in ["plain", "team", "acl"] {
        site.script(&format!("vfs export /src {place}/out")).exits(0);
        check(&format!("{place}/out"));
    }
    // These directories were there before, and keep their own modes.
    site.script("vfs export /src busy/out").exits(0).says("private directory");
    let files: Vec<_> = paths.iter().filter(|path| path.contains('/')).cloned().collect();
    assert!(allowed(&site, "busy/out", &files).is_subset(&before));

    if !cfg!(feature = "workspaces") {
        return;
    }
    site.script("vfs workspace init src --branch work").exits(0);
    for place in ["plain", "team", "acl"] {
        site.script(&format!(
            "vfs workspace create filled-{place} --branch work --into {place}
             (cd src && vfs workspace create cloned-{place} --into ../{place})
             mkdir {place}/updated-{place} && vfs workspace init {place}/updated-{place} --branch {place}
             cd {place}/updated-{place} && vfs merge work && vfs workspace update"
        ))
        .exits(0);
        for how in ["filled", "cloned", "updated"] {
            let top = format!("{place}/{how}-{place}");
            check(&top);
            let status =
                format!("cd {top} && vfs workspace status && touch */* && vfs workspace status");
            assert_eq!(site.quietly(&status), "", "in {top}");
        }
    }
}

#[test]
fn setuid_and_setgid_come_back_only_for_the_same_owner() {
    let Some(site) = as_root() else { return };
    let _mount = Mounted(&site, "src/stick");
    site.shell(
        "mkdir -p src/stick team && mount -t tmpfs -o nosuid,mode=755 none src/stick
         chgrp 60 team && chmod 2775 team && cd src
         for name in own user group stick/own; do echo program >$name; done
         chown 1001 user && chgrp 50 group && chmod 6755 own user group stick/own
         echo frozen >stick/frozen && chmod 666 stick/frozen && chattr +i stick/frozen",
    );
    let modes =
        |top: &str| site.shell(&format!("cd {top} && echo $(stat -c %a own user group stick/own)"));
    site.script("vfs import src").exits(0).says("/src/user (6755 to 2755)").says("nosuid");
    site.quietly("vfs export /src out");
    assert_eq!(modes("out"), "6755 2755 4755 755\n");
    assert_eq!(site.shell("stat -c %a out/stick/frozen"), "644\n");
    site.script("vfs export /src team/out").exits(0).says("another group");
    assert_eq!(modes("team/out"), "4755 755 4755 755\n");

    if cfg!(feature = "workspaces") {
        let create = "cd \"$(vfs workspace create work --into src/stick)\"; touch src/*";
        let script = format!("{create}; vfs workspace status; test -u src/own; rm -r \"$PWD\"");
        assert_eq!(site.script(&script).exits(0).text(), "");
    }

    // A vault has no `origins` if an earlier release filled it, or if it is a clone.
    site.script("rm -r disk/vault/origins; vfs export /src unknown").exits(0).says("whose setuid");
    assert_eq!(modes("unknown"), "755 755 755 755\n");
    site.script("vfs import src; chown 1001 disk/vault; vfs export /src users").exits(0);
    assert_eq!(site.shell("find users -perm -4000"), "");
}

#[test]
fn what_a_private_directory_hid_stays_hidden() {
    let Some(site) = as_root() else { return };
    site.quietly(
        "mkdir -p home/docs/inner && chmod 700 home && echo secret >home/docs/inner/note
         vfs import home/docs; vfs import home; vfs mv /docs /moved
         vfs export /moved home/again; vfs export /home/docs/inner/note home/note",
    );
    assert_eq!(site.shell("stat -c %a home/again home/note"), "755\n644\n");
    for (line, narrowed, mode) in [
        ("export /moved a", "a", "700\n"),
        ("export / b", "b/moved", "700\n"),
        ("export /moved/inner/note c", "c", "600\n"),
        ("export /home/docs d", "d", "700\n"),
    ] {
        site.run(line).exits(0).says("private directory");
        assert_eq!(site.shell(&format!("stat -c %a {narrowed}")), mode, "`{line}`");
    }
    site.quietly("mkdir www; touch www/other; vfs export /moved www --overwrite 2>/dev/null");
    assert_eq!(site.shell("stat -c %a www www/other www/inner"), "755\n644\n700\n");
    site.quietly("vfs export /moved www --overwrite --publish");
    assert_eq!(site.shell("stat -c %a www/inner www/inner/note"), "755\n644\n");
    site.quietly("chmod 755 home; vfs import home/docs /moved; vfs export /moved open");
    site.quietly("chmod 700 home; vfs import home/docs /moved");
    if cfg!(feature = "workspaces") {
        site.script(
            "vfs workspace create filled; vfs workspace init home/docs --branch docs
             cd home/docs; vfs workspace create cloned --into ../..",
        )
        .exits(0);
        assert_eq!(site.shell("stat -c %a filled cloned"), "700\n700\n");
    }
}

#[test]
fn a_new_acl_or_group_is_seen_although_the_mode_is_the_same() {
    let Some(site) = as_root() else { return };
    site.quietly(
        "mkdir -p src/dir && cd src && echo a >denied && echo b >group && chmod 640 group
         vfs import . /imported",
    );
    if cfg!(feature = "workspaces") {
        site.quietly("vfs workspace init src --branch work");
    }
    site.shell("cd src && setfacl -m u:1001:0 denied dir && chgrp 50 group");
    let modes = |branch: &str, top: &str| {
        site.quietly(&format!(
            "vfs export {top} {branch} --branch {branch} >&2; cd {branch}; stat -c %a denied dir group"
        ))
    };
    site.run("import src /imported").exits(0).says("/imported/denied (644 to 600)");
    assert_eq!(modes("main", "/imported"), "600\n700\n600\n");
    if cfg!(feature = "workspaces") {
        site.script("cd src; vfs workspace commit").exits(0).says("/group (640 to 600)");
        assert_eq!(modes("work", "/"), "600\n700\n600\n");
        assert_eq!(site.quietly("cd src; vfs workspace status"), "");
    }
}
