//! All that a vault holds, as text.

use std::fmt::Write;

use vfs_core::{Commit, ContentHash, Error, Kind, Result, Vault, View, When};

/// Each branch's and snapshot's tree, with every byte read. It is the same in a clone.
pub fn trees(vault: &Vault) -> Result<String> {
    let (view, mut text) = (vault.view()?, String::new());
    for branch in view.branches()?.into_iter().filter(|branch| !branch.tracking) {
        let head = vault.on_branch(&branch.name)?.view()?;
        text += &format!("branch {}\n{}", branch.name, tree(&head)?);
    }
    for snapshot in view.snapshots()? {
        let point = view.at(When::Snapshot(snapshot.name.clone()))?;
        text += &format!("snapshot {}\n{}", snapshot.name, tree(&point)?);
    }
    Ok(text)
}

/// Each branch's log, versions and trash, and a digest of the tree at every commit.
pub fn history(vault: &Vault) -> Result<String> {
    let mut text = String::new();
    for branch in vault.view()?.branches()? {
        let view = vault.on_branch(&branch.name)?.view()?;
        let fork = branch.fork.map(|seq| seq.get());
        writeln!(text, "branch {} at {}, from {fork:?}", branch.name, branch.head).unwrap();
        for commit in view.log() {
            let Commit { seq, id, parents, time, actor, message, summary, .. } = commit?;
            let parents: Vec<_> = parents.iter().map(|seq| seq.get()).collect();
            let digest = ContentHash::of(tree(&view.at(When::Commit(seq))?)?.as_bytes());
            writeln!(text, "  {seq} {id} {parents:?} {time} {actor:?} {message:?} {summary}")
                .unwrap();
            writeln!(text, "    tree {digest}").unwrap();
        }
        for file in view.find("type:file path:/notes/**")? {
            let path = file?.path;
            for version in view.versions(&path)? {
                let version = version?;
                let (number, action) = (version.version, version.action.name());
                let hash = version.hash.map(|hash| hash.to_string());
                writeln!(text, "  {path} v{number} {action} {hash:?} {:?}", version.patch).unwrap();
            }
        }
        for trashed in view.trash()? {
            writeln!(text, "  trash {} at {}", trashed.path, trashed.seq).unwrap();
        }
    }
    Ok(text)
}

fn tree(view: &View) -> Result<String> {
    let (mut text, mut sources) = (String::new(), String::new());
    for entry in view.find("")? {
        let entry = entry?;
        let path = &entry.path;
        let bytes = match entry.kind {
            Kind::File => view.read(path),
            Kind::Symlink => view.read_link(path),
            _ => Ok(Vec::new()),
        };
        let content = match bytes {
            Err(Error::Pruned { .. }) => "pruned".into(),
            _ if entry.is_dir() => "-".into(),
            bytes => ContentHash::of(&bytes?).to_string(),
        };
        let name = path.as_bytes().escape_ascii();
        let (kind, tags, meta) = (entry.kind.name(), view.tags(path)?, view.all_meta(path)?);
        let line = format!("{kind} {:o} {} {content}", entry.mode, entry.modified);
        // These are many and alike, and there only to train a dictionary.
        let list = if path.as_bytes().starts_with(b"/sources/") { &mut sources } else { &mut text };
        writeln!(list, "  {name} {line} {tags:?} {meta:?}").unwrap();
    }
    for tag in view.all_tags()? {
        let color = tag.color.map(|color| color.rgb());
        writeln!(text, "  tag {} {color:?} on {}", tag.name, tag.entries).unwrap();
    }
    Ok(format!("{text}  /sources/* {}\n", ContentHash::of(sources.as_bytes())))
}
