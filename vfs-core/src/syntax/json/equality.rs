//! Equality as the `test` operation defines it.

use super::super::decimal::Decimal;
use super::scan::{children, run, units};

/// Whether two values are equal: numbers by exact value, strings after unescaping, and objects
/// in any order.
pub(super) fn equal(a: &str, b: &str) -> bool {
    if a == b {
        return true;
    }
    match (a.as_bytes().first(), b.as_bytes().first()) {
        (Some(b'"'), Some(b'"')) => units(a).eq(units(b)),
        (Some(b'['), Some(b'[')) => {
            let mut others = children(b);
            children(a)
                .all(|child| others.next().is_some_and(|other| equal(child.value, other.value)))
                && others.next().is_none()
        }
        (Some(b'{'), Some(b'{')) => {
            let (ours, theirs) = (sorted_keys(a), sorted_keys(b));
            let member = |text, at: u32| run(text, at as usize, true).next();
            ours.len() == theirs.len()
                && ours.into_iter().zip(theirs).all(|(ours, theirs)| {
                    let pair =
                        member(&a[..a.len() - 1], ours).zip(member(&b[..b.len() - 1], theirs));
                    pair.is_some_and(|(x, y)| equal(x.key, y.key) && equal(x.value, y.value))
                })
        }
        _ => Decimal::parse(a).is_some_and(|a| Decimal::parse(b) == Some(a)),
    }
}

/// The offsets of an object's keys, in the keys' order. Offsets take less room than the text does.
fn sorted_keys(object: &str) -> Vec<u32> {
    let mut keys: Vec<_> =
        children(object).map(|child| (child.start + child.lead.len()) as u32).collect();
    keys.sort_by(|&a, &b| units(&object[a as usize..]).cmp(units(&object[b as usize..])));
    keys
}
