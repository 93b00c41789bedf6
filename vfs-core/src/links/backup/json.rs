//! A source as the command prints it.

use super::Source;
use crate::json::Object;

impl Object {
    /// Adds the fields of a source: where it is, its options, and its last backup and pushes.
    pub fn source(self, source: &Source) -> Self {
        let last = source.backed_up;
        let pushes = source.pushed.iter().map(|push| {
            Self::new()
                .field("remote", &*push.remote)
                .time("time", push.time)
                .field("seq", push.seq)
        });
        let files = source.exclude_files.iter().map(|file| file.to_string_lossy());
        self.host_path("dir", &source.dir)
            .path(&source.path)
            .field("branch", &*source.branch)
            .field("exclude", &source.excludes)
            .field("exclude_from", Vec::from_iter(files))
            .field("exclude_caches", source.exclude_caches)
            .field("one_file_system", source.one_file_system)
            .field("gitignore", source.gitignore)
            .field("tags", &source.tags)
            .field("index", source.index)
            .field("backed_up", last.map(|last| last.time.to_string()))
            .field("backup_seq", last.map(|last| last.seq))
            .objects("pushed", pushes)
    }
}
