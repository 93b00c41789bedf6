//! The AWS `config` and `credentials` files. They are INI with one level of nesting, which the INI
//! crates do not read.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use super::reply::Failure;
use crate::directory::disk::if_present;

/// The settings of a section. A nested one has a name such as `s3.endpoint_url`.
pub(super) type Section = BTreeMap<String, String>;

/// A file's sections, by their headings, such as `profile work`.
#[derive(Default)]
pub(super) struct Sections(BTreeMap<String, Section>);

impl Sections {
    /// Reads a file. One that does not exist is empty.
    pub fn read(path: Option<&Path>) -> Result<Self, Failure> {
        let Some(path) = path else { return Ok(Self::default()) };
        let refuse = |cause| Failure::invalid(format!("cannot read {}: {cause}", path.display()));
        let text =
            if_present(fs::read_to_string(path)).map_err(|error| refuse(error.to_string()))?;
        // The line itself may hold a secret.
        Self::parse(&text.unwrap_or_default())
            .map_err(|line| refuse(format!("line {line} is neither a heading nor a setting")))
    }

    pub fn get(&self, heading: &str) -> Option<&Section> {
        self.0.get(heading)
    }

    /// Fails with the number of the first bad line.
    fn parse(text: &str) -> Result<Self, usize> {
        let mut sections = BTreeMap::<String, Section>::new();
        let mut heading = None;
        // The last setting that was not nested, and its indentation.
        let mut outer: Option<(String, usize)> = None;
        for (number, raw) in (1usize..).zip(text.trim_start_matches('\u{feff}').lines()) {
            let (line, indent) = (raw.trim(), raw.len() - raw.trim_start().len());
            if line.is_empty() || line.starts_with(['#', ';']) {
                continue;
            }
            if let Some(rest) = line.strip_prefix('[') {
                let words = rest.split_once(']').ok_or(number)?.0.split_whitespace();
                let name = Vec::from_iter(words).join(" ").replace(['"', '\''], "");
                sections.entry(name.clone()).or_default();
                (heading, outer) = (Some(name), None);
                continue;
            }
            let parent = outer.as_ref().filter(|(_, depth)| indent > *depth).map(|(name, _)| name);
            let Some((name, value)) = line.split_once(['=', ':']) else {
                // An indented line may continue a value, though of no setting that is used here.
                parent.ok_or(number)?;
                continue;
            };
            let mut name = name.trim().to_lowercase();
            match parent {
                Some(parent) => name = format!("{parent}.{name}"),
                None => outer = Some((name.clone(), indent)),
            }
            let section = sections.entry(heading.clone().ok_or(number)?).or_default();
            if !value.trim().is_empty() {
                section.insert(name, value.trim().into());
            }
        }
        Ok(Self(sections))
    }
}
