//! Megatron's `.bin` with its `.idx`.

use crate::support::{FAILED, Sandbox, files::token_file};

/// Megatron's codes for two types of token, each with its width in bytes.
const U16: (u8, usize) = (8, 2);
const I32: (u8, usize) = (4, 4);

/// A document is some sequences.
type Document = Vec<Vec<u32>>;

/// The contents of the `.bin` and of the `.idx`.
fn data_set(documents: &[Document], (code, bytes): (u8, usize)) -> [Vec<u8>; 2] {
    let sequences = documents.concat();
    let sums = |terms: Vec<usize>| {
        (0..=terms.len()).map(move |end| terms[..end].iter().sum::<usize>() as u64)
    };
    let mut index = [&b"MMIDIDX\0\0"[..], &1u64.to_le_bytes(), &[code]].concat();
    index.extend([sequences.len(), documents.len() + 1].map(usize::to_le_bytes).concat());
    index.extend(sequences.iter().flat_map(|tokens| (tokens.len() as i32).to_le_bytes()));
    let offsets =
        sums(sequences.iter().map(|tokens| tokens.len() * bytes).collect()).take(sequences.len());
    index.extend(
        offsets.chain(sums(documents.iter().map(Vec::len).collect())).flat_map(u64::to_le_bytes),
    );
    [token_file(&sequences.concat(), bytes), index]
}

fn with_data_set(documents: &[Document], kind: (u8, usize)) -> Sandbox {
    let [tokens, index] = data_set(documents, kind);
    let sandbox = Sandbox::with_file("data/x.bin", &tokens);
    sandbox.write("data/x.idx", &index);
    sandbox
}

#[test]
fn documents_are_read_and_written_with_their_index() {
    // In each three documents, the second and the third repeat the first.
    let three = |n: u32| -> [Document; 3] {
        [
            vec![vec![n, n + 1], vec![n + 2]],
            vec![vec![0, n], vec![n + 1, n + 2, n]],
            vec![vec![n, n + 1, n + 2]],
        ]
    };
    let left =
        |n: u32| -> [Document; 3] { [three(n)[0].clone(), vec![vec![0], vec![n]], vec![vec![]]] };
    let starts = || (1..3000).step_by(3);
    let documents = Vec::from_iter(starts().flat_map(three));
    for kind in [U16, I32] {
        let sandbox = with_data_set(&documents, kind);
        let in_pieces =
            |command| sandbox.sufflux(command).env("SUFFLUX_BUFFERS", "8000000").ranks_if_mpi(2);
        in_pieces("build data -o array").succeeds().assert_no_warning();
        let text =
            documents.iter().flat_map(|document| [document.concat(), vec![u32::MAX]].concat());
        assert!(sandbox.read("array.text") == token_file(&Vec::from_iter(text), kind.1));
        assert_eq!(sandbox.stdout("locate array 0,1"), "4\tdata/x.bin:2\t0\n");

        in_pieces("dups array -l 3 --write clean/").succeeds();
        let expected = data_set(&Vec::from_iter(starts().flat_map(left)), kind);
        assert!(["clean/x.bin", "clean/x.idx"].map(|name| sandbox.read(name)) == expected);
        sandbox.sufflux("dups array -l 3 --write y.bin --drop-empty").succeeds();
        let expected =
            data_set(&Vec::from_iter(starts().flat_map(|n| left(n).into_iter().take(2))), kind);
        assert!(["y.bin", "y.idx"].map(|name| sandbox.read(name)) == expected);
    }
}

#[cfg(feature = "mpi")]
#[test]
fn the_shards_of_two_ranks_are_written_by_one() {
    let sandbox = Sandbox::new();
    let shards = [[vec![vec![1, 2, 3]], vec![vec![4]]], [vec![vec![5, 6]], vec![vec![1, 2, 3, 7]]]];
    for (rank, documents) in shards.iter().enumerate() {
        let [tokens, index] = data_set(documents, U16);
        sandbox.write(&format!("x{rank}.bin"), &tokens);
        sandbox.write(&format!("x{rank}.idx"), &index);
    }
    sandbox.sufflux("build x{rank}.bin -o array").ranks_if_mpi(2).succeeds();
    sandbox.sufflux("dups array -l 3 --write clean/").succeeds();
    let expected = data_set(&[vec![vec![5, 6]], vec![vec![7]]], U16);
    assert!(["clean/x1.bin", "clean/x1.idx"].map(|name| sandbox.read(name)) == expected);
}

#[test]
fn an_index_that_does_not_fit_is_refused() {
    let sandbox = with_data_set(&[vec![vec![1, 2, 3]], vec![vec![4]]], U16);
    for (name, change) in [("data/x.bin", -2), ("data/x.bin", 2), ("data/x.idx", -8)] {
        let good = sandbox.read(name);
        let mut bad = good.clone();
        bad.resize(good.len().checked_add_signed(change).unwrap(), 0);
        sandbox.write(name, &bad);
        sandbox.sufflux("build data/x.bin -o array").refuses(FAILED, "x.idx");
        sandbox.write(name, &good);
    }
    let sandbox = with_data_set(&[vec![vec![1, 65535]]], U16);
    sandbox.sufflux("build data -o array").refuses(FAILED, "65535");
}

const END: u32 = 9;

fn documents_of(tokens: &[&[u32]]) -> Vec<Document> {
    tokens.iter().map(|tokens| vec![tokens.to_vec()]).collect()
}

#[track_caller]
fn assert_written(sandbox: &Sandbox, stem: &str, documents: &[Document], kind: (u8, usize)) {
    let written = ["bin", "idx"].map(|extension| sandbox.read(&format!("{stem}.{extension}")));
    assert!(
        written == data_set(documents, kind),
        "{stem}: {:?}",
        &written[0][..written[0].len().min(60)]
    );
}

#[test]
fn a_token_that_ends_every_document_stays() {
    // In each five documents, the second ends as the first does, in another sequence. The fourth
    // and the fifth are repeats throughout.
    let five = |n: u32| -> [Document; 5] {
        let [a, b, c] = [n, n + 1, n + 2];
        [
            vec![vec![a, b, c, 7, END]],
            vec![vec![8, c], vec![7, END]],
            vec![vec![]],
            vec![vec![a, b, c, END]],
            vec![vec![b, c, 7, END]],
        ]
    };
    let left = |n: u32| -> [Document; 5] {
        [
            five(n)[0].clone(),
            vec![vec![8], vec![END]],
            vec![vec![]],
            vec![vec![END]],
            vec![vec![END]],
        ]
    };
    let starts = || (10..3000).step_by(3);
    for (kind, format) in [(U16, "sa"), (I32, "sa"), (U16, "infinigram")] {
        let sandbox = with_data_set(&Vec::from_iter(starts().flat_map(five)), kind);
        let in_pieces = |command: &str| {
            sandbox.sufflux(command).env("SUFFLUX_BUFFERS", "8000000").ranks_if_mpi(2)
        };
        in_pieces(&format!("build data -o array --format {format}")).succeeds();
        in_pieces("dups array -l 3 --write clean/").succeeds();
        assert_written(&sandbox, "clean/x", &Vec::from_iter(starts().flat_map(left)), kind);

        sandbox.sufflux("dups array -l 3 --write y.bin --drop-empty --stats stats").succeeds();
        let kept = Vec::from_iter(starts().flat_map(|n| left(n).into_iter().take(2)));
        assert_written(&sandbox, "y", &kept, kind);
        assert_eq!(sandbox.json("stats")["documents_out"], kept.len());
    }
}

#[test]
fn each_file_shows_its_own_end_token_and_a_flag_names_one_that_some_documents_lack() {
    let sandbox = with_data_set(&documents_of(&[&[1, 2, 3, END], &[4, 2, 3, END]]), U16);
    let [tokens, index] = data_set(&documents_of(&[&[5, 6, 7, 8], &[1, 6, 7, 8], &[3]]), U16);
    sandbox.write("data/y.bin", &tokens);
    sandbox.write("data/y.idx", &index);
    sandbox.sufflux("build data -o array").succeeds();
    for (flag, second) in [("", &[1][..]), ("--separator 8", &[1, 8])] {
        sandbox.sufflux(&format!("dups array -l 3 --write clean/ --force {flag}")).succeeds();
        assert_written(&sandbox, "clean/x", &documents_of(&[&[1, 2, 3, END], &[4, END]]), U16);
        assert_written(&sandbox, "clean/y", &documents_of(&[&[5, 6, 7, 8], second, &[3]]), U16);
    }
    sandbox.write("test.u16", &token_file(&[2, 3, END], 2));
    sandbox.sufflux("dups array -l 3 --against test.u16 --write fair/").succeeds();
    assert_written(&sandbox, "fair/x", &documents_of(&[&[1, END], &[4, END]]), U16);
}

#[test]
fn neither_file_is_replaced_and_both_outputs_are_as_private_as_either() {
    let sandbox = with_data_set(&documents_of(&[&[1, 2, 3]]), U16);
    sandbox.sufflux("build data/x.bin -o array --stats data/x.idx").refuses(FAILED, "an input");
    sandbox.sufflux("build data/x.idx -o data/x.bin --force").refuses(FAILED, "an input");
    sandbox.sufflux("build data/x.bin -o array").succeeds();
    sandbox.sufflux("dups array -l 3 --stats data/x.idx").refuses(FAILED, "an input");
    sandbox.sufflux("dups array -l 3 --write data/x.tokens --force").refuses(FAILED, "x.idx");
    sandbox.chmod("data/x.bin", 0o600);
    sandbox.sufflux("dups array -l 3 --write clean/").succeeds();
    assert_eq!(["clean/x.bin", "clean/x.idx"].map(|name| sandbox.mode(name)), [0o600; 2]);
}

#[test]
fn pythias_parts_are_one_file_cut_anywhere() {
    let document = |n: u32| vec![vec![n, 7, 8, 9, n + 1, 0]];
    let documents = Vec::from_iter((10..4000).step_by(2).map(document));
    let [tokens, index] = data_set(&documents, U16);
    let sandbox = Sandbox::with_file("data/document.idx", &index);
    let name = |folder, number| format!("{folder}/document-{number:05}-of-00003.bin");
    // One cut is within a token, and the third part lies within a document.
    let cuts = [0, 7001, 12_002, 12_006, tokens.len()];
    for (number, ends) in cuts.windows(2).enumerate() {
        sandbox.write(&name("data", number), &tokens[ends[0]..ends[1]]);
    }
    sandbox.write("data/document_train_0_indexmap_3ns_4sl_7s_doc_idx.npy", b"\x93NUMPY");
    let in_pieces =
        |command| sandbox.sufflux(command).env("SUFFLUX_BUFFERS", "8000000").ranks_if_mpi(2);
    in_pieces("build data -o array").succeeds().assert_warns(&["left out", "indexmap"]);
    let text = documents.iter().flat_map(|document| [document.concat(), vec![u32::MAX]].concat());
    assert!(sandbox.read("array.text") == token_file(&Vec::from_iter(text), 2));

    in_pieces("dups array -l 3 --write clean/").succeeds();
    let left = (12..4000).step_by(2).map(|n| vec![vec![n, n + 1, 0]]);
    let [tokens, index] = data_set(&Vec::from_iter([document(10)].into_iter().chain(left)), U16);
    assert!(
        Vec::from_iter((0..4).flat_map(|number| sandbox.read(&name("clean", number)))) == tokens
    );
    assert!(sandbox.read("clean/document.idx") == index);

    sandbox.sufflux(&format!("build {} -o one", name("data", 1))).refuses(FAILED, "4 parts");
    std::fs::remove_file(sandbox.path(&name("data", 2))).unwrap();
    sandbox.sufflux("build data -o most").refuses(FAILED, "a part is missing");
}

#[test]
fn each_sequence_is_a_document_where_gpt_neox_has_left_out_the_bounds() {
    const U32: (u8, usize) = (9, 4);
    const BOUNDS_COUNT_AT: usize = 26;
    let documents = [vec![vec![1, 70_000, 3, 0]], vec![vec![4, 1, 70_000, 3, 0]]];
    let sandbox = with_data_set(&documents, U32);
    let mut index = sandbox.read("data/x.idx");
    index[BOUNDS_COUNT_AT] = 1;
    sandbox.write("data/x.idx", &index[..index.len() - 2 * size_of::<u64>()]);
    sandbox.sufflux("build data -o array").succeeds();
    assert_eq!(sandbox.stdout("count array 0,4 70000,3"), "0\n2\n");
    sandbox.sufflux("dups array -l 3 --write clean/").succeeds();
    let expected = data_set(&[documents[0].clone(), vec![vec![4, 0]]], U32);
    assert_eq!(["clean/x.bin", "clean/x.idx"].map(|name| sandbox.read(name)), expected);
}

#[test]
fn parts_are_joined_by_their_numbers_and_not_by_their_names() {
    let documents = Vec::from_iter((1..=11).map(|n| vec![vec![n, n]]));
    let [tokens, index] = data_set(&documents, U16);
    let sandbox = Sandbox::with_file("data/x.idx", &index);
    for (number, part) in (1..).zip(tokens.chunks(4)) {
        sandbox.write(&format!("data/x-{number}-of-11.bin"), part);
    }
    sandbox.sufflux("build data -o array").refuses(FAILED, "give them all in order");
    sandbox.sufflux("build data/x.idx -o array").succeeds();
    let text = Vec::from_iter((1..=11).flat_map(|n| [n, n, u32::MAX]));
    assert_eq!(sandbox.read("array.text"), token_file(&text, 2));
}

/// The folder must not be searched for Megatron's parts once for each `.idx`.
#[test]
fn many_indexes_of_another_tool_take_linear_time() {
    const FILES: usize = 10_000;
    let sandbox = Sandbox::with_file("data/x.jsonl", b"{\"text\": \"abc\"}\n");
    for number in 0..FILES {
        sandbox.write(&format!("data/{number}.idx"), b"");
    }
    let start = std::time::Instant::now();
    sandbox.sufflux("build data -o array -m 64M").succeeds().assert_warns(&["left out"]);
    assert!(start.elapsed().as_secs() < 15);
}
