//! Both strands and BED, against seqkit and bedtools.

use std::process::Command;

use crate::support::{Sandbox, USAGE, texts};

/// The lines that a tool prints, sorted.
fn lines_of(sandbox: &Sandbox, command: &str) -> Vec<String> {
    let output =
        Command::new("sh").args(["-c", command]).current_dir(sandbox.path("")).output().unwrap();
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{log}(scripts/test installs the tools)");
    sorted(&String::from_utf8(output.stdout).unwrap())
}

fn sorted(text: &str) -> Vec<String> {
    let mut lines = Vec::from_iter(text.lines().map(String::from));
    lines.sort();
    lines
}

/// Builds the index `array` of `x.fa`, whose sequences consist of the given letters.
fn genome(letters: &[u8]) -> Sandbox {
    let record = |len| format!(">chr{len} more\n{}\n", texts::random(letters, len).escape_ascii());
    let sandbox = Sandbox::with_file("x.fa", [5000, 3, 2001].map(record).concat().as_bytes());
    sandbox.sufflux("build x.fa -o array").succeeds();
    sandbox
}

#[test]
fn occurrences_are_those_of_seqkit_and_bedtools_finds_the_pattern_there() {
    let dna = ["GATC", "AAA", "ACGTT", "RY", "KMB", "VDH", "SWN"];
    for (letters, patterns) in
        [(&b"AAACCCGGGTTTRYKMBVDHSWN"[..], &dna[..]), (b"ACGU", &["GAUC", "AAAG"])]
    {
        let sandbox = genome(letters);
        let bed =
            sandbox.stdout(&format!("locate array {} --both-strands --bed", patterns.join(" ")));
        let theirs =
            lines_of(&sandbox, &format!("seqkit locate --bed -p {} x.fa", patterns.join(",")));
        assert!(theirs.len() > 50 && sorted(&bed) == theirs, "{bed}");

        let count = |pattern: &&str| {
            let lines = theirs.iter().filter(|line| line.contains(&format!("\t{pattern}\t")));
            format!("{}\n", lines.count())
        };
        let counts = sandbox.stdout(&format!("count array {} --both-strands", patterns.join(" ")));
        assert_eq!(counts, patterns.iter().map(count).collect::<String>());
    }

    let sandbox = genome(b"ACGT");
    sandbox.write("hits.bed", sandbox.stdout("locate array GGAT --both-strands --bed").as_bytes());
    let mut found =
        lines_of(&sandbox, "bedtools getfasta -fi x.fa -bed hits.bed -s -nameOnly -tab");
    found.dedup();
    assert_eq!(found, ["GGAT(+)\tGGAT", "GGAT(-)\tGGAT"]);
}

#[test]
fn strands_are_merged_in_text_order() {
    let sandbox = Sandbox::with_file("x.fa", b">a\nTTGATCAA\n>b\nggttg\n");
    sandbox.sufflux("build x.fa -o array").succeeds();
    let locate = |arguments| sandbox.stdout(&format!("locate array --both-strands {arguments}"));
    assert_eq!(locate("caa"), "0\ta\t0\t-\n5\ta\t5\t+\n11\tb\t2\t-\n");
    assert_eq!(locate("caa --limit 2"), "0\ta\t0\t-\n5\ta\t5\t+\n");
    assert_eq!(locate("GATC --context 1"), "2\ta\t2\t+\tT\tGATC\tA\n2\ta\t2\t-\tT\tGATC\tA\n");
    assert!(locate("CAAC --json").contains(r#""strand":"-""#));
    assert_eq!(
        sandbox.stdout("locate array TTG --bed"),
        "a\t0\t3\tTTG\t0\t+\nb\t2\t5\tTTG\t0\t+\n"
    );
    sandbox.sufflux("count array PEPTIDE --both-strands").fails(USAGE, "PEPTIDE");
    sandbox.sufflux("locate array A --bed --json").fails(USAGE, "--bed");
}

#[test]
fn bedtools_reads_the_repeats() {
    let sandbox = Sandbox::with_file("x.fa", b">a\nCGATTACAC\n>b x\nTTGATTACAG\n");
    sandbox.sufflux("build x.fa -o array").succeeds();
    let bed = sandbox.stdout("dups array -l 6 --keep none --bed");
    sandbox.write("repeats.bed", bed.as_bytes());
    let found = lines_of(&sandbox, "bedtools getfasta -fi x.fa -bed repeats.bed -tab");
    assert_eq!(found, ["a:1-8\tGATTACA", "b:2-9\tGATTACA"]);

    sandbox.sufflux("build x.fa --input-format raw -o raw").succeeds();
    sandbox.sufflux("dups raw -l 6 --bed").refuses(USAGE, "--bed");
    sandbox.sufflux("locate raw A --bed").refuses(USAGE, "--bed");
}

#[test]
fn bed_calls_a_document_with_no_name_after_its_start() {
    let sandbox = Sandbox::with_file("x.fa", b">\nGATTACA\n> only a comment\nCC\n>\nTTACA\n");
    sandbox.sufflux("build x.fa -o array").succeeds();
    let lines = "unnamed@0\t2\t5\tTTA\t0\t+\nunnamed@11\t0\t3\tTTA\t0\t+\n";
    assert_eq!(sandbox.stdout("locate array TTA --bed"), lines);
    assert_eq!(sandbox.stdout("dups array -l 5 --bed"), "unnamed@11\t0\t5\n");
}
