//! The reads that come in pages, and what each keeps in its cursor.

use std::sync::Arc;

use vfs_backends::Direction;

use super::cursor::foreign;
use super::paging::Paging;
use super::{Page, PageOptions, given};
use crate::Result;
use crate::base::model::{Entry, Seq, ToVaultPath};
use crate::read::history::{Change, Commit, LogOptions};
use crate::read::query::{Hit, SearchOptions};
use crate::read::view::View;
use crate::storage::rows::Key;

impl View {
    /// A page of [`list`](Self::list). It does not read the entries of earlier pages.
    pub fn list_page(&self, dir: impl ToVaultPath, page: &PageOptions) -> Result<Page<Entry>> {
        let dir = dir.to_vault_path()?;
        let paging = Paging::new([self], &[b"list", dir.as_bytes()], page)?;
        let rest = paging.views[0].list_after(&dir, paging.position.as_deref().unwrap_or(b""))?;
        paging.fill(rest, |entries| {
            entries.last().and_then(|last| last.path.name()).unwrap_or_default().to_vec()
        })
    }

    /// A page of [`log_with`](Self::log_with). It does not read the commits of earlier pages.
    pub fn log_page(&self, options: &LogOptions, page: &PageOptions) -> Result<Page<Commit>> {
        options.check()?;
        let LogOptions { under, meta, all_branches, before, after } = options;
        let under = under.as_ref().map_or(&[][..], |path| path.as_bytes());
        let bounds = (before.unwrap_or(Seq::LATEST), after.unwrap_or(Seq::ORIGIN));
        let range = (bounds.0, bounds.1, u32::from(*all_branches)).to_bytes();
        let mut arguments = vec![b"log", under, &range];
        for (key, value) in meta {
            let (relation, value) = value.as_ref().map_or(("has", ""), |value| ("is", value));
            arguments.extend([key.as_str(), relation, value].map(str::as_bytes));
        }
        let paging = Paging::new([self], &arguments, page)?;
        let view = &paging.views[0];
        let last = match paging.number()? {
            Some(given) => Seq::new(given).previous().min(view.session().state()?.last_commit.seq),
            None => view.last_in_log(options)?,
        };
        paging.fill(view.commits(options, last, Direction::Backward), |commits| {
            commits.last().map_or(Vec::new(), |last| last.seq.to_bytes())
        })
    }

    /// A page of [`diff`](Self::diff). The cursor pins both views. Each page costs what the whole
    /// list of changes does.
    pub fn diff_page(
        &self,
        newer: &View,
        path: impl ToVaultPath,
        page: &PageOptions,
    ) -> Result<Page<Change>> {
        let path = path.to_vault_path()?;
        let paging = Paging::new([self, newer], &[b"diff", path.as_bytes()], page)?;
        let ([older, newer], given) = (&paging.views, paging.number()?.unwrap_or(0));
        let rest = older.diff(newer, &path)?.into_iter();
        let rest = rest.skip(given.try_into().unwrap_or(usize::MAX)).map(Ok);
        paging.fill(rest, |changes| (given + changes.len() as u64).to_bytes())
    }

    /// A page of [`search`](Self::search): the best hits that no earlier page had.
    ///
    /// Scores depend on all that the index holds, so the order can change between two pages. The
    /// cursor therefore lists the hits given so far, and grows by a few bytes with each.
    pub fn search_page(
        &self,
        query: &str,
        options: &SearchOptions,
        page: &PageOptions,
    ) -> Result<Page<Hit>> {
        let criteria = options.criteria().map(u8::from);
        let paging = Paging::new([self], &[b"search", query.as_bytes(), &criteria], page)?;
        let earlier = given::decode(paging.position.as_deref().unwrap_or(b""));
        let earlier = Arc::new(earlier.ok_or_else(foreign)?);
        let rest = paging.views[0].search(query, &options.without(earlier.clone()))?;
        paging.fill(rest, |hits| {
            given::encode(&earlier.iter().copied().chain(hits.iter().map(Hit::key)).collect())
        })
    }
}
