//! A second implementation that writes remotes, based only on `docs/remote-format.md`. It checks
//! that the format matches that page, and can sign invalid data that no vault would write.

use ed25519_dalek::{Signer, SigningKey};
use vfs_core::ContentHash;

use super::repository::{LOG, Repository};

pub type Bytes = Vec<u8>;

pub const SECRET: [u8; 32] = [7; 32];
pub const ROOT: u8 = 0;
pub const FILE: u8 = 0;
pub const DIRECTORY: u8 = 1;
pub const SYMLINK: u8 = 2;
/// The encoded time one second after the Unix epoch.
const TIME: [u8; 2] = [2, 0];

pub fn number(value: u64) -> Bytes {
    match value {
        ..251 => vec![value as u8],
        251..0x1_0000 => [&[251], &(value as u16).to_le_bytes()[..]].concat(),
        0x1_0000..0x1_0000_0000 => [&[252], &(value as u32).to_le_bytes()[..]].concat(),
        _ => [&[253], &value.to_le_bytes()[..]].concat(),
    }
}

pub fn bytes(bytes: impl AsRef<[u8]>) -> Bytes {
    [&number(bytes.as_ref().len() as u64), bytes.as_ref()].concat()
}

pub fn list(items: &[Bytes]) -> Bytes {
    [number(items.len() as u64), items.concat()].concat()
}

fn option(value: Option<Bytes>) -> Bytes {
    value.map_or(vec![0], |value| [vec![1], value].concat())
}

pub fn id(byte: u8) -> Bytes {
    bytes([byte; 16])
}

pub fn hash(of: &[u8]) -> Bytes {
    bytes(ContentHash::of(of).as_bytes())
}

pub fn content(of: &[u8], size: u64) -> Bytes {
    [hash(of), number(size)].concat()
}

/// A zstd frame with one raw block.
fn frame(bytes: &[u8]) -> Bytes {
    let len = bytes.len() as u32;
    [
        &[0x28, 0xb5, 0x2f, 0xfd, 0xa0][..],
        &len.to_le_bytes(),
        &(len << 3 | 1).to_le_bytes()[..3],
        bytes,
    ]
    .concat()
}

pub fn signed(magic: &[u8], version: u32, requires: &[&str], record: Bytes) -> Bytes {
    let requires =
        if version > 1 { list(&Vec::from_iter(requires.iter().map(bytes))) } else { Vec::new() };
    let key = SigningKey::from_bytes(&SECRET);
    let message = [
        magic,
        &version.to_be_bytes(),
        key.verifying_key().as_bytes(),
        &requires,
        &bytes("eve"),
        &record,
    ]
    .concat();
    [&message[..], &key.sign(&message).to_bytes()].concat()
}

pub fn entry(own: u8, parent: u8, name: &str, kind: u8, content: Option<Bytes>) -> Bytes {
    let made = content.map(|content| [content, vec![0]].concat());
    let tags = list(&[[bytes("red"), TIME.into()].concat()]);
    let meta = list(&[[bytes("key"), bytes("value")].concat()]);
    let state = [
        id(parent),
        bytes(name),
        vec![kind],
        option(made),
        number(0o640),
        TIME.into(),
        TIME.into(),
        tags,
        meta,
    ];
    [id(own), option(Some(state.concat()))].concat()
}

pub fn removal(own: u8) -> Bytes {
    [id(own), option(None)].concat()
}

/// Writes a log with one commit in each push. The id of commit N is the byte N, 16 times.
pub struct Forge<'a> {
    remote: &'a Repository,
    pushes: u8,
    previous: Option<Bytes>,
    pub version: u32,
    pub requires: &'static [&'static str],
    /// The items of the next push: each one's key, whether it is a list, and its bytes.
    pub items: Vec<(Bytes, bool, Bytes)>,
    pub parent: Option<u8>,
    /// What follows the changes of each commit.
    pub meta: Bytes,
}

impl<'a> Forge<'a> {
    pub fn new(remote: &'a Repository) -> Self {
        Self {
            remote,
            pushes: 0,
            previous: None,
            version: 1,
            requires: &[],
            items: Vec::new(),
            parent: None,
            meta: Vec::new(),
        }
    }

    /// Adds a chunk to the next push, and returns the encoded `content` that refers to it.
    pub fn chunk(&mut self, chunk: &[u8]) -> Option<Bytes> {
        self.items.push((hash(chunk), false, chunk.into()));
        Some(content(chunk, chunk.len() as u64))
    }

    pub fn push(&mut self, entries: &[Bytes]) {
        let parent = self.parent.take().unwrap_or(self.pushes);
        self.pushes += 1;
        let (actor, tags, aliases) = (option(Some(bytes("eve"))), list(&[]), list(&[]));
        let changes =
            [TIME.into(), actor, option(None), bytes("forged"), list(entries), tags, aliases]
                .concat();
        let changes = [changes, self.meta.clone()].concat();
        self.chunk(&changes);
        let items = std::mem::take(&mut self.items);
        let pack = frame(&items.iter().flat_map(|item| item.2.clone()).collect::<Bytes>());
        let item = |(key, is_list, bytes): &(Bytes, bool, Bytes)| {
            [key.clone(), vec![u8::from(*is_list)], number(bytes.len() as u64)].concat()
        };
        let packs =
            list(&[[hash(&pack), list(&items.iter().map(item).collect::<Vec<_>>())].concat()]);
        let header = [id(self.pushes), list(&[id(parent)]), bytes("main"), list(&[hash(&changes)])];
        let name = [vec![0], bytes("main"), option(Some(id(self.pushes)))];
        let index = frame(&[packs, list(&[header.concat()]), list(&[name.concat()])].concat());
        let (previous, newest) = (option(self.previous.take()), option(Some(id(self.pushes))));
        let record = [
            number(self.pushes.into()),
            previous,
            TIME.into(),
            newest,
            list(&[hash(&index)]),
            list(&[]),
        ];
        let push = signed(b"vfs-push", self.version, self.requires, record.concat());
        self.previous = Some(hash(&push));

        let file = |blob: Bytes| {
            let hex = ContentHash::of(&blob).to_string();
            (format!("{}/{}", &hex[..2], &hex[2..]), blob)
        };
        let tip = (self.pushes > 1).then(|| self.remote.git(&["rev-parse", LOG]));
        self.remote.commit(LOG, tip.as_deref(), &[("push".into(), push), file(pack), file(index)]);
    }
}
