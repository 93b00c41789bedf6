//! Listing and reading the head of a remote's branch, without cloning it.

use std::fmt;
use std::io::Write;

use foldhash::HashMap;

use super::SyncOptions;
use super::log::{History, Log};
use super::remote::OpenRemote;
use super::trust::TrustPolicy;
use super::wire::{NameKind, Named, within};
use crate::base::model::{
    Content, GlobalId, Kind, Label, Name, Namespace, Time, ToVaultPath, VaultPath,
};
use crate::open::Connection;
use crate::write::transaction::Context;
use crate::{Error, Result};

/// The files of one branch on a remote. While it lives, the vault's other syncs wait.
pub struct RemoteTree {
    log: Log,
    nodes: HashMap<GlobalId, Node>,
    _remote: OpenRemote,
}

/// A file, directory or other entry of a [`RemoteTree`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct RemoteEntry {
    /// Its path.
    pub path: VaultPath,
    /// Its kind.
    pub kind: Kind,
    /// Its length in bytes, or 0 for a directory.
    pub size: u64,
    /// Its mtime.
    pub modified: Time,
}

struct Node {
    parent: GlobalId,
    name: Name,
    kind: Kind,
    content: Option<Content>,
    modified: Time,
}

impl RemoteTree {
    pub(crate) fn fetch(
        connection: &Connection,
        context: &Context,
        remote: &str,
        branch: &str,
    ) -> Result<Self> {
        let named = Named { kind: NameKind::Branch, name: Label::new("branch", branch)? };
        let (remote, policy) = (
            OpenRemote::open(connection, remote, &SyncOptions::new())?,
            TrustPolicy::of(connection, context)?,
        );
        let (log, nodes) = remote.mirror.repairing(|| {
            let mut log = remote.fetch(connection, &policy, true)?;
            let head = log.history.names.get(&named).copied();
            let head = head.ok_or_else(|| Error::unknown(Namespace::Branch, branch))?;
            let snapshot = log.snapshot(&remote.mirror)?.unwrap_or_default();
            replay(&log, &snapshot, head).map(|nodes| (log, nodes))
        })?;
        Ok(Self { log, nodes, _remote: remote })
    }

    /// The entries of a directory by name, or the one entry that any other path names.
    pub fn list(&self, path: impl ToVaultPath) -> Result<Vec<RemoteEntry>> {
        let path = path.to_vault_path()?;
        let entry = |path, node: &Node| {
            let size = node.content.map_or(0, |content| content.size);
            RemoteEntry { path, kind: node.kind, size, modified: node.modified }
        };
        let id = self.find(&path)?;
        if let Some(node) = self.nodes.get(&id).filter(|node| node.kind != Kind::Directory) {
            return Ok(vec![entry(path, node)]);
        }
        let mut entries =
            Vec::from_iter(self.children(id).map(|(_, it)| entry(path.child(&it.name), it)));
        entries.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(entries)
    }

    /// Writes a file's bytes to `out`. From a directory or a bucket, it fetches little more than those.
    /// If it fails, `out` may have a part of them.
    pub fn read(&self, path: impl ToVaultPath, mut out: impl Write) -> Result<()> {
        let path = path.to_vault_path()?;
        let content = match self.nodes.get(&self.find(&path)?) {
            Some(Node { kind: Kind::File, content: Some(content), .. }) => *content,
            Some(Node { kind: Kind::Symlink, .. }) => return Err(Error::IsASymlink(path)),
            Some(Node { kind, .. }) if kind.is_special() => {
                return Err(Error::IsSpecial { path, kind: *kind });
            }
            _ => return Err(Error::IsADirectory(path)),
        };
        self.log
            .catalog
            .stream_verified(content, &mut |chunk| Ok(out.write_all(chunk)?))
            .map_err(within(path))
    }

    fn children(&self, dir: GlobalId) -> impl Iterator<Item = (&GlobalId, &Node)> {
        self.nodes.iter().filter(move |(_, node)| node.parent == dir)
    }

    fn find(&self, path: &VaultPath) -> Result<GlobalId> {
        let step =
            |dir, name: Name| self.children(dir).find(|(_, it)| it.name == name).map(|it| *it.0);
        path.steps().try_fold(GlobalId::SHARED, step).ok_or_else(|| Error::NotFound(path.clone()))
    }
}

/// The entries of a commit's tree, but the root. The log snapshot saves reading the commits before it.
fn replay(log: &Log, snapshot: &History, mut commit: GlobalId) -> Result<HashMap<GlobalId, Node>> {
    let (mut nodes, mut history) = (HashMap::<_, Option<Node>>::default(), &log.history);
    loop {
        history = if snapshot.position(commit).is_some() { snapshot } else { history };
        let Some(position) = history.position(commit) else { break };
        let header = &history.commits[position].header;
        for (id, entry) in log.catalog.changes(header)?.entries {
            nodes.entry(id).or_insert(entry.map(|it| {
                let content = it.content.map(|(content, _)| content);
                Node {
                    parent: it.parent,
                    name: it.name,
                    kind: it.kind,
                    content,
                    modified: it.modified,
                }
            }));
        }
        commit = header.parents[0];
    }
    nodes.remove(&GlobalId::SHARED);
    Ok(nodes.into_iter().filter_map(|(id, node)| Some((id, node?))).collect())
}

impl fmt::Debug for RemoteTree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RemoteTree").field("entries", &self.nodes.len()).finish_non_exhaustive()
    }
}
