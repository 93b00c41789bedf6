//! The JSON that routes answer with, as JSON Schema.
//!
//! `vfs_core::json` builds these objects field by field, so there are no types to derive a schema
//! from. The tests check every reply that they get against the schemas made here.

use serde_json::{Map, Value, json};

/// Each shape is a list of `name:type`, or `name?:type` if the field may be absent. `+Shape` stands for
/// the fields of that shape. A type is one of JSON's, `time`, `any`, a shape, `[type]` for a list,
/// `{type}` for a map, or `type|null`.
const SHAPES: &[(&str, &str)] = &[
    ("Path", "path:string path_base64?:string"),
    (
        "Entry",
        "+Path kind:string size:integer hash:string|null version:integer mode:integer modified:time",
    ),
    ("Receipt", "seq:integer|null repeated:boolean"),
    ("Written", "+Entry +Receipt in_source:boolean"),
    ("Named", "name:string +Receipt"),
    ("Changed", "+Receipt unrestored:[Path]"),
    ("Text", "+Path text:string reason:string|null detail:string|null"),
    ("ListedEntry", "+Entry tags:[string]"),
    ("EntryPage", "items:[ListedEntry] next:string|null"),
    ("Xattr", "name:string name_base64?:string value:string value_base64?:string"),
    (
        "Details",
        "+Entry created:time target?:string target_base64?:string content_type:string|null tags:[string] meta:{string} \
         uid?:integer gid?:integer original_mode?:integer hard_link?:string device?:string acl?:string \
         default_acl?:string xattrs?:[Xattr] in_source:boolean",
    ),
    ("Tag", "tag:string entries:integer color:string|null created:time"),
    ("Tags", "items:[Tag]"),
    ("Place", "page?:integer part?:string"),
    ("Snippet", "line:integer text:string highlights:[[integer]] +Place"),
    (
        "Hit",
        "+Path score:number line:integer|null snippet:string|null version:integer +Place reason?:string detail?:string \
         seq?:integer time?:time removed?:boolean kind:string size:integer hash:string|null modified:time \
         tags:[string] snippets:[Snippet]",
    ),
    ("Suggestion", "query:string reason:string"),
    ("HitPage", "items:[Hit] next:string|null warnings:[string] suggestion:Suggestion|null"),
    ("Match", "+Path line:integer text:string +Place"),
    ("MatchPage", "items:[Match] next:string|null unsearchable:integer"),
    (
        "Commit",
        "seq:integer id:string branch:string parents:[integer] time:time actor:string|null signer:string|null \
         message:string|null summary:string meta:{string}",
    ),
    ("CommitPage", "items:[Commit] next:string|null"),
    (
        "Version",
        "+Path version:integer action:string size:integer|null hash:string|null patch:any +Commit",
    ),
    ("VersionPage", "items:[Version] next:string|null"),
    ("Trashed", "+Path kind:string size:integer seq:integer time:time"),
    ("TrashPage", "items:[Trashed] next:string|null"),
    ("Hunks", "binary:boolean diff:string|null diff_base64?:string cut:boolean"),
    ("ValueChange", "key:string before:string|null after:string|null"),
    (
        "Change",
        "+Path change:string old_path?:string old_path_base64?:string kind:string|null old_hash:string|null \
         hash:string|null old_mode:integer|null mode:integer|null tags_added:[string] tags_removed:[string] \
         meta:[ValueChange] attributes?:[ValueChange] binary?:boolean diff?:string|null diff_base64?:string \
         cut?:boolean pruned?:boolean",
    ),
    (
        "DiffPage",
        "items:[Change] next:string|null from:integer to:integer changed:integer ignored:integer",
    ),
    (
        "Conflict",
        "+Path conflict:string detail:string settled:boolean base:Entry|null ours:Entry|null theirs:Entry|null \
         marked?:string marked_base64?:string",
    ),
    ("Settlement", "+Conflict settled_by:string mixed:boolean"),
    (
        "Merged",
        "changed:integer settled:integer ignored:integer dry_run:boolean +Receipt settlements:[Settlement]",
    ),
    (
        "Plan",
        "items:[Change] next:string|null +Merged conflicts:integer source:integer base_seq:integer head:integer \
         unsettled:[Conflict]",
    ),
    (
        "Branch",
        "name:string head:integer parent:string|null fork:integer|null created:time tracking:boolean",
    ),
    ("Branches", "items:[Branch]"),
    ("Snapshot", "name:string seq:integer branch:string created:time"),
    ("Snapshots", "items:[Snapshot]"),
    (
        "Stats",
        "backend:string codec:string index:string contents:string format:integer files:integer directories:integer \
         symlinks:integer commits:integer branches:integer snapshots:integer versions:integer objects:integer \
         encrypted:boolean unsearchable:integer unsearchable_reasons:{integer} unsearchable_complete:boolean \
         logical_bytes:integer stored_bytes:integer disk_bytes:integer index_bytes:integer mirror_bytes:integer",
    ),
    ("Size", "time:time seq:integer files:integer logical_bytes:integer"),
    ("Sizes", "items:[Size]"),
    ("Push", "remote:string time:time seq:integer"),
    (
        "SourceFolder",
        "dir:string dir_base64?:string +Path branch:string exclude:[string] exclude_from:[string] exclude_caches:boolean \
         one_file_system:boolean gitignore:boolean tags:[string] index:boolean backed_up:time|null \
         backup_seq:integer|null pushed:[Push]",
    ),
    ("Sources", "items:[SourceFolder]"),
    ("Grant", "read_only:boolean held_to:string|null expires:time|null"),
    (
        "Access",
        "+Grant main:boolean branch:string name:string|null max_upload:integer survives_restart:boolean",
    ),
    ("Token", "+Grant token:string"),
    ("Link", "url:string expires:time"),
    (
        "Error",
        "code:string message:string path?:string path_base64?:string host_path?:string host_path_base64?:string",
    ),
    ("Failure", "error:Error index?:integer hash?:string|null unsettled?:[Conflict]"),
];

pub(super) fn schemas() -> impl Iterator<Item = (String, Value)> {
    SHAPES.iter().map(|(name, _)| {
        let (mut properties, mut required) = (Map::new(), Vec::new());
        for (field, kind) in fields(name) {
            required.extend(Some(field).filter(|field| !field.ends_with('?')));
            properties.insert(field.trim_end_matches('?').into(), schema(kind));
        }
        (
            name.to_string(),
            json!({"type": "object", "properties": properties, "required": required}),
        )
    })
}

fn fields(shape: &str) -> Vec<(&'static str, &'static str)> {
    let words =
        SHAPES.iter().filter(|(name, _)| *name == shape).flat_map(|(_, fields)| fields.split(' '));
    words
        .flat_map(|word| {
            word.strip_prefix('+').map_or_else(|| Vec::from_iter(word.split_once(':')), fields)
        })
        .collect()
}

pub(super) fn schema(kind: &str) -> Value {
    let inside = |open, close| kind.strip_prefix(open)?.strip_suffix(close);
    match kind {
        _ if let Some(kind) = kind.strip_suffix("|null") => {
            json!({"anyOf": [schema(kind), {"type": "null"}]})
        }
        _ if let Some(item) = inside('[', ']') => json!({"type": "array", "items": schema(item)}),
        _ if let Some(value) = inside('{', '}') => {
            json!({"type": "object", "additionalProperties": schema(value)})
        }
        "any" => json!({}),
        "time" => json!({"type": "string", "format": "date-time"}),
        "string" | "integer" | "number" | "boolean" => json!({"type": kind}),
        shape => json!({"$ref": format!("#/components/schemas/{shape}")}),
    }
}
