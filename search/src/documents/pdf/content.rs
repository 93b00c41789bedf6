//! Running the operators of a page that place text.

use std::rc::Rc;

use foldhash::HashMap;
use hayro_font::kurbo::{Affine, Point, Vec2};
use hayro_syntax::content::{Instruction, UntypedIter};
use hayro_syntax::object::{Array, Dict, Name, Object, ObjectIdentifier, Stream};
use hayro_syntax::page::{Page, Resources};

use super::font::{Font, Fonts};
use super::layout::{Layout, Placement};

/// How many forms may be drawn one inside the other.
const MAX_FORM_DEPTH: usize = 24;
/// A page is taken for a scan if pictures cover this share of it, and it has fewer than so many
/// letters. A scanner or a portal may have stamped a line on it.
const SCANS: [(f64, usize); 2] = [(0.5, 60), (0.85, 250)];
/// Character spacing of less than this many ems spreads a word. More of it separates words or cells.
const MAX_LETTER_SPACING: f64 = 0.4;

/// What a page has.
#[derive(Default)]
pub(super) struct Findings {
    pub(super) text: String,
    /// How many glyphs were drawn whose letters are known, and how many others.
    pub(super) letters: usize,
    pub(super) unknown_glyphs: usize,
    /// The last picture drawn, if the page looks like a scan without OCR.
    pub(super) scan: Option<ObjectIdentifier>,
    pub(super) is_broken: bool,
}

/// The part of the graphics state that matters to text.
#[derive(Clone)]
struct State<'a> {
    transform: Affine,
    font: Option<Rc<Font<'a>>>,
    size: f64,
    char_spacing: f64,
    word_spacing: f64,
    horizontal_scale: f64,
    leading: f64,
    rise: f64,
}

/// Text that a document gives in place of the glyphs in a marked stretch of content.
struct ActualText {
    text: String,
    /// How many stretches are open inside it.
    depth: usize,
    covers: Option<Placement>,
}

pub(super) struct Interpreter<'a, 'f> {
    fonts: &'f mut Fonts<'a>,
    state: State<'a>,
    text_matrix: Affine,
    line_matrix: Affine,
    actual: Option<ActualText>,
    open_forms: Vec<ObjectIdentifier>,
    layout: Layout,
    found: Findings,
    /// The area that pictures have covered so far, and the last of them.
    pictured: f64,
    picture: Option<ObjectIdentifier>,
    /// Whether text was set to be invisible, as OCR lays it over a scan.
    has_hidden_text: bool,
}

impl<'a, 'f> Interpreter<'a, 'f> {
    pub(super) fn run_page(page: &Page<'a>, fonts: &'f mut Fonts<'a>) -> Findings {
        let mut this = Self {
            fonts,
            state: State {
                transform: Affine::IDENTITY,
                font: None,
                size: 1.0,
                char_spacing: 0.0,
                word_spacing: 0.0,
                horizontal_scale: 1.0,
                leading: 0.0,
                rise: 0.0,
            },
            text_matrix: Affine::IDENTITY,
            line_matrix: Affine::IDENTITY,
            actual: None,
            open_forms: Vec::new(),
            layout: Layout::default(),
            found: Findings::default(),
            pictured: 0.0,
            picture: None,
            has_hidden_text: false,
        };
        match page.page_stream() {
            Some(content) => this.run(content, page.resources()),
            None => this.found.is_broken = page.raw().get_ref("Contents").is_some(),
        }
        // A stamp, or a field that has no value of its own, has its text only in its appearance.
        for annotation in
            page.raw().get::<Array<'a>>("Annots").unwrap_or_default().iter::<Dict<'a>>()
        {
            let appearance =
                annotation.get::<Dict<'a>>("AP").and_then(|all| all.get::<Stream<'a>>("N"));
            if let Some(form) = appearance.filter(|_| !annotation.contains_key("V")) {
                this.layout.end_line();
                this.draw_form(&form, page.resources());
            }
        }
        let (width, height) = page.base_dimensions();
        let is_scan = |(share, letters): (f64, usize)| {
            this.pictured >= share * f64::from(width * height) && this.found.letters < letters
        };
        let has_ocr = this.has_hidden_text && this.found.letters > 0;
        let scan = this.picture.filter(|_| !has_ocr && SCANS.into_iter().any(is_scan));
        Findings { text: this.layout.finish(), scan, ..this.found }
    }

    fn run(&mut self, content: &[u8], resources: &Resources<'a>) {
        let (mut instructions, mut saved) = (UntypedIter::new(content), Vec::new());
        let mut fonts = HashMap::<Vec<u8>, _>::default();
        while let Some(instruction) = instructions.next() {
            let name = || match instruction.operands().next() {
                Some(Object::Name(name)) => Some(name),
                _ => None,
            };
            match &**instruction.operator {
                b"q" => saved.push(self.state.clone()),
                b"Q" => self.state = saved.pop().unwrap_or_else(|| self.state.clone()),
                b"Tf" => {
                    let Some(name) = name() else { continue };
                    if !fonts.contains_key(&**name) {
                        fonts.insert(name.to_vec(), self.fonts.get(resources.get_font(name)));
                    }
                    self.state.font.clone_from(&fonts[&**name]);
                    [self.state.size] = numbers(&instruction).unwrap_or([self.state.size]);
                }
                b"Do" => {
                    let Some(object) = name().and_then(|name| resources.get_x_object(name)) else {
                        continue;
                    };
                    match object.dict().get::<Name<'_>>("Subtype").as_deref() {
                        Some(b"Image") => self.draw_picture(object.obj_id()),
                        _ => self.draw_form(&object, resources),
                    }
                }
                b"BI" => self.draw_picture(ObjectIdentifier::new(0, content.len() as i32)),
                b"BMC" | b"BDC" => self.begin_marked(&instruction, resources),
                b"EMC" => self.end_marked(),
                _ => drop(self.run_text_operator(&instruction)),
            }
        }
    }

    /// Returns `None` if the operands are wrong.
    fn run_text_operator(&mut self, instruction: &Instruction<'_, '_>) -> Option<()> {
        let state = &mut self.state;
        match &**instruction.operator {
            b"cm" => state.transform *= Affine::new(numbers(instruction)?),
            b"Tc" => [state.char_spacing] = numbers(instruction)?,
            b"Tw" => [state.word_spacing] = numbers(instruction)?,
            b"Tz" => {
                [state.horizontal_scale] = numbers(instruction)?.map(|percent| percent / 100.0)
            }
            b"TL" => [state.leading] = numbers(instruction)?,
            b"Ts" => [state.rise] = numbers(instruction)?,
            b"Tr" => self.has_hidden_text |= numbers(instruction)? == [3.0],
            b"BT" => self.start_line(Affine::IDENTITY),
            b"Tm" => self.start_line(Affine::new(numbers(instruction)?)),
            operator @ (b"Td" | b"TD") => {
                let [x, y] = numbers(instruction)?;
                state.leading = if operator == b"TD" { -y } else { state.leading };
                self.start_line(self.line_matrix.pre_translate(Vec2::new(x, y)));
            }
            operator @ (b"T*" | b"'" | b"\"" | b"Tj" | b"TJ") => {
                if operator == b"\"" {
                    [state.word_spacing, state.char_spacing] = numbers(instruction)?;
                }
                if !matches!(operator, b"Tj" | b"TJ") {
                    let down = Vec2::new(0.0, -state.leading);
                    self.start_line(self.line_matrix.pre_translate(down));
                }
                match instruction.operands().last()? {
                    Object::String(bytes) => self.show(bytes),
                    Object::Array(items) => items.iter().for_each(|item| self.show_item(&item)),
                    _ => {}
                }
            }
            _ => {}
        }
        Some(())
    }

    fn start_line(&mut self, matrix: Affine) {
        (self.line_matrix, self.text_matrix) = (matrix, matrix);
    }

    fn show_item(&mut self, item: &Object<'_>) {
        match item {
            Object::String(bytes) => self.show(bytes),
            Object::Number(thousandths) => {
                let shift = -thousandths.as_f64() / 1000.0 * self.state.size;
                self.text_matrix = self.text_matrix.pre_translate(self.along(shift));
            }
            _ => {}
        }
    }

    /// A distance in the direction of writing, in text space.
    fn along(&self, distance: f64) -> Vec2 {
        match self.state.font.as_ref().is_some_and(|font| font.is_vertical()) {
            true => Vec2::new(0.0, distance),
            false => Vec2::new(distance * self.state.horizontal_scale, 0.0),
        }
    }

    fn show(&mut self, mut bytes: &[u8]) {
        let Some(font) = self.state.font.clone().or_else(|| self.fonts.get(None)) else { return };
        let State { size, char_spacing, word_spacing, rise, .. } = self.state;
        let to_page = self.state.transform * self.text_matrix;
        let scaled = |vector: Vec2| to_page * vector.to_point() - to_page * Point::ZERO;
        let forward = scaled(self.along(if font.is_vertical() { -size } else { size }));
        let em = (scaled(Vec2::new(0.0, size)).length() * font.em).max(f64::MIN_POSITIVE);
        let direction = forward / forward.length().max(f64::MIN_POSITIVE);
        // Ghostscript sets the space between two words as the spacing of a string of two letters.
        let is_spread = bytes.len() > 2 && char_spacing < MAX_LETTER_SPACING * size.abs() * font.em;
        let (origin, mut offset) = (Point::new(0.0, rise), Vec2::ZERO);
        while let Some(glyph) = font.next_glyph(&mut bytes) {
            let width = size * if font.is_vertical() { glyph.advance.y } else { glyph.advance.x };
            let inked = width + if is_spread && !bytes.is_empty() { char_spacing } else { 0.0 };
            let (start, end) = (origin + offset, origin + offset + self.along(inked));
            let place = Placement { start: to_page * start, end: to_page * end, direction, em };
            match (&mut self.actual, &glyph.text) {
                (Some(actual), _) => actual.covers.get_or_insert(place).end = place.end,
                (None, Some(text)) => self.layout.add(text, place),
                (None, None) => self.found.unknown_glyphs += 1,
            }
            self.found.letters += usize::from(self.actual.is_some() || glyph.text.is_some());
            offset +=
                self.along(width + char_spacing + if glyph.is_space { word_spacing } else { 0.0 });
        }
        self.text_matrix = self.text_matrix.pre_translate(offset);
    }

    fn begin_marked(&mut self, instruction: &Instruction<'_, '_>, resources: &Resources<'a>) {
        if let Some(actual) = &mut self.actual {
            return actual.depth += 1;
        }
        let text = match instruction.operands().nth(1) {
            Some(Object::Dict(properties)) => super::string(properties, "ActualText"),
            Some(Object::Name(name)) => {
                resources.properties.get(name).and_then(|named| super::string(&named, "ActualText"))
            }
            _ => None,
        };
        self.actual = text.map(|text| ActualText { text, depth: 0, covers: None });
    }

    fn end_marked(&mut self) {
        if let Some(ActualText { text, covers: Some(place), .. }) =
            self.actual.take_if(|it| it.depth == 0)
        {
            self.layout.add(&text, place);
        }
        self.actual.iter_mut().for_each(|actual| actual.depth -= 1);
    }

    fn draw_picture(&mut self, id: ObjectIdentifier) {
        self.pictured += self.state.transform.determinant().abs();
        self.picture = Some(id);
    }

    fn draw_form(&mut self, form: &Stream<'a>, outer: &Resources<'a>) {
        if self.open_forms.len() == MAX_FORM_DEPTH || self.open_forms.contains(&form.obj_id()) {
            return;
        }
        let Ok(content) = form.decoded_data() else { return self.found.is_broken = true };
        let saved = (self.state.clone(), self.text_matrix, self.line_matrix);
        self.state.transform *= form.dict().get("Matrix").map_or(Affine::IDENTITY, Affine::new);
        self.open_forms.push(form.obj_id());
        self.run(
            &content,
            form.dict().get("Resources").map(Resources::new).as_ref().unwrap_or(outer),
        );
        self.open_forms.pop();
        (self.state, self.text_matrix, self.line_matrix) = saved;
    }
}

/// The first `N` operands that are numbers.
fn numbers<const N: usize>(instruction: &Instruction<'_, '_>) -> Option<[f64; N]> {
    let mut numbers = instruction.operands().filter_map(|operand| match operand {
        Object::Number(number) => Some(number.as_f64()),
        _ => None,
    });
    let mut found = [0.0; N];
    for slot in &mut found {
        *slot = numbers.next()?;
    }
    Some(found)
}
