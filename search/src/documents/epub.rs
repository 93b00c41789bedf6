//! EPUB: its chapters in reading order, and its properties.

use super::package::{Package, resolve};
use super::{Outcome, prose};
use crate::{Gap, Reason, TextBuilder};

pub(super) fn read(package: &mut Package<'_>, out: &mut TextBuilder) -> Outcome {
    let roots = package.elements("META-INF/container.xml", "rootfile", ["full-path"])?;
    let [root] = roots.first().ok_or_else(|| Gap::broken("it names no book"))?;
    let spine = package.elements(root, "itemref", ["idref"])?;
    let mut items = package.elements(root, "item", ["id", "href", "media-type"])?;
    items.retain(|[.., kind]| kind.contains("html") || kind.contains("dtbook"));
    items.sort_by_cached_key(|[id, ..]| {
        spine.iter().position(|[it]| it == id).unwrap_or(usize::MAX)
    });
    let has_drm = package.has("META-INF/encryption.xml");
    for [_, href, _] in items {
        match package.text_of(&resolve(root, &href)) {
            Ok(html) => out.push_html(&html),
            Err(_) if has_drm => out.note(Gap::new(Reason::Locked, "it is protected by DRM")),
            Err(gap) => out.note(gap),
        }
    }
    if out.is_blank() {
        out.note(Gap::new(Reason::Scan, "its pages have no text"));
    }
    prose::read(&package.text_of(root)?, prose::property, out)
}
