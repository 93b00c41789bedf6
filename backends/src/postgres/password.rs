//! Finding the password where libpq would.

use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use super::PostgresUrl;
use super::settings::Settings;

/// The password from the URL, its service, `PGPASSWORD` or the password file. An error says why the
/// password file was not used.
pub(super) fn find(url: &PostgresUrl, user: &str) -> Result<Option<Vec<u8>>, String> {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty());
    let settings = Settings::of(url)?;
    let given = settings.get("password").map(Vec::from);
    if let Some(password) = given.or_else(|| variable("PGPASSWORD").map(OsStringExt::into_vec)) {
        return Ok(Some(password));
    }
    let path = (settings.get("passfile").map(PathBuf::from))
        .or_else(|| variable("PGPASSFILE").map(PathBuf::from))
        .or_else(|| Some(std::env::home_dir()?.join(".pgpass")));
    let Some(path) = path.filter(|path| path.is_file()) else { return Ok(None) };
    let passed_over = |reason: &dyn std::fmt::Display| format!("{}: {reason}", path.display());
    if fs::metadata(&path).is_ok_and(|file| file.permissions().mode() & 0o077 != 0) {
        return Err(passed_over(&"not used, since others can read it; chmod it to 600"));
    }
    let file = fs::read(&path).map_err(|cause| passed_over(&cause))?;
    let port = url.port.to_string();
    let on = |host| look_up(&file, [host, &port, &url.database, user]);
    Ok(on(&url.host).or_else(|| url.is_socket().then(|| on("localhost")).flatten()))
}

/// The password on the first line of `host:port:database:user:password` that matches.
fn look_up(file: &[u8], wanted: [&str; 4]) -> Option<Vec<u8>> {
    let file = file.strip_prefix("\u{feff}".as_bytes()).unwrap_or(file);
    let mut lines = file.split(|byte| matches!(byte, b'\n' | b'\r'));
    lines.find_map(|mut line| {
        let is_comment = line.starts_with(b"#");
        let matches = wanted.iter().all(|wanted| {
            let is_any = line.starts_with(b"*:");
            (take_field(&mut line) == wanted.as_bytes() || is_any) && !line.is_empty()
        });
        (matches && !is_comment).then(|| take_field(&mut line))
    })
}

fn take_field(line: &mut &[u8]) -> Vec<u8> {
    let mut field = Vec::new();
    while let Some(&byte) = line.split_off_first().filter(|byte| **byte != b':') {
        let escaped = if byte == b'\\' { line.split_off_first() } else { None };
        field.push(*escaped.unwrap_or(&byte));
    }
    field
}

#[cfg(test)]
mod tests {
    use super::look_up;

    #[test]
    fn the_first_matching_line_gives_the_password() {
        let file = "\u{feff}db:5432:files:bob:bobs\r\n#db:*:*:*:comment\n\ndb:5432:files\n\
                    \\*:*:*:*:star\n\\:\\:1:*:*:ann:a\\:b\\\\c \n*:5432:*:ann:first:extra\n*:*:*:ann:last";
        let find = |wanted| look_up(file.as_bytes(), wanted).map(|p| String::from_utf8(p).unwrap());
        assert_eq!(find(["db", "5432", "files", "bob"]).as_deref(), Some("bobs"));
        assert_eq!(find(["db", "5432", "files", "ann"]).as_deref(), Some("first"));
        assert_eq!(find(["db", "5433", "files", "ann"]).as_deref(), Some("last"));
        assert_eq!(find(["::1", "5432", "files", "ann"]).as_deref(), Some("a:b\\c "));
        assert_eq!(find(["db", "5432", "files", "eve"]), None);
    }
}
