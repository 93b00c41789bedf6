//! An outside program as the reader of some formats.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::process::{Child, Command, ExitStatus};
use std::thread;
use std::time::{Duration, Instant};

use super::worker::{is_off_disk, is_still_wanted};
use super::{DocumentReader, MEMORY_DIR};
use crate::text::MAX_TEXT_LEN;
use crate::{Gap, Reason, TextBuilder, decode};

/// The type of a PDF whose pages are pictures.
const SCAN: &str = "scan";

/// A program that prints the text of a file, such as one for OCR.
///
/// It gets the file on its standard input. An argument that is `{}` becomes the path of a temporary
/// copy. A form feed in its output ends a page.
#[derive(Debug, Clone)]
pub struct Program {
    command: Vec<OsString>,
    types: Vec<String>,
    timeout: Duration,
}

impl Program {
    /// A program and its arguments. It takes no file until it is given a type.
    pub fn new(command: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        let command = command.into_iter().map(Into::into).collect();
        Self { command, types: Vec::new(), timeout: Duration::from_secs(600) }
    }

    /// Gives it the files of a media type, which is told from their content: `image/png`, or
    /// `image/*`. The type `scan` is a PDF in which the built-in reader finds pages without text.
    #[must_use]
    pub fn for_type(mut self, media_type: impl Into<String>) -> Self {
        self.types.push(media_type.into());
        self
    }

    /// How long it may run for one file: ten minutes by default.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    pub(super) fn takes_scans(&self) -> bool {
        self.types.iter().any(|name| name == SCAN)
    }

    /// Returns what the program printed, and the failure if it failed.
    fn run(&self, bytes: &[u8]) -> io::Result<(Vec<u8>, Option<String>)> {
        let extension = infer::get(bytes).map_or("bin", |kind| kind.extension());
        let private = is_off_disk().then(private_dir_in_memory).transpose()?;
        let dir = private.as_ref().map_or_else(std::env::temp_dir, |(dir, _)| dir.path().into());
        let mut input =
            tempfile::Builder::new().suffix(&format!(".{extension}")).tempfile_in(&dir)?;
        input.write_all(bytes)?;
        let (mut output, mut errors) = (tempfile::tempfile_in(&dir)?, tempfile::tempfile_in(&dir)?);
        let path = input.path().as_os_str();
        let mut words = self.command.iter().map(|word| if word == "{}" { path } else { word });
        let mut command = Command::new(words.next().unwrap_or_default());
        command.args(words).stdin(input.reopen()?);
        command.env_remove("VFS_PASSWORD").env_remove("VFS_NEW_PASSWORD");
        command.envs(private.iter().map(|(dir, _)| ("TMPDIR", dir.path())));
        command.stdout(output.try_clone()?).stderr(errors.try_clone()?);
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        let failure = match self.wait(&mut command.spawn()?, [&output, &errors])? {
            Ok(status) if status.success() => None,
            Ok(status) => {
                let said = String::from_utf8_lossy(&start_of(&mut errors)?).into_owned();
                let last = said.lines().rfind(|line| !line.trim().is_empty());
                Some(last.map_or_else(|| status.to_string(), str::to_owned))
            }
            Err(why) => Some(why),
        };
        Ok((start_of(&mut output)?, failure))
    }

    /// Waits for `child`, or else kills it and says why.
    fn wait(
        &self,
        child: &mut Child,
        outputs: [&File; 2],
    ) -> io::Result<Result<ExitStatus, String>> {
        let (start, mut pause) = (Instant::now(), Duration::from_millis(1));
        let why = loop {
            if let Some(status) = child.try_wait()? {
                return Ok(Ok(status));
            }
            let is_long =
                |file: &File| file.metadata().is_ok_and(|it| it.len() > 2 * MAX_TEXT_LEN as u64);
            if outputs.into_iter().any(is_long) {
                break "it printed too much".to_owned();
            } else if start.elapsed() > self.timeout || !is_still_wanted() {
                break format!("it took more than {} s", self.timeout.as_secs_f64());
            }
            thread::sleep(pause);
            pause = (pause * 2).min(Duration::from_millis(50));
        };
        #[cfg(unix)]
        super::worker::kill_group(child);
        child.kill().and_then(|()| child.wait()).map(|_| Err(why))
    }
}

/// A new directory, and the lock that shows it to be in use. Those of killed processes are removed.
fn private_dir_in_memory() -> io::Result<(tempfile::TempDir, File)> {
    const PREFIX: &str = "vfs-reader-";
    let entries = fs::read_dir(MEMORY_DIR)?.flatten();
    for entry in entries.filter(|it| it.file_name().to_string_lossy().starts_with(PREFIX)) {
        // An empty one may be about to be locked.
        let is_filled = fs::read_dir(entry.path()).is_ok_and(|mut it| it.next().is_some());
        if is_filled && File::open(entry.path()).is_ok_and(|it| it.try_lock().is_ok()) {
            let _ = fs::remove_dir_all(entry.path());
        }
    }
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    let dir = builder.prefix(PREFIX).tempdir_in(MEMORY_DIR)?;
    let lock = File::open(dir.path())?;
    lock.lock().map(|()| (dir, lock))
}

fn start_of(file: &mut File) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.take(MAX_TEXT_LEN as u64 + 4).read_to_end(&mut bytes).map(|_| bytes)
}

impl DocumentReader for Program {
    fn id(&self) -> String {
        format!("program {:?} for {:?} within {:?}", self.command, self.types, self.timeout)
    }

    fn takes(&self, head: &[u8]) -> bool {
        let Some(found) = infer::get(head) else { return false };
        let is_it = |name: &String| match name.strip_suffix('*') {
            Some(start) => found.mime_type().starts_with(start),
            None => found.mime_type() == name,
        };
        // Short signatures such as `BM` also start ordinary sentences.
        let is_sentence = found.matcher_type() == infer::MatcherType::Image && crate::is_text(head);
        !is_sentence && self.types.iter().any(is_it)
    }

    fn read(&self, bytes: &[u8], text: &mut TextBuilder) -> Result<(), Gap> {
        let name = self.command.first().map(|name| name.to_string_lossy()).unwrap_or_default();
        let failed =
            |why: String| Gap::new(Reason::Program, format_args!("`{name}` failed: {why}"));
        let (output, failure) = self.run(bytes).map_err(|error| failed(error.to_string()))?;
        let printed =
            decode(&output).ok_or_else(|| failed("what it printed is not text".into()))?;
        if printed.contains('\u{C}') {
            for (number, page) in (1..).zip(printed.split_terminator('\u{C}')) {
                text.start_page(number);
                text.push(page);
            }
        } else {
            text.push(&printed);
        }
        match failure {
            Some(why) => Err(failed(why)),
            None if printed.trim().is_empty() => {
                let reason = if infer::is_image(bytes) { Reason::Picture } else { Reason::Scan };
                Err(Gap::new(reason, format_args!("`{name}` found no text in it")))
            }
            None => Ok(()),
        }
    }
}
