//! A module of `src` may use only the modules in the rows below its own. Cargo does the same for the crates.

use std::{collections::BTreeSet, fs, path::Path};

use proc_macro2::{TokenStream, TokenTree};

/// From the top down.
const ROWS: [&[&str]; 6] = [
    &["cli"],
    &["api"],
    &["build", "verify", "dups", "matching", "plan"],
    &["queries"],
    &["ingest", "state"],
    &["sys"],
];

fn row_of(module: &str) -> Option<usize> {
    ROWS.iter().position(|row| row.contains(&module))
}

fn may_use(user: &str, used: &str) -> bool {
    match user {
        _ if user == used => true,
        // The command line reaches everything, the other crates too, only through the API.
        "cli" => used == "api",
        _ if used.starts_with("sufflux_") => true,
        // Any other name at the crate's root is the API's.
        _ => row_of(used).map_or(user == "api", |row| Some(row) > row_of(user)),
    }
}

/// The names at the crate's root, and the other crates of the workspace, that `code` uses. The code is `depth`
/// modules below the root.
fn scan(code: TokenStream, depth: usize, used: &mut BTreeSet<String>) {
    let tokens = Vec::from_iter(code);
    for (index, token) in tokens.iter().enumerate() {
        match token {
            TokenTree::Group(group) => {
                let is_module = index >= 2 && tokens[index - 2].to_string() == "mod";
                scan(group.stream(), depth + usize::from(is_module), used);
            }
            _ => match &*token.to_string() {
                "crate" => follow(tokens.get(index + 3..).unwrap_or_default(), 0, used),
                "super" => follow(&tokens[index..], depth, used),
                name if name.starts_with("sufflux_") => drop(used.insert(name.into())),
                _ => {}
            },
        }
    }
}

/// Adds the names at the crate's root that `path` reaches from a module `depth` below the root. `::` is two tokens.
fn follow(path: &[TokenTree], depth: usize, used: &mut BTreeSet<String>) {
    match path {
        [TokenTree::Ident(word), _, _, rest @ ..] if word == "super" => {
            follow(rest, depth.saturating_sub(1), used);
        }
        [TokenTree::Ident(name), ..] if depth == 0 => drop(used.insert(name.to_string())),
        [TokenTree::Group(list), ..] => {
            for item in Vec::from_iter(list.stream()).split(|token| token.to_string() == ",") {
                follow(item, depth, used);
            }
        }
        _ => {}
    }
}

fn uses(code: &str, depth: usize) -> BTreeSet<String> {
    let mut used = BTreeSet::new();
    scan(code.parse().unwrap(), depth, &mut used);
    used
}

/// Adds to `faults` what the files below `folder` use and may not.
fn check_folder(module: &str, folder: &Path, depth: usize, faults: &mut Vec<String>) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            check_folder(module, &path, depth + 1, faults);
        } else {
            let depth = depth + usize::from(!path.ends_with("mod.rs"));
            let used = uses(&fs::read_to_string(&path).unwrap(), depth);
            let forbidden = used.iter().filter(|used| !may_use(module, used));
            faults.extend(forbidden.map(|used| format!("{} uses {used}", path.display())));
        }
    }
}

#[test]
fn modules_use_only_those_below_them() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut faults = Vec::new();
    for entry in fs::read_dir(&source).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        if row_of(&name).is_some() {
            check_folder(&name, &source.join(&name), 1, &mut faults);
        } else if !["lib.rs", "main.rs", "tests"].contains(&&*name) {
            faults.push(format!("{name} is in no row"));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn every_form_of_a_path_is_seen() {
    let code = r#"
        use crate::{a::B, c::{self, d}, e};
        use super::{sibling, super::f};
        /// crate::comment
        pub(crate) fn code() { crate::g::h("crate::string"); super::super::i::j(); sufflux_em::k(); }
        mod tests { use super::super::sibling; use super::super::super::l; }
    "#;
    assert!(
        uses(code, 2).iter().eq(["a", "c", "e", "f", "g", "i", "l", "sufflux_em"]),
        "{:?}",
        uses(code, 2)
    );
}

#[test]
fn upward_and_sideways_uses_are_forbidden() {
    assert!(may_use("build", "ingest") && may_use("cli", "api") && may_use("sys", "sufflux_em"));
    for (user, used) in [
        ("sys", "state"),
        ("plan", "build"),
        ("cli", "sys"),
        ("cli", "sufflux_em"),
        ("ingest", "Build"),
    ] {
        assert!(!may_use(user, used), "{user} uses {used}");
    }
}
