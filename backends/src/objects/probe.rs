//! Finding out whether a store honours create-if-absent.

use std::{panic, thread};

use super::{Creation, ObjectError, ObjectErrorKind, ObjectKey, ObjectStore, Result, random};

const RACES: usize = 3;
const RACERS: usize = 6;

/// Tests whether [`ObjectStore::create`] has exactly one winner on this store. Some servers ignore
/// the condition and overwrite, and some check it in a separate step.
///
/// This writes and deletes a few small objects whose keys start with `probe-`. A store that ignores
/// the condition is always found out. One that fails only in a race is found out only if it fails
/// in one of the races here.
pub fn honours_create(store: &dyn ObjectStore) -> Result<bool> {
    for _ in 0..RACES {
        let key = ObjectKey::new(format!("probe-{}", random::name()))?;
        let verdict = has_one_winner(store, &key);
        let deleted = store.delete(&key);
        match verdict {
            Ok(true) => deleted?,
            Err(error) if error.kind() != ObjectErrorKind::Unsupported => return Err(error),
            _ => return Ok(false),
        }
    }
    Ok(true)
}

fn has_one_winner(store: &dyn ObjectStore, key: &ObjectKey) -> Result<bool> {
    let bytes_of = |racer: usize| racer.to_string().into_bytes();
    let mut outcomes = thread::scope(|scope| {
        let start = |racer| {
            let run = move || store.create(key, &bytes_of(racer));
            thread::Builder::new().spawn_scoped(scope, run).map_err(|error| {
                let cause = format_args!("cannot start a thread: {error}");
                ObjectError::new(ObjectErrorKind::Other, store.name(), cause)
            })
        };
        let racers = (0..RACERS).map(start).collect::<Result<Vec<_>>>()?;
        let ended = racers.into_iter().map(|racer| racer.join());
        ended
            .map(|end| end.unwrap_or_else(|cause| panic::resume_unwind(cause)))
            .collect::<Result<Vec<_>>>()
    })?;
    outcomes.push(store.create(key, &bytes_of(RACERS))?);
    // The racers' bytes differ, so `Identical` is a win whose first reply was lost.
    let winners = Vec::from_iter((0..=RACERS).filter(|racer| outcomes[*racer] != Creation::Taken));
    Ok(matches!(winners[..], [winner] if store.get(key)? == bytes_of(winner)))
}
