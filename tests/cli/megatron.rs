//! Megatron's `.bin` with its `.idx`.

use crate::support::{FAILED, Sandbox, files::token_file};

/// The codes of its types, with their bytes.
const U16: (u8, usize) = (8, 2);
const I32: (u8, usize) = (4, 4);

/// A document is some sequences.
type Document = Vec<Vec<u32>>;

/// The two files.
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
    // The second and the third of each three repeat the first.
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
