//! Creating a workspace: a new branch, and a directory that holds its files.

use std::path::PathBuf;

use super::assembly::{Filled, Spec, assemble};
use super::checkout::Checkout;
use super::manifest::Manifest;
use super::registry::{LockMode, Record, Registry};
use super::site::Site;
use super::{Workspace, clone};
use crate::base::model::{FileId, VaultPath};
use crate::read::view::View;
use crate::storage::rows::schema::FILES;
use crate::write::access::Audience;
use crate::{AccessChange, Receipt, Result, Skipped, Vault, When};

/// How to create a workspace. By default it gets a generated name such as `brisk-heron`, and goes
/// in `.workspaces/<root's name>` beside its root. If it has no root, it goes in the current
/// directory.
#[derive(Debug, Default, Clone)]
pub struct CreateOptions {
    name: Option<String>,
    parent_dir: Option<PathBuf>,
    copy_all: bool,
    at: Option<When>,
}

impl CreateOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The name of both its branch and its directory.
    #[must_use]
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// The directory to put it in, which is created if needed.
    #[must_use]
    pub fn parent_dir(mut self, dir: impl Into<PathBuf>) -> Self {
        self.parent_dir = Some(dir.into());
        self
    }

    /// Makes a clone also copy `.git` and the ignored files, such as build output.
    #[must_use]
    pub fn copy_all(mut self, copy_all: bool) -> Self {
        self.copy_all = copy_all;
        self
    }

    /// Starts the branch at this point, and fills the directory from there. Nothing is cloned.
    #[must_use]
    pub fn at(mut self, when: impl Into<When>) -> Self {
        self.at = Some(when.into());
        self
    }
}

/// How a new workspace got its files.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// The files share their blocks with the source's files until either is written.
    Reflink,
    /// The files were copied from the source workspace.
    Copy,
    /// The files were read from the vault.
    Branch,
}

/// A new workspace.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Created {
    /// The workspace.
    pub workspace: Workspace,
    /// The commit that created its branch.
    pub receipt: Receipt,
    /// How it got its files.
    pub method: Method,
    /// How many files and symlinks it got.
    pub files: u64,
    /// The entries that could not be copied or written.
    pub skipped: Vec<Skipped>,
    /// The branch's FIFOs, sockets and devices, which a workspace leaves out.
    pub special_files: Vec<VaultPath>,
    /// The entries whose permissions here differ from their originals', in path order.
    pub access: Vec<AccessChange>,
}

/// What went into a new workspace.
struct Delivery {
    method: Method,
    files: u64,
    special_files: Vec<VaultPath>,
    access: Vec<AccessChange>,
}

impl Vault {
    /// Starts a new branch at this branch's head, and fills a new directory from it. If this branch
    /// has a workspace, the new workspace is its child. A failure leaves nothing behind.
    pub fn create_workspace(&self, options: &CreateOptions) -> Result<Created> {
        let (registry, head) = (Registry::of(self)?, self.view()?);
        let branch = head.branch_name(head.branch)?;
        let is_parent = |record: &Record| record.branch == branch && registry.is_present(record);
        let parent = registry.refreshed()?.workspaces.into_iter().find(is_parent);
        let view = options.at.clone().map_or(Ok(head.clone()), |when| head.at(when))?;
        create(self, &registry, (parent.as_ref(), &view), options, |site| {
            let top = site.prepare_top(None, audience_of_branch(site, &view)?)?;
            let mut manifest = Manifest::default();
            let (wanted, special_files) = manifest.incoming_and_special(&view)?;
            let mut checkout = Checkout::new(site, &view, &mut manifest, true);
            checkout.run(&wanted)?;
            let Checkout { written: files, skipped, mut access, .. } = checkout;
            access.extend(top);
            let behind: Vec<_> =
                wanted.into_keys().filter(|path| manifest.get(path).is_none()).collect();
            manifest.rebase(&view, behind)?;
            Ok((
                Filled { manifest, skipped },
                Delivery { method: Method::Branch, files, special_files, access },
            ))
        })
    }
}

impl Workspace {
    /// Starts a new branch at the head of this workspace's branch, and clones this directory for
    /// it, uncommitted edits included. A failure leaves nothing behind.
    pub fn fork(&self, options: &CreateOptions) -> Result<Created> {
        if options.at.is_some() {
            return self.vault.create_workspace(options);
        }
        let _lock = self.lock(LockMode::Shared)?;
        let (source, mut manifest, view) = self.open()?;
        create(&self.vault, &self.registry, (Some(&self.record), &view), options, |site| {
            let audience = source.access.audience_of_source(self.record.parent_dir());
            let top = site.prepare_top(Some(&source), audience)?;
            let cloned = clone::clone((&source, site), &mut manifest, &view, options.copy_all)?;
            let method = if cloned.is_shared { Method::Reflink } else { Method::Copy };
            let access = cloned.access.into_iter().chain(top).collect();
            let delivery =
                Delivery { method, files: cloned.files, special_files: Vec::new(), access };
            Ok((Filled { manifest, skipped: cloned.skipped }, delivery))
        })
    }
}

/// The classes of user who could reach the original of every entry on the branch.
///
/// The mode of the workspace's top directory keeps everyone else out. Narrowing the mode of any
/// other entry instead would count as an edit.
fn audience_of_branch(site: &Site, view: &View) -> Result<Audience> {
    let mut audience = site.access.audience_in_vault(&view.point, FileId::ROOT)?;
    for (entry, narrower) in site.access.origins.private_entries() {
        if audience & narrower != audience && view.point.get(&FILES, &entry)?.is_some() {
            audience = audience & narrower;
        }
    }
    Ok(audience)
}

fn create(
    vault: &Vault,
    registry: &Registry,
    (parent, view): (Option<&Record>, &View),
    options: &CreateOptions,
    fill: impl FnOnce(&Site) -> Result<(Filled, Delivery)>,
) -> Result<Created> {
    let (name, into) = (options.name.as_deref(), options.parent_dir.as_deref());
    let spec = Spec { name, into, parent, fork: view.seq()? };
    let (made, Delivery { method, files, special_files, mut access }) =
        assemble(vault, registry, &spec, fill)?;
    access.sort();
    let workspace = Workspace::new(vault, registry.clone(), made.record)?;
    Ok(Created {
        workspace,
        receipt: made.receipt,
        method,
        files,
        skipped: made.skipped,
        special_files,
        access,
    })
}
