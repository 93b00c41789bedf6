//! Writing an export's files and symlinks, on every core.

use std::io::{self, ErrorKind, Write};

use super::plan::{Plan, Standing};
use super::{ExportOptions, ExportReport};
use crate::content::MAX_CHUNK;
use crate::host::Directory;
use crate::model::{GlobalId, Kind};
use crate::parallel::{fan_in, runs};
use crate::progress::{Meter, Phase};
use crate::view::{Node, View};
use crate::{Error, Result, Skipped};

const JOB: (usize, u64) = (256, 4 << 20);

pub(super) fn write(
    view: &View,
    plan: &Plan,
    options: &ExportOptions,
    report: &mut ExportReport,
) -> Result<()> {
    let size = |file: &Node| file.record.size();
    let made =
        plan.folders.iter().enumerate().filter(|(_, folder)| folder.standing != Standing::Unmade);
    let jobs: Vec<(usize, &[Node])> = made
        .flat_map(|(number, folder)| {
            runs(&folder.files, JOB, size).into_iter().map(move |run| (number, run))
        })
        .collect();
    let files = || jobs.iter().flat_map(|(_, files)| *files);
    let bytes = files().map(size).fold(0, u64::saturating_add);
    let meter = view.observer.start(Phase::Exporting, Some(files().count() as u64), Some(bytes));
    let writer = Writer { view, plan, options, meter };
    // Small directories go together, so that a remote engine is not asked once for each.
    let weight = |file: &Node| size(file).max(JOB.1 / JOB.0 as u64);
    fan_in(
        runs(&jobs, JOB, |(_, files)| files.iter().map(weight).fold(0, u64::saturating_add))
            .into_iter(),
        64,
        |group, outbox| {
            let files = group.iter().flat_map(|(_, files)| *files);
            view.objects().prefetch_starts(files.filter_map(|file| file.record.content));
            group.iter().try_for_each(|(dir, files)| outbox.send(writer.write_run(*dir, files)?))
        },
        |done| {
            (report.files, report.bytes) = (report.files + done.files, report.bytes + done.bytes);
            report.skipped.extend(done.skipped);
            Ok(())
        },
    )
}

struct Writer<'a> {
    view: &'a View,
    plan: &'a Plan,
    options: &'a ExportOptions,
    meter: Meter,
}

impl Writer<'_> {
    fn write_run(&self, folder: usize, files: &[Node]) -> Result<ExportReport> {
        let is_small = |file: &Node| file.record.size() <= MAX_CHUNK as u64;
        let small =
            files.iter().filter(|file| is_small(file)).filter_map(|file| file.record.content);
        let mut fetched = self.view.objects().read_small(&small.collect::<Vec<_>>())?.into_iter();
        let (dir, mut done) = (self.plan.open(folder), ExportReport::default());
        for file in files {
            let bytes = is_small(file).then(|| fetched.next()).flatten().transpose();
            let written = match &dir {
                Ok(dir) => bytes.and_then(|bytes| self.write_one(dir, file, bytes)),
                Err(cause) => Err(Error::Io(io::Error::new(cause.kind(), cause.to_string()))),
            };
            match written.map_err(|error| error.at(&file.path)) {
                Ok(()) => {
                    (done.files, done.bytes) = (done.files + 1, done.bytes + file.record.size())
                }
                Err(Error::Io(cause)) => done.skipped.push(self.plan.failure(file, cause)?),
                Err(error) if self.plan.is_single_file() => return Err(error),
                Err(error) => done.skipped.push(Skipped::for_loss(error, &file.path)?),
            }
            self.meter.advance(1, 0)?;
        }
        Ok(done)
    }

    /// What is in the way stays whole until its replacement is.
    fn write_one(&self, dir: &Directory, file: &Node, bytes: Option<Vec<u8>>) -> Result<()> {
        let name = self.plan.name_of(file);
        match self.create(dir, name, file, bytes.as_deref()) {
            Err(Error::Io(cause))
                if cause.kind() == ErrorKind::AlreadyExists && self.options.overwrite => {}
            created => return created,
        }
        let temporary = format!(".vfs-{}", GlobalId::random()?).into_bytes();
        self.create(dir, &temporary, file, bytes.as_deref())?;
        let replaced = match dir.rename(&temporary, name) {
            Err(cause) if cause.kind() == ErrorKind::IsADirectory => {
                dir.remove_directory(name).and_then(|()| dir.rename(&temporary, name))
            }
            renamed => renamed,
        };
        Ok(replaced.inspect_err(|_| drop(dir.remove_file(&temporary)))?)
    }

    fn create(
        &self,
        dir: &Directory,
        name: &[u8],
        file: &Node,
        bytes: Option<&[u8]>,
    ) -> Result<()> {
        let record = &file.record;
        if record.kind == Kind::Symlink {
            return Ok(dir.create_symlink(name, bytes.unwrap_or_default(), record.modified)?);
        }
        let mut out = dir.create_file(name)?;
        let mut fill = || {
            let mut write = |bytes: &[u8]| {
                out.write_all(bytes)?;
                self.meter.advance(0, bytes.len() as u64)
            };
            match bytes {
                Some(bytes) => write(bytes)?,
                None => {
                    let mut reader = self.view.objects().reader(self.view.content_of(file)?);
                    while let Some(chunk) = reader.take_chunk()? {
                        write(&chunk)?;
                    }
                }
            }
            Directory::finish(&out, record.mode, record.modified)?;
            if self.options.sync { Ok(out.sync_all()?) } else { Ok(()) }
        };
        fill().inspect_err(|_| drop(dir.remove_file(name)))
    }
}
