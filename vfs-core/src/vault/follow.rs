//! Waiting for commits.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fmt, thread};

use vfs_backends::Direction;

use super::Vault;
use crate::base::model::BranchId;
use crate::open::{Connection, Intermittent, retrying};
use crate::read::view::View;
use crate::storage::rows::Session;
use crate::storage::rows::schema::BRANCHES;
use crate::write::transaction::Context;
use crate::{Commit, Error, LogOptions, Result, Seq};

/// No engine tells one process of another's commit, so a follower polls. Each pause is twice as long
/// as the one before, from the first to the longest.
const FIRST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);
const MAX_COMMITS: usize = 1024;

impl Vault {
    /// Follows the commits that `options` choose, whichever process makes them. It starts
    /// [after](LogOptions::after) the given commit, or else from now.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # let vault = vfs_core::Vault::in_memory()?;
    /// let mut follower = vault.follow(&vfs_core::LogOptions::new())?;
    /// vault.write("/done", "")?;
    ///
    /// let commits = follower.wait(Duration::from_secs(30))?;
    /// assert_eq!(commits[0].summary, "write /done");
    /// # Ok::<(), vfs_core::Error>(())
    /// ```
    pub fn follow(&self, options: &LogOptions) -> Result<Follower> {
        options.check()?;
        if options.before.is_some() {
            let problem = "a log that is followed has no end, so it takes no `before`";
            return Err(Error::InvalidInput(problem.into()));
        }
        let now = retrying(|| self.view()?.last_in_log(options))?;
        Ok(Follower {
            vault: Intermittent::new(&self.connection)?,
            context: self.context.clone(),
            options: options.clone(),
            position: options.after.unwrap_or(now),
        })
    }
}

/// A place in the log, from which to wait for later commits. See [`Vault::follow`].
///
/// It holds no view and no lock between calls, or while it sleeps. On sled and RocksDB it does not
/// keep the vault open either: once the program has dropped its handles, other processes can get in.
pub struct Follower {
    vault: Intermittent,
    context: Context,
    options: LogOptions,
    position: Seq,
}

/// What one look at the vault found.
struct News {
    commits: Vec<Commit>,
    /// The last commit that was looked at.
    position: Seq,
    /// Whether more commits or an error are left for the next look.
    has_more: bool,
}

impl Follower {
    /// Returns the next commits, oldest first, as soon as there are any. Returns none if `timeout`
    /// passes first. Each commit is returned once, including those made between two calls.
    ///
    /// If the branch is removed, this returns its last commits and then fails as its
    /// [handle](Vault::on_branch) does.
    pub fn wait(&mut self, timeout: Duration) -> Result<Vec<Commit>> {
        let (started, mut pause) = (Instant::now(), FIRST_PAUSE);
        loop {
            let options = self.options.clone().after(self.position);
            let look = |vault: &Arc<Connection>| retrying(|| news(vault, &self.context, &options));
            if let Some(News { commits, position, has_more }) = self.vault.look(look)? {
                self.position = self.position.max(position);
                if has_more {
                    self.vault.look_again();
                }
                if !commits.is_empty() {
                    return Ok(commits);
                }
            }
            let left = timeout.saturating_sub(started.elapsed());
            if left.is_zero() {
                return Ok(Vec::new());
            }
            thread::sleep(pause.min(left));
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }

    /// The last commit that has been returned or passed over. To go on from here after a restart,
    /// give it to [`LogOptions::after`].
    pub fn position(&self) -> Seq {
        self.position
    }
}

fn news(connection: &Arc<Connection>, context: &Context, options: &LogOptions) -> Result<News> {
    let mut removal = None;
    let find = |session: &Session| match (context.find_branch(session), context.branch_id) {
        _ if options.all_branches => Ok(BranchId::MAIN),
        // A removed branch keeps its commits, unless it was a tracking branch.
        (Err(gone @ (Error::Unknown { .. } | Error::BranchReplaced { .. })), Some(id))
            if session.get(&BRANCHES, &id)?.is_some() =>
        {
            removal = Some(gone);
            Ok(id)
        }
        (found, _) => found,
    };
    let view = View::of_branch(connection, &context.observer, find)?;
    let last = view.last_in_log(options)?;
    let mut commits: Vec<Commit> = Vec::new();
    for commit in view.commits(options, last, Direction::Forward) {
        match (commit, commits.last().map(|commit| commit.seq)) {
            (Ok(commit), _) if commits.len() < MAX_COMMITS => commits.push(commit),
            // The next look starts here, and reports the error if there is one.
            (_, Some(position)) => return Ok(News { commits, position, has_more: true }),
            (failed, None) => drop(failed?),
        }
    }
    match removal {
        Some(gone) if commits.is_empty() => Err(gone),
        _ => Ok(News { commits, position: last, has_more: removal.is_some() }),
    }
}

impl fmt::Debug for Follower {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Follower").field("position", &self.position).finish_non_exhaustive()
    }
}
