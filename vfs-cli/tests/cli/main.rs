//! Runs the `vfs` binary as its users do. These tests share one binary, because linking is slow.
#![cfg(unix)]

mod annotations;
mod awkward_names;
mod backup;
mod branches;
mod calendar;
mod clocks;
mod diff;
mod discovery;
mod documents;
mod entries;
#[cfg(all(feature = "git", feature = "workspaces"))]
mod git;
#[cfg(all(feature = "git", feature = "workspaces", feature = "run"))]
mod guides;
mod habits;
mod history;
mod pipelines;
mod readme;
mod reference;
mod review;
mod sandbox;
mod scripting;
mod search;
mod service;
#[cfg(all(
    feature = "git",
    feature = "workspaces",
    feature = "mount",
    feature = "sync",
    feature = "serve"
))]
mod shapes;
#[cfg(feature = "postgres")]
mod shared;
mod space;
#[cfg(feature = "sync")]
mod sync;
mod terminal;
mod transfer;
mod upkeep;
#[cfg(feature = "workspaces")]
mod workspaces;
