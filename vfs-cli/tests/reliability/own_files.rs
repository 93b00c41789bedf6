//! Links to the vault's own files must not be opened: closing one would release the engine's locks.

use crate::machine::allows;
use crate::script::with_vault;
use crate::site::{Site, on_every_engine};

/// Runs `vfs` in `dir`, and asserts that it opens no entry whose name matches `names`.
fn never_opens(site: &Site, dir: &str, line: &str, names: &str) -> crate::site::Run {
    let (log, vfs) = (site.path("log"), env!("CARGO_BIN_EXE_vfs"));
    let trace = format!("strace -f -z -o {} -e trace=?open,openat,openat2", log.display());
    let run = site.script(&format!("cd {dir}; {trace} {vfs} {line}"));
    let opened =
        site.shell(&format!("grep -c config.toml log >&2; grep -E '{names}\"' log || true"));
    assert_eq!(opened, "", "`{line}`");
    run
}

#[test]
fn no_link_to_a_file_of_the_store_or_index_is_opened() {
    if !allows(&["strace", "-z", "-e", "trace=none", "true"]) {
        return;
    }
    on_every_engine(|site| {
        site.init();
        site.feed("write /note", "kestrel").exits(0);
        site.ok("search kestrel");
        // Link only these files, because an engine may replace its other files while the test runs.
        let lasting = "find disk/vault/store-* disk/vault/index -name '*.sqlite' -o -name '*.mdb' \
                       -o -name LOCK -o -name '*.lock'";
        let link = format!(
            "rm -rf src; mkdir src; echo plain >src/plain; n=0
             for file in $({lasting}); do n=$((n+1)); ln $file src/link$n; done"
        );
        site.shell(&link);
        for line in ["import src", "import src --dry-run"] {
            never_opens(site, ".", line, "link[0-9]+").exits(3).says("the vault's own");
        }
        assert_eq!(site.ok("ls /src"), "plain\n");
        never_opens(site, ".", "import src/link1", "link1").exits(2).says("its own files");

        site.script("vfs write /copy <src/link1").exits(2).says("the vault's own");
        site.script("vfs doc set /copy <src/link1").exits(2).says("the vault's own");
        site.quietly("vfs write /config <disk/vault/config.toml");
        site.run("export /note src/link1 --overwrite").exits(2).says("the vault's own");

        site.shell("mkdir -p repo/.git repo/hard repo/soft && ln src/link1 repo/hard/.gitignore");
        site.shell("ln -s ../src/link1 repo/.gitignore");
        never_opens(site, ".", "import repo/soft --gitignore", "gitignore").exits(0);
        never_opens(site, ".", "import repo --gitignore", "gitignore").exits(3);

        if cfg!(feature = "workspaces") {
            for line in ["init . --branch work", "status", "commit", "create copy --copy-all"] {
                never_opens(site, "src", &format!("workspace {line}"), "link[0-9]+").exits(3);
            }
        }
        site.ok("check --data");
    });
}

#[test]
fn a_store_that_was_copied_by_hard_links_is_skipped_as_a_whole() {
    let site = with_vault();
    site.quietly("echo text | vfs write /note; mkdir src; cp -al disk/vault src/linked");
    site.shell("cp -a disk/vault src/copied");
    let run = site.run("import src");
    assert_eq!(
        run.exits(3).says("src/linked/store-1: ").messages().matches("src/linked").count(),
        1
    );
    assert!(!site.ok("ls /src/linked").contains("store-1"));
    assert!(site.ok("ls /src/copied/store-1").contains("engine"));
}

#[test]
fn a_store_that_lies_elsewhere_behind_a_symlink_is_still_the_vaults() {
    let site = with_vault();
    let store = site.stores().remove(0).display().to_string();
    site.shell(&format!("mkdir big && mv {store} big/store && ln -s $PWD/big/store {store}"));
    site.feed("write /t/store/file", "text").exits(0);
    site.run("import big").exits(3).says("the vault's own");
    site.run("export /t big --overwrite").exits(3).says("the vault's own");
    site.run("export /t big/store/out").exits(2).says("the vault's own");
    assert_eq!(site.ok("find type:file"), "/t/store/file\n");
}
