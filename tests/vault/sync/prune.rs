//! Making a remote forget what retention and purges have dropped.

use std::fs;
use std::ops::ControlFlow;
use std::path::Path;
use std::process::Command;
use std::sync::OnceLock;

use vfs_core::*;

use super::site::*;
use super::stores::*;
use crate::assert_fails;
use crate::fixture::*;
use crate::purge::purge;
use crate::purge::scan::Haystack;

/// A remote of one kind.
struct Hub {
    site: Site,
    address: String,
    is_encrypted: bool,
}

impl Hub {
    fn new(is_git: bool, is_encrypted: bool) -> Self {
        let site = Site::new();
        let address =
            if is_git { site.url.clone() } else { site.path("usb").to_str().unwrap().into() };
        Self { site, address, is_encrypted }
    }

    fn options(&self) -> VaultOptions {
        let options = VaultOptions::new().index("none");
        if self.is_encrypted { options.secret(Secret::new("open").unwrap()) } else { options }
    }

    fn founder(&self, name: &str) -> Peer {
        let peer = Peer { url: "origin".into(), ..self.site.peer_with(name, self.options()) };
        let options = RemoteOptions::new().encrypt(self.is_encrypted);
        peer.add_remote("origin", &self.address, &options).unwrap();
        peer
    }

    fn try_clone(&self, name: &str, options: &CloneOptions) -> Result<(Vault, SyncReport)> {
        self.options().clone_remote(&self.address, self.site.path(name), options)
    }

    fn clone(&self, name: &str) -> Peer {
        let vault = self.try_clone(name, &CloneOptions::new()).unwrap().0;
        Peer { url: "origin".into(), ..self.site.adopt(name, vault) }
    }

    /// The bytes of all its files, once git has collected its garbage.
    fn stored(&self) -> Vec<u8> {
        if self.address == self.site.url {
            self.site.git(&["gc", "--quiet", "--prune=now"]);
        }
        self.raw()
    }

    fn raw(&self) -> Vec<u8> {
        files_in(Path::new(&self.address)).iter().flat_map(|it| fs::read(it).unwrap()).collect()
    }
}

fn on_each_kind(test: impl Fn(&Hub) -> Result<()>) {
    for (is_git, is_encrypted) in [(false, false), (true, false), (false, true), (true, true)] {
        println!("git: {is_git}, encrypted: {is_encrypted}");
        test(&Hub::new(is_git, is_encrypted)).unwrap();
    }
}

pub fn try_prune(peer: &Peer) -> Result<RemotePruneReport> {
    peer.prune_remote("origin", &peer.actor, &RemotePruneOptions::new())
}

#[track_caller]
pub fn assert_remote_sound(peer: &Peer) {
    assert_eq!(peer.check_remote("origin", &CheckOptions::new().data(true)).unwrap().problems, []);
}

/// Whether a stretch from the middle of `content` is in `stored`. Noise does not compress.
pub fn holds(stored: &[u8], content: &[u8]) -> bool {
    stored.windows(32).any(|found| found == &content[content.len() / 2..][..32])
}

#[test]
fn dropped_versions_go_and_every_vault_goes_on_syncing() {
    on_each_kind(|hub| {
        let (ann, old, kept) = (hub.founder("ann"), noise(1, 300_000), noise(2, 100_000));
        ann.configure("sync.snapshot_commits", Some("2"))?;
        ann.write("kept", &kept)?;
        ann.write("film", &old)?;
        ann.send();
        let (behind, ahead) = (hub.clone("behind"), hub.clone("ahead"));
        ahead.write("own", "unpushed")?;
        ahead.create_branch("side")?;
        ann.write("film", noise(3, 200_000))?;
        ann.write("film", "cut")?;
        ann.send();
        let level = hub.clone("level");
        ann.free_space();

        let size = hub.stored().len();
        let before = hub.raw();
        let dry = RemotePruneOptions::new().dry_run(true);
        let foreseen = ann.prune_remote("origin", &ann.actor, &dry)?;
        assert!(hub.raw() == before);
        let report = try_prune(&ann)?;
        for it in [&foreseen, &report] {
            assert_eq!((it.versions, it.purged, it.commits, it.is_rewritten), (2, 0, 0, true));
        }
        assert!(report.bytes == foreseen.bytes && report.bytes >= 500_000, "{report:?}");
        assert_eq!(report.awaits_git_gc, hub.address == hub.site.url);
        let after = hub.stored();
        assert!(after.len() + 450_000 < size, "{} of {size}", after.len());
        if !hub.is_encrypted && !report.awaits_git_gc {
            assert!(holds(&before, &old) && holds(&after, &kept) && !holds(&after, &old));
        }
        assert!(!try_prune(&ann)?.is_rewritten && hub.raw() == after);
        assert_remote_sound(&ann);
        let new = hub.clone("new");
        assert_alike(&ann, &new);
        assert_eq!(new.versions("film"), ["pruned", "pruned", "cut"]);

        assert_eq!(level.take().commits, 0);
        for (name, peer) in
            [("level", &level), ("behind", &behind), ("ahead", &ahead), ("ann", &ann)]
        {
            peer.take();
            peer.write(name, name)?;
            peer.send();
        }
        level.take();
        assert_alike(&ann, &level);
        // The head of `side` has a version that the remote had forgotten.
        try_prune(&ann)?;
        assert_remote_sound(&level);
        let last = hub.clone("last");
        assert_alike(&ann, &last);
        assert!(last.read("own")? == b"unpushed" && last.on("side").read("film")? == old);
        Ok(())
    });
}

#[test]
fn what_only_another_vault_has_pushed_stays() -> Result<()> {
    let hub = Hub::new(false, false);
    let ann = hub.founder("ann");
    ann.write("a", "first")?;
    ann.write("a", "base")?;
    ann.send();
    let bob = hub.clone("bob");
    bob.create_branch("side")?;
    bob.on("side").write("b", "draft")?;
    bob.on("side").write("b", "final")?;
    bob.send();
    ann.write("a", "last")?;
    ann.send();
    ann.free_space();
    assert_eq!(try_prune(&ann)?.versions, 1);

    let carl = hub.clone("carl");
    assert_eq!(carl.versions("a"), ["pruned", "base", "last"]);
    ann.take();
    for peer in [ann, carl] {
        assert_alike(&peer.on("side"), &bob.on("side"));
        assert_eq!(Peer { vault: peer.on("side"), ..peer }.versions("b"), ["draft", "final"]);
    }
    Ok(())
}

#[test]
fn a_branch_goes_only_once_its_removal_is_pushed() -> Result<()> {
    let (hub, film) = (Hub::new(false, false), noise(1, 50_000));
    let ann = hub.founder("ann");
    ann.write("a", "1")?;
    ann.create_branch("side")?;
    ann.on("side").write("film", &film)?;
    ann.send();
    ann.remove_branch("side")?;
    ann.free_space();
    assert!(!try_prune(&ann)?.is_rewritten);
    ann.send();
    ann.free_space();
    // The first of them made the branch.
    assert_eq!(try_prune(&ann)?.commits, 2);
    assert!(!holds(&hub.stored(), &film));
    assert_alike(&ann, &hub.clone("bob"));
    Ok(())
}

#[test]
fn what_was_purged_goes_and_no_vault_brings_it_back() {
    on_each_kind(|hub| {
        let (ann, secret) = (hub.founder("ann"), noise(1, 20_000));
        ann.configure("sync.snapshot_commits", Some("2"))?;
        ann.write("Folder/Secret", &secret)?;
        ann.write("Folder/out", "out")?;
        ann.rename("Folder/out", "out")?;
        ann.send();
        let bob = hub.clone("bob");
        purge(&ann, "/Folder");
        ann.write("Folder", "now a file")?;
        assert_eq!(ann.send().warnings.len(), 1);
        assert_eq!(try_prune(&ann)?.purged, 2);
        assert!(!holds(&hub.stored(), &secret));
        assert!(!try_prune(&ann)?.is_rewritten);
        assert_eq!(ann.take().warnings, [""; 0]);
        assert_remote_sound(&ann);

        bob.write("other", "bob")?;
        let forced = bob.push("origin", &bob.actor, &SyncOptions::new().forget(true));
        for refused in
            [bob.try_send().err(), bob.try_take().err(), forced.err(), try_prune(&bob).err()]
        {
            let message = refused.unwrap().to_string();
            assert!(message.contains("`vfs purge`") && message.ends_with(" /Folder"), "{message}");
        }
        purge(&bob, "/Folder");
        bob.take();
        bob.send();
        ann.take();
        let carl = hub.clone("carl");
        assert_eq!(texts(&carl), ["/Folder=now a file", "/other=bob", "/out=out"]);
        assert_alike(&ann, &carl);
        assert_alike(&bob, &carl);
        Haystack::of(&carl).assert_lacks("Secret");
        Ok(())
    });
}

#[test]
fn what_was_purged_cannot_come_back_on_a_branch_that_was_removed() -> Result<()> {
    let hub = Hub::new(false, false);
    let ann = hub.founder("ann");
    ann.write("a", "1")?;
    ann.create_branch("side")?;
    ann.on("side").write("Secret", "secret")?;
    ann.send();
    let bob = hub.clone("bob");
    purge(&ann.on("side"), "/Secret");
    ann.remove_branch("side")?;
    ann.send();
    assert_eq!(try_prune(&ann)?.purged, 1);
    bob.on("side").write("b", "2")?;
    assert_fails!(bob.try_send(), Error::Unsupported(_));
    Ok(())
}

#[test]
fn a_push_that_gets_in_before_the_swap_is_kept() {
    on_each_kind(|hub| {
        let ann = hub.founder("ann");
        ann.write("a", "old")?;
        ann.write("a", "new")?;
        ann.send();
        ann.free_space();
        let (bob, pushed) = (hub.clone("bob"), OnceLock::new());
        bob.write("b", "raced")?;
        let watched = ann.with_progress(move |progress| {
            if progress.phase == Phase::Sending {
                pushed.get_or_init(|| bob.send());
            }
            ControlFlow::Continue(())
        });
        assert_eq!(watched.prune_remote("origin", &ann.actor, &Default::default())?.versions, 1);
        let carl = hub.clone("carl");
        assert_eq!(texts(&carl), ["/a=new", "/b=raced"]);
        assert_eq!(carl.versions("a"), ["pruned", "new"]);
        Ok(())
    });
}

#[test]
fn a_host_with_a_size_limit_and_no_atomic_push_gets_the_new_log_in_parts() -> Result<()> {
    let hub = Hub::new(true, false);
    let ann = hub.founder("ann");
    ann.configure("sync.snapshot_commits", Some("2"))?;
    ann.write("kept", noise(1, 600_000))?;
    ann.write("a", "old")?;
    ann.write("a", "new")?;
    ann.send();
    let (shallow, report) = hub.try_clone("bob", &CloneOptions::new().shallow(true))?;
    assert!(report.log_snapshot);
    let bob = hub.site.adopt("bob", shallow);
    hub.site.git(&["config", "receive.maxInputSize", "400000"]);
    hub.site.git(&["config", "receive.advertiseAtomic", "false"]);
    ann.free_space();
    assert_eq!(try_prune(&ann)?.versions, 1);
    assert_eq!(hub.site.refs("refs/"), [LOG]);
    assert!(ann.check_remote("origin", &CheckOptions::new())?.pushes > 1);

    bob.write("b", "shallow")?;
    bob.send();
    assert!(!try_prune(&bob)?.is_rewritten);
    ann.take();
    assert_alike(&ann, &bob);
    assert_alike(&ann, &hub.clone("carl"));
    Ok(())
}

#[test]
fn a_rollback_to_before_the_prune_is_noticed() {
    on_each_kind(|hub| {
        let ann = hub.founder("ann");
        ann.write("a", "old")?;
        ann.write("a", "new")?;
        ann.send();
        let (bob, unaware, copy) = (hub.clone("bob"), hub.clone("unaware"), hub.site.path("copy"));
        assert!(Command::new("cp").arg("-a").arg(&hub.address).arg(&copy).status()?.success());
        ann.free_space();
        try_prune(&ann)?;
        bob.take();
        fs::remove_dir_all(&hub.address)?;
        fs::rename(&copy, &hub.address)?;
        assert_fails!(ann.try_take(), Error::Rewritten { .. });
        // This push gets the number that the prune had.
        unaware.write("b", "1")?;
        unaware.send();
        assert_fails!(bob.try_take(), Error::Rewritten { .. });
        assert_fails!(try_prune(&ann), Error::Rewritten { .. });
        Ok(())
    });
}

#[test]
fn a_salvage_takes_all_that_can_be_read() -> Result<()> {
    for is_encrypted in [false, true] {
        let hub = Hub::new(false, is_encrypted);
        let (ann, data) = (hub.founder("ann"), hub.site.path("usb/data"));
        let mut film = noise(1, 3 << 20);
        ann.write("film", &film)?;
        ann.send();
        let object =
            files_in(&data).into_iter().max_by_key(|it| it.metadata().unwrap().len()).unwrap();
        let mut bytes = fs::read(&object)?;
        bytes[3 << 19] ^= 1;
        fs::write(&object, bytes)?;
        film.truncate(100_000);
        film[500] ^= 1;
        ann.write("film", &film)?;
        ann.write("safe", "1")?;
        ann.send();

        assert_fails!(hub.try_clone("plain", &CloneOptions::new()), Error::BadRemote(_));
        let (bob, report) = hub.try_clone("bob", &CloneOptions::new().salvage(true))?;
        assert_eq!(report.lost, 1);
        assert!(bob.read("safe")? == b"1" && bob.read("film")? == film);
        let problems = bob.check(&CheckOptions::new().data(true))?.problems;
        let named =
            Vec::from_iter(problems.iter().filter_map(|it| Some(it.path.as_ref()?.to_string())));
        assert_eq!(named, ["/film"]);
    }
    Ok(())
}

#[test]
fn a_salvage_ends_a_branch_before_a_commit_that_is_lost() -> Result<()> {
    let hub = Hub::new(false, false);
    let (ann, data) = (hub.founder("ann"), hub.site.path("usb/data"));
    ann.write("a", "1")?;
    ann.create_branch("side")?;
    ann.send();
    let first = files_in(&data);
    ann.write("a", "2")?;
    ann.send();
    files_in(&data).iter().filter(|it| !first.contains(it)).try_for_each(fs::remove_file)?;
    ann.write("b", "after")?;
    ann.on("side").write("c", "side")?;
    ann.send();

    let options = CloneOptions::new().salvage(true);
    let (bob, report) = hub.try_clone("bob", &options)?;
    let bob = Peer { url: "origin".into(), ..hub.site.adopt("bob", bob) };
    assert_eq!((report.cut_back, texts(&bob)), (vec!["main".into()], vec!["/a=1".into()]));
    assert_alike(&ann.on("side"), &bob.on("side"));
    // It cannot make the remote lose more.
    assert_fails!(bob.try_send(), Error::Behind { .. });
    assert_fails!(try_prune(&bob), Error::BadRemote(_));

    first.iter().try_for_each(fs::remove_file)?;
    assert_fails!(hub.try_clone("carl", &options), Error::BadRemote(_));
    Ok(())
}
