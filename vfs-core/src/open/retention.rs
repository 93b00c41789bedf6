//! The `retention` settings: what a prune keeps when it is given no rule.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use toml::Value;

use crate::base::model::Namespace;
use crate::syntax::date::parse_age;
use crate::{Error, Result};

const UNLIMITED: &str = "unlimited";

/// A period of the local calendar, of which a prune can keep the last state.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Period {
    /// From midnight to midnight.
    Day,
    /// From Monday to Sunday, as in ISO 8601.
    Week,
    /// A calendar month.
    Month,
    /// A calendar year.
    Year,
}

impl Period {
    pub(crate) const ALL: [Self; 4] = [Self::Day, Self::Week, Self::Month, Self::Year];

    /// `daily`, `weekly`, `monthly` or `yearly`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Day => "daily",
            Self::Week => "weekly",
            Self::Month => "monthly",
            Self::Year => "yearly",
        }
    }

    /// Reads a number of periods as people type it. `unlimited` gives [`u64::MAX`].
    pub fn parse_count(text: &str) -> Result<u64> {
        let invalid = |_| Error::InvalidInput(format!("`{text}` is not a count, or `{UNLIMITED}`"));
        if text == UNLIMITED {
            Ok(u64::MAX)
        } else {
            text.parse::<u32>().map(u64::from).map_err(invalid)
        }
    }

    /// The name of this period's setting, and what it means.
    const fn setting(self) -> (&'static str, &'static str) {
        match self {
            Self::Day => ("retention.keep_daily", "days whose last state a prune keeps"),
            Self::Week => ("retention.keep_weekly", "weeks whose last state a prune keeps"),
            Self::Month => ("retention.keep_monthly", "months whose last state a prune keeps"),
            Self::Year => ("retention.keep_yearly", "years whose last state a prune keeps"),
        }
    }
}

/// A prune's rules, whether from its options or from the settings.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
pub(crate) struct RetentionRules {
    pub keep: Option<u64>,
    pub older_than: Option<Duration>,
    /// How many of each period, in the order of [`Period::ALL`].
    pub periods: [Option<u64>; 4],
}

impl RetentionRules {
    /// The calendar rules that keep something. As in restic, a count of 0 turns a rule off.
    pub(crate) fn calendar(&self) -> impl Iterator<Item = (Period, u64)> + use<> {
        let counts = self.periods.map(Option::unwrap_or_default);
        Period::ALL.into_iter().zip(counts).filter(|(_, count)| *count > 0)
    }

    pub(crate) fn is_by_calendar(&self) -> bool {
        self.calendar().next().is_some()
    }

    pub(crate) fn is_by_version(&self) -> bool {
        self.keep.is_some() || self.older_than.is_some()
    }
}

#[derive(Debug, Default, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct RetentionSettings {
    keep: Option<u64>,
    older_than: Option<String>,
    /// Each of these is a number, or `unlimited`.
    keep_daily: Option<Value>,
    keep_weekly: Option<Value>,
    keep_monthly: Option<Value>,
    keep_yearly: Option<Value>,
    #[serde(flatten)]
    pub(super) other: toml::Table,
}

impl RetentionSettings {
    /// Fails with the name of the setting that is wrong.
    pub(super) fn rules(&self) -> Result<RetentionRules, (&'static str, Error)> {
        if self.keep == Some(0) {
            let problem = Error::InvalidInput("retention.keep must be at least 1".into());
            return Err(("retention.keep", problem));
        }
        let older_than = self.older_than.as_deref().map(parse_age).transpose();
        let older_than = older_than.map_err(|error| ("retention.older_than", error.into()))?;
        let mut periods = [None; 4];
        for (period, count) in Period::ALL.into_iter().zip(&mut periods) {
            let parsed = self.count(period).as_deref().map(Period::parse_count).transpose();
            *count = parsed.map_err(|error| (period.setting().0, error))?;
        }
        Ok(RetentionRules { keep: self.keep, older_than, periods })
    }

    /// Like [`rules`](Self::rules), but fails on an unknown one. A rule that is misspelt, or from a
    /// later release, may be the one that should keep a version.
    pub(crate) fn to_apply(&self) -> Result<RetentionRules> {
        match self.other.keys().next() {
            Some(key) => Err(Error::InvalidConfig(format!(
                "it has `retention.{key}`, which is no setting: there are `keep`, `older_than`, \
                 `keep_daily`, `keep_weekly`, `keep_monthly` and `keep_yearly`"
            ))),
            None => self.rules().map_err(|(_, error)| error),
        }
    }

    /// Fails if the first release would misread these settings. It would ignore the calendar rules,
    /// and by the others drop what they keep. With calendar rules alone, it refuses to prune.
    pub(super) fn check_for_format_1(&self) -> Result<()> {
        match self.rules() {
            Ok(rules) if rules.is_by_calendar() && rules.is_by_version() => {
                let problem = "calendar settings together with `retention.keep` or \
                    `retention.older_than` need format 2, since the first release would prune by \
                    those alone: run `vfs upgrade`";
                Err(Error::Unsupported(problem.into()))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn settings(&self) -> Vec<(&'static str, Option<String>, &'static str)> {
        let (keep, older_than) = (self.keep.map(|keep| keep.to_string()), self.older_than.clone());
        let by_version = [
            ("retention.keep", keep, "versions that a prune keeps"),
            ("retention.older_than", older_than, "the age past which a prune drops a version"),
        ];
        let by_calendar = Period::ALL.map(|it| (it.setting().0, self.count(it), it.setting().1));
        by_version.into_iter().chain(by_calendar).collect()
    }

    pub(super) fn set(&mut self, name: &str, value: Option<&str>) -> Result<()> {
        let count = match name {
            "retention.keep" => {
                let count = |text: &str| {
                    let count = text.parse::<u32>().map(u64::from);
                    count.map_err(|_| Error::InvalidInput(format!("`{text}` is not a count")))
                };
                self.keep = value.map(count).transpose()?;
                return Ok(());
            }
            "retention.older_than" => {
                self.older_than = value.map(str::to_owned);
                return Ok(());
            }
            "retention.keep_daily" => &mut self.keep_daily,
            "retention.keep_weekly" => &mut self.keep_weekly,
            "retention.keep_monthly" => &mut self.keep_monthly,
            "retention.keep_yearly" => &mut self.keep_yearly,
            _ => return Err(Error::unknown(Namespace::Setting, name)),
        };
        let stored = |count: u64| i64::try_from(count).map_or(UNLIMITED.into(), Value::Integer);
        *count = value.map(Period::parse_count).transpose()?.map(stored);
        Ok(())
    }

    fn count(&self, period: Period) -> Option<String> {
        let value = match period {
            Period::Day => &self.keep_daily,
            Period::Week => &self.keep_weekly,
            Period::Month => &self.keep_monthly,
            Period::Year => &self.keep_yearly,
        };
        value.as_ref().map(|value| value.as_str().map_or_else(|| value.to_string(), String::from))
    }
}
