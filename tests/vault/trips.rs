//! Counts the round trips to PostgreSQL. A long operation must make far fewer than one per file.

use vfs_backends::testing::postgres::{Relay, Server};
use vfs_core::*;

use crate::fixture::*;

const FILES: u64 = 3000;

/// Puts only two files in each directory, so that a round trip per directory also fails the test.
fn name(number: u64) -> String {
    format!("src/{}/{}/{number}.c", number / 100, number / 2)
}

#[test]
fn no_long_operation_costs_a_round_trip_for_each_file() -> Result<()> {
    let Some(server) = Server::shared() else { return Ok(()) };
    let relay = Relay::to(server);
    let options = VaultOptions::new().url(relay.route(&server.new_url()));
    let (vault, other) = (Scratch::new(&options), Scratch::new(&options));
    let mut costs = Vec::new();
    let mut measure = |what: &'static str, files: u64, run: &dyn Fn() -> Result<u64>| {
        relay.take_statements();
        assert_eq!(run().unwrap(), files, "{what}");
        costs.push((what, relay.take_statements()));
    };
    let (source, plain) = (vault.host("src"), ImportOptions::new().index(false));
    let edit = |step: usize, lines| {
        (0..FILES).step_by(step).for_each(|n| put(&vault.host(&name(n)), prose(n, lines)));
    };
    let index = || Ok(other.view()?.update_index()?.texts);
    let export =
        |view: View, to| Ok(view.export("src", vault.host(to), &ExportOptions::new())?.files);

    edit(1, 20);
    measure("first import", FILES, &|| Ok(vault.import(&source, &plain)?.added));
    measure("first index", FILES, &index);
    measure("import with no stat cache", FILES, &|| Ok(other.import(&source, &plain)?.files_read));
    vault.create_branch("side")?;
    edit(1, 21);
    measure("import of changes", FILES, &|| Ok(vault.import(&source, &plain)?.modified));
    measure("index of changes", FILES, &index);
    edit(3, 22);
    measure("import of some", FILES / 3, &|| Ok(vault.import(&source, &plain)?.modified));
    measure("index of some", FILES / 3, &index);
    let side = vault.on_branch("side")?;
    measure("export of a branch", FILES, &|| export(side.view()?, "old"));
    measure("import to a branch", FILES, &|| Ok(side.import(&source, &plain)?.modified));
    measure("export", FILES, &|| export(other.view()?, "new"));
    measure("grep", FILES, &|| {
        Ok(other.view()?.grep(".", "/", &GrepOptions::new().first_only(true))?.count() as u64)
    });
    measure("check", FILES, &|| Ok(FILES).inspect(|_| assert_sound(&other)));
    measure("migration", FILES, &|| {
        let url = relay.route(&server.new_url());
        let copy = MigrateOptions::new().url(url).index("none").into_dir(vault.host("copy"));
        vault.migrate(&copy).map(|_| FILES)
    });
    std::fs::remove_dir_all(&source)?;
    std::fs::create_dir(&source)?;
    let delete = plain.clone().delete(true);
    measure("import that removes", FILES, &|| Ok(vault.import(&source, &delete)?.removed));

    println!("{costs:#?}");
    costs.retain(|(_, statements)| *statements > FILES / 10);
    assert_eq!(costs, []);
    Ok(())
}

#[test]
fn a_large_file_does_not_cost_a_round_trip_for_each_chunk() -> Result<()> {
    let Some(server) = Server::shared() else { return Ok(()) };
    let relay = Relay::to(server);
    let vault = Scratch::new(&VaultOptions::new().url(relay.route(&server.new_url())));
    let mut bytes = noise(1, 24 << 20);
    vault.write("a", &bytes)?;
    let chunks = vault.view()?.stats()?.objects;
    bytes.iter_mut().step_by(20_000).for_each(|byte| *byte ^= 1);
    relay.take_statements();
    vault.write("a", &bytes)?;
    let writing = relay.take_statements();
    assert!(vault.read("a")? == bytes);
    let reading = relay.take_statements();
    assert!(reading < chunks / 5 && writing < chunks, "{reading} and {writing} for {chunks}");
    Ok(())
}
