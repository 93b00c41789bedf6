//! Runs an attached connection's storage calls on the engine.

use std::io::{self, BufReader};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use serde_bytes::ByteBuf;
use vfs_backends::{
    Batch, Collection, CommitError, Compaction, MAX_KEY_LEN, Pin, ReadTransaction, WriteTransaction,
};

use super::capacity;
use super::peers::{Activity, Client, Registration};
use super::service::Service;
use crate::base::parallel::lock;
use crate::open::socket::FULL_DAEMON;
use crate::open::wire::{self, Answer, Call, CollectionName, FULL_FRAME, Failure, malformed};
use crate::open::{Config, Store, backend_names};
use crate::{Error, Result};

const MAX_COLLECTIONS: usize = 1024;
/// Blobs are read this many at a time, so that little is read in vain once the reply's frame is
/// full.
const FETCHED_AT_ONCE: usize = 16;

/// What a connection holds between calls, which determines the calls that it may make next.
enum Held {
    Nothing,
    Reader(Box<dyn ReadTransaction>),
    Writer { transaction: Box<dyn WriteTransaction>, batch: Batch, may_be_silent: bool },
    Pin { _pin: Box<dyn Pin> },
}

struct Attached<'a> {
    service: &'a Service,
    registration: &'a Registration<'a>,
    client: Client,
    /// The number of the store that the client's config names.
    store_number: u64,
    held: Held,
}

pub(super) fn serve(
    service: &Service,
    registration: &Registration<'_>,
    (client, store_number): (Client, u64),
    mut input: BufReader<&UnixStream>,
) -> io::Result<()> {
    let mut attached =
        Attached { service, registration, client, store_number, held: Held::Nothing };
    loop {
        let call = wire::receive(&mut input)?;
        registration.set(match attached.held {
            Held::Writer { .. } => Activity::Writing(None),
            _ => Activity::Busy,
        });
        let answer = attached.answer(call)?;
        // Update the activity before sending the answer, since a client can also stall by not
        // reading it.
        let goes_on = registration.set(match attached.held {
            Held::Nothing | Held::Pin { .. } => Activity::Idle,
            Held::Reader(_) => Activity::Busy,
            Held::Writer { may_be_silent, .. } => {
                Activity::Writing((!may_be_silent).then(Instant::now))
            }
        });
        answer.iter().try_for_each(|answer| wire::send(*input.get_ref(), answer))?;
        if !goes_on {
            return Ok(());
        }
    }
}

impl Attached<'_> {
    /// Runs one call, and returns its answer if it has one. `Err` means that the client broke the
    /// protocol. An error from the engine is sent as an answer instead.
    fn answer(&mut self, call: Call) -> io::Result<Option<Answer>> {
        let answer = match (call, &mut self.held) {
            (Call::End, held) => {
                *held = Held::Nothing;
                return Ok(None);
            }
            (Call::Changes(runs), Held::Writer { batch, .. }) => {
                for (named, changes) in runs {
                    let collection = collection(&named)?;
                    for (key, value) in changes {
                        match value {
                            Some(value) => batch.put(collection, &key, &value),
                            None => batch.delete(collection, &key),
                        }
                    }
                }
                return Ok(None);
            }
            (Call::Read, Held::Nothing) => {
                self.begin_read().map_err(|failure| self.busy_if_exhausted(failure))
            }
            (call @ (Call::Write | Call::WriteGrouped), Held::Nothing) => {
                self.begin_write(&call).map_err(|failure| self.busy_if_exhausted(failure))
            }
            (
                call @ (Call::Commit | Call::CommitKeepingLock | Call::Abort),
                Held::Writer { .. },
            ) => self.end_write(&call),
            (Call::FlushGroup, Held::Writer { transaction, .. }) => {
                transaction.flush_group().map(|()| Answer::Done).map_err(Failure::from)
            }
            (Call::KeepLock, Held::Writer { may_be_silent, .. }) => {
                *may_be_silent = true;
                Ok(Answer::Done)
            }
            (Call::ReplaceConfig(text), Held::Writer { .. }) => self.replace_config(&text),
            (Call::Pin, Held::Nothing) => self.pin(),
            (Call::Unpin, held @ Held::Pin { .. }) => {
                *held = Held::Nothing;
                Ok(Answer::Done)
            }
            (call @ (Call::LivePins | Call::Compact | Call::Size), Held::Nothing) => {
                self.maintain(&call)
            }
            (call, Held::Reader(transaction)) => read(transaction.as_mut(), call)?,
            (call, Held::Writer { transaction, .. }) => read(transaction.as_mut(), call)?,
            _ => return Err(out_of_turn()),
        };
        Ok(Some(answer.unwrap_or_else(Answer::Failed)))
    }

    fn store(&self) -> Result<Arc<Store>> {
        let store = self.service.vault()?.connection().store()?;
        if store.config.store == self.store_number { Ok(store) } else { Err(Error::Migrated) }
    }

    fn begin_read(&mut self) -> Result<Answer, Failure> {
        // Stop waiting for the mounts if this client holds the writer lock. They need that lock to
        // commit, so a read inside the client's own write transaction would deadlock.
        self.service
            .mounts
            .commit_closed_files(|| self.service.peers.writer() == Some(self.client))?;
        self.held = Held::Reader(self.store()?.engine.read()?);
        Ok(Answer::Done)
    }

    fn begin_write(&mut self, call: &Call) -> Result<Answer, Failure> {
        self.registration.set(Activity::WaitingToWrite);
        self.service.mounts.commit_closed_files(|| false)?;
        self.service.mounts.protect_open_files();
        let (store, is_grouped) = (self.store()?, matches!(call, Call::WriteGrouped));
        let begun = if is_grouped { store.engine.write_grouped() } else { store.engine.write() };
        let transaction = begun.map_err(|error| self.name_lock_holder(error))?;
        // A writer that joined a group in the client would not come here, and so would miss the
        // files that were just closed in a mount.
        let may_group = transaction.can_keep_lock() && self.service.mounts.list().is_empty();
        self.held = Held::Writer { transaction, batch: Batch::new(), may_be_silent: false };
        Ok(if is_grouped { Answer::Found(vec![may_group]) } else { Answer::Done })
    }

    /// Reports a failure as `Busy` if the daemon has run out of file descriptors, because clients
    /// retry on `Busy`.
    fn busy_if_exhausted(&self, failure: Failure) -> Failure {
        if !matches!(failure, Failure::Other(_)) || !capacity::is_exhausted() {
            return failure;
        }
        self.service.peers.note_shortage();
        Failure::Busy(Some(FULL_DAEMON.into()))
    }

    /// Names the client that holds the writer lock in a `Busy` error. The engine cannot, since it
    /// sees the daemon as the holder of every client's lock.
    fn name_lock_holder(&self, error: vfs_backends::Error) -> Failure {
        match error.into() {
            Failure::Busy(holder) => Failure::Busy(self.service.peers.describe_writer().or(holder)),
            other => other,
        }
    }

    fn end_write(&mut self, call: &Call) -> Result<Answer, Failure> {
        let Held::Writer { transaction, batch, may_be_silent } =
            std::mem::replace(&mut self.held, Held::Nothing)
        else {
            return Ok(Answer::Done);
        };
        let ended = match call {
            Call::Abort => transaction.abort().map_err(CommitError::NotApplied),
            Call::CommitKeepingLock => transaction.commit_keeping_lock(batch).map(|transaction| {
                self.held = Held::Writer { transaction, batch: Batch::new(), may_be_silent };
            }),
            _ => transaction.commit(batch),
        };
        if matches!(self.held, Held::Nothing) {
            self.registration.set(Activity::Busy);
        }
        self.service.mounts.refresh();
        match ended {
            Ok(()) => Ok(Answer::Done),
            Err(CommitError::NotApplied(cause)) => Err(cause.into()),
            Err(CommitError::Unknown(cause)) => Ok(Answer::Unknown(cause.into())),
        }
    }

    fn replace_config(&self, text: &str) -> Result<Answer, Failure> {
        let unfit = || Error::InvalidConfig("it names no format".into());
        let config = Config::parse(text.as_bytes())?.ok_or_else(unfit)?;
        if !backend_names().any(|name| name == config.backend) {
            let problem = format!("the vault's daemon was built without {}", config.backend);
            return Err(Error::Daemon(problem).into());
        }
        match self.service.home.write_config(&config) {
            Err(Error::OutcomeUnknown(cause)) => Ok(Answer::Unknown((*cause).into())),
            written => Ok(written.map(|()| Answer::Done)?),
        }
    }

    fn pin(&mut self) -> Result<Answer, Failure> {
        let pin = self.store()?.engine.pin()?;
        let id = pin.id().0;
        self.held = Held::Pin { _pin: pin };
        Ok(Answer::Numbers(vec![id]))
    }

    fn maintain(&self, call: &Call) -> Result<Answer, Failure> {
        let backend = &self.store()?.engine;
        Ok(Answer::Numbers(match call {
            Call::LivePins => backend.live_pins()?.into_iter().map(|pin| pin.0).collect(),
            Call::Compact => {
                self.registration.set(Activity::WaitingToWrite);
                let compaction = backend.compact().map_err(|error| self.name_lock_holder(error))?;
                vec![(compaction == Compaction::NeedsRewrite).into()]
            }
            _ => vec![backend.size_on_disk()?],
        }))
    }
}

fn read(transaction: &mut dyn ReadTransaction, call: Call) -> io::Result<Result<Answer, Failure>> {
    fn borrowed(keys: &[ByteBuf]) -> Vec<&[u8]> {
        keys.iter().map(|key| &key[..]).collect()
    }
    let answer = match call {
        Call::Contains(named, keys) => {
            transaction.contains_many(collection(&named)?, &borrowed(&keys)).map(Answer::Found)
        }
        Call::Get(named, keys) => get(transaction, collection(&named)?, &borrowed(&keys)),
        Call::Scan(named, ranges) => scan(transaction, collection(&named)?, ranges),
        _ => return Err(out_of_turn()),
    };
    Ok(answer.map_err(Failure::from))
}

/// Gets the values of the keys in order, and stops early when the reply's frame is full.
fn get(
    transaction: &mut dyn ReadTransaction,
    collection: Collection,
    keys: &[&[u8]],
) -> vfs_backends::Result<Answer> {
    let (mut values, mut bytes) = (Vec::new(), 0);
    // Small rows are fetched in one call, which matters to an engine across a network.
    let at_once = if collection.holds_blobs() { FETCHED_AT_ONCE } else { keys.len().max(1) };
    for keys in keys.chunks(at_once) {
        for value in transaction.get_many(collection, keys)? {
            bytes += value.as_ref().map_or(0, Vec::len);
            values.push(value.map(ByteBuf::from));
            if bytes >= FULL_FRAME {
                return Ok(Answer::Values(values));
            }
        }
    }
    Ok(Answer::Values(values))
}

fn scan(
    transaction: &mut dyn ReadTransaction,
    collection: Collection,
    ranges: Vec<wire::Range>,
) -> vfs_backends::Result<Answer> {
    let (mut pages, mut bytes) = (Vec::new(), 0);
    for range in ranges {
        let page = transaction.scan(collection, &range.into())?;
        bytes += page.rows.iter().map(|(key, value)| key.len() + value.len()).sum::<usize>();
        let rows = page.rows.into_iter().map(|(key, value)| (key.into(), value.into()));
        pages.push((rows.collect(), page.more));
        if bytes >= FULL_FRAME {
            break;
        }
    }
    Ok(Answer::Pages(pages))
}

/// Interns a collection's name. `Collection` needs a `&'static str`, so each new name is leaked,
/// and their number and length are limited.
fn collection(named: &CollectionName) -> io::Result<Collection> {
    static NAMES: Mutex<Vec<&'static str>> = Mutex::new(Vec::new());
    let mut names = lock(&NAMES);
    let name = match names.iter().find(|name| **name == named.name) {
        Some(name) => *name,
        None if names.len() == MAX_COLLECTIONS || named.name.len() > MAX_KEY_LEN => {
            return Err(malformed("a collection's name is too long, or one too many"));
        }
        None => {
            let name: &str = named.name.to_string().leak();
            names.push(name);
            name
        }
    };
    Ok(if named.holds_blobs { Collection::of_blobs(name) } else { Collection::new(name) })
}

fn out_of_turn() -> io::Error {
    malformed("the call does not fit what the connection holds")
}
