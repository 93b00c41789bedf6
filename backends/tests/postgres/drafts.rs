//! A store that is filled before others can see it.

use crate::store::*;

fn draft(url: &str) -> Result<PostgresDraft> {
    PostgresDraft::create(&url.parse()?, &OpenOptions::new())
}

#[test]
fn a_draft_keeps_others_out_until_it_is_published_or_dropped() -> Outcome {
    on_the_shared_server(|server| {
        let url = server.new_url();
        append(&*draft(&url)?.backend(), b'x')?;
        let tables =
            format!("SELECT count(*) FROM pg_tables WHERE schemaname = '{}'", schema_of(&url));
        assert_eq!(server.sql(&tables), "0");

        let kept = draft(&url)?;
        append(&*kept.backend(), b'a')?;
        let existing = PostgresBackend::open(&url.parse()?, &OpenOptions::new());
        assert!(matches!(existing, Err(Error::Missing(_))));
        assert_says(open(&url), "a migration");
        assert_says(draft(&url), "a migration");
        kept.publish()?;
        assert!(matches!(draft(&url), Err(Error::Occupied(_))));
        assert_eq!(log(&open(&url)?), "a");
        Ok(())
    })
}

#[test]
fn a_draft_whose_maker_has_gone_is_cleared_and_cannot_harm_its_successor() -> Outcome {
    on_the_shared_server(|server| {
        let (url, relay) = (server.new_url(), Relay::to(server));
        let lost = draft(&relay.route(&url))?;
        append(&*lost.backend(), b'x')?;
        relay.sever();
        let successor = (0..).find_map(|_| open(&url).ok()).unwrap();
        append(&successor, b'a')?;

        assert_says(lost.backend().write(), "replaced");
        assert!(matches!(lost.publish(), Err(Error::Occupied(_))));
        assert_eq!(log(&successor), "a");
        Ok(())
    })
}

#[test]
fn of_several_that_create_one_store_all_get_the_same() -> Outcome {
    on_the_shared_server(|server| {
        let url = server.new_url();
        std::thread::scope(|scope| {
            (0..6).for_each(|_| _ = scope.spawn(|| append(&open(&url).unwrap(), b'a').unwrap()));
        });
        assert_eq!(log(&open(&url)?), "aaaaaa");
        Ok(())
    })
}
