//! `dups --write DIR/` and `--annotate`, as pyarrow reads their files.

use crate::support::{FAILED, Run, Sandbox, USAGE, indexed_shards, with_shards};

const RANGES: &str = "ranges = byte_repeats(corpus_texts(), 30)";

#[test]
fn each_input_gets_its_output_shard() {
    let sandbox = indexed_shards("");
    let modes =
        [("cut", ""), ("dropped", "--drop-empty"), ("marked", "--annotate sa_remove_ranges")];
    for (folder, flags) in modes {
        sandbox
            .sufflux(&format!("dups array -l 30 --write {folder}/ {flags}"))
            .succeeds()
            .assert_no_warning();
        // Pieces of 4 KiB, so that threads and ranks share the files.
        let dups =
            sandbox.sufflux(&format!("dups array -l 30 -t 2 --write ranks/{folder}/ {flags}"));
        dups.env("SUFFLUX_BUFFERS", "24000000").ranks_if_mpi(3).succeeds();
    }
    let check = r#"
for place in ['.', 'ranks']:
    check_shards(f'{place}/cut', ranges)
    check_shards(f'{place}/dropped', ranges, drop_empty=True)
    check_shards(f'{place}/marked', ranges, annotation='sa_remove_ranges')
"#;
    with_shards(&sandbox, &format!("{RANGES}{check}"));
}

#[test]
fn the_counts_of_the_files_do_not_depend_on_who_read_them() {
    let sandbox = indexed_shards("");
    with_shards(&sandbox, "write_rows('plain.jsonl', read_rows('corpus/b.parquet') * 2)");
    let counts = |run: Run| {
        run.succeeds();
        let description = sandbox.json("array.json");
        description["inputs"]["counts"].as_str().unwrap().to_owned()
    };
    let build =
        |flags| sandbox.sufflux(&format!("build corpus plain.jsonl -o array --force {flags}"));
    let alone = counts(build("-t 1"));
    assert_eq!(counts(build("-t 2").env("SUFFLUX_BUFFERS", "24000000").ranks_if_mpi(3)), alone);
    let documents = Vec::from_iter(alone.split(' ').map(|file| file.split(':').next().unwrap()));
    assert_eq!(documents, ["300", "300", "300", "300", "300", "600"]);
    assert!(alone.ends_with(&format!(":{}", sandbox.read("plain.jsonl").len())), "{alone}");
}

#[test]
fn other_columns_of_every_type_and_nested_texts_come_back() {
    let sandbox = Sandbox::new();
    with_shards(
        &sandbox,
        r#"
import datetime, decimal
first = 'A passage that is said twice.'
texts = [[first, 'Then more.'], [], ['So: ' + first, None, first + '!'], [first], ['The end.']]
numbers = [1, None, 3, 4, 5]
each = lambda make, kind: pa.array([n and make(n) for n in numbers], kind)
table = pa.table({
    'flag': each(lambda n: n > 3, pa.bool_()), 'small': each(int, pa.int8()),
    'real': each(float, pa.float32()), 'double': each(float, pa.float64()),
    'when': each(lambda n: datetime.datetime(2020, 1, n), pa.timestamp('s', 'UTC')),
    'price': each(decimal.Decimal, pa.decimal128(20, 2)), 'blob': each(bytes, pa.large_binary()),
    'kind': each(str, pa.dictionary(pa.int8(), pa.string())),
    'map': each(lambda n: [('k', n)], pa.map_(pa.string(), pa.int64())),
    'messages': [[{'role': 'user', 'content': text} for text in turns] for turns in texts],
    'grid': each(lambda n: [[n], [], None], pa.list_(pa.list_(pa.uint64())))})
pq.write_table(table, 'x.parquet', row_group_size=2, use_deprecated_int96_timestamps=True)
"#,
    );
    sandbox.sufflux("build x.parquet --field messages[].content -o array").succeeds();
    sandbox.sufflux("dups array -l 20 --write cut.parquet --drop-empty").succeeds();
    sandbox.sufflux("dups array -l 20 --write marked.parquet --annotate r").succeeds();
    sandbox.sufflux("build marked.parquet --field messages[].content -o again").succeeds();
    let outcome = sandbox.sufflux("dups again -l 30 --write twice.parquet --annotate r").succeeds();
    outcome.assert_warns(&["replacing"]);
    with_shards(
        &sandbox,
        r#"
table, marked, twice = (pq.read_table(f'{name}.parquet') for name in ['x', 'marked', 'twice'])
assert marked.drop_columns('r').equals(table) and twice.drop_columns('r').equals(table)
assert marked['r'].to_pylist() == [[], [], [[4, 63]], [[0, 29]], []], marked['r']
assert twice['r'].to_pylist() == [[], [], [[4, 34]], [], []], twice['r']
rows = table.to_pylist()
rows[2]['messages'][0]['content'] = 'So: '
rows[2]['messages'][2]['content'] = '!'
assert read_rows('cut.parquet') == [rows[0], rows[2], rows[4]], read_rows('cut.parquet')
assert pq.read_schema('cut.parquet').equals(table.schema)
"#,
    );
}

#[test]
fn an_annotation_is_all_that_changes_in_a_line() {
    let lines = |first: &str, second: &str| {
        format!(
            "{{ \"text\": \"caf\\u00e9 au lait\"{first}}}\r\n\n{{{second}\"text\":\"\\u00e9! au lait\"}}"
        )
    };
    let sandbox = Sandbox::with_file("x.jsonl", lines("", "\"r\": {\"old\":1},").as_bytes());
    sandbox.sufflux("build x.jsonl -o array").succeeds();
    sandbox
        .sufflux("dups array -l 6 --annotate r --write y.jsonl")
        .succeeds()
        .assert_warns(&["replacing"]);
    assert_eq!(
        String::from_utf8(sandbox.read("y.jsonl")).unwrap(),
        lines(", \"r\": []", "\"r\": [[3, 11]],")
    );

    let outcome = sandbox.sufflux("dups array -l 6 --annotate r --write folder/").succeeds();
    outcome.assert_warns(&["replacing the field \"r\" of 1 record"]);
    assert_eq!(sandbox.read("folder/x.jsonl"), sandbox.read("y.jsonl"));

    sandbox.sufflux("dups array -l 6 --annotate text --write z/").refuses(USAGE, "--annotate");
    sandbox
        .sufflux("dups array -l 6 --annotate r --write z/ --drop-empty")
        .refuses(USAGE, "--annotate");
    sandbox.sufflux("build x.jsonl -o lines --input-format lines").succeeds();
    sandbox.sufflux("dups lines -l 6 --annotate r --write z/").refuses(USAGE, "--annotate");
}

#[test]
fn harm_is_refused_before_anything_is_written() {
    let sandbox = indexed_shards("");
    let dups = |flags: &str| sandbox.sufflux(&format!("dups array -l 30 --write {flags}"));
    dups("one.parquet").refuses(USAGE, "folder");
    dups("corpus --force").refuses(FAILED, "corpus");
    dups("corpus/clean/").refuses(FAILED, "corpus");
    sandbox.write("clean/deep/d.parquet", b"mine");
    dups("clean").refuses(FAILED, "--force");

    sandbox.mkdir("elsewhere");
    sandbox.mkdir("linked");
    std::os::unix::fs::symlink("../elsewhere", sandbox.path("linked/deep")).unwrap();
    dups("linked").refuses(FAILED, "linked/deep");

    dups("clean --force").succeeds();
    with_shards(&sandbox, &format!("{RANGES}\ncheck_shards('clean', ranges)"));
}

#[cfg(feature = "failpoints")]
#[test]
fn kills_leave_only_whole_output_shards_and_lose_nothing() {
    let sandbox = indexed_shards("");
    for (folder, ranks, flags) in [("alone", 1, "--drop-empty"), ("ranks", 2, "--annotate r")] {
        let run = |failpoints: &str| {
            let dups = sandbox.sufflux(&format!("dups array -l 30 -t 2 --write {folder}/ {flags}"));
            let dups = dups.env("SUFFLUX_BUFFERS", "24000000").env("FAILPOINTS", failpoints);
            (if ranks > 1 { dups.ranks_if_mpi(ranks) } else { dups }).finish()
        };
        let has_shards = || sandbox.list(folder) != [".sufflux"];
        let mut kills = 0;
        while kills == 0 || !has_shards() {
            let outcome = run("commit-swept=2*off->return;shard-published=return");
            assert_ne!(outcome.status, Some(0), "{outcome}");
            outcome.assert_never_says("error:");
            kills += 1;
        }
        assert!(kills > 1, "{kills} kills");
        with_shards(
            &sandbox,
            &format!("[read_rows(path) for path in Path('{folder}').glob('[!.]*.*')]"),
        );
        run("shard-published=off").assert_ended(0, "resuming");
    }
    let check = "check_shards('alone', ranges, drop_empty=True); check_shards('ranks', ranges, annotation='r')";
    with_shards(&sandbox, &format!("{RANGES}\n{check}"));
}
