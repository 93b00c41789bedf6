//! `S3Store`, against MinIO and against scripted answers. No test reads this process's variables,
//! and each store that sends a request has an endpoint on loopback.

mod faults;
mod listings;
mod secrets;
mod server;
mod settings;

use std::time::Duration;

use vfs_backends::objects::{S3Options, S3Store};
use vfs_backends::testing::Outcome;
use vfs_backends::testing::minio::{Action, Relay, Server};

fn on_minio(test: impl FnOnce(&'static Server) -> Outcome) -> Outcome {
    Server::shared().map_or(Ok(()), test)
}

fn options(server: &Server) -> S3Options {
    S3Options::from_variables(server.variables()).backoff(Duration::from_millis(1))
}

fn open(address: &str, options: &S3Options) -> S3Store {
    S3Store::open(&address.parse().unwrap(), options).unwrap()
}

/// A new store behind a relay that follows `script`, and then forwards every request.
fn scripted(server: &Server, script: Vec<Action>) -> (S3Store, Relay) {
    let relay =
        Relay::to(server.port(), move |n, _| script.get(n).cloned().unwrap_or(Action::Forward));
    (open(&server.new_address(), &options(server).endpoint(&relay.url())), relay)
}

/// A relay with no server behind it, for a `rule` that never forwards.
fn mock(rule: impl Fn(usize, &str) -> Action + Send + Sync + 'static) -> Relay {
    Relay::to(0, rule)
}

fn mock_options(mock: &Relay) -> S3Options {
    let options = S3Options::new().credentials("KEYID", "SECRETKEY", None).endpoint(&mock.url());
    options.attempts(3).backoff(Duration::from_millis(1))
}

/// A store whose server gives one answer to everything.
fn answering(action: Action) -> (S3Store, Relay) {
    let mock = mock(move |_, _| action.clone());
    (open("s3://abc/p", &mock_options(&mock)), mock)
}

fn header<'a>(head: &'a str, name: &str) -> Option<&'a str> {
    head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
}
