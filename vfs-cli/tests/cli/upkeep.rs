//! `prune`, `gc`, `compact`, `check`, `reindex`, `stats`, `config` and `migrate`.

use std::fs;

use serde_json::json;
use vfs_backends::testing::postgres::Server;

use crate::sandbox::{Sandbox, engines, new_store_on, noise, on_every_engine};

#[test]
fn pruning_and_collecting_free_what_they_say() {
    on_every_engine(|vfs| {
        vfs.write("a", noise(100_000));
        vfs.write("a", "small");
        vfs.run("prune").fails("--keep N");
        vfs.run("prune --older-than soon").fails("soon");
        vfs.run("prune --older-than 30d --json").has(json!({"versions": 0, "seq": null}));
        vfs.run("prune --keep 1 --dry-run")
            .prints("Would drop 1 version, 100000 bytes, and 0 entries from the trash\n");
        vfs.run("config set retention.keep 1").prints("");
        vfs.run("prune --json").has(json!({"versions": 1, "seq": 3}));
        vfs.run("cat a --version 1").fails("was pruned");
        vfs.run("export / old --at 1").exits(3).says("skipped: /a: version 1 was pruned");

        let planned = vfs.run("gc --dry-run --json").objects()[0]["bytes"].clone();
        assert!(planned.as_u64().unwrap() >= 100_000);
        vfs.run("gc --json").has(json!({"bytes": planned, "dry_run": false}));
        vfs.run("gc --retrain").prints("Freed 0 bytes in 0 objects\n");
        assert!(vfs.run("compact").succeeds().text().starts_with("Freed "));
        vfs.run("reindex").prints("Indexed 1 distinct text\n");
        vfs.run("check --data --json").has(json!({"ok": true, "problems": 0}));
        let stats = vfs.run("stats --json");
        let stats = &stats.has(json!({"files": 1, "logical_bytes": 5})).objects()[0];
        assert!(stats["stored_bytes"].as_u64().unwrap() < 100);
        assert!(stats["disk_bytes"].as_u64() > Some(0) && stats["index_bytes"].as_u64() > Some(0));
        assert!(vfs.run("stats").text().contains("\nfile sizes:  5 bytes\n"));
    });
}

#[test]
fn settings_are_checked_and_kept() {
    on_every_engine(|vfs| {
        vfs.run("config get actor").exits(1).shows("");
        vfs.run("config set lock_timeout 5min --json").has(json!({"value": "5min"}));
        assert!(vfs.run("config ls").text().contains("\nlock_timeout\t5min\n"));
        vfs.run("config unset lock_timeout").prints("");
        vfs.run("config set lock_timeout never").fails("never");
        vfs.run("config get lock_timeout").prints("30s\n");
        vfs.run("config set backend sled").fails("migration");
        vfs.run("config get colour").fails("vfs config ls");
    });
}

#[test]
fn a_config_file_is_read_as_editors_save_it_or_named_as_the_fault() {
    let vfs = Sandbox::with_vault();
    let text = fs::read_to_string(vfs.path(".vfs/config.toml")).unwrap() + "actor = 'Zoë'\n";
    vfs.host_file(".vfs/config.toml", format!("\u{feff}{}", text.replace('\n', "\r\n")));
    vfs.run("config get actor").prints("Zoë\n");
    for broken in [text + "durability =", String::new()] {
        vfs.host_file(".vfs/config.toml", broken);
        vfs.run("ls").fails("hint: correct config.toml");
    }
}

#[test]
fn a_vault_migrates_through_every_engine_and_into_a_backup() {
    let vfs = Sandbox::with_vault();
    vfs.shell("echo old | vfs write a; echo new | vfs write a; vfs tag add a t").prints("");
    let answers = "vfs log --json; vfs stat a --json; vfs cat a --version 1; vfs search new";
    let before = vfs.shell(answers).stdout;
    for backend in engines() {
        vfs.run(&format!("migrate --to {} --codec msgpack", new_store_on(backend))).succeeds();
        vfs.run("stats --json").has(json!({"backend": backend, "codec": "msgpack"}));
        assert_eq!(vfs.shell(answers).succeeds().stdout, before);
    }
    vfs.run("migrate --into backup --index none").succeeds();
    assert_eq!(vfs.shell(&format!("export VFS_VAULT=backup; {answers}")).stdout, before);
    vfs.run("migrate --into backup").fails("already exists");
    vfs.run("migrate --to tape").fails("tape");
    vfs.run("migrate").fails("required");
}

#[test]
fn damage_is_named_and_the_rest_is_saved() {
    on_every_engine(|vfs| {
        let content = noise(2000);
        vfs.host_file("src/bad", &content);
        vfs.host_file("src/good", "sound");
        vfs.run("import src").succeeds();
        match vfs.run("config get url").text().split_once("schema=") {
            Some((_, schema)) => drop(Server::shared().unwrap().sql(&format!(
                "UPDATE {}.vfs_blobs SET value = set_bit(value, 8000, 1 - get_bit(value, 8000))
                 WHERE length(value) > 2000",
                schema.trim()
            ))),
            None => assert!(flip_a_bit_in(&vfs.path(".vfs"), &content[1000..1032])),
        }

        vfs.run("check --data").exits(1);
        vfs.run("cat src/bad").exits(2).shows("");
        // An engine with its own checksums may refuse to read more than just the damaged file.
        if ["sqlite\n", "lmdb\n", "postgres\n"].contains(&vfs.run("config get backend").text()) {
            assert!(vfs.run("check --data").text().contains("damaged: /src/bad"));
            vfs.run("grep sound").exits(3).shows("/src/good:1:sound\n").says("skipped: /src/bad");
            vfs.run("export src out").exits(3).says("skipped: /src/bad");
            vfs.shell("ls out").prints("good\n");
            vfs.run("check --repair").exits(1);
            vfs.run("import src").succeeds();
            vfs.run("check --data").succeeds();
            assert_eq!(vfs.run("cat src/bad").stdout, content);
        }
    });
}

/// Damages each copy of `pattern` under `path`. Returns whether there was any.
fn flip_a_bit_in(path: &std::path::Path, pattern: &[u8]) -> bool {
    if let Ok(entries) = fs::read_dir(path) {
        return entries
            .filter(|entry| flip_a_bit_in(&entry.as_ref().unwrap().path(), pattern))
            .count()
            > 0;
    }
    let mut bytes = fs::read(path).unwrap();
    let places: Vec<_> = (0..bytes.len()).filter(|&at| bytes[at..].starts_with(pattern)).collect();
    places.iter().for_each(|&at| bytes[at] ^= 1);
    !places.is_empty() && fs::write(path, bytes).is_ok()
}

#[cfg(target_os = "linux")]
#[test]
fn a_purge_asks_on_a_terminal_and_needs_yes_elsewhere() {
    use crate::terminal::answering;

    let vfs = Sandbox::with_vault();
    vfs.write("pin", "2468");
    vfs.run("purge pin").fails("add --yes");
    vfs.run("purge pin --at 1 --yes").fails("only on the present");
    let shown = answering(&vfs, "purge pin", "n");
    assert!(shown.contains("this erases /pin (1 file, 1 version)"), "{shown}");
    assert!(shown.ends_with("status 2\n"), "{shown}");
    vfs.run("cat pin").prints("2468");
    assert!(answering(&vfs, "purge pin", "y").ends_with("status 0\n"));
    vfs.run("cat pin --at 1").fails("pin");
}
