use std::collections::BTreeMap;
use std::sync::Mutex;

use fastrand::Rng;
use vfs_backends::testing::Subject;
use vfs_backends::{
    Batch, Collection, CommitError, MAX_KEY_LEN, MAX_VALUE_LEN, MemoryBackend, Page, Row, Scan,
};

use super::super::Key;
use super::super::schema::{PATHS, TAG_FILES};
use super::*;
use crate::base::model::{BranchId, FileId, Label, Name, Seq};

fn sealed(engine: Arc<dyn StorageBackend>) -> Arc<dyn StorageBackend> {
    Arc::new(SealedBackend { engine, cipher: Arc::new(Cipher::ephemeral().unwrap().unwrap()) })
}

/// An engine with room for sealing to add to the longest key and value, which a vault never uses. It
/// keeps such a row in a list, and in its place a value of 8 bytes, which no sealed one has.
#[derive(Debug)]
struct Roomy<T>(T, Arc<Mutex<Vec<Row>>>);

impl<T> Roomy<T> {
    fn whole(&self, (key, value): Row) -> Row {
        let index = u64::from_bytes(&value);
        index.map_or((key, value), |index| self.1.lock().unwrap()[index as usize].clone())
    }

    fn fitted(&self, batch: &Batch) -> Batch {
        let (mut fitted, mut list) = (Batch::new(), self.1.lock().unwrap());
        for change in batch.iter() {
            match change.value {
                Some(value) if change.key.len() > MAX_KEY_LEN || value.len() > MAX_VALUE_LEN => {
                    fitted.put(change.collection, cut(change.key), &(list.len() as u64).to_bytes());
                    list.push((change.key.into(), value.into()));
                }
                Some(value) => fitted.put(change.collection, change.key, value),
                None => fitted.delete(change.collection, cut(change.key)),
            }
        }
        fitted
    }
}

fn cut(key: &[u8]) -> &[u8] {
    &key[..key.len().min(MAX_KEY_LEN)]
}

impl StorageBackend for Roomy<MemoryBackend> {
    fn name(&self) -> &str {
        "roomy"
    }

    fn read(&self) -> Result<Box<dyn ReadTransaction>> {
        Ok(Box::new(Roomy(self.0.read()?, self.1.clone())))
    }

    fn write(&self) -> Result<Box<dyn WriteTransaction>> {
        Ok(Box::new(Roomy(self.0.write()?, self.1.clone())))
    }

    fn pin(&self) -> Result<Box<dyn Pin>> {
        self.0.pin()
    }

    fn live_pins(&self) -> Result<Vec<PinId>> {
        self.0.live_pins()
    }

    fn compact(&self) -> Result<Compaction> {
        self.0.compact()
    }

    fn size_on_disk(&self) -> Result<u64> {
        self.0.size_on_disk()
    }
}

impl<T: transaction::Engine> ReadTransaction for Roomy<T> {
    fn get(&mut self, collection: Collection, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.0.view().get(collection, cut(key))?.map(|value| self.whole((Vec::new(), value)).1))
    }

    fn scan(&mut self, collection: Collection, scan: &Scan) -> Result<Page> {
        let Page { rows, more } = self.0.view().scan(collection, scan)?;
        Ok(Page { rows: rows.into_iter().map(|row| self.whole(row)).collect(), more })
    }
}

impl WriteTransaction for Roomy<Box<dyn WriteTransaction>> {
    fn commit(self: Box<Self>, batch: Batch) -> Result<(), CommitError> {
        let fitted = self.fitted(&batch);
        self.0.commit(fitted)
    }

    fn can_keep_lock(&self) -> bool {
        true
    }

    fn commit_keeping_lock(
        self: Box<Self>,
        batch: Batch,
    ) -> Result<Box<dyn WriteTransaction>, CommitError> {
        let fitted = self.fitted(&batch);
        Ok(Box::new(Roomy(self.0.commit_keeping_lock(fitted)?, self.1)))
    }
}

vfs_backends::conformance_suite!(
    conformance,
    Subject::volatile(|| sealed(Arc::new(Roomy(MemoryBackend::new(), Arc::default()))))
);

fn read_all(view: &mut dyn ReadTransaction, collection: Collection, mut scan: Scan) -> Vec<Row> {
    let mut rows = Vec::new();
    loop {
        let page = view.scan(collection, &scan).unwrap();
        page.rows.last().inspect(|(key, _)| scan.advance_past(key));
        rows.extend(page.rows);
        if !page.more || scan.is_empty() {
            return rows;
        }
    }
}

#[test]
fn any_range_of_names_comes_in_order() {
    let (mut rng, backend) = (Rng::with_seed(1), sealed(Arc::new(MemoryBackend::new())));
    for table_id in [PATHS.past, TAG_FILES.past] {
        let any_key = |rng: &mut Rng| {
            let len = if rng.u8(..50) == 0 { Name::MAX_LEN } else { rng.usize(1..4) };
            let text = String::from_iter((0..len).map(|_| rng.char('a'..='d')));
            let (branch, id, seq) =
                (BranchId(rng.u32(..2)), FileId(rng.u64(254..258)), Seq(rng.u64(..3)));
            match table_id == PATHS.past {
                true => (branch, id, Name::new(text.as_bytes()).unwrap(), seq).to_bytes(),
                false => {
                    (branch, Label::new("tag", &text[..len.min(255)]).unwrap(), id, seq).to_bytes()
                }
            }
        };
        let (collection, mut batch) = (table_id.collection(), Batch::new());
        let model = BTreeMap::from_iter((0..1500_u32).map(|n| (any_key(&mut rng), n.to_bytes())));
        model.iter().for_each(|(key, value)| batch.put(collection, key, value));
        backend.write().unwrap().commit(batch).unwrap();
        let mut view = backend.read().unwrap();
        for _ in 0..300 {
            let [start, end] = [(); 2].map(|()| any_key(&mut rng)).map(|mut key| {
                key.truncate(rng.usize(..=key.len()));
                key
            });
            let scan =
                if rng.bool() { Scan::prefix(&start) } else { Scan::range(start, Some(end)) };
            let is_within = |(key, _): &Row| {
                scan.start <= *key && scan.end.as_ref().is_none_or(|end| key < end)
            };
            let mut expected = Vec::from_iter(model.clone().into_iter().filter(is_within));
            let mut scan = scan.clone().max_rows(rng.usize(1..200));
            if rng.u8(..4) == 0 {
                scan = scan.backward();
                expected.reverse();
            }
            assert!(read_all(&mut *view, collection, scan.clone()) == expected, "{scan:?}");
        }
    }
}
