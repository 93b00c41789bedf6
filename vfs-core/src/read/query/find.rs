//! Every entry that matches a query, in path order.

use std::collections::BTreeSet;

use vfs_search::Order;

use super::condition::Query;
use super::confirm::{Group, confirmed};
use super::documents::Scope;
use super::matcher::{Matcher, file_content};
use crate::base::model::{ContentHash, FileId, Kind, VaultPath};
use crate::read::view::{Entries, Node, PathCache, View, Walk};
use crate::storage::rows::schema::{CONTENT_USERS, FILES, TAG_FILES, TAGS};
use crate::syntax::query::Filter;
use crate::{Error, Result};

type Nodes = Box<dyn Iterator<Item = Result<Node>> + Send>;

impl View {
    /// Every entry that matches `query`, in path order. The empty query matches all but the root.
    pub fn find(&self, query: &str) -> Result<Entries> {
        Ok(Entries::new(self.matching(query)?))
    }

    pub(crate) fn matching(&self, query: &str) -> Result<Nodes> {
        let query = Query::parse(query, false, false)?;
        let (matcher, contents) = Matcher::new(self, query, false, Scope::Current, Order::Any)?;
        let lost = matcher.report.skipped.clone().into_iter();
        let lost =
            lost.map(|lost| Err(Error::damaged("its text cannot be searched").at(&lost.path)));
        let Some(driver) = matcher.query.driver.clone() else {
            let (candidates, view) = (self.candidates(&matcher.query)?, self.clone());
            let accepted = move |node: Node| Ok(matcher.accepts(&view, &node)?.then_some(node));
            let found = candidates.filter_map(move |node| node.and_then(&accepted).transpose());
            return Ok(Box::new(found.chain(lost)));
        };
        let mut paths = PathCache::new(&self.point);
        let groups = contents.map(|candidate| {
            let (candidate, mut hits) = (candidate?, Vec::new());
            for node in self.files_with(&ContentHash(candidate.key.0), &mut paths)? {
                hits.extend(matcher.accepts(self, &node)?.then_some(node));
            }
            let doubtful = hits.first().filter(|_| !candidate.is_certain);
            let doubt = doubtful.and_then(|node| Some((file_content(node)?, node.path.clone())));
            Ok(Group { hits, doubt })
        });
        let (mut nodes, mut damaged) = (Vec::new(), Vec::new());
        for node in confirmed(groups, matcher.texts.clone(), driver) {
            match node {
                Err(error @ Error::Damaged { path: Some(_), .. }) => damaged.push(Err(error)),
                node => nodes.push(node?),
            }
        }
        Ok(Box::new(in_path_order(nodes).chain(damaged).chain(lost)))
    }

    /// A superset of the entries that match, narrowed by a tag or a path if the query requires one.
    pub(super) fn candidates(&self, query: &Query) -> Result<Nodes> {
        match self.tagged(query, usize::MAX)? {
            Some(nodes) => Ok(in_path_order(nodes)),
            None => self.under(&required_directory(query)),
        }
    }

    /// A superset of the contents that match, or `None` unless a required tag or path narrows the
    /// query to at most `limit` entries.
    pub(super) fn few_contents(
        &self,
        query: &Query,
        limit: usize,
    ) -> Result<Option<Vec<ContentHash>>> {
        let top = required_directory(query);
        let nodes = match self.tagged(query, limit)? {
            Some(nodes) => nodes,
            None if top.is_root() => return Ok(None),
            None => self.under(&top)?.take(limit + 1).collect::<Result<_>>()?,
        };
        let hashes = nodes.iter().filter_map(|node| Some(node.record.content?.hash));
        Ok((nodes.len() <= limit).then(|| hashes.collect()))
    }

    /// The entries that have a tag which the query requires. Uses the first such filter that
    /// matches at most `limit` entries, and returns `None` if there is none.
    fn tagged(&self, query: &Query, limit: usize) -> Result<Option<Vec<Node>>> {
        'filters: for filter in query.required_filters() {
            let Filter::Tag(pattern) = filter else { continue };
            let mut ids = BTreeSet::new();
            for row in self.point.rows_starting(&TAGS, pattern.literal_prefix().as_bytes()) {
                let (tag, _) = row?;
                if !pattern.matches(tag.as_str()) {
                    continue;
                }
                for row in self.point.rows(&TAG_FILES, &tag) {
                    ids.insert(row?.0.1);
                    if ids.len() > limit {
                        continue 'filters;
                    }
                }
            }
            let mut paths = PathCache::new(&self.point);
            let nodes = ids.into_iter().filter_map(|id| paths.node(id).transpose());
            return nodes.collect::<Result<_>>().map(Some);
        }
        Ok(None)
    }

    /// `top` and everything under it. The root itself is left out.
    fn under(&self, top: &VaultPath) -> Result<Nodes> {
        let walk = self.point.find(top)?.map(|top| Walk::new(&self.point, top));
        Ok(Box::new(walk.into_iter().flatten().skip(usize::from(top.is_root()))))
    }

    /// The files that have this content now, in path order.
    pub(super) fn files_with(
        &self,
        hash: &ContentHash,
        paths: &mut PathCache,
    ) -> Result<Vec<Node>> {
        let mut ids: BTreeSet<FileId> = self.point.touched(&FILES).collect();
        for row in self.session().rows(&CONTENT_USERS, &hash.short()) {
            ids.insert(row?.0.1);
        }
        let mut files = Vec::new();
        for id in ids {
            let record = self.point.get(&FILES, &id)?.filter(|record| {
                record.kind == Kind::File
                    && record.content.is_some_and(|content| content.hash == *hash)
            });
            files.extend(record.map(|record| paths.place(id, record)).transpose()?);
        }
        files.retain(|file| !matches!(self.content_of(file), Err(Error::Pruned { .. })));
        files.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(files)
    }
}

/// A directory, or a file, at or under which every match lies.
fn required_directory(query: &Query) -> VaultPath {
    let mut dirs = query.required_filters().filter_map(|filter| match filter {
        Filter::Path(pattern) => VaultPath::new(pattern.literal_dir().join("/")).ok(),
        _ => None,
    });
    dirs.find(|dir| !dir.is_root()).unwrap_or_default()
}

fn in_path_order(mut nodes: Vec<Node>) -> Nodes {
    nodes.sort_by(|a, b| a.path.cmp(&b.path));
    Box::new(nodes.into_iter().map(Ok))
}
