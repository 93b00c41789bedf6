//! Attributes on a remote, as `docs/remote-format.md` describes them.

use vfs_core::*;

use super::forge::{Bytes, FILE, Forge, ROOT, bytes, entry, list, number};
use super::site::Site;
use crate::fixture::assert_sound;

const FIFO: u8 = 3;
const CHAR_DEVICE: u8 = 5;

fn pair(variant: u8, first: u32, second: u32) -> Bytes {
    [vec![variant], number(first.into()), number(second.into())].concat()
}

fn xattr(name: &str) -> Bytes {
    [vec![4], bytes(name), bytes("v")].concat()
}

/// Clones a remote with one entry, whose commit ends with `lists` of attributes.
fn clone(
    requires: &'static [&'static str],
    (kind, content): (u8, &str),
    lists: Option<&[&[Bytes]]>,
) -> Result<Entry> {
    let site = Site::new();
    let mut forge = Forge::new(&site);
    let lists = lists.map(|lists| list(&Vec::from_iter(lists.iter().map(|it| list(it)))));
    forge.meta = lists.map_or(Vec::new(), |lists| [list(&[]), lists].concat());
    (forge.version, forge.requires) = (2, requires);
    let content = forge.chunk(content.as_bytes());
    forge.push(&[entry(9, ROOT, "it", kind, content)]);
    let (vault, _) = site.try_clone("bob", &CloneOptions::new())?;
    assert_sound(&vault);
    vault.stat("it")
}

#[test]
fn a_remote_is_held_to_the_documented_encoding() {
    const FEATURE: &[&str] = &["attributes"];
    let (owner, device) = (pair(0, 1000, 50), pair(3, 1, 5));
    let all = [owner.clone(), [vec![1], number(0o660)].concat(), device.clone(), xattr("user.a")];
    let found = clone(FEATURE, (CHAR_DEVICE, ""), Some(&[&all])).unwrap();
    let described = found.attributes.described().map(|(name, value)| format!("{name}={value}"));
    assert_eq!(
        (found.kind, described.collect::<Vec<_>>().join(" ").as_str()),
        (Kind::CharDevice, "owner=1000:50 original_mode=0660 device=1,5 xattr.user.a=v")
    );

    let refused = [
        clone(&[], (FILE, "a"), Some(&[&[owner]])),
        clone(FEATURE, (FIFO, ""), None),
        clone(FEATURE, (FIFO, "bytes"), Some(&[&[]])),
        clone(FEATURE, (CHAR_DEVICE, ""), Some(&[&[]])),
        clone(FEATURE, (FILE, "a"), Some(&[&[device]])),
        clone(FEATURE, (FILE, "a"), Some(&[])),
        clone(FEATURE, (FILE, "a"), Some(&[&[pair(0, u32::MAX, 0)]])),
        clone(FEATURE, (FILE, "a"), Some(&[&[xattr("user.a"), xattr("user.a")]])),
        clone(FEATURE, (FILE, "a"), Some(&[&[xattr("user.\0")]])),
    ];
    for (number, outcome) in refused.into_iter().enumerate() {
        assert_eq!(outcome.unwrap_err().code(), "bad_remote", "case {number}");
    }
}
