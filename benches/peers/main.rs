//! Runs vfs and its peers in turn on two corpora, and prints the medians as Markdown tables.

mod corpus;
mod measure;

use std::collections::BTreeMap;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::time::Duration;

use measure::{Sample, Shell};
use vfs_backends::testing::minio::{Action, Relay, Server};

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

/// `$BUCKET` is a new prefix in S3, and `$RESTIC_BUCKET` is another.
const PACK_STEPS: &[Step] = &[
    (
        "vfs import, in the engine",
        "$VFS init engine",
        "$VFS --vault engine import $TREE /t --no-index",
        1,
    ),
    (
        "vfs import, to packs",
        "$VFS init plain --contents plain/contents",
        "$VFS --vault plain import $TREE /t --no-index",
        1,
    ),
    ("restic backup", "restic -r restic init", "restic -r restic backup $TREE", 1),
    ("bupstash new-key", "bupstash init -r bupstash", "bupstash new-key -o key", 1),
    ("bupstash put", "", "bupstash put -q -r bupstash -k key --send-log log $TREE", 1),
    ("vfs export", "", "$VFS --vault plain export /t exported", 1),
    ("restic restore", "", "restic -r restic restore latest --target restored", 1),
    (
        "vfs import, to S3",
        "$VFS init s3 --contents $BUCKET",
        "$VFS --vault s3 import $TREE /t --no-index",
        1,
    ),
    (
        "restic backup, to S3",
        "restic -r $RESTIC_BUCKET init",
        "restic -r $RESTIC_BUCKET backup $TREE",
        1,
    ),
    ("vfs export, from S3", "", "$VFS --vault s3 export /t fetched", 1),
    (
        "restic restore, from S3",
        "",
        "restic -r $RESTIC_BUCKET restore latest --target restic-fetched",
        1,
    ),
];

const PACK_PAIRS: &[(&str, &str)] = &[
    ("vfs import, in the engine", "restic backup"),
    ("vfs import, to packs", "restic backup"),
    ("vfs import, to packs", "bupstash put"),
    ("vfs export", "restic restore"),
    ("vfs import, to S3", "restic backup, to S3"),
    ("vfs export, from S3", "restic restore, from S3"),
];

const PACK_STORES: &[(&str, &str)] = &[
    ("vfs, in the engine", "engine"),
    ("vfs, with packs", "plain"),
    ("restic", "restic"),
    ("bupstash", "bupstash"),
];

/// What each request to S3 is delayed by.
const LATENCY: Duration = Duration::from_millis(30);

struct Suite {
    steps: &'static [Step],
    pairs: &'static [(&'static str, &'static str)],
    stores: &'static [(&'static str, &'static str)],
    /// The directories that must equal the corpus at the end.
    exports: &'static [&'static str],
    s3: Option<(Server, Relay)>,
}

impl Suite {
    fn named(name: &Path) -> Result<Self> {
        if name != "packs" {
            return Ok(Self {
                steps: STEPS,
                pairs: PAIRS,
                stores: STORES,
                exports: &["exported"],
                s3: None,
            });
        }
        let server = Server::start().ok_or("MinIO is needed")?;
        let relay = Relay::to(server.port(), |_, _| {
            std::thread::sleep(LATENCY);
            Action::Forward
        });
        let (exports, s3) = (&["exported", "fetched"], Some((server, relay)));
        Ok(Self { steps: PACK_STEPS, pairs: PACK_PAIRS, stores: PACK_STORES, exports, s3 })
    }

    /// The variables that lead to new prefixes in S3.
    fn new_buckets(&self) -> Vec<(&'static str, PathBuf)> {
        let Some((server, relay)) = &self.s3 else { return Vec::new() };
        let for_restic = server.new_address().replace("s3:/", &format!("s3:{}", relay.url()));
        let own = [
            ("AWS_DEFAULT_REGION", Server::REGION.into()),
            ("AWS_ENDPOINT_URL_S3", relay.url()),
            ("BUCKET", server.new_address()),
            ("RESTIC_BUCKET", for_restic),
        ];
        server
            .variables()
            .into_iter()
            .chain(own)
            .map(|(name, value)| (name, value.into()))
            .collect()
    }
}

fn main() -> Result<()> {
    let arguments: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [suite, vfs, tree, work, rounds] = &arguments[..] else {
        return Err("usage: peers engine|packs VFS TREE WORK_DIR ROUNDS".into());
    };
    let (vfs, rounds) = (vfs.canonicalize()?, rounds.to_string_lossy().parse()?);
    let suite = &Suite::named(suite)?;
    compare(suite, "A source tree", &vfs, &tree.canonicalize()?, &work.join("round"), rounds)?;
    corpus::write_large_files(tree, &work.join("large"))?;
    compare(
        suite,
        "Large files",
        &vfs,
        &work.join("large").canonicalize()?,
        &work.join("round"),
        rounds,
    )
}

fn compare(
    suite: &Suite,
    title: &str,
    vfs: &Path,
    tree: &Path,
    dir: &Path,
    rounds: usize,
) -> Result<()> {
    let variables = [
        ("VFS", vfs),
        ("TREE", tree),
        ("WORD", Path::new(WORD)),
        ("COMMON_WORD", Path::new(COMMON_WORD)),
        ("PHRASE", Path::new(PHRASE)),
    ];
    let (mut samples, mut sizes) = (BTreeMap::<&str, Vec<Sample>>::new(), Vec::new());
    for round in 1..=rounds {
        let buckets = suite.new_buckets();
        let variables = Vec::from_iter(
            variables.into_iter().chain(buckets.iter().map(|(name, it)| (*name, &**it))),
        );
        let shell = Shell::new(dir, &variables);
        std::fs::create_dir(dir)?;
        shell.run("rg -uu -c a $TREE")?;
        for (name, prepare, command, repeats) in suite.steps {
            eprintln!("{title}, round {round}: {name}");
            shell.run(prepare)?;
            // Flush first, so that this step is not slowed by the previous step's writes.
            shell.run("sync")?;
            for _ in 0..*repeats {
                samples.entry(name).or_default().push(shell.run(command)?);
            }
        }
        if round == rounds {
            for export in suite.exports {
                shell.run(&format!("diff -r --no-dereference $TREE {export}"))?;
            }
            sizes = suite
                .stores
                .iter()
                .map(|(_, path)| corpus::size(&dir.join(path)))
                .collect::<std::io::Result<_>>()?;
        }
        std::fs::remove_dir_all(dir)?;
    }

    println!(
        "### {title}\n\n| vfs | time | peak memory | peer | time | peak memory | ratio |\n|---|---|---|---|---|---|---|"
    );
    for (ours, theirs) in suite.pairs {
        let (a, b) = (Sample::median(&samples[ours]), Sample::median(&samples[theirs]));
        println!("| {ours} | {a} | {theirs} | {b} | {:.3} |", a.seconds / b.seconds);
    }
    println!("\n| on disk | MB |\n|---|---|\n| the corpus | {} |", corpus::size(tree)? / 1_000_000);
    suite
        .stores
        .iter()
        .zip(sizes)
        .for_each(|((name, _), size)| println!("| {name} | {} |", size / 1_000_000));
    println!();
    Ok(())
}
