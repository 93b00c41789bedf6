//! How each collection is sealed, which follows from the types of its keys.

use std::sync::LazyLock;

use foldhash::HashMap;
use vfs_backends::Collection;

use super::super::TableId;
use super::super::key::Field;
use super::super::schema::{
    CONTENT_USERS, CONTENTS_META, DELTAS, FORMAT, GARBAGE, PATHS, VERSIONS,
};

/// The engine's own `format` stays in the clear, and says only that the vault is encrypted.
const SEALED_FORMAT: Collection = Collection::new("sealed_format");

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Shape {
    /// Only numbers and random ids.
    Clear,
    /// One hash or two.
    Hashes,
    /// The first 8 bytes of a hash, and then numbers.
    ShortHash,
    /// What lies between `head` and `tail` bytes of numbers is sealed. `is_text` if it is one name.
    Sealed { head: usize, tail: usize, is_text: bool },
}

#[derive(Clone, Copy)]
pub(super) struct Plan {
    pub table_id: Option<TableId>,
    /// Where the engine has it.
    pub stored: Collection,
    pub shape: Shape,
    /// The unit of its short values' padding.
    pub unit: usize,
}

impl Plan {
    pub(super) fn of(collection: Collection) -> Self {
        static PLANS: LazyLock<HashMap<&str, Plan>> =
            LazyLock::new(|| TableId::all().map(|it| (it.name(), Plan::of_table(it))).collect());
        let shape = Shape::Sealed { head: 1, tail: 0, is_text: false };
        let unknown = Self { table_id: None, stored: collection, shape, unit: 16 };
        PLANS.get(collection.name()).copied().unwrap_or(unknown)
    }

    fn of_table(table_id: TableId) -> Self {
        // These have a row for each file or chunk, and no text in it.
        let unpadded = [
            CONTENTS_META.id,
            GARBAGE.id,
            DELTAS.id,
            CONTENT_USERS.id,
            PATHS.current,
            VERSIONS.current,
        ];
        Self {
            table_id: Some(table_id),
            stored: if table_id == FORMAT { SEALED_FORMAT } else { table_id.collection() },
            shape: shape_of(table_id),
            unit: if unpadded.contains(&table_id) { 1 } else { 16 },
        }
    }
}

fn shape_of(table_id: TableId) -> Shape {
    let fields = table_id.key_fields();
    let clear = |field: &Field| if let Field::Number(len) = field { Some(*len) } else { None };
    let secrets = Vec::from_iter(fields.iter().filter(|field| clear(field).is_none()));
    match secrets[..] {
        _ if table_id == CONTENT_USERS.id => Shape::ShortHash,
        _ if table_id.is_scattered() => Shape::Hashes,
        [] => Shape::Clear,
        _ => Shape::Sealed {
            head: fields.iter().map_while(clear).sum(),
            tail: fields.iter().rev().map_while(clear).sum(),
            is_text: secrets == [&Field::Text],
        },
    }
}
