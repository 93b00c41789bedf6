//! Stands in for `events.rs` on a system without inotify, where a tree has to be scanned.

use std::io;

use super::{Directory, Event};

pub(crate) enum Events {}

impl Events {
    pub(crate) fn new() -> io::Result<Self> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "this system has no inotify"))
    }

    pub(crate) fn watch(&mut self, _: &[u8], _: &Directory) -> io::Result<()> {
        match *self {}
    }

    pub(crate) fn take(&mut self) -> Vec<Event> {
        match *self {}
    }
}
