//! `--meta`

use serde_json::json;

use crate::sandbox::{Sandbox, on_every_engine};

#[test]
fn a_write_attaches_every_pair_wherever_it_is_given() {
    on_every_engine(|vfs| {
        vfs.feed("--meta task=7 write a --meta call=x=1", "1").prints("");
        vfs.run("log").prints("1     TIME  write /a  [call=x=1]  [task=7]\n");
        vfs.run("--meta a=1 tag --meta b=2 add a red --meta c= --meta a=1").succeeds();
        vfs.run("log -n 1 --json").has(json!({"meta": {"a": "1", "b": "2", "c": ""}}));
        vfs.run("mkdir d").prints("");
        vfs.run("log -n 1 --json").has(json!({"meta": {}}));
    });
}

#[test]
fn metadata_that_would_be_lost_is_refused() {
    let vfs = Sandbox::with_vault();
    vfs.run("mkdir d --meta task").fails("KEY=VALUE");
    vfs.run("mkdir d --meta =7").fails("it is empty");
    vfs.run("--meta task=7 mkdir d --meta task=8").fails("two values");
    for command in ["ls", "find x", "tag ls", "gc"] {
        vfs.run(&format!("{command} --meta task=7")).fails("cannot attach --meta");
    }
    #[cfg(feature = "mount")]
    vfs.run("--meta task=7 mount here").fails("cannot attach --meta");
    vfs.run("log").prints("");
}
