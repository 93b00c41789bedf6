//! Which reader takes which file, and the limits that readers work under.

mod extraction;
mod extractor;
mod program;
#[cfg_attr(not(unix), path = "no_worker.rs")]
mod worker;

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

pub(crate) use extraction::Extraction;
pub use extractor::Extractor;
pub use program::Program;

use crate::{Gap, Reason, Text, TextBuilder};

/// The most bytes of a document that are read. A longer PDF or zip is not read at all.
pub const MAX_INPUT_LEN: u64 = 512 << 20;

/// A directory whose files are in memory.
pub const MEMORY_DIR: &str = "/dev/shm";

/// Reads the text of one format.
///
/// [`read`](Self::read) runs in a forked copy of the process, which is killed if it passes a limit.
/// So it can panic, loop or run out of memory at no cost to the caller. For the same reason it has
/// none of the caller's threads or open files, must not wait for a lock that they could hold, and
/// cannot change the caller's memory. What it prints is discarded.
pub trait DocumentReader: Send + Sync {
    /// A name and a version, such as `acme-cad 2`. When an index first meets an id, the files that
    /// this reader takes are read again.
    fn id(&self) -> String;

    /// Whether this reader takes the file that starts with `head`, which is up to 8 KiB long. This
    /// is asked of every file, in the caller's own process and with no limit, so it should only
    /// compare a few bytes.
    fn takes(&self, head: &[u8]) -> bool;

    /// Adds the text of a whole file to `text`. After an error, the text so far is still searched.
    fn read(&self, bytes: &[u8], text: &mut TextBuilder) -> Result<(), Gap>;
}

/// The readers of documents, and their limits. The default has those of the feature `documents`.
#[derive(Clone)]
pub struct Readers {
    /// The first that takes a file reads it. All come before the built-in readers.
    added: Vec<Arc<dyn DocumentReader>>,
    /// The program for a PDF whose pages are pictures.
    for_scans: Option<Program>,
    time_limit: Duration,
    memory_limit: u64,
    /// Whether programs get their temporary files in [`MEMORY_DIR`].
    is_off_disk: bool,
}

/// Who reads a file.
enum Route<'r> {
    Added(&'r dyn DocumentReader),
    #[cfg(feature = "documents")]
    BuiltIn(crate::documents::Format),
    /// Its bytes are its text, or it has none.
    Nobody,
}

impl Readers {
    /// The defaults.
    pub fn new() -> Self {
        let (time_limit, memory_limit) = (Duration::from_secs(20), 1 << 30);
        Self { added: Vec::new(), for_scans: None, time_limit, memory_limit, is_off_disk: false }
    }

    /// Adds a reader. It is asked after those added before it, and before the built-in ones, also
    /// about attachments and the members of archives.
    #[must_use]
    pub fn reader(mut self, reader: impl DocumentReader + 'static) -> Self {
        self.added.push(Arc::new(reader));
        self
    }

    /// Adds a program, as [`reader`](Self::reader) adds a reader.
    #[must_use]
    pub fn program(mut self, program: Program) -> Self {
        if program.takes_scans() {
            self.for_scans.get_or_insert_with(|| program.clone());
        }
        self.reader(program)
    }

    /// The processor time that one file may take: 20 seconds by default. Each MiB of the file adds a
    /// twentieth of it.
    #[must_use]
    pub fn time_limit(mut self, limit: Duration) -> Self {
        self.time_limit = limit;
        self
    }

    /// The memory that one file may take besides its own bytes: 1 GiB by default.
    #[must_use]
    pub fn memory_limit(mut self, bytes: u64) -> Self {
        self.memory_limit = bytes;
        self
    }

    fn route(&self, head: &[u8]) -> Route<'_> {
        let head = &head[..head.len().min(crate::SNIFF_LEN)];
        if let Some(reader) = self.added.iter().find(|reader| takes(reader.as_ref(), head)) {
            return Route::Added(reader.as_ref());
        }
        #[cfg(feature = "documents")]
        if let Some(format) = crate::documents::Format::of(head) {
            return Route::BuiltIn(format);
        }
        Route::Nobody
    }
}

/// A reader that panics when it is asked takes the file, so that the panic is reported for it.
fn takes(reader: &dyn DocumentReader, head: &[u8]) -> bool {
    catch_unwind(AssertUnwindSafe(|| reader.takes(head))).unwrap_or(true)
}

impl Route<'_> {
    /// Whether the start of a file can be read without the rest.
    fn reads_starts(&self) -> bool {
        match self {
            Self::Added(_) => false,
            #[cfg(feature = "documents")]
            Self::BuiltIn(format) => format.is_sequential(),
            Self::Nobody => true,
        }
    }

    /// The text that `read` gives for the start of a document, which `is_cut` unless it is all of it.
    fn read_start<E>(
        &self,
        is_cut: bool,
        read: impl FnOnce() -> Result<Text, E>,
    ) -> Result<Text, E> {
        if !is_cut {
            return read();
        }
        let text = if self.reads_starts() { read()? } else { TextBuilder::new().finish() };
        let problem = format_args!("it is larger than {} MiB", MAX_INPUT_LEN >> 20);
        Ok(text.with_gap(Some(Gap::new(Reason::Limit, problem))))
    }

    /// How many bytes are wanted of the file that starts with `head`.
    fn input_limit(&self, head: &[u8]) -> u64 {
        match self {
            Self::Nobody if crate::is_text(head) => crate::text::MAX_TEXT_LEN as u64,
            Self::Nobody => crate::SNIFF_LEN as u64,
            _ => MAX_INPUT_LEN,
        }
    }
}

impl Default for Readers {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Readers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Readers")
            .field("added", &Vec::from_iter(self.added.iter().map(|reader| reader.id())))
            .field("time_limit", &self.time_limit)
            .field("memory_limit", &self.memory_limit)
            .finish()
    }
}
