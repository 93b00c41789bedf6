//! Where a remote is, with any credential kept apart.

use std::path::Path;

use crate::{Error, Result};

#[derive(Clone)]
pub(in crate::sync) struct Address {
    /// What git is given. It never starts with a dash.
    pub(super) given: String,
    /// What may be stored and printed.
    pub shown: String,
    secrets: Vec<String>,
}

impl Address {
    /// Reads a URL, `host:path` or a path, as git does.
    pub(in crate::sync) fn parse(text: &str) -> Result<Self> {
        let is_remote = text.split('/').next().is_some_and(|start| start.contains(':'));
        if text.is_empty() {
            return Err(Error::InvalidInput("the remote's address is empty".into()));
        } else if !is_remote || Path::new(text).exists() {
            return Self::of_path(text);
        }
        let address = Self::of_url(text);
        if text.starts_with('-') || text.contains(char::is_control) {
            return Err(address.failure("that is not the address of a git repository"));
        }
        Ok(address)
    }

    fn of_path(text: &str) -> Result<Self> {
        let failure = |detail| Error::Transport { remote: text.into(), detail };
        let path = std::fs::canonicalize(text).map_err(|cause| {
            failure(format!("no remote has that name, and no repository is there: {cause}"))
        })?;
        let given = path.into_os_string().into_string();
        let given = given.map_err(|_| failure("its whole path is not UTF-8".into()))?;
        Ok(Self { shown: given.clone(), given, secrets: Vec::new() })
    }

    fn of_url(text: &str) -> Self {
        let Some((scheme, rest)) = text.split_once("://").filter(|url| url.0 != "file") else {
            return Self { given: text.into(), shown: text.into(), secrets: Vec::new() };
        };
        // An unescaped slash in a password must not make the rest of it pass for a path.
        let (authority, _) = rest.split_once('/').unwrap_or((rest, ""));
        let is_port = |text: &str| text.ends_with(']') || text.parse::<u16>().is_ok();
        let is_cut = !authority.contains('@')
            && authority.rsplit_once(':').is_some_and(|(_, port)| !is_port(port));
        let (login, place) = match if is_cut { rest } else { authority }.rfind('@') {
            Some(at) => (&rest[..at], &rest[at + 1..]),
            None => ("", rest),
        };
        let (place, query) = place.split_once('?').unwrap_or((place, ""));
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        // Over HTTP the user's name is often a token.
        let (shown, secrets) = match scheme.contains("ssh") && !user.is_empty() {
            true => (format!("{scheme}://{user}@{place}"), vec![password, query]),
            false => (format!("{scheme}://{place}"), vec![login, password, user, query]),
        };
        let secrets = secrets.into_iter().filter(|text| !text.is_empty()).map(Into::into).collect();
        Self { given: text.into(), shown, secrets }
    }

    pub(super) fn is_path(&self) -> bool {
        self.given.starts_with('/')
    }

    /// Its last part, without `.git`.
    pub(in crate::sync) fn stem(&self) -> &str {
        let bare = self.shown.trim_end_matches('/').trim_end_matches(".git");
        bare.trim_end_matches('/').rsplit(['/', ':']).next().unwrap_or_default()
    }

    /// An error with this text, from which every credential is removed.
    pub(in crate::sync) fn failure(&self, detail: &str) -> Error {
        let hide = |part: &str| {
            self.secrets.iter().fold(part.to_owned(), |text, secret| text.replace(secret, "***"))
        };
        let parts: Vec<_> = detail.split(&self.given).map(hide).collect();
        Error::Transport { remote: self.shown.clone(), detail: parts.join(&self.shown) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_credential_is_shown() {
        for (given, shown) in [
            ("https://ann:hunter2@host.invalid/r.git", "https://host.invalid/r.git"),
            ("https://hunter2@host.invalid:8443/r", "https://host.invalid:8443/r"),
            ("https://ann:a@hunter2@host.invalid/r", "https://host.invalid/r"),
            ("https://ann:x/hunter2@host.invalid/r", "https://host.invalid/r"),
            ("https://host.invalid/r?token=hunter2", "https://host.invalid/r"),
            ("https://host.invalid:80/a@b/r", "https://host.invalid:80/a@b/r"),
            ("ssh://git:hunter2@host.invalid/r", "ssh://git@host.invalid/r"),
            ("git@host.invalid:team/r.git", "git@host.invalid:team/r.git"),
        ] {
            let address = Address::parse(given).unwrap();
            assert_eq!((address.shown.as_str(), address.stem()), (shown, "r"));
            let error = address.failure(&format!("no `{given}`, {}", given.replace("://", " ")));
            assert!(!error.to_string().contains("hunter2"), "{error}");
        }
    }

    #[test]
    fn no_address_can_pass_for_an_option() {
        for text in ["", "--mirror", "-x:path", "--receive-pack=x", "host:a\nb"] {
            assert!(Address::parse(text).is_err(), "{text}");
        }
    }
}
