//! Reading URLs, and printing them without their passwords.

use crate::store::*;

#[test]
fn each_spelling_of_a_place_prints_as_one() {
    for (given, printed) in [
        (" PostgreSQL://ann@db:5432/files?schema=vfs\n", "postgres://ann@db/files"),
        ("postgres://?host=db&dbname=files&user=ann&port=99&", "postgres://ann@db:99/files"),
        ("postgres://[::1]:99/a%20b?sslmode=require", "postgres://[::1]:99/a%20b?sslmode=require"),
        ("postgres:///files?host=/run/pg", "postgres://%2Frun%2Fpg/files"),
        ("postgres://a@b.org@db/é?schema=x%26y", "postgres://a%40b.org@db/%C3%A9?schema=x%26y"),
        ("postgres://ann:p@s:s%2F@db/files", "postgres://ann@db/files"),
        ("postgres://db/files?password=secret&sslcert=/a", "postgres://db/files?sslcert=/a"),
        (
            "postgres://db/f?options=-c%20a=b&client_encoding=x",
            "postgres://db/f?options=-c%20a%3Db",
        ),
        ("postgres:///files?hostaddr=::1", "postgres://[::1]/files"),
    ] {
        let url: PostgresUrl = given.parse().unwrap();
        assert_eq!((url.to_string(), format!("{url:?}")), (printed.into(), format!("{printed:?}")));
        assert_eq!(printed.parse::<PostgresUrl>().unwrap().to_string(), printed);
    }
    let url: PostgresUrl = "postgres://db/files?sslrootcert=ca.pem".parse().unwrap();
    assert!(url.to_string().contains("sslrootcert=/"), "{url}");
}

#[test]
fn a_bad_url_is_refused_for_its_reason_and_its_password_is_not_repeated() {
    for (given, reason) in [
        ("", "postgres://USER@HOST"),
        ("mysql://ann:secret@db/files", "postgres://USER@HOST"),
        ("host=db password=secret", "postgres://USER@HOST"),
        ("postgres://ann:secret@/files", "no host"),
        ("postgres://ann:secret@db", "no database"),
        ("postgres://ann:secret/files", "`port`"),
        ("postgres://ann:12/secret@db/files", "%2F"),
        ("postgres://ann:12?secret=x@db/files", "%3F"),
        ("postgres://db/files?password=a&secret=b", "parameter other than"),
        ("postgres://db/files?password=a&secret", "NAME=VALUE"),
        ("postgres://ann:secret@db/files?sslmod=require", "`sslmod`"),
        ("postgres://ann:secret@db/files?sslmode=verify", "verify-full"),
        ("postgres://ann:secret@a,b/files", "one host"),
        ("postgres://ann:secret@db/files?host=other", "twice"),
        ("postgres://db/files?sslpassword=secret", "`sslpassword` is not supported"),
        ("postgres://db/files?require_auth=md5", "`require_auth` is not supported"),
        ("postgres://db/files?gssencmode=require", "disable, prefer"),
        ("postgres://ann:secret%00@db/files", "NUL"),
        (&format!("postgres://db/files?schema={}", "x".repeat(64)), "63 bytes"),
    ] {
        let error = given.parse::<PostgresUrl>().expect_err(given);
        let error = format!("{error} {error:?}");
        assert!(error.contains(reason) && !error.contains("secret"), "{given}: {error}");
    }
}

#[test]
fn stores_in_one_database_are_apart_whatever_their_names() -> Outcome {
    on_the_shared_server(|server| {
        let url = server.new_url();
        let names = ["", "A", "a", "%22%3B%20--", "%27%5C", "é"];
        let stores = names.map(|name| open(&format!("{url}{name}")).unwrap());
        let (_lock, pin) = (stores[0].write()?, stores[0].pin()?);
        for (store, byte) in stores.iter().zip(b'0'..).skip(1) {
            append(store, byte)?;
            assert_eq!((log(store), store.live_pins()?), (char::from(byte).into(), vec![]));
            assert!(store.size_on_disk()? > 0);
        }
        assert_eq!(open(&url)?.live_pins()?, [pin.id()]);
        Ok(())
    })
}

#[test]
fn a_socket_is_a_host_and_what_is_not_there_is_named() -> Outcome {
    on_the_shared_server(|server| {
        let (url, dir) = (server.new_url(), server.dir().display());
        let missing = PostgresBackend::open(&url.parse()?, &OpenOptions::new());
        assert!(matches!(missing, Err(Error::Missing(place)) if place == url));
        assert_says(open(&url.replace("/postgres?", "/typo?")), "database \"typo\" does not exist");

        append(&open(&url)?, b'a')?;
        assert_eq!(log(&open(&format!("{}&host={dir}", url.replace("127.0.0.1", "")))?), "a");

        server.sql(&format!("UPDATE {}.vfs_store SET layout = 2", schema_of(&url)));
        assert_says(open(&url), "layout 2");
        Ok(())
    })
}
