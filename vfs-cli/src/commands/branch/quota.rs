//! `vfs branch quota`

use vfs_core::Branch;

use crate::context::Context;
use crate::failure::{Failure, Result};

/// Show or set the most that a branch may hold
///
/// A change that would take the branch past a limit is refused, and a mount refuses it with EDQUOT.
/// The limits count the files that the branch has now, with those that it started with, and not
/// their old versions. Each flag leaves the other limit as it is.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs branch quota agent --bytes 2G --files 100000
  vfs branch quota agent --bytes none
  vfs branch quota agent")]
pub struct Args {
    /// The branch's name
    name: String,
    /// The most that its files' sizes may add up to, or `none`
    #[arg(long, value_name = "SIZE")]
    bytes: Option<String>,
    /// The most files and symlinks, or `none`
    #[arg(long, value_name = "N")]
    files: Option<String>,
}

pub fn run(args: &Args, cx: &mut Context) -> Result {
    let vault = cx.vault()?;
    let Branch { name, mut quota, usage, .. } = vault.view()?.branch_named(&args.name)?;
    if let Some(text) = &args.bytes {
        quota = quota.with_bytes(limit(text, |text| Ok(vfs_core::parse_size(text)?))?);
    }
    if let Some(text) = &args.files {
        let no_number =
            || Failure::Usage(format!("--files takes a whole number or `none`, not `{text}`"));
        quota = quota.with_files(limit(text, |text| text.parse().or(Err(no_number())))?);
    }
    if args.bytes.is_some() || args.files.is_some() {
        vault.set_quota(&name, quota)?;
    }
    let is_over = |used, limit: Option<u64>| limit.is_some_and(|limit| used > limit);
    if is_over(usage.bytes, quota.bytes) || is_over(usage.files, quota.files) {
        cx.out.warning(format!("`{name}` holds more than its quota, so it can only shrink"));
    }
    cx.out.item(
        |json| {
            json.field("name", &*name)
                .field("bytes", quota.bytes)
                .field("files", quota.files)
                .field("used_bytes", usage.bytes)
                .field("used_files", usage.files)
        },
        |line| {
            line.size(usage.bytes)
                .maybe(quota.bytes, |line, limit| line.plain(" of ").size(limit))
                .plain(format_args!(", {}", usage.files))
                .maybe(quota.files, |line, limit| line.plain(format_args!(" of {limit}")))
                .plain(if quota.files.unwrap_or(usage.files) == 1 { " file" } else { " files" })
                .plain(if quota.bytes.or(quota.files).is_none() { ", no quota" } else { "" })
        },
    )
}

fn limit(text: &str, parse: impl FnOnce(&str) -> Result<u64>) -> Result<Option<u64>> {
    (text != "none").then(|| parse(text)).transpose()
}
