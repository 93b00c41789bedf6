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

#[test]
fn the_environment_completes_a_url_once_and_never_moves_the_vault() {
    let Some(server) = Server::shared() else { return };
    let (vfs, url, port, role) = (Sandbox::new(), server.new_url(), server.port(), server.role());
    let (schema, bare) = (url.rsplit_once('?').unwrap().1, url.replace(&format!("{role}@"), ""));
    let place = format!("PGUSER={role} PGHOST=127.0.0.1 PGDATABASE=postgres");
    let init = format!("vfs init --json --url 'postgres://?{schema}'");
    vfs.shell(&format!("{place} PGPORT=x {init}")).exits(2).says("PGPORT must be a number");
    vfs.shell(&format!("{place} PGPORT={port} {init}")).has(json!({"url": bare}));

    let elsewhere = "PGHOST=$HOME PGPORT=1 PGDATABASE=template1 PGSERVICE=none";
    vfs.shell(&format!("export PGUSER={role}; {elsewhere} vfs mkdir a; vfs ls")).prints("a\n");
    for (variable, problem) in [
        ("PGOPTIONS=--default_transaction_read_only=on", "read-only"),
        ("PGTARGETSESSIONATTRS=standby PGCONNECT_TIMEOUT=1", "target_session_attrs=standby"),
        ("PGCHANNELBINDING=require", "channel binding"),
        ("PGREQUIRESSL=1", "TLS"),
        ("PGREQUIREAUTH=md5", "PGREQUIREAUTH is not supported"),
        ("PGGSSENCMODE=require", "PGGSSENCMODE must be"),
    ] {
        vfs.shell(&format!("PGUSER={role} {variable} vfs mkdir b")).fails(problem);
    }
    let commits = format!("{}.vfs_commits", schema.trim_start_matches("schema="));
    server.sql(&format!(
        "ALTER TABLE {commits} ADD name text DEFAULT current_setting('application_name')"
    ));
    vfs.shell(&format!("PGUSER={role} PGAPPNAME=nightly vfs mkdir b")).prints("");
    assert_eq!(
        server.sql(&format!("SELECT name FROM {commits} ORDER BY number DESC LIMIT 1")),
        "nightly"
    );
}

#[test]
fn a_service_gives_the_place_once_and_the_password_each_time() {
    let Some(server) = Server::shared() else { return };
    server.sql("CREATE ROLE bea LOGIN SUPERUSER PASSWORD 'hunter3'");
    let (vfs, url) = (Sandbox::new(), server.new_url().replace(server.role(), "bea"));
    let define = |database: &str| {
        let place = format!("host=127.0.0.1\nport={}\ndbname={database}", server.port());
        let text =
            format!("[other]\nport=1\n[files]\n# Ours.\n{place}\nuser=bea\npassword=hunter3\n");
        std::fs::write(vfs.home().join(".pg_service.conf"), text).unwrap();
    };
    define("postgres");
    let init = format!("vfs init --url 'postgres://?{}'", url.rsplit_once('?').unwrap().1);
    vfs.shell(&format!("export PGSYSCONFDIR=.; PGSERVICE=typo {init}")).fails("defines `typo`");
    vfs.shell(&format!("PGSERVICE=files PGPORT=1 {init}; vfs mkdir a")).succeeds();
    vfs.shell("grep -r hunter .vfs").exits(1);
    define("template1");
    vfs.run("ls").prints("a\n");
    vfs.run("config get url").prints(&format!("{url}&service=files\n"));
}

#[test]
fn options_are_kept_where_the_first_release_passes_over_them() {
    let Some(server) = Server::shared() else { return };
    let (vfs, plain) = (Sandbox::new(), server.new_url());
    let url = plain.replace('?', "?options=-c%20work_mem%3D5MB&");
    vfs.run(&format!("init --url {url} --json")).has(json!({"url": url}));
    vfs.run("config set lock_timeout 5s").succeeds();
    vfs.run("config get url").prints(&format!("{url}\n"));
    vfs.shell("grep '^url ' .vfs/config.toml").prints(&format!("url = \"{plain}\"\n"));
    vfs.shell("sed -i s/5MB/much/ .vfs/config.toml; vfs ls").fails("work_mem");
}

#[test]
fn a_standby_and_a_role_that_may_only_read_serve_every_read_and_refuse_writes() {
    let Some(server) = Server::start() else { return };
    let (owner, url) = (Sandbox::new(), server.new_url());
    owner.run(&format!("init --url {url}")).succeeds();
    owner.write("docs/a", "kestrel");
    server.sql("CREATE ROLE guest LOGIN PASSWORD 'x' IN ROLE pg_read_all_data");
    let standby = server.standby();
    for (url, refusal) in [
        (url.replace(&format!(":{}/", server.port()), &format!(":{}/", standby.port())), "standby"),
        (url.replace(server.role(), "guest"), "INSERT, UPDATE and DELETE to write"),
    ] {
        let vfs = Sandbox::new();
        let run = |line: &str| vfs.shell(&format!("PGPASSWORD=x vfs {line}"));
        run(&format!("init --url '{url}'")).succeeds();
        run("search -l kestrel").prints("/docs/a\n");
        for line in
            ["export / out", "check --data", "log", "stats", "reindex", "migrate --into copy"]
        {
            run(line).succeeds();
        }
        vfs.shell("cat out/docs/a; vfs --vault copy cat docs/a").prints("kestrelkestrel");
        for line in ["write b < out/docs/a", "import out /new", "rm docs/a", "compact"] {
            run(line).fails(refusal);
        }
    }
    owner.run("ls").prints("docs\n");
}
