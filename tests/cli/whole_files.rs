//! `--input-format files`: a tree of source code.

use crate::support::{FAILED, Sandbox};

fn tree() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("src/a.c", b"/* All rights reserved. */\r\nint a;");
    sandbox.write("src/empty", b"");
    sandbox.write("src/lib/b.json", b"/* All rights reserved. */\r\n{}");
    sandbox.write("src/lib/copy.c", b"/* All rights reserved. */");
    sandbox
}

#[test]
fn each_file_is_a_document_and_gets_its_output_shard() {
    let sandbox = tree();
    let names = ["a.c", "empty", "lib/b.json", "lib/copy.c"];
    let text =
        names.map(|name| [sandbox.read(&format!("src/{name}")), vec![0xFF]].concat()).concat();
    sandbox.assert_reads_as("src", "--input-format files", &text).assert_no_warning();
    assert_eq!(sandbox.stdout("locate array {}"), "64\tlib/b.json\t28\n");

    sandbox.sufflux("dups array -l 20 --write clean/").ranks_if_mpi(2).succeeds();
    let shards = names.map(|name| sandbox.read(&format!("clean/{name}")));
    assert_eq!(shards, [sandbox.read("src/a.c"), vec![], b"{}".into(), vec![]]);
    sandbox.sufflux("dups array -l 20 --write fewer/ --drop-empty").succeeds();
    assert_eq!(
        [sandbox.list("fewer"), sandbox.list("fewer/lib")].concat(),
        ["a.c", "lib", "b.json"]
    );
}

#[test]
fn a_file_that_holds_the_separator_is_bad() {
    let sandbox = tree();
    sandbox.write("src/logo.jpg", b"\xFF\xD8\xFF");
    let build = "build src --input-format files -o array";
    sandbox.sufflux(build).refuses(FAILED, "logo.jpg");
    sandbox.sufflux(&format!("{build} --skip-bad")).succeeds().assert_warns(&["logo.jpg"]);
    sandbox.sufflux("dups array -l 20 --write clean/").succeeds();
    assert_eq!(sandbox.read("clean/logo.jpg"), b"\xFF\xD8\xFF");
}
