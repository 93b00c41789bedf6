//! Excel workbooks: each cell as it is displayed, and a line for each row.

use std::collections::HashMap;
use std::io::Cursor;

use office_oxide::xls::{XlsDocument, XlsError};
use office_oxide::xlsx::{CellValue, XlsxDocument};
use ssfmt::{DateSystem, FormatOptions, NumberFormat};

use super::Outcome;
use super::xls_formats::XlsFormats;
use crate::{Gap, TextBuilder};

/// Displays numbers in their formats, of which `office_oxide` knows only the commonest.
struct Formats<'b> {
    options: FormatOptions,
    parsed: HashMap<&'b str, Option<NumberFormat>>,
}

impl<'b> Formats<'b> {
    fn new(counts_from_1904: bool) -> Self {
        let date_system =
            if counts_from_1904 { DateSystem::Date1904 } else { DateSystem::Date1900 };
        let options = FormatOptions { date_system, ..FormatOptions::default() };
        Self { options, parsed: HashMap::new() }
    }

    /// Writes the cell that starts at `start` again, in the format `code`. Returns `None` if there is
    /// no format to apply.
    fn apply(
        &mut self,
        code: Option<&'b str>,
        value: f64,
        start: usize,
        line: &mut String,
    ) -> Option<()> {
        let code = code.filter(|code| !code.eq_ignore_ascii_case("General"))?;
        let format =
            self.parsed.entry(code).or_insert_with(|| NumberFormat::parse(code).ok()).as_ref()?;
        let plain = line.split_off(start);
        line.push_str(format.format(value, &self.options).trim());
        // A date is also given in ISO form, which is how it is likely to be typed.
        match format.is_date_format() {
            true if value > 366.0 && !line.ends_with(&plain) => *line += &format!(" ({plain})"),
            true => {}
            false => add_exact(value, start, line),
        }
        Some(())
    }
}

pub(super) fn read_xlsx(bytes: &[u8], out: &mut TextBuilder) -> Outcome {
    let mut book = XlsxDocument::from_reader(Cursor::new(bytes)).map_err(Gap::broken)?;
    book.ensure_styles();
    let (dates, mut line) = (book.date_style_indices(), String::new());
    let mut formats = Formats::new(book.workbook.date1904);
    for sheet in &book.worksheets {
        out.start_part(&sheet.name);
        out.push_line(&sheet.name);
        for row in &sheet.rows {
            for cell in &row.cells {
                let start = line.len();
                book.write_cell_value_fast(cell, &mut line, &dates);
                if let CellValue::Number(value) = cell.value {
                    let style = book.styles.as_ref().zip(cell.style_index);
                    let code = style.and_then(|(styles, index)| styles.number_format_for(index));
                    formats.apply(code, value, start, &mut line);
                }
                end_cell(&mut line);
            }
            out.push_line(&line.replace("_x000D_", " "));
            line.clear();
            if out.is_full() {
                return Ok(());
            }
        }
        sheet.text_shapes.iter().for_each(|shape| out.push_line(&shape.text));
        sheet.chart_text.iter().for_each(|text| out.push_line(text));
        // The default header and footer have only the sheet's name and a page number.
        let margins = sheet.header_footer.active(&sheet.name).into_iter().flatten();
        margins
            .filter(|it| *it != sheet.name && it != "Page &[Page]")
            .for_each(|it| out.push_line(&it));
        if let Some(damage) = &sheet.damage {
            out.note(Gap::broken(format_args!("{}: {damage}", sheet.name)));
        }
    }
    out.start_properties();
    book.chart_text.iter().for_each(|text| out.push_line(text));
    match book.unreadable_sheets.first() {
        Some((name, why)) => Err(Gap::broken(format_args!("{name}: {why}"))),
        None => Ok(()),
    }
}

pub(super) fn read_xls(bytes: &[u8], codes: &XlsFormats, out: &mut TextBuilder) -> Outcome {
    let book = XlsDocument::from_reader(Cursor::new(bytes)).map_err(|error| match error {
        XlsError::Encrypted | XlsError::EncryptionNotSupported(_) => Gap::locked(),
        error => Gap::broken(error),
    })?;
    let (mut formats, mut line) = (Formats::new(codes.counts_from_1904), String::new());
    for sheet in &book.sheets {
        out.start_part(&sheet.name);
        out.push_line(&sheet.name);
        for (number, row) in sheet.rows.iter().enumerate() {
            for (column, cell) in row.iter().enumerate() {
                let start = line.len();
                line.extend(sheet.display_text(number, column));
                let is_date = line[start..].matches('-').count() == 2
                    && line[start..].starts_with(['1', '2']);
                let style = sheet.xf.get(number).and_then(|row| row.get(column));
                if let office_oxide::xls::CellValue::Number(value) = *cell
                    && formats
                        .apply(style.and_then(|it| codes.code(*it)), value, start, &mut line)
                        .is_none()
                    && !is_date
                {
                    add_exact(value, start, &mut line);
                }
                end_cell(&mut line);
            }
            out.push_line(&line);
            line.clear();
        }
        sheet.comments.iter().for_each(|comment| out.push_line(&comment.text));
        sheet.chart_text.iter().for_each(|text| out.push_line(text));
    }
    out.start_properties();
    book.chart_text().iter().for_each(|text| out.push_line(text));
    match book.notices().first().filter(|_| book.truncated()) {
        Some(notice) => Err(Gap::broken(notice.trim_matches(['[', ']']))),
        None => Ok(()),
    }
}

/// Adds the number that was typed, if the cell that starts at `start` shows it rounded or with more
/// decimals.
pub(super) fn add_exact(value: f64, start: usize, line: &mut String) {
    let exact = value.to_string();
    let decimals = exact.split_once('.').map_or(0, |(_, decimals)| decimals.len());
    let digits = |text: &str| {
        let digits = text.replace(|c: char| !c.is_ascii_digit(), "");
        // `49` finds `49.00`, but `49.9` does not find `49.90`.
        if decimals == 0 { digits.trim_matches('0') } else { digits.trim_start_matches('0') }
            .to_owned()
    };
    let is_computed = decimals > 4;
    if !is_computed && exact.len() < 20 && digits(&exact) != digits(&line[start..]) {
        *line += &format!(" ({exact})");
    }
}

/// Empty cells leave no mark.
fn end_cell(line: &mut String) {
    if !line.is_empty() && !line.ends_with('\t') {
        line.push('\t');
    }
}
