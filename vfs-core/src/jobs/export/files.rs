//! Writing an export's files and symlinks, on every core.

use std::io::{self, ErrorKind};

use super::plan::{DirectoryState, Plan};
use super::{ExportOptions, ExportReport, names};
use crate::base::host::{self, Directory, NewEntry, VaultFiles};
use crate::base::model::Kind;
use crate::base::parallel::{fan_in, runs};
use crate::base::progress::{Meter, Phase};
use crate::read::view::{Node, View};
use crate::storage::content::ContentReader;
use crate::write::access::Adjusted;
use crate::{Error, Result, Skipped};

/// The most files, and the most bytes, that a worker takes at a time.
const JOB: (usize, u64) = (256, 4 << 20);

pub(super) fn write(
    view: &View,
    plan: &Plan,
    options: &ExportOptions,
    report: &mut ExportReport,
) -> Result<()> {
    let size = |file: &Node| file.record.size();
    let made = plan
        .folders
        .iter()
        .enumerate()
        .filter(|(_, folder)| folder.state != DirectoryState::NotCreated);
    let jobs: Vec<(usize, &[Node])> = made
        .flat_map(|(number, folder)| {
            runs(&folder.files, JOB, size).into_iter().map(move |run| (number, run))
        })
        .collect();
    let files = || jobs.iter().flat_map(|(_, files)| *files);
    let bytes = files().map(size).fold(0, u64::saturating_add);
    let meter = view.observer.start(Phase::Exporting, Some(files().count() as u64), Some(bytes));
    let writer = Writer { view, plan, options, meter };
    // Small directories share a job, so that an engine on a server gets one request for them all.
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
            report.access.extend(done.access);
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

/// The directory that a run of files goes into.
struct TargetDirectory<'a> {
    folder: usize,
    dir: &'a Directory,
    has_default_acl: bool,
    temporary: &'a [u8],
}

impl Writer<'_> {
    fn write_run(&self, folder: usize, files: &[Node]) -> Result<ExportReport> {
        let readers = self.view.open_all(files)?;
        let (dir, mut done) = (self.plan.open(folder), ExportReport::default());
        let temporary = &names::temporary()?;
        let target_dir = dir.as_ref().map(|dir| TargetDirectory {
            folder,
            dir,
            has_default_acl: dir.has_default_acl(),
            temporary,
        });
        for (file, reader) in files.iter().zip(readers) {
            let written = match &target_dir {
                Ok(target_dir) => {
                    reader.and_then(|reader| self.write_one(target_dir, file, reader))
                }
                Err(cause) => Err(Error::Io(io::Error::new(cause.kind(), cause.to_string()))),
            };
            match written.map_err(|error| error.at(&file.path)) {
                Ok(mode) => {
                    done.access.extend(mode.change(|| file.path.clone()));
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

    /// Writes one file or symlink. An existing file stays intact until its replacement is complete.
    fn write_one(
        &self,
        target_dir: &TargetDirectory<'_>,
        file: &Node,
        reader: ContentReader,
    ) -> Result<Adjusted> {
        let (dir, temporary, record) = (target_dir.dir, target_dir.temporary, &file.record);
        let target;
        let (mut entry, mode) = if record.kind == Kind::Symlink {
            target = reader.read_all()?;
            (NewEntry::symlink(dir, temporary, &target, record.modified), record.mode.into())
        } else {
            NewEntry::file(dir, temporary, |out| -> Result<_> {
                reader.copy_to(out, &self.meter)?;
                let mode = |owner| self.plan.mode_of(target_dir.folder, file, owner);
                let (access, modified) = (&self.plan.access, Some(record.modified));
                Ok(access.finish_file(out, target_dir.has_default_acl, mode, modified)?)
            })?
        };
        let sync = |entry: &NewEntry<'_>| if self.options.sync { entry.sync() } else { Ok(()) };
        sync(&entry)?;
        self.give_name(&mut entry, target_dir, self.plan.name_of(file))?;
        sync(&entry)?;
        Ok(mode)
    }

    /// Links a complete entry to `name`, replacing what is there if the options allow that.
    fn give_name(
        &self,
        entry: &mut NewEntry<'_>,
        target_dir: &TargetDirectory<'_>,
        name: &[u8],
    ) -> io::Result<()> {
        match entry.publish(name) {
            Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {
                if !self.plan.folders[target_dir.folder].replaceable.contains(name) {
                    return Err(host::taken_by_a_twin());
                } else if !self.options.overwrite {
                    return Err(cause);
                }
            }
            published => return published.and_then(|()| target_dir.dir.undo_if_trimmed(name)),
        }
        if let Some(found) = target_dir.dir.status_if_present(name)? {
            VaultFiles::refuse(&found.stamp)?;
            if found.kind == Ok(Kind::Directory) {
                target_dir.dir.remove_directory(name)?;
            }
        }
        entry.replace(name)
    }
}
