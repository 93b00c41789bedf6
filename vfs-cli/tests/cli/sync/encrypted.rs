//! `remote add`, `remote check` and `key`, and the sources of a passphrase.

use serde_json::json;

use crate::sandbox::Sandbox;

#[test]
fn the_keys_of_a_remote_can_follow_those_of_its_vault() {
    let vfs = Sandbox::new();
    vfs.shell(
        "echo old >old; echo new >new; export VFS_KEY_FILE=old; vfs init --encrypt
        echo income | vfs write tax.txt; vfs remote add usb usb --encrypt; vfs push usb",
    )
    .succeeds();
    vfs.run("key passwd --key-file old --new-key-file new")
        .succeeds()
        .says("key passwd --remote '/");
    vfs.run("key ls --remote usb --key-file old").fails("not a passphrase").says("address");
    vfs.run("remote cat ./usb tax.txt --key-file old").succeeds().shows("income\n");
    vfs.run("key passwd --remote ./usb --key-file old --new-key-file new").succeeds();
    vfs.run("push usb --key-file new").succeeds();
    vfs.run("remote cat usb absent --key-file new").fails("vfs remote files");
}

#[test]
fn a_pull_that_the_next_backup_would_undo_says_so() {
    let vfs = Sandbox::with_vault();
    vfs.host_file("papers/letter", "first\n");
    vfs.shell(
        "vfs remote add usb usb; vfs source add papers; vfs backup; vfs clone usb other
        vfs --vault other tag add /papers/letter paid; vfs --vault other push",
    )
    .succeeds();
    assert!(!vfs.run("pull usb").succeeds().stderr.contains("next backup"));
    vfs.shell("echo later | vfs --vault other write /papers/letter; vfs --vault other push")
        .succeeds();
    vfs.run("pull usb").succeeds().says("this changed /papers/letter, and the next backup undoes");
    vfs.run("backup").succeeds().says("has undone changes to /papers/letter");
    vfs.shell("echo own >papers/letter; vfs -q backup").prints("");

    vfs.shell("vfs clone usb new; mkdir more; vfs --vault new source add more").succeeds();
    assert!(vfs.run("--vault new status").text().contains("origin, which has every commit"));
    vfs.run("--vault new mkdir /unpushed").succeeds();
    vfs.run("--vault new remote check origin").succeeds().says("were not pushed to origin");
}

#[test]
fn a_clone_of_a_pruned_remote_makes_another_remote_forget_the_same() {
    let vfs = Sandbox::with_vault();
    vfs.write("pin.txt", "1234\n");
    vfs.write("kept.txt", "kept\n");
    vfs.shell(
        "set -e; for name in cloud usb; do vfs remote add $name $name; vfs push $name; done
        vfs purge /pin.txt --yes; vfs push cloud; vfs remote prune cloud --yes
        vfs clone cloud new; export VFS_VAULT=$PWD/new; vfs remote add usb usb --existing",
    )
    .succeeds();
    vfs.run("--vault new pull usb").succeeds().says("still has what was purged");
    vfs.run("--vault new push usb").succeeds();
    vfs.run("--vault new remote prune usb --yes --json").has(json!({"purged": 1}));
    vfs.shell("vfs -q clone usb other; vfs -q --vault new check; vfs --vault other search --history -l 1234 OR kept")
        .prints("/kept.txt\n");
}

#[test]
fn adding_a_remote_says_if_it_makes_one_and_can_be_kept_from_it() {
    let vfs = Sandbox::new();
    vfs.shell("echo pass >key; vfs init .vfs --encrypt --key-file key").succeeds();
    vfs.run("remote add usb usb --key-file key --existing").fails("no remote is there");
    vfs.run("remote add usb usb --key-file key --cautious").fails("in the clear");
    assert!(!vfs.path("usb").exists());
    vfs.run("remote add usb usb --key-file key --encrypt")
        .succeeds()
        .says("created a new, empty remote");
    vfs.run("remote rm usb --key-file key").succeeds();
    assert!(
        !vfs.run("remote add usb usb --key-file key --existing")
            .succeeds()
            .stderr
            .contains("created")
    );
}

#[test]
fn an_encrypted_copy_comes_back_with_a_passphrase_from_any_source() {
    let vfs = Sandbox::with_vault();
    vfs.write("tax.txt", "income\n");
    vfs.shell("printf 'pass phrase\\r\\n' > key; echo spare > spare").succeeds();
    vfs.run("remote add usb usb --encrypt").fails("needs a passphrase");
    assert!(!vfs.path("usb").exists());
    vfs.run("remote add usb usb --encrypt --key-file key").succeeds().says("is lost");
    vfs.run("remote ls --json").has(json!({"name": "usb", "encrypted": true}));
    vfs.run("push usb --key-file spare --json").exits(2).says("wrong_key");
    vfs.shell(
        "set -e; VFS_KEY_FILE=key vfs push usb; VFS_PASSWORD='pass phrase' vfs clone usb new
         vfs remote check usb --data --password-command 'test -d \"$VFS_SECRET_FOR\" && cat key'
         vfs key add --remote usb --key-file key --new-key-file spare
         VFS_NEW_PASSWORD=third vfs key passwd --remote usb --key-file key",
    )
    .succeeds();
    vfs.shell("mv .vfs lost; vfs remote cat usb tax.txt --key-file spare; mv lost .vfs")
        .prints("income\n");
    vfs.run("--vault new search -l income").prints("/tax.txt\n");
    assert_eq!(
        vfs.run("key ls --remote usb --key-file spare --json").each("in_use"),
        json!([true, false])
    );
    vfs.run("push usb --key-file key").fails("not a passphrase");
    vfs.run("push usb --password-command false").fails("command failed");

    vfs.shell("git init -q --bare r.git").succeeds();
    vfs.run("push r.git --key-file key").fails("not encrypted");
    vfs.shell("ls -S usb/data/* | head -1 | xargs rm").succeeds();
    vfs.run("remote check usb --key-file spare").exits(1).says("does not mend");
}
