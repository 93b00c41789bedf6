//! Text as other systems save it, and files that are not text.

use encoding_rs::Encoding;
use fastrand::Rng;
use vfs_search::{Decoder, SNIFF_LEN, decode, is_text};

const FRENCH: &str = "Le faucon a pris une crème brûlée au café.\r\nC'était très réussi.\r\n";

/// Each text with the legacy encodings that it would be saved in.
const SAMPLES: [(&str, &str); 13] = [
    (FRENCH, "windows-1252"),
    ("café", "windows-1252"),
    ("He said “no” – it’s €5.\n", "windows-1252"),
    ("Größere Vögel fliegen über die Straße.\n", "windows-1252"),
    ("Pustułka zamówiła deser i powiedziała, że był świetny.\n", "windows-1250 iso-8859-2"),
    ("Пустельга заказала десерт и сказала, что он удался.\n", "windows-1251 koi8-r ibm866"),
    ("Το γεράκι παρήγγειλε γλυκό και είπε ότι ήταν υπέροχο.\n", "windows-1253"),
    ("Kerkenez tatlı ısmarladı ve çok güzel olduğunu söylemiş.\n", "windows-1254"),
    ("הבז הזמין קינוח ואמר שהוא היה מצוין.\n", "windows-1255"),
    ("طلب الصقر الحلوى وقال إنها كانت رائعة.\n", "windows-1256"),
    ("東京の喫茶店でデザートを注文しました。\n", "shift_jis euc-jp iso-2022-jp"),
    ("他在咖啡馆点了一份甜点，说味道很好。\n", "gbk"),
    ("황조롱이가 카페에서 후식을 주문했습니다.\n", "euc-kr"),
];

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

fn in_pieces(bytes: &[u8], len: usize) -> Option<String> {
    let mut decoder = Decoder::for_head(&bytes[..bytes.len().min(SNIFF_LEN)])?;
    let mut text = String::new();
    bytes.chunks(len).for_each(|piece| decoder.push(piece, false, &mut text));
    decoder.push(&[], true, &mut text);
    Some(text)
}

#[track_caller]
fn assert_reads(bytes: &[u8], text: &str) {
    assert_eq!(decode(bytes).as_deref(), Some(text));
    for len in [1, 3, 4096] {
        assert_eq!(in_pieces(bytes, len).as_deref(), Some(text), "in pieces of {len}");
    }
}

#[test]
fn a_byte_order_mark_names_the_encoding_and_is_dropped() {
    for text in SAMPLES.map(|(text, _)| text).into_iter().chain(["", "😀"]) {
        let marked = format!("\u{FEFF}{text}");
        assert_reads(marked.as_bytes(), text);
        assert_reads(&utf16(&marked, u16::to_le_bytes), text);
        assert_reads(&utf16(&marked, u16::to_be_bytes), text);
        for unit in [u32::to_le_bytes, u32::to_be_bytes] {
            assert_reads(&marked.chars().flat_map(|c| unit(c.into())).collect::<Vec<_>>(), text);
        }
    }
}

#[test]
fn unicode_needs_no_mark() {
    for (text, _) in SAMPLES {
        assert_reads(text.as_bytes(), text);
        assert_reads(&utf16(text, u16::to_le_bytes), text);
        assert_reads(&utf16(text, u16::to_be_bytes), text);
    }
}

#[test]
fn code_pages_are_recognised() {
    for (text, labels) in SAMPLES {
        for label in labels.split(' ') {
            let (bytes, _, lossy) = Encoding::for_label(label.as_bytes()).unwrap().encode(text);
            assert!(!lossy, "{label}");
            assert_reads(&bytes, text);
        }
    }
}

#[test]
fn a_code_page_may_show_only_after_much_ascii() {
    let text = "plain line\n".repeat(10_000) + FRENCH;
    assert_reads(&encoding_rs::WINDOWS_1252.encode(&text).0, &text);
}

#[test]
fn a_stray_byte_does_not_spoil_utf8() {
    let bytes = [FRENCH.as_bytes(), b"\xFF end"].concat();
    assert_reads(&bytes, &format!("{FRENCH}\u{FFFD} end"));
}

#[test]
fn a_stray_nul_does_not_make_text_binary() {
    let text = format!("{FRENCH}\0{FRENCH}");
    assert_reads(text.as_bytes(), &text);
}

#[test]
fn a_character_cut_at_the_end_is_dropped() {
    let kept = "a".repeat(SNIFF_LEN);
    assert_eq!(decode(&[kept.as_bytes(), &"é".as_bytes()[..1]].concat()).unwrap(), kept);
    assert_eq!(decode(&utf16("\u{FEFF}a😀", u16::to_le_bytes)[..6]).unwrap(), "a");
}

#[test]
fn terminal_output_and_separators_are_text() {
    for text in ["", "\x1b[31mred\x1b[0m\x07\n", "one\x1ftwo\x1fthree\x1e", "dos\r\n\x1a"] {
        assert_reads(text.as_bytes(), text);
    }
}

#[test]
fn binary_files_are_not_text() {
    let mut rng = Rng::with_seed(1);
    let noise = (0..200).map(|_| (0..512).map(|_| rng.u8(..)).collect());
    let known: [&[u8]; 5] = [
        &[0; 64],
        b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0",
        b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
        b"%PDF-1.7\n1 0 obj\n",
        b"\x01\0\0\0\x02\0\0\0\x20\0\0\0",
    ];
    for bytes in known.map(Vec::from).into_iter().chain(noise) {
        assert!(!is_text(&bytes) && decode(&bytes).is_none(), "{bytes:?}");
    }
}

#[test]
fn any_bytes_decode_alike_whole_and_in_pieces() {
    let pieces: [&[u8]; 10] = [
        b"\xFF\xFE",
        b"\xFE\xFF",
        b"\xEF\xBB\xBF",
        b"\0",
        b"a",
        b" ",
        b"\x1b$B",
        b"\xD8",
        b"\xC3\xA9",
        b"\n",
    ];
    let mut rng = Rng::with_seed(1);
    for _ in 0..3000 {
        let bytes = (0..rng.usize(..10)).flat_map(|_| pieces[rng.usize(..pieces.len())]);
        let bytes: Vec<u8> = bytes.copied().collect();
        assert_eq!(is_text(&bytes), decode(&bytes).is_some());
        // Only the streaming decoder is told where the file ends, so only it turns a cut last
        // character into U+FFFD.
        let trimmed = |text: &str| text.trim_end_matches('\u{FFFD}').to_owned();
        let streamed = in_pieces(&bytes, rng.usize(1..4));
        assert_eq!(
            streamed.as_deref().map(trimmed),
            decode(&bytes).as_deref().map(trimmed),
            "{bytes:?}"
        );
    }
}
