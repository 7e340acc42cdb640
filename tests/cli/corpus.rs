//! `dups` on a corpus that has no index.

use serde_json::{Value, json};

use crate::support::{FAILED, Sandbox, USAGE, files, texts, with_shards};

const RANGES: &str = "ranges = byte_repeats(corpus_texts(), 30)";

fn shards() -> Sandbox {
    let sandbox = Sandbox::new();
    with_shards(&sandbox, "write_corpus()");
    sandbox
}

fn json_lines_of(sandbox: &Sandbox, name: &str) -> Vec<Value> {
    let text = String::from_utf8(sandbox.read(name)).unwrap();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn texts_of(sandbox: &Sandbox, name: &str) -> Vec<Value> {
    json_lines_of(sandbox, name).iter().map(|row| row["text"].clone()).collect()
}

#[test]
fn shards_give_what_their_index_gives_and_leave_nothing_else() {
    let sandbox = shards();
    let alone = sandbox.sufflux("dups corpus -l 30 --json --write cut/").succeeds();
    alone.assert_no_warning();
    let together = sandbox.sufflux("dups corpus -l 30 --json -t 2 --write marked/ --annotate r");
    let together = together.env("SUFFLUX_BUFFERS", "24000000").ranks_if_mpi(3).succeeds();
    assert_eq!(sandbox.list("."), ["corpus", "cut", "marked"]);
    let check = "check_shards('cut', ranges); check_shards('marked', ranges, annotation='r')";
    with_shards(&sandbox, &format!("{RANGES}\n{check}"));

    sandbox.sufflux("build corpus -o array").succeeds();
    let of_the_index = sandbox.stdout("dups array -l 30 --json");
    assert!(alone.stdout == of_the_index && together.stdout == of_the_index);
}

#[test]
fn inputs_whose_names_collide_keep_their_folders() {
    let sandbox = Sandbox::new();
    sandbox.write("2025/a.jsonl", &files::json_lines("text", &["said twice"]));
    sandbox.write("2026/a.jsonl", &files::json_lines("text", &["it is said twice"]));
    sandbox.sufflux("dups 2025 2026 -l 8 --write clean/").succeeds();
    assert_eq!(texts_of(&sandbox, "clean/2025/a.jsonl"), ["said twice"]);
    assert_eq!(texts_of(&sandbox, "clean/2026/a.jsonl"), ["it is "]);
}

#[test]
fn a_leak_in_other_case_is_reported_and_its_document_dropped() {
    let sandbox = Sandbox::new();
    let prompt = "Answer the following question.";
    let documents = [
        format!("{prompt} WHAT IS THE CAPITAL OF PERU? Lima."),
        format!("{prompt} Is the sky blue?"),
        format!("{prompt} How far is the moon?"),
    ];
    let rows = documents.iter().enumerate().map(|(id, text)| json!({"id": id, "text": text}));
    sandbox.write("x.jsonl", String::from_iter(rows.map(|row| format!("{row}\n"))).as_bytes());
    let questions = [
        json!({"id": "peru", "prompt": prompt, "question": "What is the capital of Peru"}),
        json!({"id": "chad", "prompt": prompt, "question": "Name a city in the north of Chad"}),
    ];
    sandbox.write("q.jsonl", String::from_iter(questions.map(|row| format!("{row}\n"))).as_bytes());
    sandbox
        .sufflux(
            "dups x.jsonl -l 20 --against q.jsonl --against-field prompt --against-field question \
             --normalize --ignore-over 2 --drop-over 0 --report report --write clean --stats stats",
        )
        .succeeds();
    assert_eq!(texts_of(&sandbox, "clean"), documents[1..]);
    assert_eq!(sandbox.json("stats")["dropped"]["drop_over"], 1);
    let found = |line: &Value| json!([line["query"], line["found"] != 0, line["documents"]]);
    let report = Vec::from_iter(json_lines_of(&sandbox, "report").iter().map(found));
    assert_eq!(report, [json!(["peru", true, ["0"]]), json!(["chad", false, []])]);
}

#[test]
fn flags_that_do_not_go_together_are_refused() {
    let sandbox = Sandbox::with_file("x.jsonl", &files::json_lines("text", &["a"]));
    sandbox.write("x.u16", &[1, 0, 1, 0]);
    for (arguments, culprit) in [
        ("x.jsonl --against x.jsonl --earlier x.jsonl", "--earlier"),
        ("x.jsonl --report report", "--against"),
        ("x.jsonl --ignore-over 3", "--against"),
        ("x.jsonl --drop-over 1.5", "--drop-over"),
        ("x.u16 --normalize", "--normalize"),
        ("x.u16 --whole-words", "--whole-words"),
    ] {
        let outcome = sandbox.sufflux(&format!("dups {arguments} -l 1")).finish();
        assert!([Some(USAGE), Some(FAILED)].contains(&outcome.status), "{outcome}");
        outcome.assert_says(culprit);
    }
    sandbox.sufflux("dups x.jsonl -l 1 --force --write x.jsonl").refuses(FAILED, "never");
    assert_eq!(sandbox.list("."), ["x.jsonl", "x.u16"]);
}

#[test]
fn a_plan_foresees_the_search_and_its_least_scratch_means_more_waves() {
    let text = String::from_utf8(texts::versions(3_000_000)).unwrap();
    let documents = Vec::from_iter((0..1000).map(|number| &text[3000 * number..][..3000]));
    let sandbox = Sandbox::with_file("x.jsonl", &files::json_lines("text", &documents));
    let flags = "x.jsonl -l 40 -m 64M";
    let plan = crate::plan::plan(&sandbox, flags);
    let roomy = sandbox.stdout(&format!("dups {flags} --stats stats"));
    let stats = sandbox.json("stats");
    let io = |figures: &Value| -> f64 {
        ["io_read_bytes", "io_written_bytes"].map(|key| figures[key].as_f64().unwrap()).iter().sum()
    };
    assert!((0.5..2.0).contains(&(io(&plan) / io(&stats))), "{plan} {stats}");
    assert_eq!(plan["n"], stats["n"]);

    let least = plan["least_rank_scratch_bytes"].as_u64().unwrap();
    let tight = sandbox.stdout(&format!("dups {flags} --max-scratch {least} --stats tight"));
    assert!(tight == roomy);
    let tight = sandbox.json("tight");
    assert!(tight["peak_scratch_bytes"].as_u64() <= Some(least), "{tight}");
    assert!(tight["waves"].as_u64() > stats["waves"].as_u64(), "{tight} {stats}");

    for command in ["plan", "dups"] {
        let refuses = |flags: &str, flag: &str| {
            sandbox.sufflux(&format!("{command} x.jsonl {flags}")).fails(FAILED, flag)
        };
        refuses("-l 40 --max-scratch 4MB", "--max-scratch");
        refuses("-l 2000000 -m 64M", "--memory");
    }
    assert!(sandbox.stdout(&format!("plan {flags}")).contains("waves"));
}

#[cfg(feature = "failpoints")]
#[test]
fn every_step_of_every_policy_survives_a_kill() {
    let sandbox = shards();
    let questions = "[{'text': text[:90].upper()} for text in corpus_texts()[::50]]";
    with_shards(&sandbox, &format!("write_rows('other.jsonl', {questions})"));
    for (ranks, policy) in [
        (1, "--against other.jsonl --normalize --report NAME.report --drop-over 0.5"),
        (2, "--earlier other.jsonl --normalize --whole-words --keep last"),
    ] {
        let run = |name: &str| {
            let policy = policy.replace("NAME", name);
            let dups = format!("dups corpus -l 30 -t 2 --force --write {name}/ {policy}");
            let run = sandbox.sufflux(&dups).env("SUFFLUX_BUFFERS", "24000000");
            if ranks > 1 { run.ranks_if_mpi(ranks) } else { run }
        };
        let unbroken = run("unbroken").succeeds();
        let killed = || run("killed").env("FAILPOINTS", "commit-agreed=1*off->return").finish();
        let has_ended = |(_, outcome): &(usize, crate::support::Outcome)| {
            outcome.assert_never_says("error:");
            outcome.status == Some(0)
        };
        let (kills, last) = (0..100).map(|_| killed()).enumerate().find(has_ended).unwrap();
        assert!(kills > 8, "{kills} kills");
        assert!(last.stdout == unbroken.stdout && !last.stdout.is_empty());
        let check = "for name in SHARDS: assert read_rows(f'killed/{name}') == read_rows(f'unbroken/{name}')";
        with_shards(&sandbox, check);
        assert_eq!(sandbox.read("killed.report"), sandbox.read("unbroken.report"));
    }
}

/// Each rank works in a folder of its own, as on a node's disk.
#[cfg(feature = "mpi")]
#[test]
fn no_rank_needs_to_see_the_shards_of_another() {
    let sandbox = Sandbox::new();
    let passages = ["the first passage", "a second sentence", "one more of these"];
    for rank in 0..3 {
        let [old, new] = [passages[rank], passages[(rank + 1) % 3]];
        let shard = |name: &str, texts: &[&str]| {
            let path = format!("node{rank}/{name}{rank}.jsonl");
            sandbox.write(&path, &files::json_lines("text", texts));
        };
        shard("old", &[old]);
        shard("new", &[&format!("{rank}{new}"), "in each new shard"]);
    }
    let dups = "dups new{rank}.jsonl -l 12 --earlier old{rank}.jsonl -m 48M --write clean/";
    crate::resume::process::after_shell("cd node$rank", sandbox.sufflux(dups).ranks(3)).succeeds();
    for (rank, left) in [["0", "in each new shard"], ["1", ""], ["2", ""]].iter().enumerate() {
        assert_eq!(texts_of(&sandbox, &format!("node{rank}/clean/new{rank}.jsonl")), left);
    }
}

#[cfg(feature = "failpoints")]
#[test]
fn a_kill_while_the_report_is_written_leaves_no_draft_in_the_end() {
    let sandbox = Sandbox::with_file("x.jsonl", &files::json_lines("text", &["a question"]));
    let run = || sandbox.sufflux("dups x.jsonl -l 5 --against x.jsonl --report report");
    assert_eq!(run().env("FAILPOINTS", "report-begun=return").finish().status, None);
    assert!(!sandbox.path("report").exists());
    run().succeeds().assert_says("resuming");
    assert_eq!(json_lines_of(&sandbox, "report")[0]["found"], 10);
    assert_eq!(sandbox.list("."), ["report", "x.jsonl"]);
}

#[cfg(feature = "failpoints")]
#[test]
fn the_note_of_a_folder_stays_while_its_state_does_and_no_longer() {
    let sandbox = Sandbox::with_file("x.jsonl", &files::json_lines("text", &["twice", "twice"]));
    let run = |flags: &str| sandbox.sufflux(&format!("dups x.jsonl -l 5 --write clean/ {flags}"));
    assert_eq!(run("").env("FAILPOINTS", "cleanup-state=return").finish().status, None);
    run("").fails(FAILED, "--force");
    assert_eq!(sandbox.list("clean"), ["x.jsonl"]);

    let stopped = run("--force --scratch one").env("FAILPOINTS", "commit-swept=1*off->return");
    assert_eq!(stopped.finish().status, None);
    for _ in 0..2 {
        run("--force --scratch two").fails(FAILED, "--restart");
    }
}
