//! `ListObjectsV2`.

use percent_encoding::percent_decode_str;
use roxmltree::Document;

use super::client::{Client, Request};
use super::reply::{Failure, Reply, child_text};
use crate::objects::{Listing, ObjectErrorKind, ObjectInfo, ObjectKey};

/// The most that S3 lists in one reply.
const MAX_KEYS: usize = 1000;

/// One reply. Its names are full names in the bucket.
struct Batch {
    names_and_sizes: Vec<(String, u64)>,
    continuation: Option<String>,
}

pub(super) fn page(
    client: &Client,
    folder: &str,
    prefix: &str,
    after: Option<&ObjectKey>,
    limit: usize,
) -> Result<Listing, Failure> {
    // Some servers refuse a prefix that is no path, or a start outside the prefix. Nothing matches
    // the first, and the second is before every match or after them all.
    let after = after.filter(|after| after.as_str() >= prefix);
    let can_match =
        ObjectKey::new(prefix).or_else(|_| ObjectKey::new(format!("{prefix}a"))).is_ok();
    if !can_match || after.is_some_and(|after| !after.as_str().starts_with(prefix)) {
        return Ok(Listing::default());
    }
    let mut request = Request::new("GET", String::new(), &[]);
    request.query.extend([
        ("list-type", "2".into()),
        // Other programs' objects may have names that XML cannot hold.
        ("encoding-type", "url".into()),
        ("prefix", format!("{folder}{prefix}")),
        ("max-keys", limit.min(MAX_KEYS).to_string()),
    ]);
    request.query.extend(after.map(|after| ("start-after", format!("{folder}{after}"))));
    let wrong = |cause| Err(Failure::new(ObjectErrorKind::Other, cause));

    // A reply may hold no names, or none that is a key, and still have more behind it.
    loop {
        let batch = client.call(&request, read)?;
        let mut objects = Vec::<ObjectInfo>::new();
        for (name, size) in batch.names_and_sizes {
            let Some(name) = name.strip_prefix(folder).filter(|name| name.starts_with(prefix))
            else {
                return wrong("the server listed an object outside the prefix");
            };
            let Ok(key) = ObjectKey::new(name) else { continue };
            if Some(&key) <= objects.last().map(|last| &last.key).or(after) {
                return wrong("the server does not list objects in order");
            }
            objects.push(ObjectInfo::new(key, size));
        }
        match batch.continuation {
            Some(token) if objects.is_empty() => {
                if request.query.insert("continuation-token", token.clone()) == Some(token) {
                    return wrong("the server sends the same page again and again");
                }
            }
            continuation => {
                let mut listing = Listing::cut(objects, limit);
                listing.more |= continuation.is_some();
                return Ok(listing);
            }
        }
    }
}

fn read(reply: Reply) -> Result<Batch, Failure> {
    if reply.status != 200 {
        return Err(reply.refusal());
    }
    parse(&reply.body).ok_or_else(|| Failure::transient("the reply is not a complete S3 listing"))
}

fn parse(body: &[u8]) -> Option<Batch> {
    let document = Document::parse(str::from_utf8(body).ok()?.trim_start()).ok()?;
    let root =
        Some(document.root_element()).filter(|root| root.has_tag_name("ListBucketResult"))?;
    // Not every server encodes names when asked to. Those that do write a space as `+`.
    let is_encoded = child_text(root, "EncodingType") == Some("url");
    let decode = |name: &str| match is_encoded {
        true => percent_decode_str(&name.replace('+', " ")).decode_utf8_lossy().into_owned(),
        false => name.into(),
    };
    let entries = root.children().filter(|child| child.has_tag_name("Contents")).map(|entry| {
        Some((decode(child_text(entry, "Key")?), child_text(entry, "Size")?.parse().ok()?))
    });
    let continuation = match child_text(root, "IsTruncated")?.parse().ok()? {
        true => Some(child_text(root, "NextContinuationToken")?.into()),
        false => None,
    };
    Some(Batch { names_and_sizes: entries.collect::<Option<_>>()?, continuation })
}
