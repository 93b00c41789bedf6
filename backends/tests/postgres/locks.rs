//! The writer lock, pins and rights, between handles that share nothing but the server.

use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use crate::store::*;

#[test]
fn a_waiter_is_told_who_holds_the_lock() -> Outcome {
    on_the_shared_server(|server| {
        let url = server.new_url();
        let holder = open(&url)?.write()?;
        let name = format!("process {} (", std::process::id());
        assert_says(
            open_with(&url, OpenOptions::new().lock_timeout(Duration::ZERO))?.write(),
            &name,
        );

        let (holder, (tell, told)) = (Mutex::new(Some(holder)), mpsc::channel());
        let patient = OpenOptions::new().on_wait(Arc::new(move |who| {
            tell.send(who.to_owned()).unwrap();
            append_in(holder.lock().unwrap().take().unwrap(), b'a').unwrap();
        }));
        let waiter = open_with(&url, patient)?;
        append(&waiter, b'b')?;
        assert!(told.try_recv()?.starts_with(&name));
        assert_eq!(log(&waiter), "ab");
        Ok(())
    })
}

#[test]
fn a_session_ends_when_its_machine_goes_silent_and_commits_as_durably_as_asked() -> Outcome {
    on_the_shared_server(|server| {
        let url = server.new_url();
        let (store, schema) = (open(&url)?, schema_of(&url));
        server.sql(&format!(
            "ALTER TABLE {schema}.vfs_commits ADD seen text DEFAULT concat_ws(' ',
             current_setting('tcp_keepalives_idle'), current_setting('tcp_user_timeout'),
             current_setting('synchronous_commit'))"
        ));
        append(&store, b'a')?;
        append(&open_with(&url, OpenOptions::new().durability(Durability::Relaxed))?, b'b')?;
        server.sql("CREATE ROLE hasty LOGIN SUPERUSER PASSWORD 'x'");
        server.sql("ALTER ROLE hasty SET synchronous_commit = off");
        append(&open(&url.replace(server.role(), "hasty:x"))?, b'c')?;
        let seen =
            format!("SELECT seen FROM {schema}.vfs_commits WHERE number > 0 ORDER BY number");
        assert_eq!(server.sql(&seen), "10 25000 on\n10 25000 off\n10 25000 on");
        Ok(())
    })
}

#[test]
fn a_pin_ends_with_its_connection_and_comes_back_with_its_holders_next_write() -> Outcome {
    on_the_shared_server(|server| {
        let (url, relay) = (server.new_url(), Relay::to(server));
        let (holder, other) = (open(&relay.route(&url))?, open(&url)?);
        let pin = holder.pin()?;
        assert_eq!(other.live_pins()?, [pin.id()]);
        relay.sever();
        while !other.live_pins()?.is_empty() {}
        append(&holder, b'a')?;
        assert_eq!(other.live_pins()?, [pin.id()]);
        Ok(())
    })
}

#[test]
fn a_role_does_what_it_was_granted_and_no_more() -> Outcome {
    on_the_shared_server(|server| {
        let url = server.new_url();
        let (owner, schema) = (open(&url)?, schema_of(&url));
        append(&owner, b'a')?;
        let grant = |rights| format!("GRANT {rights} ON ALL TABLES IN SCHEMA {schema} TO guest");
        server.sql(&format!(
            "CREATE ROLE guest LOGIN PASSWORD 'p@ss/é'; GRANT USAGE ON SCHEMA {schema} TO guest; {}",
            grant("SELECT")
        ));
        assert_says(open(&url.replace(server.role(), "guest:wrong")), "authentication failed");
        let guest = open(&url.replace(server.role(), "guest:p@ss%2Fé"))?;
        assert_eq!(log(&guest), "a");
        assert_says(guest.write(), "permission denied");

        server.sql(&grant("INSERT, UPDATE, DELETE"));
        append(&guest, b'b')?;
        assert_says(guest.compact(), "owner");
        assert_eq!(log(&owner), "ab");
        Ok(())
    })
}

#[test]
fn a_batch_that_the_server_refuses_half_way_changes_nothing() -> Outcome {
    on_the_shared_server(|server| {
        let url = server.new_url();
        let store = open(&url)?;
        server.sql(&format!("ALTER TABLE {}.vfs_blobs ADD CHECK (value <> 'no')", schema_of(&url)));
        for refused in [0, 29] {
            let mut batch = Batch::new();
            batch.put(ROWS, b"log", b"x");
            let large = vec![0; 500_000];
            (0..30).for_each(|n| batch.put(BLOBS, &[n], if n == refused { b"no" } else { &large }));
            let result = store.write()?.commit(batch);
            assert!(matches!(result, Err(CommitError::NotApplied(Error::Server(_)))), "{result:?}");
        }
        append(&store, b'a')?;
        assert_eq!((log(&store), store.read()?.get(BLOBS, &[1])?), ("a".into(), None));
        Ok(())
    })
}
