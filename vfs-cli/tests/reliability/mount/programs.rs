//! Programs that people run on a file system.

use crate::machine::allows;
use crate::served::mounted_on;
use crate::tree::{Tree, noise};

const ENGINES: &[&str] = &["sqlite", "rocksdb"];

#[test]
fn cp_and_tar_keep_everything_and_a_search_finds_it() {
    mounted_on(ENGINES, |served| {
        let tree = Tree::texts("t", 1, 0..300).with("large", noise(1, 3 << 20)).with("empty", "");
        served.source(&tree);
        served.sh("cd src; ln -s t/0 link; mkdir -m 700 hollow; chmod 4711 large
                   touch -d '1960-01-02 03:04:05.6' empty t; cd ..; cp -a src mnt/copy");
        let found = served.ok("search -l --limit 0 kestrel");
        assert_eq!(found.lines().count(), tree.about("kestrel").len());
        let digest = |dir| {
            format!(
                "tar -C {dir} --sort=name --format=posix \
            --pax-option=delete=atime,delete=ctime,exthdr.name=h,exthdr.mtime=0 -c . | sha256sum"
            )
        };
        let expected = served.sh(&digest("src"));
        assert_eq!(served.sh(&digest("mnt/copy")), expected);
        served.sh("vfs unmount mnt; vfs export /copy exported; vfs mount mnt");
        // A mount is `nosuid`, so a copy that kept the setuid bit would allow more than
        // the original.
        assert_eq!(served.sh("stat -c %a exported/large; chmod u+s exported/large"), "711\n");
        assert_eq!(served.sh(&digest("exported")), expected);
        assert_eq!(served.sh(&digest("mnt/copy")), expected);
        served.sh("rm -r mnt/copy");
        assert_eq!(served.ok("ls"), "");
    });
}

#[test]
fn git_commits_collects_and_passes_fsck() {
    mounted_on(ENGINES, |served| {
        served.source(&Tree::texts("t", 2, 0..40));
        served.sh("git config --global user.name t; git config --global user.email t@example.org
            cp -a src mnt/repo; cd mnt/repo; git init -q; git add .; git commit -qm one
            git checkout -qb other; echo more >>t/0/0.txt; git rm -q t/1/1.txt; git commit -qam two
            git checkout -q -; git gc -q; git fsck --strict");
        served.sh("vfs daemon stop; vfs mount mnt; git -C mnt/repo fsck --strict");
        assert_eq!(served.sh("git -C mnt/repo status --short; diff -r -x .git src mnt/repo"), "");
    });
}

#[test]
fn sqlite3_keeps_its_integrity_with_a_journal_and_with_a_log() {
    if !allows(&["sqlite3", "-version"]) {
        return;
    }
    mounted_on(ENGINES, |served| {
        for mode in ["delete", "wal"] {
            served.sh(&format!(
                "sqlite3 mnt/{mode}.db 'pragma journal_mode={mode}; pragma mmap_size=1000000;
                   create table t(n, b); create index i on t(b);
                   insert into t select value, randomblob(200) from generate_series(1, 2000);
                   delete from t where n % 2; vacuum'
                 for n in 1 2 3; do
                   sqlite3 -cmd '.timeout 60000' mnt/{mode}.db 'insert into t values (0, 0)' &
                 done; wait
                 vfs cat /{mode}.db >copy.db"
            ));
            for db in [&format!("mnt/{mode}.db"), "copy.db"] {
                let check =
                    format!("sqlite3 {db} 'pragma integrity_check; select count(*) from t'");
                assert_eq!(served.sh(&check), "ok\n1003\n", "{mode}: {db}");
            }
        }
    });
}

#[test]
fn cargo_builds_and_its_output_does_not_pile_up() {
    mounted_on(ENGINES, |served| {
        let cargo = std::path::Path::new(env!("CARGO"));
        let script = format!(
            "PATH='{}':$PATH; mkdir -p mnt/hi/src; cd mnt/hi; echo /target >.gitignore
             printf '[package]\\nname = \"hi\"\\nedition = \"2021\"\\n' >Cargo.toml
             for word in one two; do
               echo \"fn main() {{ println!(\\\"$word\\\") }}\" >src/main.rs; cargo run -q --offline
             done",
            cargo.parent().unwrap().display()
        );
        assert_eq!(served.sh(&script), "one\ntwo\n");
        assert_eq!(served.versions("/hi/src/main.rs").len(), 2);
        served.sh("rm -r mnt/hi/target");
        assert!(!served.ok("trash ls").contains("/hi/target/"));
    });
}
