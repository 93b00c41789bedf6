//! The progress bar, which appears only once the work has proved long.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressState, ProgressStyle};
use vfs_core::{Phase, Progress};

const DELAY: Duration = Duration::from_millis(400);
const TICK: Duration = Duration::from_millis(100);

pub struct Bar(Mutex<State>);

struct State {
    hidden_until: Instant,
    shown: Option<((Phase, &'static str), ProgressBar)>,
}

impl Default for Bar {
    fn default() -> Self {
        Self(Mutex::new(State { hidden_until: Instant::now() + DELAY, shown: None }))
    }
}

impl Bar {
    pub fn show(&self, progress: &Progress) {
        // If another thread is drawing, this update is dropped so that the worker need not wait.
        let Ok(mut state) = self.0.try_lock() else { return };
        if Instant::now() < state.hidden_until {
            return;
        }
        let (template, position, length) = layout(progress);
        match &state.shown {
            Some((shape, bar)) if *shape == (progress.phase, template) => {
                length.inspect(|&length| bar.set_length(length));
                bar.set_position(position);
            }
            _ => {
                state.remove();
                let bar = length.map_or_else(ProgressBar::no_length, ProgressBar::new);
                let bar = bar.with_style(style(template)).with_prefix(verb(progress.phase));
                bar.set_position(position);
                bar.reset_eta();
                bar.enable_steady_tick(TICK);
                state.shown = Some(((progress.phase, template), bar));
            }
        }
    }

    /// Erases the bar, so that other text can be printed.
    pub fn clear(&self) {
        let mut state = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        state.remove();
        state.hidden_until = Instant::now() + DELAY;
    }
}

impl State {
    fn remove(&mut self) {
        if let Some((_, bar)) = self.shown.take() {
            bar.finish_and_clear();
        }
    }
}

/// The bar's template, position and length. It counts bytes if their total is known, else items.
fn layout(progress: &Progress) -> (&'static str, u64, Option<u64>) {
    let Progress { items, total_items, bytes, total_bytes, .. } = *progress;
    if total_bytes.is_some_and(|total| total > 0) {
        ("{prefix:.bold} [{wide_bar}] {percent}%, {bytes_per_sec}, {eta} left", bytes, total_bytes)
    } else if total_items.is_some() {
        ("{prefix:.bold} [{wide_bar}] {percent}%, {rate}, {eta} left", items, total_items)
    } else if bytes > 0 {
        ("{prefix:.bold} {spinner} {bytes}, {bytes_per_sec}", bytes, None)
    } else {
        ("{prefix:.bold} {spinner} {human_pos}, {rate}", items, None)
    }
}

fn style(template: &str) -> ProgressStyle {
    let rate = |state: &ProgressState, out: &mut dyn std::fmt::Write| {
        let _ = write!(out, "{:.0}/s", state.per_sec());
    };
    let style = ProgressStyle::with_template(template);
    style
        .unwrap_or_else(|_| ProgressStyle::default_bar())
        .progress_chars("=> ")
        .with_key("rate", rate)
}

fn verb(phase: Phase) -> &'static str {
    match phase {
        Phase::Scanning => "Scanning",
        Phase::Storing => "Storing",
        Phase::Committing => "Committing",
        Phase::Indexing => "Indexing",
        Phase::Exporting => "Exporting",
        Phase::Copying => "Copying",
        Phase::Verifying => "Verifying",
        Phase::Collecting => "Collecting",
        Phase::Sending => "Sending",
        _ => "Working",
    }
}
