//! Tokens whose documents are bounded by a file beside them, as datatrove and Dolma save them.

use std::io::Read;

use crate::support::{
    FAILED, Run, Sandbox,
    files::{compress, token_file},
};

const END: u32 = 9;

/// Of each three documents, the second and the third repeat the first. The third was truncated, and so has
/// no end token.
fn three(n: u32) -> [Vec<u32>; 3] {
    [vec![n, n + 1, n + 2, END], vec![1, n, n + 1, n + 2, END], vec![n, n + 1, n + 2]]
}

/// What `dups -l 3` leaves of `three`.
fn left(n: u32) -> [Vec<u32>; 3] {
    [three(n)[0].clone(), vec![1, END], vec![]]
}

fn all(of_three: fn(u32) -> [Vec<u32>; 3]) -> Vec<Vec<u32>> {
    (10..3000).step_by(3).flat_map(of_three).collect()
}

fn ends(documents: &[Vec<u32>]) -> Vec<usize> {
    let add = |end: &mut usize, document: &Vec<u32>| {
        *end += document.len();
        Some(*end)
    };
    documents.iter().scan(0, add).collect()
}

fn datatrove_index(documents: &[Vec<u32>]) -> Vec<u8> {
    ends(documents).into_iter().flat_map(usize::to_le_bytes).collect()
}

/// The rows of Dolma's table, for the documents with these numbers.
fn dolma_rows(documents: &[Vec<u32>], numbers: impl Iterator<Item = usize>) -> String {
    let row = |((document, end), number): ((&Vec<u32>, usize), usize)| {
        format!("{},{end},\"id,\n{number}\",in.json.gz,{number}\r\n", end - document.len())
    };
    documents.iter().zip(ends(documents)).zip(numbers).map(row).collect()
}

fn datatrove(documents: &[Vec<u32>], bytes: usize) -> Sandbox {
    let sandbox = Sandbox::with_file("data/000.ds", &token_file(&documents.concat(), bytes));
    sandbox.write("data/000.ds.index", &datatrove_index(documents));
    sandbox
}

fn dolma(documents: &[Vec<u32>], bytes: usize) -> Sandbox {
    let sandbox = Sandbox::with_file("data/part-0.npy", &token_file(&documents.concat(), bytes));
    sandbox.write("data/part-0.csv.gz", &compress("gz", dolma_rows(documents, 0..).as_bytes()));
    sandbox
}

fn in_pieces<'a>(sandbox: &'a Sandbox, command: &str) -> Run<'a> {
    sandbox.sufflux(command).env("SUFFLUX_BUFFERS", "8000000").ranks_if_mpi(2)
}

/// The flags for tokens of `bytes` bytes, each with the text that they give.
fn flags_and_texts(documents: &[Vec<u32>], bytes: usize) -> [(String, Vec<u8>); 2] {
    let text = |separator| {
        let separated = |document: &Vec<u32>| {
            let added = (document.last() != Some(&separator)).then_some(separator);
            Vec::from_iter(document.iter().copied().chain(added))
        };
        token_file(&Vec::from_iter(documents.iter().flat_map(separated)), bytes)
    };
    let named = format!("--input-format u{} --separator {END}", 8 * bytes);
    [(String::new(), text(u32::MAX)), (named, text(END))]
}

#[test]
fn datatroves_tokens_get_their_index_and_their_metadata_back() {
    let (documents, kept) = (all(three), all(left));
    for bytes in [2, 4] {
        for (flags, text) in flags_and_texts(&documents, bytes) {
            let sandbox = datatrove(&documents, bytes);
            sandbox
                .write("data/000.ds.metadata", format!("gpt2|{bytes}\n11964\n11.96 kT").as_bytes());
            in_pieces(&sandbox, &format!("build data -o array {flags}"))
                .succeeds()
                .assert_no_warning();
            assert!(sandbox.read("array.text") == text, "{flags}");
            assert!(sandbox.stdout("locate array 1,13").contains("data/000.ds:5\t0"));

            in_pieces(&sandbox, "dups array -l 3 --write clean/").succeeds();
            assert!(sandbox.read("clean/000.ds") == token_file(&kept.concat(), bytes), "{flags}");
            assert!(sandbox.read("clean/000.ds.index") == datatrove_index(&kept), "{flags}");
            let metadata = String::from_utf8(sandbox.read("clean/000.ds.metadata")).unwrap();
            assert!(metadata.starts_with(&format!("gpt2|{bytes}\n{}\n", kept.concat().len())));
        }
    }
}

#[test]
fn dolmas_rows_keep_their_other_cells() {
    let documents = all(three);
    let kept = Vec::from_iter(all(left).into_iter().filter(|document| !document.is_empty()));
    let rows = dolma_rows(&kept, (0..).filter(|number| number % 3 != 2));
    for bytes in [2, 4] {
        for (flags, text) in flags_and_texts(&documents, bytes) {
            let sandbox = dolma(&documents, bytes);
            in_pieces(&sandbox, &format!("build data -o array {flags}"))
                .succeeds()
                .assert_no_warning();
            assert!(sandbox.read("array.text") == text, "{flags}");

            in_pieces(&sandbox, "dups array -l 3 --write clean/ --drop-empty").succeeds();
            assert!(
                sandbox.read("clean/part-0.npy") == token_file(&kept.concat(), bytes),
                "{flags}"
            );
            let mut written = String::new();
            let table = sandbox.read("clean/part-0.csv.gz");
            flate2::read::GzDecoder::new(&table[..]).read_to_string(&mut written).unwrap();
            assert!(written == rows, "{flags}");
        }
    }
}

#[test]
fn a_separator_within_a_document_splits_it_but_not_its_bounds() {
    let documents = [vec![1, 2, 3, END, 4, END], vec![5, END, 1, 2, 3, END], vec![END]];
    let sandbox = datatrove(&documents, 2);
    sandbox.sufflux("build data/000.ds data/000.ds.index -o array --separator 9").succeeds();
    assert_eq!(sandbox.read("array.text"), sandbox.read("data/000.ds"));
    sandbox.sufflux("dups array -l 3 --write clean.ds").succeeds();
    let kept = [documents[0].clone(), vec![5, END, END], vec![END]];
    assert_eq!(sandbox.read("clean.ds"), token_file(&kept.concat(), 2));
    assert_eq!(sandbox.read("clean.ds.index"), datatrove_index(&kept));
}

#[test]
fn a_format_with_no_separator_takes_the_tokens_as_they_lie() {
    let sandbox = datatrove(&three(20), 2);
    sandbox.sufflux("build data/000.ds -o array --input-format u16").succeeds();
    assert_eq!(sandbox.stdout("count array 9,1"), "1\n");
}

#[test]
fn a_table_that_does_not_fit_its_tokens_is_refused() {
    let documents = three(20);
    for (sandbox, tokens) in
        [(datatrove(&documents, 2), "data/000.ds"), (dolma(&documents, 2), "data/part-0.npy")]
    {
        let whole = sandbox.read(tokens);
        for other in [&whole[..whole.len() - 4], &[&whole[..], &[7, 0, 7, 0]].concat()] {
            sandbox.write(tokens, other);
            sandbox.sufflux("build data -o array --restart").fails(FAILED, "truncated");
        }
    }
    let sandbox = datatrove(&documents, 2);
    sandbox.write("data/000.ds.index", &[9usize, 4, 12].map(usize::to_le_bytes).concat());
    sandbox.sufflux("build data -o array").fails(FAILED, "000.ds.index is damaged");
}

#[test]
fn a_mask_of_the_loss_is_not_left_out_of_step() {
    let sandbox = datatrove(&three(20), 2);
    sandbox.write("data/000.ds.loss", &[1; 12]);
    sandbox.sufflux("build data -o array").succeeds();
    sandbox.sufflux("dups array -l 3 --write clean/").refuses(FAILED, "000.ds.loss");
}

#[test]
fn no_output_replaces_a_table() {
    let sandbox = datatrove(&three(20), 2);
    sandbox.sufflux("build data/000.ds -o data/000.ds.index --force").refuses(FAILED, "an input");
}

#[test]
fn a_shard_with_no_documents_goes_with_tokens_of_any_width() {
    for bytes in [2, 4] {
        for (sandbox, tokens, table, empty_table) in [
            (datatrove(&three(20), bytes), "0.ds", "0.ds.index", Vec::new()),
            (dolma(&three(20), bytes), "0.npy", "0.csv.gz", compress("gz", b"")),
        ] {
            sandbox.write(&format!("data/{tokens}"), b"");
            sandbox.write(&format!("data/{table}"), &empty_table);
            sandbox.sufflux("build data -o array").succeeds();
            assert!(sandbox.read("array.text") == flags_and_texts(&three(20), bytes)[0].1);
            sandbox.sufflux("dups array -l 3 --write clean/").succeeds();
            assert_eq!(sandbox.list("clean"), sandbox.list("data"));
            assert_eq!(sandbox.read(&format!("clean/{tokens}")), b"");
        }
    }
}

#[test]
fn a_quote_that_is_never_closed_is_refused_at_once() {
    let sandbox = dolma(&[vec![1, 2, END]], 2);
    let table = format!("0,3,\"id{}", "\n".repeat(2 << 20));
    sandbox.write("data/part-0.csv.gz", &compress("gz", table.as_bytes()));
    sandbox.sufflux("build data -o array").fails(FAILED, "a quote is never closed");
}

#[test]
fn an_index_and_its_metadata_stand_for_their_tokens_once() {
    let sandbox = datatrove(&three(20), 2);
    sandbox.write("data/000.ds.metadata", b"gpt2|2\n12\n12 T");
    sandbox.sufflux("build data/000.ds.index data/000.ds.metadata -o array").succeeds();
    assert!(sandbox.read("array.text") == flags_and_texts(&three(20), 2)[0].1);
}
