//! Writing files and symlinks in parallel.

use std::fs::File;

use super::{Checkout, check_unchanged};
use crate::base::host::{Directory, Identity, NewEntry, Stamp};
use crate::base::model::{Content, Kind, Time, VaultPath};
use crate::base::parallel::{fan_in, runs};
use crate::base::progress::{Meter, Phase};
use crate::links::workspace::manifest::{BranchEntry, Seen, Tracked};
use crate::links::workspace::site::{Site, create_exactly};
use crate::read::view::View;
use crate::storage::content::ContentReader;
use crate::write::access::Adjusted;
use crate::{Error, Result, Skipped};

/// The most files, and the most bytes, that a worker takes at a time.
const RUN: (usize, u64) = (128, 4 << 20);

pub(super) struct Job<'a> {
    pub path: &'a VaultPath,
    pub entry: BranchEntry,
    /// The manifest's entry for the file that this one replaces.
    pub old: Option<Tracked>,
}

impl Job<'_> {
    fn content(&self) -> Content {
        self.entry.shape.content.unwrap_or_else(|| Content::of(b""))
    }
}

impl Checkout<'_> {
    pub(super) fn write_files(&mut self, jobs: &[Job<'_>]) -> Result<()> {
        let size = |job: &Job<'_>| job.entry.shape.size();
        let total = jobs.iter().map(size).fold(0, u64::saturating_add);
        let meter =
            self.view.observer.start(Phase::Exporting, Some(jobs.len() as u64), Some(total));
        let writer = Writer { site: self.site, view: self.view, is_hidden: self.is_hidden, meter };
        fan_in(
            runs(jobs, RUN, size).into_iter().enumerate(),
            64,
            |(number, run), outbox| outbox.send((run, writer.write_run(number, run)?)),
            |(run, outcomes)| {
                for (job, outcome) in run.iter().zip(outcomes) {
                    match outcome.map_err(|error| error.at(job.path)) {
                        Ok(Written { entry, mode }) => {
                            self.access.extend(mode.change(|| job.path.clone()));
                            self.manifest.set(job.path, Some(entry));
                            self.written += 1;
                        }
                        Err(Error::Io(cause)) => self.skip(job.path, cause)?,
                        Err(error) => self.skipped.push(Skipped::for_loss(error, job.path)?),
                    }
                }
                Ok(())
            },
        )
    }
}

struct Writer<'a> {
    site: &'a Site,
    view: &'a View,
    is_hidden: bool,
    meter: Meter,
}

struct Written {
    entry: Tracked,
    /// The mode that it has on the host.
    mode: Adjusted,
}

impl Written {
    fn new(job: &Job<'_>, stamp: &Stamp, identity: Identity, mode: Adjusted) -> Self {
        let (identity, seen) = (Some(identity), Some(Seen::in_hidden_dir(stamp)));
        Self { entry: Tracked { shape: job.entry.shape, identity, seen }, mode }
    }

    fn symlink(job: &Job<'_>, dir: &Directory, name: &[u8]) -> Result<Self> {
        let status = dir.status(name)?;
        let identity = Identity::in_directory(dir, name, &status.stamp);
        Ok(Self::new(job, &status.stamp, identity, status.mode.into()))
    }
}

impl Writer<'_> {
    fn write_run(&self, number: usize, run: &[Job<'_>]) -> Result<Vec<Result<Written>>> {
        let readers = self.view.objects().readers(&Vec::from_iter(run.iter().map(Job::content)))?;
        let temporary = [&self.site.temp_prefix, number.to_string().as_bytes()].concat();
        let (mut cursor, mut outcomes) = (self.site.cursor(), Vec::new());
        for (job, reader) in run.iter().zip(readers) {
            outcomes.push(reader.and_then(|reader| {
                let (dir, name) = cursor.locate(job.path)?;
                match self.is_hidden {
                    true => self.create(dir, name, job, reader),
                    false => self.replace(dir, (&temporary, name), job, reader),
                }
            }));
            self.meter.advance(1, 0)?;
        }
        Ok(outcomes)
    }

    /// Writes a file under a temporary name, and renames it into place.
    fn replace(
        &self,
        dir: &Directory,
        (temporary, name): (&[u8], &[u8]),
        job: &Job<'_>,
        reader: ContentReader,
    ) -> Result<Written> {
        let target;
        let (mut new, written) = if job.entry.shape.kind == Kind::Symlink {
            target = reader.read_all()?;
            (NewEntry::symlink(dir, temporary, &target, Time::now()), None)
        } else {
            let inherits_acl = dir.has_default_acl();
            NewEntry::file(dir, temporary, |out| {
                self.fill(out, inherits_acl, job, reader).map(Some)
            })?
        };
        new.sync()?;
        match &job.old {
            Some(old) => {
                check_unchanged(self.site, (dir, name), old).and_then(|()| new.replace(name))?
            }
            None => create_exactly((dir, name), || new.publish(name))?,
        }
        new.sync()?;
        let Written { entry, mode } =
            written.map_or_else(|| Written::symlink(job, dir, name), Ok)?;
        // Another program may write to the file within this tick of the clock, and the times would
        // not show it. Record no times, so that the next scan reads the file.
        Ok(Written { entry: Tracked { seen: None, ..entry }, mode })
    }

    /// Writes a file in place. This is for a new workspace, which is still under its hidden name
    /// and has no default ACL.
    fn create(
        &self,
        dir: &Directory,
        name: &[u8],
        job: &Job<'_>,
        reader: ContentReader,
    ) -> Result<Written> {
        if job.entry.shape.kind == Kind::Symlink {
            let target = reader.read_all()?;
            let create = || dir.create_symlink(name, &target, job.entry.modified);
            create_exactly((dir, name), create)?;
            return Written::symlink(job, dir, name);
        }
        let out = create_exactly((dir, name), || dir.create_file(name))?;
        self.fill(&out, false, job, reader).inspect_err(|_| drop(dir.remove_file(name)))
    }

    fn fill(
        &self,
        out: &File,
        inherits_acl: bool,
        job: &Job<'_>,
        reader: ContentReader,
    ) -> Result<Written> {
        reader.copy_to(out, &self.meter)?;
        let mode = |owner| self.site.mode_on_host(&job.entry.shape, owner);
        let modified = self.is_hidden.then_some(job.entry.modified);
        let mode = self.site.access.finish_file(out, inherits_acl, mode, modified)?;
        let found = out.metadata()?;
        Ok(Written::new(job, &Stamp::of(&found), Identity::of(&found), mode))
    }
}
