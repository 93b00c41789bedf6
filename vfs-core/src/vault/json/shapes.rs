//! The fields of each kind of result. `docs/cli.md` lists them.

use super::Object;
use crate::{Change, Commit, Entry, Error, ErrorCode, FileVersion, Hit, MetaChange, Receipt, Seq};

impl Object {
    /// Adds an import's counts, and its `unclear` moves.
    pub fn import_counts(self, report: &crate::ImportReport) -> Self {
        let unclear = report.unclear.iter().map(|found| {
            let object = Self::new().path(&found.to).bytes("old_path", found.from.as_bytes());
            object.field("guess", found.guess.name())
        });
        self.field("added", report.added)
            .field("modified", report.modified)
            .field("renamed", report.renamed)
            .field("removed", report.removed)
            .field("unchanged", report.unchanged)
            .field("skipped", report.skipped.len())
            .field("returned", report.returned)
            .field("removed_tagged", report.removed_tagged)
            .field("left_at_old_path", report.left_at_old_path)
            .objects("unclear", unclear)
            .field("files_read", report.files_read)
            .field("bytes_read", report.bytes_read)
    }

    /// Adds `path`, `kind`, `size`, `hash`, `version`, `mode` and `modified`.
    pub fn entry(self, entry: &Entry) -> Self {
        self.path(&entry.path)
            .field("kind", entry.kind.name())
            .field("size", entry.size)
            .field("hash", entry.hash.map(|hash| hash.to_string()))
            .field("version", entry.version.get())
            .field("mode", entry.mode)
            .time("modified", entry.modified)
    }

    /// Adds `seq` and `repeated`.
    pub fn receipt(self, receipt: Receipt) -> Self {
        self.field("seq", receipt.seq.map(Seq::get)).field("repeated", receipt.repeated)
    }

    /// Adds `kind`, `message` and `advice`, and whichever of `path`, `branch`, `seq`, `remote` and
    /// `host_path` the remnant has.
    pub fn remnant(self, remnant: &crate::Remnant) -> Self {
        let crate::Remnant { kind, path, branch, seq, remote, host_path } = remnant;
        let json = path.iter().fold(self.field("kind", kind.name()), Self::path);
        let json = branch.iter().fold(json, |json, branch| json.field("branch", branch));
        let json = seq.iter().fold(json, |json, seq| json.field("seq", seq.get()));
        let json = remote.iter().fold(json, |json, remote| json.field("remote", remote));
        let json = host_path.iter().fold(json, |json, path| json.host_path("host_path", path));
        json.field("message", remnant.to_string()).field("advice", kind.advice())
    }

    /// Adds `seq`, `id`, `branch`, `parents`, `time`, `actor`, `signer`, `message`, `summary`
    /// and `meta`.
    pub fn commit(self, commit: &Commit) -> Self {
        self.field("seq", commit.seq.get())
            .field("id", commit.id.to_string())
            .field("branch", &commit.branch)
            .field("parents", Vec::from_iter(commit.parents.iter().map(|seq| seq.get())))
            .time("time", commit.time)
            .field("actor", &commit.actor)
            .field("signer", commit.signer.map(|signer| signer.to_string()))
            .field("message", &commit.message)
            .field("summary", &commit.summary)
            .field("meta", &commit.meta)
    }

    /// Adds `version`, `action`, `size`, `hash` and `patch`, and the [`commit`](Self::commit).
    pub fn version(self, version: &FileVersion) -> Self {
        self.field("version", version.version.get())
            .field("action", version.action.name())
            .field("size", version.size)
            .field("hash", version.hash.map(|hash| hash.to_string()))
            .raw("patch", version.patch.as_deref().unwrap_or("null"))
            .commit(&version.commit)
    }

    /// Adds `path`, `change`, `old_path` if it differs, `kind`, `old_hash`, `hash`, `old_mode`,
    /// `mode`, `tags_added`, `tags_removed`, `meta`, and `attributes` if any differ.
    pub fn change(self, change: &Change) -> Self {
        let (before, after) = (change.before.as_ref(), change.after.as_ref());
        let mut object = self.path(&change.path).field("change", change.kind.name());
        if let Some(old) = before.filter(|old| old.path != change.path) {
            object = object.bytes("old_path", old.path.as_bytes());
        }
        let hash = |entry: Option<&Entry>| Some(entry?.hash?.to_string());
        let meta = |MetaChange { key, before, after }: &MetaChange| {
            Self::new().field("key", key).field("before", before).field("after", after)
        };
        object
            .field("kind", after.or(before).map(|entry| entry.kind.name()))
            .field("old_hash", hash(before))
            .field("hash", hash(after))
            .field("old_mode", before.map(|entry| entry.mode))
            .field("mode", after.map(|entry| entry.mode))
            .field("tags_added", &change.tags_added)
            .field("tags_removed", &change.tags_removed)
            .objects("meta", change.meta.iter().map(meta))
            .objects_if_any("attributes", change.attributes.iter().map(meta))
    }

    /// Adds those of `uid`, `gid`, `original_mode`, `hard_link`, `device`, `acl`, `default_acl` and
    /// `xattrs` that the entry has.
    pub fn attributes(self, attributes: &crate::Attributes) -> Self {
        let xattr = |(name, value)| Self::new().bytes("name", name).bytes("value", value);
        self.field_if_any("uid", attributes.owner().map(|owner| owner.user))
            .field_if_any("gid", attributes.owner().map(|owner| owner.group))
            .field_if_any("original_mode", attributes.original_mode())
            .field_if_any("hard_link", attributes.hard_link().map(|id| id.to_string()))
            .field_if_any("device", attributes.device().map(|device| device.to_string()))
            .field_if_any("acl", attributes.acl())
            .field_if_any("default_acl", attributes.default_acl())
            .objects_if_any("xattrs", attributes.xattrs().map(xattr))
    }

    fn field_if_any(self, key: &str, value: Option<impl serde::Serialize>) -> Self {
        value.into_iter().fold(self, |object, value| object.field(key, value))
    }

    fn objects_if_any(self, key: &str, objects: impl Iterator<Item = Self>) -> Self {
        let mut objects = objects.peekable();
        if objects.peek().is_some() { self.objects(key, objects) } else { self }
    }

    /// Adds `path`, `score`, `line`, `snippet` and `version`, and for a version in the past `seq`,
    /// `time` and `removed`.
    pub fn hit(self, hit: &Hit) -> Self {
        let snippet = hit.snippets.first();
        let object = self
            .path(&hit.entry.path)
            .field("score", f64::from(hit.score))
            .field("line", snippet.map(|snippet| snippet.line))
            .field("snippet", snippet.map(|snippet| &snippet.text))
            .field("version", hit.entry.version.get())
            .place(snippet.and_then(|it| it.page), snippet.and_then(|it| it.part.as_deref()));
        let object = hit.gap.iter().fold(object, |object, gap| {
            object.field("reason", gap.reason.name()).field("detail", &gap.detail)
        });
        match hit.past {
            Some(past) => object
                .field("seq", past.seq.get())
                .time("time", past.time)
                .field("removed", past.removed),
            None => object,
        }
    }

    /// Adds `binary`, and `diff`, which is `null` unless there are hunks. `None` is for a file that
    /// could not be read.
    pub fn text_diff(self, text: Option<&crate::TextDiff>) -> Self {
        let object = self.field("binary", text == Some(&crate::TextDiff::Binary));
        match text {
            Some(crate::TextDiff::Hunks(hunks)) => object.bytes("diff", hunks),
            _ => object.field("diff", ()),
        }
    }

    /// Adds `page` and `part`, each only if there is one.
    pub fn place(self, page: Option<u32>, part: Option<&str>) -> Self {
        let object = page.into_iter().fold(self, |object, page| object.field("page", page));
        part.into_iter().fold(object, |object, part| object.field("part", part))
    }

    /// Adds `unsearchable`, a number of files, and `unsearchable_reasons`, with a number for each.
    pub fn unsearchable(self, counts: &crate::UnsearchableCounts) -> Self {
        let of = |reason| counts.by_reason.get(reason).copied().unwrap_or_default();
        let reasons = crate::text::Reason::ALL.iter();
        let reasons = reasons.fold(Self::new(), |object, it| object.field(it.name(), of(it)));
        self.field("unsearchable", counts.total()).raw("unsearchable_reasons", &reasons.to_string())
    }

    /// Adds `error`, an object with `code` and `message`. If the error concerns a path, the object
    /// also has `path` (in the vault) or `host_path`.
    pub fn error(self, error: &Error) -> Self {
        let mut inner = failure(error.code(), &error.to_string());
        inner = error.path().into_iter().fold(inner, Self::path);
        inner =
            error.host_path().into_iter().fold(inner, |it, path| it.host_path("host_path", path));
        self.raw("error", &inner.to_string())
    }

    /// [`error`](Self::error), for a failure of the caller's own.
    pub fn failure(self, code: ErrorCode, message: &str) -> Self {
        self.raw("error", &failure(code, message).to_string())
    }
}

fn failure(code: ErrorCode, message: &str) -> Object {
    Object::new().field("code", code.name()).field("message", message)
}
