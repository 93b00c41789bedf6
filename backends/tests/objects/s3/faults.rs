//! Networks and servers that misbehave.

use vfs_backends::objects::ObjectErrorKind::*;
use vfs_backends::objects::{Creation, ObjectStore, honours_create};
use vfs_backends::testing::minio::Action::*;

use super::*;
use crate::{every_call_fails, fails, key};

#[test]
fn every_call_outlasts_each_passing_fault() -> Outcome {
    on_minio(|server| {
        let errors =
            [(503, "SlowDown"), (500, "InternalError"), (429, ""), (400, "RequestTimeout")];
        let errors = errors.into_iter().chain([(409, "ConditionalRequestConflict")]);
        let errors = errors.map(|(status, code)| Action::error(status, code));
        for fault in errors.chain([HangUp, LoseReply, CutReply]) {
            let name = format!("{fault:?}");
            let relay = Relay::to(
                server.port(),
                move |n, _| if n % 3 < 2 { fault.clone() } else { Forward },
            );
            let store = open(&server.new_address(), &options(server).endpoint(&relay.url()));
            store.put(&key("a"), b"hello")?;
            assert_eq!(store.create(&key("b"), b"world")?, Creation::Created, "{name}");
            assert_eq!(store.get(&key("a"))?, b"hello");
            assert_eq!(store.get_range(&key("b"), 1..4)?, b"orl");
            store.delete(&key("a"))?;
            assert_eq!(store.list_all("")?.len(), 1);
            assert!(relay.requests().len() >= 18, "{name}");
        }
        Ok(())
    })
}

#[test]
fn a_retried_creation_does_not_claim_a_rivals_object() -> Outcome {
    on_minio(|server| {
        for (theirs, wanted) in [("mine", Creation::Identical), ("theirs", Creation::Taken)] {
            let address = server.new_address();
            let rival = open(&address, &options(server));
            let relay = Relay::to(server.port(), move |n, _| {
                if n > 0 {
                    return Forward;
                }
                assert_eq!(rival.create(&key("a"), theirs.as_bytes()).unwrap(), Creation::Created);
                LoseReply
            });
            let store = open(&address, &options(server).endpoint(&relay.url()));
            assert_eq!(store.create(&key("a"), b"mine")?, wanted);
        }
        Ok(())
    })
}

#[test]
fn a_creation_that_gave_up_is_recognised_by_the_next_call() -> Outcome {
    on_minio(|server| {
        let (store, _relay) = scripted(server, vec![LoseReply; 10]);
        fails(store.create(&key("a"), b"mine"), Unreachable, "after 10 attempts");
        assert_eq!(store.create(&key("a"), b"mine")?, Creation::Identical);
        Ok(())
    })
}

#[test]
fn a_creation_goes_ahead_if_the_object_in_its_way_is_deleted() -> Outcome {
    on_minio(|server| {
        let (store, _relay) = scripted(server, vec![Action::error(412, "PreconditionFailed")]);
        assert_eq!(store.create(&key("a"), b"mine")?, Creation::Created);
        assert_eq!(store.get(&key("a"))?, b"mine");
        Ok(())
    })
}

#[test]
fn the_server_refuses_a_body_that_was_damaged_on_the_way() -> Outcome {
    on_minio(|server| {
        let (store, _relay) =
            scripted(server, [vec![DamageBody; 10], vec![Forward, DamageBody]].concat());
        fails(store.put(&key("a"), b"hello"), Unreachable, "XAmzContentSHA256Mismatch");
        fails(store.get(&key("a")), NotFound, "no object a");
        store.put(&key("a"), b"hello")?;
        assert_eq!(store.get(&key("a"))?, b"hello");
        Ok(())
    })
}

#[test]
fn a_wrong_clock_is_corrected_once() -> Outcome {
    on_minio(|server| {
        // The first answer sets the store's clock wrong, so that MinIO refuses it for real.
        let body = "<Error><Code>RequestTimeTooSkewed</Code></Error>";
        let misleading = Action::reply(403, "Date: Fri, 24 May 2013 00:00:00 GMT\r\n", body);
        let (store, relay) = scripted(server, vec![misleading]);
        store.put(&key("a"), b"1")?;
        assert_eq!(store.get(&key("a"))?, b"1");
        let is_wrong = |head: &String| header(head, "x-amz-date").unwrap().starts_with("2013");
        assert_eq!(
            Vec::from_iter(relay.requests().iter().map(is_wrong)),
            [false, true, false, false]
        );
        Ok(())
    })
}

#[test]
fn retries_end_and_refusals_are_not_retried() {
    for (action, kind, words, requests) in [
        (Action::error(503, "SlowDown"), Unreachable, "503 SlowDown", 3),
        (HangUp, Unreachable, "after 3 attempts", 3),
        (Answer("SSH-2.0\r\n\r\n".into()), Unreachable, "s3://abc/p: cannot", 3),
        (Action::error(403, "AccessDenied"), Denied, "403 AccessDenied, at 127.0.0.1", 1),
        (Action::error(400, "ExpiredToken"), Denied, "ExpiredToken", 1),
        (Action::error(507, "XMinioStorageFull"), Full, "507", 1),
        (Action::reply(404, "", "<html>Not found</html>"), Other, "404", 1),
        (Action::reply(403, "x-amz-bucket-region: other\r\n", ""), Denied, "403", 1),
        (Action::reply(307, "Location: /elsewhere\r\n", ""), Other, "307", 1),
        (Action::reply(301, "x-amz-bucket-region: a.b/\r\n", ""), Other, "301", 1),
    ] {
        let (store, mock) = answering(action);
        every_call_fails(&store, kind, words);
        assert_eq!(mock.requests().len(), 6 * requests, "{words}");
    }
}

#[test]
fn a_server_cannot_redirect_for_ever() {
    let mock = mock(|n, _| Action::reply(301, &format!("x-amz-bucket-region: r{n}\r\n"), ""));
    fails(open("s3://abc", &mock_options(&mock)).get(&key("a")), Other, "301");
    let requests = mock.requests();
    assert_eq!(requests.len(), 4);
    assert!(header(&requests[3], "authorization").unwrap().contains("/r2/s3/"));
}

#[test]
fn a_silent_server_times_out() {
    let mock = mock(|_, _| Stall);
    let options = mock_options(&mock).timeout(Duration::from_millis(20)).attempts(2);
    every_call_fails(&open("s3://abc", &options), Unreachable, "did not answer in time");
}

#[test]
fn a_short_reply_is_never_data() {
    let raw = |rest: &str| Answer(format!("HTTP/1.1 200 OK\r\n{rest}"));
    for action in [
        raw("Content-Length: 10\r\n\r\n01234"),
        raw("Content-Length: 18446744073709551615\r\n\r\n01234"),
        raw("Transfer-Encoding: chunked\r\n\r\n5\r\n01234\r\n"),
        raw("\r\n01234"),
    ] {
        let (store, _mock) = answering(action);
        fails(store.get(&key("a")), Unreachable, "cannot read a");
        fails(store.get_range(&key("a"), 2..8), Unreachable, "cannot read a");
    }
    for (range, body) in
        [("2-7/10", "234"), ("2-4/10", "234"), ("0-5/10", "012345"), ("", "234567")]
    {
        let (store, _mock) =
            answering(Action::reply(206, &format!("Content-Range: bytes {range}\r\n"), body));
        fails(store.get_range(&key("a"), 2..8), Unreachable, "does not hold the range");
    }
}

#[test]
fn a_server_that_ignores_ranges_still_gives_the_right_bytes() -> Outcome {
    let (store, _mock) = answering(Action::reply(200, "", "0123456789"));
    assert_eq!(store.get_range(&key("a"), 2..8)?, b"234567");
    fails(store.get_range(&key("a"), 2..11), TooShort, "shorter than 11 bytes");
    Ok(())
}

#[test]
fn a_web_page_is_neither_a_write_nor_an_empty_listing() {
    let (store, _mock) = answering(Action::reply(200, "", "<html>Please log in</html>"));
    fails(store.put(&key("a"), b"1"), Other, "not from S3");
    fails(store.list("", None, 1), Unreachable, "not a complete S3 listing");
}

#[test]
fn the_probe_finds_out_a_server_without_conditional_writes() -> Outcome {
    for answer in [Action::reply(200, "ETag: \"1\"\r\n", ""), Action::error(501, "NotImplemented")]
    {
        assert!(!honours_create(&answering(answer).0)?);
    }
    Ok(())
}
