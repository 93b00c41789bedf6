//! Three texts, parted by `|`. A clean merge is the same from either side, a favoured side settles
//! every conflict, and each line of a result comes from one of the two sides.
#![no_main]

use vfs_core::{Error, MergeOptions, Result, Side, Vault};

/// `None` if they conflict.
fn merged([base, ours, theirs]: [&[u8]; 3], options: &MergeOptions) -> Result<Option<Vec<u8>>> {
    let vault = Vault::in_memory()?;
    vault.write("f", base)?;
    vault.create_branch("theirs")?;
    vault.write("f", ours)?;
    vault.on_branch("theirs")?.write("f", theirs)?;
    let now = vault.view()?;
    now.parent()?.patch(&now, "/", 1)?.try_for_each(|line| line.map(drop))?;
    match vault.merge("theirs", options) {
        Err(Error::Conflicts(_)) => Ok(None),
        report => report.and_then(|_| vault.read("f")).map(Some),
    }
}

fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split_inclusive(|&byte| byte == b'\n')
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut parts = bytes.splitn(3, |&byte| byte == b'|');
    let [base, ours, theirs] = [(); 3].map(|()| parts.next().unwrap_or_default());
    let clean = merged([base, ours, theirs], &MergeOptions::new()).unwrap();
    assert_eq!(merged([base, theirs, ours], &MergeOptions::new()).unwrap(), clean);
    let settled = merged([base, ours, theirs], &MergeOptions::new().favour(Side::Ours));
    let settled = settled.unwrap().expect("a favoured side settles every conflict");
    assert!(clean.is_none_or(|clean| clean == settled));
    assert!(lines(&settled).all(|line| lines(ours).chain(lines(theirs)).any(|it| it == line)));
});
