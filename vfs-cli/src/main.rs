//! The `vfs` command. It parses arguments, calls `vfs-core` and prints: every behaviour is there.

mod allocator;
mod arguments;
mod cli;
mod commands;
mod commit_meta;
mod context;
mod failure;
mod guard;
mod help;
mod hint;
mod host_paths;
mod import_rules;
mod input;
mod log;
mod output;
#[cfg(feature = "encryption")]
mod secrets;
mod settle;
#[cfg(feature = "sync")]
mod signing;
mod storage;
mod urls;

use std::io::Write;
use std::process::ExitCode;

use clap::{ArgMatches, CommandFactory, FromArgMatches};

use cli::{Cli, Globals};
use context::Context;
use failure::{Failure, Outcome};
use output::{Output, messages};

fn main() -> ExitCode {
    allocator::return_memory_sooner();
    let outcome = match parse() {
        Ok((cli, matches)) => run(cli, &matches),
        Err(error) => explain_usage(&error),
    };
    #[cfg(feature = "run")]
    if outcome == Outcome::Interrupted {
        let _ = signal_hook::low_level::emulate_default_handler(signal_hook::consts::SIGINT);
    }
    ExitCode::from(outcome.code())
}

fn parse() -> Result<(Cli, ArgMatches), clap::Error> {
    // To start quickly, clap defines only the command that was typed. Help and errors need them all.
    let defined_in_full = |_| help::full_command().try_get_matches();
    let meta = commit_meta::Collector::default();
    let matches = meta.watch(Cli::command()).try_get_matches().or_else(defined_in_full)?;
    let mut cli = Cli::from_arg_matches(&matches)?;
    cli.globals.meta = meta.values();
    Ok((cli, matches))
}

fn run(cli: Cli, matches: &ArgMatches) -> Outcome {
    let name = matches.subcommand_name().unwrap_or_default();
    let Globals { json, quiet, .. } = cli.globals;
    log::start();
    if quiet {
        messages::hide_notes();
    }
    let is_purging = matches.subcommand_name() == Some("purge");
    let mut cx = Context {
        out: Output::new(json, quiet),
        globals: cli.globals,
        here: ".".into(),
        is_purging,
        in_sources: Vec::new(),
        options: Default::default(),
        #[cfg(feature = "encryption")]
        last_secret: Default::default(),
        #[cfg(feature = "encryption")]
        changes_secret: false,
    };
    let command = match host_paths::settle(&mut cx) {
        Ok(true) => match parse() {
            Ok((again, _)) => Ok(again.command),
            Err(error) => return explain_usage(&error),
        },
        settled => settled.map(|_| cli.command),
    };
    // The command's handles on the vault are gone when it returns, so none is held while the
    // output waits for its reader.
    let result =
        commit_meta::check_command(&cx.globals.meta, matches).and_then(|()| command?.run(&mut cx));
    let (outcome, committed) = (cx.out.outcome(), cx.out.committed());
    match result.and(cx.out.finish()) {
        Ok(()) => outcome,
        Err(failure) if failure.is_closed_pipe() => outcome,
        Err(failure) => {
            messages::error(&failure);
            match committed {
                Some(seq) => {
                    messages::needed_note(&format!("the change was made, as commit {seq}"))
                }
                None => hint::after(&failure, name).iter().for_each(|hint| messages::hint(hint)),
            }
            if json {
                messages::json(&failure.to_json());
            }
            failure.outcome()
        }
    }
}

/// Prints help, the version, or what is wrong with the arguments.
fn explain_usage(error: &clap::Error) -> Outcome {
    if error.use_stderr() {
        messages::usage(error);
        let mut flags = std::env::args_os().take_while(|argument| argument != "--");
        if flags.any(|flag| flag == "--json") {
            messages::json(&Failure::Usage(first_paragraph(error)).to_json());
        }
        return Outcome::Failed;
    }
    match error.print().and_then(|()| std::io::stdout().flush()).map_err(Failure::Output) {
        Err(failure) if !failure.is_closed_pipe() => {
            messages::error(&failure);
            Outcome::Failed
        }
        _ => Outcome::Done,
    }
}

/// What is wrong with the arguments, without the usage that follows it.
fn first_paragraph(error: &clap::Error) -> String {
    let text = error.render().to_string();
    match text.strip_prefix("error: ") {
        Some(text) => text.split("\n\n").next().unwrap_or_default().trim_end().to_owned(),
        None => "a command or an argument is missing".into(),
    }
}
