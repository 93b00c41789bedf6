//! From the codes in a PDF's strings to letters and widths.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use hayro_cmap::{BfString, CMap, CMapName, CidFamily, load_embedded};
use hayro_font::kurbo::Vec2;
use hayro_font::{CMapResolverFn, FontCache, FontGlyph, FontQuery, FontResolverFn, StandardFont};
use hayro_syntax::object::{self, Array, Dict, Name, Stream};

/// The fonts of one document.
pub(super) struct Fonts<'a> {
    /// By the address of the font's dictionary, which the document keeps.
    loaded: HashMap<usize, Option<Rc<Font<'a>>>>,
    programs: FontCache<'a>,
    substitutes: FontResolverFn,
    cmaps: CMapResolverFn,
}

pub(super) struct Font<'a> {
    parsed: hayro_font::Font<'a>,
    is_composite: bool,
    collection: Option<Collection>,
    /// The size of its letters at a font size of one. Only a Type 3 font can differ from 1.
    pub(super) em: f64,
    glyphs: RefCell<HashMap<u32, Glyph>>,
}

/// How a font with a standard Chinese, Japanese or Korean character collection maps to Unicode.
struct Collection {
    to_cid: CMap,
    to_unicode: Rc<CMap>,
}

#[derive(Clone)]
pub(super) struct Glyph {
    /// `None` if the font does not say.
    pub(super) text: Option<Rc<str>>,
    /// At a font size of one.
    pub(super) advance: Vec2,
    /// Whether word spacing applies to it.
    pub(super) is_space: bool,
}

impl<'a> Fonts<'a> {
    pub(super) fn new() -> Self {
        // A substitute gives the widths of a font that is not embedded.
        let substitutes = Arc::new(|query: &FontQuery| match query {
            FontQuery::Standard(font) => Some(font.get_font_data()),
            FontQuery::Fallback(font) => Some(font.pick_standard_font().get_font_data()),
        });
        let cmaps = Arc::new(load_embedded);
        Self { loaded: HashMap::default(), programs: FontCache::new(), substitutes, cmaps }
    }

    /// The font that `dict` describes. A simple font that is missing or malformed is read as Helvetica.
    pub(super) fn get(&mut self, dict: Option<Dict<'a>>) -> Option<Rc<Font<'a>>> {
        let dict = dict.unwrap_or_default();
        let load = || {
            let kind = dict.get::<Name<'_>>("Subtype");
            let parsed =
                (self.programs.font(&dict, &self.substitutes, &self.cmaps)).or_else(|| {
                    self.programs.standard_font(StandardFont::Helvetica, &self.substitutes)
                })?;
            let is_composite = kind.as_deref() == Some(b"Type0");
            let em = if kind.as_deref() == Some(b"Type3") { type3_em(&parsed) } else { 1.0 };
            let collection = is_composite.then(|| Collection::of(&dict)).flatten();
            Some(Rc::new(Font { parsed, is_composite, collection, em, glyphs: RefCell::default() }))
        };
        self.loaded.entry(dict.data().as_ptr().addr()).or_insert_with(load).clone()
    }
}

/// A Type 3 font has units of its own, so its size is judged by its glyphs: a letter is about half
/// an em wide.
fn type3_em(font: &hayro_font::Font<'_>) -> f64 {
    let widths = (0..256).map(|code| font.code_advance(code).x.abs() / 1000.0);
    let (count, sum) =
        widths.filter(|width| *width > 0.0).fold((0.0, 0.0), |(n, sum), it| (n + 1.0, sum + it));
    match 2.0 * sum / count {
        em if em.is_nan() || (0.5..=2.1).contains(&em) => 1.0,
        em => em,
    }
}

impl Font<'_> {
    pub(super) fn is_vertical(&self) -> bool {
        !self.parsed.is_horizontal()
    }

    /// Takes the first glyph off `bytes`.
    pub(super) fn next_glyph(&self, bytes: &mut &[u8]) -> Option<Glyph> {
        bytes.first()?;
        let (code, len) = self.parsed.read_code(bytes, 0);
        *bytes = bytes.get(len.max(1)..).unwrap_or_default();
        let describe = || Glyph {
            text: self.text_of(code, len).map(Into::into),
            advance: self.parsed.code_advance(code) / 1000.0,
            is_space: (code, len) == (32, 1),
        };
        Some(self.glyphs.borrow_mut().entry(code).or_insert_with(describe).clone())
    }

    fn text_of(&self, code: u32, len: usize) -> Option<String> {
        let glyph = self.parsed.glyph(self.parsed.map_code(code), code);
        let stated = match &glyph {
            FontGlyph::Outline(glyph) => glyph.as_unicode(),
            FontGlyph::Type3(glyph) => glyph.as_unicode(),
        };
        let by_collection = || {
            let Collection { to_cid, to_unicode } = self.collection.as_ref()?;
            spell(to_unicode.lookup_bf_string(to_cid.lookup_cid_code(code, len as u8)?)?)
        };
        let by_code = || {
            let code = u8::try_from(code).ok().filter(|_| !self.is_composite)?;
            let tex = matches!(glyph, FontGlyph::Type3(_)).then(|| tex_letter(code)).flatten();
            let latin =
                encoding_rs::WINDOWS_1252.decode_without_bom_handling(&[code]).0.into_owned();
            tex.map(str::to_owned).or((code >= b' ').then_some(latin))
        };
        stated.and_then(spell).or_else(by_collection).or_else(by_code)
    }
}

/// The text of a glyph, with its ligatures spelled out. Returns `None` for what stands for no text.
fn spell(text: BfString) -> Option<String> {
    let text = match text {
        BfString::Char(c) => c.to_string(),
        BfString::String(text) => text,
    };
    let mut spelled = String::new();
    for c in text.chars() {
        match c {
            _ if c.is_whitespace() => spelled.push(' '),
            '\u{FFFD}' | '\u{FFFF}' => {}
            // Variation selectors.
            '\u{FE00}'..='\u{FE0F}' | '\u{E0100}'..='\u{E01EF}' => {}
            _ if c.is_control() => {}
            // Ligatures, radicals that stand for ideographs, and Arabic letters in their shapes.
            '\u{FB00}'..='\u{FDFF}' | '\u{2F00}'..='\u{2FDF}' | '\u{FE70}'..='\u{FEFC}' => {
                unicode_normalization::char::decompose_compatible(c, |c| spelled.push(c));
            }
            // Adobe's private codes for small capitals and old-style figures.
            '\u{F730}'..='\u{F7FF}' => spelled.push(char::from(c as u8)),
            _ => spelled.push(c),
        }
    }
    (!spelled.is_empty()).then_some(spelled)
}

/// What TeX's two usual encodings have in place of control codes. Its bitmap fonts name no glyph.
fn tex_letter(code: u8) -> Option<&'static str> {
    Some(match code {
        11 | 27 => "ff",
        12 | 28 => "fi",
        13 | 29 => "fl",
        14 | 30 => "ffi",
        15 | 31 => "ffl",
        25 | 255 => "ß",
        127 => "¨",
        _ => return None,
    })
}

impl Collection {
    fn of(font: &Dict<'_>) -> Option<Self> {
        thread_local! {
            /// Each takes milliseconds to parse, and serves every font of its language.
            static TO_UNICODE: RefCell<HashMap<Vec<u8>, Option<Rc<CMap>>>> = RefCell::default();
        }

        let descendant = font.get::<Array<'_>>("DescendantFonts")?.iter::<Dict<'_>>().next()?;
        let info = descendant.get::<Dict<'_>>("CIDSystemInfo")?;
        let [registry, ordering] =
            ["Registry", "Ordering"].map(|key| info.get::<object::String<'_>>(key));
        let family = CidFamily::from_registry_ordering(&registry?, &ordering?);
        let name = family.ucs2_cmap()?;
        let embedded = |name: CMapName<'_>| CMap::parse(load_embedded(name)?, load_embedded);
        let to_unicode = TO_UNICODE.with_borrow_mut(|parsed| {
            parsed
                .entry(name.to_bytes().to_vec())
                .or_insert_with(|| embedded(name).map(Rc::new))
                .clone()
        })?;
        let to_cid = match font.get::<Name<'_>>("Encoding") {
            Some(name) if name.starts_with(b"Identity") => CMap::identity_h(),
            Some(name) => embedded(CMapName::from_bytes(&name))?,
            None => CMap::parse(
                &font.get::<Stream<'_>>("Encoding")?.decoded_data().ok()?,
                load_embedded,
            )?,
        };
        Some(Self { to_cid, to_unicode })
    }
}
