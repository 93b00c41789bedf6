//! `vfs grep`

use vfs_core::{Error, GrepMatch, GrepOptions, VaultPath};

use crate::arguments;
use crate::context::Context;
use crate::failure::Result;
use crate::output::{Output, style};

/// Print the lines that match a regular expression, with no index
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs grep 'TODO|FIXME' /project
  vfs grep --text 'DE[0-9]{20}' /papers
  vfs grep -F -l -- '--force'")]
pub struct Args {
    /// As ripgrep reads it; put -- before one that starts with a dash
    #[arg(allow_negative_numbers = true)]
    regex: String,
    /// A file, or a directory to look under
    #[arg(default_value = "/", value_parser = arguments::path())]
    path: VaultPath,
    /// Let upper and lower case match each other
    #[arg(short, long)]
    ignore_case: bool,
    /// Take REGEX as plain text
    #[arg(short = 'F', long)]
    fixed_strings: bool,
    /// Match only whole words
    #[arg(short, long)]
    word_regexp: bool,
    /// Print only the paths of the files that match
    #[arg(short = 'l', long)]
    files_with_matches: bool,
    /// Print how many lines match, for each file that has any
    #[arg(short, long, conflicts_with = "files_with_matches")]
    count: bool,
    /// Look in the text of documents too, as `vfs cat --text` prints it
    #[arg(long)]
    text: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let options = GrepOptions::new()
        .ignore_case(args.ignore_case)
        .literal(args.fixed_strings)
        .whole_words(args.word_regexp)
        .text(args.text)
        .first_only(args.files_with_matches);
    let (mut is_empty, mut tally) = (true, None::<(VaultPath, u64)>);
    for found in cx.view()?.grep(&args.regex, &args.path, &options)? {
        if let Err(Error::Unsearchable { path, gap, .. }) = &found {
            cx.out.warning(format!("{path} was not searched in full: {gap}"));
            continue;
        }
        let Some(found) = cx.out.readable(found)? else { continue };
        is_empty = false;
        if args.files_with_matches {
            cx.out.item(|json| json.path(&found.path), |line| line.path(&found.path))?;
        } else if !args.count {
            print_line(&mut cx.out, &found)?;
        } else if let Some((_, count)) = tally.as_mut().filter(|(path, _)| *path == found.path) {
            *count += 1;
        } else {
            print_count(&mut cx.out, tally.replace((found.path, 1)))?;
        }
    }
    if is_empty {
        cx.out.answer_no();
        if cx.out.is_terminal() && !args.text {
            cx.out.hint("--text also looks inside PDFs, office files, mail and archives");
        }
    }
    print_count(&mut cx.out, tally)
}

fn print_line(out: &mut Output, found: &GrepMatch) -> Result {
    out.item(
        |json| json.grep_match(found),
        |line| {
            line.name(style::PATH, found.path.as_bytes())
                .place(found.page, found.part.as_deref())
                .plain(':')
                .styled(style::LINE_NUMBER, found.line)
                .plain(':')
                .highlighted(&found.text, &found.highlights)
        },
    )
}

fn print_count(out: &mut Output, tally: Option<(VaultPath, u64)>) -> Result {
    let Some((path, count)) = tally else { return Ok(()) };
    out.item(
        |json| json.path(&path).field("count", count),
        |line| line.name(style::PATH, path.as_bytes()).plain(':').plain(count),
    )
}
