//! The tools, in the terms of the `rmcp` crate.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use rmcp::model::{
    self, CallToolRequestParams, CallToolResponse, CallToolResult, ContentBlock, Implementation,
    ListToolsResult, PaginatedRequestParams, ServerCapabilities, ServerConfig, ToolAnnotations,
};
use rmcp::service::RequestContext;
use rmcp::{ErrorData, RoleServer, ServerHandler};
use serde_json::{Value, json};
use tokio::sync::Mutex;
use vfs_core::ErrorCode;

use super::answer::Answer;
use super::failure::Failure;
use super::session::Session;
use super::tool::{Effect, Tool};
use super::tools;

#[derive(Clone)]
pub(super) struct Handler {
    /// Calls take turns in the order of their arrival, so an edit sees the one that was sent before it.
    session: Arc<Mutex<Session>>,
    tools: Arc<[Tool]>,
    branch: String,
    read_only: bool,
}

impl Handler {
    pub(super) fn new(session: Session, read_only: bool) -> Self {
        let branch = session.branch().into();
        Self {
            session: Arc::new(Mutex::new(session)),
            tools: tools::all().into(),
            branch,
            read_only,
        }
    }

    pub(super) async fn finish_calls(&self) {
        drop(self.session.lock().await);
    }

    fn offers(&self, tool: &Tool) -> bool {
        !self.read_only || tool.effect == Effect::Reads
    }
}

impl ServerHandler for Handler {
    fn get_info(&self) -> ServerConfig {
        let changes = if self.read_only {
            "It is read-only."
        } else {
            "Each change is a commit, which `undo` takes back."
        };
        ServerConfig::new(ServerCapabilities::builder().enable_tools().build())
            .with_server_info(Implementation::new("vfs", env!("CARGO_PKG_VERSION")))
            .with_instructions(format!(
                "These tools work on the branch `{}` of a versioned file vault, whose root is `/`. {changes} \
                 Use `search` to find files by their words, also in PDFs and office files, and `grep` for exact text.",
                self.branch
            ))
    }

    async fn list_tools(
        &self,
        _: Option<PaginatedRequestParams>,
        _: RequestContext<RoleServer>,
    ) -> Result<ListToolsResult, ErrorData> {
        Ok(ListToolsResult::with_all_items(
            self.tools.iter().filter(|tool| self.offers(tool)).map(describe).collect(),
        ))
    }

    async fn call_tool(
        &self,
        request: CallToolRequestParams,
        context: RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ErrorData> {
        let Some(tool) = self.tools.iter().find(|tool| tool.name == request.name).cloned() else {
            return Err(ErrorData::invalid_params(
                format!("there is no tool `{}`", request.name),
                None,
            ));
        };
        if !self.offers(&tool) {
            let refusal = Failure::new(
                ErrorCode::ReadOnly,
                "this server is read-only. Tell the user what you would change.",
            );
            return Ok(result(Err(refusal)).into());
        }
        let (mut session, arguments) =
            (self.session.clone().lock_owned().await, request.arguments.unwrap_or_default());
        if context.ct.is_cancelled() {
            return Ok(
                result(Err(Failure::new(ErrorCode::Cancelled, "the call was cancelled"))).into()
            );
        }
        let answer = tokio::task::spawn_blocking(move || tool.call(&mut session, arguments)).await;
        answer
            .map(|answer| result(answer).into())
            .map_err(|fault| ErrorData::internal_error(fault.to_string(), None))
    }
}

fn describe(tool: &Tool) -> model::Tool {
    let annotations = ToolAnnotations::new()
        .read_only(tool.effect == Effect::Reads)
        .destructive(tool.effect == Effect::Replaces)
        .open_world(false);
    model::Tool::new(tool.name, tool.about, tool.schema.clone()).with_annotations(annotations)
}

/// Like the reference server's, a text is also the field `content` of the structured result.
fn result(answer: Result<Answer, Failure>) -> CallToolResult {
    let with = |mut result: CallToolResult, structured: Value| {
        result.structured_content = Some(structured);
        result
    };
    match answer {
        Ok(Answer::Text(text)) => {
            with(CallToolResult::success(vec![ContentBlock::text(&text)]), json!({"content": text}))
        }
        Ok(Answer::Media { media_type, bytes, uri }) => {
            let data = BASE64_STANDARD.encode(bytes);
            CallToolResult::success(vec![match media_type.split('/').next() {
                Some("image") => ContentBlock::image(data, media_type),
                Some("audio") => ContentBlock::audio(data, media_type),
                _ => ContentBlock::resource(
                    model::ResourceContents::blob(data, uri).with_mime_type(media_type),
                ),
            }])
        }
        Err(failure) => with(
            CallToolResult::error(vec![ContentBlock::text(failure.to_string())]),
            failure.to_json(),
        ),
    }
}
