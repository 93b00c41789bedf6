//! Values that Python objects hold, and that `close` takes away.
//!
//! Python frees an object when it pleases, but a vault on sled or RocksDB keeps other processes out
//! until its last view, iterator and file has gone. So each of those belongs to a [`Scope`], and
//! closing a handle closes all that came from it.

use std::mem;
use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};
use std::thread::{self, ThreadId};

use super::fork::is_forked;
use super::{Failure, POLL, Result, go_on, lock, misuse};

trait Close: Send + Sync {
    fn close(&self);
}

/// The values and the inner scopes that are closed together.
pub struct Scope {
    /// `None` once it is closed.
    members: Mutex<Option<Vec<Weak<dyn Close>>>>,
    /// Keeps this within reach of the outermost scope after the handles between them are freed.
    _outer: Option<Arc<Scope>>,
}

impl Scope {
    pub fn new() -> Arc<Self> {
        Arc::new(Self { members: Mutex::new(Some(Vec::new())), _outer: None })
    }

    pub fn inner(self: &Arc<Self>) -> Arc<Self> {
        self.add(Self { members: Mutex::new(Some(Vec::new())), _outer: Some(self.clone()) })
    }

    /// `noun` names the value in the error that follows a close.
    pub fn hold<T: Send + 'static>(self: &Arc<Self>, noun: &'static str, value: T) -> Held<T> {
        let (state, _scope) = (Mutex::new(State::Idle(value)), self.clone());
        Held(self.add(Slot { state, returned: Condvar::new(), noun, _scope }))
    }

    fn add<T: Close + 'static>(&self, member: T) -> Arc<T> {
        let member = Arc::new(member);
        let is_open = lock(&self.members).as_mut().is_some_and(|members| {
            if members.len() == members.capacity() {
                members.retain(|member| member.strong_count() > 0);
                members.reserve(members.len());
            }
            members.push(Arc::downgrade(&member) as Weak<dyn Close>);
            true
        });
        if !is_open {
            member.close();
        }
        member
    }

    /// A value that another thread is using is dropped when that call ends. In a forked child this
    /// does nothing, so that leaving a `with` block there is harmless.
    pub fn close(&self) {
        if !is_forked() {
            let members = lock(&self.members).take().unwrap_or_default();
            members.iter().rev().filter_map(Weak::upgrade).for_each(|member| member.close());
        }
    }

    pub fn is_closed(&self) -> bool {
        is_forked() || lock(&self.members).is_none()
    }
}

impl Close for Scope {
    fn close(&self) {
        Scope::close(self);
    }
}

enum State<T> {
    Idle(T),
    LentTo(ThreadId),
    Closed,
}

struct Slot<T> {
    state: Mutex<State<T>>,
    returned: Condvar,
    noun: &'static str,
    _scope: Arc<Scope>,
}

impl<T: Send> Close for Slot<T> {
    fn close(&self) {
        let _value = mem::replace(&mut *lock(&self.state), State::Closed);
        self.returned.notify_all();
    }
}

impl<T> Drop for Slot<T> {
    fn drop(&mut self) {
        if is_forked() {
            let state = self.state.get_mut().unwrap_or_else(PoisonError::into_inner);
            mem::forget(mem::replace(state, State::Closed));
        }
    }
}

/// A value that threads take turns to use, until it is closed. Use it only inside a call or a job.
pub struct Held<T>(Arc<Slot<T>>);

impl<T> Clone for Held<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Send> Held<T> {
    /// A copy, for a handle that any number of threads can use at once.
    pub fn get(&self) -> Result<T>
    where
        T: Clone,
    {
        match &*lock(&self.0.state) {
            State::Idle(value) => Ok(value.clone()),
            _ => Err(self.closed()),
        }
    }

    pub fn lend<R>(&self, work: impl FnOnce(&mut T) -> Result<R>) -> Result<R> {
        struct Loan<'a, T>(&'a Slot<T>, Option<T>);
        impl<T> Drop for Loan<'_, T> {
            fn drop(&mut self) {
                let mut state = lock(&self.0.state);
                if matches!(*state, State::LentTo(_)) {
                    let value = self.1.take_if(|_| !thread::panicking());
                    *state = value.map_or(State::Closed, State::Idle);
                }
                self.0.returned.notify_all();
            }
        }
        let mut loan = Loan(&self.0, Some(self.replace(State::LentTo(thread::current().id()))?));
        loan.1.as_mut().map_or_else(|| Err(self.closed()), work)
    }

    /// Takes the value for good.
    pub fn take(&self) -> Result<T> {
        self.replace(State::Closed)
    }

    pub fn close(&self) {
        if !is_forked() {
            self.0.close();
        }
    }

    fn replace(&self, next: State<T>) -> Result<T> {
        loop {
            let mut state = lock(&self.0.state);
            match mem::replace(&mut *state, State::Closed) {
                State::Idle(value) => {
                    *state = next;
                    return Ok(value);
                }
                State::Closed => return Err(self.closed()),
                State::LentTo(user) => {
                    *state = State::LentTo(user);
                    if user == thread::current().id() {
                        let noun = self.0.noun;
                        return Err(misuse(format!("{noun} was used from inside its own call")));
                    }
                }
            }
            drop(self.0.returned.wait_timeout(state, POLL));
            go_on()?;
        }
    }

    fn closed(&self) -> Failure {
        misuse(format!("{} is closed", self.0.noun))
    }
}
