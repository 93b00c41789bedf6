//! Several handles on one directory, which share nothing in memory, as processes do.

use std::thread;
use std::time::Duration;

use vfs_search::{Error, Order};

use crate::fixture::{Fixture, add, found, key, numbers, phrase, sorted, writer};

pub fn there_is_one_writer_at_a_time(fixture: Fixture) {
    let (ours, theirs) = (fixture.open(), fixture.open());
    let mut first = writer(&*ours);
    first.commit(b"first").unwrap();
    assert!(matches!(theirs.writer(Duration::from_millis(10)), Err(Error::Busy)));
    assert_eq!(theirs.checkpoint().unwrap(), b"first");
    drop(first);
    writer(&*theirs).commit(b"second").unwrap();
    assert_eq!(ours.checkpoint().unwrap(), b"second");
}

pub fn matches_outlive_later_commits(fixture: Fixture) {
    let index = fixture.with(&["owl", "owl"]);
    let matches = index.search(&phrase("owl"), Order::Ranked).unwrap();
    let mut writer = writer(&*index);
    writer.clear().unwrap();
    add(&mut *writer, 7, "owl");
    writer.commit(b"").unwrap();
    assert_eq!(found(&*index, "owl"), [7]);
    assert_eq!(sorted(numbers(matches).unwrap()), [0, 1]);
}

pub fn racing_threads_see_whole_commits(fixture: Fixture) {
    let write = |first: u8| {
        let index = fixture.open();
        for number in (first..first + 20).step_by(2) {
            let mut writer = index.writer(Duration::MAX).unwrap();
            add(&mut *writer, number, "owl");
            add(&mut *writer, number + 1, "owl");
            writer.commit(b"").unwrap();
            assert_eq!(index.contains(&[key(number)]).unwrap(), [true]);
        }
    };
    thread::scope(|scope| {
        let writers = [0, 20, 40].map(|first| scope.spawn(move || write(first)));
        while !writers.iter().all(|writer| writer.is_finished()) {
            assert_eq!(found(&*fixture.open(), "owl").len() % 2, 0);
        }
    });
    assert_eq!(found(&*fixture.open(), "owl"), Vec::from_iter(0..60));
}
