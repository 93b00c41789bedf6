//! POSIX ACLs, in the bytes of the extended attributes that hold them on Linux: a version in four
//! bytes, and then eight bytes for each entry.

pub(crate) const ACCESS: &[u8] = b"system.posix_acl_access";
pub(crate) const DEFAULT: &[u8] = b"system.posix_acl_default";

const OWNING_USER: u16 = 0x01;
const NAMED_USER: u16 = 0x02;
const OWNING_GROUP: u16 = 0x04;
const NAMED_GROUP: u16 = 0x08;
const MASK: u16 = 0x10;

pub(crate) fn is_acl(name: &[u8]) -> bool {
    name == ACCESS || name == DEFAULT
}

struct Entry {
    tag: u16,
    permissions: u32,
    id: u32,
}

fn entries(acl: &[u8]) -> impl Iterator<Item = Entry> {
    acl.get(4..).unwrap_or_default().as_chunks::<8>().0.iter().map(|&[a, b, bits, _, id @ ..]| {
        Entry {
            tag: u16::from_le_bytes([a, b]),
            permissions: bits.into(),
            id: u32::from_le_bytes(id),
        }
    })
}

/// The ACL's short text form, with numeric ids.
pub(crate) fn text(acl: &[u8]) -> String {
    let describe = |Entry { tag, permissions, id }| {
        let whom = match tag {
            OWNING_USER => "user:".into(),
            NAMED_USER => format!("user:{id}"),
            OWNING_GROUP => "group:".into(),
            NAMED_GROUP => format!("group:{id}"),
            MASK => "mask:".into(),
            _ => "other:".to_owned(),
        };
        let [read, write, run] = [(4, 'r'), (2, 'w'), (1, 'x')]
            .map(|(bit, letter)| if permissions & bit == 0 { '-' } else { letter });
        format!("{whom}:{read}{write}{run}")
    };
    entries(acl).map(describe).collect::<Vec<_>>().join(",")
}

/// The most permissive mode that, without an ACL, gives nobody more access than `mode` gives with
/// this ACL.
///
/// With an ACL, the mode's group bits are a mask over the ACL's entries. Without it, a named user
/// would get the group's or the others' permissions, and a named group would get the others'.
pub(crate) fn plain_mode(acl: &[u8], mode: u32) -> u32 {
    let mask = (mode >> 3) & 0o7;
    let (mut group, mut others) = (mask, mode & 0o7);
    for entry in entries(acl) {
        let allowed = entry.permissions & mask;
        match entry.tag {
            NAMED_USER => (group, others) = (group & allowed, others & allowed),
            OWNING_GROUP => group &= allowed,
            NAMED_GROUP => others &= allowed,
            _ => {}
        }
    }
    (mode & !0o77) | (group << 3) | others
}

/// Where the entry with this tag stands in a mode, if it does. With a mask, the group's bits are the mask's.
#[cfg(all(feature = "mount", target_os = "linux"))]
fn shift_of(tag: u16, acl: &[u8]) -> Option<u32> {
    match tag {
        OWNING_USER => Some(6),
        OWNING_GROUP => is_only_a_mode(acl).then_some(3),
        MASK => Some(3),
        NAMED_USER | NAMED_GROUP => None,
        _ => Some(0),
    }
}

/// Whether the ACL says no more than a mode does.
#[cfg(all(feature = "mount", target_os = "linux"))]
pub(crate) fn is_only_a_mode(acl: &[u8]) -> bool {
    entries(acl).all(|entry| entry.tag != MASK)
}

/// The nine permission bits of a file that has this ACL.
#[cfg(all(feature = "mount", target_os = "linux"))]
pub(crate) fn mode_of(acl: &[u8]) -> u32 {
    let bits = |entry: Entry| Some((entry.permissions & 0o7) << shift_of(entry.tag, acl)?);
    entries(acl).filter_map(bits).fold(0, |mode, bits| mode | bits)
}

/// The ACL after a `chmod` to `mode`.
#[cfg(all(feature = "mount", target_os = "linux"))]
pub(crate) fn with_mode(acl: &[u8], mode: u32) -> Vec<u8> {
    let mut changed = acl.to_vec();
    for (index, entry) in entries(acl).enumerate() {
        if let Some(shift) = shift_of(entry.tag, acl) {
            changed[4 + 8 * index + 2] = (mode >> shift) as u8 & 0o7;
        }
    }
    changed
}
