//! Any text is a point in time or an age, or is refused as input. A time reads back as it prints.
#![no_main]

use std::sync::LazyLock;

use vfs_core::{Error, PruneOptions, Vault, When, parse_duration};

static VAULT: LazyLock<Vault> = LazyLock::new(|| Vault::in_memory().unwrap());

libfuzzer_sys::fuzz_target!(|text: &str| {
    match parse_duration(text) {
        Err(Error::InvalidInput(_)) => {}
        age => {
            VAULT.prune(&PruneOptions::new().older_than(age.unwrap()).dry_run(true)).unwrap();
        }
    }
    let view = VAULT.view().unwrap();
    let when = match view.parse_when(text) {
        Err(Error::InvalidInput(_)) => return,
        when => when.unwrap(),
    };
    // Years before the common era print with a sign, and cannot be typed.
    if let When::Time(time) = when
        && !time.to_string().starts_with('-')
    {
        // A text stands for the end of the span that its last digit counts.
        let Ok(When::Time(again)) = view.parse_when(&time.to_string()) else { panic!("{time}") };
        assert!(again >= time && again.seconds() == time.seconds(), "{time} is read as {again}");
    }
    assert!(!matches!(view.at(when), Err(Error::Damaged { .. } | Error::Engine(_))));
});
