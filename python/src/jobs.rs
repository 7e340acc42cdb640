//! `build`, `verify`, `plan` and `dups`. Each takes its call's arguments and a `Listener` of `_listener.py`,
//! and returns its report as JSON.

use pyo3::{prelude::*, types::PyDict};
use serde_json::{Value, json};
use sufflux::{
    Duplicate, Error, Event, Repeat, Summary,
    internal::{
        BuildArgs, DupsArgs, MOST_THREADS, PlanArgs, Program, ResourceArgs, Runner, Showing,
        VerifyArgs, forecast,
    },
};

use super::{
    background::{self, Ending, Link},
    errors::misuse,
    keywords::Keywords,
};

/// A batch of ranges goes to Python's thread when it reaches this number, or this many bytes of names.
const RANGES_AT_ONCE: usize = 1024;
const NAME_BYTES_AT_ONCE: usize = 64 << 10;

/// A range's start and end, and in a collection the document's name and start.
type FoundRange = (u64, u64, Option<(Vec<u8>, u64)>);

enum Message {
    Progress(String, f64),
    Warning(String),
    Notice(String),
    Ranges(Vec<FoundRange>),
}

/// Sends a job's progress and events to Python's thread, and lets that thread stop the job.
fn runner(link: &Link<Message>) -> Runner<'_> {
    let send = |message| drop(link.messages.send(message));
    Runner {
        on_progress: Some(Box::new(move |now| {
            send(Message::Progress(now.phase.into(), now.fraction))
        })),
        on_event: Some(Box::new(move |event| match event {
            Event::Warning(text) => send(Message::Warning(text.into())),
            Event::Notice(text) => send(Message::Notice(text.into())),
            _ => {}
        })),
        stop: link.stop.clone(),
    }
}

/// Runs `job` on a thread of its own, and passes its messages to `listener`.
fn run(
    listener: &Bound<PyAny>,
    job: impl FnOnce(Link<Message>) -> Result<Value, Error> + Send + 'static,
) -> PyResult<String> {
    let hear = |message| {
        let heard = match message {
            Message::Progress(phase, fraction) => {
                listener.call_method1("progress", (phase, fraction))
            }
            Message::Warning(text) => listener.call_method1("warning", (text,)),
            Message::Notice(text) => listener.call_method1("notice", (text,)),
            Message::Ranges(ranges) => listener.call_method1("ranges", (ranges,)),
        };
        heard.map(drop)
    };
    Ok(background::run(listener.py(), Ending::Awaited, job, hear)?.to_string())
}

fn check_threads(py: Python, resources: &ResourceArgs) -> PyResult<()> {
    if resources.threads.is_some_and(|threads| !(1..=MOST_THREADS).contains(&threads)) {
        return Err(misuse(py, format!("threads is from 1 to {MOST_THREADS}")));
    }
    Ok(())
}

fn build_args(keywords: &Keywords) -> PyResult<BuildArgs> {
    let (py, args) = (keywords.0.py(), keywords.read::<BuildArgs>()?);
    check_threads(py, &args.resources)?;
    args.objection().map_or(Ok(args), |objection| Err(misuse(py, objection)))
}

#[pyfunction]
pub fn build(keywords: Bound<PyDict>, listener: &Bound<PyAny>) -> PyResult<String> {
    let args = build_args(&Keywords(keywords))?;
    run(listener, |link| Ok(json!(args.run(&Program::interpreter(), runner(&link))?)))
}

#[pyfunction]
pub fn verify(keywords: Bound<PyDict>, listener: &Bound<PyAny>) -> PyResult<String> {
    let args: VerifyArgs = Keywords(keywords).read()?;
    check_threads(listener.py(), &args.resources)?;
    run(listener, |link| args.run(&Program::interpreter(), runner(&link)).map(|_| json!({})))
}

#[pyfunction]
pub fn plan(keywords: Bound<PyDict>, listener: &Bound<PyAny>) -> PyResult<String> {
    let keywords = &Keywords(keywords);
    let (build, args) = (build_args(keywords)?, keywords.read::<PlanArgs>()?);
    run(listener, |link| {
        let forecast = args.run(build, &Program::interpreter(), runner(&link))?;
        Ok(forecast::in_json(&forecast.expect("the only rank is rank 0")))
    })
}

#[pyfunction]
pub fn dups(keywords: Bound<PyDict>, listener: &Bound<PyAny>) -> PyResult<String> {
    let wants_ranges = keywords.get_item("on_range")?.is_some_and(|callback| !callback.is_none());
    let args: DupsArgs = Keywords(keywords).read()?;
    check_threads(listener.py(), &args.resources)?;
    run(listener, move |link| {
        let mut ranges = Vec::new();
        let mut name_bytes = 0;
        let send =
            |ranges: &mut Vec<_>| drop(link.messages.send(Message::Ranges(std::mem::take(ranges))));
        let show = &mut |duplicate: Duplicate| {
            if wants_ranges {
                let document = duplicate.document.map(|one| (one.name.to_vec(), one.start));
                name_bytes += document.as_ref().map_or(0, |(name, _)| name.len());
                ranges.push((duplicate.range.start, duplicate.range.end, document));
            }
            if ranges.len() == RANGES_AT_ONCE || name_bytes >= NAME_BYTES_AT_ONCE {
                name_bytes = 0;
                send(&mut ranges);
            }
            Ok(())
        };
        let summary = args.run(&Program::interpreter(), runner(&link), show, Showing::default())?;
        send(&mut ranges);
        Ok(summary_in_json(&summary))
    })
}

fn summary_in_json(summary: &Summary) -> Value {
    let repeat = |repeat: &Repeat| {
        let as_bytes =
            (summary.symbol_bytes == 1).then(|| String::from_utf8_lossy(&repeat.beginning));
        let text = repeat.text.as_deref().or(as_bytes.as_deref());
        json!({"text": text, "ranges": repeat.ranges, "symbols": repeat.symbols})
    };
    json!({
        "symbols_in": summary.symbols_in,
        "symbols_in_ranges": summary.symbols_in_ranges,
        "symbols_out": summary.symbols_out,
        "documents_in": summary.documents_in,
        "documents_out": summary.documents_out,
        "emptied": summary.emptied,
        "dropped": summary.dropped,
        "ranges": summary.ranges,
        "costliest": Vec::from_iter(summary.costliest.iter().map(repeat)),
        "benchmark": summary.benchmark,
    })
}
