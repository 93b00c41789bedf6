//! Random edits to the directory and to the branch. The two must converge, and lose no edit.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use fastrand::Rng;
use vfs_core::workspace::{CommitOptions, CreateOptions, Status};
use vfs_core::*;

use super::{Contents, on_branch, on_disk, on_one_engine, root};

/// Returns a random path. There are few possible names, so that edits collide.
fn path(rng: &mut Rng) -> String {
    let names: Vec<_> = (0..rng.usize(1..4)).map(|_| ["a", "a.b", "c"][rng.usize(..3)]).collect();
    names.join("/")
}

/// Makes a random edit on the disk. Many edits fail, which is harmless: they change nothing.
fn edit_disk(top: &Path, rng: &mut Rng, text: &str) {
    let (path, other) = (top.join(path(rng)), top.join(path(rng)));
    let _ = match rng.usize(..10) {
        0..3 => fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(path, text)),
        3..6 => fs::rename(path, other),
        6 => fs::remove_file(&path).or_else(|_| fs::remove_dir_all(path)),
        7 => fs::create_dir_all(path),
        8 => symlink("no/where", path),
        _ => fs::set_permissions(path, Permissions::from_mode(0o750)),
    };
}

fn edit_branch(vault: &Vault, rng: &mut Rng, text: &str) {
    let (path, other, choice) = (path(rng), path(rng), rng.usize(..8));
    let _ = vault.transaction(|tx| match choice {
        0..3 => tx.write(&path, text),
        3..5 => tx.rename(&path, &other),
        5 => tx.remove_all(&path),
        6 => tx.symlink(&path, "else/where"),
        _ => tx.create_dir_all(&path),
    });
}

fn files(contents: &Contents) -> impl Iterator<Item = (&String, &Vec<u8>)> {
    contents.iter().filter(|(_, it)| it.0 == Kind::File).map(|(path, it)| (path, &it.2))
}

#[test]
fn the_directory_and_the_branch_converge() {
    let seeds = std::env::var("VFS_SEEDS").map_or(4, |count| count.parse().unwrap());
    for seed in 0..seeds {
        println!("seed {seed}");
        on_one_engine(|scratch| {
            let (mut rng, mut workspace) = (Rng::with_seed(seed), root(scratch, &["a/c", "c"]));
            for round in 0..25 {
                let synced = on_disk(workspace.dir());
                for step in 0..rng.usize(..12) {
                    edit_disk(workspace.dir(), &mut rng, &format!("disk {round} {step}"));
                }
                for step in 0..rng.usize(..3) * rng.usize(..4) {
                    edit_branch(workspace.vault(), &mut rng, &format!("branch {round} {step}"));
                }
                let edited = on_disk(workspace.dir());
                if rng.usize(..8) == 0 {
                    workspace = workspace.fork(&CreateOptions::new())?.workspace;
                }
                if rng.bool() {
                    workspace.update()?;
                }
                workspace.commit(&CommitOptions::new().force(true))?;
                assert_eq!(workspace.status()?.changes, [], "round {round}");
                let report = workspace.update()?;
                assert_eq!((report.conflicts, report.skipped), (vec![], vec![]), "round {round}");

                let now = on_disk(workspace.dir());
                assert_eq!(now, on_branch(workspace.vault()), "round {round}");
                assert_eq!(workspace.status()?, Status::default(), "round {round}");
                let old: Vec<_> = files(&synced).collect();
                for (path, bytes) in files(&edited).filter(|file| !old.contains(file)) {
                    // An edit follows a file that the branch has moved.
                    let has_followed =
                        synced.contains_key(path) && files(&now).any(|(_, found)| found == bytes);
                    let found = now.get(path).map(|it| &it.2);
                    assert!(found == Some(bytes) || has_followed, "round {round}: {path}");
                }
            }
            Ok(())
        });
    }
}
