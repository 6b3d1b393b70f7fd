//! What was assumed or dropped, counted so that a thousand alike make one warning.

use super::File;
use super::fault::{Place, quoted};

/// A warning takes more examples until they are this long together.
const EXAMPLE_BYTES: usize = 24;

#[derive(Default)]
pub struct Notes(Vec<Note>);

struct Note {
    first: Place,
    sentence: String,
    count: usize,
    names: Vec<String>,
}

impl Notes {
    /// Counts one more case in the file of `at`. In `sentence`, `{link}` becomes "1 link" or "2 links".
    /// `name`, unless it is empty, may be shown as an example.
    pub fn add(&mut self, at: Place, sentence: &str, name: &str) {
        let same = |note: &Note| note.first.file == at.file && note.sentence == sentence;
        let index = self.0.iter().rposition(same).unwrap_or_else(|| {
            self.0.push(Note { first: at, sentence: sentence.into(), count: 0, names: Vec::new() });
            self.0.len() - 1
        });
        let note = &mut self.0[index];
        note.count += 1;
        if !name.is_empty() && note.names.iter().map(String::len).sum::<usize>() < EXAMPLE_BYTES {
            note.names.push(quoted(name));
        }
    }

    pub fn explain(&self, files: &[File]) -> Vec<String> {
        self.0.iter().map(|note| note.explain(&files[usize::from(note.first.file)])).collect()
    }
}

impl Note {
    fn explain(&self, file: &File) -> String {
        let (name, count) = (file.name(), self.count);
        let [before, noun, after] = self.sentence.splitn(3, ['{', '}']).collect::<Vec<_>>()[..] else {
            return format!("{name}: {}", self.sentence);
        };
        let examples = match self.names.len() {
            0 => format!("{} {}", if count == 1 { "at" } else { "from" }, self.first.describe(file.text())),
            shown => self.names.join(", ") + if shown < count { ", ..." } else { "" },
        };
        format!("{name}: {before}{count} {noun}{} ({examples}){after}", if count == 1 { "" } else { "s" })
    }
}
