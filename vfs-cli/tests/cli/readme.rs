//! The commands in the README.

use crate::sandbox::Sandbox;

#[test]
fn the_commands_run_as_written() {
    let checkout = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
    let vfs = Sandbox::new();
    let mut script = format!("cp -R '{checkout}/docs' .\n");
    for block in include_str!("../../../README.md").split("```sh\n").skip(1) {
        // The binary under test stands in for the one that cargo would build or install.
        let lines = block.split_once("```").unwrap().0.lines();
        for line in lines.filter(|line| !line.starts_with("cargo install")) {
            script += &(line.replace("cargo run --release --", "vfs") + "\n");
        }
    }
    assert!(vfs.shell(&script).succeeds().text().contains("/docs/history.md:"));
    assert!(vfs.home().join("backup.vfs/config.toml").exists());
}
