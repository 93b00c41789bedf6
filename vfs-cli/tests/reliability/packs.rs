//! Contents in packs, with real processes and a real S3 server.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread;

use rustix::process::{Pid, Signal, kill_process};
use vfs_backends::objects::{ObjectStore, S3Options, S3Store};
use vfs_backends::testing::minio::{Action, Relay, Server};

use crate::site::{Run, Site, on_every_backend};
use crate::tree::{Tree, noise};

pub fn sample(dir: &str, seed: u64) -> Tree {
    Tree::texts(dir, seed, 0..40).with(&format!("{dir}/large"), noise(seed, 900_000))
}

/// Gives the site's user a profile that leads to `server`, by way of `endpoint`.
pub fn log_in(site: &Site, server: &Server, endpoint: Option<String>) {
    let [(_, id), (_, key), (_, region), (_, direct)] = server.variables();
    let (dir, endpoint) = (site.path(".aws"), endpoint.unwrap_or(direct));
    std::fs::create_dir_all(&dir).unwrap();
    let keys = format!("[default]\naws_access_key_id = {id}\naws_secret_access_key = {key}\n");
    std::fs::write(dir.join("credentials"), keys).unwrap();
    let config =
        format!("[default]\nregion = {region}\nendpoint_url = {endpoint}\nmax_attempts = 2\n");
    std::fs::write(dir.join("config"), config).unwrap();
}

/// The bytes of all the objects at an address.
pub fn bytes_at(server: &Server, address: &str) -> u64 {
    let options = S3Options::from_variables(server.variables());
    let store = S3Store::open(&address.parse().unwrap(), &options).unwrap();
    store.list_all("").unwrap().iter().map(|object| object.size).sum()
}

fn stored_bytes(site: &Site) -> u64 {
    site.ok("stats --json").parse::<serde_json::Value>().unwrap()["stored_bytes"].as_u64().unwrap()
}

#[test]
fn a_vault_in_s3_is_imported_searched_cloned_and_survives_the_servers_absence() {
    let Some(server) = Server::start() else { return };
    let (site, tree, address) = (Site::new("sqlite"), sample("docs", 1), server.new_address());
    site.run(&format!("init disk/vault --contents {address}")).exits(2).says("AWS_ACCESS_KEY_ID");
    log_in(&site, &server, None);
    site.run("init disk/vault --contents s3://no-such-bucket/x").exits(2).says("no-such-bucket");
    site.ok(&format!("init disk/vault --contents {address}"));
    site.run(&format!("init other --contents {address}")).exits(2).says("prefix of its own");
    site.import(&tree);
    assert_eq!(site.verified(), tree);
    assert!(bytes_at(&server, &address) > 900_000);

    #[cfg(feature = "sync")]
    {
        let second = server.new_address();
        site.shell("git init -q --bare remote.git");
        site.ok("push remote.git");
        site.ok(&format!("clone remote.git clone --contents {second}"));
        site.ok("--vault clone export / cloned");
        assert!(Tree::read(&site.path("cloned")) == tree && bytes_at(&server, &second) > 900_000);
    }

    server.stop();
    site.shell("rm -rf disk/vault/pack-cache");
    assert!(site.ok("ls docs").contains("large"));
    let failed = site.run("--json check --repair");
    failed.exits(2).says("object_store");
    server.resume();
    assert_eq!(site.verified(), tree);

    let [(_, id), (_, key), ..] = server.variables();
    assert!(!failed.messages().contains(&key));
    site.shell(&format!("! grep -rF -e {id} -e {key} disk"));
}

/// Runs `line` again and again, and kills it as its first request to S3 arrives, then its second, and
/// so on. That request still takes effect. `inspect` is called after each kill.
pub fn kill_at_each_request(site: &Site, server: &Server, line: &str, inspect: impl Fn()) {
    let (victim, left) = (Arc::new(Mutex::new(None)), Arc::new(AtomicUsize::new(0)));
    let (target, count) = (victim.clone(), left.clone());
    let relay = Relay::to(server.port(), move |_, _| {
        if let Some(pid) = target.lock().unwrap().take_if(|_| count.fetch_sub(1, SeqCst) == 1) {
            kill_process(pid, Signal::KILL).unwrap();
        }
        Action::Forward
    });
    for request in 1.. {
        log_in(site, server, Some(relay.url()));
        left.store(request, SeqCst);
        let mut slot = victim.lock().unwrap();
        let child = site.command(line).spawn().unwrap();
        *slot = Some(Pid::from_child(&child));
        drop(slot);
        let run = Run(child.wait_with_output().unwrap());
        victim.lock().unwrap().take();
        log_in(site, server, None);
        if run.code().is_some() {
            run.exits(0);
            return assert!(request > 2, "`{line}` made too few requests");
        }
        println!("killed `{line}` at request {request}");
        inspect();
    }
}

#[test]
fn a_kill_at_any_request_loses_nothing_and_leaves_nothing_for_good() {
    let Some(server) = Server::shared() else { return };
    let (site, [first, second]) = (Site::new("sqlite"), [(); 2].map(|()| server.new_address()));
    log_in(&site, server, None);
    site.ok(&format!("init disk/vault --index none --contents {first}"));
    let (kept, all) = (
        sample("kept", 1),
        sample("kept", 1).and(&sample("old", 2)).with("old/more", noise(3, 900_000)),
    );
    site.source(&all);
    let is_sound = || drop(site.ok("check --data"));
    kill_at_each_request(&site, server, "import src /", is_sound);
    assert_eq!(site.verified(), all);

    site.ok("rm -r old");
    site.ok("prune --older-than 0s");
    for line in ["gc", "compact --best", &format!("migrate --contents {second}")] {
        kill_at_each_request(&site, server, line, is_sound);
        assert_eq!(site.verified(), kept);
    }
    site.ok("gc");
    assert!(bytes_at(server, &first) == 0 && bytes_at(server, &second) < stored_bytes(&site));
    kill_at_each_request(&site, server, "migrate --contents engine", is_sound);
    site.ok("gc");
    assert_eq!((site.verified(), bytes_at(server, &second)), (kept, 0));
}

#[test]
#[cfg(feature = "sync")]
fn a_killed_clone_keeps_the_packs_that_it_had_stored() {
    let Some(server) = Server::shared() else { return };
    let (site, address) = (Site::new("sqlite"), server.new_address());
    let tree = sample("docs", 1).with("film", noise(2, 120 << 20));
    site.ok("init disk/vault --index none");
    site.import(&tree);
    site.shell("git init -q --bare remote.git");
    site.ok("push remote.git");

    // Of the eight packs, a writer has at most five under way, so the first is stored by the seventh.
    let (victim, uploads) = (Arc::new(Mutex::new(None)), Arc::new(AtomicUsize::new(0)));
    let (target, count) = (victim.clone(), uploads.clone());
    let relay = Relay::to(server.port(), move |_, request| {
        let is_upload = request.starts_with("PUT") && request.contains("/packs/");
        if is_upload && count.fetch_add(1, SeqCst) == 6 {
            kill_process(target.lock().unwrap().unwrap(), Signal::KILL).unwrap();
        }
        Action::Forward
    });
    log_in(&site, server, Some(relay.url()));
    let line = format!("clone remote.git clone --index none --contents {address}");
    let child = site.command(&line).spawn().unwrap();
    *victim.lock().unwrap() = Some(Pid::from_child(&child));
    assert_eq!(Run(child.wait_with_output().unwrap()).code(), None);

    uploads.store(100, SeqCst);
    site.ok(&line);
    assert!(uploads.load(SeqCst) - 100 < 8, "{uploads:?}");
    site.ok("--vault clone check --data");
    site.ok("--vault clone export / cloned");
    assert!(Tree::read(&site.path("cloned")) == tree && bytes_at(server, &address) < 124 << 20);
}

#[test]
fn gc_takes_nothing_from_importers_or_readers_in_other_processes() {
    on_every_backend(|site| {
        site.ok(&format!(
            "init disk/vault --index none --contents packs --backend {}",
            site.new_store()
        ));
        site.ok("config set lock_timeout 10min");
        let (kept, is_done) = (sample("kept", 1), AtomicBool::new(false));
        site.import(&kept.clone().with("doomed", noise(9, 2_000_000)));
        site.ok("rm doomed");
        let churn = |name: &str, seed: u64| {
            for round in 0..3 {
                // Each round reuses the content that the one before last left as garbage.
                sample(name, seed + round % 2).write(&site.path(""));
                site.ok(&format!("import {name} /{name}"));
            }
        };
        let meanwhile = |work: &dyn Fn()| {
            while !is_done.load(SeqCst) {
                work();
            }
        };
        thread::scope(|scope| {
            let importers =
                [("a", 10), ("b", 20)].map(|(name, seed)| scope.spawn(move || churn(name, seed)));
            scope.spawn(|| {
                meanwhile(&|| {
                    ["prune --keep 1", "prune --older-than 0s", "gc"]
                        .into_iter()
                        .for_each(|line| drop(site.ok(line)))
                })
            });
            scope.spawn(|| meanwhile(&|| drop(site.ok("check --data"))));
            let ended = importers.map(|importer| importer.join());
            is_done.store(true, SeqCst);
            ended.into_iter().for_each(Result::unwrap);
        });
        site.ok("gc");
        assert_eq!(site.verified(), kept.and(&sample("a", 10)).and(&sample("b", 20)));
        let in_packs: u64 = site.shell("cat packs/packs/*/* | wc -c").trim().parse().unwrap();
        assert!(in_packs < stored_bytes(site));
    });
}

#[cfg(feature = "mount")]
#[test]
fn a_mount_reads_and_writes_contents_in_s3() {
    let Some(server) = Server::shared().filter(|_| crate::served::has_fuse()) else { return };
    let (site, tree, address) = (Site::new("sqlite"), sample("docs", 1), server.new_address());
    log_in(&site, server, None);
    site.ok(&format!("init disk/vault --contents {address}"));
    site.import(&tree);
    let served = crate::served::Served::new(&site);
    served.ok("mount mnt");
    assert_eq!(Tree::read(&site.path("mnt")), tree);
    std::fs::write(site.path("mnt/new"), noise(2, 2 << 20)).unwrap();
    served.sh(
        "sync mnt/new && vfs rm docs/large && vfs prune --older-than 0s && vfs gc && vfs compact",
    );
    assert_eq!(std::fs::read(site.path("mnt/new")).unwrap(), noise(2, 2 << 20));
    served.ok("gc");
    assert!((2 << 20..2_300_000).contains(&bytes_at(server, &address)));
    served.ok("check --data");
}
