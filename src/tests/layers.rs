//! The rules of the layout, checked on the source.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

/// Each layer, and those that it may import. The command line and the viewer may import only what the crate's root does.
const LAYERS: [(&str, &[&str]); 17] = [
    ("base", &[]),
    ("geometry", &["base"]),
    ("model", &["base", "geometry"]),
    ("io", &["base"]),
    ("correct", &["base", "geometry"]),
    ("backend", &["base", "geometry", "model"]),
    ("objective", &["base", "geometry", "model", "backend"]),
    ("solver", &["base", "geometry", "model", "backend", "objective"]),
    ("settings", &["base", "geometry", "io"]),
    ("engine", &["base", "geometry", "model", "backend", "solver", "settings"]),
    ("scan", &["base", "geometry", "io", "correct", "settings"]),
    ("calibrate", &["base", "geometry", "io", "correct", "solver", "settings", "scan"]),
    (
        "plan",
        &[
            "base",
            "geometry",
            "model",
            "io",
            "correct",
            "backend",
            "objective",
            "solver",
            "settings",
            "engine",
            "scan",
            "calibrate",
        ],
    ),
    ("run", &["base", "geometry", "model", "io", "correct", "backend", "solver", "settings", "engine", "scan", "plan"]),
    (
        "job",
        &[
            "base",
            "geometry",
            "model",
            "io",
            "correct",
            "backend",
            "objective",
            "solver",
            "settings",
            "engine",
            "scan",
            "calibrate",
            "plan",
            "run",
        ],
    ),
    ("viewer", &[]),
    ("cli", &["viewer"]),
];

struct Source {
    path: PathBuf,
    /// From the crate's root.
    module: Vec<String>,
    /// Without comments.
    code: String,
}

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

/// Every file under `folder` but the tests.
fn sources(folder: &Path) -> Vec<Source> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).filter(|path| !path.ends_with("tests"));
    let read = |path: PathBuf| {
        if path.is_dir() {
            return sources(&path);
        }
        let relative = path.strip_prefix(root()).unwrap().with_extension("");
        let module = relative.iter().map(|name| name.to_string_lossy().into()).filter(|name| name != "mod").collect();
        let text = std::fs::read_to_string(&path).unwrap();
        let code = text.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n");
        vec![Source { path, module, code }]
    };
    paths.flat_map(read).collect()
}

/// The paths that a use tree such as `a::{b, c::d}` names, and the text after it.
fn tree(text: &str) -> (Vec<Vec<String>>, &str) {
    if let Some(mut rest) = text.strip_prefix('{') {
        let mut paths = Vec::new();
        while !rest.trim_start().starts_with('}') {
            let (more, after) = tree(rest.trim_start());
            paths.extend(more);
            let next = after.find([',', '}']).unwrap();
            rest = after[next..].strip_prefix(',').unwrap_or(&after[next..]);
        }
        return (paths, &rest.trim_start()[1..]);
    }
    let (name, rest) = text.split_at(text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len()));
    let (tails, rest) = rest.strip_prefix("::").map_or((vec![Vec::new()], rest), tree);
    (tails.into_iter().map(|tail| [vec![name.to_owned()], tail].concat()).collect(), rest)
}

/// Every path from `crate` or `super` in a file, as a path from the crate's root.
fn imports(source: &Source) -> BTreeSet<Vec<String>> {
    let code = &source.code;
    let starts = code.match_indices("crate::").chain(code.match_indices("super::")).map(|found| found.0);
    let resolve = |path: Vec<String>| {
        let ups = path.iter().take_while(|name| *name == "super").count();
        if ups == 0 { path[1..].to_vec() } else { [&source.module[..source.module.len() - ups], &path[ups..]].concat() }
    };
    starts.filter(|&at| !code[..at].ends_with(':')).flat_map(|at| tree(&code[at..]).0).map(resolve).collect()
}

/// What a file imports against the direction of the layers.
fn upward(source: &Source) -> Vec<String> {
    let (own, allowed) = LAYERS.iter().find(|(layer, _)| *layer == source.module[0]).expect("it lies in a layer");
    let is_forbidden = |path: &Vec<String>| match LAYERS.iter().find(|(layer, _)| *layer == path[0]) {
        Some((layer, _)) => layer != own && !allowed.contains(layer),
        // The root exports the whole library.
        None => !["cli", "viewer"].contains(own),
    };
    imports(source).into_iter().filter(is_forbidden).map(|path| path.join("::")).collect()
}

fn library() -> Vec<Source> {
    sources(&root()).into_iter().filter(|source| !["lib", "bin"].contains(&source.module[0].as_str())).collect()
}

#[test]
fn imports_run_one_way() {
    for source in library() {
        assert_eq!(upward(&source), [""; 0], "{}", source.path.display());
    }
    let code = "use crate::{base::a, job::{b, c}}; use super::super::io::d; let e = crate::Options::new();".into();
    let wrong = Source { path: PathBuf::new(), module: vec!["model".into(), "problem".into()], code };
    assert_eq!(upward(&wrong), ["Options::new", "io::d", "job::b", "job::c"]);
}

#[test]
fn no_two_files_import_each_other() {
    let all = library();
    let uses = |a: &Source, b: &Source| imports(a).iter().any(|path| path.starts_with(&b.module));
    // A module's files may use what it defines.
    let unrelated = |a: &Source, b: &Source| !a.module.starts_with(&b.module) && !b.module.starts_with(&a.module);
    for (a, b) in all.iter().flat_map(|a| all.iter().map(move |b| (a, b))).filter(|(a, b)| unrelated(a, b)) {
        assert!(!(uses(a, b) && uses(b, a)), "{} and {}", a.path.display(), b.path.display());
    }
}

#[test]
fn only_the_messages_and_the_command_line_name_flags() {
    for Source { path, module, code } in library() {
        let names_flag = code.split("--").skip(1).any(|rest| rest.starts_with(|c: char| c.is_ascii_lowercase()));
        assert!(!names_flag || module[0] == "cli" || module[..2] == ["base", "messages"], "{}", path.display());
    }
}

#[test]
fn no_folder_has_more_than_twenty_files() {
    let mut folders = vec![root()];
    while let Some(folder) = folders.pop() {
        let (inner, files): (Vec<_>, Vec<_>) =
            folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).partition(|path| path.is_dir());
        assert!(files.len() <= 20, "{}", folder.display());
        folders.extend(inner);
    }
}
