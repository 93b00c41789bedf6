//! The library's behaviour, on every engine in the build.

#[cfg(target_os = "linux")]
mod attributes;
mod backup;
mod blocks;
mod calendar;
mod contents;
mod costs;
mod damage;
mod documents;
mod encryption;
mod export;
mod faults;
mod files;
mod fixture;
mod formats;
mod groups;
mod history;
mod import;
mod merge;
mod migrate;
mod model;
mod packs;
mod purge;
mod quotas;
mod races;
mod retention;
mod retries;
mod search;
mod service;
mod shared;
mod space;
mod sync;
mod texts;
mod trips;
mod workspaces;
