//! An object store in memory.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::{Creation, Listing, ObjectError, ObjectInfo, ObjectKey, ObjectStore, Result};
use crate::turns::lock;

/// An object store that lasts as long as its handles. Clones share their objects.
#[derive(Default, Clone)]
pub struct MemoryStore {
    objects: Arc<Mutex<BTreeMap<ObjectKey, Arc<[u8]>>>>,
}

impl MemoryStore {
    /// An empty store.
    pub fn new() -> Self {
        Self::default()
    }

    fn find(&self, key: &ObjectKey) -> Result<Arc<[u8]>> {
        let found = lock(&self.objects).get(key).cloned();
        found.ok_or_else(|| ObjectError::not_found(self.name(), key))
    }
}

impl ObjectStore for MemoryStore {
    fn name(&self) -> &str {
        "memory"
    }

    fn put(&self, key: &ObjectKey, bytes: &[u8]) -> Result<()> {
        lock(&self.objects).insert(key.clone(), bytes.into());
        Ok(())
    }

    fn create(&self, key: &ObjectKey, bytes: &[u8]) -> Result<Creation> {
        let mut objects = lock(&self.objects);
        if let Some(existing) = objects.get(key) {
            return Ok(Creation::beside(existing, bytes));
        }
        objects.insert(key.clone(), bytes.into());
        Ok(Creation::Created)
    }

    fn get(&self, key: &ObjectKey) -> Result<Vec<u8>> {
        Ok(self.find(key)?.to_vec())
    }

    fn get_range(&self, key: &ObjectKey, range: Range<u64>) -> Result<Vec<u8>> {
        if range.is_empty() {
            return Ok(Vec::new());
        }
        let bytes = self.find(key)?;
        if range.end > bytes.len() as u64 {
            return Err(ObjectError::too_short(self.name(), key, &range));
        }
        Ok(bytes[range.start as usize..range.end as usize].to_vec())
    }

    fn list(&self, prefix: &str, after: Option<&ObjectKey>, limit: usize) -> Result<Listing> {
        let (objects, limit) = (lock(&self.objects), limit.max(1));
        let found = objects
            .iter()
            .filter(|(key, _)| key.as_str().starts_with(prefix) && Some(*key) > after)
            .map(|(key, bytes)| ObjectInfo::new(key.clone(), bytes.len() as u64));
        Ok(Listing::cut(found.take(limit.saturating_add(1)).collect(), limit))
    }

    fn delete(&self, key: &ObjectKey) -> Result<()> {
        lock(&self.objects).remove(key);
        Ok(())
    }
}

impl fmt::Debug for MemoryStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryStore").field("objects", &lock(&self.objects).len()).finish()
    }
}
