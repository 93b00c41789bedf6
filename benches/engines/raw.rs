//! The baselines: each engine used directly through its own crate, as a durable key-value table.

use std::path::Path;

/// A key, and its new value or `None` to delete it.
pub type Change = (Vec<u8>, Option<Vec<u8>>);

pub trait Raw {
    fn get(&self, key: &[u8]) -> Vec<u8>;
    /// Applies the changes in one durable commit.
    fn write(&self, changes: &[Change]);
    /// Visits each value whose key is from `start`, inclusive, to `end`.
    fn scan(&self, start: &[u8], end: &[u8], visit: &mut dyn FnMut(&[u8]));
}

pub fn open(engine: &str, dir: &Path) -> Box<dyn Raw> {
    match engine {
        "sqlite" => {
            let db = rusqlite::Connection::open(dir.join("raw.sqlite")).unwrap();
            let setup =
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -16384;
                CREATE TABLE rows (key BLOB PRIMARY KEY, value BLOB)";
            db.execute_batch(setup).unwrap();
            Box::new(db)
        }
        "sled" => Box::new(sled::open(dir).unwrap()),
        "lmdb" => {
            #[allow(unsafe_code)]
            // SAFETY: the directory is new, and nothing else opens it.
            let env = unsafe { heed::EnvOpenOptions::new().map_size(1 << 36).open(dir).unwrap() };
            let opened = env.open_databases_and_commit(env.read_txn().unwrap(), |opener, txn| {
                opener.open_database(txn, None).map(heed::CommitOrAbort::<_, ()>::Commit)
            });
            let Ok(heed::CommitOrAbort::Commit(Some(rows))) = opened else {
                panic!("no main database")
            };
            Box::new(Lmdb { env, rows })
        }
        #[cfg(feature = "rocksdb")]
        "rocksdb" => Box::new(rocksdb::DB::open_default(dir).unwrap()),
        other => panic!("no raw form of {other}"),
    }
}

impl Raw for rusqlite::Connection {
    fn get(&self, key: &[u8]) -> Vec<u8> {
        let mut get = self.prepare_cached("SELECT value FROM rows WHERE key = ?").unwrap();
        get.query_row([key], |row| row.get(0)).unwrap()
    }

    fn write(&self, changes: &[Change]) {
        let run = |sql, values: &[&dyn rusqlite::ToSql]| self.prepare_cached(sql)?.execute(values);
        run("BEGIN IMMEDIATE", &[]).unwrap();
        for (key, value) in changes {
            match value {
                Some(value) => run("INSERT OR REPLACE INTO rows VALUES (?, ?)", &[key, value]),
                None => run("DELETE FROM rows WHERE key = ?", &[key]),
            }
            .unwrap();
        }
        run("COMMIT", &[]).unwrap();
    }

    fn scan(&self, start: &[u8], end: &[u8], visit: &mut dyn FnMut(&[u8])) {
        let mut scan =
            self.prepare_cached("SELECT value FROM rows WHERE key >= ? AND key < ?").unwrap();
        let mut rows = scan.query([start, end]).unwrap();
        while let Some(row) = rows.next().unwrap() {
            visit(row.get_ref(0).unwrap().as_blob().unwrap());
        }
    }
}

impl Raw for sled::Db {
    fn get(&self, key: &[u8]) -> Vec<u8> {
        sled::Tree::get(self, key).unwrap().unwrap().to_vec()
    }

    fn write(&self, changes: &[Change]) {
        let mut batch = sled::Batch::default();
        for (key, value) in changes {
            match value {
                Some(value) => batch.insert(key.as_slice(), value.as_slice()),
                None => batch.remove(key.as_slice()),
            }
        }
        self.apply_batch(batch).unwrap();
        self.flush().unwrap();
    }

    fn scan(&self, start: &[u8], end: &[u8], visit: &mut dyn FnMut(&[u8])) {
        self.range(start..end).for_each(|row| visit(&row.unwrap().1));
    }
}

struct Lmdb {
    env: heed::Env,
    rows: heed::Database<'static, heed::types::Bytes, heed::types::Bytes>,
}

impl Raw for Lmdb {
    fn get(&self, key: &[u8]) -> Vec<u8> {
        self.rows.get(&self.env.read_txn().unwrap(), key).unwrap().unwrap().to_vec()
    }

    fn write(&self, changes: &[Change]) {
        let mut txn = self.env.write_txn().unwrap();
        for (key, value) in changes {
            match value {
                Some(value) => self.rows.put(&mut txn, key, value),
                None => self.rows.delete(&mut txn, key).map(drop),
            }
            .unwrap();
        }
        txn.commit().unwrap();
    }

    fn scan(&self, start: &[u8], end: &[u8], visit: &mut dyn FnMut(&[u8])) {
        use std::ops::Bound::{Excluded, Included};
        let txn = self.env.read_txn().unwrap();
        self.rows
            .range(&txn, &(Included(start), Excluded(end)))
            .unwrap()
            .for_each(|row| visit(row.unwrap().1));
    }
}

#[cfg(feature = "rocksdb")]
impl Raw for rocksdb::DB {
    fn get(&self, key: &[u8]) -> Vec<u8> {
        rocksdb::DB::get(self, key).unwrap().unwrap()
    }

    fn write(&self, changes: &[Change]) {
        let (mut batch, mut options) =
            (rocksdb::WriteBatch::default(), rocksdb::WriteOptions::new());
        for (key, value) in changes {
            match value {
                Some(value) => batch.put(key, value),
                None => batch.delete(key),
            }
        }
        options.set_sync(true);
        self.write_opt(batch, &options).unwrap();
    }

    fn scan(&self, start: &[u8], end: &[u8], visit: &mut dyn FnMut(&[u8])) {
        let rows = self.iterator(rocksdb::IteratorMode::From(start, rocksdb::Direction::Forward));
        rows.map(Result::unwrap)
            .take_while(|(key, _)| **key < *end)
            .for_each(|(_, value)| visit(&value));
    }
}
