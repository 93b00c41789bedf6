//! The settings for working with others: leases, trust and a remote's snapshots.

use serde::{Deserialize, Serialize};

use crate::base::model::Namespace;
use crate::{Error, Result};

const SNAPSHOT_COMMITS: u32 = 1000;
const SNAPSHOT_DAYS: u32 = 30;

/// What a commit does about a path that another actor has leased.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Policy {
    Off,
    #[default]
    Warn,
    Require,
}

/// Whose pushes are accepted.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Trust {
    #[default]
    Any,
    Trusted,
}

const POLICIES: [(&str, Policy); 3] =
    [("off", Policy::Off), ("warn", Policy::Warn), ("require", Policy::Require)];
const TRUSTS: [(&str, Trust); 2] = [("any", Trust::Any), ("trusted", Trust::Trusted)];

#[derive(Debug, Default, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct LockRules {
    policy: Option<Policy>,
    #[serde(flatten)]
    pub(super) other: toml::Table,
}

#[derive(Debug, Default, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct SyncRules {
    accept: Option<Trust>,
    snapshot_commits: Option<u32>,
    snapshot_days: Option<u32>,
    #[serde(flatten)]
    pub(super) other: toml::Table,
}

/// A setting's name, value and description.
type SettingFields = (&'static str, Option<String>, &'static str);

pub(super) fn is_unset<T: Default + PartialEq>(rules: &T) -> bool {
    *rules == T::default()
}

impl LockRules {
    pub(crate) fn policy(&self) -> Policy {
        self.policy.unwrap_or_default()
    }

    pub(super) fn settings(&self) -> [SettingFields; 1] {
        let meaning = "for a change under another's lease: off, warn, or require to refuse it";
        [("lock.policy", word(&POLICIES, self.policy()), meaning)]
    }

    pub(super) fn set_policy(&mut self, value: Option<&str>) -> Result<()> {
        self.policy = value.map(|text| choice(&POLICIES, text)).transpose()?;
        Ok(())
    }
}

impl SyncRules {
    pub(crate) fn accept(&self) -> Trust {
        self.accept.unwrap_or_default()
    }

    /// The number of commits, and of days, after which a push adds a log snapshot. 0 means never.
    pub(crate) fn snapshot_after(&self) -> (u32, u32) {
        (
            self.snapshot_commits.unwrap_or(SNAPSHOT_COMMITS),
            self.snapshot_days.unwrap_or(SNAPSHOT_DAYS),
        )
    }

    pub(super) fn settings(&self) -> [SettingFields; 3] {
        let (commits, days) = self.snapshot_after();
        [
            (
                "sync.accept",
                word(&TRUSTS, self.accept()),
                "whose pushes to accept: any actor's, or only trusted ones'",
            ),
            (
                "sync.snapshot_commits",
                Some(commits.to_string()),
                "commits between a remote's snapshots; 0 for no such rule",
            ),
            (
                "sync.snapshot_days",
                Some(days.to_string()),
                "days between a remote's snapshots; 0 for no such rule",
            ),
        ]
    }

    pub(super) fn set(&mut self, name: &str, value: Option<&str>) -> Result<()> {
        let count = |text: &str| {
            text.parse().map_err(|_| Error::InvalidInput(format!("`{text}` is not a count")))
        };
        match name {
            "sync.accept" => self.accept = value.map(|text| choice(&TRUSTS, text)).transpose()?,
            "sync.snapshot_commits" => self.snapshot_commits = value.map(count).transpose()?,
            "sync.snapshot_days" => self.snapshot_days = value.map(count).transpose()?,
            _ => return Err(Error::unknown(Namespace::Setting, name)),
        }
        Ok(())
    }
}

fn word<T: PartialEq>(choices: &[(&str, T)], value: T) -> Option<String> {
    choices.iter().find(|choice| choice.1 == value).map(|choice| choice.0.to_owned())
}

fn choice<T: Copy>(choices: &[(&str, T)], text: &str) -> Result<T> {
    choices.iter().find(|choice| choice.0 == text).map(|choice| choice.1).ok_or_else(|| {
        let words: Vec<_> = choices.iter().map(|choice| choice.0).collect();
        Error::InvalidInput(format!("`{text}` is not one of {}", words.join(", ")))
    })
}
