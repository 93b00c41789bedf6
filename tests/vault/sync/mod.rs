//! Push, pull, clone and leases, through real bare repositories and object stores.

mod appended;
mod attributes;
mod commit_meta;
mod costs;
mod encrypted;
mod forge;
mod handles;
mod hostile;
mod leases;
mod limits;
mod mirror;
mod names;
mod prune;
mod prune_races;
mod purge;
mod random;
mod repository;
mod retention;
mod shallow;
pub mod site;
mod stores;
mod travel;
