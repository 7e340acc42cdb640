//! Tokens after a header, and in documents. NumPy writes and reads the files.

use crate::support::{
    FAILED, Sandbox, USAGE,
    files::{compress, u16s},
    python,
};

const END: u16 = 50_256;
/// Tokens that several documents repeat.
const REPEAT: [u16; 4] = [300, 301, 302, 303];

/// Writes `tokens.u16` in many forms.
const FORMS: &str = "
import numpy as np
tokens = np.fromfile('tokens.u16', '<u2')
for kind in ['<u2', '>u2', '<i4', '<u4', '>i8']:
    np.save(kind[1:] + {'<': 'l', '>': 'b'}[kind[0]], tokens.astype(kind))
np.save('rows', tokens.reshape(4, -1))
tokens.tofile('dolma.npy')
for name, magic, version, kind in [('gpt2', 20240520, 1, '<u2'), ('llama', 20240801, 7, '<u4')]:
    header = np.array([magic, version, len(tokens)] + [0] * 253, '<i4')
    open(name + '.bin', 'wb').write(header.tobytes() + tokens.astype(kind).tobytes())
np.save('floats', tokens.astype('f4'))
np.save('negative', np.array([1, -100]))
np.save('columns', np.asfortranarray(tokens.reshape(4, -1)))
";

/// Prints the type and the tokens of the file `clean`, which has the form of the file named.
const READ: &str = "
import sys, numpy as np
start = open('clean', 'rb').read(1024)
if start[1:6] == b'NUMPY':
    tokens = np.load('clean')
    assert tokens.dtype == np.load(sys.argv[1]).dtype
elif sys.argv[1].endswith('.bin'):
    assert start[:8] == open(sys.argv[1], 'rb').read(8)
    tokens = np.fromfile('clean', '<u2' if 'gpt2' in sys.argv[1] else '<u4', offset=1024)
    assert np.frombuffer(start, '<i4')[2] == len(tokens)
else:
    assert sys.argv[1] in ['tokens.u16', 'dolma.npy']
    tokens = np.fromfile('clean', '<u2')
print(tokens.tolist())
";

/// Tokens in which the second document is a repeat throughout, the third is empty, and the last has
/// no separator.
fn tokens() -> Vec<u16> {
    [&[1][..], &REPEAT, &[END], &REPEAT, &[END, END, 2], &REPEAT, &[END, 2, 3]].concat()
}

fn forms() -> Sandbox {
    let sandbox = Sandbox::with_file("tokens.u16", &u16s(&tokens()));
    python(&sandbox, FORMS, "");
    sandbox
}

#[test]
fn a_header_is_never_a_token() {
    let sandbox = forms();
    sandbox.sufflux("build tokens.u16 -o bare").succeeds();
    sandbox.write("packed.npy.gz", &compress("gz", &sandbox.read("u2l.npy")));
    sandbox.write("misnamed.u16", &sandbox.read("u2l.npy"));
    let with_header = [
        "u2l.npy",
        "u2b.npy",
        "i4l.npy",
        "i8b.npy",
        "rows.npy",
        "gpt2.bin",
        "llama.bin",
        "packed.npy.gz",
        "misnamed.u16",
    ];
    let build = |input: &str| sandbox.sufflux(&format!("build {input} -o array --force"));
    for name in with_header {
        let stream = build("- --input-format u16").stdin(&sandbox.read(name));
        for run in [build(name), build(&format!("{name} --input-format u16")), stream] {
            run.succeeds().assert_no_warning();
            assert_eq!(sandbox.read("array"), sandbox.read("bare"), "{name}");
        }
        assert_eq!(sandbox.read("array.text"), u16s(&tokens()), "{name}");
    }
    build("dolma.npy --input-format u16").succeeds().assert_no_warning();
    assert_eq!(sandbox.read("array"), sandbox.read("bare"));
    build("dolma.npy").refuses(FAILED, "--input-format u16");
}

#[test]
fn an_array_that_holds_no_tokens_is_refused() {
    let sandbox = forms();
    let whole = sandbox.read("u2l.npy");
    sandbox.write("cut.npy", &whole[..whole.len() - 2]);
    for (name, cause) in
        [("floats", "<f4"), ("negative", "-100"), ("columns", "column"), ("cut", "truncated")]
    {
        sandbox.sufflux(&format!("build {name}.npy")).refuses(FAILED, cause);
    }
    sandbox.sufflux("build tokens.u16 --separator 65536").refuses(USAGE, "--separator");
    sandbox.sufflux("build tokens.u16 --separator 9").succeeds().assert_warns(&["never occurs"]);
}

#[test]
fn what_is_written_has_the_form_and_the_separators_of_its_input() {
    let sandbox = forms();
    let kept = [&[1][..], &REPEAT, &[END, END, END, 2, END, 2, 3]].concat();
    let dropped = [&[1][..], &REPEAT, &[END, 2, END, 2, 3]].concat();
    for name in ["tokens.u16", "u2b.npy", "i4l.npy", "rows.npy", "gpt2.bin", "llama.bin"] {
        for format in ["sa", "infinigram"] {
            let build =
                format!("build {name} --separator {END} --format {format} -o {format} --force");
            sandbox.sufflux(&build).succeeds();
            for (flag, expected) in [("", &kept), ("--drop-empty", &dropped)] {
                sandbox
                    .sufflux(&format!("dups {format} -l 4 --write clean --force {flag}"))
                    .succeeds();
                let written = python(&sandbox, READ, name);
                assert_eq!(written, format!("{expected:?}\n"), "{build} {flag}");
            }
        }
    }
    // With no documents, the separator that infini-gram needs in front is not written either.
    sandbox.sufflux("build u2l.npy --format infinigram -o whole").succeeds();
    sandbox.sufflux("dups whole -l 99 --write clean --force --separator none").succeeds();
    assert_eq!(python(&sandbox, READ, "u2l.npy"), format!("{:?}\n", tokens()));
}

#[test]
fn separators_make_documents_on_any_number_of_ranks() {
    let sandbox = forms();
    let inputs = format!("tokens.u16 u2l.npy gpt2.bin --separator {END} -m 64M");
    sandbox.sufflux(&format!("build {inputs} -o array")).ranks_if_mpi(3).succeeds();
    assert_eq!(sandbox.read("array.text"), u16s(&vec![tokens(); 3].join(&END)));
    let found = sandbox.stdout("locate array 2,3");
    assert_eq!(found, "18\ttokens.u16:5\t0\n39\tu2l.npy:5\t0\n60\tgpt2.bin:5\t0\n");
    assert_eq!(sandbox.stdout(&format!("count array 303,{END}")), "0\n");

    sandbox
        .sufflux(&format!("build {inputs} -o index --format infinigram"))
        .ranks_if_mpi(3)
        .succeeds();
    // For infini-gram the separator is all ones, and leads each document.
    let converted = tokens().into_iter().map(|token| if token == END { u16::MAX } else { token });
    let converted: Vec<_> = [u16::MAX].into_iter().chain(converted).collect();
    assert_eq!(sandbox.read("index/tokenized.0"), u16s(&converted).repeat(3));
    let script = "
from infini_gram.engine import InfiniGramEngine
engine = InfiniGramEngine('index', eos_token_id=50256, vocab_size=65535)
print(engine.count(input_ids=[300, 301])['count'], engine.get_total_doc_cnt())";
    assert_eq!(python(&sandbox, script, ""), "9 15\n");

    sandbox.write("ones.u16", &u16s(&[1, u16::MAX, END]));
    sandbox
        .sufflux(&format!("build ones.u16 --separator {END} --format infinigram"))
        .refuses(FAILED, "all-ones");
}

#[test]
fn tokens_with_no_known_bounds_are_written_only_after_a_word_on_their_separator() {
    let sandbox = forms();
    let cut_anywhere = format!("{:?}\n", [&[1][..], &REPEAT, &[END, END, 2, 2, 3]].concat());
    for (name, format) in [("tokens.u16", "sa"), ("gpt2.bin", "sa"), ("u2l.npy", "infinigram")] {
        let build = format!("build {name} -o {format} --format {format} --force");
        let dups = format!("dups {format} -l 4 --write clean --force");
        sandbox.sufflux(&build).succeeds();
        sandbox.sufflux(&dups).refuses(USAGE, "--separator none");
        sandbox
            .sufflux(&format!("dups {format} -l 4 --write shards/"))
            .refuses(USAGE, "--separator ID");
        sandbox.sufflux(&format!("{dups} --separator {END}")).refuses(USAGE, "build it again");
        sandbox.sufflux(&format!("{dups} --separator none")).succeeds();
        assert_eq!(python(&sandbox, READ, name), cut_anywhere);
        sandbox.sufflux(&format!("{build} --separator none")).succeeds().assert_no_warning();
        sandbox.sufflux(&dups).succeeds();
        assert_eq!(python(&sandbox, READ, name), cut_anywhere);
    }
    let stream = || sandbox.sufflux("build - -o piped --input-format u16 --force");
    stream().stdin(&u16s(&tokens())).succeeds();
    sandbox.sufflux("dups piped -l 4 --write clean --force").refuses(USAGE, "--separator none");
}

#[test]
fn nothing_runs_from_one_file_into_the_next_and_output_shards_end_as_their_inputs_do() {
    let files: [&[u16]; 3] = [&[5, 9, 1, 2], &[3, 4, 9, 7], &[1, 2, 3, 4, 6]];
    let sandbox = Sandbox::new();
    for (number, tokens) in files.iter().enumerate() {
        sandbox.write(&format!("in/{number}.u16"), &u16s(tokens));
    }
    sandbox.write("in/README", b"about these");
    let joined = u16s(&files.join(&9));
    let shards = cfg!(feature = "mpi").then_some(("in/{rank}.u16", "sa"));
    for (inputs, format) in [("in", "sa"), ("in", "infinigram")].into_iter().chain(shards) {
        let build = format!("build {inputs} --separator 9 --format {format} -o {format} --force");
        sandbox.sufflux(&build).ranks_if_mpi(3).succeeds();
        assert_eq!(sandbox.stdout(&format!("count {format} 2,3 7,1 1,2")), "1\n0\n2\n");
        assert_eq!(sandbox.stdout(&format!("dups {format} -l 3 --write shards/ --force")), "");
        for (number, tokens) in files.iter().enumerate() {
            assert_eq!(sandbox.read(&format!("shards/{number}.u16")), u16s(tokens), "{format}");
        }
        sandbox.sufflux(&format!("dups {format} -l 3 --write joined --force")).succeeds();
        assert_eq!(sandbox.read("joined"), joined, "{format}");
    }
    assert_eq!(sandbox.read("sa.text"), joined);
    sandbox.sufflux("verify in sa").succeeds();
    assert_eq!(sandbox.stdout("dups sa -l 3 --against in/0.u16 in/1.u16"), "");
    assert_eq!(sandbox.stdout("match sa in/0.u16 in/1.u16 -l 3"), "");
}
