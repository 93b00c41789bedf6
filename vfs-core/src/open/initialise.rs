//! Writing an empty vault into an engine.

use vfs_backends::{Scan, StorageBackend};

use super::retrying;
use crate::Result;
use crate::base::model::{BranchId, FileId, GlobalId, Kind, Label, Name, Seq, Time, Version};
use crate::storage::rows::schema::{
    self, BRANCH_NAMES, BRANCHES, CHANGES, COMMITS, FILES, PACK_PLACES,
};
use crate::storage::rows::{
    BranchRecord, CURRENT_PLACE, CommitRecord, CommitRef, FileRecord, Format, Layout,
    PACKS_FEATURE, Place, PlaceRecord, Session, State, Totals, Writer,
};
use crate::storage::timeline::{Lineage, Point};

/// The format of the vault in `backend`, or `None` if it holds none.
pub(super) fn stored_format(backend: &dyn StorageBackend) -> Result<Option<Format>> {
    retrying(|| Session::read(backend, Layout::default())?.format_if_any())
}

/// Returns the format of the vault in `backend`. If the backend is empty, first creates a vault
/// of `format`, whose contents are at `place` or in the engine.
pub(crate) fn adopt_or_initialise(
    backend: &dyn StorageBackend,
    mut format: Format,
    place: Option<&Place>,
) -> Result<Format> {
    if let Some(format) = stored_format(backend)? {
        return Ok(format);
    }
    format.requires.extend(place.map(|_| PACKS_FEATURE.into()));
    retrying(|| initialise(backend, &format, place))?;
    Ok(stored_format(backend)?.unwrap_or(format))
}

/// Writes an empty vault: `main`, the origin commit and the root directory.
fn initialise(backend: &dyn StorageBackend, format: &Format, place: Option<&Place>) -> Result<()> {
    let (now, totals) = (Time::now(), Totals::default());
    let origin = CommitRef { seq: Seq::ORIGIN, global_id: GlobalId::SHARED };
    let state = State {
        key: format.layout().state_key,
        vault_id: GlobalId::random()?,
        last_commit: origin,
        last_time: now,
        next_file: FileId::ROOT.next(),
        next_branch: BranchId(1),
        rows: Vec::new(),
        stored_bytes: 0,
        dictionary: None,
        missing_objects: 0,
        prunes: 0,
        gc_runs: 0,
        repairs: 0,
    };
    let mut writer = Writer::begin(backend, format.layout(), |_| Ok(state))?;
    if writer.session.cursor(schema::STATE.id, Scan::all()).next().transpose()?.is_some()
        || writer.session.format_if_any()?.is_some()
    {
        // Either another handle created the vault first, or the `format` row is lost, which is an
        // error.
        return writer.session.format().map(drop);
    }
    writer.set_format(format);
    if let Some(place) = place.cloned() {
        writer.insert(
            &PACK_PLACES,
            &CURRENT_PLACE,
            &PlaceRecord { place, readers: None, writes: 0 },
        )?;
    }

    let (branch, name) = (BranchId::MAIN, Label::new("branch", BranchId::MAIN_NAME)?);
    writer.insert(&BRANCH_NAMES, &name, &branch)?;
    let (deleted, tracking) = (false, false);
    let main =
        BranchRecord { name, fork: None, head: origin, totals, created: now, deleted, tracking };
    writer.insert(&BRANCHES, &branch, &main)?;
    let commit = CommitRecord {
        global_id: origin.global_id,
        branch,
        parents: Vec::new(),
        time: now,
        actor: None,
        message: None,
        summary: "create the vault".into(),
        request: None,
        totals,
        pulled: None,
    };
    writer.insert(&COMMITS, &origin.seq, &commit)?;
    writer.insert(&CHANGES, &(branch, origin.seq, 0), &Vec::new())?;

    let root = FileRecord {
        attributes: Default::default(),
        global_id: GlobalId::SHARED,
        parent: FileId::ROOT,
        name: Name::of_root(),
        kind: Kind::Directory,
        content: None,
        version: Version::NONE,
        mode: Kind::Directory.default_mode(),
        created: now,
        modified: now,
    };
    let mut point = Point::new(writer.session.clone(), Lineage::head(&writer.session, branch)?);
    point.put(&FILES, &FileId::ROOT, &root)?;
    point.supersede(&FILES, &mut writer, origin.seq)?;
    writer.commit()
}
