//! `vfs source`

use std::ffi::OsString;
use std::path::PathBuf;

use clap::builder::{OsStringValueParser, TypedValueParser};
use vfs_core::backup::{AddedSource, Source};
use vfs_core::{Doubt, Error, VaultPath};

use crate::arguments;
use crate::context::Context;
use crate::failure::Result;
use crate::guard::Guard;
use crate::import_rules::ImportRules;
use crate::output::{Line, style};

/// Choose the folders that `vfs backup` keeps in the vault
#[derive(clap::Subcommand)]
#[command(after_help = "Examples:
  vfs source add ~/Documents
  vfs backup")]
pub enum Args {
    /// Make a folder a source, or change its options
    ///
    /// Nothing is copied until the next backup, which makes PATH match the folder. If the folder is a
    /// source that was renamed, its copy follows, with its tags and history.
    #[command(after_help = "Examples:
  vfs source add ~/Documents
  vfs source add /mnt/photos /media/photos --exclude '*.tmp' --exclude-caches")]
    Add(Add),
    /// List this machine's sources
    #[command(after_help = "Example:\n  vfs source ls")]
    Ls,
    /// Stop backing up a folder; its copy stays in the vault
    #[command(after_help = "Example:\n  vfs source rm ~/Documents")]
    Rm {
        /// The folder, or its path in the vault
        dir: PathBuf,
    },
}

#[derive(clap::Args)]
pub struct Add {
    /// The folder or file on this machine
    dir: PathBuf,
    /// Where it goes in the vault [default: / and DIR's name]
    #[arg(value_parser = OsStringValueParser::new().try_map(destination))]
    path: Option<(VaultPath, PathBuf)>,
    #[command(flatten)]
    rules: ImportRules,
    /// Has no effect: a backup always removes what its source lacks
    #[arg(long)]
    delete: bool,
    #[command(flatten)]
    guard: Guard,
}

/// A path in the vault, and what was typed for it.
pub fn destination(text: OsString) -> vfs_core::Result<(VaultPath, PathBuf)> {
    Ok((arguments::parse_path(&text)?, text.into()))
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    match args {
        Args::Add(args) => add(args, cx),
        Args::Ls => cx.vault()?.sources()?.iter().try_for_each(|source| {
            cx.out.item(|json| json.source(source), |line| with_flags(line, source))
        }),
        Args::Rm { dir } => {
            let source = cx.vault()?.remove_source(dir)?;
            cx.out.note(format!("its copy stays in {}", source.path));
            cx.out.only_json(|json| json.source(&source))
        }
    }
}

fn add(Add { dir, path, rules, guard, .. }: Add, cx: &mut Context) -> Result {
    let mut options = rules.options();
    if let Some((path, typed)) = path {
        if Doubt::of_import_destination(&dir, &typed).is_some() {
            let typed = typed.display();
            guard.confirm(&format!(
                "{typed} is on this machine too, but is not made a source: add one folder at a time; \
                 this one goes to {path} in the vault"
            ))?;
        }
        options = options.to(path);
    }
    let vault = if dir.exists() { cx.vault_or_default()? } else { cx.vault()? };
    let AddedSource { source, replaced, receipt, .. } =
        match vault.add_source(&dir, &options.clone().cautious(true)) {
            Err(doubts @ Error::Doubtful(_)) => {
                cx.out.clear_progress();
                guard.confirm(&doubts.to_string())?;
                vault.add_source(&dir, &options)?
            }
            added => added?,
        };
    match &replaced {
        Some(old) if old.dir != source.dir => {
            cx.out.note(format!("it takes the place of the source {}", old.dir.display()));
        }
        Some(_) => cx.out.note("it was a source already, and has only these options now"),
        None if cx.out.is_terminal() => cx.out.hint("`vfs backup` copies it into the vault"),
        None => {}
    }
    cx.out.summary(receipt, |json| json.source(&source), |line| with_flags(line, &source))
}

/// The folder, its path, and its options as they would be typed.
fn with_flags(line: Line, source: &Source) -> Line {
    let quoted = |flag: &str, text: &str| format!("--{flag} '{}'", text.replace('\'', r"'\''"));
    let mut flags = Vec::from_iter(source.excludes.iter().map(|glob| quoted("exclude", glob)));
    flags.extend(
        source.exclude_files.iter().map(|it| quoted("exclude-from", &it.to_string_lossy())),
    );
    flags.extend(source.tags.iter().map(|tag| quoted("tag", tag)));
    flags.extend((source.branch != "main").then(|| quoted("branch", &source.branch)));
    let switches = [
        (source.exclude_caches, "--exclude-caches"),
        (source.one_file_system, "--one-file-system"),
        (source.gitignore, "--gitignore"),
        (!source.index, "--no-index"),
    ];
    flags.extend(switches.iter().filter(|(is_on, _)| *is_on).map(|(_, flag)| (*flag).to_owned()));
    let line = line.column(style::PLAIN, source.dir.as_os_str().as_encoded_bytes());
    match flags.is_empty() {
        true => line.path(&source.path),
        false => {
            line.column(style::PLAIN, source.path.as_bytes()).name(style::FAINT, flags.join(" "))
        }
    }
}
