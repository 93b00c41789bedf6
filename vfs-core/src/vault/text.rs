//! The text of documents, and adding a format.
//!
//! The feature `documents` reads PDF, office files, EPUB, RTF, mail and archives. Any other format
//! takes a [`DocumentReader`], or a [`Program`].
//!
//! ```
//! use vfs_core::text::{DocumentReader, Gap, Readers, Reason, TextBuilder};
//!
//! /// A format that stores its text backwards.
//! struct Mirror;
//!
//! impl DocumentReader for Mirror {
//!     fn id(&self) -> String {
//!         "mirror 1".into()
//!     }
//!
//!     fn takes(&self, head: &[u8]) -> bool {
//!         head.starts_with(b"MIRROR\0")
//!     }
//!
//!     fn read(&self, bytes: &[u8], text: &mut TextBuilder) -> Result<(), Gap> {
//!         let body = str::from_utf8(&bytes[7..]).map_err(|error| Gap::new(Reason::Broken, error))?;
//!         text.start_page(1);
//!         text.push(&String::from_iter(body.chars().rev()));
//!         Ok(())
//!     }
//! }
//!
//! let options = vfs_core::VaultOptions::new().readers(Readers::new().reader(Mirror));
//! let vault = options.on_backend(std::sync::Arc::new(vfs_core::backends::MemoryBackend::new()))?;
//! vault.write("/note", "MIRROR\0lertsek a")?;
//!
//! let hit = vault.search("kestrel")?.next().expect("a hit")?;
//! assert_eq!((hit.snippets[0].page, &*hit.snippets[0].text), (Some(1), "a kestrel"));
//! assert_eq!(vault.view()?.text("/note")?.as_str(), "a kestrel\n");
//! # Ok::<(), vfs_core::Error>(())
//! ```

pub use vfs_search::{DocumentReader, Gap, Line, Program, Readers, Reason, Text, TextBuilder};

pub use crate::open::user_readers;
