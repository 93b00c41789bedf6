//! Readers and programs of one's own, and readers that fail.

use std::hint::black_box;
use std::path::PathBuf;
use std::time::Duration;

use vfs_core::text::{DocumentReader, Gap, Program, Readers, Reason, TextBuilder};
use vfs_core::*;

use super::*;
use crate::fixture::*;

/// Does what a file tells it to, and logs each file that it reads.
struct Obedient {
    version: u8,
    log: PathBuf,
}

impl DocumentReader for Obedient {
    fn id(&self) -> String {
        format!("obedient {}", self.version)
    }

    fn takes(&self, head: &[u8]) -> bool {
        head.starts_with(b"DO ")
    }

    fn read(&self, bytes: &[u8], text: &mut TextBuilder) -> Result<(), Gap> {
        let order = str::from_utf8(&bytes[3..]).unwrap();
        writeln!(std::fs::File::options().create(true).append(true).open(&self.log)?, "{order}")?;
        text.push(&format!("obeyed version{} {order}", self.version));
        let mut hoard = Vec::new();
        match order {
            "panic" => panic!("as told"),
            "abort" => std::process::abort(),
            "recurse" => drop(black_box(recurse(0))),
            "loop" => while black_box(true) {},
            "swell" => (0..4096).for_each(|_| hoard.push(black_box(vec![1u8; 1 << 20]))),
            _ => {}
        }
        Ok(())
    }
}

fn recurse(depth: u64) -> Vec<u64> {
    if black_box(depth) == u64::MAX {
        Vec::new()
    } else {
        [recurse(depth + 1), vec![depth]].concat()
    }
}

fn reopened(vault: &Scratch, readers: Readers) -> Vault {
    VaultOptions::new().readers(readers).open(vault.host("vault")).unwrap()
}

fn log_of(vault: &Scratch) -> Vec<String> {
    let log = std::fs::read_to_string(vault.host("log")).unwrap_or_default();
    let mut orders: Vec<_> = log.lines().map(str::to_owned).collect();
    orders.sort();
    orders
}

#[test]
fn a_reader_that_panics_crashes_loops_or_swells_costs_only_its_file_and_only_once() -> Result<()> {
    let scratch = Scratch::new(&VaultOptions::new());
    let readers = Readers::new().reader(Obedient { version: 1, log: scratch.host("log") });
    let vault =
        reopened(&scratch, readers.time_limit(Duration::from_secs(3)).memory_limit(64 << 20));
    for order in ["abort", "loop", "panic", "recurse", "swell", "well"] {
        put(&scratch.host("in").join(order), format!("DO {order}"));
    }
    put(&scratch.host("in/zip"), zip(&[("a", b"DO panic"), ("b", b"kestrel")]));
    let report = vault.import(scratch.host("in"), &ImportOptions::new())?.index;
    assert_eq!(
        Vec::from_iter(report.unsearchable.iter().map(|it| format!("{}: {}", it.path, it.gap))),
        [
            "/in/abort: its reader crashed",
            "/in/loop: reading it takes more than 3 s",
            "/in/panic: its reader panicked",
            "/in/recurse: its reader crashed",
            "/in/swell: reading it needs more than 64 MiB of memory",
            "/in/zip: a: its reader panicked",
        ]
    );
    let log = log_of(&scratch);
    vault.copy("in/loop", "again")?;
    assert_eq!(paths(vault.find("\"obeyed version1 well\" OR kestrel")), ["/in/well", "/in/zip"]);
    assert_eq!(paths(vault.find("unsearchable:limit")), ["/again", "/in/loop", "/in/swell"]);
    assert_eq!(vault.view()?.text("in/well")?.as_str(), "obeyed version1 well\n");
    assert_eq!(only_snippet(&vault, "well").text, "obeyed version1 well");
    assert_eq!(log_of(&scratch), log);
    Ok(())
}

#[test]
fn a_new_reader_rereads_only_its_own_files_whoever_else_uses_the_index() -> Result<()> {
    for index in ["fts5", "tantivy"] {
        let plain = Scratch::new(&VaultOptions::new().index(index));
        let with = |version| {
            reopened(&plain, Readers::new().reader(Obedient { version, log: plain.host("log") }))
        };
        plain.write("a", "DO one")?;
        plain.write("other", "text")?;
        assert_eq!(paths(plain.find("obeyed")), [""; 0]);
        assert_eq!(paths(with(1).find("obeyed")), ["/a"]);

        plain.write("b", "DO two")?;
        assert_eq!(paths(plain.find("obeyed")), ["/a"]);
        assert_eq!(with(1).view()?.update_index()?.texts, 1);
        assert_eq!(paths(with(1).find("version1")), ["/a", "/b"]);
        assert_eq!(log_of(&plain), ["one", "two"]);

        assert_eq!(with(2).view()?.text("a")?.as_str(), "obeyed version2 one\n");
        assert_eq!(paths(with(2).find("version2 NOT version1")), ["/a", "/b"]);
    }
    Ok(())
}

#[test]
fn a_program_reads_pictures_and_scans_and_its_failure_is_reported() -> Result<()> {
    let scratch = Scratch::new(&VaultOptions::new());
    scratch.write("picture", PNG)?;
    scratch.write("scan", pdf_of(&[SCANNED_PAGE]))?;
    scratch.write("typed", pdf_of(&["BT /F 12 Tf (kestrel) Tj ET"]))?;
    scratch.write("zip", zip(&[("scan", &pdf_of(&[SCANNED_PAGE]))]))?;
    assert_eq!(paths(scratch.find("unsearchable:any")), ["/picture", "/scan", "/zip"]);
    let with = |script: &str| {
        let program =
            Program::new(["sh", "-c", script, "sh", "{}"]).for_type("image/*").for_type("scan");
        let timeout = Duration::from_millis(if script.contains("sleep") { 100 } else { 600_000 });
        reopened(&scratch, Readers::new().program(program.timeout(timeout)))
    };

    for (script, why) in
        [("echo no language >&2; exit 1", "no language"), ("sleep 60", "it took more than 0.1 s")]
    {
        let vault = with(script);
        assert_eq!(paths(vault.find("unsearchable:program")), ["/picture", "/scan", "/zip"]);
        assert_eq!(
            vault.view()?.text("picture").unwrap_err().to_string(),
            format!("/picture: `sh` failed: {why}")
        );
    }
    let vault = with(r#"cmp -s - "$1" && printf 'one\fseen %s\f' "${1##*.}""#);
    assert_eq!(paths(vault.find("\"seen pdf\"")), ["/scan", "/zip"]);
    assert_eq!(only_snippet(&vault, "\"seen png\"").page, Some(2));
    assert_eq!(vault.view()?.count_unsearchable()?.by_reason.get(&Reason::Program), None);
    assert_eq!(paths(with("echo better").find("better NOT seen")), ["/picture", "/scan", "/zip"]);

    // While another process holds the index, what it has from the old program is not believed.
    let lock = std::fs::File::open(scratch.host("vault/index/fts5/write.lock"))?;
    lock.lock()?;
    assert_eq!(paths(with("echo best").find("best NOT better")), ["/picture", "/scan", "/zip"]);
    Ok(())
}
