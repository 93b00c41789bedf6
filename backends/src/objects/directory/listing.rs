//! Walking a tree of files in key order.

use std::fs;
use std::io;
use std::path::Path;

use super::if_there;
use crate::objects::{Listing, ObjectInfo, ObjectKey};

pub(super) fn page(
    root: &Path,
    prefix: &str,
    after: Option<&ObjectKey>,
    limit: usize,
) -> io::Result<Listing> {
    let after = after.map_or("", ObjectKey::as_str);
    let mut walk = Walk { root, prefix, after, limit, found: Vec::new() };
    walk.visit("")?;
    Ok(Listing::cut(walk.found, limit))
}

struct Walk<'a> {
    root: &'a Path,
    prefix: &'a str,
    after: &'a str,
    limit: usize,
    found: Vec<ObjectInfo>,
}

impl Walk<'_> {
    /// Collects the objects under `folder`, until there is one more than the limit.
    fn visit(&mut self, folder: &str) -> io::Result<()> {
        for name in self.wanted_in(folder)? {
            if self.found.len() > self.limit {
                break;
            }
            if name.ends_with('/') {
                self.visit(&name)?;
            } else if let Some(metadata) = if_there(fs::metadata(self.root.join(&name)))?
                && metadata.is_file()
                && let Ok(key) = ObjectKey::new(name)
            {
                self.found.push(ObjectInfo::new(key, metadata.len()));
            }
        }
        Ok(())
    }

    /// The sorted paths of the entries of `folder` that can add to the page. A directory's path ends
    /// with a slash, which makes it sort where its keys do: `a-b`, `a/`, `a0`.
    fn wanted_in(&self, folder: &str) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in if_there(fs::read_dir(self.root.join(folder)))?.into_iter().flatten() {
            let entry = entry?;
            let mut name = format!("{folder}{}", entry.file_name().to_string_lossy());
            if ObjectKey::new(&name).is_err() {
                continue;
            }
            let Some(kind) = if_there(entry.file_type())? else { continue };
            let is_dir = kind.is_dir() || kind.is_symlink() && entry.path().is_dir();
            if is_dir {
                name.push('/');
            }
            let leads_to = |text: &str| is_dir && text.starts_with(&name);
            if (name.starts_with(self.prefix) || leads_to(self.prefix))
                && (name.as_str() > self.after || leads_to(self.after))
            {
                names.push(name);
            }
        }
        names.sort_unstable();
        Ok(names)
    }
}
