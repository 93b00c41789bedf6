//! Actors' keys. They belong to a user and live outside every vault.

use std::io::{ErrorKind, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::{env, fmt, fs};

use ed25519_dalek::{Signer, SigningKey};
use serde::{Deserialize, Serialize};

use crate::base::host;
use crate::base::model::{ActorId, ContentHash, Label, Namespace, from_hex, to_hex};
use crate::{Error, Result};

const EXTENSION: &str = "key";
const MAX_FILE_LEN: u64 = 16 << 10;

/// A label and a secret Ed25519 key, to sign pushes and leases with.
#[derive(Clone)]
pub struct Actor {
    label: Label,
    key: SigningKey,
}

impl Actor {
    /// Generates an actor whose key is only in memory. [`Keyring::create`] also saves the key.
    pub fn generate(label: &str) -> Result<Self> {
        let (label, mut secret) = (Label::new("actor", label)?, [0; 32]);
        crate::base::fill_randomly(&mut secret)?;
        Ok(Self { label, key: SigningKey::from_bytes(&secret) })
    }

    /// The actor with this secret key, for a program that keeps keys in its own way.
    pub fn from_secret(label: &str, secret: &[u8; 32]) -> Result<Self> {
        Ok(Self { label: Label::new("actor", label)?, key: SigningKey::from_bytes(secret) })
    }

    /// Its public key.
    pub fn id(&self) -> ActorId {
        ActorId(self.key.verifying_key().to_bytes())
    }

    /// The name that its commits carry.
    pub fn label(&self) -> &str {
        self.label.as_str()
    }

    pub(super) fn sign(&self, message: &[u8]) -> [u8; 64] {
        self.key.sign(message).to_bytes()
    }
}

impl fmt::Debug for Actor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Actor").field("label", &self.label()).field("id", &self.id()).finish()
    }
}

#[derive(Serialize, Deserialize)]
struct KeyFile {
    label: String,
    ed25519_secret: String,
}

/// A directory of actors, each in a file that only its owner can read.
#[derive(Debug, Clone)]
pub struct Keyring {
    dir: PathBuf,
}

impl Keyring {
    /// The keyring in `dir`. The directory is created when the first actor is.
    pub fn at(dir: impl Into<PathBuf>) -> Self {
        Self { dir: dir.into() }
    }

    /// The user's keyring: `VFS_KEYS` if set, otherwise `vfs/keys` in `XDG_CONFIG_HOME` or
    /// `~/.config`. This call does not touch the directory.
    pub fn of_user() -> Result<Self> {
        let named = env::var_os("VFS_KEYS").filter(|dir| !dir.is_empty()).map(PathBuf::from);
        let usual = || Some(crate::base::host::user_config_dir()?.join("keys"));
        named.or_else(usual).map(Self::at).ok_or_else(|| {
            Error::Unsupported("there is no home directory to keep keys in: set VFS_KEYS".into())
        })
    }

    /// Its directory.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// Creates an actor with a new key. Labels are unique within a keyring.
    pub fn create(&self, label: &str) -> Result<Actor> {
        let (actor, path) = (Actor::generate(label)?, self.path_of(label));
        let file = KeyFile { label: label.into(), ed25519_secret: to_hex(actor.key.as_bytes()) };
        let text = toml::to_string(&file).map_err(|error| Error::Engine(error.into()))?;
        let write = || {
            if !self.dir.exists() {
                host::create_directories_durably(&self.dir)?;
                host::make_private(&self.dir)?;
            }
            // A temporary file has mode 0600 from the start, so others can never read the key.
            let mut file = tempfile::NamedTempFile::new_in(&self.dir)?;
            file.write_all(text.as_bytes())?;
            file.as_file().sync_all()?;
            file.persist_noclobber(&path)?;
            host::sync_directory(&self.dir)
        };
        match write() {
            Err(cause) if cause.kind() == ErrorKind::AlreadyExists && path.exists() => {
                Err(Error::NameTaken { what: Namespace::ActorKey, name: label.into() })
            }
            written => written.map(|()| actor).map_err(Error::host(&self.dir)),
        }
    }

    /// The actor with this label or id.
    pub fn find(&self, name: &str) -> Result<Actor> {
        let (path, id) = (self.path_of(name), name.parse::<ActorId>().ok());
        if path.exists() {
            return read(&path);
        }
        let mut actors = self.list()?.into_iter();
        let found = actors.find(|actor| actor.label() == name || Some(actor.id()) == id);
        found.ok_or_else(|| Error::unknown(Namespace::ActorKey, name))
    }

    /// Every actor, sorted by label.
    pub fn list(&self) -> Result<Vec<Actor>> {
        let entries = match fs::read_dir(&self.dir) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries.map_err(Error::host(&self.dir))?,
        };
        let mut actors = Vec::new();
        for entry in entries {
            let path = entry.map_err(Error::host(&self.dir))?.path();
            if path.extension().is_some_and(|extension| extension == EXTENSION) {
                actors.push(read(&path)?);
            }
        }
        actors.sort_by(|a, b| a.label.cmp(&b.label));
        Ok(actors)
    }

    /// Returns the actor with this label, creating it if necessary. Without a label, returns the
    /// keyring's only actor if it has exactly one, and otherwise uses the label `user@host`.
    pub fn find_or_create(&self, label: Option<&str>) -> Result<Actor> {
        let label = match label {
            Some(label) => label.to_owned(),
            None => match <[Actor; 1]>::try_from(self.list()?) {
                Ok([only]) => return Ok(only),
                Err(_) => default_label(),
            },
        };
        match self.find(&label) {
            Err(Error::Unknown { .. }) => match self.create(&label) {
                Err(Error::NameTaken { .. }) => self.find(&label),
                created => created,
            },
            found => found,
        }
    }

    /// A key file is named after the hash of its label. If two processes create the same label at
    /// once, they race for one file name and only one succeeds.
    fn path_of(&self, label: &str) -> PathBuf {
        let hash = ContentHash::of(label.as_bytes());
        self.dir.join(to_hex(&hash.0[..12])).with_extension(EXTENSION)
    }
}

fn read(path: &Path) -> Result<Actor> {
    let refused = |why: &str| Error::host(path)(std::io::Error::other(why.to_owned()));
    let file = host::open_for_reading(path, true).map_err(Error::host(path))?;
    if file.metadata().map_err(Error::host(path))?.permissions().mode() & 0o077 != 0 {
        return Err(refused("others can read this key: give it mode 0600"));
    }
    let mut bytes = Vec::new();
    file.take(MAX_FILE_LEN).read_to_end(&mut bytes).map_err(Error::host(path))?;
    // The parser's own message would quote the secret.
    let parsed = vfs_search::decode(&bytes).and_then(|text| toml::from_str::<KeyFile>(&text).ok());
    let parts = parsed.and_then(|file| Some((file.label, from_hex(&file.ed25519_secret)?)));
    let (label, secret) = parts.ok_or_else(|| refused("this is not an actor's key"))?;
    Actor::from_secret(&label, &secret)
}

fn default_label() -> String {
    let usable = |text: String| {
        let text = text.trim();
        (1..100).contains(&text.len()).then(|| text.to_owned())
    };
    let user = ["USER", "LOGNAME"].into_iter().find_map(|name| usable(env::var(name).ok()?));
    let user = user.unwrap_or_else(|| format!("user{}", rustix::process::getuid().as_raw()));
    match crate::base::host::host_name().and_then(usable) {
        Some(host) => format!("{user}@{host}"),
        None => user,
    }
}
