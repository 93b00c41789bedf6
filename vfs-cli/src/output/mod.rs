//! Results on standard output, remarks on standard error, and the outcome that they add up to.

mod access;
mod conflicts;
pub mod diff;
mod import;
mod line;
pub mod messages;
pub mod passwords;
mod progress;
mod pump;
mod search;
mod sink;
pub mod style;
#[cfg(feature = "sync")]
mod sync;

use std::fmt::Display;
use std::io::{self, IsTerminal};
use std::ops::ControlFlow;
use std::sync::Arc;

pub use vfs_core::json::Object;
use vfs_core::{Error, Receipt, Seq, Vault};

pub use access::first_few;
pub use line::{Line, counted, some_of};
use progress::Bar;
use sink::Sink;
use style::Look;

use crate::failure::{Outcome, Result};

/// A message for standard error. These are printed when the command ends, so that they follow the
/// results, and a slow reader of them cannot keep the vault open.
enum Remark {
    Note(String),
    Hint(String),
    Warning(String),
    Skipped(String),
    /// A note that `-q` lets through, such as why nothing was done.
    Needed(String),
}

impl Remark {
    fn print(&self, quiet: bool) {
        match self {
            Self::Skipped(text) => messages::skipped(text),
            Self::Warning(text) => messages::warning(text),
            Self::Needed(text) => messages::needed_note(text),
            Self::Note(text) => messages::note(text),
            Self::Hint(text) if !quiet => messages::hint(text),
            Self::Hint(_) => {}
        }
    }
}

pub struct Output {
    sink: Sink,
    look: Look,
    json: bool,
    quiet: bool,
    /// With `--json`, the last line on standard error of a command whose answer is no.
    refusal: Option<Object>,
    bar: Option<Arc<Bar>>,
    remarks: Vec<Remark>,
    outcome: Outcome,
    committed: Option<Seq>,
}

impl Output {
    pub fn new(json: bool, quiet: bool) -> Self {
        Self {
            sink: Sink::default(),
            look: Look::of(&io::stdout()),
            json,
            quiet,
            refusal: None,
            bar: (io::stderr().is_terminal() && !quiet).then(Arc::default),
            remarks: Vec::new(),
            outcome: Outcome::Done,
            committed: None,
        }
    }

    pub fn is_json(&self) -> bool {
        self.json
    }

    pub fn is_quiet(&self) -> bool {
        self.quiet
    }

    pub fn is_terminal(&self) -> bool {
        self.look.terminal
    }

    /// One result, in the form that was asked for.
    pub fn item(
        &mut self,
        json: impl FnOnce(Object) -> Object,
        text: impl FnOnce(Line) -> Line,
    ) -> Result {
        if self.json { self.object(json(Object::default())) } else { self.line(text) }
    }

    /// An [`item`](Self::item) that says what is wrong, and so is printed with `-q` too.
    pub fn problem(
        &mut self,
        json: impl FnOnce(Object) -> Object,
        text: impl FnOnce(Line) -> Line,
    ) -> Result {
        if self.json { self.only_json(json) } else { self.bytes(&text(Line::new(self.look)).end()) }
    }

    pub fn object(&mut self, object: Object) -> Result {
        self.bytes(format!("{object}\n").as_bytes())
    }

    pub fn line(&mut self, text: impl FnOnce(Line) -> Line) -> Result {
        if self.quiet { Ok(()) } else { self.bytes(&text(Line::new(self.look)).end()) }
    }

    /// Exactly these bytes, wherever they go and whatever the flags.
    pub fn bytes(&mut self, bytes: &[u8]) -> Result {
        self.sink.write(bytes)?;
        if self.look.terminal {
            self.clear_progress();
            self.sink.flush()?;
        }
        Ok(())
    }

    /// Sends what has been printed so far, for a command that goes on running.
    pub fn flush(&mut self) -> Result {
        self.sink.flush()
    }

    pub fn is_closed(&self) -> bool {
        self.sink.is_closed()
    }

    /// Reports a write that prints nothing without `--json`, as `cp` does in a shell.
    pub fn receipt(&mut self, receipt: Receipt, json: impl FnOnce(Object) -> Object) -> Result {
        self.record(receipt);
        if self.json { self.object(json(Object::default()).receipt(receipt)) } else { Ok(()) }
    }

    /// Reports a command that makes no commit, and prints nothing without `--json`.
    pub fn only_json(&mut self, json: impl FnOnce(Object) -> Object) -> Result {
        if self.json { self.object(json(Object::default())) } else { Ok(()) }
    }

    /// Reports a write with a line of summary, followed by its commit's number.
    pub fn summary(
        &mut self,
        receipt: Receipt,
        json: impl FnOnce(Object) -> Object,
        text: impl FnOnce(Line) -> Line,
    ) -> Result {
        self.record(receipt);
        self.item(
            |object| json(object).receipt(receipt),
            |line| match receipt.seq {
                Some(seq) => text(line).styled(style::FAINT, format_args!(" (commit {seq})")),
                None => text(line),
            },
        )
    }

    fn record(&mut self, receipt: Receipt) {
        self.committed = receipt.seq;
        if receipt.repeated {
            let first = receipt.seq.map_or("no change".into(), |seq| format!("commit {seq}"));
            self.note(format!("a repeat of the request that made {first}: nothing was done now"));
        }
    }

    /// An item of a listing, or `None` if it is damaged or pruned, which is then reported.
    pub fn readable<T>(&mut self, item: vfs_core::Result<T>) -> Result<Option<T>> {
        match item {
            Err(error @ (Error::Damaged { .. } | Error::Pruned { .. })) => {
                self.skipped(error);
                Ok(None)
            }
            item => Ok(Some(item?)),
        }
    }

    pub fn skipped(&mut self, what: impl Display) {
        self.outcome = self.outcome.max(Outcome::Partial);
        self.remarks.push(Remark::Skipped(what.to_string()));
    }

    pub fn note(&mut self, text: impl Into<String>) {
        self.remarks.push(Remark::Note(text.into()));
    }

    pub fn needed_note(&mut self, text: String) {
        self.remarks.push(Remark::Needed(text));
    }

    pub fn hint(&mut self, text: impl Into<String>) {
        self.remarks.push(Remark::Hint(text.into()));
    }

    pub fn warning(&mut self, text: String) {
        self.remarks.push(Remark::Warning(text));
    }

    /// Makes the exit status 1. `note` tells a person why, and with `--json` `error` tells a script.
    pub fn refused(&mut self, error: &Error, note: String) {
        self.needed_note(note);
        self.answer_no_as(Object::new().error(error));
    }

    /// Makes the exit status 1. With `--json`, `error` becomes the last line on standard error.
    pub fn answer_no_as(&mut self, error: Object) {
        self.answer_no();
        self.refusal = self.json.then_some(error);
    }

    pub fn answer_no(&mut self) {
        self.outcome = self.outcome.max(Outcome::No);
    }

    #[cfg(feature = "run")]
    pub fn exit_with(&mut self, outcome: Outcome) {
        self.outcome = outcome;
    }

    pub fn outcome(&self) -> Outcome {
        self.outcome
    }

    /// The commit that the command made, which an error in printing must still mention.
    pub fn committed(&self) -> Option<Seq> {
        self.committed
    }

    /// From now on no write waits for the reader of standard output.
    pub fn never_block(&mut self) {
        self.sink.never_block();
    }

    /// A handle whose long operations show a progress bar, if anyone is there to see it.
    pub fn watch(&self, vault: Vault) -> Vault {
        let Some(bar) = self.bar.clone() else { return vault };
        vault.with_progress(move |progress| {
            bar.show(progress);
            ControlFlow::Continue(())
        })
    }

    pub fn hide_progress(&mut self) {
        self.bar = None;
    }

    pub fn clear_progress(&self) {
        self.bar.iter().for_each(|bar| bar.clear());
    }

    /// [`clear_progress`](Self::clear_progress), for a callback.
    #[cfg(feature = "sync")]
    pub fn progress_clearer(&self) -> impl Fn() + Send + Sync + use<> {
        let bar = self.bar.clone();
        move || bar.iter().for_each(|bar| bar.clear())
    }

    /// Prints the remarks so far, for a command that goes on running.
    pub fn print_remarks(&mut self) {
        self.clear_progress();
        self.remarks.drain(..).for_each(|remark| remark.print(self.quiet));
    }

    /// Waits until standard output has been written, and then prints the remarks.
    pub fn finish(self) -> Result {
        self.clear_progress();
        let written = self.sink.finish();
        let is_problem =
            |remark: &Remark| matches!(remark, Remark::Skipped(_) | Remark::Warning(_));
        let shown = self.remarks.iter().filter(|remark| written.is_ok() || is_problem(remark));
        shown.for_each(|remark| remark.print(self.quiet));
        self.refusal.iter().for_each(messages::json);
        written
    }
}
