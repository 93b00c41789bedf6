//! Any text as a PostgreSQL URL, and as the end of one that has a password. A URL reads back as it
//! prints, and neither it nor an error shows the password. Nothing connects.
#![no_main]

use vfs_backends::PostgresUrl;

const PASSWORD: &str = "hunter2";

libfuzzer_sys::fuzz_target!(|text: &str| {
    let starts = ["", "postgres://", &format!("postgres://ann:{PASSWORD}")];
    for start in starts.map(|start| format!("{start}{text}")) {
        let shown = match start.parse::<PostgresUrl>() {
            Ok(url) => {
                let again: PostgresUrl = url.to_string().parse().unwrap();
                assert_eq!((again.to_string(), again.has_password()), (url.to_string(), false));
                url.to_string()
            }
            Err(error) => error.to_string(),
        };
        // The fuzzer can learn the word, and put it elsewhere, escaped or not.
        let is_elsewhere = text.contains(PASSWORD) || text.contains('%');
        assert!(is_elsewhere || !shown.contains(PASSWORD), "{shown}");
    }
});
