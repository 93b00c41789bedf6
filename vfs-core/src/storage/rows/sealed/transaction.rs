//! An engine's transaction, with its rows opened as they are read.

use std::sync::Arc;

use vfs_backends::{
    Batch, Collection, CommitError, Page, ReadTransaction, Result, Scan, WriteTransaction,
};

use super::commit::seal_batch;
use super::plan::{Plan, Shape};
use super::row_cipher::RowCipher;
use super::sorted::{Windows, groups_of};
use crate::base::crypto::Cipher;

/// A transaction of either kind.
pub(super) trait Engine: Send {
    fn view(&mut self) -> &mut dyn ReadTransaction;

    fn is_remote(&self) -> bool;
}

impl Engine for Box<dyn ReadTransaction> {
    fn view(&mut self) -> &mut dyn ReadTransaction {
        self.as_mut()
    }

    fn is_remote(&self) -> bool {
        self.as_ref().is_remote()
    }
}

impl Engine for Box<dyn WriteTransaction> {
    fn view(&mut self) -> &mut dyn ReadTransaction {
        self.as_mut()
    }

    fn is_remote(&self) -> bool {
        self.as_ref().is_remote()
    }
}

pub(super) struct Sealed<T> {
    engine: T,
    cipher: RowCipher,
    windows: Windows,
}

impl<T: Engine> Sealed<T> {
    pub(super) fn new(engine: T, cipher: &Arc<Cipher>) -> Self {
        Self { engine, cipher: RowCipher::new(cipher), windows: Windows::default() }
    }

    fn with_keys<A>(
        &mut self,
        plan: &Plan,
        keys: &[&[u8]],
        ask: impl FnOnce(&mut dyn ReadTransaction, &[&[u8]]) -> A,
    ) -> A {
        if plan.shape == Shape::Clear {
            return ask(self.engine.view(), keys);
        }
        let stored = Vec::from_iter(keys.iter().map(|key| self.cipher.seal_key(plan, key)));
        ask(self.engine.view(), &Vec::from_iter(stored.iter().map(Vec::as_slice)))
    }

    fn open_page(&mut self, plan: &Plan, mut page: Page) -> Page {
        for (key, value) in &mut page.rows {
            *key = self.cipher.open_key(plan, std::mem::take(key));
            *value = self.cipher.open_value(plan, key, std::mem::take(value));
        }
        page
    }
}

fn head_of(plan: &Plan) -> usize {
    if let Shape::Sealed { head, .. } = plan.shape { head } else { 0 }
}

impl<T: Engine> ReadTransaction for Sealed<T> {
    fn get(&mut self, collection: Collection, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let plan = Plan::of(collection);
        let stored = self.engine.view().get(plan.stored, &self.cipher.seal_key(&plan, key))?;
        Ok(stored.map(|value| self.cipher.open_value(&plan, key, value)))
    }

    fn scan(&mut self, collection: Collection, scan: &Scan) -> Result<Page> {
        let plan = Plan::of(collection);
        match self.cipher.seal_scan(&plan, scan)? {
            Some(stored) => {
                let page = self.engine.view().scan(plan.stored, &stored)?;
                Ok(self.open_page(&plan, page))
            }
            None => {
                self.windows.scan((self.engine.view(), &self.cipher), (&plan, head_of(&plan)), scan)
            }
        }
    }

    fn get_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Result<Vec<Option<Vec<u8>>>> {
        let plan = Plan::of(collection);
        let stored =
            self.with_keys(&plan, keys, |engine, keys| engine.get_many(plan.stored, keys))?;
        let open =
            |(key, value): (&&[u8], Option<_>)| Some(self.cipher.open_value(&plan, key, value?));
        Ok(keys.iter().zip(stored).map(open).collect())
    }

    fn contains_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Result<Vec<bool>> {
        let plan = Plan::of(collection);
        self.with_keys(&plan, keys, |engine, keys| engine.contains_many(plan.stored, keys))
    }

    fn scan_many(&mut self, collection: Collection, scans: &[Scan]) -> Result<Vec<Page>> {
        if self.is_remote() {
            // One round trip puts the first page of each into the view's cache.
            let plan = Plan::of(collection);
            let stored = scans.iter().map(|scan| {
                Ok(self
                    .cipher
                    .seal_scan(&plan, scan)?
                    .unwrap_or_else(|| groups_of(scan, head_of(&plan))))
            });
            let stored = stored.collect::<Result<Vec<_>>>()?;
            self.engine.view().scan_many(plan.stored, &stored)?;
        }
        scans.iter().map(|scan| self.scan(collection, scan)).collect()
    }

    fn is_remote(&self) -> bool {
        Engine::is_remote(&self.engine)
    }
}

impl WriteTransaction for Sealed<Box<dyn WriteTransaction>> {
    fn commit(self: Box<Self>, batch: Batch) -> Result<(), CommitError> {
        let sealed = seal_batch(&self.cipher.cipher, batch).map_err(CommitError::NotApplied)?;
        self.engine.commit(sealed)
    }

    fn abort(self: Box<Self>) -> Result<()> {
        self.engine.abort()
    }

    fn flush_group(&mut self) -> Result<()> {
        self.engine.flush_group()
    }

    fn can_keep_lock(&self) -> bool {
        self.engine.can_keep_lock()
    }

    fn commit_keeping_lock(
        self: Box<Self>,
        batch: Batch,
    ) -> Result<Box<dyn WriteTransaction>, CommitError> {
        let cipher = self.cipher.cipher.clone();
        let sealed = seal_batch(&cipher, batch).map_err(CommitError::NotApplied)?;
        Ok(Box::new(Self::new(self.engine.commit_keeping_lock(sealed)?, &cipher)))
    }
}
