//! Appends to a remote's log, split into as many parts as the remote's size limit requires.
//!
//! Each part is a signed push of its own. Packs come first, then commits, and only the last part
//! moves any name. An interrupted upload therefore changes nothing visible, and the next upload
//! sends only the rest.

use std::mem;

use super::packer::PackSink;
use super::snapshot::LogSnapshot;
use crate::base::model::{ContentHash, Time};
use crate::links::sync::log::Log;
use crate::links::sync::mirror::Mirror;
use crate::links::sync::transport::{Importer, ParcelId, Purpose, Pushed, RefUpdate, Role, Swap};
use crate::links::sync::wire::{
    self, Header, Index, Item, LOG_REF, NameRecord, PACK_LEN, PRUNE_UPLOAD_REF, PUSH_FILE, Pack,
    Past, Push, RemoteFormat, SNAPSHOT_REFS,
};
use crate::links::sync::{Actor, SyncReport};
use crate::storage::rows::{Format, PRUNED_LOG_FEATURE};
use crate::{Error, Result, TransportFailure};

/// An estimate of the bytes that git adds for each file.
const FILE_OVERHEAD: u64 = 200;
/// The most that a commit adds to the push's index, apart from its hashes and branch name.
const HEADER_OVERHEAD: u64 = 64;

/// The most bytes to send in one `git push`. Git hosts do not announce their limits, so this is
/// lowered each time a push is refused for its size.
#[derive(Clone, Copy)]
pub(super) struct SizeLimit(pub u64);

impl SizeLimit {
    const LEAST: u64 = 16 << 10;
    /// A proxy may drop a large request without giving a reason. Below this size, a disconnection
    /// is not blamed on the size.
    const LEAST_FOR_HANGING_UP: u64 = 512 << 10;

    pub(super) fn pack_len(self) -> usize {
        (self.0 / 4).min(PACK_LEN as u64) as usize
    }

    /// Lowers the limit if `error` may mean that `sent` bytes were too many for one push. Returns
    /// whether it did.
    pub(super) fn lower_after(&mut self, error: &Error, sent: u64) -> bool {
        let least = match error {
            Error::Transport { kind: TransportFailure::TooLarge, .. } => Self::LEAST,
            Error::Transport { kind: TransportFailure::Disconnected, .. } => {
                Self::LEAST_FOR_HANGING_UP
            }
            _ => return false,
        };
        let refused = sent.min(self.0);
        if refused > least {
            self.0 = (refused / 4).max(least);
        }
        refused > least
    }
}

/// The state that carries over from one attempt at a push to the next.
pub(super) struct RetryState {
    pub limit: SizeLimit,
    /// The total size of the parts that the remote has accepted.
    pub sent: u64,
}

/// The number and hash of a log's last push.
pub(super) type LogEnd = Option<(u64, ContentHash)>;

pub(super) struct Upload<'a> {
    mirror: &'a Mirror,
    actor: &'a Actor,
    format: RemoteFormat,
    retry_state: &'a mut RetryState,
    /// The ref that the parts go to, and what it has to be at.
    target: (&'static str, Option<ParcelId>),
    tip: Option<ParcelId>,
    end: LogEnd,
    part: Part,
    /// Whether the push should fetch and start again after its error, because it lost a race or the
    /// size limit was lowered.
    pub should_retry: bool,
}

/// The part that is being filled.
#[derive(Default)]
struct Part {
    importer: Option<Box<dyn Importer>>,
    index: Index,
    /// The total length of its files.
    bytes: u64,
    /// The estimated number of bytes that sending the part takes.
    size: u64,
}

/// A part that has been signed and committed to the mirror, and is ready to send.
struct Sealed {
    update: RefUpdate,
    end: LogEnd,
    size: u64,
    /// The exact total length of the part's blobs, whereas `size` is an estimate with overhead.
    bytes: u64,
}

impl PackSink for Upload<'_> {
    fn add_pack(&mut self, pack: Pack, blob: Vec<u8>) -> Result<()> {
        self.make_room((blob.len() + pack.items.len() * size_of::<Item>()) as u64 + FILE_OVERHEAD)?;
        self.add_file(&wire::pack_path(&pack.hash), &blob, Role::Data)?;
        self.part.index.packs.push(pack);
        Ok(())
    }
}

impl<'a> Upload<'a> {
    pub(super) fn new(
        mirror: &'a Mirror,
        actor: &'a Actor,
        log: &Log,
        vault: &Format,
        retry_state: &'a mut RetryState,
    ) -> Self {
        let tip = log.pushes.last().map(|logged| logged.parcel.clone());
        Self {
            mirror,
            actor,
            format: log.next_format(vault),
            retry_state,
            target: (LOG_REF, tip.clone()),
            tip,
            end: log.end(),
            part: Part::default(),
            should_retry: false,
        }
    }

    /// Makes the parts a new log beside the old one, whose numbers they go on with.
    pub(super) fn begin_anew(&mut self, past: Past) -> Result<()> {
        self.require(PRUNED_LOG_FEATURE);
        self.target = (PRUNE_UPLOAD_REF, self.mirror.remote_ref(PRUNE_UPLOAD_REF)?);
        (self.tip, self.part.index.past) = (None, Some(past));
        Ok(())
    }

    /// Adds a pack that the remote has in `parcel`, without sending it again.
    pub(super) fn share_pack(&mut self, parcel: &ParcelId, pack: Pack) -> Result<()> {
        self.make_room((pack.items.len() * size_of::<Item>()) as u64 + FILE_OVERHEAD)?;
        self.importer()?.share(parcel, &wire::pack_path(&pack.hash))?;
        self.part.index.packs.push(pack);
        Ok(())
    }

    /// Puts the log that was [begun anew](Self::begin_anew) in the place of the one that ends at `old`.
    pub(super) fn replace_log(&mut self, old: Option<ParcelId>) -> Result<()> {
        let log = RefUpdate { name: LOG_REF.into(), old, new: self.tip.clone() };
        // If `gc` has removed the upload's ref, it may have deleted its files too.
        let upload = RefUpdate { name: PRUNE_UPLOAD_REF.into(), old: self.tip.clone(), new: None };
        let swap = self.mirror.swap_atomically(&[log.clone(), upload]).transpose();
        self.accept(swap.unwrap_or_else(|| self.mirror.swap(&[log])), 0).map(drop)
    }

    pub(super) fn can_have_features(&self) -> bool {
        self.format.number > 1
    }

    /// Makes every part that is sealed from now on, and so every later push, require `feature`.
    pub(super) fn require(&mut self, feature: &str) {
        if !self.format.has(feature) {
            self.format.requires.push(feature.into());
        }
    }

    /// Sends the commits and then the names. Moving the names is what makes the earlier parts
    /// visible.
    pub(super) fn finish(
        &mut self,
        (headers, names): (Vec<Header>, Vec<NameRecord>),
        snapshot: Option<LogSnapshot>,
        report: &mut SyncReport,
    ) -> Result<LogEnd> {
        for header in headers {
            let hashes = (header.changes.len() + header.parents.len()) * size_of::<Item>();
            self.make_room((hashes + header.branch.len()) as u64 + HEADER_OVERHEAD)?;
            self.part.index.commits.push(header);
        }
        self.make_room(names.iter().map(|(_, name, _)| name.len() as u64 + 20).sum())?;
        self.part.index.names = names;
        let part = self.seal(snapshot.as_ref().map_or(Vec::new(), |it| it.index.clone()))?;
        let pushed = match snapshot {
            None => self.send(&part)?,
            Some(snapshot) => self.send_with(&part, &snapshot, report)?,
        };
        (report.bytes, report.flushed) = (self.retry_state.sent, pushed.flushed);
        Ok(self.end)
    }

    /// Sends the last part and the snapshot that it announces.
    fn send_with(
        &mut self,
        part: &Sealed,
        snapshot: &LogSnapshot,
        report: &mut SyncReport,
    ) -> Result<Pushed> {
        let name = format!("{SNAPSHOT_REFS}{}", self.next_number());
        // A log that was truncated may have left a snapshot ref with this number.
        let mut update = RefUpdate { old: self.mirror.remote_ref(&name)?, name, new: None };
        let size = part.size + snapshot.size();
        if size <= self.retry_state.limit.0 {
            let new = Some(snapshot.commit(self.mirror)?);
            let both = [part.update.clone(), RefUpdate { new, ..update.clone() }];
            if let Some(swap) = self.mirror.swap_atomically(&both).transpose() {
                let pushed = self.accept(swap, size)?;
                self.advance(part);
                (self.retry_state.sent, report.log_snapshot) =
                    (self.retry_state.sent + snapshot.size(), true);
                return Ok(pushed);
            }
        }
        // A missing snapshot is harmless to readers, but a wrong one is not. So delete the stale
        // ref first, and create the new one only after this push has secured its number in the log.
        if update.old.is_some() {
            self.accept(self.mirror.swap(std::slice::from_ref(&update)), 0)?;
            update.old = None;
        }
        let pushed = self.send(part)?;
        match snapshot.send(self.mirror, &update.name, &mut self.retry_state.limit) {
            Ok(()) => {
                (self.retry_state.sent, report.log_snapshot) =
                    (self.retry_state.sent + snapshot.size(), true);
            }
            Err(error) => report.warnings.push(format!(
                "the push is complete, but left no snapshot for shallow clones: {error}"
            )),
        }
        Ok(pushed)
    }

    /// Reserves `size` bytes in the current part. If they would not fit, sends that part first.
    fn make_room(&mut self, size: u64) -> Result<()> {
        if self.part.size > 0 && self.part.size + size > self.retry_state.limit.0 {
            let part = self.seal(Vec::new())?;
            self.send(&part)?;
        }
        self.part.size += size;
        Ok(())
    }

    fn add_file(&mut self, path: &str, bytes: &[u8], role: Role) -> Result<()> {
        self.part.bytes += bytes.len() as u64;
        self.importer()?.add(path, bytes, role)
    }

    fn importer(&mut self) -> Result<&mut Box<dyn Importer>> {
        Ok(match &mut self.part.importer {
            Some(importer) => importer,
            none => none.insert(self.mirror.importer()?),
        })
    }

    fn next_number(&self) -> u64 {
        self.end.map_or(0, |(number, _)| number) + 1
    }

    fn seal(&mut self, snapshot: Vec<ContentHash>) -> Result<Sealed> {
        let mut index = Vec::new();
        for bytes in self.part.index.to_bytes()?.chunks(PACK_LEN) {
            let (hash, blob) = wire::compress(bytes)?;
            self.add_file(&wire::pack_path(&hash), &blob, Role::Record)?;
            index.push(hash);
        }
        let (number, previous) = (self.next_number(), self.end.map(|(_, hash)| hash));
        let newest = self.part.index.commits.last().map(|header| header.id);
        let push = Push { number, previous, time: Time::now(), newest, index, snapshot };
        let signed = wire::seal(self.actor, &self.format, &push)?;
        self.add_file(PUSH_FILE, &signed, Role::Record)?;

        let Part { importer, bytes, size, .. } = mem::take(&mut self.part);
        let importer = importer.map_or_else(|| self.mirror.importer(), Ok)?;
        let new = Some(importer.commit(Purpose::Log(number), self.tip.as_ref())?);
        let update = RefUpdate { name: self.target.0.into(), old: self.target.1.clone(), new };
        Ok(Sealed { update, end: Some((number, ContentHash::of(&signed))), size, bytes })
    }

    fn send(&mut self, part: &Sealed) -> Result<Pushed> {
        let _span = tracing::debug_span!(target: "vfs::sync", "send", bytes = part.bytes).entered();
        let pushed =
            self.accept(self.mirror.swap(std::slice::from_ref(&part.update)), part.size)?;
        self.advance(part);
        Ok(pushed)
    }

    fn advance(&mut self, part: &Sealed) {
        (self.tip, self.end) = (part.update.new.clone(), part.end);
        self.target.1.clone_from(&self.tip);
        self.retry_state.sent += part.bytes;
    }

    /// Turns a lost swap into an error, and sets `should_retry` on any failure.
    fn accept(&mut self, swap: Result<Swap<Pushed>>, size: u64) -> Result<Pushed> {
        let (error, should_retry) = match swap {
            Ok(Swap::Done(pushed)) => return Ok(pushed),
            Ok(Swap::Lost(error)) => (error, true),
            Err(error) => {
                let is_lowered = self.retry_state.limit.lower_after(&error, size);
                (error, is_lowered)
            }
        };
        self.should_retry = should_retry;
        Err(error)
    }
}
