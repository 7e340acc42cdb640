//! CSV and TSV, in and out.

use crate::support::{FAILED, Sandbox, USAGE, assert_text, python};

#[test]
fn tables_as_spreadsheets_save_them() {
    let text = b"a, \"b\";\nc\xFFd\xFF";
    for (name, file) in [
        ("x.csv", "id,text\n1,\"a, \"\"b\"\";\nc\"\n2,d"),
        ("x.csv", "\u{FEFF}\"text\",n,\r\n\"a, \"\"b\"\";\nc\",1,\r\n,,\r\n  \r\nd,2,\r\n,,"),
        ("x.csv", "n, m;text\r\n1,5;\"a, \"\"b\"\";\nc\"\r\n2;d\r\n"),
        ("x.csv", "\u{FEFF}sep=|\r\nid|text\r\n1|\"a, \"\"b\"\";\nc\"\r\n2|d\r\n"),
        ("x.tsv", "id\ttext\n1\t\"a, \"\"b\"\";\nc\"\n2\td\n"),
    ] {
        assert_text(name, file.as_bytes(), "", text).assert_no_warning();
        let sandbox = Sandbox::with_file(name, file.as_bytes());
        sandbox.sufflux(&format!("build {name} -o array")).succeeds();
        sandbox.sufflux("dups array -l 9 --write clean/").succeeds();
        assert_eq!(sandbox.read(&format!("clean/{name}")), file.as_bytes());
    }
}

#[test]
fn quotes_are_text_in_a_tsv_file_that_has_no_quoting() {
    let rows = "1\t\"Hi\" he said\n2\t\"open\n3\t\"whole\"\n";
    let text = b"\"Hi\" he said\xFF\"open\xFF\"whole\"\xFF";
    assert_text("x.tsv", format!("id\ttext\n{rows}").as_bytes(), "", text);

    // The first quotes may come long after the rows that show how the file is written.
    let filler = format!("0\t{}\n", "x".repeat(70_000));
    let file = format!("id\ttext\n{filler}1\t\"Hi\" he said\n2\t\"a\nb\"\n3\t\"open\n");
    let text = [&b"x".repeat(70_000)[..], b"\xFF\"Hi\" he said\xFFa\nb\xFF\"open\xFF"].concat();
    assert_text("x.tsv", file.as_bytes(), "", &text);
}

#[test]
fn a_bad_row_costs_only_itself() {
    let file = b"id,text\n1,\"open\n2,\"b\"\n3,\"c\nc\",more\n4,caf\xE9\n5,e\n";
    let sandbox = Sandbox::with_file("x.csv", file);
    sandbox.sufflux("build x.csv").refuses(FAILED, "x.csv, line 2");
    let built = sandbox.assert_reads_as("x.csv", "--skip-bad", b"\xFFb\xFF\xFF\xFFe\xFF");
    built.assert_warns(&["3 bad records", "line 2"]);
    sandbox.sufflux("dups array -l 9 --write same.csv").succeeds();
    assert_eq!(sandbox.read("same.csv"), file);
    sandbox.sufflux("dups array -l 9 --write fewer.csv --drop-empty").succeeds();
    assert_eq!(sandbox.read("fewer.csv"), b"id,text\n2,\"b\"\n5,e\n");
}

#[test]
fn columns_are_joined_named_and_annotated() {
    let sandbox = Sandbox::with_file("x.csv", b"a;key;q\r\nyes;k1;is it so\r\nno;;is it so?\r\n");
    let flags = "--field q --field a --id-field key";
    sandbox.assert_reads_as("x.csv", flags, b"is it so\nyes\xFFis it so?\nno\xFF");
    assert_eq!(sandbox.stdout("locate array so"), "6\tk1\t6\n19\tx.csv:3\t6\n");
    sandbox.sufflux("dups array -l 8 --annotate r --write marked.csv").succeeds();
    let marked = b"a;key;q;r\r\nyes;k1;is it so;[]\r\nno;;is it so?;[[0, 8]]\r\n";
    assert_eq!(sandbox.read("marked.csv"), marked);

    sandbox.sufflux(&format!("build marked.csv -o again {flags}")).succeeds();
    let replaced = sandbox.sufflux("dups again -l 99 --annotate r --write anew.csv").succeeds();
    replaced.assert_warns(&["replacing the field \"r\""]);
    assert_eq!(
        sandbox.read("anew.csv"),
        b"a;key;q;r\r\nyes;k1;is it so;[]\r\nno;;is it so?;[]\r\n"
    );
}

/// The cells have lines that look like rows, so that some pieces guess their first row wrongly.
const LARGE_TABLE: &str = r#"
import csv, random, sys
random.seed(1)
notice = '<all "rights", reserved\nby the author of this page>'
line = lambda: random.choice(["7,", '"', ""]) + random.randbytes(12).hex()
texts = ["\n".join(line() for _ in range(random.choice([1, 2, 30]))) for _ in range(8000)]
texts[4000] = "\n".join(f"{n},{random.randbytes(12).hex()}" for n in range(40000))
rows = [[str(n), f"{text}{n:05}"] for n, text in enumerate(texts)]
with_notice = [[n, text + (notice if int(n) % 3 == 0 else "")] for n, text in rows]
if sys.argv[1] == "write":
    with open("x.csv", "w", newline="") as file:
        csv.writer(file).writerows([["n", "text"], *with_notice])
    open("expected", "wb").write(b"".join(text.encode() + b"\xff" for _, text in with_notice))
else:
    csv.field_size_limit(1 << 30)
    written = list(csv.reader(open("clean/x.csv", newline="")))[1:]
    is_cut = lambda new, old: new[0] == old[0] and old[1].startswith(new[1]) and len(new[1]) >= len(old[1]) - 20
    print(written[0] == with_notice[0], len(written), all(map(is_cut, written[1:], rows[1:])))
"#;

#[test]
fn a_table_in_pieces_agrees_with_python() {
    let sandbox = Sandbox::new();
    python(&sandbox, LARGE_TABLE, "write");
    sandbox.sufflux("build x.csv -o array -m 64M -t 2").ranks_if_mpi(2).succeeds();
    assert!(sandbox.read("array.text") == sandbox.read("expected"));
    sandbox.sufflux("dups array -l 40 --write clean/ -m 64M -t 2").ranks_if_mpi(2).succeeds();
    assert_eq!(python(&sandbox, LARGE_TABLE, "check").trim(), "True 8000 True");
}

#[test]
fn a_second_header_or_array_never_lands_within_a_file() {
    for (extension, file) in [("csv", &b"text\nsome words\n"[..]), ("json", br#"[{"text":"a"}]"#)] {
        let sandbox = Sandbox::with_file(&format!("in/a.{extension}"), file);
        sandbox.write(&format!("in/b.{extension}"), file);
        sandbox.sufflux("build in -o array").succeeds();
        sandbox.sufflux("dups array -l 5 --write all").refuses(USAGE, "give --write a folder");
    }
}
