//! Reading and updating refs. `gix` supports only refs in files, so a reftable needs the `git`
//! program.

use gix::actor::Signature;
use gix::bstr::ByteSlice;
use gix::refs::transaction::{PreviousValue, RefEdit};
use gix::refs::{FullName, Target};

use super::program::{Program, query, run};
use super::repository::Repository;
use crate::Result;

impl Repository {
    /// The commit that a revision names, through any tags.
    pub(super) fn commit_named(&self, revision: &str) -> Result<gix::ObjectId> {
        let no_commit =
            |reason: String| self.shared.problem(format!("`{revision}` names no commit: {reason}"));
        let found = match self.reftable()? {
            Some(program) => {
                let found = rev_parse(program, revision).map_err(no_commit)?;
                Ok(found.ok_or_else(|| no_commit("git knows no such revision".into()))?)
            }
            None => self.git.rev_parse_single(revision).map(gix::Id::detach),
        };
        let commit = found.and_then(|id| self.git.find_object(id)?.peel_to_commit());
        commit
            .map(|commit| commit.id)
            .map_err(|error| no_commit(error.probable_cause().to_string()))
    }

    /// The commit at `HEAD`, or `None` if the current git branch has no commit yet.
    pub(super) fn head(&self) -> Result<Option<gix::ObjectId>> {
        let is_unborn = match self.reftable()? {
            Some(git) => rev_parse(git, "HEAD").map_err(|it| self.shared.problem(it))?.is_none(),
            None => self.git.head().map_err(self.shared.failure())?.is_unborn(),
        };
        (!is_unborn).then(|| self.commit_named("HEAD")).transpose()
    }

    /// What the ref of exactly this name points at. It must not be symbolic.
    pub(super) fn target_of(&self, name: &FullName) -> Result<Option<gix::ObjectId>> {
        let problem = |reason| self.shared.problem(reason);
        let symbolic = || problem(format!("{name} is a symbolic ref"));
        let Some(program) = self.reftable()? else {
            let found = self.git.try_find_reference(name).map_err(self.shared.failure())?;
            let found = found.filter(|found| found.name().as_bstr() == name.as_bstr());
            return found
                .map(|it| it.try_id().map(gix::Id::detach).ok_or_else(symbolic))
                .transpose();
        };
        let name = name.to_string();
        let is_symbolic = query(program.command().args(["symbolic-ref", "--quiet", &name]));
        if is_symbolic.map_err(problem)?.is_some() {
            return Err(symbolic());
        }
        // `show-ref` lists every ref whose name ends with `name`, so pick out the exact match.
        let listed = query(program.command().args(["show-ref", &name])).map_err(problem)?;
        let (listed, ending) = (listed.unwrap_or_default(), format!(" {name}"));
        let hex = listed.lines().find_map(|line| line.strip_suffix(ending.as_bytes()));
        Ok(hex.and_then(|hex| gix::ObjectId::from_hex(hex).ok()))
    }

    /// Moves a ref by compare-and-swap: this fails if the ref is no longer at `old`.
    pub(super) fn move_ref(
        &self,
        name: FullName,
        (old, new): (Option<gix::ObjectId>, gix::ObjectId),
        committer: &Signature,
    ) -> Result<()> {
        if let Some(program) = self.reftable()? {
            let old = old.unwrap_or(self.git.object_hash().null());
            let mut command = program.command();
            command.args(["update-ref", "--no-deref", "-m", "vfs"]);
            command.args([name.to_string(), new.to_string(), old.to_string()]);
            return run(&mut command, b"").map(drop).map_err(|reason| self.shared.problem(reason));
        }
        let expected = old.map_or(PreviousValue::MustNotExist, |old| {
            PreviousValue::MustExistAndMatch(Target::Object(old))
        });
        let (edit, mut time) = (RefEdit::update(name, new, expected, "vfs"), Default::default());
        let edited = self.git.edit_references_as([edit], Some(committer.to_ref(&mut time)));
        edited.map(drop).map_err(self.shared.failure())
    }

    /// Returns the `git` program if the refs are in a reftable, and `None` if they are in files.
    fn reftable(&self) -> Result<Option<&Program>> {
        let storage = self.git.config_snapshot().string("extensions.refStorage");
        let Some(storage) = storage.filter(|storage| storage != "files") else { return Ok(None) };
        self.program().map(Some).map_err(|reason| {
            self.shared.problem(format!("its refs are in a {storage}, and {reason}"))
        })
    }
}

fn rev_parse(program: &Program, revision: &str) -> Result<Option<gix::ObjectId>, String> {
    let arguments = ["rev-parse", "--quiet", "--verify", "--end-of-options", revision];
    let hex = query(program.command().args(arguments))?;
    Ok(hex.and_then(|hex| gix::ObjectId::from_hex(hex.trim_ascii()).ok()))
}
