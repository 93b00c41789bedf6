//! Pinning a request to its commits, and telling its cursors from those of other requests.

use super::cursor::{Checksum, foreign};
use super::{Page, PageCursor, PageOptions};
use crate::base::model::{Hasher, Seq};
use crate::read::view::View;
use crate::storage::rows::Key;
use crate::storage::rows::schema::{BRANCHES, COMMITS};
use crate::{Error, Result};

/// One page of a request that reads `N` views.
pub(super) struct Paging<const N: usize> {
    /// The views, at the commits that the first page saw.
    pub views: [View; N],
    /// Where the previous page ended. `None` for the first page.
    pub position: Option<Vec<u8>>,
    limit: usize,
    commits: Vec<Seq>,
    /// Has hashed the request's arguments, vault, branches and commits.
    request: Hasher,
}

impl<const N: usize> Paging<N> {
    /// `arguments` are the request's name, and whatever else decides its result.
    pub(super) fn new(views: [&View; N], arguments: &[&[u8]], page: &PageOptions) -> Result<Self> {
        if page.limit == 0 {
            return Err(Error::InvalidInput("a page's limit must be at least 1".into()));
        }
        let (mut request, mut commits, mut views) =
            (Hasher::default(), Vec::new(), views.map(View::clone));
        arguments.iter().for_each(|argument| request.field(argument));
        for (number, view) in views.iter_mut().enumerate() {
            if !view.touched_ids().is_empty() {
                let problem = "changes that are not committed cannot be read in pages";
                return Err(Error::InvalidInput(problem.into()));
            }
            request.field(view.branch.to_bytes());
            if let Some(cursor) = &page.cursor {
                *view = view.pinned_at(*cursor.commits.get(number).ok_or_else(foreign)?)?;
            }
            let seq = view.seq()?;
            request.field(view.session().state()?.vault_id.0);
            // A vault that was restored from a backup has the same id, and uses its seqs again.
            request.field(view.session().require(&COMMITS, &seq)?.global_id.0);
            commits.push(seq);
        }
        let position = page.cursor.as_ref().map(|cursor| cursor.position.clone());
        let paging = Self { views, position, limit: page.limit, commits, request };
        match &page.cursor {
            Some(cursor) if *cursor != paging.cursor(cursor.position.clone()) => Err(foreign()),
            _ => Ok(paging),
        }
    }

    /// Fills the page from `rest`. If more follows, `position_after` encodes where its items end.
    pub(super) fn fill<T>(
        &self,
        mut rest: impl Iterator<Item = Result<T>>,
        position_after: impl FnOnce(&[T]) -> Vec<u8>,
    ) -> Result<Page<T>> {
        let items: Vec<T> = rest.by_ref().take(self.limit).collect::<Result<_>>()?;
        let has_more = items.len() == self.limit && rest.next().is_some();
        let next = has_more.then(|| self.cursor(position_after(&items)));
        Ok(Page { items, next })
    }

    /// The [`position`](Self::position), for a request that encodes it as one number.
    pub(super) fn number(&self) -> Result<Option<u64>> {
        self.position.as_ref().map(|bytes| u64::from_bytes(bytes).ok_or_else(foreign)).transpose()
    }

    fn cursor(&self, position: Vec<u8>) -> PageCursor {
        let (mut hasher, mut checksum) = (self.request.clone(), Checksum::default());
        hasher.field(&position);
        checksum.copy_from_slice(&hasher.finish().0[..size_of::<Checksum>()]);
        PageCursor { checksum, commits: self.commits.clone(), position }
    }
}

impl View {
    /// This view's branch at `seq`. A cursor can be forged, so it is not trusted to name a branch.
    fn pinned_at(&self, seq: Seq) -> Result<Self> {
        if self.seq()? == seq {
            return Ok(self.clone());
        }
        let is_known = |view: &Self| Ok::<_, Error>(seq <= view.session().state()?.last_commit.seq);
        let view = match is_known(self)? {
            true => self.clone(),
            false => Self::of_branch(&self.connection, &self.observer, |_| Ok(self.branch))?,
        };
        if !is_known(&view)? {
            return Err(foreign());
        }
        // A tracking branch can move to a commit whose line does not lead back to this one.
        match view.session().require(&BRANCHES, &view.branch)?.tracking {
            true => view.at_commit(seq),
            false => view.as_of(seq),
        }
    }
}
