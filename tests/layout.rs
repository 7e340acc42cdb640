//! A module of `src` may use only those in the rows below its own.

use std::{collections::BTreeSet, fs, path::Path};

use proc_macro2::{TokenStream, TokenTree};

/// From the top down.
const ROWS: [&[&str]; 7] = [
    &["python"],
    &["cli"],
    &["api"],
    &["build", "verify", "dups", "matching", "plan"],
    &["queries"],
    &["ingest", "state"],
    &["sys"],
];

/// The lowest crate, which the front ends reach only through the API.
const EM: &str = "sufflux_em";

fn row_of(module: &str) -> Option<usize> {
    ROWS.iter().position(|row| row.contains(&module))
}

fn may_use(user: &str, used: &str) -> bool {
    match (user, used) {
        _ if user == used => true,
        // The Python package holds the command too.
        ("python", "cli") => true,
        ("cli" | "python", _) => used == "api",
        (_, EM) => true,
        // Any other name at the crate's root is the API's.
        _ => row_of(used).map_or(user == "api", |row| Some(row) > row_of(user)),
    }
}

fn is_word(token: &TokenTree, word: &str) -> bool {
    matches!(token, TokenTree::Ident(ident) if ident == word)
}

fn is_mark(token: &TokenTree, mark: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == mark)
}

/// What follows `word::` at the start of some tokens.
fn after<'a>(word: &str, tokens: &'a [TokenTree]) -> Option<&'a [TokenTree]> {
    match tokens {
        [first, a, b, rest @ ..] if is_word(first, word) && is_mark(a, ':') && is_mark(b, ':') => {
            Some(rest)
        }
        _ => None,
    }
}

/// Adds the names at the crate's root that the rest of a path reaches from so many modules deep.
fn follow(path: &[TokenTree], depth: usize, used: &mut BTreeSet<String>) {
    if let Some(rest) = after("super", path) {
        return follow(rest, depth.saturating_sub(1), used);
    }
    match path.first() {
        Some(TokenTree::Group(list)) => {
            let tokens: Vec<_> = list.stream().into_iter().collect();
            for item in tokens.split(|token| is_mark(token, ',')) {
                follow(item, depth, used);
            }
        }
        Some(name) if depth == 0 => drop(used.insert(name.to_string())),
        _ => {}
    }
}

/// Adds the names at the crate's root that some code uses, which is so many modules deep.
fn scan(code: TokenStream, depth: usize, used: &mut BTreeSet<String>) {
    let tokens: Vec<_> = code.into_iter().collect();
    for (index, token) in tokens.iter().enumerate() {
        let here = &tokens[index..];
        if let TokenTree::Group(group) = token {
            let is_module = index >= 2 && is_word(&tokens[index - 2], "mod");
            scan(group.stream(), depth + usize::from(is_module), used);
        } else if let Some(path) = after("crate", here) {
            follow(path, 0, used);
        } else if is_word(token, "super") {
            follow(here, depth, used);
        } else if is_word(token, EM) {
            used.insert(EM.into());
        }
    }
}

fn uses(code: &str, depth: usize) -> BTreeSet<String> {
    let mut used = BTreeSet::new();
    scan(code.parse().unwrap(), depth, &mut used);
    used
}

/// Lists what the files below a folder use and may not.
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
        uses(code, 2).iter().eq(["a", "c", "e", "f", "g", "i", "l", EM]),
        "{:?}",
        uses(code, 2)
    );
}

#[test]
fn upward_and_sideways_uses_are_forbidden() {
    assert!(may_use("build", "ingest") && may_use("cli", "api") && may_use("sys", EM));
    for (user, used) in
        [("sys", "state"), ("plan", "build"), ("cli", "sys"), ("cli", EM), ("ingest", "Build")]
    {
        assert!(!may_use(user, used), "{user} uses {used}");
    }
}
