//! Applying a git pack delta as a stream. `gitformat-pack(5)` describes the instructions.

use std::io::{self, BufRead, Read};

use super::stream::damaged;
use crate::Spool;

pub(super) struct Delta<R> {
    base: Spool,
    instructions: R,
    /// The offset in the base that a copy instruction reads next. `None` for an insert instruction,
    /// whose bytes are in the delta itself.
    base_offset: Option<u64>,
    /// How many bytes the current instruction has yet to give.
    remaining: u64,
}

impl<R: BufRead> Delta<R> {
    pub(super) fn new(base: Spool, instructions: R) -> io::Result<Self> {
        let mut delta = Self { base, instructions, base_offset: None, remaining: 0 };
        // Skip the sizes of the base and of the result. Checking the result's id covers both.
        for _ in 0..2 {
            while delta.byte()? & 0x80 != 0 {}
        }
        Ok(delta)
    }

    fn byte(&mut self) -> io::Result<u8> {
        let mut byte = [0];
        self.instructions.read_exact(&mut byte).map(|()| byte[0])
    }

    /// A little-endian number, of which only the bytes whose bits are set in `present` are stored.
    fn number(&mut self, present: u8) -> io::Result<u64> {
        let mut places = (0..4).filter(|place| present >> place & 1 == 1);
        places.try_fold(0, |number, place| Ok(number | u64::from(self.byte()?) << (8 * place)))
    }

    fn next_instruction(&mut self) -> io::Result<()> {
        (self.base_offset, self.remaining) = match self.byte()? {
            0 => return Err(damaged("a delta has an unknown instruction")),
            len @ ..0x80 => (None, len.into()),
            copy => match (self.number(copy & 0xf)?, self.number(copy >> 4 & 0x7)?) {
                (offset, 0) => (Some(offset), 0x1_0000),
                (offset, len) => (Some(offset), len),
            },
        };
        Ok(())
    }
}

impl<R: BufRead> Read for Delta<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.remaining == 0 && !self.instructions.fill_buf()?.is_empty() {
            self.next_instruction()?;
        }
        let len = buffer.len().min(self.remaining as usize);
        match &mut self.base_offset {
            Some(offset) => {
                self.base.read_exact_at(&mut buffer[..len], *offset)?;
                *offset += len as u64;
            }
            None => self.instructions.read_exact(&mut buffer[..len])?,
        }
        self.remaining -= len as u64;
        Ok(len)
    }
}
