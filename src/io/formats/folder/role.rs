//! Tells flats and darks from projections by their names.

const FLAT_WORDS: [&str; 14] = [
    "flat",
    "flats",
    "flatfield",
    "flatfields",
    "white",
    "whites",
    "whitefield",
    "bright",
    "brightfield",
    "openbeam",
    "ob",
    "ff",
    "ref",
    "refhst",
];
const DARK_WORDS: [&str; 7] = ["dark", "darks", "darkfield", "darkfields", "darkend", "df", "dc"];
/// These say no more than when or how flats or darks were taken.
const IDLE_WORDS: [&str; 12] =
    ["field", "fields", "before", "after", "pre", "post", "start", "end", "images", "frames", "current", "beam"];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Projection,
    Flat,
    Dark,
}

impl Role {
    /// The words in `ignored` belong to the name of the sample, as in `white_oak`.
    pub fn of(stem: &str, ignored: &[String]) -> Self {
        let has =
            |known: &[&str]| words(stem).iter().any(|word| known.contains(&word.as_str()) && !ignored.contains(word));
        if has(&DARK_WORDS) {
            Self::Dark
        } else if has(&FLAT_WORDS) || (has(&["open"]) && has(&["beam"])) {
            Self::Flat
        } else {
            Self::Projection
        }
    }

    /// Folders are often named after the sample, so one counts as flats or darks only if its name says nothing else.
    pub fn of_folder(name: &str) -> Self {
        let other_words = words(name).iter().filter(|word| !IDLE_WORDS.contains(&word.as_str())).count();
        if other_words == 1 { Self::of(name, &[]) } else { Self::Projection }
    }
}

/// The runs of letters in lower case, also split as in `scanFlat`.
pub(super) fn words(stem: &str) -> Vec<String> {
    let letters: Vec<char> = stem.chars().collect();
    let runs =
        letters.chunk_by(|a, b| a.is_alphabetic() && b.is_alphabetic() && !(a.is_lowercase() && b.is_uppercase()));
    runs.filter(|run| run[0].is_alphabetic()).map(|run| String::from_iter(run).to_lowercase()).collect()
}
