//! Writing files and symlinks, on every core.

use std::io::Write;

use super::{Checkout, check_unchanged};
use crate::content::MAX_CHUNK;
use crate::host::{Directory, Identity, Stamp};
use crate::model::{Content, Kind, Time, VaultPath};
use crate::parallel::{fan_in, runs};
use crate::progress::{Meter, Phase};
use crate::view::View;
use crate::workspace::manifest::{Committed, Seen, Tracked};
use crate::workspace::site::Site;
use crate::{Error, Result, Skipped};

const RUN: (usize, u64) = (128, 4 << 20);

pub(super) struct Job<'a> {
    pub path: &'a VaultPath,
    pub entry: Committed,
    /// What it replaces.
    pub old: Option<Tracked>,
}

impl Job<'_> {
    fn content(&self) -> Content {
        self.entry.shape.content.unwrap_or_else(|| Content::of(b""))
    }

    fn is_small(&self) -> bool {
        self.entry.shape.size() <= MAX_CHUNK as u64
    }
}

impl Checkout<'_> {
    pub(super) fn write_files(&mut self, jobs: &[Job<'_>]) -> Result<()> {
        let size = |job: &Job<'_>| job.entry.shape.size();
        let total = jobs.iter().map(size).fold(0, u64::saturating_add);
        let meter =
            self.view.observer.start(Phase::Exporting, Some(jobs.len() as u64), Some(total));
        let writer =
            Writer { site: self.site, view: self.view, is_private: self.is_private, meter };
        fan_in(
            runs(jobs, RUN, size).into_iter().enumerate(),
            64,
            |(number, run), outbox| outbox.send((run, writer.write_run(number, run)?)),
            |(run, outcomes)| {
                for (job, outcome) in run.iter().zip(outcomes) {
                    match outcome.map_err(|error| error.at(job.path)) {
                        Ok(entry) => {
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
    is_private: bool,
    meter: Meter,
}

impl Writer<'_> {
    fn write_run(&self, number: usize, run: &[Job<'_>]) -> Result<Vec<Result<Tracked>>> {
        let small: Vec<_> = run.iter().filter(|job| job.is_small()).map(Job::content).collect();
        let mut fetched = self.view.objects().read_small(&small)?.into_iter();
        let temporary = [&self.site.temporary, number.to_string().as_bytes()].concat();
        let (mut cursor, mut outcomes) = (self.site.cursor(), Vec::new());
        for job in run {
            let bytes = job.is_small().then(|| fetched.next()).flatten().transpose();
            outcomes.push(bytes.and_then(|bytes| {
                let (dir, name) = cursor.locate(job.path)?;
                match self.is_private {
                    true => self.create(dir, name, job, bytes.as_deref()),
                    false => self.replace(dir, (&temporary, name), job, bytes.as_deref()),
                }
            }));
            self.meter.advance(1, 0)?;
        }
        Ok(outcomes)
    }

    fn replace(
        &self,
        dir: &Directory,
        (temporary, name): (&[u8], &[u8]),
        job: &Job<'_>,
        bytes: Option<&[u8]>,
    ) -> Result<Tracked> {
        let entry = self.create(dir, temporary, job, bytes)?;
        let renamed = match &job.old {
            Some(old) => check_unchanged(dir, name, old).and_then(|()| dir.rename(temporary, name)),
            None => dir.rename_new(temporary, dir, name),
        };
        renamed.inspect_err(|_| drop(dir.remove_file(temporary)))?;
        // Anyone may write to it from now on, within the same tick too, so it has to be read once.
        Ok(Tracked { seen: None, ..entry })
    }

    fn create(
        &self,
        dir: &Directory,
        name: &[u8],
        job: &Job<'_>,
        bytes: Option<&[u8]>,
    ) -> Result<Tracked> {
        let shape = job.entry.shape;
        let modified = if self.is_private { job.entry.modified } else { Time::now() };
        let tracked = |stamp: &Stamp, identity| Tracked {
            shape,
            identity: Some(identity),
            seen: Some(Seen::in_private(stamp)),
        };
        if shape.kind == Kind::Symlink {
            dir.create_symlink(name, bytes.unwrap_or_default(), modified)?;
            let status = dir.status(name)?;
            return Ok(tracked(&status.stamp, Identity::in_directory(dir, name, &status)));
        }
        let mut out = dir.create_file(name)?;
        let mut fill = || {
            let mut rest = bytes.is_none().then(|| self.view.objects().reader(job.content()));
            out.write_all(bytes.unwrap_or_default())?;
            self.meter.advance(0, bytes.map_or(0, <[u8]>::len) as u64)?;
            while let Some(chunk) =
                rest.as_mut().map(|rest| rest.take_chunk()).transpose()?.flatten()
            {
                out.write_all(&chunk)?;
                self.meter.advance(0, chunk.len() as u64)?;
            }
            if self.is_private {
                Directory::finish(&out, shape.mode, modified)?;
            } else {
                Directory::set_mode(&out, shape.mode)?;
                out.sync_all()?;
            }
            let found = out.metadata()?;
            Ok(tracked(&Stamp::of(&found), Identity::of(&found)))
        };
        fill().inspect_err(|_| drop(dir.remove_file(name)))
    }
}
