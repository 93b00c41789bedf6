//! Which vault a command uses, and `init`.

use serde_json::json;

use crate::sandbox::{Run, Sandbox, engines, new_store_on};

#[test]
fn only_a_write_creates_the_default_vault_and_it_says_so_once() {
    let sandbox = Sandbox::new();
    sandbox.host_file("notes/a", "a");
    sandbox.run("ls").fails("there is no vault").says("vfs init");
    sandbox.run("rm a").fails("there is no vault");
    sandbox.run("import missing").fails("missing");
    sandbox.run("import notes --dry-run").succeeds();
    let default = sandbox.home().join(".local/share/vfs/default");
    assert!(!default.exists());

    sandbox.feed("write a", "one").succeeds().says(&format!("vault in {}\n", default.display()));
    sandbox.write("b", "two");
    sandbox.run("ls").prints("a\nb\n");
}

#[test]
fn the_default_vault_follows_xdg_data_home() {
    let sandbox = Sandbox::new();
    Run::of(sandbox.command(["mkdir", "a"]).env("XDG_DATA_HOME", sandbox.path("data"))).succeeds();
    sandbox.run("ls --vault data/vfs/default").prints("a\n");
}

#[test]
fn the_flag_beats_the_variable_which_beats_the_nearest() {
    let sandbox = Sandbox::new();
    for (dir, name) in [(".vfs", "outer"), ("in/.vfs", "inner"), ("v", "variable"), ("f", "flag")] {
        sandbox.run(&format!("init {dir}")).succeeds();
        sandbox.run(&format!("--vault {dir} mkdir {name}")).prints("");
    }
    sandbox.shell("mkdir -p in/a/b; vfs ls; cd in/a/b; vfs ls").prints("outer\ninner\n");
    sandbox.shell("export VFS_VAULT=v; vfs ls; vfs ls --vault f").prints("variable\nflag\n");
}

#[test]
fn a_named_directory_that_is_not_a_vault_is_left_alone() {
    let sandbox = Sandbox::with_vault();
    sandbox.host_file("plain/file", "");
    sandbox.feed("--vault plain write a", "a").fails("plain: not a vault");
    sandbox.shell("VFS_VAULT=missing vfs mkdir a").fails("missing: not a vault");
    sandbox.run("init plain").fails("already exists");
    sandbox.run("init").fails("already exists");
    sandbox.shell("ls plain .; vfs ls").prints(".:\nplain\n\nplain:\nfile\n");
}

#[test]
fn init_takes_every_engine_and_index() {
    let sandbox = Sandbox::new();
    for backend in engines() {
        for index in vfs_core::index_names() {
            let vault = format!("--vault {backend}-{index} --json");
            let parts = json!({"backend": backend, "codec": "cbor", "index": index});
            let store = new_store_on(backend);
            let init = format!("{vault} init --backend {store} --codec cbor --index {index}");
            sandbox.run(&init).has(parts.clone());
            sandbox.run(&format!("{vault} stats")).has(parts);
        }
    }
}

#[test]
fn init_refuses_parts_that_it_lacks_and_creates_nothing() {
    let sandbox = Sandbox::new();
    sandbox.run("init --backend tape").fails("there is no backend `tape`");
    sandbox.run("init --codec xml").fails("xml");
    sandbox.run("init --index cards").fails("there is no index `cards`");
    if !vfs_core::backend_names().any(|name| name == "rocksdb") {
        let advice = "cargo install --locked --path vfs-cli --features rocksdb";
        sandbox.run("init --backend rocksdb").fails(advice);
    }
    assert!(!sandbox.path(".vfs").exists());
}

#[test]
fn a_vault_is_found_from_inside_it() {
    let script =
        "vfs init notes.vfs >/dev/null; cd notes.vfs; vfs mkdir a; cd ..; vfs --vault notes.vfs ls";
    Sandbox::new().shell(script).prints("a\n");
}
