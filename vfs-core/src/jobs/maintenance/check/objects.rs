//! Whether every object can be read, and has the right reference count.

use std::collections::{BTreeMap, HashMap, HashSet};

use vfs_backends::Scan;

use super::salvage::Salvage;
use super::series::verify_long_series;
use super::{Audit, Problem};
use crate::Result;
use crate::base::model::ContentHash;
use crate::base::parallel::fan_in;
use crate::base::progress::Phase;
use crate::storage::content::{BYTES_AHEAD, BlockAudit, Need, Object, PackId};
use crate::storage::rows::schema::*;
use crate::storage::rows::{Key, ObjectRecord, Record, Table, row};
use crate::storage::timeline::VersionRow;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Health {
    Sound,
    /// The row is intact, but the object does not match its hash. The fault may be in the object
    /// itself, or in another that it needs.
    Unreadable,
    /// The row fails its checksum, or cannot be parsed.
    Corrupt,
}

struct ObjectInfo {
    needs: Box<[Need]>,
    len: u32,
    is_list: bool,
    is_pack: bool,
    health: Health,
}

impl ObjectInfo {
    /// `body` is `None` if the row fails its checksum.
    fn new(hash: &ContentHash, body: Option<&[u8]>, health: Health) -> Self {
        let object = body.and_then(|body| Object::parse(hash, body).ok());
        let (body, object) = (body.unwrap_or_default(), object.as_ref());
        Self {
            needs: object.map(Object::needs).unwrap_or_default().into(),
            len: object.map_or(body.len() as u64, |object| object.stored_len(body)) as u32,
            is_list: matches!(object, Some(Object::List(_))),
            is_pack: matches!(object, Some(Object::Pack(_))),
            health,
        }
    }
}

/// The result of examining one row of `contents`.
struct Examined {
    hash: ContentHash,
    info: ObjectInfo,
    /// A repaired body, for a dictionary that has one of its two copies damaged.
    mended: Option<Vec<u8>>,
}

type Inventory = HashMap<ContentHash, ObjectInfo>;

impl Audit<'_> {
    pub(super) fn check_objects(&mut self, data: bool) -> Result<()> {
        let blocks = BlockAudit::new(&self.objects)?;
        let mut inventory = self.take_inventory(&blocks, data)?;
        let unreadable = unreadable(&inventory);
        // A list of chunks is kept when its parts are lost, because they can be stored again. A
        // delta is dropped when its base is lost: otherwise a writer would see it as stored, and
        // never replace it.
        let is_kept = |info: &ObjectInfo| {
            let blames_a_part = info.needs.iter().any(|need| unreadable.contains(&need.hash()));
            info.is_list && blames_a_part && info.health != Health::Corrupt
        };
        let damaged =
            unreadable.iter().filter(|hash| inventory.get(hash).is_some_and(|it| !is_kept(it)));
        let damaged: HashSet<_> = damaged.copied().collect();
        self.note_damaged(&inventory, &damaged, &blocks);

        let (mut records, mut users) =
            (BTreeMap::<ContentHash, ObjectRecord>::new(), BTreeMap::new());
        for stored in self.session().cursor(VERSIONS.current, Scan::all()) {
            let Some(VersionRow { key: (branch, id, version), since, record }) = self
                .unless_damaged(
                    stored.and_then(|stored| VersionRow::decode(self.session(), stored)),
                )?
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
                let problem = self.problem_at_entry(branch, id, Some((version, since)));
                self.problems.push(Problem {
                    detail: "its content is damaged or missing".into(),
                    contents: holds.iter().map(|held| (held.hash, held.size)).collect(),
                    ..problem
                });
            }
        }
        let absent = records.keys().chain(&unreadable).filter(|it| !inventory.contains_key(it));
        let lost: HashSet<_> = absent.chain(&damaged).copied().collect();
        let is_sound = &|hash: &ContentHash| inventory.contains_key(hash) && !lost.contains(hash);
        let salvage =
            Salvage { objects: &self.objects, packs: &blocks.packs, lost: &lost, is_sound };
        let found = if data { salvage.search()? } else { BTreeMap::new() };
        // What depends on a chunk that is found again may be sound, so the next round decides that.
        for hash in damaged.iter().filter(|_| found.is_empty()) {
            inventory.remove(hash);
            self.fix(CONTENTS, hash.to_bytes(), None);
        }
        for (hash, body) in found {
            inventory.insert(hash, ObjectInfo::new(&hash, Some(&body), Health::Sound));
            self.fix(CONTENTS, hash.to_bytes(), Some(body));
        }
        let is_intact = damaged.is_empty();
        let deltas = self.count_references(&inventory, is_intact, &mut records)?;
        let garbage = records
            .iter()
            .filter(|(_, record)| record.refs == 0)
            .map(|(hash, _)| (*hash, ()))
            .collect();
        self.actual.missing_objects =
            records.values().filter(|record| record.missing).count() as u64;
        self.actual.stored_bytes = inventory.values().map(|info| u64::from(info.len)).sum();
        self.actual.dictionary.take_if(|hash| !inventory.contains_key(hash));
        // Damage always leaves the reference counts wrong, so they are reported only without it.
        let should_report = self.problems.is_empty();
        self.compare(&CONTENTS_META, records, should_report)?;
        self.compare(&GARBAGE, garbage, should_report)?;
        self.compare(&DELTAS, deltas, should_report)?;
        self.compare(&CONTENT_USERS, users, should_report)
    }

    /// Names each damaged object, or the pack that explains it.
    fn note_damaged(
        &mut self,
        inventory: &Inventory,
        damaged: &HashSet<ContentHash>,
        blocks: &BlockAudit,
    ) {
        let needs_of =
            |hash: &ContentHash| inventory.get(hash).into_iter().flat_map(|it| &it.needs);
        let is_pack = |hash: &ContentHash| {
            blocks.packs.contains_key(&PackId(*hash))
                || inventory.get(hash).is_some_and(|it| it.is_pack)
        };
        let pack_of = |hash: &ContentHash| needs_of(hash).map(|need| need.hash()).find(is_pack);
        for hash in damaged {
            let mut blocks_lost =
                needs_of(hash).map(|need| need.hash()).filter(|it| damaged.contains(it));
            let is_absent = |pack: &ContentHash| !blocks.packs.contains_key(&PackId(*pack));
            let own = Some(*hash).filter(|hash| is_pack(hash) && is_absent(hash));
            let pack =
                own.or_else(|| pack_of(hash)).or_else(|| blocks_lost.find_map(|it| pack_of(&it)));
            let has_sound_row = |_: &ContentHash| inventory[hash].health != Health::Corrupt;
            self.note(match pack.filter(has_sound_row) {
                Some(pack) if is_absent(&pack) => format!("the pack {} is missing", PackId(pack)),
                Some(pack) if !damaged.contains(&pack) && inventory.contains_key(&pack) => {
                    format!("the pack {} is damaged", PackId(pack))
                }
                _ => format!("object {hash} is damaged"),
            });
        }
    }

    fn take_inventory(&mut self, blocks: &BlockAudit, data: bool) -> Result<Inventory> {
        let expected =
            self.recorded.as_ref().and_then(|state| state.rows.get(CONTENTS.number()).copied());
        let meter = self.observer.start(
            Phase::Verifying,
            expected,
            self.recorded.as_ref().map(|state| state.stored_bytes),
        );
        let (objects, mut inventory) = (self.objects.clone(), Inventory::new());
        let verified = if data { verify_long_series(&objects, &meter)? } else { HashSet::new() };
        let verify = |hash: &ContentHash, body: &[u8]| {
            blocks.check_presence(&objects, hash, &Object::parse(hash, body)?)?;
            let is_done =
                !data || verified.contains(hash) || blocks.examine(&objects, hash, body)?;
            if is_done { Ok(()) } else { objects.verify(hash, body) }
        };
        let examine = |key: &[u8], value: Vec<u8>| -> Result<Option<Examined>> {
            let Some(hash) = ContentHash::from_bytes(key) else { return Ok(None) };
            let sealed = row::unseal(CONTENTS, key, value).ok();
            let mended = sealed
                .is_none()
                .then(|| objects.load_dictionary(&hash).ok()?.to_piece().body)
                .flatten();
            let body = sealed.as_ref().or(mended.as_ref());
            let object = body.and_then(|body| Object::parse(&hash, body).ok());
            let health = match body.filter(|_| object.is_some()).map(|body| verify(&hash, body)) {
                None => Health::Corrupt,
                Some(Err(error)) if error.is_damage() => Health::Unreadable,
                Some(verified) => verified.map(|()| Health::Sound)?,
            };
            let info = ObjectInfo::new(&hash, body.map(Vec::as_slice), health);
            Ok(Some(Examined { hash, info, mended }))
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
                let Some(Examined { hash, info, mended }) = examined else {
                    self.note("an object has a key that is no hash");
                    self.fix(CONTENTS, key, None);
                    return Ok(());
                };
                if mended.is_some() {
                    self.note(format!("one of the two copies of dictionary {hash} is damaged"));
                    self.fix(CONTENTS, key, mended);
                }
                meter.advance(1, info.len.into())?;
                inventory.insert(hash, info);
                Ok(())
            },
        )?;
        for hash in blocks.finish(&objects, || meter.advance(0, 0))? {
            inventory.entry(hash).and_modify(|info| info.health = Health::Unreadable);
        }
        Ok(inventory)
    }

    /// Adds to `records` the references that held objects have on other objects. Returns the rows
    /// that `deltas` should have, keyed by base and then by delta.
    fn count_references(
        &mut self,
        inventory: &Inventory,
        is_intact: bool,
        records: &mut BTreeMap<ContentHash, ObjectRecord>,
    ) -> Result<BTreeMap<(ContentHash, ContentHash), ()>> {
        let mut staged = HashSet::new();
        for (key, hashes) in self.undamaged_rows(&STAGED)? {
            if is_intact && hashes.iter().all(|hash| inventory.contains_key(hash)) {
                staged.extend(hashes);
            } else {
                self.note("content that a write had staged is lost");
                self.fix_row(&STAGED, &key, None)?;
            }
        }
        let staged: Vec<_> = staged.into_iter().collect();
        let keys: Vec<&[u8]> = staged.iter().map(|hash| &hash.0[..]).collect();
        let has_record = self
            .unless_damaged(self.session().contains(CONTENTS_META.id, &keys))?
            .unwrap_or_default();
        let unheld: HashSet<_> =
            staged.iter().zip(has_record).filter(|(_, held)| !held).map(|(hash, _)| hash).collect();
        for hash in inventory.keys().filter(|hash| !unheld.contains(hash)) {
            records.entry(*hash).or_default();
        }

        let (mut unvisited, mut deltas): (Vec<_>, _) =
            (records.keys().copied().collect(), BTreeMap::new());
        while let Some(hash) = unvisited.pop() {
            let Some(info) = inventory.get(&hash) else {
                records.entry(hash).or_default().missing = true;
                continue;
            };
            for need in &info.needs {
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

    /// Compares a derived table with `expected`, and queues a fix for each row that differs.
    fn compare<K: Key + Ord, V: Record + PartialEq>(
        &mut self,
        table: &Table<K, V>,
        mut expected: BTreeMap<K, V>,
        should_report: bool,
    ) -> Result<()> {
        let (table_id, session, mut wrong) = (table.id, self.session().clone(), 0);
        for stored in session.cursor(table_id, Scan::all()) {
            let Some((key, value)) = self.unless_damaged(stored)? else { return Ok(()) };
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
        if wrong > 0 && should_report {
            self.note(format!("{wrong} row(s) of `{}` are wrong or missing", table_id.name()));
        }
        Ok(())
    }
}

/// The objects that are damaged or missing, and all that depend on them, directly or not.
fn unreadable(inventory: &Inventory) -> HashSet<ContentHash> {
    let mut lost: HashSet<_> = inventory
        .iter()
        .filter(|(_, info)| info.health != Health::Sound)
        .map(|(hash, _)| *hash)
        .collect();
    let needed = inventory.values().flat_map(|info| info.needs.iter().map(|need| need.hash()));
    lost.extend(needed.filter(|hash| !inventory.contains_key(hash)));
    let mut known = 0;
    while lost.len() > known {
        known = lost.len();
        for (hash, info) in inventory {
            if info.needs.iter().any(|need| lost.contains(&need.hash())) {
                lost.insert(*hash);
            }
        }
    }
    lost
}
