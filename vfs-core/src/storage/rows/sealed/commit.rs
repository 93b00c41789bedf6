//! Sealing a batch, on every core if it is large.

use std::sync::Arc;
use std::{mem, panic, thread};

use vfs_backends::{Batch, Collection, Result};

use super::super::bodies::Bodies;
use super::plan::{Plan, Shape};
use super::row_cipher::RowCipher;
use crate::base::crypto::Cipher;
use crate::base::parallel::workers;

/// One thread seals this many changes at a time, or fewer if they have this many bytes.
const SHARE: (usize, usize) = (8192, 2 << 20);

type SealedChange = (Plan, Vec<u8>, Option<Vec<u8>>);

#[derive(Default)]
struct Output {
    batch: Batch,
    /// The rows whose keys have lost their order. Engines write sorted keys much faster, and closer.
    unsorted: Bodies,
}

pub(super) fn seal_batch(cipher: &Arc<Cipher>, plain: Batch) -> Result<Batch> {
    plain.check_limits()?;
    let (mut output, mut full, mut share) = (Output::default(), Vec::new(), Batch::new());
    plain.try_for_each(|change| {
        push(&mut share, change.collection, change.key, change.value);
        if share.len() >= SHARE.0 || share.bytes() >= SHARE.1 {
            full.push(mem::take(&mut share));
        }
        if full.len() == workers() { output.add(cipher, &mem::take(&mut full)) } else { Ok(()) }
    })?;
    drop(plain);
    full.push(share);
    output.add(cipher, &full)?;
    let Output { mut batch, unsorted } = output;
    for (table_id, key, value) in unsorted.into_sorted() {
        push(&mut batch, table_id.collection(), &key, value.as_deref());
    }
    Ok(batch)
}

impl Output {
    fn add(&mut self, cipher: &Arc<Cipher>, shares: &[Batch]) -> Result<()> {
        let Some((first, others)) = shares.split_first() else { return Ok(()) };
        thread::scope(|scope| {
            let start =
                |share| thread::Builder::new().spawn_scoped(scope, move || seal(cipher, share));
            let others = others.iter().map(start).collect::<Result<Vec<_>, _>>()?;
            let ended = others
                .into_iter()
                .map(|it| it.join().unwrap_or_else(|it| panic::resume_unwind(it)));
            for (plan, key, value) in [seal(cipher, first)].into_iter().chain(ended).flatten() {
                match plan.table_id.filter(|_| plan.shape != Shape::Clear) {
                    Some(table_id) => self.unsorted.insert(table_id, &key, value),
                    None => push(&mut self.batch, plan.stored, &key, value.as_deref()),
                }
            }
            Ok(())
        })
    }
}

fn seal(cipher: &Arc<Cipher>, share: &Batch) -> Vec<SealedChange> {
    let cipher = RowCipher::new(cipher);
    let sealed = share.iter().map(|change| {
        let plan = Plan::of(change.collection);
        let value = change.value.map(|value| cipher.seal_value(&plan, change.key, value));
        (plan, cipher.seal_key(&plan, change.key), value)
    });
    sealed.collect()
}

fn push(batch: &mut Batch, collection: Collection, key: &[u8], value: Option<&[u8]>) {
    match value {
        Some(value) => batch.put(collection, key, value),
        None => batch.delete(collection, key),
    }
}
