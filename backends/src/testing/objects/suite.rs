//! The store under test, the list of cases, and the two ways to run it.

use std::fmt;
use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;

use tempfile::TempDir;

use crate::objects::{ObjectStore, Result};
use crate::testing::Outcome;

type Open = dyn Fn(&Path) -> Result<Arc<dyn ObjectStore>> + Send + Sync;

/// Tells the conformance suite how to make object stores.
pub struct Subject {
    open: Box<Open>,
    persistent: bool,
}

impl Subject {
    /// Stores that can be opened more than once. `open` gets an empty directory for each new store,
    /// and the same directory again for another handle on it. A store on a server can use the
    /// directory's name as its prefix. The suite does not delete what it wrote there.
    pub fn persistent(
        open: impl Fn(&Path) -> Result<Arc<dyn ObjectStore>> + Send + Sync + 'static,
    ) -> Self {
        Self { open: Box::new(open), persistent: true }
    }

    /// Stores that have only one handle. `create` makes an empty one.
    pub fn volatile(create: impl Fn() -> Arc<dyn ObjectStore> + Send + Sync + 'static) -> Self {
        Self { open: Box::new(move |_| Ok(create())), persistent: false }
    }

    /// Runs every case of the suite, each on a new store.
    ///
    /// # Panics
    ///
    /// At the first wrong answer. A call that fails is returned as an error.
    pub fn run_all(&self) -> Outcome {
        crate::__object_conformance_cases!(calls self);
        Ok(())
    }

    pub(super) fn create(&self) -> Outcome<Scratch> {
        let dir = TempDir::new()?;
        Ok(Scratch { store: (self.open)(dir.path())?, dir })
    }

    /// Another handle on the store, as another process would have.
    pub(super) fn open_again(&self, scratch: &Scratch) -> Result<Arc<dyn ObjectStore>> {
        if self.persistent { (self.open)(scratch.dir.path()) } else { Ok(scratch.store.clone()) }
    }
}

impl fmt::Debug for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subject").field("persistent", &self.persistent).finish_non_exhaustive()
    }
}

/// A store whose directory is removed on drop.
pub(super) struct Scratch {
    store: Arc<dyn ObjectStore>,
    dir: TempDir,
}

impl Deref for Scratch {
    type Target = dyn ObjectStore;

    fn deref(&self) -> &Self::Target {
        &*self.store
    }
}

/// Declares a module with one `#[test]` for each case of the conformance suite for object stores.
///
/// The arguments are the module's name and an expression that makes a
/// [`Subject`](crate::testing::objects::Subject).
///
/// ```
/// use std::sync::Arc;
/// use vfs_backends::objects::MemoryStore;
/// use vfs_backends::testing::objects::Subject;
///
/// vfs_backends::object_conformance_suite!(memory, Subject::volatile(|| Arc::new(MemoryStore::new())));
/// # fn main() {}
/// ```
#[macro_export]
macro_rules! object_conformance_suite {
    ($name:ident, $subject:expr $(,)?) => {
        #[cfg(test)]
        mod $name {
            #[allow(unused_imports)]
            use super::*;

            $crate::__object_conformance_cases!(tests $subject);
        }
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __object_conformance_cases {
    ($form:ident $subject:expr) => {
        $crate::__object_conformance_cases! { @$form $subject;
            a_new_store_is_empty,
            objects_of_every_size_come_back,
            the_longest_keys_work,
            a_range_is_exact_or_an_error,
            creating_never_replaces,
            deleting_is_idempotent,
            a_folder_is_not_an_object,
            pages_are_in_key_order_from_any_start,
            random_calls_through_two_handles_match_a_model,
            racing_creators_have_one_winner,
            readers_never_see_part_of_an_object,
            the_probe_passes_and_leaves_nothing
        }
    };
    (@tests $subject:expr; $($case:ident),*) => {$(
        #[test]
        fn $case() -> $crate::testing::Outcome {
            $crate::testing::objects::cases::$case(&$subject)
        }
    )*};
    (@calls $subject:expr; $($case:ident),*) => {$(
        $crate::testing::objects::cases::$case($subject)
            .map_err(|error| format!("{}: {error}", stringify!($case)))?;
    )*};
}
