//! `vfs config`

use vfs_core::Vault;

use super::prune::{doubt_about_age, meaning_of_age};
use crate::context::Context;
use crate::failure::Result;
use crate::guard::Guard;
use crate::output::{Object, Output, style};

/// Read and change the vault's settings
#[derive(clap::Subcommand)]
#[command(after_help = "Examples:
  vfs config ls
  vfs config set retention.keep 10")]
pub enum Args {
    /// Print a setting; the status is 1 if it has no value
    #[command(after_help = "Example:\n  vfs config get backend")]
    Get {
        /// The setting
        key: String,
    },
    /// Change a setting
    #[command(after_help = "Example:\n  vfs config set lock_timeout 2min")]
    Set {
        /// The setting
        key: String,
        /// Its new value
        #[arg(allow_hyphen_values = true)]
        value: String,
        #[command(flatten)]
        guard: Guard,
    },
    /// Put a setting back to its default
    #[command(after_help = "Example:\n  vfs config unset retention.keep")]
    Unset {
        /// The setting
        key: String,
    },
    /// List every setting
    #[command(after_help = "Example:\n  vfs config ls")]
    Ls,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    match args {
        Args::Get { key } => {
            let Some(value) = cx.vault()?.setting(&key)? else {
                cx.out.answer_no();
                return Ok(());
            };
            cx.out.item(
                |json| json.field("key", key).field("value", &*value),
                |line| line.name(style::PLAIN, &value),
            )
        }
        Args::Set { key, value, guard } => {
            if key == "retention.older_than" {
                match doubt_about_age(&value) {
                    Some(doubt) => guard.confirm(&doubt)?,
                    None if cx.out.is_terminal() => {
                        meaning_of_age(&value).into_iter().for_each(|it| cx.out.note(it));
                    }
                    None => {}
                }
            }
            set(&key, Some(&value), cx)
        }
        Args::Unset { key } => set(&key, None, cx),
        Args::Ls => list(cx),
    }
}

fn set(key: &str, value: Option<&str>, cx: &mut Context) -> Result {
    let vault = cx.vault_or_default()?;
    vault.configure(key, value)?;
    if !cx.out.is_json() {
        return Ok(());
    }
    cx.out.object(Object::default().field("key", key).field("value", vault.setting(key)?))
}

fn list(cx: &mut Context) -> Result {
    let is_terminal = cx.out.is_terminal();
    let vault = cx.vault()?;
    warn_of_unknown_settings(&vault, &mut cx.out)?;
    vault.settings()?.iter().try_for_each(|setting| {
        let value = setting.value.as_deref().unwrap_or_default();
        cx.out.item(
            |json| {
                json.field("key", setting.name)
                    .field("value", setting.value.as_deref())
                    .field("description", setting.description)
            },
            |line| match is_terminal {
                true => line
                    .styled(style::STRONG, format_args!("{:<22}", setting.name))
                    .name(style::PLAIN, format!("{value:<9} "))
                    .styled(style::FAINT, setting.description),
                false => line.column(style::PLAIN, setting.name).name(style::PLAIN, value),
            },
        )
    })
}

pub fn warn_of_unknown_settings(vault: &Vault, out: &mut Output) -> Result {
    for key in vault.unknown_settings()? {
        out.warning(format!("config.toml has `{key}`, which is no setting and has no effect"));
    }
    Ok(())
}
