//! `vfs doc`

use vfs_core::{Error, VaultPath};

use super::write::print_written;
use crate::arguments::{self, Operand};
use crate::context::Context;
use crate::failure::Result;
use crate::input;
use crate::output::style;

/// Read, write and patch JSON files, keeping key order and digits
#[derive(clap::Subcommand)]
#[command(after_help = r#"Examples:
  echo '{"theme": "dark"}' | vfs doc set /settings.json
  vfs doc get /settings.json /theme"#)]
pub enum Args {
    /// Print a document, or one value in it; the status is 1 if there is no such value
    #[command(after_help = "Example:\n  vfs doc get /settings.json /users/0/name")]
    Get {
        /// The file
        #[arg(value_parser = arguments::path())]
        path: VaultPath,
        /// A JSON Pointer (RFC 6901)
        pointer: Option<String>,
    },
    /// Write standard input to a file, if it is valid JSON
    #[command(after_help = "Example:\n  vfs doc set /settings.json < settings.json")]
    Set {
        /// The file
        #[arg(value_parser = arguments::target())]
        path: Operand,
    },
    /// Apply the JSON Patch (RFC 6902) on standard input, all or nothing
    #[command(after_help = r#"Example:
  echo '[{"op": "replace", "path": "/theme", "value": "light"}]' |
    vfs doc patch /settings.json"#)]
    Patch {
        /// The file
        #[arg(value_parser = arguments::operand())]
        path: Operand,
    },
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    match args {
        Args::Get { path, pointer } => get(&path, &pointer.unwrap_or_default(), cx),
        Args::Set { path } => {
            let (path, json) = (path.of_file()?, input::document(cx)?);
            let vault = cx.vault_or_default()?;
            let receipt = vault.transaction(|tx| tx.set_doc(path, json))?;
            print_written(&mut cx.out, &vault, path, receipt)
        }
        Args::Patch { path } => {
            let (path, patch) = (path.of_file()?, input::document(cx)?);
            let vault = cx.vault()?;
            let receipt = vault.transaction(|tx| tx.patch_doc(path, patch))?;
            print_written(&mut cx.out, &vault, path, receipt)
        }
    }
}

fn get(path: &VaultPath, pointer: &str, cx: &mut Context) -> Result {
    let value = match cx.view()?.doc(path, pointer) {
        Err(absent @ Error::NoSuchValue { .. }) => {
            cx.out.refused(&absent, absent.to_string());
            return Ok(());
        }
        value => value?,
    };
    cx.out.item(
        |json| json.path(path).field("pointer", pointer).raw("value", &value),
        |line| line.content(style::PLAIN, value.trim_ascii_end()),
    )
}
