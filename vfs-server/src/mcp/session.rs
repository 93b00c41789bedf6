//! One client's hold on its branch. Tools reach the vault only through here.

use vfs_core::{Error, ErrorCode, Seq, Transaction, Vault, VaultPath, View, When};

use super::failure::{Failure, Result};
use crate::own_branch;
use crate::position::Position;

pub(super) struct Session {
    vault: Vault,
    /// The tool that is being called.
    pub tool: &'static str,
    /// Every commit that this client has made.
    made: Vec<Seq>,
    /// Those that `undo` has yet to take back, oldest first.
    pub undoable: Vec<Seq>,
    /// A vault of format 1 cannot keep metadata on a commit.
    takes_meta: bool,
}

impl Session {
    pub(super) fn new(vault: &Vault) -> vfs_core::Result<Self> {
        let (vault, takes_meta) =
            (vault.on_branch(vault.branch())?, vault.view()?.stats()?.format > 1);
        Ok(Self { vault, tool: "", made: Vec::new(), undoable: Vec::new(), takes_meta })
    }

    pub(super) fn branch(&self) -> &str {
        self.vault.branch()
    }

    pub(super) fn head(&self) -> Result<View> {
        Ok(self.vault.view()?)
    }

    /// The head, or the point that `at` names.
    pub(super) fn view(&self, at: Option<&str>) -> Result<View> {
        let head = self.head()?;
        at.map_or(Ok(head.clone()), |text| Ok(head.at(self.when(&head, text)?)?))
    }

    /// Where a paged tool reads, and how much it has given.
    pub(super) fn resume(
        &self,
        at: Option<&str>,
        cursor: Option<&str>,
    ) -> Result<(View, Position<1>)> {
        if let Some(position) = cursor.map(str::parse::<Position<1>>).transpose()? {
            return Ok((self.vault.at(position.commits[0])?, position));
        }
        let view = self.view(at)?;
        let start = Position { commits: [view.seq()?], given: 0 };
        Ok((view, start))
    }

    pub(super) fn snapshot_name(&self, checkpoint: &str) -> String {
        format!("{}@{checkpoint}", self.branch())
    }

    /// Parses a checkpoint's name, or any other point of the branch.
    pub(super) fn when(&self, head: &View, text: &str) -> Result<When> {
        let snapshot = self.snapshot_name(text);
        let is_checkpoint = matches!(head.parse_when(&snapshot), Ok(When::Snapshot(_)));
        own_branch::parse(head, self.branch(), if is_checkpoint { &snapshot } else { text })?.ok_or_else(|| {
            let problem = format!("`{text}` is no checkpoint, commit number or time of this branch. Use history to list them.");
            Failure::new(ErrorCode::NotFound, problem)
        })
    }

    /// A warning to add to an answer, if the next backup will undo a change at one of these paths.
    pub(super) fn source_warning(&self, paths: &[&VaultPath]) -> &'static str {
        match paths.iter().any(|path| matches!(self.vault.path_in_source(path), Ok(Some(_)))) {
            true => {
                " That folder mirrors one on disk, so the next backup will undo this. Tell the user."
            }
            false => "",
        }
    }

    pub(super) fn has_made(&self, seq: Seq) -> bool {
        self.made.contains(&seq)
    }

    /// Runs `commit` on a handle whose commits name the tool.
    pub(super) fn commit(
        &mut self,
        commit: impl FnOnce(&Vault) -> Result<Option<Seq>>,
    ) -> Result<Option<Seq>> {
        let vault = self.vault.with_message(&format!("mcp {}", self.tool));
        let seq = commit(&if self.takes_meta {
            vault.with_commit_meta("tool", self.tool)
        } else {
            vault
        })?;
        self.made.extend(seq);
        Ok(seq)
    }

    /// Makes one commit, which `undo` can take back.
    pub(super) fn change(
        &mut self,
        changes: impl FnOnce(&mut Transaction) -> Result<()>,
    ) -> Result<Option<Seq>> {
        let seq = self.commit(|vault| {
            let mut failure = None;
            let committed = vault.transaction(|tx| {
                failure = changes(tx).err();
                if failure.is_some() { Err(Error::Cancelled) } else { Ok(()) }
            });
            failure.map_or_else(|| Ok(committed?.seq), Err)
        })?;
        self.undoable.extend(seq);
        Ok(seq)
    }
}
