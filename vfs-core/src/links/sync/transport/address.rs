//! A remote's address, with any credentials separated from the part that may be stored or shown.

use std::path::Path;

use crate::open::is_directory_remote;
use crate::{Error, Result, TransportFailure};
use vfs_backends::objects::S3Address;

/// The prefixes of well-known git hosts' access tokens.
const TOKEN_PREFIXES: [&str; 14] = [
    "ghp_",
    "gho_",
    "ghu_",
    "ghs_",
    "ghr_",
    "github_pat_",
    "glpat-",
    "gldt-",
    "glptt-",
    "glcbt-",
    "hf_",
    "ATBB",
    "ATCTT",
    "ATATT",
];

#[derive(Clone)]
pub(in crate::links::sync) struct Address {
    /// The address that is passed to git, including any credentials. It never starts with a dash,
    /// so git cannot take it for an option.
    pub given: String,
    /// The address without secrets, which may be stored and printed.
    pub shown: String,
    /// `shown` without any HTTP user name. This identifies the repository, since the user name only
    /// selects a credential.
    pub repository: String,
    secrets: Vec<String>,
}

impl Address {
    /// Reads a URL, `host:path` or a path, as git does.
    pub(in crate::links::sync) fn parse(text: &str) -> Result<Self> {
        Self::parse_or(text, "no remote has that name, and no repository is there")
    }

    /// Parses the address that a vault has saved for one of its remotes.
    pub(in crate::links::sync) fn parse_known(text: &str) -> Result<Self> {
        let address = Self::parse_or(text, "the remote is not there")?;
        if Path::new(text).read_dir().is_ok_and(|mut names| names.next().is_none()) {
            return Err(address.error("the directory is empty".into(), TransportFailure::Absent));
        }
        Ok(address)
    }

    /// Like [`parse`](Self::parse), but a directory need not exist if its parent does.
    pub(in crate::links::sync) fn parse_new(text: &str) -> Result<Self> {
        let (path, is_url) =
            (Path::new(text), text.split('/').next().is_some_and(|it| it.contains(':')));
        let name = path.file_name().and_then(|name| name.to_str());
        let Some(name) = name.filter(|name| !is_url && !path.exists() && !name.ends_with(".git"))
        else {
            return Self::parse_or(text, "no repository is there");
        };
        let parent =
            path.parent().and_then(Path::to_str).filter(|it| !it.is_empty()).unwrap_or(".");
        let parent = Self::of_path(parent, "the directory for the remote is not there")?;
        Ok(Self::without_secrets(&format!("{}/{name}", parent.given.trim_end_matches('/'))))
    }

    pub(in crate::links::sync) fn is_bucket(&self) -> bool {
        self.given.starts_with("s3://")
    }

    fn path(&self) -> Option<&Path> {
        Some(Path::new(&self.given)).filter(|path| path.is_absolute())
    }

    pub(in crate::links::sync) fn is_within(&self, dir: &Path) -> bool {
        self.path().is_some_and(|path| path.starts_with(dir))
    }

    pub(in crate::links::sync) fn is_object_store(&self) -> bool {
        self.is_bucket() || self.path().is_some_and(is_directory_remote)
    }

    /// Whether it is a bucket, or a path that is no git repository.
    pub(in crate::links::sync) fn may_become_object_store(&self) -> bool {
        let is_git = |path: &Path| {
            path.is_file() || ["HEAD", ".git"].iter().any(|it| path.join(it).exists())
        };
        self.is_bucket() || self.path().is_some_and(|path| !is_git(path))
    }

    /// `if_absent` describes a path that does not exist.
    fn parse_or(text: &str, if_absent: &str) -> Result<Self> {
        let is_remote = text.split('/').next().is_some_and(|start| start.contains(':'));
        if text.is_empty() {
            return Err(Error::InvalidInput("the remote's address is empty".into()));
        } else if text.get(..3).is_some_and(|scheme| scheme.eq_ignore_ascii_case("s3:")) {
            let address =
                text.parse::<S3Address>().map_err(|it| Error::InvalidInput(it.to_string()))?;
            return Ok(Self::without_secrets(&address.to_string()));
        } else if !is_remote || Path::new(text).exists() {
            return Self::of_path(text, if_absent);
        }
        let address = Self::of_url(text);
        if text.starts_with('-') || text.contains(char::is_control) {
            return Err(address.failure("that is not the address of a git repository"));
        }
        Ok(address)
    }

    fn of_path(text: &str, if_absent: &str) -> Result<Self> {
        let kind = TransportFailure::Absent;
        let failure = |detail| Error::Transport { remote: text.into(), detail, kind };
        let path = std::fs::canonicalize(text)
            .map_err(|cause| failure(format!("{if_absent}: {cause}")))?;
        let given = path.into_os_string().into_string();
        let given = given.map_err(|_| failure("its whole path is not UTF-8".into()))?;
        Ok(Self::without_secrets(&given))
    }

    fn without_secrets(text: &str) -> Self {
        Self { given: text.into(), shown: text.into(), repository: text.into(), secrets: vec![] }
    }

    pub(in crate::links::sync) fn of_url(text: &str) -> Self {
        let Some((scheme, rest)) =
            text.split_once("://").filter(|url| !matches!(url.0, "file" | "s3"))
        else {
            return Self::without_secrets(text);
        };
        // If a password contains an unescaped slash, the rest of the password must not be mistaken
        // for the URL's path.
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
        let (named, nameless) =
            (format!("{scheme}://{user}@{place}"), format!("{scheme}://{place}"));
        let (shown, repository, secrets) = if scheme.contains("ssh") && !user.is_empty() {
            (named.clone(), named, vec![password, query])
        } else if login == user && is_user_name(user) {
            (named, nameless, vec![query])
        } else {
            // When there is a password, the user name may be the secret, as in
            // `TOKEN:x-oauth-basic`.
            (nameless.clone(), nameless, vec![login, password, user, query])
        };
        let secrets = secrets.into_iter().filter(|text| !text.is_empty()).map(Into::into).collect();
        Self { given: text.into(), shown, repository, secrets }
    }

    /// The last component of the address, without `.git`.
    pub(in crate::links::sync) fn stem(&self) -> &str {
        let bare = self.shown.trim_end_matches('/').trim_end_matches(".git");
        bare.trim_end_matches('/').rsplit(['/', ':']).next().unwrap_or_default()
    }

    /// An error with this text, from which every credential is removed.
    pub(in crate::links::sync) fn failure(&self, detail: &str) -> Error {
        self.error(self.redact(detail), TransportFailure::Other)
    }

    pub(in crate::links::sync) fn error(&self, detail: String, kind: TransportFailure) -> Error {
        Error::Transport { remote: self.shown.clone(), detail, kind }
    }

    pub(in crate::links::sync) fn redact(&self, text: &str) -> String {
        let hide = |part: &str| {
            self.secrets.iter().fold(part.to_owned(), |text, secret| mask(&text, secret))
        };
        text.split(&self.given).map(hide).collect::<Vec<_>>().join(&self.shown)
    }
}

/// Replaces `secret` in `text`. A short one, such as the user name `u`, is left where it is only part
/// of a longer word.
fn mask(text: &str, secret: &str) -> String {
    const SHORT: usize = 4;
    let (mut masked, mut copied) = (String::new(), 0);
    for (start, _) in text.match_indices(secret) {
        let (before, after) = (&text[..start], &text[start + secret.len()..]);
        let is_in_word =
            before.ends_with(char::is_alphabetic) || after.starts_with(char::is_alphabetic);
        if secret.len() > SHORT || !is_in_word {
            masked.extend([&text[copied..start], "***"]);
            copied = start + secret.len();
        }
    }
    masked + &text[copied..]
}

/// Whether the text before the `@` of a URL with no password is a user name. Git hosts also accept
/// a token there, so this is a heuristic: a token has a known prefix, is a UUID, or has a long run
/// of random-looking characters.
fn is_user_name(text: &str) -> bool {
    const MAX_NAME_LEN: usize = 64;
    let is_random = |run: &str| {
        let class = |byte: &u8| (byte.is_ascii_digit(), byte.is_ascii_uppercase());
        let stretches = run.as_bytes().chunk_by(|a, b| class(a) == class(b)).count();
        let has_digit = run.contains(|letter: char| letter.is_ascii_digit());
        run.len() >= 32 || (run.len() >= 16 && stretches >= if has_digit { 5 } else { 9 })
    };
    let decoded = text.replace("%40", "@");
    let mut runs = decoded.split(|letter: char| !letter.is_ascii_alphanumeric());
    let is_uuid = text.len() >= 32 && text.chars().all(|it| it.is_ascii_hexdigit() || it == '-');
    (1..=MAX_NAME_LEN).contains(&text.len())
        && !TOKEN_PREFIXES.iter().any(|prefix| text.starts_with(prefix) && text.len() >= 16)
        && !is_uuid
        && !runs.any(is_random)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_user_name_is_masked_only_as_a_word() {
        let address = Address::of_url("https://u:hunter2@host.invalid/r");
        assert_eq!(
            address.redact("unable to log in as u, xhunter2x"),
            "unable to log in as ***, x***x"
        );
    }

    #[test]
    fn no_credential_is_shown() {
        for (given, shown) in [
            ("https://ann:hunter2@host.invalid/r.git", "https://host.invalid/r.git"),
            ("https://hunter2:@host.invalid:8443/r", "https://host.invalid:8443/r"),
            ("https://hunter2:x-oauth-basic@host.invalid/r", "https://host.invalid/r"),
            ("https://glpat-hunter2-abc-def@host.invalid/r", "https://host.invalid/r"),
            ("https://hunter2x9Kq04mZt7Lw@host.invalid/r", "https://host.invalid/r"),
            ("https://ann@host.invalid/r?token=hunter2", "https://ann@host.invalid/r"),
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
    fn a_user_name_is_told_from_a_token() {
        for name in [
            "ann",
            "AnnMarieFeatherstone",
            "ann.featherstonehaugh1984%40example.org",
            "x-access-token",
            "deploy-at-123456789012",
        ] {
            let address = Address::parse(&format!("https://{name}@host.invalid/r")).unwrap();
            assert_eq!(address.shown, address.given);
            assert_eq!(address.repository, "https://host.invalid/r");
        }
        for token in
            ["3f786850e387550fdab836ed7e6dc881de23001b", "1b4e28ba-2fa1-11d2-883f-0016d3cca427"]
        {
            assert!(!is_user_name(token), "{token}");
        }
    }

    #[test]
    fn no_address_can_pass_for_an_option() {
        for text in ["", "--mirror", "-x:path", "--receive-pack=x", "host:a\nb"] {
            assert!(Address::parse(text).is_err(), "{text}");
        }
    }
}
