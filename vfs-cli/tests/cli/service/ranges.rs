//! `write --offset` and `write --truncate`

use serde_json::json;

use crate::sandbox::{Sandbox, on_every_engine};

#[test]
fn write_changes_a_range_or_the_length() {
    on_every_engine(|vfs| {
        vfs.write("a", "Plan A.");
        vfs.feed("write a --offset 5", "B").prints("");
        vfs.feed("write a --offset 9", "!").prints("");
        vfs.run("cat a").prints("Plan B.\0\0!");
        vfs.run("write a --truncate 4 --if-version 3 --json").has(json!({"size": 4, "version": 4}));
        vfs.run("cat a").prints("Plan");
    });
}

#[test]
fn a_range_that_makes_no_sense_is_refused() {
    let vfs = Sandbox::with_vault();
    vfs.write("a", "1");
    vfs.feed("write a --offset 1 --append", "2").fails("cannot be used with");
    vfs.feed("write a --offset 1 --truncate 1", "2").fails("cannot be used with");
    vfs.feed("write a --offset 18446744073709551615", "2").fails("limit of 64 GiB");
    vfs.run("write b --truncate 1").fails("no such file");
    vfs.run("cat a").prints("1");
}
