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
    Read(HashMap<Name, (FileId, FileRecord)>),
    /// It is too large, or has a damaged entry.
    LeftUnread,
}

impl ReadAhead {
    pub(super) fn find(
        &mut self,
        point: &Point,
        dir: FileId,
        name: &Name,
    ) -> Result<Option<(FileId, FileRecord)>> {
        let known = self.0.entry(dir).or_insert(Directory::Asked(0));
        match known {
            Directory::Asked(SINGLE_LOOKUPS) => *known = Directory::read(point, dir),
            Directory::Asked(times) => *times += 1,
            _ => {}
        }
        if let Directory::Read(entries) = known {
            return Ok(entries.get(name).cloned());
        }
        let Some(id) = point.get(&PATHS, &(dir, name.clone()))? else { return Ok(None) };
        match point.record(id)? {
            record if (record.parent, &record.name) == (dir, name) => Ok(Some((id, record))),
            _ => Err(Error::damaged(format!("entry {id} is out of its place"))),
        }
    }
}

impl Directory {
    fn read(point: &Point, dir: FileId) -> Self {
        let nodes = Children::new(point, dir, VaultPath::root()).take(MOST_ENTRIES + 1);
        let entries = nodes.map(|node| node.map(|it| (it.record.name.clone(), (it.id, it.record))));
        match entries.collect::<Result<HashMap<_, _>>>() {
            Ok(entries) if entries.len() <= MOST_ENTRIES => Self::Read(entries),
            _ => Self::LeftUnread,
        }
    }
}
