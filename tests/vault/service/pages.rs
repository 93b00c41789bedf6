//! Results in pages, while others write.

use std::sync::Arc;

use vfs_backends::MemoryBackend;
use vfs_backends::testing::Counting;
use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

/// Reads every page, with each cursor passed as text. Between pages, the files in `d` change.
fn while_writing<T>(
    vault: &Vault,
    read: impl Fn(&PageOptions) -> Result<Page<T>>,
) -> Result<Vec<T>> {
    let (mut all, mut cursor) = (Vec::new(), None);
    loop {
        let Page { items, next, .. } = read(&PageOptions::new().limit(4).cursor(cursor))?;
        assert!(items.len() == 4 || (next.is_none() && !items.is_empty()));
        all.extend(items);
        let Some(next) = next else { return Ok(all) };
        cursor = Some(next.to_string().parse::<PageCursor>()?);
        let seq = vault.view()?.seq()?;
        vault.transaction(|tx| {
            let last = tx.list("d")?.last().unwrap()?.path;
            tx.rename(last, format!("d/0-{seq}"))?;
            // These change how rare each word is, and so the ranks.
            (0..5).try_for_each(|n| tx.write(format!("d/5-{seq}-{n}"), format!("leek {seq} {n}")))
        })?;
        vault.search("leek")?.count();
    }
}

fn fill(vault: &Vault) -> Result<()> {
    for n in 0..10 {
        let text = "leek ".repeat(1 + n % 5) + &"soup ".repeat(5 - n % 5);
        vault.with_commit_meta("odd", &(n % 2).to_string()).write(format!("d/{n}"), text)?;
    }
    vault.write("d/1", "leek and soup").map(drop)
}

#[test]
fn listings_logs_and_diffs_neither_repeat_nor_miss() {
    on_every_engine(|main| {
        fill(main)?;
        main.create_branch("agent")?;
        let vault = &main.on_branch("agent")?;
        vault.write("d/10", "")?;

        let whole: Vec<_> = vault.list("d")?.collect::<Result<_>>()?;
        assert_eq!(while_writing(vault, |page| vault.view()?.list_page("d", page))?, whole);

        let new = LogOptions::new;
        for options in [new(), new().all_branches(true), new().meta("odd", "1")] {
            main.write("other", vault.view()?.seq()?.to_string())?;
            let whole: Vec<_> = vault.view()?.log_with(&options)?.collect::<Result<_>>()?;
            assert_eq!(while_writing(vault, |page| vault.view()?.log_page(&options, page))?, whole);
        }

        let whole = main.view()?.diff(&vault.view()?, "/")?;
        let diff = |page: &PageOptions| {
            let found = main.view()?.diff_page(&vault.view()?, "/", page)?;
            main.write(format!("new-{}", main.view()?.seq()?), "").map(|_| found)
        };
        assert_eq!(while_writing(vault, diff)?, whole);
        Ok(())
    });
}

#[test]
fn a_search_gives_each_hit_once_while_the_ranks_shift() {
    on_every_engine(|vault| {
        fill(vault)?;
        let new = SearchOptions::new;
        for (query, options) in [
            ("leek soup", new()),
            ("\"leek soup\"", new()),
            ("soup", new().history(true)),
            ("soup", new().names(true)),
            ("size>20", new()),
        ] {
            let sorted = |hits: Vec<Hit>| {
                let mut keys =
                    Vec::from_iter(hits.into_iter().map(|it| (it.entry.path, it.entry.version)));
                keys.sort();
                keys
            };
            let whole = sorted(vault.view()?.search(query, &options)?.collect::<Result<_>>()?);
            assert!(whole.len() > 8);
            let pages =
                while_writing(vault, |page| vault.view()?.search_page(query, &options, page))?;
            assert_eq!(sorted(pages), whole, "{query}");
        }
        Ok(())
    });
}

#[test]
fn a_cursor_is_good_only_for_its_own_request() -> Result<()> {
    let (vault, other) = (Vault::in_memory()?, Vault::in_memory()?);
    let early = vault.view()?;
    fill(&vault).and(fill(&other))?;
    vault.create_branch("agent")?;
    let (view, first) = (vault.view()?, PageOptions::new().limit(1));
    let cursor = view.list_page("d", &first)?.next.unwrap();
    let next = first.clone().cursor(cursor.clone());
    assert_eq!(early.list_page("d", &next)?.items[0].path, "/d/1");

    let search =
        first.clone().cursor(view.search_page("leek", &SearchOptions::new(), &first)?.next);
    for result in [
        view.list_page("/", &next).map(drop),
        view.log_page(&LogOptions::new(), &next).map(drop),
        view.diff_page(&view, "d", &next).map(drop),
        view.search_page("soup", &SearchOptions::new(), &search).map(drop),
        view.search_page("leek", &SearchOptions::new().stem(true), &search).map(drop),
        other.view()?.list_page("d", &next).map(drop),
        Vault::in_memory()?.view()?.list_page("d", &next).map(drop),
        vault.on_branch("agent")?.view()?.list_page("d", &next).map(drop),
        view.list_page("d", &PageOptions::new().limit(0)).map(drop),
        vault
            .transaction(|tx| tx.write("e", "").and(tx.list_page("d", &first).map(drop)))
            .map(drop),
    ] {
        assert_fails!(result, Error::InvalidInput(_));
    }
    let text = cursor.to_string();
    for at in 0..text.len() {
        let changed = if &text[at..=at] == "B" { "C" } else { "B" };
        for text in [text[..at].to_owned(), [&text[..at], changed, &text[at + 1..]].concat()] {
            let read = |cursor: PageCursor| view.list_page("d", &first.clone().cursor(cursor));
            assert_fails!(text.parse().and_then(read), Error::InvalidInput(_));
        }
    }
    Ok(())
}

#[test]
fn a_late_page_reads_what_an_early_one_does() -> Result<()> {
    let counting = Arc::new(Counting::new(Arc::new(MemoryBackend::new())));
    let vault = VaultOptions::new().on_backend(counting.clone())?;
    (0..1000).try_for_each(|n| vault.write(format!("{n}"), "").map(drop))?;
    let (view, log, most) = (vault.view()?, LogOptions::new(), PageOptions::new().limit(900));
    let cursors = [view.list_page("/", &most)?.next, view.log_page(&log, &most)?.next];
    let [entries, commits] = cursors.map(|cursor| PageOptions::new().limit(10).cursor(cursor));
    vault.write("later", "")?;
    counting.take();
    vault.view()?.list_page("/", &entries)?;
    vault.view()?.log_page(&log, &commits)?;
    assert!(counting.take().rows_read < 250);
    Ok(())
}
