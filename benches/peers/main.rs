//! Runs vfs and its peers in turn on two corpora, and prints the medians as Markdown tables.

mod corpus;
mod measure;

use std::collections::BTreeMap;
use std::error::Error;
use std::path::{Path, PathBuf};

use measure::{Sample, Shell};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const WORD: &str = "hibernation";
const COMMON_WORD: &str = "mutex";
const PHRASE: &str = "spin_lock_irqsave";

/// A step's name, an untimed command that prepares it, the timed command, and the number of runs.
type Step = (&'static str, &'static str, &'static str, usize);

/// `$TREE` is the corpus, and the working directory is empty at the start of each round.
const STEPS: &[Step] = &[
    (
        "vfs import --no-index",
        "$VFS init plain",
        "$VFS --vault plain import $TREE /t --no-index",
        1,
    ),
    ("restic backup", "restic -r restic init", "restic -r restic backup $TREE", 1),
    ("borg create", "borg init -e none borg", "borg create -C zstd borg::first $TREE", 1),
    ("vfs import", "$VFS init indexed", "$VFS --vault indexed import $TREE /t", 1),
    ("git add", "git init --bare git", "git --git-dir git --work-tree $TREE add -fA", 1),
    ("vfs import again", "", "$VFS --vault indexed import $TREE /t", 3),
    ("git add again", "", "git --git-dir git --work-tree $TREE add -fA", 3),
    ("vfs export", "", "$VFS --vault plain export /t exported", 1),
    ("restic restore", "", "restic -r restic restore latest --target restored", 1),
    ("vfs search (rare)", "", "$VFS --vault indexed search $WORD", 9),
    ("rg (rare)", "", "rg -uu -liw $WORD $TREE", 3),
    ("vfs search (common)", "", "$VFS --vault indexed search $COMMON_WORD", 9),
    ("rg (common)", "", "rg -uu -liw $COMMON_WORD $TREE", 3),
    ("vfs search (phrase)", "", "$VFS --vault indexed search $PHRASE", 9),
    ("vfs search (phrase, all)", "", "$VFS --vault indexed search -l --limit 0 $PHRASE", 9),
    ("rg (phrase)", "", "rg -uu -liw $PHRASE $TREE", 3),
];

const PAIRS: &[(&str, &str)] = &[
    ("vfs import --no-index", "restic backup"),
    ("vfs import --no-index", "borg create"),
    ("vfs import", "restic backup"),
    ("vfs import", "git add"),
    ("vfs import again", "git add again"),
    ("vfs export", "restic restore"),
    ("vfs search (rare)", "rg (rare)"),
    ("vfs search (common)", "rg (common)"),
    ("vfs search (phrase)", "rg (phrase)"),
    ("vfs search (phrase, all)", "rg (phrase)"),
];

const STORES: &[(&str, &str)] = &[
    ("vfs, without its index", "plain"),
    ("vfs's index", "indexed/index"),
    ("restic", "restic"),
    ("borg", "borg"),
    ("git", "git"),
];

fn main() -> Result<()> {
    let arguments: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [vfs, tree, work, rounds] = &arguments[..] else {
        return Err("usage: peers VFS TREE WORK_DIR ROUNDS".into());
    };
    let (vfs, rounds) = (vfs.canonicalize()?, rounds.to_string_lossy().parse()?);
    compare("A source tree", &vfs, &tree.canonicalize()?, &work.join("round"), rounds)?;
    corpus::write_large_files(tree, &work.join("large"))?;
    compare("Large files", &vfs, &work.join("large").canonicalize()?, &work.join("round"), rounds)
}

fn compare(title: &str, vfs: &Path, tree: &Path, dir: &Path, rounds: usize) -> Result<()> {
    let variables = [
        ("VFS", vfs),
        ("TREE", tree),
        ("WORD", Path::new(WORD)),
        ("COMMON_WORD", Path::new(COMMON_WORD)),
        ("PHRASE", Path::new(PHRASE)),
    ];
    let shell = Shell::new(dir, &variables);
    let (mut samples, mut sizes) = (BTreeMap::<&str, Vec<Sample>>::new(), Vec::new());
    for round in 1..=rounds {
        std::fs::create_dir(dir)?;
        shell.run("rg -uu -c a $TREE")?;
        for (name, prepare, command, repeats) in STEPS {
            eprintln!("{title}, round {round}: {name}");
            shell.run(prepare)?;
            // Flush first, so that this step is not slowed by the previous step's writes.
            shell.run("sync")?;
            for _ in 0..*repeats {
                samples.entry(name).or_default().push(shell.run(command)?);
            }
        }
        if round == rounds {
            shell.run("diff -r --no-dereference $TREE exported")?;
            sizes = STORES
                .iter()
                .map(|(_, path)| corpus::size(&dir.join(path)))
                .collect::<std::io::Result<_>>()?;
        }
        std::fs::remove_dir_all(dir)?;
    }

    println!(
        "### {title}\n\n| vfs | time | peak memory | peer | time | peak memory | ratio |\n|---|---|---|---|---|---|---|"
    );
    for (ours, theirs) in PAIRS {
        let (a, b) = (Sample::median(&samples[ours]), Sample::median(&samples[theirs]));
        println!("| {ours} | {a} | {theirs} | {b} | {:.3} |", a.seconds / b.seconds);
    }
    println!("\n| on disk | MB |\n|---|---|\n| the corpus | {} |", corpus::size(tree)? / 1_000_000);
    STORES
        .iter()
        .zip(sizes)
        .for_each(|((name, _), size)| println!("| {name} | {} |", size / 1_000_000));
    println!();
    Ok(())
}
