//! Idempotency keys, and compare-and-swap.

use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

#[test]
fn a_request_sent_again_returns_its_first_result() {
    on_every_engine(|vault| {
        let request = |number| vault.with_request(Request::new("app", number).unwrap());
        let append = WriteOptions::new().append(true).if_version(Version::NONE);
        let first = request(1).write_with("log", "x", &append)?;
        vault.write("log", "changed since")?;
        for again in [
            request(1).write_with("log", "x", &append)?,
            request(1).write_from("log", &b"x"[..], &append)?,
        ] {
            assert_eq!((again.seq, again.repeated, first.repeated), (first.seq, true, false));
        }
        assert_fails!(request(1).write_with("log", "y", &append), Error::RequestReused { .. });
        assert_fails!(request(1).create_branch("b"), Error::RequestReused { .. });
        assert_eq!(texts(vault), ["/log=changed since"]);

        let (removed, branched) = (request(2).remove("log")?, request(3).create_branch("b")?);
        assert_eq!(
            (request(2).remove("log")?.seq, request(3).create_branch("b")?.seq),
            (removed.seq, branched.seq)
        );
        assert_eq!(vault.view()?.stats()?.commits, 4);
        Ok(())
    });
}

#[test]
fn a_request_that_changed_nothing_changes_nothing_later_either() {
    let vault = Vault::in_memory().unwrap();
    vault.write("a", "1").unwrap();
    let request = vault.with_request(Request::new("app", 1).unwrap());
    assert_eq!(request.write("a", "1").unwrap().seq, None);
    vault.write("a", "2").unwrap();
    assert!(request.write("a", "1").unwrap().repeated);
    assert_eq!(texts(&vault), ["/a=2"]);
}

#[test]
fn a_swap_needs_the_version_that_it_names() {
    on_every_engine(|vault| {
        let at = |version| WriteOptions::new().if_version(Version::new(version));
        vault.write_with("a", "1", &at(0))?;
        assert_fails!(vault.write_with("a", "x", &at(0)), Error::VersionMismatch { .. });
        let mut late = vault.writer("a", &at(1))?;
        std::io::Write::write_all(&mut late, b"late")?;
        vault.write_with("a", "2", &at(1))?;
        assert_fails!(late.commit(), Error::VersionMismatch { .. });
        assert_eq!(texts(vault), ["/a=2"]);
        Ok(())
    });
}
