//! Getting the text of many files, on any number of threads.

use std::io;
use std::sync::{Mutex, PoisonError};

use super::extraction::Extraction;
use super::worker::Worker;
use super::{MAX_INPUT_LEN, Readers, Route, takes};
use crate::{Text, TextBuilder};

/// The id of the built-in readers. Increase its version whenever any would give a different text.
const BUILT_IN: &str = "documents 2";

/// Runs [`Readers`] in worker processes. It starts one for each thread that needs one, and ends
/// them when it is dropped.
#[derive(Debug)]
pub struct Extractor {
    readers: Readers,
    idle: Mutex<Vec<Worker>>,
}

impl Extractor {
    /// Starts no process yet.
    pub fn new(readers: Readers) -> Self {
        Self { readers, idle: Mutex::default() }
    }

    /// Keeps the temporary files of programs in memory, for an encrypted vault.
    #[must_use]
    pub fn off_disk(mut self, is_off_disk: bool) -> Self {
        self.readers.is_off_disk = is_off_disk;
        self
    }

    /// The id of each reader.
    pub fn ids(&self) -> Vec<String> {
        let built_in = cfg!(feature = "documents").then(|| BUILT_IN.to_owned());
        self.readers.added.iter().map(|reader| reader.id()).chain(built_in).collect()
    }

    /// Whether the reader called `id` may give another text for a file that was read without it.
    pub fn is_outdated_by(&self, id: &str, head: &[u8]) -> bool {
        let route = self.readers.route(head);
        match self.readers.added.iter().find(|reader| reader.id() == id) {
            Some(reader) if takes(reader.as_ref(), head) => true,
            // It may take the document's scanned pages, or a file inside it.
            Some(_) => !matches!(route, Route::Nobody | Route::Added(_)),
            None => !matches!(route, Route::Nobody),
        }
    }

    /// Whether a reader takes the file that starts with `head`.
    pub fn has_reader(&self, head: &[u8]) -> bool {
        !matches!(self.readers.route(head), Route::Nobody)
    }

    /// How many bytes [`extract`](Self::extract) wants of a file of `size` that starts with `head`.
    pub fn input_limit(&self, head: &[u8], size: u64) -> u64 {
        match self.readers.route(head) {
            route if size > MAX_INPUT_LEN && !route.reads_starts() => crate::SNIFF_LEN as u64,
            route => route.input_limit(head),
        }
    }

    /// The text of a file of `size` that starts with `bytes`. What goes wrong in a reader is a gap
    /// in the text. It is an error only if no process can be started.
    pub fn extract(&self, bytes: Vec<u8>, size: u64) -> io::Result<Text> {
        match self.readers.route(&bytes) {
            Route::Nobody => Ok(Self::decode(bytes, size)),
            route => route.read_start(size > bytes.len() as u64, || self.in_worker(&bytes)),
        }
    }

    /// Like [`extract`](Self::extract), as if there were no readers.
    pub fn decode(bytes: Vec<u8>, size: u64) -> Text {
        let is_cut = size > bytes.len() as u64;
        Text::of_bytes(bytes, is_cut)
    }

    /// Reads a whole file in this process, with no limit of time or memory. For the fuzzer.
    pub fn extract_here(&self, mut bytes: &[u8]) -> Text {
        Extraction::new(&self.readers).read(&mut bytes)
    }

    /// Ends the processes that wait for a file. Others start when they are needed.
    pub fn end_idle_workers(&self) {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner).clear();
    }

    fn in_worker(&self, bytes: &[u8]) -> io::Result<Text> {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let (mut reused, mut has_failed) = (idle().pop(), false);
        loop {
            let mut worker = reused.take().map_or_else(|| Worker::start(&self.readers), Ok)?;
            match worker.read(bytes, &self.readers) {
                Ok(text) => {
                    idle().extend(worker.is_reusable().then_some(worker));
                    return Ok(text);
                }
                // Something else may have killed the process, so the file gets a second try.
                Err(failure) if failure.is_doubtful && !has_failed => has_failed = true,
                Err(failure) => return Ok(TextBuilder::new().finish().with_gap(Some(failure.gap))),
            }
        }
    }
}
