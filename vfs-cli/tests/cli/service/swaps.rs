//! `--if-hash`

use vfs_core::ContentHash;

use crate::sandbox::Sandbox;

#[test]
fn write_mv_and_rm_compare_the_hash() {
    let vfs = Sandbox::with_vault();
    let [one, two] = ["1", "2"].map(|text| ContentHash::of(text.as_bytes()));
    vfs.write("a", "1");
    vfs.feed(&format!("write a --if-hash {one}"), "2").prints("");
    for command in ["write a", "mv a b", "rm a"] {
        let line = format!("{command} --if-hash {one} --json");
        vfs.feed(&line, "3").fails(&format!("has the hash {two}")).says("version_mismatch");
        vfs.run(&format!("{command} --if-hash abc")).fails("64 hex digits");
    }
    vfs.run(&format!("mv a a / --if-hash {two}")).fails("one source");
    vfs.run(&format!("rm a b --if-hash {two}")).fails("one path");
    vfs.run(&format!("mv a b --if-hash {two}")).prints("");
    vfs.run(&format!("rm b --if-hash {two}")).prints("");
    vfs.run(&format!("rm b --if-hash {two} --json")).fails("not a file").says("version_mismatch");
    vfs.run(&format!("rm -f b --if-hash {two}")).prints("");
}
