//! The description of a route. Requests are matched and checked against it, and the OpenAPI
//! document is made from it.

use schemars::{JsonSchema, Schema, SchemaGenerator};

use super::call::Call;
use super::refusal::Result;
use super::service::Work;

pub(super) struct Route {
    /// The name that a generated client gives it.
    pub id: &'static str,
    pub method: &'static str,
    /// May end in a `{parameter}`, which takes the rest of the URL's path.
    pub path: &'static str,
    pub about: &'static str,
    pub own_params: &'static [Param],
    pub headers: &'static [Param],
    pub input: Input,
    pub output: Output,
    /// Those that mean success.
    pub statuses: &'static [u16],
    pub work: Work,
    /// Whether a token that is held to one branch is refused.
    pub needs_whole_vault: bool,
    pub run: fn(&mut Call) -> Result,
}

#[derive(Clone, Copy)]
pub(super) enum Input {
    Nothing,
    Bytes,
    Json(fn(&mut SchemaGenerator) -> Schema),
}

impl Input {
    pub(super) const fn json<T: JsonSchema>() -> Self {
        Self::Json(SchemaGenerator::subschema_for::<T>)
    }
}

#[derive(Clone, Copy)]
pub(super) enum Output {
    /// The name of one of the [shapes](super::shapes).
    Json(&'static str),
    /// A media type.
    Other(&'static str),
}

/// A parameter in a URL's query, or a header.
pub(super) struct Param {
    pub name: &'static str,
    pub kind: Kind,
    pub about: &'static str,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Text,
    RequiredText,
    /// Text that may be given several times.
    Texts,
    Number,
    RequiredNumber,
    Flag,
}

impl Param {
    pub(super) fn is_required(&self) -> bool {
        matches!(self.kind, Kind::RequiredText | Kind::RequiredNumber)
    }
}

pub(super) const fn param(name: &'static str, kind: Kind, about: &'static str) -> Param {
    Param { name, kind, about }
}

pub(super) const LIMIT: Param =
    param("limit", Kind::Number, "The most items in the page: 100 by default, and at most 1,000.");
pub(super) const CURSOR: Param = param("cursor", Kind::Text, "The `next` of the previous page.");
pub(super) const VERSION: Param =
    param("version", Kind::Number, "One of the file's versions, in place of the current one.");
pub(super) const IDEMPOTENCY_KEY: Param = param(
    "Idempotency-Key",
    Kind::Text,
    "Makes a retry safe: the change is made once, however often it is sent with this key.",
);

const POINT: [Param; 2] = [
    param("branch", Kind::Text, "The branch. The default is the token's, or else the server's."),
    param("at", Kind::Text, "A point in the past: a seq, a snapshot, or a date or time."),
];
const COMMIT: [Param; 2] = [
    param("message", Kind::Text, "A message for the commit."),
    param("meta", Kind::Texts, "KEY=VALUE, as metadata for the commit."),
];

impl Route {
    /// A quick `GET`, from which other routes differ in some fields.
    pub(super) const fn get(
        id: &'static str,
        path: &'static str,
        output: Output,
        run: fn(&mut Call) -> Result,
    ) -> Self {
        Self {
            id,
            method: "GET",
            path,
            about: "",
            own_params: &[],
            headers: &[],
            input: Input::Nothing,
            output,
            statuses: &[200],
            work: Work::Lookup,
            needs_whole_vault: false,
            run,
        }
    }

    pub(super) fn writes(&self) -> bool {
        self.work == Work::Write
    }

    pub(super) fn params(&self) -> impl Iterator<Item = &'static Param> + use<> {
        self.own_params.iter().chain(&POINT).chain(if self.writes() { &COMMIT[..] } else { &[] })
    }

    /// What stands for the route's parameter in `path`, if the route has that path.
    pub(super) fn matches<'a>(&self, path: &'a str) -> Option<&'a str> {
        match self.path.split_once("/{") {
            None => (path == self.path).then_some(""),
            Some((start, _)) => match path.strip_prefix(start)? {
                "" => Some(""),
                rest => rest.strip_prefix('/'),
            },
        }
    }
}
