//! Finding a name in the vault. Once a few have been asked for in one directory, the rest are read in one go,
//! since programs such as `git status` and `tar` go on to ask for them all.

use foldhash::HashMap;

use crate::base::model::{FileId, Name, VaultPath};
use crate::read::view::Children;
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::PATHS;
use crate::storage::timeline::Point;
use crate::{Error, Result};

const SINGLE_LOOKUPS: u32 = 3;
/// A larger directory would take too long to read for what may be a few more names.
const MOST_ENTRIES: usize = 2048;

/// What has been read of each directory, in one view.
#[derive(Default)]
pub(super) struct ReadAhead(HashMap<FileId, Directory>);

enum Directory {
    Asked(u32),
    Read {
        /// A record is given away when it is first asked for.
        entries: HashMap<Name, (FileId, Option<FileRecord>)>,
        /// How many entries the tree lacked, and has yet to ask for.
        unasked: usize,
    },
    /// It is too large, or has a damaged entry.
    LeftUnread,
}

impl ReadAhead {
    pub(super) fn find(
        &mut self,
        point: &Point,
        dir: FileId,
        name: &Name,
        is_loaded: impl Fn(FileId) -> bool,
    ) -> Result<Option<(FileId, FileRecord)>> {
        let known = self.0.entry(dir).or_insert(Directory::Asked(0));
        match known {
            Directory::Asked(SINGLE_LOOKUPS) => *known = Directory::read(point, dir, is_loaded),
            Directory::Asked(times) => *times += 1,
            _ => {}
        }
        if let Directory::Read { entries, unasked } = known {
            let Some((id, record)) = entries.get_mut(name) else { return Ok(None) };
            if let Some(record) = record.take() {
                *unasked -= 1;
                return Ok(Some((*id, record)));
            }
        }
        let Some(id) = point.get(&PATHS, &(dir, name.clone()))? else { return Ok(None) };
        match point.record(id)? {
            record if (record.parent, &record.name) == (dir, name) => Ok(Some((id, record))),
            _ => Err(Error::damaged(format!("entry {id} is out of its place"))),
        }
    }

    /// The entries of a directory, once all have been asked for. It is then forgotten.
    pub(super) fn take_if_exhausted(
        &mut self,
        dir: FileId,
    ) -> Option<impl Iterator<Item = FileId> + use<>> {
        match self.0.get_mut(&dir)? {
            Directory::Read { entries, unasked: 0 } => {
                let ids = std::mem::take(entries).into_values().map(|(id, _)| id);
                self.0.remove(&dir);
                Some(ids)
            }
            _ => None,
        }
    }
}

impl Directory {
    fn read(point: &Point, dir: FileId, is_loaded: impl Fn(FileId) -> bool) -> Self {
        let nodes = Children::new(point, dir, VaultPath::root()).take(MOST_ENTRIES + 1);
        let entries = nodes.map(|node| {
            node.map(|it| {
                (it.record.name.clone(), (it.id, (!is_loaded(it.id)).then_some(it.record)))
            })
        });
        match entries.collect::<Result<HashMap<_, _>>>() {
            Ok(entries) if entries.len() <= MOST_ENTRIES => {
                let unasked = entries.values().filter(|(_, record)| record.is_some()).count();
                Self::Read { entries, unasked }
            }
            _ => Self::LeftUnread,
        }
    }
}
