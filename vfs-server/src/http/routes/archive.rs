//! A folder as a zip file, made as it is sent.

use std::cell::Cell;
use std::io::{self, Write};

use jiff::Timestamp;
use jiff::tz::TimeZone;
use vfs_core::{Entry, Error, Kind, Time, VaultPath, View};
use zip::write::{SimpleFileOptions, StreamWriter};
use zip::{CompressionMethod, DateTime, ZipWriter};

use super::files::as_download;
use crate::http::call::Call;
use crate::http::refusal::Result;
use crate::http::reply::Reply;
use crate::http::route::{self, Output, Route, param};
use crate::http::service::Work;

pub(super) const ROUTES: &[Route] = &[Route {
    about: "Download a directory as a zip file.",
    own_params: &[param("name", route::Kind::Texts, "Takes only these entries of the directory.")],
    ..Route::get(
        "readArchive",
        "/api/v1/archive/{path}",
        Output::Other("application/octet-stream"),
        archive,
    )
}];

/// Lists the entries that a zip file cannot hold, if there are any.
const LEFT_OUT: &str = "LEFT OUT OF THIS ARCHIVE.txt";
/// Deflate can make a file slightly larger, so this is well short of where 32 bits end.
const NEEDS_ZIP64: u64 = 3 << 30;

fn archive(call: &mut Call) -> Result {
    let (view, dir) = (call.view()?, call.path()?);
    if !view.stat(&dir)?.is_dir() {
        return Err(Error::NotADirectory(dir).into());
    }
    // The entries' own paths may be in another Unicode normal form than the one that was typed.
    let dir = view.stat(&dir)?.path;
    let named = call.query.all("name").map(|name| Ok(view.stat(dir.join(name)?)?.path));
    let mut tops = named.collect::<vfs_core::Result<Vec<_>>>()?;
    tops.sort();
    tops.dedup();
    tops.extend(tops.is_empty().then(|| dir.clone()));
    let (name, base) =
        ([dir.name().unwrap_or(b"vault"), b".zip"].concat(), dir.parent().unwrap_or(dir));
    let produce = move |out: &mut dyn Write| {
        let failure = Cell::new(None);
        let mut zip = ZipWriter::new_stream(Latched { out, failure: &failure });
        let written = write_all(&mut zip, &view, (&base, &tops), &failure);
        // On drop, `zip` would finish the archive, which would then look whole.
        failure.set(failure.take().or(written.err()));
        let finished = zip.finish().map(drop);
        failure.take().map_or(finished.map_err(Into::into), Err)
    };
    Ok(as_download(Reply::stream("application/zip", Work::Transfer, produce), &name))
}

/// Passes writes on until there is a failure. `zip` prints a warning if it cannot finish on drop.
struct Latched<'a> {
    out: &'a mut dyn Write,
    failure: &'a Cell<Option<io::Error>>,
}

impl Write for Latched<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.failure.set(self.failure.take().or_else(|| self.out.write_all(bytes).err()));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn write_all(
    zip: &mut ZipWriter<StreamWriter<Latched<'_>>>,
    view: &View,
    (base, tops): (&VaultPath, &[VaultPath]),
    failure: &Cell<Option<io::Error>>,
) -> io::Result<()> {
    let mut left_out = String::new();
    for top in tops {
        for entry in view.walk(top)? {
            let entry = entry?;
            let options = options_for(&entry);
            match (str::from_utf8(entry.path.strip_prefix(base).unwrap_or_default()), entry.kind) {
                (Ok(""), _) => {}
                (Ok(name), Kind::Directory) => zip.add_directory(name, options)?,
                (Ok(name), Kind::Symlink)
                    if let Ok(target) = String::from_utf8(view.read_link(&entry.path)?) =>
                {
                    zip.add_symlink(name, target, options)?;
                }
                (Ok(name), Kind::File) => {
                    zip.start_file(name, options)?;
                    let mut file = view.open(&entry.path)?;
                    while io::copy(&mut io::Read::take(&mut file, 1 << 20), zip)? > 0 {
                        failure.take().map_or(Ok(()), Err)?;
                    }
                }
                _ => left_out += &format!("{}\n", entry.path),
            }
            failure.take().map_or(Ok(()), Err)?;
        }
    }
    if !left_out.is_empty() {
        zip.start_file(LEFT_OUT, SimpleFileOptions::default())?;
        let why = "These are special files, or have names that are not UTF-8. `vfs export` can copy them.";
        write!(zip, "{why}\n\n{left_out}")?;
    }
    Ok(())
}

fn options_for(entry: &Entry) -> SimpleFileOptions {
    // Not every unzip program can read a stored entry whose size comes after it.
    SimpleFileOptions::default()
        .compression_method(CompressionMethod::Deflated)
        .compression_level(Some(1))
        .large_file(entry.size >= NEEDS_ZIP64)
        .unix_permissions(entry.mode)
        .last_modified_time(local_time(entry.modified).unwrap_or_default())
}

/// A zip file has local times, from 1980 on.
fn local_time(time: Time) -> Option<DateTime> {
    let time = TimeZone::system().to_datetime(Timestamp::from_second(time.seconds()).ok()?);
    let [month, day, hour, minute, second] =
        [time.month(), time.day(), time.hour(), time.minute(), time.second()].map(i8::unsigned_abs);
    DateTime::from_date_and_time(time.year().try_into().ok()?, month, day, hour, minute, second)
        .ok()
}
