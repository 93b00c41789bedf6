//! Runs the tests in `vfs-server/tests`, which use this binary as its clients do: through a client
//! that is generated from the OpenAPI document, the official MCP client, and Chromium.
#![cfg(all(unix, feature = "serve", feature = "mcp", feature = "mount", feature = "sync"))]

use std::path::Path;
use std::process::Command;
use std::sync::Mutex;

use vfs_backends::testing::{postgres, skip};

const PACKAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../vfs-server");

fn succeeds(script: &str) -> bool {
    Command::new("sh").args(["-c", script]).output().is_ok_and(|it| it.status.success())
}

/// The arguments of `init --backend` for a new store on each engine.
fn engines() -> Vec<Vec<String>> {
    let arguments = |engine: &str| match engine {
        "postgres" => {
            postgres::Server::shared().map(|it| vec![engine.into(), "--url".into(), it.new_url()])
        }
        _ => Some(vec![engine.into()]),
    };
    vfs_core::backend_names().filter_map(arguments).collect()
}

fn run(folder: &str) {
    // Each suite starts processes of its own.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    if !Path::new(PACKAGE).join("node_modules").exists() || !succeeds("node --version") {
        return skip("Node.js or its packages are missing: run tests/scripts/node-packages");
    }
    let _turn = ONE_AT_A_TIME.lock();
    let files = Path::new(PACKAGE)
        .join("tests")
        .join(folder)
        .read_dir()
        .unwrap()
        .map(|it| it.unwrap().path());
    let mut node = Command::new("node");
    node.args(["--test", "--test-reporter=spec", "--test-timeout=900000"]);
    node.args(files.filter(|file| file.to_string_lossy().ends_with(".test.js")));
    node.env("VFS_BINARY", env!("CARGO_BIN_EXE_vfs"))
        .env("VFS_ENGINES", serde_json::json!(engines()).to_string());
    match succeeds("test -r /dev/fuse -a -w /dev/fuse && fusermount3 -V") {
        true => _ = node.env("VFS_CAN_MOUNT", "1"),
        false => skip("this machine lacks FUSE, so the server is not tested beside a mount"),
    }
    assert!(node.status().unwrap().success());
}

#[test]
fn the_http_api() {
    run("http");
}

#[test]
fn the_mcp_server() {
    run("mcp");
}

#[test]
fn the_page() {
    if succeeds("command -v chromium") { run("page") } else { skip("`chromium` is not installed") }
}
