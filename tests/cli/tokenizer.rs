//! `--tokenizer`, against the Python package. The models' tokenizers come from the Hugging Face hub.

use crate::support::{
    FAILED, MIB, Sandbox, USAGE,
    files::{self, TINY_TOKENIZER as TINY},
    indexed_shards, texts, with_shards,
};

const GPT2: &str = "openai-community/gpt2";
const T5: &str = "google-t5/t5-small";
const XLM_ROBERTA: &str = "FacebookAI/xlm-roberta-base";

/// Python that tokenizes with the copy of the tokenizer that the index `array` keeps.
const TOKENIZE: &str = r#"
import numpy as np
from tokenizers import Tokenizer
tokenizer = Tokenizer.from_file('array.tokenizer')
tokenize = lambda text: tuple(tokenizer.encode(text, add_special_tokens=False).ids)
def check_text(texts, kind):
    expected = [token for text in texts for token in (*tokenize(text), np.iinfo(kind).max)]
    assert np.array_equal(np.fromfile('array.text', kind), expected)
"#;

fn with_tokenizer(sandbox: &Sandbox, script: &str) -> String {
    with_shards(sandbox, &format!("{TOKENIZE}{script}"))
}

#[test]
fn tokens_are_those_of_the_python_package_within_the_memory() {
    for (model, kind, mib) in [(GPT2, "uint16", 80), (XLM_ROBERTA, "uint32", 512)] {
        // This document is too long to be tokenized whole.
        let sandbox = Sandbox::with_file("long", &texts::sources().repeat(2));
        let odd = "[{'text': Path('long').read_text(errors='ignore')}, {'text': ' <|endoftext|></s>  ﬁ\\0 '}]";
        with_shards(&sandbox, &format!("write_corpus(); write_rows('corpus/z.jsonl', {odd})"));
        let build = format!("build corpus -o array --tokenizer {model} -t 2 -m {mib}M");
        sandbox.sufflux(&build).measured().succeeds().assert_no_warning();
        sandbox.assert_peaks_within(1, mib * MIB);
        let texts = "corpus_texts() + [row['text'] for row in read_rows('corpus/z.jsonl')]";
        with_tokenizer(&sandbox, &format!("check_text({texts}, np.{kind})"));
        let too_little = format!("build corpus -o other --tokenizer {model} -m 48M");
        sandbox.sufflux(&too_little).refuses(FAILED, "for tokenizing; raise --memory");
    }
}

/// The MiB that an error says to add to `--memory`.
fn advised_mib(message: &str) -> u64 {
    let (_, advice) = message.rsplit_once("raise --memory by ").unwrap();
    advice.split_once("MiB").unwrap().0.parse().unwrap()
}

#[test]
fn long_words_get_the_memory_of_all_threads_or_are_refused_with_the_memory_that_does() {
    let sandbox = Sandbox::new();
    with_shards(
        &sandbox,
        r#"
Path('corpus').mkdir()
for number in range(3):
    texts = ['to be', 'or ' * 9000 + 'a' * (600_000 - number) + ' not' * 9000, 'to be']
    write_rows(f'corpus/{number}.jsonl', [{'text': text} for text in texts])
"#,
    );
    let build =
        |mib| sandbox.sufflux(&format!("build corpus -o array --tokenizer {GPT2} -t 4 -m {mib}M"));
    let refusal = build(96).fails(FAILED, ".jsonl needs");
    let mib = 96 + advised_mib(&refusal.stderr);
    assert!(mib < 320, "{refusal}");
    build(mib).measured().succeeds();
    sandbox.assert_peaks_within(1, mib * MIB);
    let texts = "[row['text'] for n in range(3) for row in read_rows(f'corpus/{n}.jsonl')]";
    with_tokenizer(&sandbox, &format!("check_text({texts}, np.uint16)"));
}

#[test]
fn a_raw_file_is_tokenized_in_less_memory_than_it_takes_whole() {
    let sandbox = Sandbox::with_file("x.txt", "1.2,3 é.\n".repeat(1_000_000).as_bytes());
    sandbox
        .sufflux(&format!("build x.txt -o array --tokenizer {GPT2} -t 2 -m 80M"))
        .measured()
        .succeeds();
    sandbox.assert_peaks_within(1, 80 * MIB);
    let check = "assert np.array_equal(np.fromfile('array.text', np.uint16)[:-1], np.tile(tokenize('1.2,3 é.\\n'), 10**6))";
    with_tokenizer(&sandbox, check);
}

#[test]
fn matches_and_context_take_and_give_text() {
    let long = "Tokyo is 東京 in 🗾. ".repeat(7000);
    let records = files::json_lines("text", &["to be or not to be", &long]);
    let sandbox = Sandbox::with_file("x.jsonl", &records);
    sandbox.sufflux(&format!("build x.jsonl -o array --tokenizer {GPT2}")).succeeds();
    assert!(sandbox.stdout("show array x.jsonl:2") == format!("{long}\n"));
    assert_eq!(sandbox.stdout("show array x.jsonl:1 --ids"), "1462,307,393,407,284,307\n");
    assert_eq!(
        sandbox.stdout("locate array --ids 393 --context 2"),
        "2\tx.jsonl:1\t2\t1462,307\t393\t407,284\n"
    );
    assert_eq!(sandbox.stdout("locate array to --context 2"), "0\tx.jsonl:1\t0\t\tto\t be or\n");

    let tokens = sandbox.json("array.json")["n"].as_u64().unwrap() - 8;
    let lines = format!("x.jsonl:1\t0\t6\t1\nx.jsonl:2\t0\t{tokens}\t1\n");
    assert_eq!(
        sandbox.sufflux("match array x.jsonl -l 3 -m 96M").measured().succeeds().stdout,
        lines
    );
    sandbox.assert_peaks_within(1, 96 * MIB);
    sandbox.sufflux("build array.text --input-format u16 -o bare").succeeds();
    assert_eq!(sandbox.stdout(&format!("match bare x.jsonl -l 3 --tokenizer {GPT2}")), lines);
    sandbox.write("tiny.json", TINY.as_bytes());
    sandbox.sufflux("match array x.jsonl -l 3 --tokenizer tiny.json").fails(USAGE, "tiny.json");
}

#[test]
fn queries_and_dups_take_and_give_text() {
    let sandbox = indexed_shards(&format!("--tokenizer {GPT2}"));
    let expected = with_tokenizer(
        &sandbox,
        r#"
pattern = tokenize('東京')
print(sum(windows(tokenize(text), len(pattern)).count(pattern) for text in corpus_texts()))
print(*pattern, sep=',')
write_rows('tests.jsonl', [{'text': text[9:]} for text in corpus_texts()[::30]])
"#,
    );
    let (count, ids) = expected.split_once('\n').unwrap();
    let offline =
        |command: &str| sandbox.sufflux(command).env("HF_HOME", "none").env("HF_HUB_OFFLINE", "1");
    assert_ne!(count, "0");
    assert_eq!(offline("count array 東京").succeeds().stdout.trim(), count);
    assert_eq!(sandbox.stdout(&format!("count array --ids {ids}")).trim(), count);
    offline("verify corpus array").succeeds();

    offline("dups array -l 15 --write cut/").ranks_if_mpi(2).succeeds().assert_says("rain");
    offline("dups array -l 15 --against tests.jsonl --write marked/ --annotate r").succeeds();
    with_tokenizer(
        &sandbox,
        r#"
# Each character of this vocabulary stands for a byte.
size = {token: len(word) for word, token in json.load(open('array.tokenizer'))['model']['vocab'].items()}
def in_bytes(benchmark):
    for text, ranges in zip(corpus_texts(), repeats(map(tokenize, corpus_texts()), 15, benchmark)):
        offsets = [0, *np.cumsum([size[token] for token in tokenize(text)]).tolist()]
        yield whole_characters(text, [[offsets[start], offsets[end]] for start, end in ranges])
check_shards('cut', list(in_bytes(None)))
check_shards('marked', list(in_bytes([tokenize(row['text']) for row in read_rows('tests.jsonl')])), 'r')
"#,
    );
}

#[test]
fn ranges_of_normalized_tokens_are_those_of_their_words() {
    let sandbox = Sandbox::new();
    with_shards(
        &sandbox,
        r#"
from tokenizers import Tokenizer, models, normalizers, pre_tokenizers, trainers
rng = random.Random(1)
words = ['Rain', 'RAIN', 'ﬁne', 'fine', 'Café', 'cafe', 'İzmir', 'ＳＵＮ', 'sun', 'день', 'ДЕНЬ', 'sun\u0301']
texts = [''.join(word + rng.choice([' ', '  ', '\n']) for word in rng.choices([*words, 'sunny'], k=30)) for _ in range(200)]
write_rows('x.jsonl', [{'text': text} for text in texts])
tokenizer = Tokenizer(models.WordLevel(unk_token='?'))
tokenizer.normalizer = normalizers.Sequence([normalizers.NFKD(), normalizers.StripAccents(), normalizers.Lowercase()])
tokenizer.pre_tokenizer = pre_tokenizers.WhitespaceSplit()
tokenizer.train_from_iterator(words, trainers.WordLevelTrainer(special_tokens=['?']))
tokenizer.save('words.json')
"#,
    );
    sandbox.sufflux("build x.jsonl -o array --tokenizer words.json").succeeds();
    sandbox.sufflux("dups array -l 6 --write y.jsonl --annotate r").succeeds();
    with_tokenizer(
        &sandbox,
        r#"
import re
rows = read_rows('y.jsonl')
all_ranges = list(repeats([tokenize(row['text']) for row in rows], 6))
assert sum(map(len, all_ranges)) > 50
for row, ranges in zip(rows, all_ranges):
    text = row['text']
    offsets = [word.span() for word in re.finditer(r'\S+', text)]
    expected = [text[offsets[start][0]:offsets[end - 1][1]] for start, end in ranges]
    assert [text.encode()[start:end].decode().strip() for start, end in row['r']] == expected, row
"#,
    );
}

#[test]
fn ranges_in_long_documents_and_long_words_are_pythons_offsets() {
    let sandbox = Sandbox::new();
    with_shards(
        &sandbox,
        r#"
rng = random.Random(1)
def document(parts, count):
    repeated = [''.join(rng.choices(parts, k=30)) for _ in range(5)]
    return ''.join(rng.choice(repeated) + ''.join(rng.choices(parts, k=30)) for _ in range(count))
plain, changed = ['rain', 'sun', 'Wind', 'é', '7', ','], ['ｓ', '，', '東京']
spaces = [' ', ' ', '\n', '  ']
texts = [document(parts, 100) for parts in (plain, plain + spaces, plain + changed, plain + changed + spaces)]
write_rows('x.jsonl', [{'text': text} for text in [*texts, 'to ' + '.' * 20_000 + ' be']])
"#,
    );
    sandbox.sufflux(&format!("build x.jsonl -o array --tokenizer {T5}")).succeeds();
    sandbox.sufflux("dups array -l 16 --write y.jsonl --annotate r").succeeds();
    with_tokenizer(
        &sandbox,
        r#"
rows = read_rows('y.jsonl')
for row, ranges in zip(rows, repeats([tokenize(row['text']) for row in rows], 16)):
    text = row['text']
    encoding = tokenizer.encode(text, add_special_tokens=False)
    # Python gives a mark that stands alone the offsets of the next character.
    offsets = [(start, start if token == '▁' else end) for token, (start, end) in zip(encoding.tokens, encoding.offsets)]
    expected = [text[offsets[start][0]:offsets[end - 1][1]].strip() for start, end in ranges]
    found = [text.encode()[start:end].decode().strip() for start, end in row['r']]
    assert expected and found == expected, [pair for pair in zip(found, expected) if pair[0] != pair[1]]
"#,
    );
}

#[test]
fn infini_grams_engine_counts_and_gives_back_the_documents() {
    let sandbox = Sandbox::new();
    with_shards(&sandbox, "write_corpus()");
    let build = format!("build corpus -o array --tokenizer {GPT2} --format infinigram");
    sandbox.sufflux(&build).ranks_if_mpi(3).succeeds();
    with_tokenizer(
        &sandbox,
        r#"
from collections import Counter
from infini_gram.engine import InfiniGramEngine
engine = InfiniGramEngine('array', eos_token_id=50256, vocab_size=50257, token_dtype='u16')
tokens = [tokenize(text) for text in corpus_texts()]
assert engine.get_total_doc_cnt() == len(tokens)
for number in range(0, len(tokens), 50):
    assert tuple(engine.get_doc_by_ix(doc_ix=number, max_disp_len=10_000)['token_ids']) == tokens[number]
for pattern, count in Counter(w for each in tokens for w in windows(each, 3)).items():
    assert engine.count(input_ids=list(pattern))['count'] == count
"#,
    );
}

#[cfg(feature = "failpoints")]
#[test]
fn a_build_resumes_with_its_own_tokenizer_alone() {
    let sandbox = Sandbox::with_file("model/tokenizer.json", TINY.as_bytes());
    sandbox.write("x.jsonl", &files::json_lines("text", &["to be or not to be"; 5000]));
    let build = |model| {
        let build = sandbox.sufflux(&format!("build x.jsonl -o array --tokenizer {model}"));
        build.env("SUFFLUX_BUFFERS", "24000000")
    };
    assert_eq!(
        build("model").env("FAILPOINTS", "commit-swept=1*off->return").finish().status,
        None
    );
    sandbox.write("other.json", TINY.replace("be", "bee").as_bytes());
    build("other.json").refuses(FAILED, "--tokenizer");
    build("model/tokenizer.json").succeeds().assert_says("resuming");
    assert!(sandbox.read("array.text") == files::u16s(&[1, 2, 0, 0, 1, 2, 65535]).repeat(5000));
}

#[test]
fn what_is_no_tokenizer_or_no_text_is_refused() {
    let sandbox = Sandbox::with_file("tiny.json", TINY.as_bytes());
    sandbox.write("cut.json", &TINY.as_bytes()[..100]);
    sandbox.write("x.fa", b">a\nACGT\n");
    sandbox.write("x.txt", b"to b\xE9");
    sandbox.sufflux("build x.txt --tokenizer cut.json").refuses(FAILED, "cut.json");
    sandbox.sufflux("build x.txt --tokenizer missing.json").refuses(FAILED, "missing.json");
    sandbox.sufflux("build x.txt --tokenizer tiny.json").refuses(FAILED, "UTF-8");
    sandbox.sufflux("build x.fa --tokenizer tiny.json").refuses(USAGE, "--tokenizer");
}

#[test]
fn a_byte_that_the_vocabulary_lacks_has_no_token_as_in_python() {
    let few = r#"{"version":"1.0","added_tokens":[],
"pre_tokenizer":{"type":"ByteLevel","add_prefix_space":false,"trim_offsets":true,"use_regex":true},
"model":{"type":"BPE","vocab":{"a":0,"\u0120":1,"\u0120a":2},"merges":[["\u0120","a"]]}}"#;
    let sandbox = Sandbox::with_file("few.json", few.as_bytes());
    sandbox.write("x", b"a\x04 a");
    sandbox.sufflux("build x -o array --tokenizer few.json").succeeds();
    with_tokenizer(&sandbox, "check_text(['a\\x04 a'], np.uint16)");
    assert_eq!(sandbox.read("array.text"), files::u16s(&[0, 2, 65535]));
}

#[test]
fn a_space_that_the_tokenizer_adds_is_in_no_range() {
    let sandbox = Sandbox::with_file(
        "x.jsonl",
        &files::json_lines("text", &["to be or not", "so to be or go", "to be or"]),
    );
    sandbox.sufflux(&format!("build x.jsonl -o array --tokenizer {GPT2}")).succeeds();
    let plain = String::from_utf8(sandbox.read("array.tokenizer")).unwrap();
    sandbox.write(
        "spaced.json",
        plain.replace(r#""add_prefix_space":false"#, r#""add_prefix_space":true"#).as_bytes(),
    );
    sandbox.sufflux("build x.jsonl -o array --tokenizer spaced.json --force").succeeds();
    sandbox.sufflux("dups array -l 3 --write clean").succeeds();
    assert_eq!(sandbox.read("clean"), files::json_lines("text", &["to be or not", "so go", ""]));
}

#[test]
fn the_tokenizer_is_never_replaced_and_its_copy_is_checked_and_removed_with_its_index() {
    let sandbox = Sandbox::with_file("t.json", TINY.as_bytes());
    sandbox.write("model/tokenizer.json", TINY.as_bytes());
    sandbox.write("x", b"to be");
    for flags in [
        "t.json -o t --force",
        "t.json --stats t.json",
        "t.json --lcp t.json --force",
        "model -o model/tokenizer --force",
    ] {
        sandbox.sufflux(&format!("build x --tokenizer {flags}")).refuses(FAILED, "the tokenizer");
    }
    sandbox.chmod("t.json", 0o600);
    sandbox.sufflux("build x -o array --tokenizer t.json").succeeds();
    assert_eq!(sandbox.mode("array.tokenizer"), 0o600);
    sandbox.sufflux("build x -o array --tokenizer array.tokenizer --force").succeeds();
    sandbox.sufflux("dups array -l 1 --stats array.tokenizer").refuses(FAILED, "the index");
    sandbox.sufflux("verify array").succeeds();
    sandbox.write("array.tokenizer", TINY.replace("be", "by").as_bytes());
    sandbox.sufflux("verify array").fails(FAILED, "array.tokenizer");
    sandbox.sufflux("build x -o array --force").succeeds();
    assert!(!sandbox.path("array.tokenizer").exists());
}
