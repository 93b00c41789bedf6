//! Buffered standard output.

use std::io::{self, Write};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::pump::Pump;
use crate::failure::{Failure, Result};

const BUFFER_LEN: usize = 64 << 10;

#[derive(Default)]
pub struct Sink {
    buffer: Vec<u8>,
    must_not_block: bool,
    /// The thread that writes. The first flush starts it, so a command with little output has none.
    pump: Option<Pump>,
}

impl Sink {
    pub fn never_block(&mut self) {
        self.must_not_block = true;
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result {
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() >= BUFFER_LEN { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> Result {
        if self.must_not_block && self.pump.is_none() {
            self.pump = Some(Pump::start(write_out)?);
        }
        self.send()
    }

    /// Whether the reader has gone. A write would tell too, but there may be nothing to write.
    pub fn is_closed(&self) -> bool {
        let stdout = io::stdout();
        let mut watched = [PollFd::new(&stdout, PollFlags::empty())];
        poll(&mut watched, Some(&Timespec::default())).is_ok()
            && watched[0].revents().intersects(PollFlags::ERR | PollFlags::HUP)
    }

    /// Waits until everything has been written.
    pub fn finish(mut self) -> Result {
        let sent = self.send();
        self.pump.map_or(Ok(()), Pump::finish).and(sent)
    }

    fn send(&mut self) -> Result {
        let sent = match &self.pump {
            _ if self.buffer.is_empty() => Ok(()),
            Some(pump) => pump.push(&self.buffer),
            None => write_out(&self.buffer),
        };
        self.buffer.clear();
        sent
    }
}

fn write_out(bytes: &[u8]) -> Result {
    let mut stdout = io::stdout().lock();
    stdout.write_all(bytes).and_then(|()| stdout.flush()).map_err(Failure::Output)
}
