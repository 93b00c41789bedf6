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

/// Running totals, which removals do not lower.
pub(super) struct Usage {
    pub(super) bytes: usize,
    /// Memory, in entries.
    pub(super) entries: usize,
}

#[derive(Clone)]
pub(super) enum Node<'a> {
    Text(&'a str),
    Open(Box<Container<'a>>),
}

#[derive(Clone)]
pub(super) struct Container<'a> {
    pub(super) keyed: bool,
    pub(super) len: usize,
    /// Never empty, though a block may be.
    pub(super) blocks: Vec<Block<'a>>,
    /// The whitespace before the closing bracket.
    pub(super) closing: &'a str,
    /// The `lead` and `colon` of the last child, once it is removed, for the next to be added.
    pub(super) vacated: Option<(&'a str, &'a str)>,
    /// Each key's hash with its block's number, which holds because objects grow only at the end.
    /// Stale pairs are harmless. An object of one block has none.
    index: BTreeSet<(u32, u32)>,
}

#[derive(Clone)]
pub(super) enum Block<'a> {
    /// Exactly `BLOCK_LEN` children and the commas between them.
    Text(&'a str),
    Open(Vec<Entry<'a>>),
}

/// A [`Child`] that can be changed.
#[derive(Clone)]
pub(super) struct Entry<'a> {
    pub(super) lead: &'a str,
    pub(super) key: Cow<'a, str>,
    pub(super) colon: &'a str,
    pub(super) value: Node<'a>,
    pub(super) trail: &'a str,
    /// Whether the value came from elsewhere, and so is indented for elsewhere.
    pub(super) foreign: bool,
}

/// Where a child is, until the container next changes.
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
        usage.entries += 2;
        for block in &container.blocks {
            match block {
                Block::Text(text) => usage.bytes += text.len() + 1,
                Block::Open(entries) => entries.iter().for_each(|entry| {
                    entry.measure_frame(usage);
                    entry.value.measure(usage);
                }),
            }
        }
    }
}

impl<'a> Entry<'a> {
    fn new(Child { lead, key, colon, value, trail, .. }: Child<'a>) -> Self {
        Self { lead, key: key.into(), colon, value: Node::Text(value), trail, foreign: false }
    }

    pub(super) fn set(&mut self, value: Node<'a>) {
        (self.value, self.foreign) = (value, true);
    }

    fn measure_frame(&self, usage: &mut Usage) {
        usage.bytes += self.lead.len() + self.key.len() + self.colon.len() + self.trail.len() + 1;
        usage.entries += 1;
    }
}

impl<'a> Container<'a> {
    fn new(text: &'a str, usage: &mut Usage) -> Self {
        let keyed = text.starts_with('{');
        let (mut blocks, mut hashes, mut entries) =
            (Vec::new(), Vec::new(), Vec::<Entry<'_>>::new());
        let (mut len, mut block_start) = (0, 1);
        for child in scan::children(text) {
            if entries.len() == BLOCK_LEN {
                if keyed {
                    hashes.extend(index_pairs(&entries, blocks.len()));
                }
                let block = &text[block_start..child.start - 1];
                if block.len() > LONG_BLOCK {
                    blocks.push(Block::Open(std::mem::take(&mut entries)));
                } else {
                    blocks.push(Block::Text(block));
                    entries.clear();
                }
                block_start = child.start;
            }
            entries.push(Entry::new(child));
            len += 1;
        }
        if keyed && !blocks.is_empty() {
            hashes.extend(index_pairs(&entries, blocks.len()));
        }
        let closing = match entries.last_mut() {
            Some(last) => std::mem::take(&mut last.trail),
            None => &text[1..text.len() - 1],
        };
        usage.entries += entries.capacity() + 2;
        blocks.push(Block::Open(entries));
        Self { keyed, len, blocks, closing, vacated: None, index: hashes.into_iter().collect() }
    }

    fn block(&mut self, number: usize, usage: &mut Usage) -> &mut Vec<Entry<'a>> {
        let block = &mut self.blocks[number];
        if let Block::Text(text) = *block {
            usage.entries += BLOCK_LEN;
            *block = Block::Open(scan::run(text, 0, self.keyed).map(Entry::new).collect());
        }
        match block {
            Block::Open(entries) => entries,
            Block::Text(_) => unreachable!("the block was just opened"),
        }
    }

    pub(super) fn entry(&mut self, place: Place, usage: &mut Usage) -> &mut Entry<'a> {
        &mut self.block(place.block, usage)[place.offset]
    }

    /// The place of the child at `index`.
    pub(super) fn locate(&self, index: usize) -> Option<Place> {
        let mut offset = index;
        for (number, block) in self.blocks.iter().enumerate() {
            let len = match block {
                Block::Text(_) => BLOCK_LEN,
                Block::Open(entries) => entries.len(),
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
            let entries = self.block(block, usage).iter().enumerate();
            let named = entries.filter(|(_, entry)| scan::spells(&entry.key, name));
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
        let mut entry = Entry { lead, key, colon, value, trail: "", foreign: true };
        entry.measure_frame(usage);
        if let Some(place) = self.locate(index) {
            // The space after the opening bracket stays where it is.
            if index == 0 {
                std::mem::swap(&mut entry.lead, &mut self.entry(place, usage).lead);
            }
            let entries = self.block(place.block, usage);
            entries.insert(place.offset, entry);
            if entries.len() >= 2 * BLOCK_LEN {
                let half = entries.split_off(BLOCK_LEN);
                self.blocks.insert(place.block + 1, Block::Open(half));
            }
        } else {
            self.append(entry, usage);
        }
        self.len += 1;
    }

    fn append(&mut self, entry: Entry<'a>, usage: &mut Usage) {
        let mut last = self.blocks.len() - 1;
        if self.block(last, usage).len() >= BLOCK_LEN {
            if self.keyed && last == 0 {
                self.index = index_pairs(self.block(0, usage), 0).collect();
            }
            self.blocks.push(Block::Open(Vec::new()));
            last += 1;
        }
        if self.keyed && last > 0 {
            self.index.insert((hash(scan::units(&entry.key)), last as u32));
        }
        self.block(last, usage).push(entry);
    }

    fn layout_at(&mut self, index: usize, spaced: bool, usage: &mut Usage) -> (&'a str, &'a str) {
        // The first child follows a bracket, not a comma, so any other is a better model.
        let Some(model) = self.locate(index.max(1).min(self.len.saturating_sub(1))) else {
            let colon = if spaced { ": " } else { ":" };
            return self.vacated.take().unwrap_or(("", if self.keyed { colon } else { "" }));
        };
        let &mut Entry { lead, colon, .. } = self.entry(model, usage);
        let spaced = if self.keyed { colon.ends_with(' ') } else { spaced };
        let lead = if self.len == 1 && lead.is_empty() && spaced { " " } else { lead };
        (line_start(lead).unwrap_or(lead), colon)
    }

    pub(super) fn remove(&mut self, place: Place, usage: &mut Usage) -> Node<'a> {
        let was_first = self.locate(0) == Some(place);
        let entry = self.block(place.block, usage).remove(place.offset);
        self.len -= 1;
        match self.locate(0) {
            Some(first) if was_first => self.entry(first, usage).lead = entry.lead,
            Some(_) => {}
            None => self.vacated = Some((entry.lead, entry.colon)),
        }
        entry.value
    }
}

fn index_pairs(entries: &[Entry<'_>], block: usize) -> impl Iterator<Item = (u32, u32)> {
    entries.iter().map(move |entry| (hash(scan::units(&entry.key)), block as u32))
}

fn hash(units: impl Iterator<Item = u16>) -> u32 {
    let mut hasher = DefaultHasher::new();
    units.for_each(|unit| hasher.write_u16(unit));
    hasher.finish() as u32
}
