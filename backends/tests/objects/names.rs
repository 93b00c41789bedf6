//! Keys and addresses.

use vfs_backends::objects::ObjectErrorKind::Invalid;
use vfs_backends::objects::{ObjectKey, StoreAddress};
use vfs_backends::testing::Outcome;

use crate::fails;

#[test]
fn a_bad_key_is_refused_with_its_flaw() {
    for (flaw, keys) in [
        ("empty part", &["", "/a", "a/", "a//b"][..]),
        ("dot", &[".", "..", "a/../b", ".vfs-objects/id", "a./b"]),
        ("only a-z", &["A", "a b", "é", "a\\b", "a\0", "a:b"]),
        ("longer", &[&"a".repeat(256)]),
    ] {
        keys.iter().for_each(|key| fails(ObjectKey::new(*key), Invalid, flaw));
    }
}

#[test]
fn an_address_is_a_directory_or_a_bucket() -> Outcome {
    for text in ["packs", "/mnt/usb", "./s3://x", "12:30", "a:b"] {
        assert_eq!(text.parse::<StoreAddress>()?, StoreAddress::Directory(text.into()));
    }
    for (text, prefix) in
        [("s3://abc", ""), ("s3://abc/", ""), ("s3://abc/My Files/%20/", "My Files/%20")]
    {
        let StoreAddress::S3(address) = text.parse()? else { panic!("{text}") };
        assert_eq!((address.bucket(), address.prefix()), ("abc", prefix));
        assert_eq!(address.to_string(), text.trim_end_matches('/'));
    }
    Ok(())
}

#[test]
fn a_mistyped_address_never_becomes_a_directory() {
    for (flaw, texts) in [
        (
            "s3://BUCKET/PREFIX",
            &["", "s3:abc", "s3:/abc", "S3://abc", "gs://abc", "https://abc/d"][..],
        ),
        ("bucket's name", &["s3://", "s3:///a", "s3://ab", "s3://a b c", "s3://..."]),
        ("part of the prefix", &["s3://abc//", "s3://abc/a//b", "s3://abc/../other"]),
        ("control", &["s3://abc/a\n"]),
        ("longer", &[&format!("s3://abc/{}", "a".repeat(769))]),
    ] {
        texts.iter().for_each(|text| fails(text.parse::<StoreAddress>(), Invalid, flaw));
    }
    for text in ["s3://id:hunter2@abc", "s3://id:hunter2/x@abc", "https://id:hunter2@abc"] {
        let error = text.parse::<StoreAddress>().unwrap_err();
        assert!(!format!("{error:?}").contains("hunter2"), "{error}");
    }
}

#[cfg(not(feature = "s3"))]
#[test]
fn a_build_without_s3_says_so() -> Outcome {
    let opened = "s3://abc".parse::<StoreAddress>()?.open(&Default::default());
    fails(opened, vfs_backends::objects::ObjectErrorKind::Unsupported, "lacks the feature `s3`");
    Ok(())
}
