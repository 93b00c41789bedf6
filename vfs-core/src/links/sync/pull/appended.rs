//! Finds wanted versions that are prefixes of a later version, as happens when a file is appended
//! to. Only the longest version then has to be read.

use foldhash::{HashMap, HashSet};

use super::Pull;
use super::contents::WantedContent;
use crate::storage::content::{MAX_CHUNK, group_by_prefix};
use crate::{Error, Result};

impl Pull<'_> {
    /// Moves each version that is a prefix of a later one into that version's `prefixes`, after
    /// verifying its hash.
    pub(super) fn fold_prefixes(&self, wants: &mut Vec<WantedContent>) -> Result<()> {
        let edits = wants.iter().filter(|want| want.previous.is_some());
        let edited: HashSet<_> = edits.filter_map(|want| want.file).collect();
        // Single-chunk versions are grouped separately, since they share no chunk with longer
        // versions.
        let mut by_file: HashMap<_, Vec<usize>> = HashMap::default();
        for (position, want) in wants.iter().enumerate() {
            if let Some(file) = want.file.filter(|file| edited.contains(file)) {
                let is_one_chunk = want.content.size <= MAX_CHUNK as u64;
                by_file.entry((file, is_one_chunk)).or_default().push(position);
            }
        }
        let mut folded = HashSet::default();
        for positions in by_file.into_values() {
            let versions: Vec<_> = positions.iter().map(|at| wants[*at].content).collect();
            let groups = group_by_prefix(&versions, |version, sink| {
                let read = self.log.catalog.stream(version, &mut |bytes| {
                    sink(bytes);
                    Ok(())
                });
                match read {
                    // The hashes then fail to match, and staging later reports the fault with the
                    // file's name.
                    Err(Error::BadRemote(_)) => Ok(()),
                    read => read,
                }
            })?;
            for group in groups {
                let previous = wants[positions[group.prefixes[0]]].previous;
                let whole = &mut wants[positions[group.whole]];
                whole.previous = previous;
                whole.prefixes = group.prefixes.iter().map(|at| versions[*at]).collect();
                folded.extend(whole.prefixes.iter().copied());
            }
        }
        wants.retain(|want| !folded.contains(&want.content));
        Ok(())
    }
}
