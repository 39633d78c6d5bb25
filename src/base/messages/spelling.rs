//! Writes the options in a message as its reader would type them.

/// How messages name the options.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Spelling {
    /// As on the command line: `--view-step 4`.
    #[default]
    Flags,
    /// As Python's keyword arguments: `view_step=4`.
    Python,
    /// As flags between `‹` and `›`, for a screen that makes buttons of them.
    Marked,
}

const SWITCHES: [&str; 5] = ["endpoint", "force", "mask", "resume", "strict"];

fn keyword(option: &str) -> String {
    let (flag, value) = option.split_once(' ').map_or((option, None), |(flag, value)| (flag, Some(value)));
    let name = if flag == "lambda" { "lambda_".into() } else { flag.replace('-', "_") };
    match value {
        None if SWITCHES.contains(&flag) => format!("{name}=True"),
        None => name,
        Some("none") if ["min", "max"].contains(&flag) => format!("{name}=None"),
        Some(number) if number.parse::<f64>().is_ok() => format!("{name}={number}"),
        Some(text) => format!("{name}={text:?}"),
    }
}

impl Spelling {
    pub(super) fn apply(self, marked: &str) -> String {
        let mut pieces = marked.split("‹--");
        let mut text = pieces.next().unwrap_or_default().to_owned();
        for (option, rest) in pieces.map(|piece| piece.split_once('›').unwrap_or((piece, ""))) {
            text += &match self {
                Self::Flags => format!("--{option}{rest}"),
                Self::Marked => format!("‹--{option}›{rest}"),
                // Within a sentence, a bare name would read as a word.
                Self::Python if text.is_empty() => format!("{}{rest}", keyword(option)),
                Self::Python => format!("`{}`{rest}", keyword(option)),
            };
        }
        text
    }
}

#[test]
fn options_are_spelled_for_their_reader_and_names_of_files_are_left_alone() {
    let marked = "a--b.tif: try ‹--view-step 4›, ‹--rows 1:2›, ‹--min none›, ‹--lambda› or ‹--force›";
    assert_eq!(
        Spelling::Flags.apply(marked),
        "a--b.tif: try --view-step 4, --rows 1:2, --min none, --lambda or --force"
    );
    assert_eq!(
        Spelling::Python.apply(marked),
        "a--b.tif: try `view_step=4`, `rows=\"1:2\"`, `min=None`, `lambda_` or `force=True`"
    );
}
