//! The rules that keep git away from our own files.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown, lchown};
use std::path::Path;

use rustix::fs::OFlags;

/// Appends `lines` to the ignore file at `path`, if `is_needed` returns true for the file's current
/// bytes.
///
/// The file and its directory are created if they are missing. Even if root creates them, they
/// belong to the owner of the directory above, since that is the user who runs git.
pub(crate) fn append_rules(
    path: &Path,
    lines: &str,
    is_needed: impl Fn(&[u8]) -> bool,
) -> io::Result<()> {
    let dir = path.parent().unwrap_or(path);
    if !dir.exists() && fs::create_dir(dir).is_ok() {
        let above = fs::metadata(dir.join(".."))?;
        let _ = lchown(dir, Some(above.uid()), Some(above.gid()));
    }
    let mut options = File::options();
    let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK;
    options.read(true).append(true).custom_flags(flags.bits() as i32);
    let mut file = match options.clone().create_new(true).open(path) {
        Err(cause) if cause.kind() == ErrorKind::AlreadyExists => options.open(path)?,
        created => {
            let (file, dir) = (created?, fs::metadata(dir)?);
            // Some file systems have neither owners nor modes.
            let _ = fchown(&file, Some(dir.uid()), Some(dir.gid()));
            let _ = file.set_permissions(Permissions::from_mode(0o644));
            file
        }
    };
    file.lock()?;
    let mut old = Vec::new();
    file.read_to_end(&mut old)?;
    if !is_needed(&old) {
        return Ok(());
    }
    let line_feed = if old.is_empty() || old.ends_with(b"\n") { "" } else { "\n" };
    file.write_all(format!("{line_feed}{lines}").as_bytes())
}
