//! Transactions and pins that the daemon holds for this process.

use std::sync::{Arc, Mutex};
use std::{fmt, mem};

use serde_bytes::ByteBuf;
use vfs_backends::{
    Batch, Collection, CommitError, Page, Pin, PinId, ReadTransaction, Result, Scan,
    WriteTransaction,
};

use super::channel::Channel;
use super::unexpected;
use super::wire::{Answer, Call, Change, CollectionName, FULL_FRAME, Range};
use crate::base::parallel::lock;

const ASKED_AT_ONCE: usize = 1024;

pub(super) struct DaemonTransaction {
    pub channel: Arc<Mutex<Channel>>,
    /// Whether the view may include commits that the daemon has yet to flush.
    may_see_unflushed: bool,
    can_keep_lock: bool,
}

impl DaemonTransaction {
    pub(super) fn new(channel: Channel) -> Self {
        let channel = Arc::new(Mutex::new(channel));
        Self { channel, may_see_unflushed: false, can_keep_lock: false }
    }

    pub(super) fn grouped(channel: Channel, can_keep_lock: bool) -> Self {
        Self { channel: Arc::new(Mutex::new(channel)), may_see_unflushed: true, can_keep_lock }
    }

    /// Sends `questions` in batches. The daemon may answer only the start of a batch, so this
    /// repeats until all are answered.
    fn ask<Q, A>(
        &self,
        questions: &[Q],
        call: impl Fn(&[Q]) -> Call,
        read: impl Fn(Answer) -> Option<Vec<A>>,
    ) -> Result<Vec<A>> {
        let mut answers = Vec::with_capacity(questions.len());
        while answers.len() < questions.len() {
            let rest = &questions[answers.len()..];
            let asked = &rest[..rest.len().min(ASKED_AT_ONCE)];
            let more = read(lock(&self.channel).call(&call(asked))?);
            let fits = |more: &Vec<A>| (1..=asked.len()).contains(&more.len());
            answers.extend(more.filter(fits).ok_or_else(unexpected)?);
        }
        Ok(answers)
    }

    fn send(&self, batch: &Batch) -> Result<()> {
        batch.check_limits()?;
        let mut channel = lock(&self.channel);
        let (mut runs, mut bytes) = (Vec::<(CollectionName, Vec<Change>)>::new(), 0);
        batch.try_for_each(|change| -> Result<()> {
            let named = CollectionName::from(change.collection);
            bytes += named.name.len() + change.key.len() + change.value.map_or(0, <[u8]>::len);
            let change = (ByteBuf::from(change.key), change.value.map(ByteBuf::from));
            match runs.last_mut() {
                Some((last, changes)) if *last == named => changes.push(change),
                _ => runs.push((named, vec![change])),
            }
            if bytes >= FULL_FRAME {
                channel.send(&Call::Changes(mem::take(&mut runs)))?;
                bytes = 0;
            }
            Ok(())
        })?;
        channel.send(&Call::Changes(runs))
    }
}

fn owned(keys: &[&[u8]]) -> Vec<ByteBuf> {
    keys.iter().map(|key| ByteBuf::from(*key)).collect()
}

impl ReadTransaction for DaemonTransaction {
    fn get(&mut self, collection: Collection, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.get_many(collection, &[key])?.pop().flatten())
    }

    fn scan(&mut self, collection: Collection, scan: &Scan) -> Result<Page> {
        Ok(self.scan_many(collection, std::slice::from_ref(scan))?.pop().unwrap_or_default())
    }

    fn get_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Result<Vec<Option<Vec<u8>>>> {
        let read = |answer| {
            let Answer::Values(values) = answer else { return None };
            Some(values.into_iter().map(|value| value.map(ByteBuf::into_vec)).collect())
        };
        self.ask(keys, |keys| Call::Get(collection.into(), owned(keys)), read)
    }

    fn contains_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Result<Vec<bool>> {
        let read = |answer| if let Answer::Found(found) = answer { Some(found) } else { None };
        self.ask(keys, |keys| Call::Contains(collection.into(), owned(keys)), read)
    }

    fn scan_many(&mut self, collection: Collection, scans: &[Scan]) -> Result<Vec<Page>> {
        let read = |answer| {
            let Answer::Pages(pages) = answer else { return None };
            let pages = pages.into_iter().map(|(rows, more)| {
                let rows = rows.into_iter().map(|(key, value)| (key.into_vec(), value.into_vec()));
                Page { rows: rows.collect(), more }
            });
            Some(pages.collect())
        };
        let ranges = |scans: &[Scan]| scans.iter().map(Range::from).collect();
        self.ask(scans, |scans| Call::Scan(collection.into(), ranges(scans)), read)
    }
}

impl WriteTransaction for DaemonTransaction {
    fn commit(self: Box<Self>, batch: Batch) -> Result<(), CommitError> {
        self.send(&batch).map_err(CommitError::NotApplied)?;
        drop(batch);
        lock(&self.channel).apply(&Call::Commit)
    }

    fn abort(self: Box<Self>) -> Result<()> {
        if self.may_see_unflushed {
            lock(&self.channel).call(&Call::Abort)?;
        }
        Ok(())
    }

    fn flush_group(&mut self) -> Result<()> {
        if self.may_see_unflushed {
            lock(&self.channel).call(&Call::FlushGroup)?;
            self.may_see_unflushed = false;
        }
        Ok(())
    }

    fn can_keep_lock(&self) -> bool {
        self.can_keep_lock
    }

    fn commit_keeping_lock(
        mut self: Box<Self>,
        batch: Batch,
    ) -> Result<Box<dyn WriteTransaction>, CommitError> {
        self.send(&batch).map_err(CommitError::NotApplied)?;
        lock(&self.channel).apply(&Call::CommitKeepingLock)?;
        self.may_see_unflushed = false;
        Ok(self)
    }
}

impl Drop for DaemonTransaction {
    fn drop(&mut self) {
        // A channel that fails is closed, which ends the transaction too.
        let _ = lock(&self.channel).send(&Call::End);
    }
}

pub(super) struct DaemonPin {
    pub channel: Channel,
    pub id: PinId,
}

impl Pin for DaemonPin {
    fn id(&self) -> PinId {
        self.id
    }
}

impl fmt::Debug for DaemonPin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.id.fmt(f)
    }
}

impl Drop for DaemonPin {
    fn drop(&mut self) {
        // A channel that fails is closed, which withdraws the pin too.
        let _ = self.channel.call(&Call::Unpin);
    }
}
