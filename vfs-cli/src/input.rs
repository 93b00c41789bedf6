//! Standard input.

use std::io::{self, BufRead, BufReader, IsTerminal, Read, Write};

use vfs_core::{Spool, VaultOptions};

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::output::messages;

const HELD_IN_MEMORY: usize = 16 << 20;
/// One byte past the library's limit, so that the library refuses a larger document with its own error.
const LARGEST_DOCUMENT: u64 = vfs_core::limits::MAX_DOCUMENT_LEN as u64 + 1;

/// Standard input, as a stream. Call this before opening the vault. On an engine that serves one process
/// at a time it reads all the input first, since the program that writes it may need the vault too.
pub fn stream(cx: &mut Context) -> Result<Box<dyn Read>> {
    cx.refuse_at()?;
    let is_exclusive = cx.is_exclusive()?;
    let stdin = open(cx)?;
    Ok(if is_exclusive { spool(stdin)? } else { Box::new(stdin) })
}

/// All of the input. Call it before opening the vault.
pub fn document(cx: &mut Context) -> Result<Vec<u8>> {
    cx.refuse_at()?;
    let mut bytes = Vec::new();
    open(cx)?.take(LARGEST_DOCUMENT).read_to_end(&mut bytes).map_err(Failure::Input)?;
    Ok(bytes)
}

fn open(cx: &mut Context) -> Result<io::StdinLock<'static>> {
    VaultOptions::check_input(cx.vault_dir()?, io::stdin())?;
    if io::stdin().is_terminal() {
        messages::note("reading from the terminal: end with Ctrl-D");
        cx.out.hide_progress();
    }
    Ok(io::stdin().lock())
}

fn spool(source: impl Read) -> Result<Box<dyn Read>> {
    let (mut source, mut start) = (BufReader::with_capacity(256 << 10, source), Vec::new());
    (&mut source).take(HELD_IN_MEMORY as u64).read_to_end(&mut start).map_err(Failure::Input)?;
    if start.len() < HELD_IN_MEMORY {
        return Ok(Box::new(io::Cursor::new(start)));
    }
    let mut rest = Spool::new().map_err(Failure::Spool)?;
    loop {
        let bytes = source.fill_buf().map_err(Failure::Input)?;
        if bytes.is_empty() {
            return Ok(Box::new(io::Cursor::new(start).chain(rest)));
        }
        rest.write_all(bytes).map_err(Failure::Spool)?;
        let len = bytes.len();
        source.consume(len);
    }
}
