//! The help, the manual, and the examples in the docs.

use crate::support::Sandbox;

#[test]
fn help_comes_from_the_definition() {
    let sandbox = Sandbox::new();
    assert!(sandbox.stdout("--help").starts_with("Examples:"));
    assert!(sandbox.stdout("completions bash").contains("--max-scratch"));
    assert!(sandbox.stdout("man").contains(".TH sufflux"));
    sandbox.sufflux("man .").succeeds();
    assert!(String::from_utf8(sandbox.read("sufflux-build.1")).unwrap().contains("checkpoint"));
}

/// Runs a page's `sh` blocks, whose output its `text` blocks show.
#[test]
fn the_worked_pages_work_as_written() {
    for page in [
        include_str!("../../README.md"),
        include_str!("../../docs/contamination.md"),
        include_str!("../../docs/genomes.md"),
        include_str!("../../docs/tokens.md"),
        include_str!("../../docs/duplicates.md"),
        include_str!("../../docs/planning.md"),
    ] {
        let blocks = |kind| {
            page.split("```").filter_map(|block| block.strip_prefix(kind)).collect::<String>()
        };
        let script = format!("sufflux() {{ \"$0\" \"$@\"; }}\n{}", blocks("sh\n"));
        let outcome = Sandbox::new().sufflux("").wrapped(&["bash", "-euc", &script]).succeeds();
        assert_eq!(outcome.stdout, blocks("text\n"));
    }
}
