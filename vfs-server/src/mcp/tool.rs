//! A tool: its description, and a function whose argument type gives its schema.

use std::sync::Arc;

use schemars::JsonSchema;
use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::failure::{Failure, Result};
use super::session::Session;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Effect {
    Reads,
    Adds,
    Replaces,
}

type Arguments = Map<String, Value>;
type Run = dyn Fn(&mut Session, Arguments) -> Result + Send + Sync;

#[derive(Clone)]
pub(super) struct Tool {
    pub name: &'static str,
    pub about: &'static str,
    pub effect: Effect,
    pub schema: Arc<Arguments>,
    run: Arc<Run>,
}

impl Tool {
    pub(super) fn new<A: DeserializeOwned + JsonSchema + 'static>(
        name: &'static str,
        effect: Effect,
        run: fn(&mut Session, A) -> Result,
        about: &'static str,
    ) -> Self {
        let run = move |session: &mut Session, mut arguments: Arguments| {
            // Some models send null for each argument that they leave out.
            arguments.retain(|_, value| !value.is_null());
            let unreadable = |error| {
                Failure::invalid(format!("{error}. Correct the arguments, and call {name} again."))
            };
            run(session, serde_json::from_value(arguments.into()).map_err(unreadable)?)
        };
        Self { name, about, effect, schema: Arc::new(schema_of::<A>()), run: Arc::new(run) }
    }

    pub(super) fn call(&self, session: &mut Session, arguments: Arguments) -> Result {
        session.tool = self.name;
        (self.run)(session, arguments)
    }
}

/// Keeps to the part of JSON Schema that every model's API takes: no references, lists of types
/// or formats.
fn schema_of<A: JsonSchema>() -> Arguments {
    let simplify = |schema: &mut schemars::Schema| {
        schema.remove("format");
        schema.remove("title");
        if let Some(kind) = schema.get("type").and_then(|kinds| kinds.get(0)).cloned() {
            schema.insert("type".into(), kind);
        }
    };
    let settings = SchemaSettings::draft2020_12()
        .with(|it| (it.inline_subschemas, it.meta_schema) = (true, None));
    let generator = settings.with_transform(RecursiveTransform(simplify)).into_generator();
    let mut schema = generator.into_root_schema_for::<A>().ensure_object().clone();
    schema.entry("properties").or_insert(Map::new().into());
    schema
}
