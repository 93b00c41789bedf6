//! Which of a process's handles may share a flush.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

use super::store::Store;
use crate::GroupCommit;
use crate::turns::lock;

/// By the store's id and its URL. The URL names the role, so no commit is made with another
/// handle's privileges.
static OPEN: Mutex<BTreeMap<(i64, String), Weak<GroupCommit>>> = Mutex::new(BTreeMap::new());

pub(super) fn of(store: &Store) -> Arc<GroupCommit> {
    let mut open = lock(&OPEN);
    open.retain(|_, groups| groups.strong_count() > 0);
    let slot = open.entry((store.id, store.pool.url().to_string())).or_default();
    let groups = slot.upgrade().unwrap_or_default();
    *slot = Arc::downgrade(&groups);
    groups
}
