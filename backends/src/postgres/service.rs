//! libpq's connection service files, which give a name to a set of parameters.

use std::io::ErrorKind;
use std::path::PathBuf;

use super::parameters::{Parameter, Values};

/// Where the system's file is on Debian, on Red Hat, and elsewhere.
const SYSTEM_DIRS: [&str; 3] = ["/etc/postgresql-common", "/etc/sysconfig/pgsql", "/etc"];

/// The parameters of a service: from the user's file, or else from the system's.
pub(super) fn find(service: &str) -> Result<Values, String> {
    let variable = |name| std::env::var_os(name).filter(|path| !path.is_empty()).map(PathBuf::from);
    let own =
        variable("PGSERVICEFILE").or_else(|| Some(std::env::home_dir()?.join(".pg_service.conf")));
    let system_dirs =
        variable("PGSYSCONFDIR").map_or(SYSTEM_DIRS.map(PathBuf::from).into(), |dir| vec![dir]);
    for path in own.into_iter().chain(system_dirs.iter().map(|dir| dir.join("pg_service.conf"))) {
        let found = match std::fs::read(&path) {
            Ok(bytes) => section(&String::from_utf8_lossy(&bytes), service),
            Err(cause) if cause.kind() == ErrorKind::NotFound => continue,
            Err(cause) => Err(cause.to_string()),
        };
        if let Some(values) = found.map_err(|problem| format!("{}: {problem}", path.display()))? {
            return Ok(values);
        }
    }
    Err(format!("no service file defines `{service}`: see PGSERVICE and PGSERVICEFILE"))
}

/// Parses the section of `service`, if `text` has one. An error never quotes a line, which could
/// hold a password.
fn section(text: &str, service: &str) -> Result<Option<Values>, String> {
    let (heading, mut lines) = (format!("[{service}]"), text.lines().map(str::trim).zip(1..));
    if !lines.any(|(line, _)| line.starts_with(&heading)) {
        return Ok(None);
    }
    let mut values = Values::new();
    for (line, number) in lines.take_while(|(line, _)| !line.starts_with('[')) {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let (parameter, value) = (line.split_once('='))
            .and_then(|(name, value)| Some((Parameter::named(name)?, value)))
            .filter(|(parameter, _)| parameter.name != "service")
            .ok_or_else(|| format!("line {number} is not NAME=VALUE with a known name"))?;
        if !value.is_empty() {
            let about = |problem| format!("line {number}: `{}` {problem}", parameter.name);
            parameter.check(value).map_err(about)?;
            values.entry(parameter.name).or_insert_with(|| value.into());
        }
    }
    Ok(Some(values))
}
