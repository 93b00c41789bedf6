//! Several processes on one vault.

use std::io::Write;
use std::process::Stdio;
use std::thread;

use vfs_core::Vault;

use crate::site::{Run, Site, on_every_backend};
use crate::tree::{Tree, noise};

const APPENDERS: usize = 3;
const LINES: usize = 8;

fn init_with_patience(site: &Site) {
    site.init();
    site.ok("config set lock_timeout 10min");
}

/// Runs appenders, and `meanwhile` over and over until they are done.
fn assert_appenders_lose_nothing(site: &Site, meanwhile: impl Fn()) {
    thread::scope(|scope| {
        let append = |name| {
            for line in 0..LINES {
                site.feed("write log --append", format!("{name} {line}\n")).exits(0);
            }
        };
        let appenders: Vec<_> =
            (0..APPENDERS).map(|name| scope.spawn(move || append(name))).collect();
        while !appenders.iter().all(|appender| appender.is_finished()) {
            meanwhile();
        }
    });
    let log = String::from_utf8(site.verified().0["log"].clone()).unwrap();
    let mut lines: Vec<_> = log.lines().collect();
    // A stable sort, which keeps each appender's lines in the order that they arrived.
    lines.sort_by_key(|line| line.split(' ').next());
    let of = |name| (0..LINES).map(move |line| format!("{name} {line}"));
    assert_eq!(lines, (0..APPENDERS).flat_map(of).collect::<Vec<_>>());
}

#[test]
fn appenders_lose_nothing_and_a_reader_sees_the_file_only_grow() {
    on_every_backend(|site| {
        init_with_patience(site);
        site.ok("write log");
        let seen = std::cell::RefCell::new(String::new());
        assert_appenders_lose_nothing(site, || {
            let earlier = seen.replace(site.ok("cat log"));
            assert!(seen.borrow().starts_with(&earlier));
        });
    });
}

#[test]
fn appenders_lose_nothing_while_the_vault_migrates_and_compacts() {
    on_every_backend(|site| {
        init_with_patience(site);
        site.import(&Tree::texts("docs", 1, 0..20));
        assert_appenders_lose_nothing(site, || {
            site.ok(&format!("migrate --to {}", site.next_engine()));
            site.ok("compact");
            site.ok(&format!("migrate --to {}", site.new_store()));
        });
        assert_eq!(site.stores().len(), usize::from(site.engine != "postgres"));
    });
}

/// Leaves the content of `tree`, which is all under `docs`, in the vault as garbage.
fn discard(site: &Site, tree: &Tree) {
    site.import(tree);
    site.ok("rm -r docs");
    site.ok("prune --older-than 0s");
}

#[test]
fn gc_beside_an_import_takes_nothing_that_the_import_reuses() {
    on_every_backend(|site| {
        init_with_patience(site);
        let old = Tree::texts("docs", 1, 0..40).with("docs/large", noise(1, 1 << 20));
        discard(site, &old);
        let new = old.with("docs/larger", noise(2, 18 << 20));
        site.source(&new);
        let mut import = site.command("import src /").spawn().unwrap();
        while import.try_wait().unwrap().is_none() {
            site.ok("gc");
        }
        Run(import.wait_with_output().unwrap()).exits(0);
        assert_eq!(site.verified(), new);
    });
}

#[test]
fn gc_takes_nothing_from_a_write_that_is_waiting_for_its_input() {
    on_every_backend(|site| {
        init_with_patience(site);
        let bytes = noise(1, 24 << 20);
        discard(site, &Tree::default().with("docs/start", &bytes[..1 << 20]));
        let mut write = site.command("write whole").stdin(Stdio::piped()).spawn().unwrap();
        let mut pipe = write.stdin.take().unwrap();
        pipe.write_all(&bytes).unwrap();
        site.ok("gc");
        drop(pipe);
        Run(write.wait_with_output().unwrap()).exits(0);
        assert_eq!(site.verified(), Tree::default().with("whole", bytes));
    });
}

#[test]
fn a_waiter_names_the_holder_and_gets_its_turn_afterwards() {
    on_every_backend(|site| {
        site.init();
        site.ok("config set lock_timeout 1s");
        let vault = Vault::open(&site.vault).unwrap();
        let transaction = vault.begin().unwrap();
        let holder = format!("in use by process {} (", std::process::id());
        site.feed("write note", "refused").exits(2).says(&holder).says("lock_timeout");
        drop((transaction, vault));
        site.feed("write note --if-version 0", "taken").exits(0);
    });
}
