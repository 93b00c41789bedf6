//! Whether every object can be read, and is counted as often as it is needed.

use std::collections::{BTreeMap, HashMap, HashSet};

use vfs_backends::Scan;

use super::series::verify_long_series;
use super::{Audit, Problem};
use crate::Result;
use crate::base::model::ContentHash;
use crate::base::parallel::fan_in;
use crate::base::progress::Phase;
use crate::jobs::maintenance::version_row::VersionRow;
use crate::storage::content::{BYTES_AHEAD, Need, Object};
use crate::storage::rows::schema::*;
use crate::storage::rows::{Key, ObjectRecord, Record, Table, row};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Health {
    Sound,
    /// Its row is intact, and it did not give its hash: its own fault, or that of what it needs.
    Unreadable,
    Corrupt,
}

struct Found {
    needs: Box<[Need]>,
    len: u32,
    is_list: bool,
    health: Health,
}

/// An object, and a sound body for it if its own can be mended.
type Examined = (ContentHash, Found, Option<Vec<u8>>);
type Inventory = HashMap<ContentHash, Found>;

impl Audit<'_> {
    pub(super) fn check_objects(&mut self, data: bool) -> Result<()> {
        let mut inventory = self.take_inventory(data)?;
        let unreadable = unreadable(&inventory);
        let before = inventory.len();
        // A list outlives the loss of its parts, which can be stored again. A chunk does not outlive
        // its base, since a writer would take it for stored and never heal it.
        inventory.retain(|hash, found| {
            let blames_a_part = found.needs.iter().any(|need| unreadable.contains(&need.hash()));
            let is_kept = !unreadable.contains(hash)
                || (found.is_list && blames_a_part && found.health != Health::Corrupt);
            if !is_kept {
                self.note(format!("object {hash} is damaged"));
                self.fix(CONTENTS, hash.to_bytes(), None);
            }
            is_kept
        });
        let is_intact = inventory.len() == before;

        let (mut records, mut users) =
            (BTreeMap::<ContentHash, ObjectRecord>::new(), BTreeMap::new());
        for stored in self.session().cursor(VERSIONS.current, Scan::all()) {
            let Some(VersionRow { key: (branch, id, version), since, record }) =
                self.sound(stored.and_then(|stored| VersionRow::decode(self.session(), stored)))?
            else {
                continue;
            };
            let holds: Vec<_> = record.state.holds().collect();
            holds.iter().for_each(|held| records.entry(held.hash).or_default().refs += 1);
            users.extend(
                holds.first().map(|content| ((content.hash.short(), id, branch, version), ())),
            );
            if holds
                .iter()
                .any(|held| unreadable.contains(&held.hash) || !inventory.contains_key(&held.hash))
            {
                let problem = self.about(branch, id, Some((version, since)));
                self.problems.push(Problem {
                    detail: "its content is damaged or missing".into(),
                    ..problem
                });
            }
        }
        let deltas = self.count_references(&inventory, is_intact, &mut records)?;
        let garbage = records
            .iter()
            .filter(|(_, record)| record.refs == 0)
            .map(|(hash, _)| (*hash, ()))
            .collect();
        self.actual.missing_objects =
            records.values().filter(|record| record.missing).count() as u64;
        self.actual.stored_bytes = inventory.values().map(|found| u64::from(found.len)).sum();
        self.actual.dictionary.take_if(|hash| !inventory.contains_key(hash));
        // After damage the counts are bound to be off, which is no news.
        let is_news = self.problems.is_empty();
        self.compare(&CONTENTS_META, records, is_news)?;
        self.compare(&GARBAGE, garbage, is_news)?;
        self.compare(&DELTAS, deltas, is_news)?;
        self.compare(&CONTENT_USERS, users, is_news)
    }

    fn take_inventory(&mut self, data: bool) -> Result<Inventory> {
        let expected =
            self.stated.as_ref().and_then(|state| state.rows.get(CONTENTS.number()).copied());
        let meter = self.observer.start(
            Phase::Verifying,
            expected,
            self.stated.as_ref().map(|state| state.stored_bytes),
        );
        let (objects, mut inventory) = (self.objects.clone(), Inventory::new());
        let verified = if data { verify_long_series(&objects, &meter)? } else { HashSet::new() };
        let examine = |key: &[u8], value: Vec<u8>| -> Result<Option<Examined>> {
            let Some(hash) = ContentHash::from_bytes(key) else { return Ok(None) };
            let sealed = row::unseal(CONTENTS, key, value).ok();
            let mended = sealed
                .is_none()
                .then(|| objects.load_dictionary(&hash).ok()?.to_piece().body)
                .flatten();
            let body = sealed.as_ref().or(mended.as_ref());
            let object = body.and_then(|body| Object::parse(&hash, body).ok());
            let health = match body.filter(|_| object.is_some()).map(|body| {
                if data && !verified.contains(&hash) { objects.verify(&hash, body) } else { Ok(()) }
            }) {
                None => Health::Corrupt,
                Some(Err(error)) if error.is_damage() => Health::Unreadable,
                Some(verified) => verified.map(|()| Health::Sound)?,
            };
            let needs = object.as_ref().map(Object::needs).unwrap_or_default().into();
            let (len, is_list) =
                (body.map_or(0, |body| body.len() as u32), matches!(object, Some(Object::List(_))));
            Ok(Some((hash, Found { needs, len, is_list, health }, mended)))
        };
        fan_in(
            objects.stored(data.then_some(BYTES_AHEAD)),
            256,
            |stored, outbox| match stored {
                Ok((key, value)) => outbox.send((examine(&key, value)?, Ok((key, Vec::new())))),
                Err(error) => outbox.send((None, Err(error))),
            },
            |(examined, stored)| {
                let Some((key, _)) = self.count(CONTENTS, stored)? else { return Ok(()) };
                let Some((hash, found, mended)) = examined else {
                    self.note("an object has a key that is no hash");
                    self.fix(CONTENTS, key, None);
                    return Ok(());
                };
                if mended.is_some() {
                    self.note(format!("one of the two copies of dictionary {hash} is damaged"));
                    self.fix(CONTENTS, key, mended);
                }
                meter.advance(1, found.len.into())?;
                inventory.insert(hash, found);
                Ok(())
            },
        )?;
        Ok(inventory)
    }

    /// Adds the references that held objects have, and returns the deltas among them by base.
    fn count_references(
        &mut self,
        inventory: &Inventory,
        is_intact: bool,
        records: &mut BTreeMap<ContentHash, ObjectRecord>,
    ) -> Result<BTreeMap<(ContentHash, ContentHash), ()>> {
        let mut staged = HashSet::new();
        for (key, hashes) in self.sound_rows(&STAGED)? {
            if is_intact && hashes.iter().all(|hash| inventory.contains_key(hash)) {
                staged.extend(hashes);
            } else {
                self.note("content that a write had staged is lost");
                self.fix_row(&STAGED, &key, None)?;
            }
        }
        let staged: Vec<_> = staged.into_iter().collect();
        let keys: Vec<&[u8]> = staged.iter().map(|hash| &hash.0[..]).collect();
        let has_record =
            self.sound(self.session().contains(CONTENTS_META.id, &keys))?.unwrap_or_default();
        let unheld: HashSet<_> =
            staged.iter().zip(has_record).filter(|(_, held)| !held).map(|(hash, _)| hash).collect();
        for hash in inventory.keys().filter(|hash| !unheld.contains(hash)) {
            records.entry(*hash).or_default();
        }

        let (mut unvisited, mut deltas): (Vec<_>, _) =
            (records.keys().copied().collect(), BTreeMap::new());
        while let Some(hash) = unvisited.pop() {
            let Some(found) = inventory.get(&hash) else {
                records.entry(hash).or_default().missing = true;
                continue;
            };
            for need in &found.needs {
                let record = records.entry(need.hash()).or_insert_with(|| {
                    unvisited.push(need.hash());
                    ObjectRecord::default()
                });
                match need {
                    Need::Whole(_) => record.refs += 1,
                    Need::Base(base) => {
                        record.as_base += 1;
                        deltas.insert((*base, hash), ());
                    }
                }
            }
        }
        Ok(deltas)
    }

    /// Makes a derived table what it should be.
    fn compare<K: Key + Ord, V: Record + PartialEq>(
        &mut self,
        table: &Table<K, V>,
        mut expected: BTreeMap<K, V>,
        is_news: bool,
    ) -> Result<()> {
        let (table_id, session, mut wrong) = (table.id, self.session().clone(), 0);
        for stored in session.cursor(table_id, Scan::all()) {
            let Some((key, value)) = self.sound(stored)? else { return Ok(()) };
            let wanted = K::from_bytes(&key).and_then(|key| expected.remove(&key));
            let actual = row::unseal(table_id, &key, value)
                .ok()
                .and_then(|body| session.codec.decode::<V>(&body));
            if wanted.is_none() || wanted != actual {
                wrong += 1;
                self.fix(
                    table_id,
                    key,
                    wanted.map(|record| session.codec.encode(&record)).transpose()?,
                );
            }
        }
        wrong += expected.len();
        expected.iter().try_for_each(|(key, record)| self.fix_row(table, key, Some(record)))?;
        if wrong > 0 && is_news {
            self.note(format!("{wrong} row(s) of `{}` are wrong or missing", table_id.name()));
        }
        Ok(())
    }
}

/// What is damaged or absent, and all that needs it.
fn unreadable(inventory: &Inventory) -> HashSet<ContentHash> {
    let mut lost: HashSet<_> = inventory
        .iter()
        .filter(|(_, found)| found.health != Health::Sound)
        .map(|(hash, _)| *hash)
        .collect();
    let needed = inventory.values().flat_map(|found| found.needs.iter().map(|need| need.hash()));
    lost.extend(needed.filter(|hash| !inventory.contains_key(hash)));
    let mut known = 0;
    while lost.len() > known {
        known = lost.len();
        for (hash, found) in inventory {
            if found.needs.iter().any(|need| lost.contains(&need.hash())) {
                lost.insert(*hash);
            }
        }
    }
    lost
}
