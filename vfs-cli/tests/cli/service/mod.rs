//! The flags for scripts and services that work beside other writers.

mod ranges;
mod swaps;
