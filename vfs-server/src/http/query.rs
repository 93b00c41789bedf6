//! The parameters after a URL's `?`.

use percent_encoding::percent_decode_str;

use super::refusal::{Refusal, Result};
use super::route::{Kind, Route};

/// The values are bytes, since a path need not be UTF-8.
pub(super) struct Query(Vec<(&'static str, Vec<u8>)>);

impl Query {
    /// Refuses a parameter that the route lacks. Ignoring it would do something other than what
    /// the client meant.
    pub(super) fn parse(text: &str, route: &Route) -> Result<Self> {
        let decode = |text: &str| Vec::from_iter(percent_decode_str(&text.replace('+', " ")));
        let mut query = Self(Vec::new());
        for pair in text.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            let name = String::from_utf8_lossy(&decode(name)).into_owned();
            let Some(param) = route.params().find(|param| param.name == name) else {
                let known = Vec::from_iter(route.params().map(|param| param.name)).join(", ");
                return Err(Refusal::invalid(format!(
                    "this route has no parameter `{name}`: it takes {known}"
                )));
            };
            if param.kind != Kind::Texts && query.bytes(param.name).is_some() {
                return Err(Refusal::invalid(format!("`{name}` is given twice")));
            }
            query.0.push((param.name, decode(value)));
        }
        match route.params().find(|param| param.is_required() && query.bytes(param.name).is_none())
        {
            Some(param) => {
                Err(Refusal::invalid(format!("the parameter `{}` is missing", param.name)))
            }
            None => Ok(query),
        }
    }

    pub(super) fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a [u8]> {
        self.0.iter().filter(move |(given, _)| *given == name).map(|(_, value)| &value[..])
    }

    pub(super) fn bytes<'a>(&'a self, name: &'a str) -> Option<&'a [u8]> {
        self.all(name).next()
    }

    pub(super) fn texts<'a>(&'a self, name: &'a str) -> impl Iterator<Item = Result<&'a str>> {
        self.all(name).map(move |value| {
            str::from_utf8(value).map_err(|_| Refusal::invalid(format!("`{name}` is not UTF-8")))
        })
    }

    pub(super) fn text<'a>(&'a self, name: &'a str) -> Result<Option<&'a str>> {
        self.texts(name).next().transpose()
    }

    pub(super) fn number(&self, name: &str) -> Result<Option<u64>> {
        let parse = |text: &str| {
            text.parse().map_err(|_| {
                Refusal::invalid(format!("`{name}` must be a whole number, and is `{text}`"))
            })
        };
        self.text(name)?.map(parse).transpose()
    }

    pub(super) fn flag(&self, name: &str) -> Result<bool> {
        match self.text(name)? {
            None | Some("false" | "0") => Ok(false),
            Some("" | "true" | "1") => Ok(true),
            Some(other) => {
                Err(Refusal::invalid(format!("`{name}` must be true or false, and is `{other}`")))
            }
        }
    }
}
