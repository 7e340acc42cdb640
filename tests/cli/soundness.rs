//! An index that is damaged gives an error, and never a wrong answer.

use std::{fs, time::SystemTime};

use serde_json::{Value, json};

use crate::support::{FAILED, Sandbox, files::u16s, texts};

/// These commands read the array.
const QUERIES: [&str; 3] =
    ["count array ACGTA", "locate array ACGTA", "match array array.json -l 9 --input-format raw"];

/// Writes a file and keeps its time of modification, as a failing disk would.
fn write_backdated(sandbox: &Sandbox, name: &str, bytes: &[u8]) {
    sandbox.write(name, bytes);
    let file = fs::File::options().write(true).open(sandbox.path(name)).unwrap();
    file.set_modified(SystemTime::UNIX_EPOCH).unwrap();
}

#[test]
fn an_array_that_is_zeroed_or_another_texts_is_noticed_at_any_size() {
    for n in [5000, 2_000_000] {
        let sandbox = Sandbox::with_input(&texts::dna(n));
        sandbox.write("other", &texts::dna(n + 1)[1..]);
        sandbox.sufflux("build input -o array").succeeds();
        sandbox.sufflux("build other -o wrong").succeeds();
        let mut half = sandbox.read("array");
        half[5 * n / 2..].fill(0);
        for array in [vec![0; 5 * n], half, sandbox.read("wrong")] {
            write_backdated(&sandbox, "array", &array);
            for command in QUERIES {
                assert_eq!(sandbox.sufflux(command).fails(FAILED, "array").stdout, "");
            }
        }
    }
}

#[test]
fn small_damage_in_a_large_array_never_changes_a_count() {
    let text = texts::dna(2_000_000);
    let sandbox = Sandbox::with_input(&text);
    sandbox.sufflux("build input -o array").succeeds();
    let sound = sandbox.read("array");
    let index = || sufflux::Index::open(sandbox.path("array"));
    let position = |row: usize| {
        sound[5 * row..][..5].iter().rev().fold(0, |sum, &byte| sum << 8 | usize::from(byte))
    };
    let mut rng = fastrand::Rng::with_seed(3);
    let mut noticed = 0;
    for case in 0..40 {
        // Every search meets the rows that halve the array.
        let row = text.len() / 16 * rng.usize(1..16);
        let patterns: Vec<_> =
            (row - 3..row + 3).map(|row| &text[position(row)..][..9 + case % 4]).collect();
        write_backdated(&sandbox, "array", &sound);
        let right: Vec<_> = patterns
            .iter()
            .map(|pattern| index().unwrap().locate(pattern, None).unwrap())
            .collect();
        let mut damaged = sound.clone();
        match case % 2 {
            0 => damaged[5 * row + rng.usize(..2)] ^= 1 << rng.usize(..8),
            _ => damaged[5 * row - rng.usize(..99)..][..512].fill(0),
        }
        write_backdated(&sandbox, "array", &damaged);
        for (pattern, right) in patterns.iter().zip(right) {
            let count = index().and_then(|index| index.count(pattern));
            let places = index().and_then(|index| index.locate(pattern, None));
            noticed += usize::from(places.is_err());
            assert!(count.is_err() || count.unwrap() == right.len() as u64, "case {case}");
            assert!(places.is_err() || places.unwrap() == right, "case {case}");
        }
    }
    assert!(noticed > 60, "{noticed}");
}

#[test]
fn rows_that_have_changed_places_never_change_an_answer() {
    let text = texts::dna(2_000_000);
    let sandbox = Sandbox::with_input(&text);
    sandbox.sufflux("build input -o array").succeeds();
    let open = || sufflux::Index::open(sandbox.path("array"));
    let patterns = Vec::from_iter(text.chunks(9).take(200));
    let sound = open().unwrap();
    let rows = Vec::from_iter(patterns.iter().map(|pattern| sound.rows(pattern).unwrap()));
    drop(sound);
    let mut array = sandbox.read("array");
    for (case, rows) in rows.iter().enumerate() {
        let edge = [rows.start, rows.end][case % 2] as usize;
        array[5 * (edge - 1)..][..10].rotate_left(5);
    }
    write_backdated(&sandbox, "array", &array);
    let damaged = open().unwrap();
    for pattern in patterns {
        assert_eq!(damaged.count(pattern).unwrap_err().kind(), sufflux::ErrorKind::Damaged);
    }
}

#[test]
fn a_damaged_table_of_documents_is_noticed() {
    let sandbox = Sandbox::with_file("x.fa", b">one\nACGTACGT\n>two\nACGTA\n");
    sandbox.sufflux("build x.fa -o array").succeeds();
    let sound = sandbox.read("array.docs");
    for at in 8..sound.len() {
        let mut damaged = sound.clone();
        damaged[at] ^= 1;
        sandbox.write("array.docs", &damaged);
        for command in QUERIES.into_iter().chain(["dups array -l 20"]) {
            sandbox.sufflux(command).fails(FAILED, "array.docs");
        }
    }
}

/// The JSON pointers to `value`, which is at `pointer`, and to every value below it.
fn all_pointers(value: &Value, pointer: String) -> Vec<String> {
    let mut all = Vec::new();
    if let Some(object) = value.as_object() {
        for (key, inner) in object {
            all.extend(all_pointers(inner, format!("{pointer}/{key}")));
        }
    }
    all.push(pointer);
    all
}

/// Wrong values to put in the place of a value.
fn replacements(value: &Value) -> Vec<Value> {
    match value {
        Value::Number(_) => {
            vec![json!(0), json!(3), json!(9), json!(u32::MAX), json!(u64::MAX), json!(-1)]
        }
        Value::Bool(holds) => vec![json!(!holds)],
        Value::String(_) => {
            vec![json!(""), json!("u8"), json!("infinigram"), json!("npy"), json!("<u1")]
        }
        _ => vec![json!(null), json!([])],
    }
}

#[test]
fn no_value_in_the_description_causes_a_panic() {
    let sandbox = Sandbox::with_file("x.u16", &u16s(&[1, 2, 3, 9, 1, 2, 3, 9, 4]));
    sandbox.sufflux("build x.u16 x.u16 --separator 9 -o array --lcp lcp").succeeds();
    let sound = sandbox.json("array.json");
    for pointer in all_pointers(&sound, String::new()) {
        for value in replacements(sound.pointer(&pointer).unwrap()) {
            let mut damaged = sound.clone();
            *damaged.pointer_mut(&pointer).unwrap() = value.clone();
            sandbox.write("array.json", damaged.to_string().as_bytes());
            for command in [
                "locate array 1,2 --json --context 2",
                "match array x.u16 -l 2",
                "dups array -l 2 --write clean --force -t 1",
                "verify array -t 1",
            ] {
                let outcome = sandbox.sufflux(command).finish();
                let is_clean = matches!(outcome.status, Some(0..=2))
                    && !outcome.stderr.contains("a bug")
                    && !outcome.stderr.contains("internal");
                assert!(is_clean, "{pointer} = {value}: {outcome}");
            }
        }
    }
}

#[test]
fn what_is_no_index_is_called_so() {
    let sandbox = Sandbox::with_input(b"banana");
    sandbox.mkdir("folder");
    for name in ["folder", "input"] {
        let outcome = sandbox.sufflux(&format!("count {name} a")).fails(FAILED, "no index");
        outcome.assert_never_says("--parts");
    }
}
