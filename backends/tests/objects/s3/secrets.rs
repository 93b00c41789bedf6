//! No key, token or signature is ever shown.

use vfs_backends::objects::{ObjectStore, StoreOptions};

use super::*;
use crate::key;

const KEYS: [(&str, &str); 3] = [
    ("AWS_ACCESS_KEY_ID", "hunter2id"),
    ("AWS_SECRET_ACCESS_KEY", "hunter2/secret+"),
    ("AWS_SESSION_TOKEN", "hunter2/token="),
];

#[test]
fn no_failure_of_a_request_shows_one() {
    let quoting = |head: &str| {
        let head = head.replace('&', "&amp;");
        let (_, signed) = head.split_once("authorization").unwrap();
        let message = format!("<Message>hunter2%2Ftoken%3D {} {signed}</Message>", KEYS[2].1);
        Action::reply(
            403,
            "",
            &format!("<Error><Code>Quoted</Code>{message}<Head>{head}</Head></Error>"),
        )
    };
    let mocks = [
        mock(move |_, head| quoting(head)),
        mock(|_, head| Action::Answer(head.into())),
        mock(|_, _| Action::HangUp),
        mock(|_, _| Action::Stall),
    ];
    for (n, mock) in mocks.iter().enumerate() {
        let options = S3Options::from_variables(KEYS).endpoint(&mock.url()).attempts(1);
        let options = if n == 3 { options.timeout(Duration::from_millis(20)) } else { options };
        let store = open("s3://abc", &options);
        let errors = [
            store.get(&key("a")).err(),
            store.put(&key("a"), b"1").err(),
            store.list_all("").err(),
        ];
        let errors = errors.map(Option::unwrap);
        let shown =
            format!("{errors:?} {store:#?} {:#?} {}", StoreOptions::new().s3(options), errors[0]);
        assert!(!shown.contains("hunter2"), "{shown}");
        assert!(n > 0 || shown.contains("Signature=***"), "{shown}");
        for head in mock.requests() {
            let signature = header(&head, "authorization").unwrap().rsplit('=').next().unwrap();
            assert!(!shown.contains(signature), "{shown}");
            assert_eq!(header(&head, "x-amz-security-token"), Some(KEYS[2].1));
            assert!(!head.contains("secret") && !head.lines().next().unwrap().contains("hunter2"));
        }
    }
}

#[test]
fn no_bad_setting_shows_one() -> Outcome {
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, "[default]\naws_secret_access_key hunter2\n")?;
    let with = |name, value| S3Options::from_variables(KEYS.into_iter().chain([(name, value)]));
    for (options, words) in [
        (with("AWS_ENDPOINT_URL", "https://id:hunter2@127.0.0.1"), "the endpoint"),
        (S3Options::new().endpoint("https://127.0.0.1/?token=hunter2"), "the endpoint"),
        (with("HTTPS_PROXY", "socks5://id:hunter2@127.0.0.1"), "HTTPS_PROXY"),
        (with("AWS_SHARED_CREDENTIALS_FILE", file.path().to_str().unwrap()), "line 2"),
        (S3Options::new().credentials("hunter2", "hunter2", Some("hunter2\n")), "session token"),
    ] {
        let error = S3Store::open(&"s3://abc".parse()?, &options).unwrap_err();
        let shown = format!("{error} {error:?} {options:?}");
        assert!(shown.contains(words) && !shown.contains("hunter2"), "{shown}");
    }
    Ok(())
}
