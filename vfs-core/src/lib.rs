//! A file vault.
