//! The flags that settle conflicts, which merge, revert, pull and workspaces share.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::Read;
use std::path::Path;

use vfs_core::{Resolution, Side, VaultPath};

use crate::arguments;
use crate::failure::{Failure, Result};
use crate::output::Output;

/// The hint after conflicts that were not settled.
pub const HOW: &str = "settle each with --take-ours PATH, --take-theirs PATH or --resolve PATH FILE, \
                       or the rest with --ours or --theirs";

#[derive(clap::Args)]
#[command(next_help_heading = "Conflict options")]
pub struct Settle {
    /// Keep our whole file at PATH, or each that conflicts under it; may be repeated
    #[arg(long, value_name = "PATH", value_parser = arguments::path())]
    take_ours: Vec<VaultPath>,
    /// Take their whole file at PATH, or each that conflicts under it; may be repeated
    #[arg(long, value_name = "PATH", value_parser = arguments::path())]
    take_theirs: Vec<VaultPath>,
    /// Give PATH exactly the bytes of the host's FILE, or of stdin for -; may be repeated
    #[arg(long, num_args = 2, value_names = ["PATH", "FILE"])]
    resolve: Vec<OsString>,
    /// Let our lines win every other conflict, and still take their other edits to those files
    #[arg(long, conflicts_with = "theirs")]
    ours: bool,
    /// Let their lines win every other conflict, and still keep our other edits to those files
    #[arg(long)]
    theirs: bool,
}

impl Settle {
    /// Adds the flags to `options`, with its two builder methods. Call this before opening the vault,
    /// since the program that writes a FILE may need the vault too.
    pub fn add_to<T>(
        &self,
        options: T,
        favour: fn(T, Side) -> T,
        resolve: fn(T, VaultPath, Resolution) -> T,
        out: &mut Output,
    ) -> Result<T> {
        let side = self.ours.then_some(Side::Ours).or(self.theirs.then_some(Side::Theirs));
        let (mut by_path, mut given) = (BTreeMap::new(), Vec::new());
        for (paths, side) in [(&self.take_ours, Side::Ours), (&self.take_theirs, Side::Theirs)] {
            given.extend(paths.iter().map(|path| (path.clone(), Resolution::Take(side))));
        }
        let pairs = self.resolve.as_chunks::<2>().0;
        if pairs.iter().filter(|[_, file]| file == "-").count() > 1 {
            return Err(Failure::Usage("only one --resolve can read standard input".into()));
        }
        for [path, file] in pairs {
            let (path, bytes) = (arguments::parse_path(path)?, read(file.as_ref())?);
            if bytes.split(|&byte| byte == b'\n').any(|line| line.starts_with(b"<<<<<<< ours")) {
                out.warning(format!("{}: still has conflict markers", file.display()));
            }
            given.push((path, Resolution::Content(bytes)));
        }
        for (path, resolution) in given {
            if *by_path.entry(path.clone()).or_insert_with(|| resolution.clone()) != resolution {
                return Err(Failure::Usage(format!("{path}: is settled in two different ways")));
            }
        }
        let options = side.into_iter().fold(options, favour);
        Ok(by_path.into_iter().fold(options, |options, (path, it)| resolve(options, path, it)))
    }
}

fn read(file: &Path) -> Result<Vec<u8>> {
    if file != "-" {
        let unreadable = |cause| Failure::Usage(format!("cannot read {}: {cause}", file.display()));
        return std::fs::read(file).map_err(unreadable);
    }
    let mut bytes = Vec::new();
    std::io::stdin().read_to_end(&mut bytes).map(|_| bytes).map_err(Failure::Input)
}
