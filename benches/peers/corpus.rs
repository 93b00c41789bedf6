//! Generates the corpus of large files, and measures the sizes of trees.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::process::{Command, Stdio};

use crate::Result;

const LARGE_FILE: u64 = 256 << 20;

/// Writes two files of random bytes, and two consecutive parts of a tar archive of `tree`.
pub fn write_large_files(tree: &Path, dir: &Path) -> Result<()> {
    fs::create_dir(dir)?;
    let mut tar = Command::new("tar")
        .args(["--sort=name", "-c", "."])
        .current_dir(tree)
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()?;
    let (mut archive, mut rng) =
        (tar.stdout.take().ok_or("tar has no output")?, fastrand::Rng::with_seed(1));
    for number in 1..=2 {
        let mut stretch = io::Read::take(&mut archive, LARGE_FILE);
        io::copy(&mut stretch, &mut File::create(dir.join(format!("archive-{number}")))?)?;
        let mut noise = vec![0; LARGE_FILE as usize];
        rng.fill(&mut noise);
        File::create(dir.join(format!("noise-{number}")))?.write_all(&noise)?;
    }
    drop(archive);
    tar.wait()?;
    Ok(())
}

/// Returns the total length of the files under `path`.
pub fn size(path: &Path) -> io::Result<u64> {
    let status = path.symlink_metadata()?;
    if status.is_dir() {
        fs::read_dir(path)?.map(|entry| size(&entry?.path())).sum()
    } else {
        Ok(status.len())
    }
}
