//! Finding a branch or a snapshot by its name.

use super::{View, existing_label};
use crate::base::model::Quota;
use crate::base::model::{BranchId, Label, Namespace};
use crate::storage::rows::schema::BRANCH_NAMES;
use crate::storage::rows::schema::QUOTAS;
use crate::storage::rows::{QuotaRecord, State};
use crate::storage::rows::{Record, Session, Table};
use crate::{Error, Result};

impl View {
    /// Looks up a branch or snapshot. Returns its name in the stored Unicode form, and its row.
    pub(crate) fn named<V: Record>(
        &self,
        table: &Table<Label, V>,
        what: Namespace,
        name: &str,
    ) -> Result<(Label, V)> {
        named(self.session(), table, what, name)
    }
}

pub(super) fn named<V: Record>(
    session: &Session,
    table: &Table<Label, V>,
    what: Namespace,
    name: &str,
) -> Result<(Label, V)> {
    let exists = |label: &Label| Ok(session.get(table, label)?.is_some());
    let label = existing_label(&Label::new(what.words(), name)?, exists)?;
    let label = label.ok_or_else(|| Error::unknown(what, name))?;
    session.require(table, &label).map(|record| (label, record))
}

pub(crate) fn branch_named(session: &Session, name: &str) -> Result<BranchId> {
    // `main` cannot be removed, so the commonest read needs no lookup.
    if name == BranchId::MAIN_NAME {
        return Ok(BranchId::MAIN);
    }
    Ok(named(session, &BRANCH_NAMES, Namespace::Branch, name)?.1)
}

pub(crate) fn quota_record(
    session: &Session,
    state: &State,
    branch: BranchId,
) -> Result<Option<QuotaRecord>> {
    if state.rows_in(QUOTAS.id) > 0 { session.get(&QUOTAS, &branch) } else { Ok(None) }
}

pub(crate) fn quota_of(session: &Session, state: &State, branch: BranchId) -> Result<Quota> {
    let record = quota_record(session, state, branch)?;
    Ok(record.map_or_else(Quota::new, |QuotaRecord { bytes, files }| Quota { bytes, files }))
}
