//! Decoding a file piece by piece.

use std::fmt;

use encoding_rs::{CoderResult, Encoding};

use super::code_page::{self, CONTEXT_LEN, SAMPLE_LEN};
use super::sniff::{self, Form};

/// Decodes a file of any size in bounded memory.
///
/// It gives the text that [`decode`](crate::decode) gives, except that it chooses between UTF-8 and
/// a code page on the 64 KiB from the first byte outside ASCII, not on the whole file.
pub struct Decoder(State);

enum State {
    /// The encoding is not chosen yet. `held` is the sample so far, preceded by `context` bytes of
    /// ASCII that were already output.
    Undecided {
        held: Vec<u8>,
        context: usize,
    },
    Known(encoding_rs::Decoder),
    Utf32 {
        big_endian: bool,
        held: Vec<u8>,
        past_mark: bool,
    },
    Finished,
}

impl Decoder {
    /// A decoder for the file that starts with `head`, or `None` if it is binary.
    ///
    /// `head` is what [`is_text`](crate::is_text) takes. This call does not decode it, so pass
    /// those bytes to [`push`](Self::push) too.
    pub fn for_head(head: &[u8]) -> Option<Decoder> {
        sniff::form(head).map(Self::new)
    }

    pub(super) fn new(form: Form) -> Self {
        Self(match form {
            Form::AsciiCompatible => State::Undecided { held: Vec::new(), context: 0 },
            Form::Known(encoding) => State::Known(encoding.new_decoder_with_bom_removal()),
            Form::Utf32 { big_endian } => {
                State::Utf32 { big_endian, held: Vec::new(), past_mark: false }
            }
        })
    }

    /// Appends the text of the file's next bytes to `out`.
    ///
    /// Some text may be held back until `last` is true. Anything pushed after that is ignored.
    pub fn push(&mut self, mut bytes: &[u8], last: bool, out: &mut String) {
        match &mut self.0 {
            State::Undecided { held, context } => {
                if held.len() == *context {
                    let ascii;
                    (ascii, bytes) = bytes.split_at(Encoding::ascii_valid_up_to(bytes));
                    out.push_str(str::from_utf8(ascii).unwrap_or_default());
                    held.extend(&ascii[ascii.len().saturating_sub(CONTEXT_LEN)..]);
                    held.drain(..held.len().saturating_sub(CONTEXT_LEN));
                    *context = held.len();
                }
                let wanted = *context + SAMPLE_LEN - held.len();
                let (sample, rest) = bytes.split_at(wanted.min(bytes.len()));
                held.extend(sample);
                if last || sample.len() == wanted {
                    let mut decoder = code_page::guess(held).new_decoder_without_bom_handling();
                    transcode(&mut decoder, &held[*context..], false, out);
                    transcode(&mut decoder, rest, last, out);
                    self.0 = State::Known(decoder);
                }
            }
            State::Known(decoder) => transcode(decoder, bytes, last, out),
            State::Utf32 { big_endian, held, past_mark } => {
                held.extend(bytes);
                let (units, rest) = held.as_chunks();
                for &unit in units {
                    if std::mem::replace(past_mark, true) {
                        let c = sniff::utf32_char(unit, *big_endian);
                        out.push(c.unwrap_or(char::REPLACEMENT_CHARACTER));
                    }
                }
                *held = rest.to_vec();
                out.extend((last && !held.is_empty()).then_some(char::REPLACEMENT_CHARACTER));
            }
            State::Finished => {}
        }
        if last {
            self.0 = State::Finished;
        }
    }
}

impl fmt::Debug for Decoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decoder").finish_non_exhaustive()
    }
}

fn transcode(decoder: &mut encoding_rs::Decoder, mut bytes: &[u8], last: bool, out: &mut String) {
    /// Room for what the decoder held back, so that each round makes progress.
    const SLACK: usize = 16;

    loop {
        out.reserve(bytes.len() + SLACK);
        let (result, read, _) = decoder.decode_to_string(bytes, out, last);
        if result == CoderResult::InputEmpty {
            return;
        }
        bytes = &bytes[read..];
    }
}
