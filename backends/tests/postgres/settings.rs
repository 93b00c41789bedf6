//! What an administrator has set on the server, the database or the role.

use std::thread;
use std::time::Duration;

use crate::store::*;

/// The URL of a new store, for a new role that has these settings.
fn url_with(server: &Server, settings: &[&str]) -> String {
    let url = server.new_url();
    let role = schema_of(&url);
    server.sql(&format!("CREATE ROLE {role} LOGIN SUPERUSER PASSWORD 'x'"));
    for setting in settings {
        server.sql(&format!("ALTER ROLE {role} SET {setting}"));
    }
    url.replace(server.role(), &format!("{role}:x"))
}

#[test]
fn timeouts_end_no_view_pin_wait_or_commit() -> Outcome {
    on_the_shared_server(|server| {
        let timeouts = [
            "statement_timeout = 100",
            "lock_timeout = 1",
            "idle_in_transaction_session_timeout = 100",
            "idle_session_timeout = 300",
        ];
        let url = url_with(server, &timeouts);
        let (store, other) = (open(&url)?, open(&url)?);
        append(&store, b'a')?;
        let (mut view, pin, writer) = (store.read()?, store.pin()?, store.write()?);
        thread::scope(|scope| {
            let waiter = scope.spawn(|| append(&other, b'c'));
            thread::sleep(Duration::from_millis(500));
            append_in(writer, b'b').and(waiter.join().unwrap())
        })?;
        assert_eq!(view.get(ROWS, b"log")?.as_deref(), Some(&b"a"[..]));
        assert_eq!(other.live_pins()?, [pin.id()]);
        drop(view);

        // Writing or rewriting any row now takes longer than `statement_timeout`.
        let schema = schema_of(&url);
        server.sql(&format!(
            "CREATE FUNCTION {schema}.slow(bytea) RETURNS int IMMUTABLE LANGUAGE sql
             AS 'SELECT 1 FROM pg_sleep(0.15)'; CREATE INDEX ON {schema}.vfs_rows ({schema}.slow(value))"
        ));
        append(&store, b'd')?;
        store.compact()?;
        assert_eq!(log(&other), "abcd");
        Ok(())
    })
}

#[test]
fn the_default_isolation_and_the_search_path_change_nothing() -> Outcome {
    on_the_shared_server(|server| {
        server.sql(
            "CREATE SCHEMA shadows;
             CREATE FUNCTION shadows.length(bytea) RETURNS int LANGUAGE sql AS 'SELECT 1 / 0'",
        );
        let settings =
            ["default_transaction_isolation = serializable", "search_path = shadows, pg_catalog"];
        let url = url_with(server, &settings);
        let stores = [open(&url)?, open(&url)?];
        thread::scope(|scope| {
            for store in &stores {
                scope.spawn(move || (0..10).for_each(|_| append(store, b'a').unwrap()));
            }
        });
        let rows = stores[0].read()?.scan(ROWS, &Scan::all())?.rows;
        assert_eq!(rows, [(b"log".to_vec(), vec![b'a'; 20])]);
        Ok(())
    })
}

#[test]
fn a_role_that_is_set_read_only_writes_only_if_its_options_say_so() -> Outcome {
    on_the_shared_server(|server| {
        let url = url_with(server, &["default_transaction_read_only = on"]);
        assert!(matches!(open(&url), Err(Error::ReadOnly)));
        append(&open(&format!("{url}&options=-c%20default_transaction_read_only%3Doff"))?, b'a')?;
        let store = open(&url)?;
        assert!(matches!(store.write().map(drop), Err(Error::ReadOnly)));
        assert!(matches!(store.compact(), Err(Error::ReadOnly)));
        assert_eq!(log(&store), "a");
        assert_says(
            open(&format!("{url}&target_session_attrs=read-write")),
            "target_session_attrs",
        );
        assert_eq!(log(&open(&format!("{url}&target_session_attrs=primary"))?), "a");
        Ok(())
    })
}

#[test]
fn a_policy_that_hides_rows_is_an_error_and_not_an_empty_store() -> Outcome {
    on_the_shared_server(|server| {
        let url = server.new_url();
        let schema = schema_of(&url);
        append(&open(&url)?, b'a')?;
        server.sql(&format!(
            "CREATE ROLE {schema} LOGIN PASSWORD 'x' IN ROLE pg_read_all_data;
             ALTER TABLE {schema}.vfs_rows ENABLE ROW LEVEL SECURITY"
        ));
        let guest = open(&url.replace(server.role(), &format!("{schema}:x")))?;
        assert_says(guest.read()?.get(ROWS, b"log"), "row-level security");
        Ok(())
    })
}

#[test]
fn a_server_that_is_full_is_waited_for() -> Outcome {
    on_the_shared_server(|server| {
        let url = server.new_url();
        let role = schema_of(&url);
        append(&open(&url)?, b'a')?;
        server.sql(&format!(
            "CREATE ROLE {role} LOGIN PASSWORD 'x' CONNECTION LIMIT 1 IN ROLE pg_read_all_data"
        ));
        let url = url.replace(server.role(), &format!("{role}:x"));
        let attach = |url: &str| PostgresBackend::open(&url.parse()?, &OpenOptions::new());
        let first = attach(&url)?;
        assert_says(attach(&format!("{url}&connect_timeout=1")), "too many connections");
        let second = thread::scope(|scope| {
            let second = scope.spawn(|| attach(&url));
            thread::sleep(Duration::from_millis(200));
            drop(first);
            second.join().unwrap()
        })?;
        assert_eq!(log(&second), "a");
        Ok(())
    })
}
