//! A small build that goes through everything that a large one does.

use std::path::{Path, PathBuf};

use crate::support::{FAILED, Outcome, Run, Sandbox, oracle, texts};

/// A budget with which the small text spills and recurses.
const BUFFERS: &str = "330000";
/// Enough text for several waves at each level.
pub const LONG: usize = 1_000_000;
const SHORT: usize = 70_000;
/// MPICH's launcher aborts a job whose standard input fills a pipe.
const WITHIN_A_PIPE: usize = 64_000;
/// A commit of the short text at which both the top level and a deeper one have files.
const MIDWAY: usize = 7;

/// The usual flags, with `--parts`.
pub const WITH_PARTS: &str = "--sampler auto -t 2 --parts";
pub const WITH_CHECKPOINT: &str = "--sampler auto -t 2 --checkpoint durable";

/// Two files hold a rank's manifest in turn.
pub const MANIFESTS: [&str; 2] = ["manifest.0", "manifest.1"];

pub struct Job {
    pub sandbox: Sandbox,
    pub text: Vec<u8>,
    pub ranks: usize,
    pub inputs: &'static str,
    pub flags: &'static str,
    /// Whether the text is also offered on standard input.
    pub piped: bool,
    pub buffers: &'static str,
}

impl Job {
    pub fn new(ranks: usize) -> Self {
        Self::of_length(ranks, SHORT)
    }

    pub fn of_length(ranks: usize, n: usize) -> Self {
        Self::of_text(ranks, texts::versions(n))
    }

    pub fn of_text(ranks: usize, text: Vec<u8>) -> Self {
        let sandbox = Sandbox::with_input(&text);
        sandbox.mkdir("out");
        let flags = "--sampler auto -t 2";
        Self { sandbox, text, ranks, inputs: "input", flags, piped: false, buffers: BUFFERS }
    }

    /// A job whose text is in two files, so that it has an `OUT.text` to publish.
    pub fn of_two_files(ranks: usize) -> Self {
        let job = Self { inputs: "first second", ..Self::new(ranks) };
        let (first, second) = job.text.split_at(12_345);
        job.sandbox.write("first", first);
        job.sandbox.write("second", second);
        job
    }

    pub fn of_standard_input(ranks: usize) -> Self {
        let n = if ranks > 1 { WITHIN_A_PIPE } else { SHORT };
        Self { inputs: "-", piped: true, ..Self::of_length(ranks, n) }
    }

    pub fn run(&self) -> Run<'_> {
        self.run_with("")
    }

    pub fn run_with(&self, more: &str) -> Run<'_> {
        let Self { inputs, flags, .. } = self;
        let paths = "-o out/array --scratch scratch/{rank} --stats stats";
        let run = self.sandbox.sufflux(&format!("build {inputs} {paths} {flags} {more}"));
        let run = run.env("SUFFLUX_BUFFERS", self.buffers);
        let run = if self.piped { run.stdin(&self.text) } else { run };
        if self.ranks > 1 { run.ranks_if_mpi(self.ranks) } else { run }
    }

    /// A run that takes `action` at the failpoint `point`, after passing it `passes` times.
    pub fn run_until(&self, point: &str, passes: usize, action: &str) -> Run<'_> {
        self.run().env("FAILPOINTS", &failpoint(point, passes, action))
    }

    /// Runs with a kill at `point`, and returns whether the run was killed. Otherwise it has
    /// succeeded.
    #[track_caller]
    pub fn try_crash(&self, point: &str, passes: usize) -> bool {
        // Shown if the test fails.
        println!("a crash at {point}, after {passes} passes");
        was_killed(&self.run_until(point, passes, "return").finish())
    }

    #[track_caller]
    pub fn crash(&self, point: &str, passes: usize) {
        assert!(self.try_crash(point, passes), "{point} is passed only {passes} times or fewer");
    }

    #[track_caller]
    pub fn crash_midway(&self) {
        self.crash("commit-swept", MIDWAY);
        self.assert_unpublished();
    }

    /// Runs to the end, from whatever state there is.
    #[track_caller]
    pub fn completes(&self, run: Run) -> Outcome {
        let outcome = run.succeeds();
        self.assert_done();
        outcome
    }

    /// Runs to the end, from a state that is there and is sound.
    #[track_caller]
    pub fn resumes(&self, run: Run) -> Outcome {
        let outcome = self.completes(run);
        outcome.assert_ended(0, "resuming");
        outcome.assert_never_says("damaged");
        assert_eq!(self.sandbox.json("stats")["resumed"], true, "{outcome}");
        outcome
    }

    /// After a kill in cleaning up, the outputs are there. The next run may refuse to replace them,
    /// but it leaves nothing else.
    #[track_caller]
    pub fn finishes_cleaning_up(&self) {
        self.assert_outputs();
        let outcome = self.run().finish();
        if outcome.status != Some(0) {
            outcome.assert_ended(FAILED, "exists");
        }
        self.assert_done();
    }

    #[track_caller]
    pub fn assert_unpublished(&self) {
        assert!(!self.sandbox.path("out/array").exists());
    }

    /// Asserts that the outputs are right, and that nothing else is left.
    #[track_caller]
    pub fn assert_done(&self) {
        self.assert_outputs();
        let mut outputs = vec!["array", "array.json"];
        if self.text.ends_with(b"\xFF") {
            outputs.insert(1, "array.docs");
            outputs.push("array.sources");
        }
        if self.is_joined() {
            outputs.push("array.text");
        }
        if self.has_lcp() {
            outputs.push("lcp");
        }
        assert_eq!(self.sandbox.list("out"), outputs);
        for folder in self.sandbox.list("scratch") {
            self.sandbox.assert_empty(&format!("scratch/{folder}"));
        }
    }

    #[track_caller]
    pub fn assert_outputs(&self) {
        let whole = |name| {
            let is_in_parts = self.sandbox.path(name).is_dir();
            if is_in_parts { self.sandbox.cat(name) } else { self.sandbox.read(name) }
        };
        let rows = oracle::suffix_array(&self.text);
        oracle::assert_rows(&whole("out/array"), &rows, 5, "out/array");
        if self.has_lcp() {
            oracle::assert_rows(&whole("out/lcp"), &oracle::kasai(&self.text, &rows), 5, "out/lcp");
        }
        let primary_row = rows.iter().position(|&row| row == 0).unwrap();
        assert_eq!(self.sandbox.json("out/array.json")["primary_row"], primary_row);
        assert!(!self.is_joined() || whole("out/array.text") == self.text, "out/array.text");
    }

    /// Whether an unfinished output has appeared.
    pub fn is_writing(&self) -> bool {
        self.sandbox.list("out").iter().any(|name| name.ends_with(".partial"))
    }

    /// Whether only the outputs' names are missing.
    pub fn is_checked(&self) -> bool {
        let manifest = std::fs::read_to_string(self.state(0).unwrap().join("manifest.0"));
        manifest.is_ok_and(|manifest| manifest.contains(r#""checked":{"description""#))
    }

    fn has_lcp(&self) -> bool {
        self.flags.contains("--lcp")
    }

    fn is_joined(&self) -> bool {
        self.inputs != "input"
    }

    pub fn files(&self, folder: &str) -> Vec<PathBuf> {
        files(&self.sandbox, folder)
    }

    pub fn files_with_data(&self, folder: &str) -> Vec<PathBuf> {
        files_with_data(&self.sandbox, folder)
    }

    /// The folder of a rank's state, if there is one yet.
    pub fn state(&self, rank: usize) -> Option<PathBuf> {
        let entry = self.sandbox.path(&format!("scratch/{rank}")).read_dir().ok()?.next()?;
        Some(entry.ok()?.path().join(format!("rank-{rank}")))
    }
}

/// All files under a folder, at any depth.
fn files(sandbox: &Sandbox, folder: &str) -> Vec<PathBuf> {
    let root = sandbox.path(folder);
    let files = sandbox.snapshot().into_iter().filter(|(_, stamp)| stamp.is_some());
    files.map(|(path, _)| path).filter(|path| path.starts_with(&root)).collect()
}

/// The files under `folder`, without empty files and locks, which hold nothing to damage.
pub fn files_with_data(sandbox: &Sandbox, folder: &str) -> Vec<PathBuf> {
    let is_lock = |path: &Path| {
        path.ends_with("lock") || path.extension().is_some_and(|extension| extension == "lock")
    };
    let mut files = files(sandbox, folder);
    files.retain(|path| path.metadata().unwrap().len() > 0 && !is_lock(path));
    files
}

pub fn failpoint(point: &str, passes: usize, action: &str) -> String {
    match passes {
        0 => format!("{point}={action}"),
        _ => format!("{point}={passes}*off->{action}"),
    }
}

/// Tells a kill from a success, and allows nothing else. A launcher reports SIGKILL as 9 or 137.
#[track_caller]
pub fn was_killed(outcome: &Outcome) -> bool {
    // MPICH's launcher may also see the rank's socket close first, and then reports a SIGHUP.
    let has_hung_up =
        outcome.stdout.contains("Hangup (signal 1)") && !outcome.stderr.contains("error:");
    assert!(matches!(outcome.status, None | Some(0 | 9 | 137)) || has_hung_up, "{outcome}");
    assert!(!outcome.stderr.contains("damaged"), "a kill must harm no state: {outcome}");
    outcome.status != Some(0)
}
