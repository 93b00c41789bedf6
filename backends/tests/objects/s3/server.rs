//! What a real server refuses, and how the store reaches it.

use std::process::Command;
use std::sync::Barrier;

use vfs_backends::objects::ObjectErrorKind::*;
use vfs_backends::objects::{Creation, ObjectStore};

use super::*;
use crate::{every_call_fails, fails, key};

#[test]
fn a_missing_bucket_and_wrong_keys_are_not_missing_objects() -> Outcome {
    on_minio(|server| {
        every_call_fails(&open("s3://absent/p", &options(server)), NoStore, "NoSuchBucket");
        let [(_, key_id), ..] = server.variables();
        for (key_id, code) in
            [(&*key_id, "SignatureDoesNotMatch"), ("nobody", "InvalidAccessKeyId")]
        {
            let store =
                open(&server.new_address(), &options(server).credentials(key_id, "wrong", None));
            every_call_fails(&store, Denied, code);
            // The server hangs up long before it has read this much.
            fails(store.put(&key("a"), &vec![0; 16 << 20]), Denied, code);
        }
        Ok(())
    })
}

#[test]
fn the_buckets_region_is_found_and_kept() -> Outcome {
    on_minio(|server| {
        let relay = Relay::to(server.port(), |_, _| Action::Forward);
        let options = options(server).region("ap-south-1").endpoint(&relay.url());
        let store = open(&server.new_address(), &options.attempts(1));
        assert_eq!(store.create(&key("a"), b"1")?, Creation::Created);
        assert_eq!(store.get(&key("a"))?, b"1");
        let is_right = |head: &String| head.contains(Server::REGION);
        assert_eq!(Vec::from_iter(relay.requests().iter().map(is_right)), [false, true, true]);
        Ok(())
    })
}

#[test]
fn a_prefix_is_a_folder_of_the_bucket() -> Outcome {
    on_minio(|server| {
        let (address, options) = (server.new_address(), options(server));
        let store = open(&address, &options);
        open(&format!("{address}2"), &options).put(&key("a"), b"beside")?;
        open(&format!("{address}/Other Program"), &options).put(&key("a"), b"inside")?;
        store.put(&key("z"), b"mine")?;
        assert_eq!(store.list("", None, 1)?.objects[0].key, key("z"));

        let bucket = open(&format!("s3://{}", Server::BUCKET), &options);
        let name = format!("{}/z", address.rsplit('/').next().unwrap());
        assert_eq!(bucket.get(&key(&name))?, b"mine");
        assert_eq!(bucket.list_all(&name)?.len(), 1);
        Ok(())
    })
}

#[test]
fn threads_upload_at_once_and_keep_their_connections() -> Outcome {
    const THREADS: usize = 16;
    on_minio(|server| {
        // No request is answered until one from every thread has arrived.
        let all = Barrier::new(THREADS);
        let relay = Relay::to(server.port(), move |_, _| {
            all.wait();
            Action::Forward
        });
        let store =
            &open(&server.new_address(), &options(server).endpoint(&relay.url()).attempts(1));
        for round in 0..3 {
            let put = |n| move || store.put(&key(&format!("{round}/{n}")), b"1").unwrap();
            std::thread::scope(|scope| (0..THREADS).for_each(|n| drop(scope.spawn(put(n)))));
        }
        assert_eq!((relay.requests().len(), relay.connections()), (3 * THREADS, THREADS));
        Ok(())
    })
}

#[test]
fn a_proxy_is_used_unless_the_host_is_exempt() -> Outcome {
    on_minio(|server| {
        for (exempt, requests) in [("7.0.0.1", 1), ("other, 127.0.0.1", 0), ("*", 0)] {
            let proxy = Relay::to(server.port(), |_, _| Action::Forward);
            let more = [("HTTP_PROXY", proxy.url()), ("no_proxy", exempt.into())];
            let options = S3Options::from_variables(server.variables().into_iter().chain(more));
            open(&server.new_address(), &options).put(&key("a"), b"1")?;
            assert_eq!(proxy.requests().len(), requests, "{exempt}");
        }
        Ok(())
    })
}

#[test]
fn https_needs_a_trusted_certificate_and_outlasts_a_restart() -> Outcome {
    let dir = tempfile::tempdir()?;
    for name in ["server", "stranger"] {
        let arguments = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN={name} \
             -keyout {name}.key -out {name}.crt -addext subjectAltName=IP:127.0.0.1 \
             -addext basicConstraints=critical,CA:FALSE"
        );
        let made = Command::new("openssl").args(arguments.split(' ')).current_dir(&dir).output()?;
        assert!(made.status.success(), "{made:?}");
    }
    let file = |name| dir.path().join(name);
    let Some(server) = Server::start_with_tls(&file("server.crt"), &file("server.key")) else {
        return Ok(());
    };
    let address = server.new_address();
    let bundle = ("AWS_CA_BUNDLE", file("server.crt").display().to_string());
    let trusting = S3Options::from_variables(server.variables().into_iter().chain([bundle]));
    let store = open(&address, &trusting.clone().attempts(20));
    let bytes = vec![7; 1 << 20];
    store.put(&key("a"), &bytes)?;

    for doubting in [options(&server), trusting.ca_bundle(file("stranger.crt"))] {
        fails(open(&address, &doubting).get(&key("a")), Other, "AWS_CA_BUNDLE");
    }
    server.stop();
    fails(open(&address, &options(&server)).get(&key("a")), Unreachable, "refused");
    std::thread::scope(|scope| {
        scope.spawn(|| server.resume());
        assert!(store.get(&key("a"))? == bytes);
        Ok(())
    })
}
