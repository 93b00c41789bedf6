//! Each format, told by its content and found by its words.

use base64::prelude::*;
use vfs_core::*;

use super::*;
use crate::fixture::*;
use crate::search::{hits, with_every_index};

const LETTERS: [&str; 6] = ["doc", "docx", "epub", "odt", "pdf", "rtf"];

#[test]
fn a_letter_is_found_in_every_format_and_index_under_any_name() {
    with_every_index(|vault| {
        for format in LETTERS {
            vault.write(format!("{format}.jpg"), sample(&format!("letter.{format}")))?;
        }
        let but = |left_out: &[&str]| {
            let kept = LETTERS.iter().filter(|format| !left_out.contains(format));
            kept.map(|format| format!("/{format}.jpg")).collect::<Vec<_>>()
        };
        for query in [
            "insurance",
            "\"größe der wohnung\"",
            "請求書",
            "deductible",
            "boiler-chimney",
            "heron bookkeeping",
        ] {
            assert_eq!(paths(vault.find(query)), but(&[]), "{query}");
        }
        // LibreOffice leaves these out of some formats.
        assert_eq!(paths(vault.find("letterhead wetlands")), but(&["epub"]));
        assert_eq!(paths(vault.find("remeasure")), but(&["epub", "pdf"]));
        assert_eq!(paths(vault.find("ance OR \"wohnung der\" OR fonttbl OR xmlns")), [""; 0]);
        assert_eq!(vault.view()?.count_unsearchable()?.total(), 0);

        let snippet = only_snippet(vault, "kestrel name:pdf*");
        assert_eq!((snippet.page, &*snippet.text), (Some(2), "A kestrel on the second page."));
        let text = vault.view()?.text("pdf.jpg")?;
        assert_eq!(text.as_str().lines().nth(snippet.line as usize - 1), Some(&*snippet.text));
        assert_eq!(only_snippet(vault, "heron name:pdf*").page, None);
        Ok(())
    });
}

#[test]
fn cells_are_found_as_they_are_displayed_with_their_sheet() -> Result<()> {
    for name in ["budget.xlsx", "budget.xls", "budget.ods"] {
        let vault = Vault::in_memory()?;
        vault.write("a", sample(name))?;
        let row = only_snippet(&vault, "grösse 1,234.50 1234.50 1234.5 2025-06-17");
        assert_eq!(row.part.as_deref(), Some("Spring"), "{name}");
        assert_eq!(
            only_snippet(&vault, "grösse").text,
            "Größe\t1,234.50 (1234.5)\t2025-06-17",
            "{name}"
        );
        assert_eq!(only_snippet(&vault, "remeasure").text, "Remeasure this.", "{name}");
        assert_eq!(only_snippet(&vault, "請求書 heron").part.as_deref(), Some("Autumn"), "{name}");
    }
    Ok(())
}

#[test]
fn a_number_is_found_in_its_own_format_and_as_it_was_typed() -> Result<()> {
    let cells = [("00000", 1067.0), ("h:mm", 0.375), ("dd.mm.yyyy", 45482.0), ("0", 87.65)];
    let each = |item: &dyn Fn(usize, &str, f64) -> String| -> String {
        cells.iter().enumerate().map(|(at, (code, value))| item(at + 1, code, *value)).collect()
    };
    let styles = format!(
        "<styleSheet><numFmts>{}</numFmts><cellXfs><xf numFmtId=\"0\"/>{}</cellXfs></styleSheet>",
        each(&|at, code, _| format!("<numFmt numFmtId=\"17{at}\" formatCode=\"{code}\"/>")),
        each(&|at, _, _| format!("<xf numFmtId=\"17{at}\"/>")),
    );
    let rows = each(&|at, _, value| {
        format!("<row r=\"{at}\"><c r=\"A{at}\" s=\"{at}\"><v>{value}</v></c></row>")
    });
    let mut book = zip::ZipArchive::new(Cursor::new(sample("budget.xlsx"))).unwrap();
    let mut parts = Vec::new();
    for number in 0..book.len() {
        let (mut part, mut bytes) = (book.by_index(number).unwrap(), Vec::new());
        std::io::copy(&mut part, &mut bytes)?;
        let name = part.name().unwrap().into_owned();
        let bytes = match &*name {
            "xl/styles.xml" => styles.clone().into(),
            "xl/worksheets/sheet2.xml" => {
                format!("<worksheet><sheetData>{rows}</sheetData></worksheet>").into()
            }
            _ => bytes,
        };
        parts.push((name, bytes));
    }
    let vault = Vault::in_memory()?;
    vault
        .write("a", zip(&Vec::from_iter(parts.iter().map(|(name, bytes)| (&**name, &**bytes)))))?;
    let text = vault.view()?.text("a")?;
    assert!(
        text.as_str().contains("01067\n9:00\n09.07.2024 (2024-07-09)\n88 (87.65)\n"),
        "{}",
        text.as_str()
    );
    Ok(())
}

#[test]
fn a_slide_is_a_page() -> Result<()> {
    for name in ["talk.pptx", "talk.ppt.gz", "talk.odp"] {
        let vault = Vault::in_memory()?;
        vault.write("a", sample(name))?;
        let pages = ["wohnung", "kestrel", "wetlands"].map(|word| only_snippet(&vault, word).page);
        assert_eq!(pages, [Some(1), Some(2), None], "{name}");
        if name != "talk.ppt.gz" {
            assert_eq!(only_snippet(&vault, "remeasure").page, Some(2), "{name}");
        }
    }
    Ok(())
}

#[test]
fn what_lies_in_archives_is_found_with_its_place() -> Result<()> {
    let vault = Vault::in_memory()?;
    let inner = zip(&[
        ("letters/a.pdf", &sample("letter.pdf")),
        ("b.html", b"<p id=quokka>Z&uuml;rich</p>"),
    ]);
    let outer = tar(&[("inner.zip", &inner), ("sys.log.gz", &gzip("disk overheated\n"))]);
    vault.write("a", zstd::encode_all(&outer[..], 1)?)?;
    let place = |query| {
        let Snippet { part, page, .. } = only_snippet(&vault, query);
        (part.unwrap(), page)
    };
    assert_eq!(place("kestrel"), ("inner.zip/letters/a.pdf".into(), Some(2)));
    assert_eq!(place("zürich"), ("inner.zip/b.html".into(), None));
    assert_eq!(place("overheated"), ("sys.log.gz".into(), None));
    assert_eq!(place("b.html quokka").0, "inner.zip/b.html");
    Ok(())
}

pub(super) fn mail(subject: &str, attachment: &[u8]) -> String {
    format!(
        "From: =?iso-8859-1?q?B=FCro?= <office@example.invalid>\nSubject: {subject}\nMIME-Version: 1.0\n\
         Content-Type: multipart/mixed; boundary=b\n\n\
         --b\nContent-Type: text/html; charset=iso-8859-1\nContent-Transfer-Encoding: quoted-printable\n\n\
         <p>Sch=F6ne <b>d</b>eliv=\nery</p>\n\
         --b\nContent-Type: application/octet-stream; name=\"a.bin\"\nContent-Transfer-Encoding: base64\n\n{}\n--b--\n",
        BASE64_STANDARD.encode(attachment)
    )
}

#[test]
fn mail_is_decoded_with_its_headers_and_attachments() -> Result<()> {
    let vault = Vault::in_memory()?;
    let first = mail("=?ISO-2022-JP?B?GyRCRWw1fhsoQg==?=", &sample("talk.pptx"));
    vault.write("one", first.replace('\n', "\r\n"))?;
    let second = mail("Walrus", b"seal");
    vault.write(
        "box",
        format!(
            "From - Mon Jan  5 10:00:00 2026\n{first}\nFrom - Mon Jan  5 11:00:00 2026\n{second}"
        ),
    )?;
    for query in ["büro", "\"schöne delivery\"", "東京", "kestrel", "office@example.invalid"] {
        assert_eq!(paths(vault.find(query)), ["/box", "/one"], "{query}");
    }
    let attached = only_snippet(&vault, "kestrel name:box");
    assert_eq!((attached.part.as_deref(), attached.page), (Some("message 1/a.bin"), Some(2)));
    assert_eq!(only_snippet(&vault, "walrus").part.as_deref(), Some("message 2"));

    vault.write("open", mail("Cut", &gzip("landlord")).replace("--b--\n", ""))?;
    assert_eq!(paths(vault.find("landlord NOT unsearchable:any")), ["/open"]);

    let patch = "From 1a2b Mon Sep 17 00:00:00 2001\nFrom: =?UTF-8?q?L=C3=A4ger?= <a@example.invalid>\n\
        Subject: base64\n\nFrom lemur on\n+owl\n";
    vault.write("patch", patch)?;
    let Snippet { line, part, .. } = only_snippet(&vault, "owl");
    assert_eq!((line, part, paths(vault.find("läger lemur"))), (6, None, vec!["/patch".into()]));
    assert_eq!(only_snippet(&vault, "läger").line, 2);

    vault.write("seven", "From: a\nContent-Type: text/plain; charset=UTF-7\n\nM+APw-ller\n")?;
    assert_eq!(paths(vault.find("müller")), ["/seven"]);
    Ok(())
}

#[test]
fn flowed_mail_is_joined_where_its_sender_broke_it() -> Result<()> {
    let vault = Vault::in_memory()?;
    let head =
        "From: a@example.invalid\r\nContent-Type: text/plain; Format=Flowed; DelSp=Yes\r\n\r\n";
    let body =
        "Haftpflicht \r\nversicherung is  \r\ndue\r\n> quo \r\n> ted \r\nreply\r\n-- \r\nAnn\r\n";
    vault.write("a", [head, body].concat())?;
    let text = vault.view()?.text("a")?;
    let joined = "\nHaftpflichtversicherung is due\n> quoted \nreply\n-- \nAnn\n";
    assert!(text.as_str().ends_with(joined), "{}", text.as_str());
    assert_eq!(paths(vault.find("haftpflichtversicherung quoted")), ["/a"]);
    Ok(())
}

#[test]
fn the_entities_of_a_dtd_are_expanded_within_a_limit() -> Result<()> {
    let vault = Vault::in_memory()?;
    let xml = "<?xml version='1.0'?>\n<!DOCTYPE r [ <!-- it's ] -->\n<!ENTITY ue '&#252;'>\n\
        <!ENTITY who \"M&ue;ller\n[Ltd]\"><!ENTITY far SYSTEM 'far.xml'>\n]>\n<r>Dear &who;</r>";
    vault.write("a", xml)?;
    let snippet = only_snippet(&vault, "\"dear müller ltd\"");
    assert_eq!((snippet.line, &*snippet.text), (7, "Dear Müller [Ltd]"));

    vault
        .write("b", format!("<!DOCTYPE r [<!ENTITY a '{}'>]><r>&a; end</r>", "&a;".repeat(3000)))?;
    let text = vault.view()?.text("b")?;
    assert!(text.as_str().len() < 9 << 20 && text.as_str().ends_with(" end\n"));
    Ok(())
}

#[test]
fn a_zip_that_is_cut_short_gives_the_text_that_is_left() -> Result<()> {
    let vault = Vault::in_memory()?;
    let names =
        ["budget.ods", "budget.xlsx", "letter.docx", "letter.epub", "letter.odt", "talk.pptx"];
    for name in names {
        let bytes = sample(name);
        let list = bytes.windows(4).position(|it| it == b"PK\x01\x02").unwrap();
        vault.write(name, &bytes[..list - 20])?;
    }
    assert_eq!(
        paths(vault.find("größe unsearchable:broken")),
        names.map(|name| format!("/{name}"))
    );
    assert_eq!(paths(vault.find("xmlns NOT name:*.epub")), [""; 0]);

    let body =
        format!("<document><p><t>walrus</t></p><p><t>{} seal</t></p></document>", prose(1, 9000));
    for (name, word) in [("word/document.xml", "docx"), ("notes.txt", "zip")] {
        let whole = zip(&[(name, body.as_bytes())]);
        vault.write(word, &whole[..whole.len() / 2])?;
    }
    assert_eq!(paths(vault.find("walrus unsearchable:broken NOT seal")), ["/docx", "/zip"]);
    Ok(())
}

#[test]
fn the_target_of_a_link_is_searched() -> Result<()> {
    let vault = Vault::in_memory()?;
    let link = br#"<Relationship Type="a/hyperlink" Target="https://example.invalid/refund" TargetMode="External"/>"#;
    let main = br#"<Relationship Type="a/officeDocument" Target="a.xml"/>"#;
    vault.write(
        "docx",
        zip(&[("_rels/.rels", main), ("a.xml", b"<t>here</t>"), ("_rels/a.xml.rels", link)]),
    )?;
    let content = br#"<p><a xlink:href="https://example.invalid/refund">here</a></p>"#;
    vault.write("odt", zip(&[("META-INF/manifest.xml", b""), ("content.xml", content)]))?;
    for name in ["docx", "odt"] {
        assert_eq!(vault.view()?.text(name)?.as_str(), "here\nhttps://example.invalid/refund\n");
    }
    Ok(())
}

#[test]
fn a_superscript_is_kept_apart_from_what_it_follows() -> Result<()> {
    let main = br#"<Relationship Type="a/officeDocument" Target="a.xml"/>"#;
    let office = |format: &str| {
        let run = |plain, raised| format!("<r><t>{plain}</t></r><r>{format}<t>{raised}</t></r>");
        let xml = format!("<p>{}{}</p>", run("250", "12"), run(" claim", "a"));
        zip(&[("_rels/.rels", main), ("a.xml", xml.as_bytes())])
    };
    let odt = br#"<a><style name="T"><text-properties text-position="super 58%"/></style>
        <p>250<span style-name="T">12</span> claim<span style-name="T">a</span></p></a>"#;
    let pdf = "BT /F 10 Tf (250) Tj /F 7 Tf 4 Ts (12) Tj /F 10 Tf 0 Ts ( claim) Tj /F 7 Tf 4 Ts (a) Tj ET";
    for (name, bytes) in [
        ("docx", office(r#"<rPr><vertAlign w:val="superscript"/></rPr>"#)),
        ("pptx", office(r#"<rPr baseline="30000"/>"#)),
        ("odt", zip(&[("META-INF/manifest.xml", b""), ("content.xml", odt)])),
        ("rtf", br"{\rtf1 250{\super 12} claim\super a\nosupersub}".to_vec()),
        ("pdf", pdf_of(&[pdf])),
        ("html", b"<p>250<sup>12</sup> claim<sup>a</sup></p>".to_vec()),
    ] {
        let vault = Vault::in_memory()?;
        vault.write(name, bytes)?;
        assert_eq!(only_snippet(&vault, "250 claim").text, "250¹² claim\u{200B}a", "{name}");
    }
    Ok(())
}

#[test]
fn an_xls_is_shown_in_its_own_formats_and_is_broken_if_it_is_cut() -> Result<()> {
    let vault = Vault::in_memory()?;
    let book = sample("formats.xls");
    vault.write("a", &book)?;
    let shown = "01067\n(555) 123-4567\n09.07.2024 (2024-07-09)\n49.90 € (49.9)\n";
    let text = vault.view()?.text("a")?;
    assert!(text.as_str().contains(shown), "{}", text.as_str());
    vault.write("cut", &book[..book.len() / 2])?;
    assert_eq!(paths(vault.find("unsearchable:broken")), ["/cut"]);
    Ok(())
}

#[test]
fn a_date_in_an_ods_is_also_given_in_iso_form() -> Result<()> {
    let vault = Vault::in_memory()?;
    let cell = br#"<table-cell office:date-value="2024-07-09"><p>9 July</p></table-cell>"#;
    vault.write("a", zip(&[("META-INF/manifest.xml", b""), ("content.xml", cell)]))?;
    assert_eq!(vault.view()?.text("a")?.as_str(), "9 July (2024-07-09)\n");
    Ok(())
}

#[test]
fn the_author_of_a_comment_is_searched() -> Result<()> {
    let vault = Vault::in_memory()?;
    let main = br#"<Relationship Type="a/officeDocument" Target="a.xml"/>"#;
    let comment = br#"<comment w:author="Zelda"><p><t>Why?</t></p></comment>"#;
    vault.write("a", zip(&[("_rels/.rels", main), ("a.xml", comment)]))?;
    assert_eq!(vault.view()?.text("a")?.as_str(), "Zelda\nWhy?\n");
    Ok(())
}

#[test]
fn rtf_is_read_in_the_code_page_of_each_font() -> Result<()> {
    let vault = Vault::in_memory()?;
    let rtf = r"{\rtf1\ansi{\fonttbl{\f1\fcharset204 A;}{\f2\fcharset128 B;}}{\*\hidden no}
        K\'f6{\b ln} {\f1\'e4\'ee\'ec} {\f2\'93\'8c\'8b\'9e} \uc1\u-10179?\u-8923?\par a\{b\}}";
    vault.write("a", rtf)?;
    assert_eq!(vault.view()?.text("a")?.as_str().trim(), "Köln дом 東京 🔥\na{b}");
    Ok(())
}

#[test]
fn markup_is_shown_without_tags_and_keeps_its_lines() -> Result<()> {
    let vault = Vault::in_memory()?;
    let html = b"<!DOCTYPE html>\r\n<meta charset=koi8-r><meta name=author content=Bookkeeping><script/>\r\n\
        <script>if (a<b)\r\nrun()</script><p class=intro\r\n>\xc4\xcf\xcd</p><p><b>K</b>&ouml;ln<img alt=Map></p>";
    vault.write("a", html)?;
    assert_eq!(vault.view()?.text("a")?.as_str(), "\nBookkeeping\n\n\nдом Köln Map\n");
    let snippet = only_snippet(&vault, "köln");
    assert_eq!((snippet.line, &*snippet.text), (5, "дом Köln Map"));
    // Its source is searched too.
    assert_eq!(only_snippet(&vault, "intro").line, 4);

    vault.write(
        "b",
        "<?xml version=\"1.0\"?>\n<r><a>one</a><a n=\"Z&#252;rich\"><![CDATA[x & two]]></a></r>",
    )?;
    assert_eq!(paths(vault.find("zürich \"x two\"")), ["/b"]);
    assert_eq!(vault.view()?.text("b")?.as_str(), "\none x & two\n");
    assert!(only_snippet(&vault, "one").text.starts_with("<r><a>one</a>"));
    Ok(())
}

#[test]
fn documents_are_searched_grepped_and_compared_in_the_past_and_on_branches() {
    with_every_index(|vault| {
        let page = |word: &str| pdf_of(&["", &format!("BT /F 12 Tf (rent is {word}) Tj ET")]);
        let first = vault.write("a", page("due"))?.seq.unwrap();
        vault.create_branch("side")?;
        vault.write("a", page("paid"))?;
        let (now, then) = (vault.view()?, vault.at(first)?);
        let history = SearchOptions::new().history(true);
        assert_eq!(hits(&now, "\"is due\"", &history), ["/a@1"]);
        assert_eq!(paths(now.find("due")), [""; 0]);
        assert_eq!(paths(vault.on_branch("side")?.find("\"is due\"")), ["/a"]);
        assert_eq!(now.text_of_version("a", Version::new(1))?.as_str(), then.text("a")?.as_str());

        let grep = |text| now.grep("^rent is", "/", &GrepOptions::new().text(text)).unwrap();
        let found: Vec<_> = grep(true).map(Result::unwrap).map(|it| (it.page, it.text)).collect();
        assert_eq!((found, grep(false).count()), (vec![(Some(2), "rent is paid".into())], 0));

        let change = &then.diff(&now, "/")?[0];
        assert_eq!(then.diff_text(&now, change, 0)?, TextDiff::Binary);
        let hunks = then.diff_text_with(&now, change, &DiffOptions::new().text(true))?;
        assert_eq!(hunks, TextDiff::Hunks("@@ -1 +1 @@\n-rent is due\n+rent is paid\n".into()));
        Ok(())
    });
}
