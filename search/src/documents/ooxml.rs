//! Office Open XML: docx, pptx and xlsx, with their templates and macro-enabled kinds.

use std::collections::HashSet;

use super::package::{Package, resolve};
use super::prose::{self, Role};
use super::{Outcome, sheets};
use crate::{Gap, Reason, TextBuilder};

/// A link from one part to another.
struct Relationship {
    id: String,
    /// The last name in the URL of its type.
    kind: String,
    target: String,
}

/// The part that holds the document, if the package is one of these formats.
pub(super) fn main_part(package: &mut Package<'_>) -> Option<String> {
    let links = relationships(package, "");
    links.into_iter().find(|link| link.kind == "officeDocument").map(|link| link.target)
}

pub(super) fn read(package: &mut Package<'_>, main: &str, out: &mut TextBuilder) -> Outcome {
    let mut seen = HashSet::new();
    if main.ends_with(".bin") {
        return Err(Gap::new(Reason::Binary, "no reader takes a binary Excel workbook (xlsb)"));
    }
    let slides = package.elements(main, "sldId", [":id"]).unwrap_or_default();
    let read = if !slides.is_empty() {
        let links = relationships(package, main);
        for (number, [id]) in (1..).zip(slides) {
            out.start_page(number);
            let slide = links.iter().find(|link| link.id == id);
            let read = slide.map(|slide| read_part(package, &slide.target, &mut seen, out));
            read.and_then(Result::err).into_iter().for_each(|gap| out.note(gap));
        }
        Ok(())
    } else if package.elements(main, "sheet", []).is_ok_and(|sheets| !sheets.is_empty()) {
        let read = sheets::read_xlsx(package.bytes, out);
        let salvaged = if out.is_blank() { read_cell_texts(package, main, out) } else { Ok(()) };
        read.and(salvaged).and(read_cell_comments(package, main, out))
    } else {
        read_part(package, main, &mut seen, out)
    };
    let names = package.names();
    package.read_if_scanned("/media/", out)?;
    for name in names.iter().filter(|name| name.contains("/embeddings/") && !name.ends_with('/')) {
        package.embed(name, out)?;
    }
    out.start_properties();
    for link in relationships(package, "").iter().filter(|link| link.kind == "core-properties") {
        if let Ok(xml) = package.text_of(&link.target) {
            prose::read(&xml, prose::property, out)?;
        }
    }
    read
}

/// Whether a package that is cut short has parts of one of these formats.
pub(super) fn has_loose_parts(package: &Package<'_>) -> bool {
    let is_part = |name: &String| {
        ["word/", "ppt/", "xl/", "_rels/"].iter().any(|dir| name.starts_with(dir))
            && (name.ends_with(".xml") || name.ends_with(".rels"))
    };
    package.names().iter().any(is_part)
}

/// Adds the parts that have text, told by their usual names, since the links to them may be lost.
pub(super) fn read_loose_parts(package: &mut Package<'_>, out: &mut TextBuilder) -> Outcome {
    const PROSE: [&str; 4] = ["word/", "ppt/slides/", "ppt/notesSlides/", "ppt/comments/"];

    for name in package.names().iter().filter(|name| name.ends_with(".xml")) {
        let role: fn(&str) -> Role = match &**name {
            "docProps/core.xml" => prose::property,
            _ if name.starts_with("xl/") => cell_text,
            _ if PROSE.iter().any(|dir| name.starts_with(dir)) => role,
            _ => continue,
        };
        let read = package.text_of(name).and_then(|xml| prose::read(&xml, role, out));
        read.err().into_iter().for_each(|gap| out.note(gap));
    }
    Ok(())
}

/// Adds a part, and then the notes, comments, headers, charts and addresses that it links to.
fn read_part(
    package: &mut Package<'_>,
    name: &str,
    seen: &mut HashSet<String>,
    out: &mut TextBuilder,
) -> Outcome {
    if !seen.insert(name.to_owned()) {
        return Ok(());
    }
    let read = prose::read(&package.text_of(name)?, role, out)
        .map_err(|gap| Gap::new(gap.reason, format_args!("{name}: {gap}")));
    for link in relationships(package, name) {
        let linked = match &*link.kind {
            "footnotes" | "endnotes" | "comments" | "header" | "footer" | "notesSlide"
            | "chart" | "diagramData" | "pages" | "page" => {
                read_part(package, &link.target, seen, out)
            }
            "hyperlink" => {
                out.push_line(&link.target);
                Ok(())
            }
            "aFChunk" => package.embed(&link.target, out),
            _ => Ok(()),
        };
        linked.err().into_iter().for_each(|gap| out.note(gap));
    }
    read
}

/// Salvages the text cells of a workbook that cannot be read as a whole.
fn read_cell_texts(package: &mut Package<'_>, main: &str, out: &mut TextBuilder) -> Outcome {
    for link in relationships(package, main) {
        if matches!(&*link.kind, "sharedStrings" | "worksheet") {
            prose::read(&package.text_of(&link.target)?, cell_text, out)?;
        }
    }
    Ok(())
}

/// `office_oxide` runs the text of a comment together with the numbers of its anchor.
fn read_cell_comments(package: &mut Package<'_>, main: &str, out: &mut TextBuilder) -> Outcome {
    let links = relationships(package, main);
    for [name, id] in package.elements(main, "sheet", ["name", ":id"])? {
        let Some(sheet) = links.iter().find(|link| link.id == id) else { continue };
        for link in relationships(package, &sheet.target).iter().filter(|it| it.kind == "comments")
        {
            out.start_part(&name);
            prose::read(&package.text_of(&link.target)?, cell_text, out)?;
        }
    }
    Ok(())
}

fn cell_text(name: &str) -> Role {
    match name {
        "t" => Role::Run,
        "si" | "is" | "comment" => Role::Block,
        _ => Role::Other,
    }
}

fn role(name: &str) -> Role {
    match name {
        "t" => Role::Run,
        "p" => Role::Block,
        // A chart's label, an old comment on a slide, and the text of a shape in Visio.
        "v" | "text" | "Text" => Role::Paragraph,
        "r" => Role::Span,
        "vertAlign" | "rPr" => Role::Format,
        "comment" => Role::Caption("author"),
        "tc" => Role::Cell,
        "tr" => Role::Row,
        "txbxContent" | "rt" => Role::Aside,
        "sym" => Role::Character(" "),
        "tab" | "ptab" => Role::Character("\t"),
        "br" | "cr" => Role::Character("\n"),
        "noBreakHyphen" => Role::Character("-"),
        "docPr" | "cNvPr" => Role::Caption("descr"),
        "textpath" => Role::Caption("string"),
        // A fallback repeats what it stands for, and `pPr` has tab stops.
        "Fallback" | "pPr" | "moveFrom" | "numCache" => Role::Skipped,
        _ => Role::Other,
    }
}

/// The links from the part `from`, or from the package if that is empty, to other parts, and its
/// hyperlinks.
fn relationships(package: &mut Package<'_>, from: &str) -> Vec<Relationship> {
    let (dir, name) = from.split_at(from.rfind('/').map_or(0, |at| at + 1));
    let attributes = ["Id", "Type", "Target", "TargetMode"];
    let found = package.elements(&format!("{dir}_rels/{name}.rels"), "Relationship", attributes);
    let relationship = |[id, url, target, mode]: [String; 4]| {
        let kind = url.rsplit('/').next().unwrap_or_default().to_owned();
        let target = match (&*kind, &*mode) {
            ("hyperlink", _) => target,
            (_, "External") => return None,
            _ => resolve(from, &target),
        };
        Some(Relationship { id, kind, target })
    };
    found.unwrap_or_default().into_iter().filter_map(relationship).collect()
}
