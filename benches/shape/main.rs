//! A shared vault at size: eight processes import into PostgreSQL and S3, and each server is killed and
//! started again on the way. Both servers are scratch ones on loopback.
//!
//! ```sh
//! VFS_MINIO=$(tests/scripts/minio) shape VFS WORK_DIR FILES
//! ```

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{fs, thread};

use vfs_backends::testing::minio::{self, Action, Relay};
use vfs_backends::testing::postgres;

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

const WRITERS: u64 = 8;
const FILES_PER_COMMIT: u64 = 1000;
const OUTAGE: Duration = Duration::from_secs(3);
const ATTEMPTS: u32 = 20;

struct Run {
    vfs: PathBuf,
    work: PathBuf,
    variables: Vec<(&'static str, String)>,
    commits: AtomicU64,
    bytes: AtomicU64,
    failures: AtomicU64,
}

fn main() -> Result<()> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let [vfs, work, files] = &arguments[..] else {
        return Err("usage: shape VFS WORK_DIR FILES".into());
    };
    let batches = files.parse::<u64>()? / FILES_PER_COMMIT;
    let database = postgres::Server::start().ok_or("PostgreSQL is needed")?;
    database.sql("ALTER SYSTEM SET fsync = on");
    database.stop("fast");
    database.resume();
    let bucket = minio::Server::start().ok_or("MinIO is needed")?;
    let relay = Relay::to(bucket.port(), |_, _| Action::Forward);
    let mut variables = Vec::from(bucket.variables());
    variables.push(("AWS_ENDPOINT_URL_S3", relay.url()));
    let (vfs, (commits, bytes, failures)) = (Path::new(vfs).canonicalize()?, Default::default());
    let run = Run { vfs, work: work.into(), variables, commits, bytes, failures };

    fs::create_dir(&run.work)?;
    let (url, address) = (database.new_url(), bucket.new_address());
    for writer in 0..WRITERS {
        run.ok(writer, &format!("init --index none --url {url} --contents {address}"))?;
    }
    let (started, before) = (Instant::now(), relay.requests().len());
    thread::scope(|scope| {
        let run = &run;
        let write = |writer| scope.spawn(move || run.write(writer, batches));
        let writers = Vec::from_iter((0..WRITERS).map(write));
        let wait_for = |commits| {
            while run.commits.load(Relaxed) < commits && !writers.iter().all(|it| it.is_finished())
            {
                thread::sleep(Duration::from_millis(50));
            }
        };
        wait_for(batches / 3);
        database.stop("immediate");
        thread::sleep(OUTAGE);
        database.resume();
        wait_for(2 * batches / 3);
        bucket.stop();
        thread::sleep(OUTAGE);
        bucket.resume();
        writers.into_iter().try_for_each(|writer| writer.join().map_err(|_| "a writer panicked")?)
    })?;
    let (seconds, requests) = (started.elapsed().as_secs_f64(), relay.requests().len() - before);
    let gigabytes = run.bytes.load(Relaxed) as f64 / 1e9;
    println!("{batches} commits of {FILES_PER_COMMIT} files, {gigabytes:.2} GB, in {seconds:.0} s");
    println!("{:.1} commits a second", batches as f64 / seconds);
    println!("{:.0} requests to S3 for each GB", requests as f64 / gigabytes);
    println!("{} imports failed and were run again", run.failures.load(Relaxed));
    for line in ["gc", "check --data", "stats", "compact", "stats"] {
        let (started, before) = (Instant::now(), relay.requests().len());
        let output = run.ok(0, line)?;
        let (seconds, requests) =
            (started.elapsed().as_secs_f64(), relay.requests().len() - before);
        println!("\n`{line}`: {seconds:.1} s, {requests} requests\n{output}");
    }
    for batch in (0..batches).step_by(50) {
        run.compare(batch)?;
    }
    Ok(())
}

impl Run {
    fn vfs(&self, writer: u64, line: &str) -> Result<Output> {
        let mut command = Command::new(&self.vfs);
        command.args(line.split(' ')).current_dir(&self.work).envs(self.variables.clone());
        Ok(command.env("VFS_VAULT", format!("vault-{writer}")).output()?)
    }

    fn ok(&self, writer: u64, line: &str) -> Result<String> {
        let Output { status, stdout, stderr } = self.vfs(writer, line)?;
        match status.success() {
            true => Ok(String::from_utf8(stdout)?),
            false => Err(format!("`{line}`: {}", String::from_utf8_lossy(&stderr)).into()),
        }
    }

    /// Imports this writer's share of the batches, each into a directory of its own.
    fn write(&self, writer: u64, batches: u64) -> Result<()> {
        let source = format!("source-{writer}");
        fs::create_dir(self.work.join(&source))?;
        for batch in (writer..batches).step_by(WRITERS as usize) {
            for file in 0..FILES_PER_COMMIT {
                let text = text(batch, file);
                self.bytes.fetch_add(text.len() as u64, Relaxed);
                fs::write(self.work.join(&source).join(file.to_string()), text)?;
            }
            for attempt in 1.. {
                match self.ok(writer, &format!("import {source} /{batch}")) {
                    Ok(_) => break,
                    Err(error) if attempt == ATTEMPTS => return Err(error),
                    Err(error) => eprint!("{error}"),
                }
                self.failures.fetch_add(1, Relaxed);
                thread::sleep(OUTAGE / 3);
            }
            self.commits.fetch_add(1, Relaxed);
        }
        Ok(())
    }

    fn compare(&self, batch: u64) -> Result<()> {
        self.ok(1, &format!("export /{batch} exported"))?;
        for file in 0..FILES_PER_COMMIT {
            if fs::read(self.work.join(format!("exported/{file}")))? != text(batch, file) {
                return Err(format!("/{batch}/{file} has other bytes").into());
            }
        }
        Ok(fs::remove_dir_all(self.work.join("exported"))?)
    }
}

/// 2 KB on average, which compresses to half.
fn text(batch: u64, file: u64) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(batch * FILES_PER_COMMIT + file);
    let mut bytes = vec![0; rng.usize(500..3500)];
    rng.fill(&mut bytes);
    bytes.iter().map(|byte| b'a' + byte % 16).collect()
}
