//! Runs pytest and stubtest on the package, with the library and the command that this build made.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use tempfile::TempDir;
use vfs_backends::testing::{postgres, skip};

const PACKAGE: &str = env!("CARGO_MANIFEST_DIR");

/// The directory that holds this test, and the library beside it.
fn deps() -> PathBuf {
    env::current_exe().unwrap().parent().unwrap().into()
}

/// Lays the package out as its wheel does, and gives a Python that finds it there.
fn python() -> Option<(Command, TempDir)> {
    let Some(venv) = env::var_os("VFS_PYTHON_VENV") else {
        skip("VFS_PYTHON_VENV is not set: run tests/run");
        return None;
    };
    let site = tempfile::tempdir().unwrap();
    let mut copy = Command::new("cp");
    assert!(
        copy.arg("-r")
            .arg(Path::new(PACKAGE).join("vfs"))
            .arg(site.path())
            .status()
            .unwrap()
            .success()
    );
    let library = deps().join(format!("libvfs_python{}", env::consts::DLL_SUFFIX));
    std::os::unix::fs::symlink(library, site.path().join("vfs/_native.abi3.so")).unwrap();

    let project: toml::Table =
        fs::read_to_string(Path::new(PACKAGE).join("pyproject.toml")).unwrap().parse().unwrap();
    let mut entry_points = String::new();
    for (group, names) in project["project"]["entry-points"].as_table().unwrap() {
        entry_points += &format!("[{group}]\n{}", names.as_table().unwrap()).replace('"', "");
    }
    let metadata = site.path().join("vfs_vault-0.dist-info");
    fs::create_dir(&metadata).unwrap();
    fs::write(metadata.join("METADATA"), "Name: vfs-vault\nVersion: 0\n").unwrap();
    fs::write(metadata.join("entry_points.txt"), entry_points).unwrap();

    let mut python = Command::new(Path::new(&venv).join("bin/python"));
    python.current_dir(site.path()).env("PYTHONPATH", site.path());
    Some((python, site))
}

#[test]
fn the_tests_pass() {
    let Some((mut python, _site)) = python() else { return };
    let command = deps().with_file_name("vfs");
    if !command.exists() {
        return skip("the command is not built: run tests/run");
    }
    if let Some(server) = postgres::Server::shared().filter(|_| cfg!(feature = "postgres")) {
        python.env("VFS_TEST_POSTGRES", server.new_url());
    }
    python
        .args(["-m", "pytest", "--import-mode=append", "-q"])
        .arg(Path::new(PACKAGE).join("tests"));
    assert!(python.env("VFS_BINARY", command).status().unwrap().success());
}

#[test]
fn the_stubs_match_the_module() {
    let Some((mut python, _site)) = python() else { return };
    python.args(["-m", "mypy.stubtest", "vfs", "--allowlist"]);
    python.arg(Path::new(PACKAGE).join("tests/stubtest-allowlist.txt")).arg("--mypy-config-file");
    assert!(python.arg(Path::new(PACKAGE).join("pyproject.toml")).status().unwrap().success());
}
