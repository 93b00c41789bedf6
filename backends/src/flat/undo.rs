//! Snapshot isolation, through an in-memory undo log, for an engine that has no snapshots.
//!
//! Before a commit changes the live rows, it publishes their old values. A view reads the live row
//! first and the undo log second. So if the view saw a newer commit's change, the old value that
//! undoes it is already in the log. Old values are freed when the last view that needs them is
//! dropped.

use std::collections::BTreeMap;
use std::ops::Bound::{self, Excluded, Included};
use std::sync::{Arc, Mutex, OnceLock};

use super::{Changes, Span, View};
use crate::turns::lock;
use crate::{CommitError, Direction, Error, Result};

/// The newest rows of an engine, which may change between any two reads.
pub(crate) trait Live: Clone + Send + 'static {
    type Bytes: AsRef<[u8]> + Clone + Send + Sync;

    fn get(&self, key: &[u8]) -> Result<Option<Self::Bytes>>;

    fn rows(&self, span: Span<'_>) -> impl Iterator<Item = Result<(Self::Bytes, Self::Bytes)>>;
}

/// What keys held before they were changed. `None` is a key that did not exist.
type OldValues<B> = BTreeMap<Vec<u8>, Option<B>>;

/// The store between two commits. States form a linked list, from oldest to newest.
struct State<B> {
    next: OnceLock<Transition<B>>,
}

/// A commit: the values that it replaced, and the state that follows it.
struct Transition<B> {
    old: OldValues<B>,
    after: Arc<State<B>>,
}

impl<B> State<B> {
    fn new() -> Arc<Self> {
        Arc::new(Self { next: OnceLock::new() })
    }
}

impl<B> Drop for State<B> {
    // A loop, because dropping a long chain by recursion overflows the stack.
    fn drop(&mut self) {
        let mut next = self.next.take();
        while let Some(mut state) = next.and_then(|next| Arc::into_inner(next.after)) {
            next = state.next.take();
        }
    }
}

pub(crate) struct UndoLog<L: Live> {
    live: L,
    committed: Mutex<Arc<State<L::Bytes>>>,
}

impl<L: Live> UndoLog<L> {
    pub fn new(live: L) -> Self {
        Self { live, committed: Mutex::new(State::new()) }
    }

    pub fn view(&self) -> UndoView<L> {
        let state = Arc::clone(&lock(&self.committed));
        UndoView { live: self.live.clone(), undone: OldValues::new(), state }
    }

    /// Runs `apply`, which makes `changes` to the live rows. No view sees them until it succeeds.
    /// If it fails, the contents of the live rows are unknown. Views then keep seeing the state
    /// before it, and every later commit is refused.
    pub fn commit(
        &self,
        changes: &Changes<'_>,
        apply: impl FnOnce(&L) -> Result<()>,
    ) -> Result<(), CommitError> {
        let mut old = OldValues::new();
        let recorded = changes.try_for_each(|key, _, _| {
            old.insert(key.to_vec(), self.live.get(key)?);
            Ok(())
        });
        recorded.map_err(CommitError::NotApplied)?;
        let after = State::new();
        if lock(&self.committed).next.set(Transition { old, after: Arc::clone(&after) }).is_err() {
            let advice = "an earlier commit failed: close the store and open it again";
            return Err(CommitError::NotApplied(Error::Other(advice.into())));
        }
        apply(&self.live).map_err(CommitError::Unknown)?;
        // Bound to a name so that the old values are freed after the mutex is released.
        let _before = std::mem::replace(&mut *lock(&self.committed), after);
        Ok(())
    }
}

pub(crate) struct UndoView<L: Live> {
    live: L,
    /// The old values of every commit between the start of the view and `state`.
    undone: OldValues<L::Bytes>,
    state: Arc<State<L::Bytes>>,
}

impl<L: Live> UndoView<L> {
    /// The old values of every commit since the view began, oldest first.
    ///
    /// All commits but the newest are merged into one map, so that reads stay fast after many
    /// commits. The newest is left in place, so that a short-lived view does not have to copy one
    /// large commit.
    fn old_values(&mut self) -> impl Iterator<Item = &OldValues<L::Bytes>> {
        while let Some(Transition { old, after }) = self.state.next.get()
            && after.next.get().is_some()
        {
            for (key, value) in old {
                self.undone.entry(key.clone()).or_insert_with(|| value.clone());
            }
            self.state = Arc::clone(after);
        }
        std::iter::once(&self.undone).chain(self.state.next.get().map(|next| &next.old))
    }

    fn value(&mut self, key: &[u8]) -> Result<Option<L::Bytes>> {
        let live = self.live.get(key)?;
        Ok(self.old_values().find_map(|old| old.get(key)).cloned().unwrap_or(live))
    }
}

impl<L: Live> View for UndoView<L> {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.value(key)?.map(|value| value.as_ref().to_vec()))
    }

    fn contains(&mut self, key: &[u8]) -> Result<bool> {
        Ok(self.value(key)?.is_some())
    }

    fn scan(&mut self, span: Span<'_>, mut visit: impl FnMut(&[u8], &[u8]) -> bool) -> Result<()> {
        let forward = span.direction == Direction::Forward;
        let live = self.live.clone();
        let mut rows = live.rows(span);
        let mut row = rows.next().transpose()?;
        let mut passed: Option<Vec<u8>> = None;
        loop {
            let rest: (Bound<&[u8]>, Bound<&[u8]>) = match passed.as_deref() {
                None => (Included(span.start), Excluded(span.end)),
                Some(key) if forward => (Excluded(key), Excluded(span.end)),
                Some(key) => (Included(span.start), Excluded(key)),
            };
            let old_rows = self.old_values().filter_map(|old| {
                let mut range = old.range::<[u8], _>(rest);
                let (key, value) = if forward { range.next() } else { range.next_back() }?;
                Some((key.as_slice(), value.as_ref()))
            });
            let live_row = row.as_ref().map(|(key, value)| (key.as_ref(), Some(value)));
            // Of equal keys `min_by` keeps the first, which has the oldest value.
            let next = old_rows
                .chain(live_row)
                .min_by(|(a, _), (b, _)| if forward { a.cmp(b) } else { b.cmp(a) });
            let Some((key, value)) = next else { return Ok(()) };
            if value.is_some_and(|value| !visit(key, value.as_ref())) {
                return Ok(());
            }
            passed = Some(key.to_vec());
            if live_row.is_some_and(|(live_key, _)| live_key == key) {
                row = rows.next().transpose()?;
            }
        }
    }
}
