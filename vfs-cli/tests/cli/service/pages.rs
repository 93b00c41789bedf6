//! `ls --after` and `--limit`

use crate::sandbox::on_every_engine;

#[test]
fn ls_goes_on_after_a_name() {
    on_every_engine(|vfs| {
        vfs.run("mkdir -p d/-x d/a d/a.txt d/ab d/c e").prints("");
        vfs.run("ls d --limit 2").prints("-x\na\n");
        vfs.run("ls d --limit 1 --after ''").prints("-x\n");
        vfs.run("ls d --limit 1 --after -x").prints("a\n");
        vfs.run("rm -d d/a d/ab").prints("");
        vfs.run("ls d --limit 2 --after a").prints("a.txt\nc\n");
        vfs.run("ls d --limit 2 --after a --at 1").prints("a.txt\nab\n");
        vfs.run("ls d --after c").prints("");
        vfs.run("ls d --after /d/a").fails("cannot hold a slash");
    });
}
