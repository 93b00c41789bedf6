//! The public items of the libraries, beside the lists in this folder.

use std::path::Path;
use std::process::Command;

use snapshot_testing::assert_eq_or_update;
use vfs_core::*;

const CRATES: [&str; 4] = ["vfs-core", "vfs-backends", "vfs-search", "vfs-server"];

#[test]
fn the_public_items_are_those_listed() {
    // rustdoc's JSON, and how the items print, differ between toolchains.
    let version = Command::new("rustdoc").arg("--version").output().unwrap().stdout;
    let wanted = concat!("rustdoc ", env!("CARGO_PKG_RUST_VERSION"), ".");
    if !version.starts_with(wanted.as_bytes()) {
        return backends::testing::skip(&format!("the public items are listed with {wanted}x"));
    }
    let out = tempfile::tempdir().unwrap();
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["doc", "--quiet", "--locked", "--no-deps", "--lib", "--workspace"]);
    cargo.args(cfg!(feature = "rocksdb").then_some("--all-features"));
    cargo.env("RUSTDOC", Path::new("scripts/rustdoc-json").canonicalize().unwrap());
    assert!(cargo.env("JSON_DIR", out.path()).status().unwrap().success());

    for name in CRATES {
        let json = out.path().join(name.replace('-', "_")).with_extension("json");
        let api = public_api::Builder::from_rustdoc_json(json).omit_blanket_impls(true);
        let api = api.omit_auto_trait_impls(true).build().unwrap();
        assert_eq_or_update(api.to_string(), format!("promises/{name}.txt"));
    }
}

/// The lists leave out `Send` and `Sync`, so the compiler holds the handles to them.
const _: () = {
    const fn shared<T: Send + Sync + 'static>() {}
    const fn sent<T: Send + 'static>() {}
    let _ = (shared::<Vault>, shared::<View>, shared::<Error>, shared::<VaultOptions>);
    let _ = (sent::<Transaction>, sent::<FileReader>, sent::<FileWriter>, sent::<Staged>);
    let _ = (sent::<Entries>, sent::<Hits>, shared::<workspace::Workspace>, shared::<Daemon>);
};
