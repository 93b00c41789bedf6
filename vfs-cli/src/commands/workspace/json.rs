//! The JSON fields that describe a workspace.

use vfs_core::json::Object;
use vfs_core::workspace::{Workspace, WorkspaceInfo};

pub trait WorkspaceFields {
    fn workspace(self, workspace: &Workspace) -> Self;

    fn workspace_info(self, info: &WorkspaceInfo) -> Self;
}

impl WorkspaceFields for Object {
    fn workspace(self, workspace: &Workspace) -> Self {
        self.field("id", workspace.id().to_string())
            .field("name", workspace.name())
            .field("branch", workspace.vault().branch())
            .host_path("path", workspace.dir())
    }

    fn workspace_info(self, info: &WorkspaceInfo) -> Self {
        self.field("id", info.id.to_string())
            .field("name", &info.name)
            .field("branch", &info.branch)
            .host_path("path", &info.dir)
            .field("parent", info.parent.map(|parent| parent.to_string()))
            .field("depth", info.depth)
            .field("root", info.is_root)
            .field("state", info.state.name())
    }
}
