//! Files that were cut short or lost.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use vfs_backends::Error;
use vfs_backends::testing::Outcome;

use crate::store::{append, on_every_engine, open, verified_count};

/// The non-empty files under `dir`, by their paths from it.
fn files(dir: &Path) -> Outcome<Vec<PathBuf>> {
    let mut found = Vec::new();
    for entry in fs::read_dir(dir)? {
        let entry = entry?;
        let name = PathBuf::from(entry.file_name());
        if entry.file_type()?.is_dir() {
            found.extend(files(&entry.path())?.into_iter().map(|file| name.join(file)));
        } else if entry.metadata()?.len() > 0 {
            found.push(name);
        }
    }
    Ok(found)
}

fn copy(files: &[PathBuf], from: &Path, to: &Path) -> Outcome {
    for file in files {
        fs::create_dir_all(to.join(file).parent().ok_or("no parent")?)?;
        fs::copy(from.join(file), to.join(file))?;
    }
    Ok(())
}

#[test]
fn a_file_cut_short_is_refused_or_was_not_needed() -> Outcome {
    on_every_engine(|engine, dir| {
        let sound = dir.join("sound");
        for _ in 0..2 {
            let store = open(engine, &sound)?;
            (0..3).try_for_each(|_| append(&*store, 1).map(drop))?;
        }
        let files = files(&sound)?;
        let mut refusals = 0;
        for (index, file) in files.iter().enumerate() {
            let len = fs::metadata(sound.join(file))?.len();
            for kept in [None, Some(0), Some(len / 2), Some(len - 1)] {
                // Without its marker a directory holds no store.
                if kept.is_none() && file == Path::new("engine") {
                    continue;
                }
                let damaged = dir.join(format!("{index}-{kept:?}"));
                copy(&files, &sound, &damaged)?;
                match kept {
                    Some(kept) => {
                        File::options().write(true).open(damaged.join(file))?.set_len(kept)?
                    }
                    None => fs::remove_file(damaged.join(file))?,
                }
                eprintln!("{} with {kept:?} of {len} bytes", file.display());
                match open(engine, &damaged).and_then(|store| verified_count(&*store)) {
                    Ok(count) => assert_eq!(count, 6),
                    Err(Error::Damaged(_)) => refusals += 1,
                    Err(error) => return Err(error.into()),
                }
            }
        }
        assert!(refusals >= 6, "only {refusals} were refused");
        Ok(())
    })
}
