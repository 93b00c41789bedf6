//! A server's URL on the command line.

use std::path::Path;

use crate::failure::{Failure, Result};
use crate::output::messages;
use crate::output::passwords::{is_database_url, without_passwords};

/// Refuses a URL where a directory belongs. It would become a tree of directories, with its password
/// among their names.
pub fn refuse_as_directory(dir: &Path) -> Result {
    if is_database_url(&dir.to_string_lossy()) {
        return Err(Failure::Usage("a URL is not a directory: give it with --url".into()));
    }
    Ok(())
}

pub fn note_unsaved_password(url: &str) {
    if without_passwords(url) != url {
        messages::note("the password is not saved: later commands need PGPASSWORD or ~/.pgpass");
    }
}
