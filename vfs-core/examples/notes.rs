//! The core of a notes app: tags, search, undo, and protection against a second editor's changes.

use vfs_core::{Error, Result, Vault, Version, WriteOptions};

struct Notes(Vault);

/// A note that is open in an editor.
struct Draft {
    title: String,
    text: String,
    based_on: Version,
}

impl Notes {
    fn open(&self, title: &str) -> Result<Draft> {
        // Read the text and the version from one view, so that they match.
        let (view, path) = (self.0.view()?, format!("/{title}.md"));
        let (text, based_on) = match view.stat(&path) {
            Ok(entry) => (view.read_to_string(&path)?, entry.version),
            Err(Error::NotFound(_)) => (String::new(), Version::NONE),
            Err(error) => return Err(error),
        };
        Ok(Draft { title: title.into(), text, based_on })
    }

    /// Fails with [`Error::VersionMismatch`] if someone else has saved since the draft was opened.
    fn save(&self, draft: &Draft, tags: &[&str]) -> Result<()> {
        let path = format!("/{}.md", draft.title);
        self.0.transaction(|tx| {
            tx.write_with(&path, &draft.text, &WriteOptions::new().if_version(draft.based_on))?;
            tags.iter().try_for_each(|tag| tx.tag(&path, tag).map(drop))
        })?;
        Ok(())
    }

    /// Writes the previous version's text as a new version, so the history loses nothing.
    fn undo(&self, title: &str) -> Result<()> {
        let path = format!("/{title}.md");
        self.0.transaction(|tx| {
            let previous = tx.versions(&path)?.nth(1).transpose()?;
            previous.map_or(Ok(()), |previous| tx.restore_version(&path, previous.version))
        })?;
        Ok(())
    }

    fn search(&self, query: &str) -> Result<Vec<String>> {
        let mut lines = Vec::new();
        for hit in self.0.search(query)?.take(10) {
            let hit = hit?;
            let path = &hit.entry.path;
            lines.extend(hit.snippets.iter().map(|line| format!("{path}: {}", line.text)));
        }
        Ok(lines)
    }
}

fn main() -> Result<()> {
    // An app would call `Vault::open_or_create` with a directory.
    let notes = Notes(Vault::in_memory()?);
    let mut draft = notes.open("soup")?;
    draft.text = "Simmer the leeks.".into();
    notes.save(&draft, &["dinner"])?;

    let (mut on_the_phone, on_the_laptop) = (notes.open("soup")?, notes.open("soup")?);
    on_the_phone.text = "Fry the onions.".into();
    notes.save(&on_the_phone, &[])?;
    assert!(matches!(notes.save(&on_the_laptop, &[]), Err(Error::VersionMismatch { .. })));

    notes.undo("soup")?;
    let found = notes.search("leek* tag:dinner")?;
    assert_eq!(found, ["/soup.md: Simmer the leeks."]);
    println!("{}", found.join("\n"));
    Ok(())
}

#[test]
fn it_runs() {
    main().unwrap();
}
