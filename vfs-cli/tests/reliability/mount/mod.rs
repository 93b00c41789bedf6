//! Real mounts.

mod calls;
mod commands;
mod failures;
mod model;
mod programs;
mod saves;
mod versions;
