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
    ("HMRCletter PDFfile2", &["hmrc", "letter", "\"hmrc letter\"", "pdf", "file"], &["mrc"]),
    (
        "DTSTART:20250617T083000Z",
        &["2025-06-17", "2025-06", "20250617", "08:30", "2025-06-17T08:30:00"],
        &["2025-06-08", "17:08"],
    ),
    (
        "IMG_19991231_2359.jpg db20240229101500",
        &["1999-12-31", "23:59", "2024-02-29", "20240229"],
        &[],
    ),
    ("20251317 0.20250617 120000", &["20251317"], &["2025", "12:00:00"]),
    (
        "Mr O'Brien’s car, McDonald's, don't",
        &["obrien", "\"mr obrien\"", "o'brien", "brien", "obri*", "mcdonalds", "dont"],
        &["mrobrien"],
    ),
    ("we'll see the user's l'une", &["we'll"], &["well", "users", "lune"]),
    ("e-mail Wi-Fi H.M.R.C. no-one", &["email", "wifi", "hmrc", "e-mail", "mail"], &["emailwifi"]),
    (
        "IBAN DE89 3704 0044 0532 0130 00 BIC X, GB29\u{A0}NWBK\u{A0}6016 1331\n9268 19 2025",
        &["DE89370400440532013000", "de893704*", "GB29NWBK60161331926819", "0532"],
        &["DE89370400440532013001"],
    ),
    (
        "+44 (0)20 7946 0958 or (555) 123-4567 or 030/12 34 56",
        &["02079460958", "+442079460958", "\"0207 946 0958\"", "5551234567", "030123456"],
        &["0958555"],
    ),
    ("NL91ABNA0417164300 07700900123", &["\"NL91 ABNA 0417 1643 00\"", "07700-900123"], &[]),
    ("11/1/2025 192.168.11.10", &["11/1/2025"], &["1/11/2025", "192.16.81.110"]),
    ("the govern-\nPage 1\n\u{C}Annual Report\nment met", &["government"], &["governannual"]),
    ("\x1b$)C\x0e\x3c\x2d\x3f\x6f\x0f", &["서울"], &[]),
    ("total 250¹ 12m² ½cup", &["250", "12m2", "cup"], &["25"]),
    ("Ref 4FA20240017", &["20240017"], &[]),
    ("1234.50 or 6789,50 or 12500", &["1,234.50", "6.789,50", "12,500"], &["12.500"]),
    ("am 05.03.2024 T08:30, 7/4/1999", &["5.3.2024", "8:30", "07/04/1999"], &["3.5.2024", "5.3"]),
    (
        "<p>12,500 <ruby>東<rp>(</rp><rt>とう</rt></ruby><ruby>京<rt>きょう</ruby></p>",
        &["12500", "東京", "とうきょう"],
        &[],
    ),
    ("__W__ort [Ver](u)trag", &["wort", "vertrag"], &[]),
    (
        r#"Mart\'{\i}nez na\"\i ve Gar\c con \L{}ukasz Gr"un Ma"se 1\,234,50 1{,}999.00"#,
        &["martínez", "naïve", "garçon", "łukasz", "grün", "maße", "1234,50", "1999.00"],
        &[],
    ),
    (
        r"K\(:oln M\[u00FC]ller \f(CWmono\fP foo\(embar \*(lqquoted\*(rq \s-1UNIX\s0 \f[B]W\f[]ord",
        &["köln", "müller", "mono", "bar", "quoted", "unix", "word"],
        &[],
    ),
    (
        "N;ENCODING=QUOTED-PRINTABLE:=4D=C3=\r\n=BC=6C=6C=\r\n=65=72;=41=6E=6E",
        &["müller", "ann"],
        &[],
    ),
    (
        "Re: =?UTF-8?B?S8O8bmRpZ3VuZw==?= =?latin1?Q?_der_Geb=FC?=\n =?utf-8?q?hr?=",
        &["kündigung", "\"der gebühr\""],
        &[],
    ),
    (
        r#"%u00D6sterreich Gr&amp;uuml;n ==mark==ed Auf"|lage \L{}\'od\'z"#,
        &["österreich", "grün", "marked", "auflage", "łódź"],
        &[],
    ),
    ("<p>the M Ü L L E R file, a b c</p>", &["müller", "\"the müller file\""], &["abc"]),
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
