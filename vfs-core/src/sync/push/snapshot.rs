//! A snapshot of a log: the same history, with only the commits that names and merges need.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::changes::Encoder;
use super::packer::{Contents, Files, Packer};
use super::plan::Plan;
use crate::Result;
use crate::connection::Config;
use crate::history::merge_bases_of_all;
use crate::model::{ContentHash, Seq, Time};
use crate::store::Session;
use crate::store::schema::COMMITS;
use crate::sync::git::Importer;
use crate::sync::ids::find_commit;
use crate::sync::log::Log;
use crate::sync::standing::Stage;

pub(super) fn is_due(config: &Config, log: &Log, plan: &Plan) -> bool {
    let (commits, days) = config.sync.snapshot_after();
    let last = log.steps.iter().rposition(|step| !step.push.snapshot.is_empty());
    let newer = log.history.commits.iter().rev().take_while(|(_, step)| Some(*step) > last);
    let count = newer.count() + plan.commits.len();
    let cutoff = Time::now().minus(Duration::from_secs(u64::from(days) * 86_400));
    let is_old = log.steps.get(last.unwrap_or(0)).is_some_and(|step| step.push.time <= cutoff);
    (commits > 0 && count >= commits as usize) || (days > 0 && is_old && count > 0)
}

/// The parts of its index, and its files. A vault that lacks some of the log leaves it to a later push.
pub(super) fn write(
    log: &Log,
    plan: &Plan,
    (encoder, contents): (&mut Encoder<'_>, &mut Contents<'_>),
    out: &mut Importer,
) -> Result<Option<(Vec<ContentHash>, Files)>> {
    let (session, mut names) = (encoder.session, BTreeMap::new());
    for (named, id) in &log.history.names {
        names.insert(named, (*id, find_commit(session, *id)?));
    }
    for step in &plan.moves {
        match step.to {
            Some(to) => names.insert(&step.named, (to.global_id, Some(to.seq))),
            None => names.remove(&step.named),
        };
    }
    let heads: Option<Vec<_>> = names.values().map(|(_, seq)| *seq).collect();
    let Some(kept) = heads.map(|heads| reduce(session, &heads)).transpose()?.flatten() else {
        return Ok(None);
    };
    let mut packer = Packer::default();
    for (&seq, parents) in &kept {
        let (header, mut changes) =
            encoder.commit(seq, &session.require(&COMMITS, &seq)?, parents)?;
        // The merges that found the aliases may be left out, so the last commit tells of all.
        if kept.keys().next_back() == Some(&seq) {
            let stages = kept.keys().map(|seq| Stage::at(session, *seq));
            changes.aliases = encoder.aliases(&stages.collect::<Result<Vec<_>>>()?, None)?;
        }
        contents.want_all(&changes);
        packer.add_commit(out, header, &changes)?;
    }
    packer.finish(out, names.iter().map(|(named, (id, _))| (*named, Some(*id)))).map(Some)
}

/// The heads and their merge bases, each with its nearest ancestors among them, the latest first.
fn reduce(session: &Session, heads: &[Seq]) -> Result<Option<BTreeMap<Seq, Vec<Seq>>>> {
    let bases = merge_bases_of_all(session, heads)?.into_iter().map(|(_, seq)| seq);
    let mut kept: BTreeMap<Seq, Vec<Seq>> = bases
        .chain(heads.iter().copied())
        .chain([Seq::ORIGIN])
        .map(|seq| (seq, Vec::new()))
        .collect();
    // For each commit still to visit, the kept ones that reach it without passing another.
    let mut queue: BTreeMap<Seq, BTreeSet<Seq>> =
        kept.keys().map(|seq| (*seq, BTreeSet::new())).collect();
    while let Some((seq, mut children)) = queue.pop_last() {
        let commit = session.require(&COMMITS, &seq)?;
        if commit.pulled.is_some_and(|pulled| pulled.partial) {
            return Ok(None);
        }
        if kept.contains_key(&seq) {
            for child in std::mem::replace(&mut children, BTreeSet::from([seq])) {
                kept.entry(child).or_default().push(seq);
            }
        }
        for parent in commit.parents.iter().filter(|parent| parent.seq < seq) {
            queue.entry(parent.seq).or_default().extend(&children);
        }
    }
    kept.remove(&Seq::ORIGIN);
    Ok(kept.values().all(|parents| !parents.is_empty()).then_some(kept))
}
