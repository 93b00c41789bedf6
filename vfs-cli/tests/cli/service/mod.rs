//! The flags for scripts and services that work beside other writers.

mod commit_meta;
mod log;
mod pages;
mod ranges;
mod swaps;
