//! `config.toml`: what a vault is made of, and the settings that a user may change.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use vfs_backends::{Durability, Engine};
use vfs_search::IndexEngine;

use super::config_text;
use super::postgres::{GivenUrl, POSTGRES, check_stored, join_from_config, split_for_config};
use super::retention::RetentionSettings;
use super::sharing::{LockRules, SyncRules, is_unset};
use crate::base::model::Namespace;
use crate::storage::rows::{
    Codec, ENCRYPTION_FEATURE, Format, Layout, NEWEST_FORMAT, PACKS_FEATURE, Place, PlaceId,
    check_readable,
};
use crate::syntax::date::parse_age;
use crate::syntax::query::parse_size;
use crate::{Error, Result};

pub(crate) const NO_INDEX: &str = "none";
/// The address of contents that are not in packs.
pub(crate) const CONTENTS_IN_ENGINE: &str = "engine";
const DEFAULT_LOCK_TIMEOUT: &str = "30s";
const DEFAULT_CONTENTS_CACHE: &str = "256M";
/// Every backend that vfs can be built with. Asking for one that this build lacks gives an error
/// that names its cargo feature.
const BACKENDS: [&str; 5] = ["sqlite", "sled", "lmdb", "rocksdb", POSTGRES];
const INDEXES: [&str; 2] = ["fts5", "tantivy"];

/// The storage engines in this build. `postgres` also takes a [URL](crate::VaultOptions::url).
pub fn backend_names() -> impl Iterator<Item = &'static str> {
    let on_server = cfg!(feature = "postgres").then_some(POSTGRES);
    Engine::built_in().iter().map(|engine| engine.name).chain(on_server)
}

/// The search indexes in this build, and `none`.
pub fn index_names() -> impl Iterator<Item = &'static str> {
    IndexEngine::built_in().iter().map(|engine| engine.name).chain([NO_INDEX])
}

/// One of a vault's settings.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Setting {
    /// Its name.
    pub name: &'static str,
    /// Its value or default, if it has either.
    pub value: Option<String>,
    /// What it means.
    pub description: &'static str,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Config {
    /// `format` and `requires` are copies of the store's `format` row. They let a release refuse a
    /// vault that it cannot read before it opens the engine.
    format: u32,
    requires: Option<Vec<String>>,
    pub backend: String,
    /// Where the store is, if it is on a server. It never holds a password.
    pub url: Option<String>,
    #[serde(with = "by_name")]
    pub codec: Codec,
    pub index: String,
    /// The number of the directory that holds the engine's files.
    pub store: u64,
    /// Where this machine finds the packs, if the vault has any, and the id that their marker has.
    contents: Option<String>,
    contents_id: Option<PlaceId>,
    contents_cache: Option<String>,
    durability: Option<String>,
    lock_timeout: Option<String>,
    pub actor: Option<String>,
    /// The id that goes with `actor`, once its key has been looked up.
    pub actor_id: Option<String>,
    #[serde(default, skip_serializing_if = "is_unset")]
    pub retention: RetentionSettings,
    #[serde(default, skip_serializing_if = "is_unset")]
    pub lock: LockRules,
    #[serde(default, skip_serializing_if = "is_unset")]
    pub sync: SyncRules,
    /// Keys that this release does not know. They are preserved, here and in each table, because a
    /// later release may have added them.
    #[serde(flatten)]
    other: toml::Table,
}

mod by_name {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::Codec;

    pub(super) fn serialize<S: Serializer>(codec: &Codec, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(codec.name())
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Codec, D::Error> {
        String::deserialize(input)?.parse().map_err(D::Error::custom)
    }
}

impl Config {
    pub(crate) fn new(backend: &str, codec: Codec, index: &str) -> Self {
        Self {
            format: NEWEST_FORMAT,
            requires: Some(Vec::new()),
            backend: backend.to_owned(),
            url: None,
            codec,
            index: index.to_owned(),
            store: 1,
            contents: None,
            contents_id: None,
            contents_cache: None,
            durability: None,
            lock_timeout: None,
            actor: None,
            actor_id: None,
            retention: RetentionSettings::default(),
            lock: LockRules::default(),
            sync: SyncRules::default(),
            other: toml::Table::new(),
        }
    }

    /// `None` if the text is some other program's `config.toml`.
    pub(crate) fn parse(bytes: &[u8]) -> Result<Option<Self>> {
        let Some(text) = config_text::decode(bytes) else { return Ok(None) };
        let invalid = |error: &dyn std::fmt::Display| {
            Error::InvalidConfig(config_text::without_urls(&error.to_string()))
        };
        let table: toml::Table = match text.parse() {
            Ok(table) => table,
            Err(error) if text.contains("backend") && text.contains("format") => {
                return Err(invalid(&error));
            }
            Err(_) => return Ok(None),
        };
        let Some(found) = table.get("format").and_then(toml::Value::as_integer) else {
            return Ok(None);
        };
        let required = table.get("requires").and_then(toml::Value::as_array).into_iter().flatten();
        let required = Vec::from_iter(required.filter_map(toml::Value::as_str).map(String::from));
        check_readable(found.clamp(0, u32::MAX.into()) as u32, &required)?;
        // Parse the text again instead of converting `table`, so that an error can show its line.
        let mut config: Self = toml::from_str(&text).map_err(|error| invalid(&error))?;
        join_from_config(config.url.as_mut(), &mut config.other);
        let is_known = BACKENDS.contains(&config.backend.as_str());
        let unknown = || ("backend", absent("backend", &config.backend, &BACKENDS));
        let checked = if is_known { config.validate() } else { Err(unknown()) };
        checked.map_err(|(name, error)| match config_text::line_of(&text, name) {
            Some((number, line)) => invalid(&format!("{error}\n{number} | {line}")),
            None => invalid(&error),
        })?;
        Ok(Some(config))
    }

    pub(crate) fn format(&self) -> Format {
        let requires = self.requires.clone().unwrap_or_default();
        Format { number: self.format, codec: self.codec, requires }
    }

    pub(crate) fn layout(&self) -> Layout {
        Layout::new(self.codec, self.format, self.requires.as_deref().unwrap_or_default())
    }

    pub(crate) fn set_format(&mut self, Format { number, codec, requires }: Format) {
        (self.format, self.codec, self.requires) =
            (number, codec, (number > 1).then_some(requires));
    }

    pub(crate) fn to_text(&self) -> Result<String> {
        let mut config = self.clone();
        config.url.iter_mut().for_each(|url| split_for_config(url, &mut config.other));
        toml::to_string(&config).map_err(|error| Error::Engine(error.into()))
    }

    pub(crate) fn is_encrypted(&self) -> bool {
        self.layout().is_encrypted
    }

    /// For a store that is about to be made.
    pub(crate) fn set_encrypted(&mut self, is_encrypted: bool) {
        if let Some(requires) = &mut self.requires {
            requires.retain(|name| name != ENCRYPTION_FEATURE);
            requires.extend(is_encrypted.then(|| ENCRYPTION_FEATURE.into()));
        }
    }

    /// FTS5 for SQLite and tantivy for the other backends. If this build lacks that index, or the
    /// vault cannot use it, it is the first that it can, or `none`.
    pub(crate) fn default_index(&self) -> &'static str {
        let preferred = if self.backend == "sqlite" { "fts5" } else { "tantivy" };
        let mut built = IndexEngine::named(preferred).into_iter().chain(IndexEngine::built_in());
        built.find(|engine| self.can_use(engine)).map_or(NO_INDEX, |engine| engine.name)
    }

    fn can_use(&self, engine: &IndexEngine) -> bool {
        !self.is_encrypted() || engine.can_be_sealed()
    }

    /// Sets the backend and the URL. If no backend is given, it is PostgreSQL when there is a URL,
    /// and otherwise the default engine.
    pub(crate) fn place(&mut self, backend: Option<&str>, url: Option<&GivenUrl>) -> Result<()> {
        let default = Engine::built_in().first().map_or("sqlite", |engine| engine.name);
        self.backend = backend.unwrap_or(if url.is_some() { POSTGRES } else { default }).into();
        if !backend_names().any(|name| name == self.backend) {
            return Err(absent("backend", &self.backend, &BACKENDS));
        }
        self.url = url.map(GivenUrl::public).transpose()?;
        self.check_url()
    }

    fn check_url(&self) -> Result<()> {
        let problem = match (&self.url, self.backend == POSTGRES) {
            (Some(url), true) => return check_stored(url),
            (None, false) => return Ok(()),
            (None, true) => "postgres needs a URL, such as postgres://USER@HOST/DATABASE".into(),
            (Some(_), false) => format!("{} takes no URL: only postgres does", self.backend),
        };
        Err(Error::InvalidInput(problem))
    }

    pub(crate) fn is_single_process(&self) -> Result<bool> {
        Ok(self.url.is_none() && self.engine()?.single_process)
    }

    /// The engine of a store that is in the vault's directory.
    pub(crate) fn engine(&self) -> Result<&'static Engine> {
        Engine::named(&self.backend).ok_or_else(|| absent("backend", &self.backend, &BACKENDS))
    }

    pub(crate) fn index_engine(&self) -> Result<Option<&'static IndexEngine>> {
        if self.index == NO_INDEX {
            return Ok(None);
        }
        let known = [&INDEXES[..], &[NO_INDEX]].concat();
        match IndexEngine::named(&self.index) {
            Some(engine) if self.can_use(engine) => Ok(Some(engine)),
            Some(IndexEngine { name, .. }) => Err(Error::Unsupported(format!(
                "{name} would keep the words of an encrypted vault in the clear: use tantivy or none"
            ))),
            None => Err(absent("index", &self.index, &known)),
        }
    }

    pub(crate) fn contents(&self) -> Option<Place> {
        Some(Place { address: self.contents.clone()?, id: self.contents_id.clone()? })
    }

    pub(crate) fn set_contents(&mut self, place: Option<Place>) {
        self.durability.take_if(|_| place.is_some());
        (self.contents, self.contents_id) = place.map(|it| (it.address, it.id)).unzip();
    }

    pub(super) fn contents_cache(&self) -> Result<u64> {
        let text = self.contents_cache.as_deref().unwrap_or(DEFAULT_CONTENTS_CACHE);
        let invalid =
            || Error::InvalidInput(format!("`{text}` is no size: write it as 512M or 2G"));
        parse_size(text).ok_or_else(invalid)
    }

    pub(crate) fn may_have_packs(&self) -> bool {
        self.requires.iter().flatten().any(|name| name == PACKS_FEATURE)
    }

    pub(super) fn durability(&self) -> Result<Durability> {
        match self.durability.as_deref() {
            // A loss of power could undo a commit after the pack that it gave up was deleted.
            Some("relaxed") if self.contents.is_some() => Err(Error::InvalidInput(
                "a vault with its contents in packs needs full durability".into(),
            )),
            None | Some("full") => Ok(Durability::Full),
            Some("relaxed") => Ok(Durability::Relaxed),
            Some(other) => {
                Err(Error::InvalidInput(format!("`{other}` is no durability: use full or relaxed")))
            }
        }
    }

    pub(crate) fn lock_timeout(&self) -> Result<Duration> {
        Ok(parse_age(self.lock_timeout.as_deref().unwrap_or(DEFAULT_LOCK_TIMEOUT))?)
    }

    /// The keys in the file that this release does not know, such as `retention.older-than`.
    pub(crate) fn unknown_keys(&self) -> Vec<String> {
        let tables = [
            ("", &self.other),
            ("retention.", &self.retention.other),
            ("lock.", &self.lock.other),
            ("sync.", &self.sync.other),
        ];
        let keys = |(prefix, table): (&str, &toml::Table)| -> Vec<_> {
            table.keys().map(|key| format!("{prefix}{key}")).collect()
        };
        tables.into_iter().flat_map(keys).collect()
    }

    pub(crate) fn settings(&self, contents: String) -> Vec<Setting> {
        let or = |value: &Option<String>, default: &str| value.clone().or(Some(default.into()));
        [
            (
                "format",
                Some(self.format.to_string()),
                "the version of the vault's format; an upgrade changes it",
            ),
            ("backend", Some(self.backend.clone()), "the storage engine; a migration changes it"),
            ("url", self.url.clone(), "where a shared store is; a migration changes it"),
            (
                "codec",
                Some(self.codec.to_string()),
                "how records are encoded; a migration changes it",
            ),
            ("contents", Some(contents), "where the contents are; a migration moves them"),
            (
                "contents_cache",
                or(&self.contents_cache, DEFAULT_CONTENTS_CACHE),
                "the most that this machine keeps on disk of contents in S3",
            ),
            ("index", Some(self.index.clone()), "the search index: fts5, tantivy or none"),
            ("durability", or(&self.durability, "full"), "full, or relaxed to sync less often"),
            (
                "lock_timeout",
                or(&self.lock_timeout, DEFAULT_LOCK_TIMEOUT),
                "how long to wait for another process",
            ),
            ("actor", self.actor.clone(), "the name recorded in new commits"),
        ]
        .into_iter()
        .chain(self.retention.settings())
        .chain(self.lock.settings())
        .chain(self.sync.settings())
        .map(|(name, value, description)| Setting { name, value, description })
        .collect()
    }

    /// `None` puts a setting back to its default.
    pub(crate) fn set(&mut self, name: &str, value: Option<&str>) -> Result<()> {
        let text = value.map(str::to_owned);
        match name {
            "format" => {
                return Err(Error::InvalidInput("only an upgrade can change `format`".into()));
            }
            "backend" | "url" | "codec" => {
                return Err(Error::InvalidInput(format!("only a migration can change `{name}`")));
            }
            "index" => {
                self.index = value.unwrap_or(self.default_index()).to_owned();
                self.index_engine()?;
            }
            "contents_cache" => self.contents_cache = text,
            "durability" => self.durability = text,
            "lock_timeout" => self.lock_timeout = text,
            "actor" if self.actor == text => {}
            "actor" => (self.actor, self.actor_id) = (text, None),
            "lock.policy" => self.lock.set_policy(value)?,
            _ if name.starts_with("sync.") => self.sync.set(name, value)?,
            _ if name.starts_with("retention.") => {
                self.retention.set(name, value)?;
                if self.format == 1 && value.is_some() {
                    self.retention.check_for_format_1()?;
                }
            }
            _ => return Err(Error::unknown(Namespace::Setting, name)),
        }
        self.validate().map_err(|(_, error)| error)
    }

    /// Fails with the name of the setting that is wrong.
    fn validate(&self) -> Result<(), (&'static str, Error)> {
        let named = |name| move |error| (name, error);
        self.check_url().map_err(named("url"))?;
        self.contents_cache().map_err(named("contents_cache"))?;
        self.durability().map_err(named("durability"))?;
        self.lock_timeout().map_err(named("lock_timeout"))?;
        self.retention.rules()?;
        let check = |actor: &String| crate::base::model::Label::new("actor", actor).map(drop);
        self.actor.iter().try_for_each(check).map_err(named("actor"))
    }
}

/// The error for a backend or index that is unknown, or that is not in this build.
fn absent(what: &str, name: &str, known: &[&str]) -> Error {
    if known.contains(&name) {
        return Error::NotBuilt(name.to_owned());
    }
    Error::InvalidInput(format!("there is no {what} `{name}`: use one of {}", known.join(", ")))
}
