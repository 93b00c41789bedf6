//! Healing a vault's damaged contents with those that a remote has.

use std::collections::HashSet;
use std::sync::Arc;

use super::SyncOptions;
use super::catalog::Catalog;
use super::remote::OpenRemote;
use super::trust::TrustPolicy;
use crate::base::model::Content;
use crate::base::progress::Phase;
use crate::jobs::maintenance::{CheckOptions, CheckReport, check};
use crate::open::{Connection, Stager};
use crate::storage::content::{Cutter, Ledger};
use crate::write::transaction::Context;
use crate::{Error, Problem, Result};

pub(crate) fn repair_from(
    connection: &Arc<Connection>,
    context: &Context,
    remote: &str,
) -> Result<CheckReport> {
    let repair = || check(connection, &context.observer, &CheckOptions::new().repair(true));
    let fetch = || {
        let open_remote = OpenRemote::open(connection, remote, &SyncOptions::new())?;
        let policy = TrustPolicy::of(connection, context)?;
        let log = open_remote.mirror.repairing(|| open_remote.fetch(connection, &policy, false))?;
        Ok::<_, Error>((log, open_remote))
    };
    // A wrong name or passphrase should change nothing, but damage may be what hides the remote.
    let (fetched, mut first) = match fetch() {
        Err(error) if error.is_damage() => repair().map(|first| (fetch(), first))?,
        fetched => (Ok(fetched?), repair()?),
    };
    let damaged = first.problems.iter().flat_map(|problem| &problem.contents);
    let damaged = HashSet::<_>::from_iter(damaged.map(|&(hash, size)| Content { hash, size }));
    if damaged.is_empty() {
        return Ok(first);
    } else if let Err(error) =
        fetched.and_then(|it| heal(connection, context, &it.0.catalog, damaged))
    {
        // An error would lose the report of what the repair has dropped.
        let detail = format!("nothing was healed from the remote: {error}");
        first.problems.push(Problem { detail, ..Problem::default() });
        return Ok(first);
    }

    let mut report = repair()?;
    report.repaired.extend(first.repaired.into_iter().chain(first.problems));
    report.repaired.retain(|problem| report.problems.binary_search(problem).is_err());
    report.repaired.sort();
    report.repaired.dedup();
    Ok(report)
}

fn heal(
    connection: &Arc<Connection>,
    context: &Context,
    catalog: &Catalog,
    damaged: HashSet<Content>,
) -> Result<()> {
    let mut wanted =
        Vec::from_iter(damaged.into_iter().filter(|it| catalog.slot(&it.hash).is_some()));
    wanted.sort_by_cached_key(|content| catalog.slot(&content.hash));
    let total = wanted.iter().map(|content| content.size).sum();
    let meter = context.observer.start(Phase::Storing, Some(wanted.len() as u64), Some(total));
    let mut stager = Stager::new(connection.clone());
    for content in wanted {
        match stage(catalog, content, &mut stager) {
            // The file stays among the problems.
            Err(Error::BadRemote(_)) => {}
            staged => staged?,
        }
        meter.advance(1, content.size)?;
    }
    stager.finish_uploads()?;
    let ((store, mut writer), mut ledger) = (connection.write()?, Ledger::default());
    let (objects, pin) =
        (store.objects(&writer.session), stager.publish(&store, &mut writer, &mut ledger)?);
    ledger.settle(&mut writer, &objects)?;
    store.commit(writer).map(|()| drop(pin))
}

/// Each piece is stored under the hash of its own bytes, so wrong bytes heal nothing and harm nothing.
fn stage(catalog: &Catalog, content: Content, stager: &mut Stager) -> Result<()> {
    let (mut cutter, mut pieces) = (Cutter::new(None), Vec::new());
    catalog.stream(content, &mut |mut chunk| {
        while !chunk.is_empty() {
            chunk = &chunk[cutter.push(chunk, &mut pieces)..];
        }
        stager.encode_and_add(std::mem::take(&mut pieces))
    })?;
    cutter.finish(&mut pieces);
    stager.encode_and_add(pieces)
}
