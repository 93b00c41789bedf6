//! Imports that follow moves, and backups of sources.

mod moves;
mod random;
mod sources;
mod watch;
