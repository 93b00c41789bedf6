//! `--url`, passwords, and several machines on one PostgreSQL server.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use serde_json::json;
use vfs_backends::testing::postgres::Server;

use crate::sandbox::Sandbox;

#[test]
fn a_vault_moves_to_a_server_is_attached_to_and_is_left() {
    let Some(server) = Server::shared() else { return };
    let (url, here, there) = (server.new_url(), Sandbox::with_vault(), Sandbox::new());
    here.write("a", "kestrel");
    here.run("migrate --to postgres").fails("needs a URL");
    here.run(&format!("migrate --to lmdb --url {url}")).fails("takes no URL");
    here.run(&format!("migrate --url {url}")).succeeds();
    let attached = there.run(&format!("init --url {url}"));
    assert!(attached.succeeds().text().contains(&format!("to the vault of 1 file at {url}")));
    there
        .run(&format!("init again --url {url} --json"))
        .has(json!({"url": url, "backend": "postgres"}));
    there.run("search -l kestrel").prints("/a\n");
    there.run("config get url").prints(&format!("{url}\n"));
    there.run(&format!("config set url {url}")).fails("migration");

    here.run("migrate --to sqlite").succeeds().says(&format!("detached from {url}"));
    here.run("rm a").prints("");
    here.run(&format!("migrate --url {url}")).fails("there is already a vault at").says("?schema=");
    there.run("cat a").prints("kestrel");
}

#[test]
fn the_password_comes_from_the_variable_or_the_file_and_is_never_shown() {
    let Some(server) = Server::shared() else { return };
    server.sql("CREATE ROLE ann LOGIN SUPERUSER PASSWORD 'hunter:2'");
    let (vfs, public) = (Sandbox::new(), server.new_url().replace(server.role(), "ann"));
    let url = public.replace("ann@", "ann:hunter:2@");
    for (line, problem) in [
        (format!("init --url {}", url.replace(":2@", ":3@")), "authentication failed"),
        (format!("init --url {public}"), "PGPASSWORD"),
        (format!("init --url {url}&colour=red"), "`colour`"),
        (format!("init {url}"), "--url"),
        (format!("init --backend {url}"), "no backend"),
        (format!("init --codec {url}"), "--codec"),
        (format!("init . {public}&password=hunter:2"), "unexpected"),
        (format!("ls --vault {url}"), "not a vault"),
    ] {
        let run = vfs.run(&line);
        assert!(!run.fails(problem).stderr.contains("hunter"), "{}", run.stderr);
        vfs.shell("ls -A").prints("");
    }
    let run = vfs.run(&format!("init --url {url}"));
    assert!(!run.succeeds().says("not saved").text().contains("hunter"));
    vfs.shell("grep -r hunter .vfs").exits(1);

    vfs.run("ls").fails("PGPASSWORD");
    vfs.shell("PGPASSWORD=hunter:2 vfs mkdir a").prints("");
    let line = format!("127.0.0.1:{}:postgres:ann:hunter\\:2", server.port());
    vfs.shell(&format!("echo '{line}' > ~/.pgpass; chmod 644 ~/.pgpass; vfs ls")).fails("chmod");
    vfs.shell("chmod 600 ~/.pgpass; vfs ls").prints("a\n");
    vfs.shell("mv ~/.pgpass file; PGPASSFILE=file vfs ls").prints("a\n");
    vfs.shell("PGPASSFILE=file PGSSLMODE=require vfs ls").fails("TLS");
}

#[test]
fn eight_machines_append_to_one_file_across_restarts_and_lose_nothing() {
    const LINES: usize = 12;
    let Some(server) = Server::start() else { return };
    let (url, done) = (server.new_url() + "&connect_timeout=120", AtomicUsize::new(0));
    let machines = [(); 8].map(|()| Sandbox::new());
    for machine in &machines {
        machine.run(&format!("init --url {url}")).succeeds();
    }
    thread::scope(|scope| {
        let append = |name: usize| {
            for line in 0..LINES {
                machines[name].feed("write log --append", format!("{name} {line}\n")).prints("");
                done.fetch_add(1, SeqCst);
            }
        };
        let appenders: Vec<_> = (0..8).map(|name| scope.spawn(move || append(name))).collect();
        for (after, mode) in [(16, "fast"), (40, "immediate")] {
            while done.load(SeqCst) < after && !appenders.iter().all(|it| it.is_finished()) {
                thread::sleep(Duration::from_millis(1));
            }
            server.stop(mode);
            server.resume();
        }
    });
    let log = machines[0].run("cat log");
    let mut lines: Vec<_> = log.text().lines().collect();
    // A stable sort, which keeps each machine's lines in the order that they arrived.
    lines.sort_by_key(|line| line.split(' ').next());
    let of = |name| (0..LINES).map(move |line| format!("{name} {line}"));
    assert_eq!(lines, (0..8).flat_map(of).collect::<Vec<_>>());
    machines[1].run("check --data").succeeds();
}
