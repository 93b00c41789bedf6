//! A vector that gives its memory back while it is consumed.

use std::iter::Flatten;
use std::ops::{Index, IndexMut};
use std::{mem, slice, vec};

const PAGE_LEN: usize = 4096;

/// A vector in pages, all full but the last. One directory can have a million entries, and a `Vec`
/// would hold the memory of all of them until the last had been written.
pub(super) struct Paged<T> {
    pages: Vec<Vec<T>>,
}

impl<T> Paged<T> {
    pub(super) fn with_capacity(capacity: usize) -> Self {
        Self { pages: vec![Vec::with_capacity(capacity.min(PAGE_LEN))] }
    }

    pub(super) fn len(&self) -> usize {
        self.pages.iter().map(Vec::len).sum()
    }

    pub(super) fn push(&mut self, element: T) {
        match self.pages.last_mut() {
            Some(last) if last.len() < PAGE_LEN => last.push(element),
            Some(_) => {
                let mut page = Vec::with_capacity(PAGE_LEN);
                page.push(element);
                self.pages.push(page);
            }
            None => self.pages.push(vec![element]),
        }
    }

    /// Gives each page to `edit` in turn, and at once frees the room of the elements that it removes.
    pub(super) fn edit_pages<E>(
        &mut self,
        mut edit: impl FnMut(&mut Vec<T>) -> Result<(), E>,
    ) -> Result<(), E> {
        for page in &mut self.pages {
            edit(page)?;
            page.shrink_to_fit();
        }
        if self.pages.iter().rev().skip(1).any(|page| page.len() < PAGE_LEN) {
            *self = mem::take(self).into_iter().collect();
        }
        Ok(())
    }

    pub(super) fn iter(&self) -> Flatten<slice::Iter<'_, Vec<T>>> {
        self.pages.iter().flatten()
    }

    pub(super) fn iter_mut(&mut self) -> Flatten<slice::IterMut<'_, Vec<T>>> {
        self.pages.iter_mut().flatten()
    }
}

impl<T> Default for Paged<T> {
    fn default() -> Self {
        Self { pages: Vec::new() }
    }
}

impl<T> Index<usize> for Paged<T> {
    type Output = T;

    fn index(&self, index: usize) -> &T {
        &self.pages[index / PAGE_LEN][index % PAGE_LEN]
    }
}

impl<T> IndexMut<usize> for Paged<T> {
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.pages[index / PAGE_LEN][index % PAGE_LEN]
    }
}

impl<T> FromIterator<T> for Paged<T> {
    fn from_iter<I: IntoIterator<Item = T>>(elements: I) -> Self {
        let mut all = Self::default();
        elements.into_iter().for_each(|element| all.push(element));
        all
    }
}

impl<T> IntoIterator for Paged<T> {
    type Item = T;
    type IntoIter = Flatten<vec::IntoIter<Vec<T>>>;

    fn into_iter(self) -> Self::IntoIter {
        self.pages.into_iter().flatten()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn indices_stay_consecutive_whichever_elements_go() {
        let len = 2 * PAGE_LEN + 5;
        let filters: [fn(usize) -> bool; 5] =
            [|_| true, |_| false, |n| n % 3 > 0, |n| n >= PAGE_LEN, |n| n < 2 * PAGE_LEN];
        for keep in filters {
            let mut paged = Paged::from_iter(0..len);
            let edit = |page: &mut Vec<usize>| {
                page.retain(|number| keep(*number));
                Ok::<_, ()>(())
            };
            paged.edit_pages(edit).unwrap();
            paged.push(len);
            let expected = Vec::from_iter((0..len).filter(|number| keep(*number)).chain([len]));
            assert_eq!(Vec::from_iter((0..paged.len()).map(|index| paged[index])), expected);
            assert_eq!(Vec::from_iter(paged), expected);
        }
    }
}
