//! What each of the folders for browsing holds.

use std::collections::BTreeMap;

use crate::base::model::{FileId, Label, Name, Seq, VaultPath};
use crate::read::view::{Children, Node, PathCache, View, When};
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::{SNAPSHOTS, TAG_FILES, TAGS};
use crate::{Error, Result};

/// A folder or a file.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Place {
    Top,
    Tags,
    Searches,
    Snapshots,
    Times,
    Tag(Label),
    Query(String),
    /// An entry of the vault at a commit, or else in the mounted branch. A changed file is another place.
    Entry {
        at: Option<Seq>,
        id: FileId,
        record: Box<FileRecord>,
    },
}

pub(super) type Listing = BTreeMap<Name, Place>;

impl Place {
    /// What a folder lists.
    pub(super) fn list(&self, view: &View) -> Result<Listing> {
        match self {
            Self::Top => {
                let names = ["tags", "search", "snapshots", "at"];
                let places = [Self::Tags, Self::Searches, Self::Snapshots, Self::Times];
                Ok(names
                    .into_iter()
                    .zip(places)
                    .filter_map(|(name, it)| Some((name_for(name)?, it)))
                    .collect())
            }
            Self::Searches | Self::Times => Ok(Listing::new()),
            Self::Tags => {
                let tags = view.point.rows(&TAGS, &()).collect::<Result<Vec<_>>>()?.into_iter();
                Ok(tags
                    .filter_map(|(tag, _)| Some((name_for(tag.as_str())?, Self::Tag(tag))))
                    .collect())
            }
            Self::Snapshots => {
                let mut listing = Listing::new();
                for row in view.session().rows(&SNAPSHOTS, &()) {
                    let (name, snapshot) = row?;
                    let root = Self::root_of(&view.at_commit(snapshot.seq)?)?;
                    listing.extend(name_for(name.as_str()).map(|name| (name, root)));
                }
                Ok(listing)
            }
            Self::Tag(tag) => {
                let mut paths = PathCache::new(&view.point);
                let nodes = view.point.rows(&TAG_FILES, tag).map(|row| paths.node(row?.0.1));
                Ok(side_by_side(nodes.filter_map(Result::transpose).collect::<Result<_>>()?))
            }
            Self::Query(query) => Ok(side_by_side(view.matching(query)?.collect::<Result<_>>()?)),
            Self::Entry { at, id, .. } => {
                let point = at
                    .map_or(Ok(view.point.clone()), |seq| view.at_commit(seq).map(|it| it.point))?;
                let entry = |node: Node| (node.record.name.clone(), Self::entry(*at, node));
                Children::new(&point, *id, VaultPath::root()).map(|node| node.map(entry)).collect()
            }
        }
    }

    /// What a name means in a folder that does not list it. Programs look for hidden files of their own
    /// in every folder, so such a name is no query.
    pub(super) fn unlisted(&self, view: &View, name: &[u8]) -> Result<Option<Self>> {
        let Some(text) = str::from_utf8(name).ok().filter(|it| !it.starts_with('.')) else {
            return Ok(None);
        };
        let text = text.replace("%2F", "/").replace("%2f", "/").replace("%25", "%");
        let found = match self {
            Self::Searches => Ok(Self::Query(text)),
            Self::Times => match view.parse_when(&text) {
                Ok(When::AsOf(seq)) => view.at(When::Commit(seq)),
                when => when.and_then(|when| view.at(when)),
            }
            .and_then(|view| Self::root_of(&view)),
            _ => return Ok(None),
        };
        match found {
            Err(Error::InvalidInput(_) | Error::Unknown { .. } | Error::StateDropped(_)) => {
                Ok(None)
            }
            found => found.map(Some),
        }
    }

    fn root_of(view: &View) -> Result<Self> {
        let record = view.point.record(FileId::ROOT)?.into();
        Ok(Self::Entry { at: Some(view.seq()?), id: FileId::ROOT, record })
    }

    fn entry(at: Option<Seq>, Node { id, record, .. }: Node) -> Self {
        Self::Entry { at, id, record: record.into() }
    }
}

/// `None` for a text that is too long for a name, or is `.` or `..`.
fn name_for(text: &str) -> Option<Name> {
    Name::new(text.replace('%', "%25").replace('/', "%2F").as_bytes()).ok()
}

/// Lists entries from many directories in one. Those that share a name get their directory's name before
/// the extension, and if that does not tell them apart, their id.
fn side_by_side(nodes: Vec<Node>) -> Listing {
    type Suffix = fn(&Node) -> Option<Vec<u8>>;
    let suffixes: [Suffix; 3] = [
        |_| None,
        |node| node.path.parent()?.name().map(Vec::from),
        |node| Some(node.id.to_string().into()),
    ];
    let (mut listing, mut waiting) = (Listing::new(), nodes);
    for suffix in suffixes {
        let mut wanted = BTreeMap::<_, Vec<_>>::new();
        for node in waiting.drain(..).filter(|node| !node.path.is_root()) {
            wanted.entry(with_suffix(&node.record.name, suffix(&node))).or_default().push(node);
        }
        for (name, mut nodes) in wanted {
            match nodes.pop_if(|_| !listing.contains_key(&name)) {
                Some(only) if nodes.is_empty() => {
                    _ = listing.insert(name, Place::entry(None, only))
                }
                last => waiting.extend(nodes.into_iter().chain(last)),
            }
        }
    }
    listing
}

fn with_suffix(name: &Name, suffix: Option<Vec<u8>>) -> Name {
    let bytes = name.as_bytes();
    let dot = bytes.iter().rposition(|byte| *byte == b'.').filter(|at| *at > 0);
    let (stem, extension) = bytes.split_at(dot.unwrap_or(bytes.len()));
    let longer =
        suffix.and_then(|it| Name::new(&[stem, b" (", &it, b")", extension].concat()).ok());
    longer.unwrap_or_else(|| name.clone())
}
