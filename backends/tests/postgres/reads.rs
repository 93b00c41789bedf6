//! Reading ahead, which must save round trips and change no answer.

use std::collections::BTreeMap;

use crate::store::*;

fn fill(store: &PostgresBackend, rows: &BTreeMap<Vec<u8>, Vec<u8>>) -> Outcome {
    let mut batch = Batch::new();
    for collection in [ROWS, BLOBS] {
        rows.iter().for_each(|(key, value)| batch.put(collection, key, value));
    }
    Ok(store.write()?.commit(batch)?)
}

#[test]
fn any_mix_of_reads_agrees_with_a_model() -> Outcome {
    on_the_shared_server(|server| {
        let (store, mut rng) = (open(&server.new_url())?, fastrand::Rng::with_seed(3));
        let key = |rng: &mut fastrand::Rng| -> Vec<u8> {
            (0..rng.usize(1..7)).map(|_| [0, 1, 128, 255][rng.usize(..4)]).collect()
        };
        let mut model = BTreeMap::new();
        for _ in 0..3000 {
            let len = if rng.u8(..) == 0 { 40_000 } else { rng.usize(..20) };
            model.insert(key(&mut rng), vec![rng.u8(..); len]);
        }
        fill(&store, &model)?;
        for round in 0..120 {
            let (mut view, collection) = (store.read()?, [ROWS, ROWS, BLOBS][round % 3]);
            for _ in 0..12 {
                let keys: Vec<_> = (0..rng.usize(1..4)).map(|_| key(&mut rng)).collect();
                let borrowed: Vec<&[u8]> = keys.iter().map(Vec::as_slice).collect();
                let values: Vec<_> = keys.iter().map(|key| model.get(key).cloned()).collect();
                let (rows, is_backward) = (rng.usize(1..80), rng.bool());
                let scans = keys.iter().map(|start| match rng.bool() {
                    true => Scan::prefix(start).max_rows(rows),
                    false => Scan::range(start.clone(), Some(key(&mut rng))).max_rows(rows),
                });
                let scans: Vec<_> =
                    scans.map(|scan| if is_backward { scan.backward() } else { scan }).collect();
                match rng.u8(..4) {
                    0 => assert_eq!(view.get_many(collection, &borrowed)?, values),
                    1 => {
                        let present: Vec<_> = values.iter().map(Option::is_some).collect();
                        assert_eq!(view.contains_many(collection, &borrowed)?, present);
                    }
                    2 => assert_page(&model, &scans[0], &view.scan(collection, &scans[0])?),
                    _ => (scans.iter().zip(view.scan_many(collection, &scans)?))
                        .for_each(|(scan, page)| assert_page(&model, scan, &page)),
                }
            }
        }
        Ok(())
    })
}

fn assert_page(model: &BTreeMap<Vec<u8>, Vec<u8>>, scan: &Scan, page: &Page) {
    let from = model.range(scan.start.clone()..);
    let within = from.take_while(|(key, _)| scan.end.as_ref().is_none_or(|end| *key < end));
    let mut expected: Vec<_> = within.map(|(key, value)| (key.clone(), value.clone())).collect();
    if scan.direction == Direction::Backward {
        expected.reverse();
    }
    assert!(page.more || expected.len() <= scan.max_rows, "{scan:?}");
    expected.truncate(scan.max_rows);
    assert!(page.rows == expected, "{scan:?}");
}

#[test]
fn reads_in_either_order_take_few_trips() -> Outcome {
    on_the_shared_server(|server| {
        let relay = Relay::to(server);
        let store = open(&relay.route(&server.new_url()))?;
        let mut keys: Vec<_> = (0..20_000u32).map(|n| n.to_be_bytes().to_vec()).collect();
        fill(&store, &keys.iter().map(|key| (key.clone(), key.clone())).collect())?;
        for _ in 0..2 {
            let mut view = store.read()?;
            relay.take_statements();
            for key in &keys {
                assert_eq!(view.get(ROWS, key)?.as_ref(), Some(key));
            }
            let statements = relay.take_statements();
            assert!((1..15).contains(&statements), "{statements} statements");
            keys.reverse();
        }
        Ok(())
    })
}

#[test]
fn a_thousand_views_need_few_connections() -> Outcome {
    on_the_shared_server(|server| {
        let store = open(&server.new_url())?;
        append(&store, b'a')?;
        // The server allows only 300 connections.
        let views = (0..1000).map(|_| store.read()).collect::<Result<Vec<_>>>()?;
        append(&store, b'b')?;
        assert_eq!(log(&store), "ab");
        for mut view in views.into_iter().step_by(50) {
            assert_eq!(view.get(ROWS, b"log")?, Some(b"a".into()));
        }
        Ok(())
    })
}

#[test]
fn an_async_program_can_call_it() -> Outcome {
    on_the_shared_server(|server| {
        tokio::runtime::Builder::new_current_thread().build()?.block_on(async {
            let store = open(&server.new_url())?;
            append(&store, b'a')?;
            assert_eq!(log(&store), "a");
            Ok(())
        })
    })
}
