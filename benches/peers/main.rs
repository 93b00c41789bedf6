//! Runs vfs and its peers in turn on two corpora, and prints the medians as Markdown tables.

mod corpus;
mod measure;
mod steps;

use std::collections::BTreeMap;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::time::Duration;

use measure::{Sample, Shell};
use steps::*;
use vfs_backends::testing::minio::{Action, Relay, Server};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const WORD: &str = "hibernation";
const COMMON_WORD: &str = "mutex";
const PHRASE: &str = "spin_lock_irqsave";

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
        if name == "encrypted" {
            let (steps, pairs, stores) = (ENCRYPTED_STEPS, ENCRYPTED_PAIRS, ENCRYPTED_STORES);
            return Ok(Self { steps, pairs, stores, exports: &["exported", "opened"], s3: None });
        } else if name != "packs" {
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
        return Err("usage: peers engine|packs|encrypted VFS TREE WORK_DIR ROUNDS".into());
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
        ("VFS_PASSWORD", Path::new("a passphrase")),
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
