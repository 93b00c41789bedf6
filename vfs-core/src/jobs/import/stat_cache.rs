//! The stat cache, which lets a repeated import skip the files that have not changed.
//!
//! The cache is a set of fingerprints. Each is a hash of a file's device, inode, size, mtime and
//! ctime, together with the content hash, mode and attributes that were stored for it. A lookup uses
//! those that the vault has at that path now. So a stale, lost or damaged cache can only cause an
//! extra read. A new owner, ACL or extended attribute changes a file's ctime.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use foldhash::HashSet;

use crate::base::crypto::Seal;
use crate::base::host::Stamp;
use crate::base::model::{Attributes, ContentHash, Hasher};
use crate::open::Home;
use crate::storage::rows::State;
use crate::write::access::Access;

pub(super) const KIND: &str = "stat";

/// The file in which one kind of knowledge about a source is cached.
pub(super) fn file_of(home: Option<&Home>, kind: &str, source: &Path) -> Option<PathBuf> {
    let name = ContentHash::of(source.as_os_str().as_encoded_bytes()).short();
    let Home { seal, .. } = home?;
    let name = u64::from_be_bytes(seal.conceal(name.to_be_bytes()));
    home.map(|home| home.cache_dir().join(format!("{kind}-{name:016x}")))
}

/// The seal of that file.
pub(super) fn seal_of(home: Option<&Home>) -> Seal {
    home.map(|home| home.seal.clone()).unwrap_or_default()
}

pub(super) type Fingerprint = u128;

pub(super) fn fingerprint(
    stamp: &Stamp,
    hash: &ContentHash,
    mode: u32,
    attributes: &Attributes,
) -> Fingerprint {
    let mut digest = Hasher::default();
    let times =
        [stamp.modified, stamp.changed].map(|time| [time.seconds() as u64, time.nanos().into()]);
    for number in [stamp.device, stamp.inode, stamp.size].iter().chain(times.as_flattened()) {
        digest.update(&number.to_be_bytes());
    }
    digest.update(&hash.0);
    digest.update(&mode.to_be_bytes());
    attributes.digest_without_link(&mut digest);
    let whole = digest.finish().0;
    u128::from_be_bytes(std::array::from_fn(|index| whole[index]))
}

pub(super) struct StatCache {
    file: Option<PathBuf>,
    seal: Seal,
    /// The bytes that the cache file must start with to be valid. A repair changes them, so that
    /// the next import rereads content that may have been lost. A new owner of the vault changes
    /// them too, because modes are narrowed differently for that owner. So does an upgrade, after
    /// which every file is read for its attributes.
    header: Vec<u8>,
    known: HashSet<Fingerprint>,
}

impl StatCache {
    pub(super) fn new(home: Option<&Home>, source: &Path, state: &State, access: &Access) -> Self {
        let owner = [access.owner.user, access.owner.group].map(u32::to_be_bytes);
        let attributes: &[u8] = if access.keeps_attributes { b"attributes" } else { b"" };
        Self {
            file: file_of(home, KIND, source),
            seal: seal_of(home),
            header: [
                attributes,
                &state.vault_id.0[..],
                &state.repairs.to_be_bytes(),
                owner.as_flattened(),
            ]
            .concat(),
            known: HashSet::default(),
        }
    }

    pub(super) fn load(mut self) -> Self {
        let bytes =
            self.file.as_ref().and_then(|file| self.seal.open_file(KIND, fs::read(file).ok()?));
        let bytes = bytes.unwrap_or_default();
        let (stored, _) = bytes.strip_prefix(&self.header[..]).unwrap_or_default().as_chunks();
        self.known = stored.iter().copied().map(u128::from_be_bytes).collect();
        self
    }

    pub(super) fn has(
        &self,
        stamp: &Stamp,
        hash: &ContentHash,
        mode: u32,
        attributes: &Attributes,
    ) -> bool {
        self.vouches_for(&fingerprint(stamp, hash, mode, attributes))
    }

    pub(super) fn vouches_for(&self, fingerprint: &Fingerprint) -> bool {
        self.known.contains(fingerprint)
    }

    pub(super) fn forget(&self) {
        self.file.iter().for_each(|file| drop(fs::remove_file(file)));
    }

    /// With `keeps_others`, for an import of part of the source, this adds to what the cache has.
    pub(super) fn save(&self, fingerprints: &[Fingerprint], keeps_others: bool) {
        let Some(file) = &self.file else { return };
        let appends = keeps_others && !self.known.is_empty();
        let fingerprints = fingerprints.iter().filter(|it| !(appends && self.known.contains(it)));
        let bytes: Vec<_> = fingerprints.map(|fingerprint| fingerprint.to_be_bytes()).collect();
        let write = || {
            if appends {
                return fs::File::options()
                    .append(true)
                    .open(file)?
                    .write_all(&self.seal.record(KIND, bytes.as_flattened()));
            }
            file.parent().map(fs::create_dir_all).transpose()?;
            let mut out = fs::File::create(file)?;
            out.write_all(&self.seal.record(KIND, &self.header))?;
            out.write_all(&self.seal.record(KIND, bytes.as_flattened()))
        };
        // A failure is ignored: the import has succeeded, and the next one will only be slower.
        let _ = write();
    }
}
