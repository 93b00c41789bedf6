//! Commands that share a vault and a pipe, and output that cannot be written.

use std::io::{Read, Write};
use std::process::Stdio;

use crate::sandbox::{Run, Sandbox, noise, on_every_engine};

/// More bytes than the command buffers in memory, for either its input or its output.
const LARGE: usize = 20 << 20;

#[test]
fn one_command_feeds_another() {
    on_every_engine(|vfs| {
        let content = noise(LARGE);
        vfs.write("a", &content);
        vfs.shell("vfs cat a | vfs write b").prints("");
        assert!(vfs.run("cat b").succeeds().stdout == content);
        vfs.shell("echo [1] | vfs doc set j; vfs doc get j | vfs doc set k; vfs cat k")
            .prints("[1]\n");
    });
}

#[test]
fn a_long_listing_feeds_commands_that_start_before_it_ends() {
    on_every_engine(|vfs| {
        let name = "n".repeat(240);
        (0..900).for_each(|number| vfs.host_file(format!("many/{name}{number}"), ""));
        vfs.run("import many").succeeds();
        let stats = vfs.shell("vfs find -0 | xargs -0 -n 200 vfs stat --json");
        assert_eq!(stats.succeeds().objects().len(), 901);
    });
}

#[test]
fn a_stalled_reader_holds_up_no_writer() {
    on_every_engine(|vfs| {
        let content = noise(LARGE);
        vfs.write("a", &content);
        let mut cat = vfs.command(["cat", "a"]).stdout(Stdio::piped()).spawn().unwrap();
        let (mut pipe, mut read) = (cat.stdout.take().unwrap(), vec![0]);
        pipe.read_exact(&mut read).unwrap();
        vfs.write("a", "replaced");
        pipe.read_to_end(&mut read).unwrap();
        assert!(cat.wait().unwrap().success() && read == content);
    });
}

#[test]
fn stalled_input_holds_up_no_writer() {
    on_every_engine(|vfs| {
        let mut slow = vfs.command(["write", "slow"]).stdin(Stdio::piped()).spawn().unwrap();
        let mut pipe = slow.stdin.take().unwrap();
        // This is more than a pipe holds, so the command has started reading when the
        // write returns.
        pipe.write_all(&noise(1 << 20)).unwrap();
        vfs.write("quick", "");
        drop(pipe);
        assert!(slow.wait().unwrap().success());
        vfs.run("ls").prints("quick\nslow\n");
    });
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    on_every_engine(|vfs| {
        vfs.write("a", noise(1 << 20));
        for args in [&["cat", "a"][..], &["ls"], &["--help"], &["completions", "bash"]] {
            let (reader, writer) = std::io::pipe().unwrap();
            drop(reader);
            Run::of(vfs.command(args).stdout(writer)).prints("");
        }
    });
}

#[test]
#[cfg(target_os = "linux")]
fn output_that_is_lost_is_an_error() {
    on_every_engine(|vfs| {
        vfs.write("a", noise(1 << 20));
        for line in ["cat a", "ls", "man"] {
            vfs.shell(&format!("vfs {line} > /dev/full")).fails("cannot write to standard output");
        }
        vfs.shell("vfs mkdir d --json > /dev/full").exits(2).says("the change was made");
    });
}

#[test]
#[cfg(target_os = "linux")]
fn remarks_that_are_lost_change_no_status() {
    Sandbox::with_vault().shell("vfs cat absent 2> /dev/full").exits(2);
}
