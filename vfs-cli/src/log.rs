//! `VFS_LOG`: the library's spans, on standard error.

use tracing_subscriber::filter::{LevelFilter, Targets, filter_fn};
use tracing_subscriber::fmt::format::FmtSpan;
use tracing_subscriber::prelude::*;

use crate::output::messages;

/// The variable holds a level, such as `debug`, or a list such as `info,vfs::lock=debug`.
pub fn start() {
    let Some(text) = std::env::var_os("VFS_LOG").filter(|text| !text.is_empty()) else { return };
    // A word that is no level would pass for a target, and nothing would be logged.
    let is_ours = |(target, _): (&str, LevelFilter)| target.starts_with("vfs");
    let targets = text.to_str().and_then(|text| text.parse::<Targets>().ok());
    let Some(targets) = targets.filter(|targets| targets.iter().all(is_ours)) else {
        return messages::warning(
            "VFS_LOG is ignored: give a level, such as `debug`, or a list such as `info,vfs::lock=debug`",
        );
    };
    let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr);
    // Nothing is promised of what other crates put in their logs.
    let only_ours = filter_fn(|span| span.target().starts_with("vfs::"));
    let lines = lines.with_span_events(FmtSpan::CLOSE).with_filter(targets).with_filter(only_ours);
    tracing_subscriber::registry().with(lines).init();
}
