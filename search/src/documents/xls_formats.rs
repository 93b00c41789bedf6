//! The number formats of an xls workbook, which `office_oxide` reads and keeps to itself.

use std::collections::HashMap;

const END: u16 = 0x000A;
const DATE_SYSTEM: u16 = 0x0022;
const ENCRYPTION: u16 = 0x002F;
const CELL_STYLE: u16 = 0x00E0;
const FORMAT: u16 = 0x041E;

#[derive(Default)]
pub(super) struct XlsFormats {
    codes: HashMap<u16, String>,
    /// The id of each cell style's format.
    styles: Vec<u16>,
    pub(super) counts_from_1904: bool,
}

impl XlsFormats {
    /// Reads the records at the start of the `Workbook` stream of Excel 97 and later.
    pub(super) fn read(mut stream: &[u8]) -> Self {
        let mut formats = Self::default();
        while let Some((&[a, b, c, d], rest)) = stream.split_first_chunk()
            && let Some((record, rest)) = rest.split_at_checked(u16::from_le_bytes([c, d]).into())
        {
            match (u16::from_le_bytes([a, b]), record) {
                (END | ENCRYPTION, _) => break,
                (DATE_SYSTEM, [1, ..]) => formats.counts_from_1904 = true,
                (CELL_STYLE, &[_, _, a, b, ..]) => formats.styles.push(u16::from_le_bytes([a, b])),
                (FORMAT, [a, b, _, _, flags, code @ ..]) => {
                    let code = match flags & 1 {
                        0 => code.iter().copied().map(char::from).collect(),
                        _ => encoding_rs::UTF_16LE.decode_without_bom_handling(code).0.into_owned(),
                    };
                    formats.codes.insert(u16::from_le_bytes([*a, *b]), code);
                }
                _ => {}
            }
            stream = rest;
        }
        formats
    }

    /// The format of a cell style, unless it is a built-in one.
    pub(super) fn code(&self, style: u16) -> Option<&str> {
        self.codes.get(self.styles.get(usize::from(style))?).map(String::as_str)
    }
}
