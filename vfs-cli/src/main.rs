//! The `vfs` command.
fn main() {}
