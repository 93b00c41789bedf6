//! Which of the user's git settings and variables reach the git that vfs runs, and which must not.

use super::hosts::{has_reftable, round_trip};
use super::servers::{Http, Server};
use crate::sandbox::Sandbox;

const FOR_CODE: &str = "
[push]
    pushOption = ci.skip
    gpgSign = true
    followTags = true
    negotiate = true
    useForceIfIncludes = true
    recurseSubmodules = check
    default = nothing
[fetch]
    all = true
    pruneTags = true
    fsckObjects = true
    writeCommitGraph = true
    negotiationAlgorithm = noop
[transfer]
    credentialsInUrl = die
    fsckObjects = true
[core]
    fsync = none
    autocrlf = true
    abbrev = 5
    logAllRefUpdates = always
[init]
    defaultObjectFormat = sha256
[color]
    ui = always
[user]
    useConfigOnly = true
[safe]
    bareRepository = explicit
[submodule]
    recurse = true
[log]
    showSignature = true
[i18n]
    logOutputEncoding = UTF-16
[feature]
    experimental = true
    manyFiles = true
";

fn with_settings(settings: &str) -> Sandbox {
    let vfs = Sandbox::with_vault();
    vfs.shell("git init -q --bare r.git; echo one | vfs write a").succeeds();
    vfs.host_file("../.gitconfig", settings);
    vfs
}

#[test]
fn settings_that_are_meant_for_code_stop_nothing() {
    round_trip(&with_settings(FOR_CODE), "r.git", true);
    let vfs = with_settings(&format!("{FOR_CODE}[protocol]\nversion = 0"));
    round_trip(&vfs, &Server::http(&vfs, Http::default()).url, false);
}

#[test]
fn a_default_of_reftable_leaves_the_mirror_readable_by_any_git() {
    if has_reftable() {
        let vfs = with_settings("[init]\ndefaultRefFormat = reftable");
        round_trip(&vfs, "r.git", true);
        vfs.shell("find .vfs b -name reftable").prints("");
    }
}

#[test]
fn a_rewritten_url_is_treated_as_what_it_becomes() {
    let vfs = with_settings("");
    let (server, path) = (Server::daemon(&vfs), vfs.path("r.git").display().to_string());
    vfs.host_file("../.gitconfig", format!("[url \"{path}\"]\npushInsteadOf = {}", server.url));
    round_trip(&vfs, &server.url, true);

    let vfs = with_settings("");
    let (server, path) = (Server::daemon(&vfs), vfs.path("r.git").display().to_string());
    vfs.host_file("../.gitconfig", format!("[url \"{}\"]\ninsteadOf = {path}", server.url));
    round_trip(&vfs, "r.git", false);
}

#[test]
fn an_ssh_command_finds_its_variables_and_traces_stay_out_of_messages() {
    let vfs = with_settings("");
    vfs.host_file("ssh", "echo \"$GIT_TOKEN $GIT_TRACE_ID $GIT_AUTHOR_NAME.\" >&2; exit 255");
    let failed = vfs.shell(
        "export GIT_SSH_VARIANT=simple GIT_SSH_COMMAND='sh ssh' GIT_TRACE=1
         GIT_TOKEN=one GIT_TRACE_ID=two GIT_AUTHOR_NAME=three vfs push host.invalid:r.git",
    );
    assert!(!failed.fails("one two three.").stderr.contains("trace:"));
}
