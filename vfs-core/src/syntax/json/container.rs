//! An opened array or object.
//!
//! Its children are kept in blocks, which stay plain text until one of their children is needed.
//! So an array of millions costs little memory, and an insertion shifts only one block.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hasher};

use super::layout::line_start;
use super::scan::{self, Child};

const BLOCK_LEN: usize = 256;
/// A block with more text than this is left open: scanning it again would cost more than it saves.
const LONG_BLOCK: usize = 64 << 10;

/// Upper bounds on a document's size and memory. They only grow: a removal does not lower them.
pub(super) struct Usage {
    pub(super) bytes: usize,
    /// Memory, counted in opened items.
    pub(super) items: usize,
}

/// A JSON value: either its original text, or an array or object that has been *opened*, which
/// means split into its children.
#[derive(Clone)]
pub(super) enum Node<'a> {
    Text(&'a str),
    Open(Box<Container<'a>>),
}

#[derive(Clone)]
pub(super) struct Container<'a> {
    pub(super) is_object: bool,
    pub(super) len: usize,
    /// Never empty, though a block may be.
    pub(super) blocks: Vec<Block<'a>>,
    /// The whitespace before the closing bracket.
    pub(super) closing: &'a str,
    /// The `lead` and `colon` of the child whose removal emptied the container. The next child to
    /// be added reuses them.
    pub(super) vacated: Option<(&'a str, &'a str)>,
    /// Pairs of a key's hash and its block's number. The numbers stay valid because an object grows
    /// only at the end, and stale pairs are harmless. It is empty for an object of one block.
    index: BTreeSet<(u32, u32)>,
}

#[derive(Clone)]
pub(super) enum Block<'a> {
    /// Exactly `BLOCK_LEN` children and the commas between them.
    Text(&'a str),
    Open(Vec<Item<'a>>),
}

/// A [`Child`] that can be changed.
#[derive(Clone)]
pub(super) struct Item<'a> {
    pub(super) lead: &'a str,
    pub(super) key: Cow<'a, str>,
    pub(super) colon: &'a str,
    pub(super) value: Node<'a>,
    pub(super) trail: &'a str,
    /// Whether the value was added or moved here, and so must be indented to fit.
    pub(super) needs_reindent: bool,
}

/// A child's position, which is valid until the container next changes.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Place {
    block: usize,
    offset: usize,
}

impl<'a> Node<'a> {
    /// `None` for a string, a number or a literal.
    pub(super) fn open(&mut self, usage: &mut Usage) -> Option<&mut Container<'a>> {
        if let Self::Text(text) = *self
            && text.starts_with(['[', '{'])
        {
            *self = Self::Open(Box::new(Container::new(text, usage)));
        }
        match self {
            Self::Text(_) => None,
            Self::Open(container) => Some(container),
        }
    }

    /// Adds the whole of this value to `usage`.
    pub(super) fn measure(&self, usage: &mut Usage) {
        let container = match self {
            Self::Text(text) => return usage.bytes += text.len(),
            Self::Open(container) => container,
        };
        usage.bytes += container.closing.len() + 2;
        usage.items += 2;
        for block in &container.blocks {
            match block {
                Block::Text(text) => usage.bytes += text.len() + 1,
                Block::Open(items) => items.iter().for_each(|item| {
                    item.measure_frame(usage);
                    item.value.measure(usage);
                }),
            }
        }
    }
}

impl<'a> Item<'a> {
    fn new(Child { lead, key, colon, value, trail, .. }: Child<'a>) -> Self {
        Self {
            lead,
            key: key.into(),
            colon,
            value: Node::Text(value),
            trail,
            needs_reindent: false,
        }
    }

    pub(super) fn set(&mut self, value: Node<'a>) {
        (self.value, self.needs_reindent) = (value, true);
    }

    fn measure_frame(&self, usage: &mut Usage) {
        usage.bytes += self.lead.len() + self.key.len() + self.colon.len() + self.trail.len() + 1;
        usage.items += 1;
    }
}

impl<'a> Container<'a> {
    fn new(text: &'a str, usage: &mut Usage) -> Self {
        let is_object = text.starts_with('{');
        let (mut blocks, mut hashes, mut items) = (Vec::new(), Vec::new(), Vec::<Item<'_>>::new());
        let (mut len, mut block_start) = (0, 1);
        for child in scan::children(text) {
            if items.len() == BLOCK_LEN {
                if is_object {
                    hashes.extend(index_pairs(&items, blocks.len()));
                }
                let block = &text[block_start..child.start - 1];
                if block.len() > LONG_BLOCK {
                    blocks.push(Block::Open(std::mem::take(&mut items)));
                } else {
                    blocks.push(Block::Text(block));
                    items.clear();
                }
                block_start = child.start;
            }
            items.push(Item::new(child));
            len += 1;
        }
        if is_object && !blocks.is_empty() {
            hashes.extend(index_pairs(&items, blocks.len()));
        }
        let closing = match items.last_mut() {
            Some(last) => std::mem::take(&mut last.trail),
            None => &text[1..text.len() - 1],
        };
        usage.items += items.capacity() + 2;
        blocks.push(Block::Open(items));
        Self { is_object, len, blocks, closing, vacated: None, index: hashes.into_iter().collect() }
    }

    fn block(&mut self, number: usize, usage: &mut Usage) -> &mut Vec<Item<'a>> {
        let block = &mut self.blocks[number];
        if let Block::Text(text) = *block {
            usage.items += BLOCK_LEN;
            *block = Block::Open(scan::run(text, 0, self.is_object).map(Item::new).collect());
        }
        match block {
            Block::Open(items) => items,
            Block::Text(_) => unreachable!("the block was just opened"),
        }
    }

    pub(super) fn item(&mut self, place: Place, usage: &mut Usage) -> &mut Item<'a> {
        &mut self.block(place.block, usage)[place.offset]
    }

    /// The place of the child at `index`.
    pub(super) fn locate(&self, index: usize) -> Option<Place> {
        let mut offset = index;
        for (number, block) in self.blocks.iter().enumerate() {
            let len = match block {
                Block::Text(_) => BLOCK_LEN,
                Block::Open(items) => items.len(),
            };
            if offset < len {
                return Some(Place { block: number, offset });
            }
            offset -= len;
        }
        None
    }

    /// The places of the members called `name`. It stops looking once it has two.
    pub(super) fn members(&mut self, name: &str, usage: &mut Usage) -> Vec<Place> {
        let candidates = if self.blocks.len() == 1 {
            vec![0]
        } else {
            let hash = hash(name.encode_utf16());
            self.index
                .range((hash, 0)..=(hash, u32::MAX))
                .map(|&(_, block)| block as usize)
                .collect()
        };
        let mut places = Vec::new();
        for block in candidates {
            let items = self.block(block, usage).iter().enumerate();
            let named = items.filter(|(_, item)| scan::spells(&item.key, name));
            places.extend(named.map(|(offset, _)| Place { block, offset }));
            if places.len() > 1 {
                break;
            }
        }
        places
    }

    /// Adds a child at `index`, which for an object is its length, laid out like its neighbour.
    /// With no neighbour to follow, `spaced` puts a space after the comma or colon.
    pub(super) fn insert(
        &mut self,
        index: usize,
        name: Option<&str>,
        value: Node<'a>,
        spaced: bool,
        usage: &mut Usage,
    ) {
        let (lead, colon) = self.layout_at(index, spaced, usage);
        let key = name.map_or("".into(), |name| serde_json::Value::from(name).to_string().into());
        let mut item = Item { lead, key, colon, value, trail: "", needs_reindent: true };
        item.measure_frame(usage);
        if let Some(place) = self.locate(index) {
            // The space after the opening bracket stays where it is.
            if index == 0 {
                std::mem::swap(&mut item.lead, &mut self.item(place, usage).lead);
            }
            let items = self.block(place.block, usage);
            items.insert(place.offset, item);
            if items.len() >= 2 * BLOCK_LEN {
                let half = items.split_off(BLOCK_LEN);
                self.blocks.insert(place.block + 1, Block::Open(half));
            }
        } else {
            self.append(item, usage);
        }
        self.len += 1;
    }

    fn append(&mut self, item: Item<'a>, usage: &mut Usage) {
        let mut last = self.blocks.len() - 1;
        if self.block(last, usage).len() >= BLOCK_LEN {
            if self.is_object && last == 0 {
                self.index = index_pairs(self.block(0, usage), 0).collect();
            }
            self.blocks.push(Block::Open(Vec::new()));
            last += 1;
        }
        if self.is_object && last > 0 {
            self.index.insert((hash(scan::units(&item.key)), last as u32));
        }
        self.block(last, usage).push(item);
    }

    fn layout_at(&mut self, index: usize, spaced: bool, usage: &mut Usage) -> (&'a str, &'a str) {
        // The first child follows a bracket, not a comma, so any other is a better model.
        let Some(model) = self.locate(index.max(1).min(self.len.saturating_sub(1))) else {
            let colon = if spaced { ": " } else { ":" };
            return self.vacated.take().unwrap_or(("", if self.is_object { colon } else { "" }));
        };
        let &mut Item { lead, colon, .. } = self.item(model, usage);
        let spaced = if self.is_object { colon.ends_with(' ') } else { spaced };
        let lead = if self.len == 1 && lead.is_empty() && spaced { " " } else { lead };
        (line_start(lead).unwrap_or(lead), colon)
    }

    pub(super) fn remove(&mut self, place: Place, usage: &mut Usage) -> Node<'a> {
        let was_first = self.locate(0) == Some(place);
        let item = self.block(place.block, usage).remove(place.offset);
        self.len -= 1;
        match self.locate(0) {
            Some(first) if was_first => self.item(first, usage).lead = item.lead,
            Some(_) => {}
            None => self.vacated = Some((item.lead, item.colon)),
        }
        item.value
    }
}

fn index_pairs(items: &[Item<'_>], block: usize) -> impl Iterator<Item = (u32, u32)> {
    items.iter().map(move |item| (hash(scan::units(&item.key)), block as u32))
}

fn hash(units: impl Iterator<Item = u16>) -> u32 {
    let mut hasher = DefaultHasher::new();
    units.for_each(|unit| hasher.write_u16(unit));
    hasher.finish() as u32
}
