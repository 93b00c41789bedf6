//! Listings, logs, diffs and searches, a page at a time.
//!
//! Every page of a request is read at the commits that its first page saw, so a writer cannot make
//! pages repeat or miss an item. The vault keeps nothing for a request: it is all in the cursor.

mod cursor;
mod given;
mod paging;
mod reads;

pub use cursor::PageCursor;

const DEFAULT_LIMIT: usize = 100;

/// Part of a long result.
///
/// ```
/// use vfs_core::PageOptions;
/// # let vault = vfs_core::Vault::in_memory()?;
/// # vault.transaction(|tx| ["a", "b", "c"].into_iter().try_for_each(|name| tx.write(name, "")))?;
///
/// let first = vault.view()?.list_page("/", &PageOptions::new().limit(2))?;
/// vault.remove("/c")?;
///
/// let second = vault.view()?.list_page("/", &PageOptions::new().cursor(first.next))?;
/// assert_eq!(second.items[0].path, "/c");
/// assert!(second.next.is_none());
/// # Ok::<(), vfs_core::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Page<T> {
    /// The items, in the order of the whole result.
    pub items: Vec<T>,
    /// Where the next page starts, or `None` if this is the last.
    pub next: Option<PageCursor>,
}

/// Which page to read. The default is the first 100 items.
#[derive(Debug, Clone)]
pub struct PageOptions {
    limit: usize,
    cursor: Option<PageCursor>,
}

impl PageOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self { limit: DEFAULT_LIMIT, cursor: None }
    }

    /// The most items in the page, from 1. It may differ from one page to the next.
    #[must_use]
    pub fn limit(mut self, limit: usize) -> Self {
        self.limit = limit;
        self
    }

    /// Goes on from an earlier page's [`next`](Page::next), or with `None` starts at the beginning.
    /// The page is then read at the cursor's commit, whichever commit of the branch the view is at.
    #[must_use]
    pub fn cursor(mut self, cursor: impl Into<Option<PageCursor>>) -> Self {
        self.cursor = cursor.into();
        self
    }
}

impl Default for PageOptions {
    fn default() -> Self {
        Self::new()
    }
}
