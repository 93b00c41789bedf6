//! Whether commits, branches and their names agree.

use std::collections::{BTreeMap, BTreeSet};

use vfs_backends::Scan;

use super::Audit;
use crate::Result;
use crate::base::model::{BranchId, FileId, GlobalId, Label, Seq};
use crate::storage::rows::schema::*;
use crate::storage::rows::{BranchRecord, CommitRecord, CommitRef, Key, Record, Table, Totals};

impl Audit<'_> {
    pub(super) fn check_names(&mut self) -> Result<()> {
        let mut listed: BTreeMap<Seq, BranchId> = BTreeMap::new();
        for ((branch, seq, page), _) in self.undamaged_rows(&CHANGES)? {
            listed.extend((page == 0).then_some((seq, branch)));
        }
        let (session, mut lines) =
            (self.session().clone(), BTreeMap::<BranchId, BranchCommits>::new());
        let mut earlier_time = None;
        for seq in (0..=self.actual.last_commit.seq.0).map(Seq) {
            let Some(found) = self.unless_damaged(session.get(&COMMITS, &seq))? else { continue };
            let commit = match (found, listed.get(&seq)) {
                (Some(commit), Some(_)) => commit,
                (Some(commit), None) => {
                    self.note(format!("the list of what commit {seq} changed is missing"));
                    // List every id. That is safe: it only makes a diff or a merge examine more.
                    let everything = vec![(FileId::ROOT, self.actual.next_file.0)];
                    self.fix_row(&CHANGES, &(commit.branch, seq, 0), Some(&everything))?;
                    commit
                }
                (None, branch) => {
                    self.note(format!("commit {seq} is missing"));
                    let Some(&branch) = branch else { break };
                    let commit =
                        self.placeholder_commit(branch, lines.get(&branch), earlier_time)?;
                    self.fix_row(&COMMITS, &seq, Some(&commit))?;
                    commit
                }
            };
            earlier_time = Some(commit.time);
            let head = CommitRef { seq, global_id: commit.global_id };
            let first =
                lines.remove(&commit.branch).map_or_else(|| commit.clone(), |line| line.first);
            lines.insert(commit.branch, BranchCommits { first, head, totals: commit.totals });
        }
        self.check_commit_meta()?;
        self.check_branches(&lines, &listed)
    }

    /// Metadata under a seq that is not used yet would be taken for that of a later commit.
    fn check_commit_meta(&mut self) -> Result<()> {
        let later = Scan::range(self.actual.last_commit.seq.next().to_bytes(), None);
        for row in self.session().range(&COMMIT_META, later) {
            let Some((seq, _)) = self.unless_damaged(row)? else { continue };
            self.note(format!("there is metadata for commit {seq}, and no such commit"));
            self.fix_row(&COMMIT_META, &seq, None)?;
        }
        Ok(())
    }

    fn check_branches(
        &mut self,
        lines: &BTreeMap<BranchId, BranchCommits>,
        listed: &BTreeMap<Seq, BranchId>,
    ) -> Result<()> {
        let names: BTreeMap<Label, BranchId> =
            self.undamaged_rows(&BRANCH_NAMES)?.into_iter().collect();
        let mut live = BTreeSet::new();
        for (&id, line) in lines {
            let Some(found) = self.unless_damaged(self.session().get(&BRANCHES, &id))? else {
                live.extend(
                    names.iter().filter(|(_, named)| **named == id).map(|(name, _)| name.clone()),
                );
                continue;
            };
            let branch = match found {
                Some(branch) => branch,
                None => {
                    self.note(format!("the record of branch {} is missing", id.0));
                    let name =
                        names.iter().find(|(_, named)| **named == id).map(|(name, _)| name.clone());
                    let fork = line
                        .first
                        .parents
                        .first()
                        .and_then(|fork| Some((*listed.get(&fork.seq)?, fork.seq)));
                    let BranchCommits { head, totals, .. } = *line;
                    let (deleted, name) =
                        (name.is_none(), name.unwrap_or(Label::new("branch", "removed")?));
                    let branch = BranchRecord {
                        name,
                        fork,
                        head,
                        totals,
                        created: line.first.time,
                        deleted,
                        tracking: false,
                    };
                    self.fix_row(&BRANCHES, &id, Some(&branch))?;
                    branch
                }
            };
            if !branch.deleted
                && live.insert(branch.name.clone())
                && names.get(&branch.name) != Some(&id)
            {
                self.note(format!("the name of branch `{}` is missing", branch.name));
                self.fix_row(&BRANCH_NAMES, &branch.name, Some(&id))?;
            }
        }
        self.check_branches_without_commits(lines, &names)
    }

    /// Checks the branches that have no commits of their own. A pull creates such branches, and
    /// creates them again if a repair has to drop them.
    fn check_branches_without_commits(
        &mut self,
        lines: &BTreeMap<BranchId, BranchCommits>,
        names: &BTreeMap<Label, BranchId>,
    ) -> Result<()> {
        for (name, id) in names.iter().filter(|(_, id)| !lines.contains_key(id)) {
            if self.unless_damaged(self.session().get(&BRANCHES, id))? == Some(None) {
                self.note(format!("the record of branch `{name}` is missing"));
                self.fix_row(&BRANCH_NAMES, name, None)?;
            }
        }
        for (id, branch) in self.undamaged_rows(&BRANCHES)? {
            if !lines.contains_key(&id) && !branch.deleted && !names.contains_key(&branch.name) {
                self.note(format!("the name of branch `{}` is missing", branch.name));
                self.fix_row(&BRANCH_NAMES, &branch.name, Some(&id))?;
            }
        }
        Ok(())
    }

    /// A record to replace that of a lost commit. Its changes are still in the other collections.
    fn placeholder_commit(
        &self,
        branch: BranchId,
        line: Option<&BranchCommits>,
        time: Option<crate::Time>,
    ) -> Result<CommitRecord> {
        let record = self.unless_damaged(self.session().get(&BRANCHES, &branch))?.flatten();
        let fork = record.as_ref().and_then(|record| record.fork);
        let fork = fork.map(|(_, seq)| CommitRef { seq, global_id: GlobalId::SHARED });
        Ok(CommitRecord {
            global_id: GlobalId::random()?,
            branch,
            parents: line.map(|line| line.head).or(fork).into_iter().collect(),
            time: time
                .or(record.as_ref().map(|record| record.created))
                .unwrap_or(self.actual.last_time),
            actor: None,
            message: None,
            summary: "(its description was lost)".into(),
            request: None,
            pulled: None,
            totals: record.map(|record| record.totals).unwrap_or_default(),
        })
    }

    pub(super) fn undamaged_rows<K: Key, V: Record>(
        &self,
        table: &Table<K, V>,
    ) -> Result<Vec<(K, V)>> {
        self.session()
            .rows(table, &())
            .filter_map(|row| self.unless_damaged(row).transpose())
            .collect()
    }

    pub(super) fn fix_row<K: Key, V: Record>(
        &mut self,
        table: &Table<K, V>,
        key: &K,
        record: Option<&V>,
    ) -> Result<()> {
        let body = record.map(|record| self.session().codec.encode(record)).transpose()?;
        self.fix(table.id, key.to_bytes(), body);
        Ok(())
    }
}

/// What can be derived about a branch from its commits.
struct BranchCommits {
    first: CommitRecord,
    head: CommitRef,
    totals: Totals,
}
