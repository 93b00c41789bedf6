//! Files inside files, and the limits on how deep they lie and how far they expand.

use std::cell::Cell;
use std::io::{self, ErrorKind, Read};

use super::Outcome;
use crate::readers::Extraction;
use crate::{Gap, Reason, Text, TextBuilder};

/// How many archives, mails and documents may lie one inside the other.
const MAX_DEPTH: u8 = 12;
/// The most bytes that may be unpacked from one file, counted at each level.
const MAX_EXPANSION: u64 = 4 << 30;
/// A picture or an unknown binary below this size, such as a logo in a mail, is not worth reporting.
const WORTH_REPORTING: u64 = 32 << 10;

#[derive(Default)]
pub(crate) struct Nesting {
    depth: Cell<u8>,
    expanded: Cell<u64>,
}

/// A reader that counts towards [`MAX_EXPANSION`].
pub(super) struct Metered<'n, R> {
    input: R,
    nesting: &'n Nesting,
}

impl Nesting {
    pub(super) fn meter<R>(&self, input: R) -> Metered<'_, R> {
        Metered { input, nesting: self }
    }

    pub(super) fn is_spent(&self) -> bool {
        self.expanded.get() > MAX_EXPANSION
    }
}

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.input.read(buffer)?;
        self.nesting.expanded.update(|sum| sum + len as u64);
        if self.nesting.is_spent() {
            let problem = format!("it unpacks to more than {} GiB", MAX_EXPANSION >> 30);
            return Err(io::Error::new(ErrorKind::FileTooLarge, problem));
        }
        Ok(len)
    }
}

impl Extraction<'_> {
    /// Adds the one file that a compressed stream holds.
    pub(super) fn unwrap(&self, input: &mut dyn Read, out: &mut TextBuilder) -> Outcome {
        let text = self.inner(input)?;
        out.append(None, &text);
        text.gap().cloned().map_or(Ok(()), Err)
    }

    /// Adds the name and the text of an attachment or a member of `size` bytes. What goes wrong with
    /// it is noted, and the caller can go on to the next.
    pub(super) fn member(
        &self,
        name: &str,
        size: u64,
        input: &mut dyn Read,
        out: &mut TextBuilder,
    ) {
        out.start_part(name);
        out.push_line(name);
        let gap = match self.inner(input) {
            Ok(text) => {
                out.append(Some(name), &text);
                text.gap().cloned()
            }
            Err(gap) => Some(gap),
        };
        let matters = |gap: &Gap| !gap.is_minor() || size >= WORTH_REPORTING;
        if let Some(gap) = gap.filter(matters) {
            out.note(Gap::new(gap.reason, format_args!("{name}: {gap}")));
        }
    }

    pub(super) fn inner(&self, input: &mut dyn Read) -> Result<Text, Gap> {
        let depth = self.nesting.depth.get();
        if depth == MAX_DEPTH {
            let problem = format_args!("it nests files more than {MAX_DEPTH} deep");
            return Err(Gap::new(Reason::Limit, problem));
        }
        self.nesting.depth.set(depth + 1);
        let text = self.read(&mut self.nesting.meter(input));
        self.nesting.depth.set(depth);
        Ok(text)
    }
}
