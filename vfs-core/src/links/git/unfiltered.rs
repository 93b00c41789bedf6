//! Finding the files that an earlier promotion stored without Git LFS or git-crypt.
//!
//! That happens because the first release ran no filter, and because an attribute may be newer than
//! the file. Keeping such a blob would put a large or secret file in one more commit.

use std::collections::BTreeSet;

use super::attributes::{self, Conversions};
use super::blobs::{self, Form};
use super::leaves::Comparison;
use super::scratch::Scratch;
use super::tree::Items;
use crate::Result;
use crate::base::model::{Kind, VaultPath};
use crate::read::view::Node;

/// `comparison` compares the branch with the previous promotion. `original` is git's tree from
/// before any promotion.
pub(super) fn find(comparison: &Comparison<'_>, original: &Items) -> Result<BTreeSet<VaultPath>> {
    let Comparison { view, repository, selection, tracked, .. } = *comparison;
    let is_promoted = |file: &&Node| {
        let [now, then] = [tracked, original].map(|items| items.get(&file.path).map(|it| it.id));
        file.record.kind == Kind::File && file.record.size() > 0 && now.is_some() && now != then
    };
    let mut files: Vec<_> = selection.files.values().filter(is_promoted).collect();
    if files.is_empty() {
        return Ok(BTreeSet::new());
    }
    let paths = files.iter().map(|file| file.path.clone()).collect();
    let attributes = attributes::of_branch(comparison)?;
    let conversions = Conversions::under(&attributes, &paths, repository, &Scratch::new(view)?)?;
    files.retain(|file| {
        let conversion = conversions.of(&file.path);
        let blob_size = || repository.git.find_header(tracked[&file.path].id).map(|it| it.size());
        (conversion.is_lfs() || conversion.is_git_crypt())
            && blob_size().is_ok_and(|size| size == file.record.size())
    });
    let raws = files.iter().zip(blobs::examine(&repository.shared, view, &files)?);
    let plain =
        raws.filter(|(file, raw)| raw.form == Form::Other && raw.id == tracked[&file.path].id);
    Ok(plain.map(|(file, _)| file.path.clone()).collect())
}
