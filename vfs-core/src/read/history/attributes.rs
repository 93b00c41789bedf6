//! How two entries differ in their attributes.

use std::collections::BTreeSet;

use super::MetaChange;
use crate::base::host::Status;
use crate::base::model::attributes::Attribute;
use crate::base::model::{Attributes, Owner};
use crate::open::Home;

/// The user and group that own the vault's directory, and so every entry that records no owner. A
/// vault without a directory belongs to this process's user.
pub(crate) fn vault_owner(home: Option<&Home>) -> crate::Result<Owner> {
    let dir = home.map(|home| home.dir.as_path());
    let status = dir.map(|dir| Status::at(dir).map_err(crate::Error::host(dir))).transpose()?;
    Ok(status.map_or_else(Owner::of_process, |status| status.owner))
}

/// The attributes that differ. `None` is for an entry that one side lacks. That an entry belongs to
/// `usual`, the vault's owner, is no news.
pub(super) fn changes(
    before: Option<&Attributes>,
    after: Option<&Attributes>,
    usual: Owner,
) -> Vec<MetaChange> {
    let usual = Attribute::Owner(usual);
    let keys: BTreeSet<_> =
        before.into_iter().chain(after).flat_map(Attributes::iter).map(Attribute::key).collect();
    let change = |key| {
        let default = (key == usual.key()).then_some(&usual);
        let [old, new] = [before, after].map(|side| side.and_then(|it| it.get(key).or(default)));
        (old.or(default) != new.or(default)).then(|| MetaChange {
            key: key.to_string(),
            before: old.map(Attribute::value),
            after: new.map(Attribute::value),
        })
    };
    keys.into_iter().filter_map(change).collect()
}
