//! Whether the rows that each branch wrote agree with each other and with those that it inherits.
//!
//! `files`, `paths` and `versions` overlap enough that a row lost from one can be rebuilt from the
//! other two. Only a file's mode, mtime and attributes cannot be recovered.

use vfs_backends::Scan;

use super::{Audit, Problem};
use crate::Result;
use crate::base::model::{BranchId, FileId, GlobalId, Kind, Name, Seq, Version};
use crate::base::progress::Phase;
use crate::read::view::PathCache;
use crate::storage::rows::schema::*;
use crate::storage::rows::{
    FileRecord, Key, Origin, Record, TableId, Timeline, VersionRecord, VersionState, row,
};
use crate::storage::timeline::{Dated, Lineage, Point};

impl Audit<'_> {
    pub(super) fn check_trees(&mut self) -> Result<()> {
        for (branch, record) in self.undamaged_rows(&BRANCHES)? {
            let Some(lineage) =
                self.unless_damaged(Lineage::at(self.session(), branch, Seq::LATEST))?
            else {
                self.note(format!("branch {} has no line of parents", branch.0));
                continue;
            };
            let head = Point::new(self.session().clone(), lineage);
            let inherited =
                record.fork.map(|(parent, seq)| Lineage::at(self.session(), parent, seq));
            let inherited = inherited.transpose()?.map(|lineage| head.moved_to(lineage));
            let mut paths = PathCache::new(&head);
            let mut tree = Tree { audit: self, head, branch };
            tree.each(FILES.past, |tree, (id, _): (FileId, Seq), file| {
                tree.check_version_of(id, &file)
            })?;
            tree.each(FILES.current, |tree, id, file| tree.check_file(id, file, &mut paths))?;
            tree.each(PATHS.current, Tree::check_path)?;
            tree.each(VERSIONS.current, Tree::check_version)?;
            tree.check_tags()?;
            if let Some(inherited) = inherited {
                tree.each_key(FILES.current, |tree, id, since| {
                    tree.check_left_place(&inherited, id, since)
                })?;
            }
            if branch == BranchId::MAIN && matches!(tree.head.get(&FILES, &FileId::ROOT), Ok(None))
            {
                tree.rebuild(FileId::ROOT, (FileId::ROOT, Name::of_root()), Seq::ORIGIN)?;
            }
        }
        Ok(())
    }

    /// Finds an entry's global id in any other record of the entry, or in the map that sync keeps.
    /// If neither has it, no other vault knows the entry, and it can safely get a new id.
    fn recover_global_id(&self, id: FileId) -> Result<Option<GlobalId>> {
        if id == FileId::ROOT {
            return Ok(Some(GlobalId::SHARED));
        }
        let session = self.session();
        for (branch, _) in self.undamaged_rows(&BRANCHES)? {
            for table_id in [FILES.current, FILES.past] {
                for stored in session.cursor(table_id, Scan::prefix(&(branch, id).to_bytes())) {
                    let record = stored.and_then(|(key, value)| {
                        let (_, record) = row::unseal_with_seq(table_id, &key, value)?;
                        session.decode::<FileRecord>(table_id, &key, &record)
                    });
                    if let Some(record) = self.unless_damaged(record)? {
                        return Ok(Some(record.global_id));
                    }
                }
            }
        }
        let mut runs = self.undamaged_rows(&GLOBAL_FILES)?.into_iter();
        Ok(runs.find_map(|(last_global, (last, len))| {
            let back = last.0.checked_sub(id.0).filter(|back| *back < len)?;
            let number = u128::from_be_bytes(last_global.0).wrapping_sub(back.into());
            Some(GlobalId(number.to_be_bytes()))
        }))
    }
}

/// The audit of one branch's tree.
pub(super) struct Tree<'a, 'b> {
    pub audit: &'a mut Audit<'b>,
    pub head: Point,
    branch: BranchId,
}

impl Tree<'_, '_> {
    /// Visits each undamaged row that this branch wrote in a collection, skipping tombstones.
    fn each<K: Key, V: Record>(
        &mut self,
        table_id: TableId,
        mut visit: impl FnMut(&mut Self, K, Dated<V>) -> Result<()>,
    ) -> Result<()> {
        self.scan(table_id, |tree, key, since, record| match record {
            [] => Ok(()),
            _ => {
                let record = tree.head.session.decode(table_id, &[], record)?;
                visit(tree, key, Dated { since, record })
            }
        })
    }

    /// Visits the key of each undamaged row or tombstone that this branch wrote in a collection.
    pub(super) fn each_key<K: Key>(
        &mut self,
        table_id: TableId,
        mut visit: impl FnMut(&mut Self, K, Seq) -> Result<()>,
    ) -> Result<()> {
        self.scan(table_id, |tree, key, since, _| visit(tree, key, since))
    }

    fn scan<K: Key>(
        &mut self,
        table_id: TableId,
        mut visit: impl FnMut(&mut Self, K, Seq, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let meter = self.audit.observer.start(Phase::Scanning, None, None);
        for stored in self.head.session.cursor(table_id, Scan::prefix(&self.branch.to_bytes())) {
            meter.advance(1, 0)?;
            let visited = stored.and_then(|(key, value)| {
                let (since, record) = row::unseal_with_seq(table_id, &key, value)?;
                let typed = <(BranchId, K)>::from_bytes(&key);
                typed.map_or(Ok(()), |(_, typed)| visit(self, typed, since, &record))
            });
            self.audit.unless_damaged(visited)?;
        }
        Ok(())
    }

    /// Checks that an inherited entry which this branch moved or removed is no longer listed in its
    /// old place.
    fn check_left_place(&mut self, inherited: &Point, id: FileId, since: Seq) -> Result<()> {
        let Some(place) = inherited.get(&FILES, &id)?.map(|old| old.place()) else { return Ok(()) };
        let has_left = self.head.get(&FILES, &id)?.is_none_or(|now| now.place() != place);
        if has_left && self.head.get(&PATHS, &place)? == Some(id) {
            self.unlist(place, since)?;
        }
        Ok(())
    }

    fn unlist(&mut self, place: (FileId, Name), since: Seq) -> Result<()> {
        let problem = self.audit.problem_at_place(self.branch, &place);
        let detail = "it is listed, and is not there".into();
        self.audit.problems.push(Problem { detail, ..problem });
        self.put(&PATHS, &place, since, None)
    }

    fn check_file(
        &mut self,
        id: FileId,
        file: Dated<FileRecord>,
        paths: &mut PathCache,
    ) -> Result<()> {
        self.check_version_of(id, &file)?;
        let Dated { since, record } = file;
        if record.kind.is_device() != record.attributes.device().is_some() {
            self.report(id, "its device numbers do not suit its kind");
        }
        if id == FileId::ROOT {
            return Ok(());
        }
        let listed = self.head.get(&PATHS, &record.place())?;
        if listed.is_none() {
            self.report(id, "its directory does not list it");
            self.put(&PATHS, &record.place(), self.placed_since(id, since, &record)?, Some(&id))?;
        }
        match self.head.get(&FILES, &record.parent)? {
            // The parent's record is lost, but `check_path` will rebuild it from its row in
            // `paths`.
            None if !self.audit.fixes.is_empty() || self.is_listed(record.parent) => {}
            Some(parent) if parent.is_dir() && listed.is_none_or(|listed| listed == id) => {
                if record.is_dir()
                    && paths.place(id, record).is_err()
                    && self.audit.problems.is_empty()
                {
                    self.report(id, format!("directory {id} cannot be reached from the root"));
                }
            }
            _ => {
                self.report(id, format!("entry {id} has no place in any directory"));
                let (parent, name) = lost_and_found(id);
                self.put(&FILES, &id, since, Some(&FileRecord { parent, name, ..record }))?;
            }
        }
        Ok(())
    }

    fn is_listed(&self, id: FileId) -> bool {
        id == FileId::ROOT
            || self.head.rows(&PATHS, &()).any(|row| row.is_ok_and(|(_, listed)| listed == id))
    }

    /// The commit that put an entry where it is.
    fn placed_since(&self, id: FileId, mut since: Seq, record: &FileRecord) -> Result<Seq> {
        loop {
            let lineage = Lineage::at(&self.head.session, self.branch, since.previous())?;
            let is_own = lineage.top().branch == self.branch;
            match self.head.moved_to(lineage).get_dated(&FILES, &id)? {
                Some(old)
                    if is_own && old.since < since && old.record.place() == record.place() =>
                {
                    since = old.since
                }
                _ => return Ok(since),
            }
        }
    }

    fn check_version_of(&mut self, id: FileId, file: &Dated<FileRecord>) -> Result<()> {
        let (key, Some(content)) = ((id, file.record.version), file.record.content) else {
            return Ok(());
        };
        if self.head.get(&VERSIONS, &key)?.is_none() {
            let problem = self.audit.problem_at_entry(self.branch, id, Some((key.1, file.since)));
            self.audit
                .problems
                .push(Problem { detail: "the version's record is missing".into(), ..problem });
            let is_current = self.head.get(&FILES, &id)?.is_some_and(|now| now.version == key.1);
            let state = match is_current || self.audit.objects.contains(&[content.hash])? == [true]
            {
                true => VersionState::Stored { content, origin: Origin::Write },
                false => VersionState::Pruned,
            };
            let time = self.head.session.require(&COMMITS, &file.since)?.time;
            self.put(&VERSIONS, &key, file.since, Some(&VersionRecord { time, state }))?;
        }
        Ok(())
    }

    fn check_path(&mut self, place: (FileId, Name), row: Dated<FileId>) -> Result<()> {
        match self.head.get_dated(&FILES, &row.record)? {
            None => self.rebuild(row.record, place, row.since),
            Some(file) if file.record.place() == place => Ok(()),
            // The record of the move was lost, and an inherited one shows instead.
            Some(file) if file.since < row.since => {
                self.report(row.record, "the record of its move is missing");
                let (parent, name) = place;
                self.put(
                    &FILES,
                    &row.record,
                    row.since,
                    Some(&FileRecord { parent, name, ..file.record }),
                )
            }
            Some(file) => self.unlist(place, file.since),
        }
    }

    /// Checks that a file's last version matches its record, or is a deletion if it has no record.
    fn check_version(
        &mut self,
        (id, version): (FileId, Version),
        row: Dated<VersionRecord>,
    ) -> Result<()> {
        let file = self.head.get(&FILES, &id)?;
        if file.as_ref().is_some_and(|file| file.version >= version)
            || self.head.get(&VERSIONS, &(id, version.next()))?.is_some()
        {
            return Ok(());
        }
        match (file, row.record.state.holds().next()) {
            (Some(file), Some(content)) => {
                self.report(id, "the record of its last change is missing");
                let (body, mode) = ((file.kind, Some(content)), file.mode);
                let file =
                    FileRecord { version, modified: row.record.time, ..file.edited(body, mode) };
                self.put(&FILES, &id, row.since, Some(&file))
            }
            (Some(_), None) if row.record.state == VersionState::Deleted => {
                self.report(id, "the record of its removal is missing");
                self.put(&FILES, &id, row.since, None)
            }
            (None, Some(_)) if !self.is_listed(id) => match self.head.get_dated(&TRASH, &id)? {
                Some(removal) => {
                    self.report(id, "the record of its removal is missing");
                    let deletion =
                        VersionRecord { time: removal.record.time, state: VersionState::Deleted };
                    self.put(&VERSIONS, &(id, version.next()), removal.since, Some(&deletion))
                }
                None => self.rebuild(id, lost_and_found(id), row.since),
            },
            _ => Ok(()),
        }
    }

    /// Rebuilds a lost record from the entry's place and its last version.
    fn rebuild(&mut self, id: FileId, (parent, name): (FileId, Name), since: Seq) -> Result<()> {
        let problem = self.audit.problem_at_place(self.branch, &(parent, name.clone()));
        let detail = "its record is missing, and with it its mode and times".into();
        self.audit.problems.push(Problem { detail, ..problem });
        let last = self.head.rows_backward(&VERSIONS, &id).dated().next().transpose()?;
        let (version, since, time, content) = match last {
            Some(((_, version), row)) => {
                (version, since.max(row.since), row.record.time, row.record.state.holds().next())
            }
            None => (Version::NONE, since, self.audit.actual.last_time, None),
        };
        if content.is_none() && version != Version::NONE {
            return self.put(&PATHS, &(parent, name), since, None);
        }
        let kind = if content.is_some() { Kind::File } else { Kind::Directory };
        let global_id = self.audit.recover_global_id(id)?.map_or_else(GlobalId::random, Ok)?;
        // The lost mode may have been private, so the new one is private.
        let mode = kind.default_mode() & 0o700;
        let record = FileRecord {
            global_id,
            parent,
            name,
            kind,
            content,
            version,
            mode,
            created: time,
            modified: time,
            attributes: Default::default(),
        };
        self.put(&FILES, &id, since, Some(&record))
    }

    pub(super) fn report(&mut self, id: FileId, detail: impl Into<String>) {
        let problem = self.audit.problem_at_entry(self.branch, id, None);
        self.audit.problems.push(Problem { detail: detail.into(), ..problem });
    }

    /// Queues a fix for a current row of this branch. `None` writes a tombstone.
    pub(super) fn put<K: Key, V: Record>(
        &mut self,
        line: &Timeline<K, V>,
        key: &K,
        since: Seq,
        record: Option<&V>,
    ) -> Result<()> {
        let record = record.map(|record| self.head.session.codec.encode(record)).transpose()?;
        let key = [self.branch.to_bytes(), key.to_bytes()].concat();
        self.audit.fix(
            line.current,
            key,
            Some(row::prefix_seq(since, &record.unwrap_or_default())),
        );
        Ok(())
    }
}

/// A place in the root directory for an entry that has lost its own.
fn lost_and_found(id: FileId) -> (FileId, Name) {
    (
        FileId::ROOT,
        Name::new(format!("lost+found-{id}").as_bytes()).unwrap_or_else(|_| Name::of_root()),
    )
}
