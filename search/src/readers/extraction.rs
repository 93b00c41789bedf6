//! Reading one file, and the files inside it, in this process.

use std::convert::Infallible;
use std::io::Read;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::{DocumentReader, Readers, Route};
use crate::{Gap, Reason, SNIFF_LEN, Text, TextBuilder};

/// The state of reading one file of the vault.
pub(crate) struct Extraction<'r> {
    readers: &'r Readers,
    #[cfg(feature = "documents")]
    pub(crate) nesting: crate::documents::Nesting,
}

impl<'r> Extraction<'r> {
    pub(crate) fn new(readers: &'r Readers) -> Self {
        Self {
            readers,
            #[cfg(feature = "documents")]
            nesting: Default::default(),
        }
    }

    /// The text of the file that `input` gives. No more of it is read than is needed.
    pub(crate) fn read(&self, input: &mut dyn Read) -> Text {
        let mut bytes = Vec::new();
        let mut failure = input.take(SNIFF_LEN as u64).read_to_end(&mut bytes).err();
        let route = self.readers.route(&bytes);
        #[cfg(feature = "documents")]
        if let (Route::BuiltIn(format), None) = (&route, &failure)
            && format.is_stream()
        {
            return guarded(|out| format.read_stream(&mut bytes.chain(input), self, out)).finish();
        }
        let limit = route.input_limit(&bytes);
        if failure.is_none() && limit > SNIFF_LEN as u64 {
            failure = input.take(limit + 1 - bytes.len() as u64).read_to_end(&mut bytes).err();
        }
        let is_cut = bytes.len() as u64 > limit;
        bytes.truncate(limit as usize);
        let Ok(text): Result<_, Infallible> = match route {
            Route::Nobody => Ok(Text::of_bytes(bytes, is_cut)),
            Route::Added(reader) => route.read_start(is_cut, || {
                Ok(self.finish(&bytes, guarded(|out| read_with(reader, &bytes, out))))
            }),
            #[cfg(feature = "documents")]
            Route::BuiltIn(format) => route.read_start(is_cut, || {
                let bytes = std::sync::Arc::new(bytes);
                Ok(self.finish(&bytes, guarded(|out| format.read(&bytes, self, out))))
            }),
        };
        match failure {
            Some(error) => text.with_gap(Some(error.into())),
            None => text,
        }
    }

    /// Hands a PDF that turned out to be a scan to the program for scans, if there is one.
    fn finish(&self, bytes: &[u8], out: TextBuilder) -> Text {
        let text = out.finish();
        let is_scan = text.gap().is_some_and(|gap| gap.reason == Reason::Scan);
        match &self.readers.for_scans {
            Some(program) if is_scan && infer::archive::is_pdf(bytes) => guarded(|out| {
                let read = program.read(bytes, out);
                out.append(None, &text);
                read
            })
            .finish(),
            _ => text,
        }
    }
}

fn read_with(reader: &dyn DocumentReader, bytes: &[u8], out: &mut TextBuilder) -> Result<(), Gap> {
    // If asking has panicked, it does so again here, where that is reported.
    reader.takes(&bytes[..bytes.len().min(SNIFF_LEN)]);
    reader.read(bytes, out)
}

/// Runs a reader, and keeps its text if it fails or panics.
fn guarded(read: impl FnOnce(&mut TextBuilder) -> Result<(), Gap>) -> TextBuilder {
    let mut out = TextBuilder::new();
    match catch_unwind(AssertUnwindSafe(|| read(&mut out))) {
        Ok(Ok(())) => {}
        Ok(Err(gap)) => out.note(gap),
        Err(_) => out.note(Gap::broken("its reader panicked")),
    }
    out
}
