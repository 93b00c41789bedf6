//! Behind PgBouncer, in each of its modes.

use std::process::Command;
use std::sync::{Arc, Mutex};
use std::thread;

use crate::store::*;

fn behind(mode: &str, sessions: u32, test: impl FnOnce(&Pooler, &str) -> Outcome) -> Outcome {
    on_the_shared_server(|server| {
        let pooler = Pooler::to(server, mode, sessions);
        pooler.map_or(Ok(()), |pooler| test(&pooler, &server.new_url()))
    })
}

#[test]
fn a_pin_lasts_exactly_as_long_as_its_holder_keeps_it() -> Outcome {
    ["session", "transaction"].into_iter().try_for_each(|mode| {
        behind(mode, 20, |pooler, url| {
            let (pooled, direct) = (open(&pooler.route(url))?, open(url)?);
            let (kept, dropped) = (pooled.pin()?, pooled.pin()?);
            // The view takes the session that was freed last, so the next transaction gets another.
            let _view = pooled.read()?;
            drop(dropped);
            append(&pooled, b'a')?;
            assert_eq!(direct.live_pins()?, [kept.id()], "{mode}");
            drop(kept);
            assert_eq!(direct.live_pins()?, [], "{mode}");
            Ok(())
        })
    })
}

#[test]
fn a_session_goes_back_to_the_pool_as_it_came() -> Outcome {
    behind("transaction", 3, |pooler, url| {
        let store = open(&pooler.route(url))?;
        let _pin = store.pin()?;
        append(&store, b'a')?;
        store.compact()?;
        drop((_pin, store));

        // Three transactions at once see all three sessions.
        let question = "BEGIN; SELECT count(*) FROM pg_settings WHERE source = 'session' \
                        AND name <> 'application_name' AND name NOT LIKE 'transaction%'; \
                        SELECT FROM pg_sleep(0.3); COMMIT";
        let pooled = pooler.route(url);
        let place = pooled.split_once('?').ok_or("no schema")?.0;
        let ask = || Command::new("psql").args([place, "-XAtqc", question]).output().unwrap();
        for answer in thread::scope(|scope| [(); 3].map(|()| scope.spawn(ask)).map(|it| it.join()))
        {
            let answer = answer.unwrap();
            assert_eq!(String::from_utf8_lossy(&answer.stdout).trim(), "0", "{answer:?}");
        }
        Ok(())
    })
}

#[test]
fn a_waiter_names_the_holder_when_the_pool_has_no_session_left() -> Outcome {
    behind("transaction", 2, |pooler, url| {
        let url = pooler.route(url);
        let holder = Mutex::new(Some(open(&url)?.write()?));
        let on_wait = move |who: &str| {
            assert!(who.starts_with(&format!("process {} (", std::process::id())), "{who}");
            append_in(holder.lock().unwrap().take().unwrap(), b'a').unwrap();
        };
        let waiter = open_with(&url, OpenOptions::new().on_wait(Arc::new(on_wait)))?;
        append(&waiter, b'b')?;
        assert_eq!(log(&waiter), "ab");
        Ok(())
    })
}

#[test]
fn more_writers_than_sessions_lose_nothing() -> Outcome {
    behind("transaction", 3, |pooler, url| {
        let url = pooler.route(url);
        thread::scope(|scope| {
            for _ in 0..12 {
                scope.spawn(|| {
                    let store = open(&url).unwrap();
                    for _ in 0..10 {
                        let before = log(&store);
                        append(&store, b'a').unwrap();
                        assert!(log(&store).len() > before.len());
                    }
                });
            }
        });
        assert_eq!(log(&open(&url)?).len(), 120);
        Ok(())
    })
}

#[test]
fn statement_mode_is_refused_by_name() -> Outcome {
    behind("statement", 3, |pooler, url| {
        assert_says(open(&pooler.route(url)), "`pool_mode`");
        open(url)?;
        assert_says(
            PostgresBackend::open(&pooler.route(url).parse()?, &OpenOptions::new()),
            "`pool_mode`",
        );
        Ok(())
    })
}
