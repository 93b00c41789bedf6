//! An encrypted remote on a real S3 server.

use vfs_backends::testing::minio::Server;

use crate::packs::{bytes_at, kill_at_each_request, log_in, sample};
use crate::site::Site;
use crate::tree::Tree;

#[test]
fn a_kill_at_any_request_of_a_push_loses_nothing_and_leaves_nothing_for_good() {
    let Some(server) = Server::shared() else { return };
    let (site, address, tree) = (Site::new("sqlite"), server.new_address(), sample("docs", 1));
    log_in(&site, server, None);
    site.shell("echo open >key");
    site.ok("init disk/vault --index none");
    site.import(&tree);
    site.ok(&format!("remote add cloud {address} --encrypt --key-file key"));

    let is_sound = || drop(site.ok("remote check cloud --data --key-file key"));
    kill_at_each_request(&site, server, "push cloud --key-file key", is_sound);
    site.ok("gc --key-file key");
    assert!((900_000..1_500_000).contains(&bytes_at(server, &address)));
    site.ok(&format!("clone {address} clone --key-file key"));
    site.ok("--vault clone export / cloned");
    assert_eq!(Tree::read(&site.path("cloned")), tree);
}
