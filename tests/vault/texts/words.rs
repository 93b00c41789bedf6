//! Words that escapes hide, parts of longer tokens, and other forms of a word.

use vfs_core::*;

use crate::fixture::*;
use crate::search::{hits, with_every_index};

/// A file, queries that find it, and queries that do not.
const CASES: &[(&str, &[&str], &[&str])] = &[
    (
        "loadInvoiceTotal()",
        &["invoice", "InvoiceTotal", "\"load invoice\"", "tot*", "loadinvoicetotal"],
        &["voice", "loadtotal"],
    ),
    ("parseHTTPResponse", &["http", "response"], &["httpr"]),
    ("2025-06-17T08:30:00Z", &["2025-06-17", "08:30:00", "2025-06-17T08:30"], &["2025-06-08"]),
    ("INV20240117 500mg 12.50EUR", &["20240117", "mg", "12.50", "eur"], &["2024"]),
    ("AB123456C INV000789", &["123456", "789", "000789"], &["0789"]),
    ("a,\"2,345.60\",3\u{A0}456,70 f(1,234)", &["2345.60", "3456,70", "2,345.60"], &["1234"]),
    ("\x1b[32mOK\x1b[0mstarted", &["ok", "started"], &[]),
    (r"M\\u00fcnchen", &["münchen"], &[]),
    ("commit 3fa17b9c", &["3fa17b9c", "3fa*"], &["17"]),
    ("good 🔥 job 👍🏽", &["🔥", "job 🔥", "👍", "\"good job\""], &["job 🎉"]),
    (
        "the govern-\r\n> ment met",
        &["government", "\"the government met\"", "govern-ment"],
        &["thegovern"],
    ),
    ("Ver\u{AD}\nsicherung zero\u{200B}width", &["versicherung", "zerowidth"], &[]),
    ("\x1b[1;31merror\x1b[0m: dis\x1b[Kk", &["error", "\"error disk\""], &[]),
    (r"\u001b[32mpassed #033[31mfailed", &["passed", "failed"], &[]),
    ("N\x08NA\x08AM\x08ME\x08E _\x08f_\x08i_\x08l_\x08e", &["name", "file"], &[]),
    (r#""K\u00f6ln\nBonn\tUlm \ud83d\udd25""#, &["köln", "bonn", "ulm", "🔥", "nbonn"], &[]),
    (r"Z\xc3\xbcrich M\303\274nchen", &["zürich", "münchen"], &[]),
    (r"C:\new\table", &["new", "table"], &[]),
    ("?q=K%C3%B6ln%20Messe%2Fhall", &["köln", "\"köln messe\"", "hall"], &[]),
    ("# Caf&eacute; Z&#xFC;rich&nbsp;West", &["café", "\"zürich west\""], &[]),
    ("**W**alrus un*believ*able <i>S</i>eal", &["walrus", "unbelievable", "seal"], &[]),
    (
        r#"K\"oln Stra{\ss}e Fran\c{c}ais \textbf{W}ord"#,
        &["köln", "straße", "français", "word"],
        &[],
    ),
    (r"\fBbold\fRface", &["boldface"], &[]),
    (
        "BEGIN:VCARD\r\nNOTE:plum\r\n ber\\nroofer\r\nN;ENCODING=QUOTED-PRINTABLE:M=C3=BCl=\r\nler",
        &["plumber", "roofer", "müller"],
        &[],
    ),
];

#[test]
fn a_word_is_found_as_a_person_sees_it_and_on_its_own_line() {
    with_every_index(|vault| {
        vault.transaction(|tx| {
            let mut cases = CASES.iter().enumerate();
            cases.try_for_each(|(number, (text, ..))| {
                tx.write(number.to_string(), format!("{text}\nlast K&ouml;nig")).map(drop)
            })
        })?;
        for (number, (text, found, missed)) in CASES.iter().enumerate() {
            let snippets = |query: &str| {
                let hits = vault.search(&format!("{query} name:{number}")).unwrap();
                hits.flat_map(|hit| hit.unwrap().snippets).collect::<Vec<_>>()
            };
            found
                .iter()
                .for_each(|query| assert_eq!(snippets(query).len(), 1, "{query} in {text:?}"));
            missed.iter().for_each(|query| assert_eq!(snippets(query), [], "{query} in {text:?}"));
            assert_eq!(snippets("könig")[0].line, text.lines().count() as u64 + 1, "{text:?}");
        }
        Ok(())
    });
}

#[test]
fn stemming_finds_other_forms_in_the_language_of_the_text() {
    with_every_index(|vault| {
        let (plain, stem) = (SearchOptions::new(), SearchOptions::new().stem(true));
        for (number, (text, query)) in [
            ("the invoices and the studies", "invoiced study"),
            ("he was running", "run"),
            ("die Rechnungen der Häuser", "Rechnung Haus"),
            ("les factures sont payées", "facture payer"),
            ("las canciones", "canción"),
            ("le case vendute", "venduto"),
            ("as informações", "informação"),
            ("de rekeningen", "rekening"),
            ("fakturorna", "fakturor"),
            ("красный дом", "красная дома"),
        ]
        .into_iter()
        .enumerate()
        {
            vault.write(number.to_string(), text)?;
            assert_eq!(hits(&vault.view()?, query, &stem), [format!("/{number}")], "{query}");
            assert_eq!(hits(&vault.view()?, query, &plain), [""; 0], "{query}");
        }
        vault.write("taxi", "This is the receipt for the taxi and the hotel.")?;
        vault.write("taxes", "This is the form for the taxes and the duties.")?;
        assert_eq!(hits(&vault.view()?, "tax", &stem), ["/taxes"]);
        assert_eq!(hits(&vault.view()?, "\"the duty\" NOT hotels", &stem), ["/taxes"]);
        let hit = vault.view()?.search("tax", &stem)?.next().unwrap()?;
        assert_eq!(&hit.snippets[0].text[hit.snippets[0].highlights[0].clone()], "taxes");
        Ok(())
    });
}

#[test]
fn an_identifier_that_many_files_have_is_still_a_phrase() {
    const FORMS: [(&str, bool); 6] = [
        ("__spin_lock(x)", true),
        ("raw_spin_lock", true),
        ("Spin\n  lock", true),
        ("lock_spin", false),
        ("spin_locké lock", false),
        ("éspin_lock spin", false),
    ];
    with_every_index(|vault| {
        let files = || (0..300).map(|n| (format!("/{n:03}"), FORMS[n % FORMS.len()], n));
        // The last is long enough for its next version to be indexed as a difference.
        let long = |first: &str| format!("{first} {}", prose(1, 1000));
        vault.transaction(|tx| {
            files().try_for_each(|(path, (text, _), n)| {
                tx.write(path, format!("{text} {n}")).map(drop)
            })?;
            tx.write("long", long("spin_lock"))
        })?;
        assert_eq!(paths(vault.find("spin_lock name:long")), ["/long"]);
        vault.write("long", long("lock_spin"))?;
        let expected = files().filter(|(_, (_, is_match), _)| *is_match).map(|(path, ..)| path);
        assert_eq!(paths(vault.find("spin_lock")), Vec::from_iter(expected));
        assert_eq!(paths(vault.find("lock NOT spin_lock")).len(), 151);
        Ok(())
    });
}
