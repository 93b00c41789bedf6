//! Connections that end at the worst moments.

use std::time::Duration;

use crate::store::*;

#[test]
fn a_commit_that_is_cut_off_is_made_once() -> Outcome {
    on_the_shared_server(|server| {
        let relay = Relay::to(server);
        let store = open(&relay.route(&server.new_url()))?;
        for (cut, byte) in [Cut::Before, Cut::After, Cut::Unnoticed].into_iter().zip(b'a'..) {
            let (tell, told) = std::sync::mpsc::channel();
            relay.cut_next_commit(cut, move || tell.send(()).unwrap());
            append(&store, byte)?;
            told.try_recv()?;
        }
        assert_eq!(log(&store), "abc");
        Ok(())
    })
}

#[test]
fn a_commit_that_is_cut_off_is_told_from_those_that_others_make_meanwhile() -> Outcome {
    on_the_shared_server(|server| {
        let (url, relay) = (server.new_url(), Relay::to(server));
        let store = open(&relay.route(&url))?;
        let cut = |cut, byte| {
            let other = open(&url).unwrap();
            relay.cut_next_commit(cut, move || append(&other, b'-').unwrap());
            append(&store, byte)
        };
        cut(Cut::After, b'a')?;
        assert!(matches!(cut(Cut::Before, b'x'), Err(CommitError::NotApplied(Error::Interrupted))));
        assert_eq!(log(&store), "a--");
        Ok(())
    })
}

#[test]
fn a_commit_is_found_after_its_server_has_stopped_for_a_full_disk() -> Outcome {
    on_the_shared_server(|server| {
        let relay = Relay::to(server);
        let store = open(&relay.route(&server.new_url()))?;
        let stops: [&[u8]; 2] =
            [b"SFATAL\0VFATAL\0C53100\0Mfull\0\0", b"SPANIC\0VPANIC\0C53100\0Mfull\0\0"];
        for (stop, byte) in stops.into_iter().zip(b'a'..) {
            relay.cut_next_commit(Cut::Answered(b'E', stop), || ());
            append(&store, byte)?;
        }
        assert_eq!(log(&store), "ab");
        Ok(())
    })
}

#[test]
fn an_answer_that_makes_no_sense_is_not_taken_for_a_refusal() -> Outcome {
    on_the_shared_server(|server| {
        let (url, relay) = (server.new_url(), Relay::to(server));
        let store = open(&relay.route(&url))?;
        let end_of_a_copy = Cut::Answered(b'c', b"");
        relay.cut_next_commit(end_of_a_copy, || ());
        let result = append(&store, b'a');
        assert!(matches!(result, Err(CommitError::Unknown(_))), "{result:?}");
        assert_eq!(log(&open(&url)?), "a");
        Ok(())
    })
}

#[test]
fn a_commit_is_unknown_while_the_server_cannot_be_asked() -> Outcome {
    on_the_shared_server(|server| {
        let relay = Relay::to(server);
        let url = relay.route(&server.new_url()) + "&connect_timeout=2";
        let store = open_with(&url, OpenOptions::new().lock_timeout(Duration::from_millis(500)))?;
        let down = relay.clone();
        relay.cut_next_commit(Cut::After, move || down.set_down(true));
        assert!(matches!(append(&store, b'a'), Err(CommitError::Unknown(Error::Server(_)))));
        relay.set_down(false);
        assert_eq!(log(&store), "a");
        Ok(())
    })
}

#[test]
fn transactions_outlast_a_restart_unless_the_store_has_changed() -> Outcome {
    on_a_server_of_its_own(|server| {
        let store = open(&server.new_url())?;
        append(&store, b'a')?;
        for (mode, before) in [("fast", "a"), ("immediate", "ab")] {
            let (mut early, mut late, writer) = (store.read()?, store.read()?, store.write()?);
            server.stop(mode);
            let found = std::thread::scope(|scope| {
                scope.spawn(|| server.resume());
                early.get(ROWS, b"log")
            })?;
            assert_eq!(found.as_deref(), Some(before.as_bytes()));
            append_in(writer, b'b')?;
            assert!(matches!(late.get(ROWS, b"log"), Err(Error::Interrupted)));
        }
        let overtaken = store.write()?;
        server.stop("immediate");
        assert_says(open(&server.new_url()), "refused");
        server.resume();
        append(&store, b'c')?;
        let result = append_in(overtaken, b'x');
        assert!(matches!(result, Err(CommitError::NotApplied(Error::Interrupted))), "{result:?}");
        assert_eq!(log(&store), "abbc");
        Ok(())
    })
}

#[test]
fn a_commit_that_keeps_the_lock_and_is_cut_off_is_acknowledged_only_if_it_was_made() -> Outcome {
    on_the_shared_server(|server| {
        let relay = Relay::to(server);
        let store = open(&relay.route(&server.new_url()))?;
        let cut = |cut, log: &[u8]| {
            let (writer, mut batch) = (store.write().unwrap(), Batch::new());
            batch.put(ROWS, b"log", log);
            relay.cut_next_commit(cut, || ());
            writer.commit_keeping_lock(batch)
        };
        append_in(cut(Cut::After, b"a")?, b'b')?;
        assert!(cut(Cut::Before, b"lost").is_err());
        append(&store, b'c')?;
        assert_eq!(log(&store), "abc");
        Ok(())
    })
}
