//! Choosing commits: by path, by metadata, by seq, and from one branch or all.

use vfs_backends::Direction;

use super::Commit;
use crate::Result;
use crate::base::model::{Seq, VaultPath, check_commit_key};
use crate::read::view::View;

type Seqs = Box<dyn Iterator<Item = Result<Seq>> + Send>;

/// Which commits to list or to wait for. A commit must meet every condition. The default takes all
/// those of the branch.
#[derive(Debug, Default, Clone)]
pub struct LogOptions {
    pub(crate) under: Option<VaultPath>,
    /// A key, and the value that it must have, if any.
    pub(crate) meta: Vec<(String, Option<String>)>,
    pub(crate) all_branches: bool,
    pub(crate) before: Option<Seq>,
    pub(crate) after: Option<Seq>,
}

impl LogOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only the commits that changed something at or under `path`. The root stands for every commit.
    #[must_use]
    pub fn under(mut self, path: VaultPath) -> Self {
        self.under = Some(path).filter(|path| !path.is_root());
        self
    }

    /// Only the commits whose [metadata](Commit::meta) gives `key` this value. May be repeated.
    #[must_use]
    pub fn meta(mut self, key: &str, value: &str) -> Self {
        self.meta.push((key.into(), Some(value.into())));
        self
    }

    /// Only the commits whose [metadata](Commit::meta) has `key`, with any value. May be repeated.
    #[must_use]
    pub fn meta_key(mut self, key: &str) -> Self {
        self.meta.push((key.into(), None));
        self
    }

    /// The commits of every branch, including those that were merged or removed.
    #[must_use]
    pub fn all_branches(mut self, all: bool) -> Self {
        self.all_branches = all;
        self
    }

    /// Only the commits with a lower seq.
    #[must_use]
    pub fn before(mut self, seq: Seq) -> Self {
        self.before = Some(seq);
        self
    }

    /// Only the commits with a higher seq.
    #[must_use]
    pub fn after(mut self, seq: Seq) -> Self {
        self.after = Some(seq);
        self
    }

    /// Whether `commit` has the seq and the metadata that these options ask for. Its paths and its
    /// branch are not looked at. Use it to filter [`View::versions`].
    pub fn matches(&self, commit: &Commit) -> bool {
        let has = |(key, wanted): &(String, Option<String>)| {
            commit.meta.get(key).is_some_and(|value| wanted.as_ref().is_none_or(|it| it == value))
        };
        self.before.is_none_or(|before| commit.seq < before)
            && self.after.is_none_or(|after| commit.seq > after)
            && self.meta.iter().all(has)
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.meta.iter().try_for_each(|(key, _)| check_commit_key(key))
    }
}

impl View {
    /// The commits that `options` choose, newest first. A range of seqs is found directly. A path or
    /// metadata is tested on each commit in that range.
    pub fn log_with(
        &self,
        options: &LogOptions,
    ) -> Result<impl Iterator<Item = Result<Commit>> + Send + use<>> {
        options.check()?;
        Ok(self.commits(options, self.last_in_log(options)?, Direction::Backward))
    }

    /// The last seq that this view can list. At a branch's head it sees the other branches' heads.
    pub(crate) fn last_in_log(&self, options: &LogOptions) -> Result<Seq> {
        if !options.all_branches {
            return self.seq();
        }
        let last = self.session().state()?.last_commit.seq;
        Ok(if self.is_head { last } else { last.min(self.point.lineage.top().seq) })
    }

    /// The commits up to `last` that `options` choose. `last` must not be past the vault's last.
    pub(crate) fn commits(
        &self,
        options: &LogOptions,
        last: Seq,
        direction: Direction,
    ) -> impl Iterator<Item = Result<Commit>> + Send + use<> {
        let first = options.after.unwrap_or(Seq::ORIGIN).next();
        let last = options.before.map_or(last, |before| last.min(before.previous()));
        let every = (first.get()..=last.get()).map(|seq| Ok(Seq::new(seq)));
        let seqs: Seqs = match (options.all_branches, direction) {
            (true, Direction::Forward) => Box::new(every),
            (true, Direction::Backward) => Box::new(every.rev()),
            _ => Box::new(self.point.lineage.commits_between(
                self.session(),
                (first, last),
                direction,
            )),
        };
        let (view, options) = (self.clone(), options.clone());
        let choose = move |seq: Seq| {
            let commit = Commit::read(view.session(), seq)?;
            let is_chosen = options.matches(&commit)
                && options.under.as_ref().map_or(Ok(true), |path| view.touches(&commit, path))?;
            Ok(is_chosen.then_some(commit))
        };
        seqs.filter_map(move |seq| seq.and_then(&choose).transpose())
    }
}
