//! Writing a parcel's files into data objects, several at a time, and reading them back.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::mem;
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::{self, JoinHandle};

use super::entry::{File, Parcel};
use super::{Outgoing, StoreMirror, id_of, parse_id};
use crate::Result;
use crate::base::model::GlobalId;
use crate::base::parallel::{lock, workers};
use crate::links::sync::transport::{Importer, ParcelId, Purpose, Reader, Role};
use crate::links::sync::wire::{MAX_BLOB_LEN, bad};

const OBJECT_LEN: usize = 8 << 20;
const UPLOADS_AT_ONCE: usize = 4;
/// After this many reads from a distant object, the rest of it is likely to be wanted too.
const READS_BEFORE_WHOLE: u32 = 2;

pub(super) struct DataWriter {
    mirror: StoreMirror,
    since: u64,
    files: BTreeMap<String, File>,
    /// The object that is being filled.
    object: Option<GlobalId>,
    bytes: Vec<u8>,
    uploads: VecDeque<JoinHandle<Result<()>>>,
}

impl DataWriter {
    pub(super) fn new(mirror: StoreMirror, since: u64) -> Self {
        let (files, object, bytes, uploads) = Default::default();
        Self { mirror, since, files, object, bytes, uploads }
    }

    /// Starts to upload the object, and waits until at most `left` uploads are under way.
    fn upload(&mut self, left: usize) -> Result<()> {
        if let Some(object) = self.object.take() {
            let (mirror, bytes) = (self.mirror.clone(), mem::take(&mut self.bytes));
            let write = move || mirror.0.place.write_data(object, &bytes);
            self.uploads.push_back(thread::Builder::new().spawn(write)?);
        }
        while self.uploads.len() > left
            && let Some(upload) = self.uploads.pop_front()
        {
            upload.join().map_err(|_| self.mirror.0.place.failure("an upload panicked"))??;
        }
        Ok(())
    }
}

impl Importer for DataWriter {
    fn add(&mut self, path: &str, bytes: &[u8], role: Role) -> Result<()> {
        if role == Role::Record {
            self.files.insert(path.into(), File::Inline(bytes.into()));
            return Ok(());
        }
        let object = *self.object.insert(self.object.map_or_else(GlobalId::random, Ok)?);
        let (offset, len) = (self.bytes.len() as u32, bytes.len() as u32);
        self.files.insert(path.into(), File::Stored { object, offset, len });
        self.bytes.extend_from_slice(bytes);
        if self.bytes.len() >= OBJECT_LEN { self.upload(UPLOADS_AT_ONCE) } else { Ok(()) }
    }

    fn share(&mut self, parcel: &ParcelId, path: &str) -> Result<()> {
        let file =
            self.mirror.0.file(parcel, path)?.ok_or_else(|| bad(format!("`{path}` is missing")))?;
        self.files.insert(path.into(), file);
        Ok(())
    }

    fn commit(
        mut self: Box<Self>,
        purpose: Purpose,
        parent: Option<&ParcelId>,
    ) -> Result<ParcelId> {
        self.upload(0)?;
        let (id, parent) = (GlobalId::random()?, parent.map(parse_id).transpose()?);
        let (mut files, mut since) = (mem::take(&mut self.files), self.since);
        let mut outgoing = lock(&self.mirror.0.outgoing);
        // The earlier parts of a snapshot were sent from here.
        if let Some(earlier) = outgoing.iter().find(|it| Some(it.parcel.id) == parent)
            && matches!(purpose, Purpose::Snapshot)
        {
            files.extend(earlier.parcel.files.clone());
            since = earlier.since;
        }
        outgoing.push(Outgoing { parcel: Parcel { id, parent, files }, since });
        Ok(id_of(id))
    }
}

impl Drop for DataWriter {
    fn drop(&mut self) {
        self.uploads.drain(..).for_each(|upload| drop(upload.join()));
    }
}

pub(super) struct DataReader {
    mirror: StoreMirror,
    /// The objects that were read lately, the latest first.
    recent: Mutex<VecDeque<Recent>>,
    sizes: OnceLock<HashMap<GlobalId, u64>>,
}

struct Recent {
    object: GlobalId,
    reads: u32,
    /// Whoever needs it first fetches it, and the others wait for that.
    whole: Arc<OnceLock<Option<Vec<u8>>>>,
}

impl DataReader {
    pub(super) fn new(mirror: StoreMirror) -> Self {
        Self { mirror, recent: Mutex::default(), sizes: OnceLock::new() }
    }

    /// Counts a read, and says where to keep the whole object if it is time to fetch that.
    fn note_read(&self, object: GlobalId) -> Option<Arc<OnceLock<Option<Vec<u8>>>>> {
        let mut recent = lock(&self.recent);
        let known =
            recent.iter().position(|it| it.object == object).and_then(|at| recent.remove(at));
        let mut found = known.unwrap_or(Recent { object, reads: 0, whole: Arc::default() });
        found.reads += 1;
        let whole = (found.reads > READS_BEFORE_WHOLE).then(|| found.whole.clone());
        recent.push_front(found);
        recent.truncate(2 + workers());
        whole
    }
}

impl Reader for DataReader {
    fn read(&self, parcel: &ParcelId, path: &str) -> Result<Vec<u8>> {
        let (object, start, len) = match self.mirror.0.file(parcel, path)? {
            None => return Err(bad(format!("`{path}` is missing"))),
            Some(File::Inline(bytes)) => return Ok(bytes),
            Some(File::Stored { object, offset, len }) => (object, offset as usize, len as usize),
        };
        if len > MAX_BLOB_LEN {
            return Err(bad(format!("`{path}` is longer than 4 MiB")));
        }
        let place = &self.mirror.0.place;
        // After a failure, reading the range gives the cause.
        if let Some(whole) = place.is_distant().then(|| self.note_read(object)).flatten()
            && let Some(bytes) = whole.get_or_init(|| place.read_all_data(object).ok())
            && let Some(file) = bytes.get(start..start + len)
        {
            return Ok(file.to_vec());
        }
        place.read_data(object, start as u64..(start + len) as u64)
    }

    fn has(&self, parcel: &ParcelId, path: &str) -> Result<bool> {
        let (object, end) = match self.mirror.0.file(parcel, path)? {
            Some(File::Stored { object, offset, len }) => {
                (object, u64::from(offset) + u64::from(len))
            }
            inline => return Ok(inline.is_some()),
        };
        if self.sizes.get().is_none() {
            let _ = self.sizes.set(self.mirror.0.place.list_data()?.into_iter().collect());
        }
        Ok(self.sizes.get().and_then(|sizes| sizes.get(&object)).is_some_and(|size| *size >= end))
    }

    fn container(&self, parcel: &ParcelId, path: &str) -> Result<Option<GlobalId>> {
        Ok(match self.mirror.0.file(parcel, path)? {
            Some(File::Stored { object, .. }) => Some(object),
            _ => None,
        })
    }

    fn describe(&self, parcel: &ParcelId) -> String {
        format!("parcel {parcel}")
    }
}
