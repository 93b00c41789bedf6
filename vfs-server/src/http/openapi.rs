//! The OpenAPI document, made from the table of routes.

use schemars::SchemaGenerator;
use schemars::generate::SchemaSettings;
use serde_json::{Value, json};

use super::call::Call;
use super::refusal::Result;
use super::reply::Reply;
use super::route::{Input, Kind, Output, Param, Route};
use super::{routes, shapes};

pub(super) const ROUTES: &[Route] = &[Route {
    about: "Read this document.",
    ..Route::get("openapi", "/api/v1/openapi.json", Output::Other("application/json"), serve)
}];

fn serve(_: &mut Call) -> Result {
    Ok(Reply::bytes("application/json", format!("{:#}\n", document())))
}

pub(super) fn document() -> Value {
    let settings = SchemaSettings::draft2020_12()
        .with(|it| it.definitions_path = "/components/schemas".into());
    let (mut bodies, mut paths) = (settings.into_generator(), json!({}));
    for route in routes::all().filter(|route| route.path.starts_with("/api/")) {
        paths[route.path][route.method.to_lowercase()] = operation(route, &mut bodies);
    }
    let mut schemas = bodies.take_definitions(true);
    // Generators name a class after its title.
    let operations = schemas.get_mut("Operation").and_then(|it| it["oneOf"].as_array_mut());
    for operation in operations.into_iter().flatten() {
        operation["title"] =
            format!("op_{}", operation["properties"]["op"]["const"].as_str().unwrap_or_default())
                .into();
    }
    schemas.extend(shapes::schemas());
    json!({
        "openapi": "3.1.0",
        "info": {"title": "vfs", "version": "1", "description": "A later release may add routes, parameters and fields, and takes none away."},
        "security": [{"token": []}],
        "paths": paths,
        "components": {"schemas": schemas, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    })
}

fn operation(route: &Route, bodies: &mut SchemaGenerator) -> Value {
    let in_path = route.path.split_once('{').map(|(_, rest)| {
        json!({"name": rest.trim_end_matches('}'), "in": "path", "required": true, "schema": {"type": "string"},
            "description": "Percent-encoded bytes. A slash may be encoded or not."})
    });
    let in_query = route.params().map(|param| parameter(param, "query"));
    let parameters = in_path
        .into_iter()
        .chain(in_query)
        .chain(route.headers.iter().map(|param| parameter(param, "header")));
    let binary = json!({"schema": {"type": "string", "format": "binary"}});
    let of_shape = |name| json!({"application/json": {"schema": shapes::schema(name)}});
    let content = match route.output {
        Output::Json(shape) => of_shape(shape),
        Output::Other("application/json") => of_shape("any"),
        Output::Other(media_type) => json!({media_type: binary}),
    };
    let mut operation = json!({
        "operationId": route.id,
        "summary": route.about,
        "parameters": Vec::from_iter(parameters),
        "responses": {"default": {"description": "Nothing was changed, unless the code is `outcome_unknown`.", "content": of_shape("Failure")}},
    });
    for status in route.statuses {
        let reason =
            hyper::StatusCode::from_u16(*status).ok().and_then(|status| status.canonical_reason());
        operation["responses"][status.to_string()] = match status {
            304 => json!({"description": reason}),
            _ => json!({"description": reason, "content": content}),
        };
    }
    let body = match route.input {
        Input::Nothing => return operation,
        Input::Bytes => json!({"application/octet-stream": binary}),
        Input::Json(schema) => json!({"application/json": {"schema": schema(bodies)}}),
    };
    operation["requestBody"] = json!({"required": true, "content": body});
    operation
}

fn parameter(param: &Param, place: &str) -> Value {
    let kind = match param.kind {
        Kind::Text | Kind::RequiredText => "string",
        Kind::Texts => "[string]",
        Kind::Number | Kind::RequiredNumber => "integer",
        Kind::Flag => "boolean",
    };
    json!({"name": param.name, "in": place, "description": param.about, "required": param.is_required(), "schema": shapes::schema(kind)})
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_document_is_the_one_that_is_promised() {
        snapshot_testing::assert_eq_or_update(
            format!("{:#}\n", super::document()),
            "../tests/promises/openapi.json",
        );
    }
}
