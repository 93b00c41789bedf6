//! The list of commands in `vfs --help`, grouped by task. clap has one heading for them all.

use std::fmt::Write;

use clap::{Command, CommandFactory};

use crate::cli::Cli;

const GROUPS: [(&str, &str); 10] = [
    ("Get files in and out", "init import export"),
    ("Back up folders", "source status backup"),
    ("Browse and change files", "ls tree stat cat write mkdir cp mv rm doc"),
    ("Find and label", "search find grep dupes tag meta"),
    ("Look back and undo", "log diff revert restore trash snapshot"),
    ("Work on branches", "branch run merge workspace git"),
    ("Serve to people, programs and agents", "serve mcp mount unmount daemon"),
    ("Share with other machines", "push pull clone remote key actor lock"),
    (
        "Look after the vault",
        "stats du check prune purge gc compact reindex config migrate upgrade",
    ),
    ("Help", "help completions man"),
];

/// The whole command line, with every command defined and the grouped list in its help.
pub fn full_command() -> Command {
    let mut root = Cli::command();
    root.build();
    let (heading, name) = (*root.get_styles().get_header(), *root.get_styles().get_literal());
    let mut list = String::new();
    for (title, names) in GROUPS {
        // A build may lack a whole group.
        let commands = Vec::from_iter(names.split(' ').filter_map(|it| root.find_subcommand(it)));
        if !commands.is_empty() {
            let _ = write!(list, "\n{heading}{title}:{heading:#}\n");
        }
        for command in commands {
            let about = command.get_about().map(ToString::to_string).unwrap_or_default();
            let _ = writeln!(list, "  {name}{:<11}{name:#}  {about}", command.get_name());
        }
    }
    root.help_template(format!(
        "{{about-with-newline}}\n{{usage-heading}} {{usage}}\n{list}\n\
         {heading}Global options:{heading:#}\n{{options}}{{after-help}}"
    ))
}
