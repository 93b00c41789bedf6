//! Listings that MinIO does not produce, but S3's API allows or another server gets wrong.

use vfs_backends::objects::ObjectErrorKind::{Other, Unreachable};
use vfs_backends::objects::{Listing, ObjectInfo, ObjectStore};

use super::*;
use crate::{fails, key};

fn page(names: &[&str], rest: &str) -> Action {
    let entry = |name| format!("<Contents><Key>{name}</Key><Size>7</Size></Contents>");
    let entries = String::from_iter(names.iter().map(entry));
    let start = r#"<?xml version="1.0"?><ListBucketResult xmlns="http://s3.amazonaws.com/doc/2006-03-01/">"#;
    Action::reply(200, "", &format!("{start}{entries}{rest}</ListBucketResult>"))
}

const LAST: &str = "<IsTruncated>false</IsTruncated>";

fn more(token: &str) -> String {
    format!("<IsTruncated>true</IsTruncated><NextContinuationToken>{token}</NextContinuationToken>")
}

#[test]
fn pages_without_keys_are_passed_over() -> Outcome {
    let mock = mock(|n, _| match n {
        0 => page(&[], &more("a+b/=")),
        1 => page(&["p/", "p/Not ours"], &more("2")),
        2 => page(&["p/a"], &more("3")),
        _ => page(&["p/b"], LAST),
    });
    let listed = open("s3://abc/p", &mock_options(&mock)).list_all("")?;
    assert_eq!(listed, ["a", "b"].map(|name| ObjectInfo::new(key(name), 7)));
    let requests = mock.requests();
    assert!(requests[1].starts_with("GET /abc?continuation-token=a%2Bb%2F%3D&"), "{requests:?}");
    assert!(requests[3].contains("max-keys=1000&prefix=p%2F&start-after=p%2Fa "), "{requests:?}");
    Ok(())
}

#[test]
fn names_are_decoded_only_if_the_server_encoded_them() -> Outcome {
    let encoded = format!("{LAST}<EncodingType>url</EncodingType>");
    for answer in [page(&["a+%2B%26%2541/k"], &encoded), page(&["a +&amp;%41/k"], LAST)] {
        let mock = mock(move |_, _| answer.clone());
        let listed = open("s3://abc/a +&%41", &mock_options(&mock)).list("", None, 5)?;
        assert_eq!(listed, Listing::new(vec![ObjectInfo::new(key("k"), 7)], false));
    }
    Ok(())
}

#[test]
fn a_wrong_listing_is_an_error() {
    for (answer, kind, words) in [
        (page(&["p/b", "p/a"], LAST), Other, "in order"),
        (page(&["p/a"], &more("1")), Other, "in order"),
        (page(&["q/a"], LAST), Other, "outside the prefix"),
        (page(&[], &more("1")), Other, "the same page"),
        (page(&["p/a"], ""), Unreachable, "not a complete"),
        (page(&["p/a"], "<IsTruncated>true</IsTruncated>"), Unreachable, "not a complete"),
    ] {
        fails(answering(answer).0.list_all(""), kind, words);
    }
}
