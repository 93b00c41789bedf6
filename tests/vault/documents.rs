//! JSON files.

use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

#[test]
fn a_patch_keeps_order_and_digits_and_is_in_the_log_until_pruned() {
    on_every_engine(|vault| {
        vault
            .transaction(|tx| tx.set_doc("d.json", r#"{"z": 1.10000000000000000001, "a": [1]}"#))?;
        let patch = r#"[{"op":"add","path":"/a/-","value":2}]"#;
        vault.transaction(|tx| tx.patch_doc("d.json", patch))?;
        assert!(
            vault
                .read_to_string("d.json")?
                .starts_with(r#"{"z": 1.10000000000000000001, "a": [1,"#)
        );
        assert_eq!(vault.view()?.doc("d.json", "/a/1")?, "2");
        assert_fails!(vault.view()?.doc("d.json", "/b"), Error::NoSuchValue { .. });

        let half_valid = r#"[{"op":"remove","path":"/z"},{"op":"test","path":"/a","value":0}]"#;
        assert_fails!(
            vault.transaction(|tx| tx.patch_doc("d.json", half_valid)),
            Error::Json { .. }
        );
        assert_fails!(vault.transaction(|tx| tx.set_doc("d.json", "{")), Error::Json { .. });
        vault.remove("d.json")?;
        let log = || -> Result<Vec<_>> {
            vault
                .view()?
                .versions("d.json")?
                .map(|found| found.map(|found| (found.action, found.patch)))
                .collect()
        };
        assert_eq!(
            log()?,
            [(Action::Delete, None), (Action::Patch, Some(patch.into())), (Action::Set, None)]
        );

        vault.prune(&PruneOptions::new().keep(1))?;
        vault.gc(&GcOptions::new())?;
        assert_eq!(vault.view()?.stats()?.stored_bytes, 0);
        Ok(())
    });
}

#[test]
fn a_patch_to_one_field_stores_little_more_than_itself() {
    let (vault, mut rng) = (Vault::in_memory().unwrap(), fastrand::Rng::with_seed(1));
    let fields: Vec<_> =
        (0..8_000).map(|n| format!("\"field{n}\": \"{:x}\"", rng.u128(..))).collect();
    vault.transaction(|tx| tx.set_doc("d", format!("{{{}}}", fields.join(",\n")))).unwrap();
    let stored = || vault.view().unwrap().stats().unwrap().stored_bytes;
    let before = stored();
    for value in 0..50 {
        let patch = format!(
            r#"[{{"op":"replace","path":"/field{}","value":{value}}}]"#,
            rng.usize(..8_000)
        );
        vault.transaction(|tx| tx.patch_doc("d", patch)).unwrap();
    }
    assert!(stored() - before < 50 * 1500, "{}", stored() - before);
    assert_sound(&vault);
}

#[test]
fn a_document_keeps_its_encoding_and_its_mark() -> Result<()> {
    let vault = Vault::in_memory()?;
    let encoders: [fn(&str) -> Vec<u8>; 4] = [
        |text| format!("\u{feff}{text}").into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| text.chars().map(|latin| latin as u8).collect(),
    ];
    let old = "{\"dessert\": \"crème brûlée à la française\", \"serves\": 2}\r\n";
    let set = |value| format!(r#"[{{"op": "replace", "path": "/serves", "value": {value}}}]"#);
    for encode in encoders {
        vault.transaction(|tx| tx.set_doc("j", encode(old)))?;
        assert_eq!(vault.read("j")?, encode(old));
        vault.transaction(|tx| tx.patch_doc("j", set("4")))?;
        assert_eq!(vault.read("j")?, encode(&old.replace('2', "4")));
    }
    assert_fails!(vault.transaction(|tx| tx.patch_doc("j", set("\"四\""))), Error::Json { .. });
    Ok(())
}
