//! Compare-and-swap by content hash.

use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

fn hash(text: &str) -> ContentHash {
    ContentHash::of(text.as_bytes())
}

#[test]
fn a_hash_notices_a_new_file_that_has_the_old_version_number() {
    on_every_engine(|vault| {
        vault.write("a", "first")?;
        let version = vault.stat("a")?.version;
        vault.write("b", "second")?;
        vault.rename("b", "a")?;
        assert_eq!(vault.stat("a")?.version, version);

        let stale = WriteOptions::new().if_hash(hash("first"));
        for result in [
            vault.write_with("a", "x", &stale),
            vault.write_from("a", &b"x"[..], &stale),
            vault.remove_if_hash("a", hash("first")),
            vault.rename_if_hash("a", "b", hash("first")),
        ] {
            let error = result.unwrap_err();
            assert_eq!(error.code(), "version_mismatch");
            assert_eq!(error.path().unwrap(), &"/a");
            let Error::HashMismatch { expected, actual, .. } = error else { panic!("{error}") };
            assert_eq!((expected, actual), (hash("first"), Some(hash("second"))));
        }
        assert_eq!(texts(vault), ["/a=second"]);

        vault.write_with("a", "third", &WriteOptions::new().if_hash(hash("second")))?;
        vault.rename_if_hash("a", "b", hash("third"))?;
        vault.remove_if_hash("b", hash("third"))?;
        vault.create_dir_all("dir")?;
        for path in ["b", "dir"] {
            let result = vault.write_with(path, "x", &WriteOptions::new().if_hash(hash("")));
            assert_fails!(result, Error::HashMismatch { actual: None, .. });
        }
        Ok(())
    });
}

#[test]
fn a_retry_is_judged_by_what_its_first_attempt_saw() {
    on_every_engine(|vault| {
        vault.write("a", "1")?;
        let once = vault.with_request(Request::new("client", 1)?);
        let first = once.remove_if_hash("a", hash("1"))?;
        let again = once.remove_if_hash("a", hash("1"))?;
        assert_eq!((again.seq, again.repeated), (first.seq, true));
        Ok(())
    });
}

#[test]
fn racing_counters_lose_no_increment() {
    on_every_engine(|vault| {
        vault.write("n", "0")?;
        let increment = || loop {
            let seen = vault.read_to_string("n").unwrap();
            let next = (seen.parse::<u32>().unwrap() + 1).to_string();
            match vault.write_with("n", next, &WriteOptions::new().if_hash(hash(&seen))) {
                Err(Error::HashMismatch { .. }) => {}
                result => break result.map(drop).unwrap(),
            }
        };
        std::thread::scope(|scope| {
            for _ in 0..3 {
                scope.spawn(|| (0..5).for_each(|_| increment()));
            }
        });
        assert_eq!(vault.read("n")?, b"15");
        Ok(())
    });
}
