//! `vfs upgrade`

use crate::context::Context;
use crate::failure::Result;
use crate::output::counted;

/// Move to the newest format, which earlier releases cannot open
///
/// Every row and all content is verified first. The change itself is one step, made whole or not at
/// all. For a shared vault, install this release on every machine before you run it.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vfs upgrade")]
pub struct Args;

pub fn run(_: Args, cx: &mut Context) -> Result {
    let report = cx.vault()?.upgrade()?;
    let (from, to) = (report.from, report.to);
    cx.out.item(
        |json| json.field("from", from).field("format", to).field("rows", report.rows),
        |line| match from == to {
            true => line.plain(format_args!("The vault has format {to} already")),
            false => line.plain(format_args!(
                "Verified {}, and upgraded the vault from format {from} to {to}",
                counted(report.rows, "row")
            )),
        },
    )
}
