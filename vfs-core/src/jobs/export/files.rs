//! Writing an export's files, symlinks and special files, on every core.

use std::collections::HashSet;
use std::io::{self, ErrorKind};
use std::slice;

use super::links::{HardLinks, Link};
use super::plan::{DirectoryState, Plan};
use super::{ExportOptions, ExportReport, names};
use crate::base::host::{self, Directory, Inode, NewEntry, VaultFiles};
use crate::base::model::{Kind, VaultPath};
use crate::base::parallel::{fan_in, runs};
use crate::base::progress::{Meter, Phase};
use crate::read::view::{Node, View};
use crate::storage::content::ContentReader;
use crate::write::access::{Adjusted, Refusal};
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
    let names = jobs.iter().flat_map(|(folder, files)| files.iter().map(|file| (*folder, file)));
    let links = if options.preserve { HardLinks::among(names) } else { HardLinks::default() };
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
            for (dir, files) in group {
                for run in files.split(|file| links.is_later_name(file)).filter(|it| !it.is_empty())
                {
                    outbox.send(writer.write_run(*dir, run)?)?;
                }
            }
            Ok(())
        },
        |done| {
            report.add(done);
            Ok(())
        },
    )?;
    let failed = HashSet::from_iter(report.skipped.iter().map(|skipped| skipped.path.clone()));
    fan_in(
        links.groups.iter(),
        64,
        |names, outbox| outbox.send(writer.link_all(names, &failed)?),
        |done| {
            report.add(done);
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
            let mut refusals = Vec::new();
            let written = match &target_dir {
                Ok(target_dir) => reader
                    .and_then(|reader| self.write_one(target_dir, file, reader, &mut refusals)),
                Err(cause) => Err(Error::Io(io::Error::new(cause.kind(), cause.to_string()))),
            };
            match written.map_err(|error| error.at(&file.path)) {
                Ok(mode) => {
                    done.access.extend(mode.change(|| file.path.clone()));
                    done.count(file);
                    done.refuse(file, refusals);
                    if self.options.preserve && self.plan.is_parted(file) {
                        done.refuse_link(file, "another of its names was there already");
                    }
                }
                Err(Error::Io(cause)) => done.skipped.push(self.plan.failure(file, cause)?),
                Err(error) if self.plan.is_single_file() => return Err(error),
                Err(error) => done.skipped.push(Skipped::for_loss(error, &file.path)?),
            }
            self.meter.advance(1, 0)?;
        }
        Ok(done)
    }

    /// Makes the later `names` hard links of the first, unless that is among the `failed`. A name that
    /// cannot be linked gets a copy, to which the rest are linked.
    fn link_all(&self, names: &[Link<'_>], failed: &HashSet<VaultPath>) -> Result<ExportReport> {
        let (mut done, temporary) = (ExportReport::default(), &names::temporary()?);
        let mut original = names.first().copied().filter(|(_, file)| !failed.contains(&file.path));
        for &(folder, file) in names.iter().skip(1) {
            let refusal =
                match original.map(|original| self.link(original, (folder, file), temporary)) {
                    Some(Ok(())) => {
                        done.count(file);
                        self.meter.advance(1, file.record.size())?;
                        continue;
                    }
                    linked => linked.and_then(Result::err),
                };
            let mut copy = self.write_run(folder, slice::from_ref(file))?;
            if copy.skipped.is_empty() {
                original = Some((folder, file));
                refusal.into_iter().for_each(|cause| copy.refuse_link(file, cause));
            }
            done.add(copy);
        }
        Ok(done)
    }

    fn link(
        &self,
        original: Link<'_>,
        (folder, file): Link<'_>,
        temporary: &[u8],
    ) -> io::Result<()> {
        let (from, dir) = (self.plan.open(original.0)?, &self.plan.open(folder)?);
        let create = || dir.create_hard_link(temporary, &from, self.plan.name_of(original.1));
        let mut entry = NewEntry::named(dir, temporary, create)?;
        let target_dir = TargetDirectory { folder, dir, has_default_acl: false, temporary };
        self.give_name(&mut entry, &target_dir, self.plan.name_of(file))
    }

    /// Writes one entry that is not a directory. An existing file stays intact until its replacement is complete.
    fn write_one(
        &self,
        target_dir: &TargetDirectory<'_>,
        file: &Node,
        reader: ContentReader,
        refusals: &mut Vec<Refusal>,
    ) -> Result<Adjusted> {
        let (dir, temporary, record) = (target_dir.dir, target_dir.temporary, &file.record);
        let (access, inherits_acl) = (&self.plan.access, target_dir.has_default_acl);
        let plain_mode = |owner| self.plan.mode_of(target_dir.folder, file, owner);
        let target;
        let (mut entry, mode) = if record.kind == Kind::File {
            NewEntry::file(dir, temporary, |out| -> Result<_> {
                reader.copy_to(out, &self.meter)?;
                Ok(match self.options.preserve {
                    true => access.preserve(Inode::of(out), record, inherits_acl, refusals),
                    false => {
                        access.finish_file(out, inherits_acl, plain_mode, Some(record.modified))
                    }
                }?)
            })?
        } else if record.kind == Kind::Symlink && !self.options.preserve {
            target = reader.read_all()?;
            (NewEntry::symlink(dir, temporary, &target, record.modified), record.mode.into())
        } else {
            target = reader.read_all()?;
            let entry = NewEntry::named(dir, temporary, || match record.kind {
                Kind::Symlink => dir.create_symlink(temporary, &target, record.modified),
                kind => dir.create_special(
                    temporary,
                    kind,
                    record.attributes.device().unwrap_or_default(),
                ),
            })?;
            let copy = Inode::Named(dir, temporary);
            let mode = match self.options.preserve {
                true => access.preserve(copy, record, inherits_acl, refusals),
                false => access.finish_special(copy, inherits_acl, plain_mode, record),
            };
            (entry, mode?)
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
