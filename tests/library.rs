//! The crate as a program sees it.

#[allow(dead_code)]
#[path = "cli/support/oracle.rs"]
mod oracle;

use std::{
    error::Error as _,
    fmt::Debug,
    fs, io,
    panic::{RefUnwindSafe, UnwindSafe},
    path::PathBuf,
    sync::{Arc, atomic::AtomicBool},
};

use sufflux::*;

const TEXT_BYTES: usize = 3 << 20;

struct Folder(tempfile::TempDir);

impl Folder {
    fn with(name: &str, bytes: impl AsRef<[u8]>) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        fs::write(folder.path(name), bytes).unwrap();
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn build<'a>(&self, input: &str) -> Build<'a> {
        Build::new([self.path(input)], self.path("array"))
    }

    fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }
}

/// Two copies of random bases, so that names repeat.
fn bases() -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(1);
    (0..TEXT_BYTES / 2).map(|_| b"ACGT"[rng.usize(..4)]).collect::<Vec<_>>().repeat(2)
}

fn io_kind(error: &Error) -> io::ErrorKind {
    error.source().and_then(|source| source.downcast_ref::<io::Error>()).unwrap().kind()
}

#[test]
fn types_keep_the_traits_that_programs_rely_on() {
    fn is_shareable<T: Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    fn is_sendable<T: Debug + Send>() {}
    is_shareable::<(Error, ErrorKind, Index, Document, Progress, InputFormat, OutputFormat)>();
    is_shareable::<(Report, Forecast, Summary, Verified, Duplicate, Event)>();
    is_shareable::<(Query, Occurrence, MaximalMatch, Matched, MatchSummary)>();
    is_sendable::<(Build, Verify, Plan, Dups, Match)>();

    let folder = Folder::with("text", "banana");
    assert!(format!("{:?}", folder.build("text").width(6)).contains("width: Some(6)"));
    folder.build("text").run().unwrap();
    assert!(format!("{:?}", Index::open(folder.path("array")).unwrap()).contains("len: 6"));
}

#[test]
fn a_build_reports_its_levels_and_its_rows_can_be_read() {
    let text = bases();
    let folder = Folder::with("text", &text);
    let build =
        folder.build("text").sampler(Sampler::Cover(Some(21))).width(4).stats(folder.path("stats"));
    let report = build.run_with_report().unwrap();
    assert_eq!((report.n, report.width), (text.len() as u64, 4));
    assert!(report.levels.len() > 1 && report.levels[0].sampler == "dc21", "{report:?}");
    let stats: serde_json::Value =
        serde_json::from_slice(&fs::read(folder.path("stats")).unwrap()).unwrap();
    assert_eq!(stats["io_read_bytes"], report.io_read_bytes);

    let index = Index::open(folder.path("array")).unwrap();
    let positions: Vec<_> = (0..index.len()).map(|row| index.position(row).unwrap()).collect();
    assert!(positions == oracle::suffix_array(&text));
    let rows = index.rows(b"GATTACA").unwrap();
    let begins_so = |row: &u64| text[positions[*row as usize] as usize..].starts_with(b"GATTACA");
    assert!(!rows.is_empty() && (0..index.len()).filter(begins_so).eq(rows));
    for row in [index.len(), u64::MAX] {
        assert_eq!(index.position(row).unwrap_err().kind(), ErrorKind::Usage);
    }
}

#[test]
fn an_index_opens_in_parts_and_once_any_are_joined() {
    let folder = Folder::with("genes.fa", ">one\nGATTACA\n");
    folder.build("genes.fa").parts(true).run().unwrap();
    for name in ["array", "array.text", "array.docs"] {
        let index = Index::open(folder.path("array")).unwrap();
        assert_eq!(index.document(3).unwrap().unwrap().name, b"one");
        let path = folder.path(name);
        let mut parts: Vec<_> =
            fs::read_dir(&path).unwrap().map(|part| part.unwrap().path()).collect();
        parts.sort();
        let joined: Vec<_> = parts.iter().flat_map(|part| fs::read(part).unwrap()).collect();
        fs::remove_dir_all(&path).unwrap();
        fs::write(&path, joined).unwrap();
    }
    assert_eq!(Index::open(folder.path("array")).unwrap().locate(b"TAC", None).unwrap(), [3]);
}

#[test]
fn field_replaces_and_fields_joins() {
    let folder = Folder::with("a.jsonl", r#"{"key": "k", "q": "why", "a": "because"}"#);
    let build = || folder.build("a.jsonl").force(true).id_field("key").field("q");
    for (build, text) in
        [(build().field("a"), "because"), (build().fields(["a", "q"]), "because\nwhy")]
    {
        build.run().unwrap();
        let index = Index::open(folder.path("array")).unwrap();
        assert_eq!(index.text(0..index.len() - 1).unwrap(), text.as_bytes());
        assert_eq!(index.document(0).unwrap().unwrap().name, b"k");
    }
}

#[test]
fn warnings_come_as_events_and_as_values() {
    let folder = Folder::with("text", "banana");
    let build = || Build::new([folder.path("text")], folder.path("array")).keep_case(true);
    let forecast = Plan::new(build()).run().unwrap();
    let mut warnings = Vec::new();
    let mut phases = 0;
    let listen = |event: Event| match event {
        Event::Warning(text) => warnings.push(text.to_owned()),
        Event::Phase(_) => phases += 1,
        _ => {}
    };
    let report = build().on_event(listen).run_with_report().unwrap();
    let is_about_case = |warning: &String| warning.contains("--keep-case");
    assert!(report.warnings.iter().any(is_about_case), "{report:?}");
    assert!(forecast.warnings.iter().any(is_about_case), "{forecast:?}");
    assert_eq!((warnings, phases), (report.warnings, report.phases.len()));

    let dups = Dups::new(folder.path("array"), 3).write(folder.path("clean")).drop_empty(true);
    assert!(dups.run().unwrap().warnings.iter().any(|warning| warning.contains("no effect")));
}

#[test]
fn a_plan_foretells_the_build() {
    let folder = Folder::with("text", bases());
    let build = || folder.build("text").sampler(Sampler::Auto);
    let forecast = Plan::new(build()).cpu_rate(1e6).run().unwrap();
    assert_eq!(folder.names(), ["text"]);
    assert_eq!(
        forecast.seconds.cpu,
        Some((forecast.work_bytes / forecast.threads as u64) as f64 / 1e6)
    );
    let report = build().max_scratch(forecast.least_rank_scratch_bytes).run_with_report().unwrap();
    assert_eq!((forecast.n, forecast.alphabet), (report.n, 4));
    assert_eq!(forecast.levels[0].sampler, report.levels[0].sampler);
    assert_eq!(forecast.output_bytes, fs::metadata(folder.path("array")).unwrap().len());
}

#[test]
fn duplicates_come_with_their_documents() {
    let folder = Folder::with("genes.fa", ">one\nGATTACA\n>two\nCCGATTACA\n");
    folder.build("genes.fa").run().unwrap();
    Verify::new(folder.path("array")).text(folder.path("genes.fa")).run().unwrap();
    let mut found = Vec::new();
    let summary = Dups::new(folder.path("array"), 7).keep(Keep::None).run_with(|duplicate| {
        let document = duplicate.document.unwrap();
        found.push((duplicate.range, document.number, document.name.to_vec()));
        Ok(())
    });
    assert_eq!(found, [(0..7, 0, b"one".to_vec()), (10..17, 1, b"two".to_vec())]);
    let Summary { symbols_out, documents_in, emptied, .. } = summary.unwrap();
    assert_eq!((symbols_out, documents_in, emptied), (2, Some(2), 1));
}

#[test]
fn a_corpus_needs_no_index() {
    let folder = Folder::with("lines", "Why is the sky blue? Light scatters.\nSo it is.\n");
    let dups = Dups::of([folder.path("lines")], 12).input_format(InputFormat::Lines);
    let dups = dups.against_texts(["WHY IS THE SKY BLUE"]).normalize(true).drop_over(0.0);
    let summary = dups.write(folder.path("clean")).run().unwrap();
    assert_eq!((summary.dropped.drop_over, summary.benchmark.unwrap().found), (1, 1));
    assert_eq!(fs::read(folder.path("clean")).unwrap(), b"So it is.\n");
    assert_eq!(folder.names(), ["clean", "lines"]);

    let forecast = Plan::new(folder.build("lines")).min_length(12).run().unwrap();
    assert_eq!((forecast.waves, forecast.levels.len()), (Some(1), 0));
}

#[test]
fn errors_have_their_source() {
    let folder = Folder::with("text", "to be or not to be");
    let missing = folder.build("missing").run().unwrap_err();
    assert_eq!((missing.kind(), io_kind(&missing)), (ErrorKind::Input, io::ErrorKind::NotFound));
    assert_eq!(io_kind(&Index::open(folder.path("array")).unwrap_err()), io::ErrorKind::NotFound);
    let no_folder = folder.build("text").scratch(folder.path("text/scratch")).run().unwrap_err();
    assert_eq!(
        (no_folder.kind(), io_kind(&no_folder)),
        (ErrorKind::Io, io::ErrorKind::NotADirectory)
    );

    folder.build("text").run().unwrap();
    assert!(folder.build("text").run().unwrap_err().source().is_none());
    let dups = Dups::new(folder.path("array"), 5).write(folder.path("clean"));
    let refused = dups.run_with(|_| Err(io::ErrorKind::WriteZero.into())).unwrap_err();
    assert_eq!(io_kind(&refused), io::ErrorKind::WriteZero);
    assert_eq!(folder.names(), ["array", "array.json", "text"]);

    fs::write(folder.path("array.json"), "{").unwrap();
    assert!(
        Index::open(folder.path("array")).unwrap_err().source().unwrap().is::<serde_json::Error>()
    );
}

#[test]
fn what_no_flag_would_allow_is_refused() {
    let folder = Folder::with("text", "banana");
    let plan = || Plan::new(folder.build("text"));
    let results = [
        folder.build("text").width(0).run(),
        folder.build("text").width(9).run(),
        folder.build("text").sampler(Sampler::Cover(Some(5))).run(),
        folder.build("text").sampler(Sampler::Cover(Some(0))).run(),
        Plan::new(Build::new([""; 0], "array")).run().map(drop),
        plan().size(u64::MAX).run().map(drop),
        plan().alphabet(0).run().map(drop),
        plan().alphabet(u64::MAX).run().map(drop),
        plan().min_length(0).run().map(drop),
        plan().ranks(0).run().map(drop),
        plan().ranks(usize::MAX).run().map(drop),
        plan().disk_rate(f64::NAN).run().map(drop),
        Verify::new(folder.path("array")).input_format(InputFormat::Fasta).run().map(drop),
        Dups::new(folder.path("array"), 0).run().map(drop),
    ];
    for (case, result) in results.into_iter().enumerate() {
        assert_eq!(result.map_err(|error| error.kind()), Err(ErrorKind::Usage), "case {case}");
    }
    assert_eq!(folder.names(), ["text"]);
}

#[test]
fn every_job_can_be_cancelled() {
    let folder = Folder::with("text", "banana");
    folder.build("text").run().unwrap();
    let flag = || Arc::new(AtomicBool::new(true));
    let errors = [
        Verify::new(folder.path("array")).cancel_on(flag()).run().unwrap_err(),
        Dups::new(folder.path("array"), 2).cancel_on(flag()).run().unwrap_err(),
        Plan::new(folder.build("text").cancel_on(flag())).measure(true).run().unwrap_err(),
    ];
    assert_eq!(errors.map(|error| error.kind()), [ErrorKind::Stopped; 3]);
}

/// Left to itself, glibc maps a large block only the first time, and then takes it from the heap.
#[test]
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn a_build_leaves_the_allocator_as_it_was() {
    // Larger than any block that the other tests free.
    const BLOCK: usize = 30 << 20;
    let is_mapped = || {
        let mut block = std::hint::black_box(Vec::<u8>::with_capacity(BLOCK));
        // SAFETY: the block is live, and comes from `malloc`.
        let usable = unsafe { libc::malloc_usable_size(block.as_mut_ptr().cast()) };
        // A mapping is whole pages.
        usable > BLOCK + 1024
    };
    Folder::with("text", "banana").build("text").run().unwrap();
    is_mapped();
    assert!(!is_mapped());
}
