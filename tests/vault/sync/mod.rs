//! Push, pull, clone and leases, through real bare repositories.

mod forge;
mod hostile;
mod leases;
mod names;
mod random;
mod retention;
mod shallow;
mod site;
mod travel;
