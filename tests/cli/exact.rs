//! The array equals the oracle's byte for byte, however it was built.

use crate::support::{COVERS, Run, Sandbox, oracle, texts};

/// A text and the oracle's answer for it.
struct Case {
    sandbox: Sandbox,
    rows: Vec<u64>,
}

impl Case {
    fn new(text: &[u8]) -> Self {
        Self { sandbox: Sandbox::with_input(text), rows: oracle::suffix_array(text) }
    }

    fn build(&self, flags: &str) -> Run<'_> {
        self.sandbox.sufflux(&format!("build input -o array -m 64MiB {flags}"))
    }

    fn check(&self, build: Run<'_>) {
        let outcome = build.succeeds();
        oracle::assert_rows(&self.sandbox.read("array"), &self.rows, 5, &outcome.to_string());
        for name in ["array", "array.json"] {
            std::fs::remove_file(self.sandbox.path(name)).unwrap();
        }
        assert_eq!(self.sandbox.list("."), ["input"], "{outcome}");
    }
}

/// Builds with the in-memory shortcut, with minimizers, and with each cover.
fn check_alone(text: &[u8], covers: &[usize]) {
    let case = Case::new(text);
    case.check(case.build(""));
    case.check(case.build("--sampler minimizer"));
    for cover in covers {
        case.check(case.build(&format!("--cover {cover}")));
    }
}

/// Builds with one cover for each number of ranks. The cover depends on the text, so that all pairs occur.
/// One number of ranks also builds with minimizers.
#[cfg(feature = "mpi")]
fn check_on_ranks(text: &[u8], covers: &[usize]) {
    let case = Case::new(text);
    for (turn, ranks) in [1, 2, 3, 5, 8].into_iter().enumerate() {
        let cover = covers[(turn + text.len()) % covers.len()];
        case.check(case.build(&format!("--cover {cover} -t 1")).ranks(ranks));
        if turn == text.len() % 4 + 1 {
            case.check(case.build("--sampler minimizer -t 1").ranks(ranks));
        }
    }
}

macro_rules! exact_on {
    ($($name:ident),*) => {$(
        mod $name {
            use super::*;

            #[test]
            fn alone() {
                check_alone(&texts::$name(), &COVERS);
            }

            #[cfg(feature = "mpi")]
            #[test]
            fn on_ranks() {
                check_on_ranks(&texts::$name(), &COVERS);
            }
        }
    )*};
}

exact_on!(sources, one_byte, all_bytes, trailing_zeros, fibonacci, sorted, dna_with_gaps);

#[test]
fn tiny_texts_alone() {
    for text in texts::tiny() {
        check_alone(text, &COVERS);
    }
}

#[test]
fn period_of_the_cover_alone() {
    for cover in COVERS {
        check_alone(&texts::periodic(cover), &[cover]);
    }
}

#[cfg(feature = "mpi")]
#[test]
fn tiny_texts_on_ranks() {
    for text in [&b""[..], b"a", b"ba", b"ab\0ab\0a"] {
        check_on_ranks(text, &COVERS);
    }
}

#[cfg(feature = "mpi")]
#[test]
fn period_of_the_cover_on_ranks() {
    for (cover, ranks) in COVERS.into_iter().zip([3, 8, 1, 5, 2, 3]) {
        let case = Case::new(&texts::periodic(cover));
        case.check(case.build(&format!("--cover {cover} -t 1")).ranks(ranks));
    }
}

#[cfg(feature = "mpi")]
#[test]
fn default_settings_on_ranks() {
    for text in [Vec::new(), b"ba".to_vec(), texts::sources()] {
        let case = Case::new(&text);
        for ranks in [2, 5] {
            case.check(case.build("").ranks(ranks));
        }
    }
}
