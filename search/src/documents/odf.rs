//! OpenDocument: odt, ods, odp and odg.

use super::Outcome;
use super::package::Package;
use super::prose::{self, Role};
use crate::{Gap, TextBuilder};

pub(super) fn read(package: &mut Package<'_>, out: &mut TextBuilder) -> Outcome {
    if package.text_of("META-INF/manifest.xml").is_ok_and(|xml| xml.contains("encryption-data")) {
        return Err(Gap::locked());
    }
    let has_sheets = package.text_of("mimetype").is_ok_and(|kind| kind.contains("spreadsheet"));
    let body = |name: &str| match name {
        "table" if has_sheets => Role::Part("name"),
        "page" => Role::Page,
        _ => role(name),
    };
    let read = prose::read(&package.text_of("content.xml")?, body, out);
    let names = package.names();
    package.read_if_scanned("Pictures/", out)?;
    out.start_properties();
    // Headers and footers are among the styles. Each chart or formula has a folder of its own.
    for name in names.iter().filter(|name| *name == "styles.xml" || name.ends_with("/content.xml"))
    {
        prose::read(&package.text_of(name)?, role, out)?;
    }
    if let Ok(xml) = package.text_of("meta.xml") {
        prose::read(&xml, prose::property, out)?;
    }
    read
}

fn role(name: &str) -> Role {
    match name {
        "p" | "h" | "desc" | "creator" => Role::Paragraph,
        "span" => Role::Span,
        "style" => Role::Style,
        "text-properties" => Role::Format,
        "table-cell" => Role::Cell,
        "table-row" => Role::Row,
        "note" | "annotation" | "frame" | "custom-shape" | "ruby-text" => Role::Aside,
        "a" => Role::Caption("href"),
        "s" => Role::Character(" "),
        "tab" => Role::Character("\t"),
        "line-break" => Role::Character("\n"),
        "tracked-changes" | "binary-data" | "page-number" | "sheet-name" => Role::Skipped,
        _ => Role::Other,
    }
}
