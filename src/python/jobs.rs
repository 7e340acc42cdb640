//! `build`, `verify`, `plan` and `dups`. Each takes its call's arguments and a `Listener` of `_listener.py`,
//! and returns its report as JSON.

use pyo3::{prelude::*, types::PyDict};
use serde_json::{Value, json};

use super::{
    background::{self, Ending, Link},
    errors::misuse,
    keywords::Keywords,
};
use crate::api::{
    Build, Dups, Error, Event, Plan, Repeat, Sampler, Summary, Verify,
    command::{MOST_THREADS, default_output, forecast, names, why_output_is_needed, with},
};

/// Ranges cross to Python's thread so many at a time, or with so many bytes of names.
const RANGES_AT_ONCE: usize = 1024;
const NAME_BYTES_AT_ONCE: usize = 64 << 10;

/// The start and the end, and in a collection the document's name and start.
type FoundRange = (u64, u64, Option<(Vec<u8>, u64)>);

enum Message {
    Progress(String, f64),
    Warning(String),
    Notice(String),
    Ranges(Vec<FoundRange>),
}

/// Gives a job the keywords for its resources.
macro_rules! equip {
    ($job:expr, $keywords:expr) => {{
        let keywords: &Keywords = $keywords;
        let threads = keywords.get::<usize>("threads")?;
        if threads.is_some_and(|threads| !(1..=MOST_THREADS).contains(&threads)) {
            return Err(misuse(keywords.0.py(), format!("threads is from 1 to {MOST_THREADS}")));
        }
        let mut job = $job.added_memory(keywords.size("memory")?);
        job = with(job, threads, |job, threads| job.threads(threads));
        job = with(job, keywords.size("max_scratch")?, |job, bytes| job.max_scratch(bytes));
        job = with(job, keywords.choice("compress", names::CODINGS)?, |job, how| job.compress(how));
        keywords.paths("scratch")?.into_iter().fold(job, |job, folder| job.scratch(folder))
    }};
}

/// Has a job tell Python's thread how it goes, and stop when that says so.
macro_rules! connect {
    ($job:expr, $link:expr) => {{
        let link: &Link<Message> = $link;
        let [for_events, for_progress] = [link.messages.clone(), link.messages.clone()];
        $job.cancel_on(link.stop.clone())
            .on_event(move |event| match event {
                Event::Warning(text) => drop(for_events.send(Message::Warning(text.into()))),
                Event::Notice(text) => drop(for_events.send(Message::Notice(text.into()))),
                _ => {}
            })
            .on_progress(move |now| {
                for_progress.send(Message::Progress(now.phase.into(), now.fraction)).ok();
            })
    }};
}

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

fn configured_build(keywords: &Keywords) -> PyResult<Build<'static>> {
    let py = keywords.0.py();
    let inputs = keywords.paths("inputs")?;
    let output = match (keywords.path("output")?, why_output_is_needed(&inputs)) {
        (Some(output), _) => output,
        (None, Some(reason)) => return Err(misuse(py, reason)),
        (None, None) => default_output(&inputs),
    };
    let sampler = match (keywords.get("cover")?, keywords.choice("sampler", names::SAMPLERS)?) {
        (Some(_), Some(Sampler::Minimizer)) => {
            return Err(misuse(py, "a cover does not go with the sampler minimizer"));
        }
        (Some(period), _) => Some(Sampler::Cover(Some(period))),
        (None, sampler) => sampler,
    };
    let mut build = Build::new(inputs, output)
        .keep_case(keywords.flag("keep_case")?)
        .skip_bad(keywords.flag("skip_bad")?)
        .parts(keywords.flag("parts")?)
        .force(keywords.flag("force")?)
        .restart(keywords.flag("restart")?);
    build =
        with(build, keywords.choice("input_format", names::INPUT_FORMATS)?, Build::input_format);
    build = build.fields(keywords.strings("field")?);
    build = with(build, keywords.get::<String>("id_field")?, Build::id_field);
    build = with(build, keywords.path("tokenizer")?, Build::tokenizer);
    build = with(build, keywords.separator()?, |build, given| names::with_separator!(build, given));
    build = keywords.strings("include")?.into_iter().fold(build, Build::include);
    build = keywords.strings("exclude")?.into_iter().fold(build, Build::exclude);
    build = with(build, keywords.choice("format", names::OUTPUT_FORMATS)?, Build::output_format);
    build = with(build, keywords.path("bwt")?, Build::bwt);
    build = with(build, keywords.path("lcp")?, Build::lcp);
    build = with(build, keywords.get("width")?, Build::width);
    build = with(build, sampler, Build::sampler);
    build = with(build, keywords.get("seed")?, Build::seed);
    build = with(build, keywords.path("stats")?, Build::stats);
    build = with(build, keywords.path("checkpoint")?, Build::checkpoint);
    Ok(equip!(build, keywords))
}

#[pyfunction]
pub fn build(keywords: Bound<PyDict>, listener: &Bound<PyAny>) -> PyResult<String> {
    let build = configured_build(&Keywords(keywords))?;
    run(listener, |link| Ok(json!(connect!(build, &link).run_with_report()?)))
}

#[pyfunction]
pub fn verify(keywords: Bound<PyDict>, listener: &Bound<PyAny>) -> PyResult<String> {
    let keywords = &Keywords(keywords);
    let mut verify = Verify::new(Keywords::required("array", keywords.path("array")?)?);
    verify = with(verify, keywords.path("text")?, Verify::text);
    verify =
        with(verify, keywords.choice("input_format", names::TEXT_FORMATS)?, Verify::input_format);
    let verify = equip!(verify, keywords);
    run(listener, |link| connect!(verify, &link).run().map(|_| json!({})))
}

#[pyfunction]
pub fn plan(keywords: Bound<PyDict>, listener: &Bound<PyAny>) -> PyResult<String> {
    let keywords = &Keywords(keywords);
    let build = configured_build(keywords)?;
    let (size, alphabet) = (keywords.size("size")?, keywords.get("alphabet")?);
    let (ranks, measure) = (keywords.get("ranks")?, keywords.flag("measure")?);
    let cpu_rate = keywords.rate("cpu_rate")?;
    let disk_rate = keywords.rate("disk_rate")?;
    let network_rate = keywords.rate("network_rate")?;
    run(listener, move |link| {
        let mut plan = Plan::new(connect!(build, &link)).measure(measure);
        plan = with(plan, size, Plan::size);
        plan = with(plan, alphabet, Plan::alphabet);
        plan = with(plan, ranks, Plan::ranks);
        plan = with(plan, cpu_rate, Plan::cpu_rate);
        plan = with(plan, disk_rate, Plan::disk_rate);
        plan = with(plan, network_rate, Plan::network_rate);
        Ok(forecast::in_json(&plan.run()?))
    })
}

fn configured_dups(keywords: &Keywords) -> PyResult<Dups<'static>> {
    let array = Keywords::required("array", keywords.path("array")?)?;
    let mut dups = Dups::new(array, Keywords::required("min_length", keywords.get("min_length")?)?)
        .against(keywords.paths("against")?)
        .drop_empty(keywords.flag("drop_empty")?)
        .force(keywords.flag("force")?)
        .restart(keywords.flag("restart")?);
    dups = with(dups, keywords.choice("keep", names::KEPT_COPIES)?, Dups::keep);
    dups = with(dups, keywords.get::<String>("against_field")?, Dups::against_field);
    dups =
        with(dups, keywords.choice("against_format", names::INPUT_FORMATS)?, Dups::against_format);
    dups = with(dups, keywords.separator()?, |dups, given| names::with_separator!(dups, given));
    dups = with(dups, keywords.path("write")?, Dups::write);
    dups = with(dups, keywords.get::<String>("annotate")?, Dups::annotate);
    dups = with(dups, keywords.path("stats")?, Dups::stats);
    dups = with(dups, keywords.path("checkpoint")?, Dups::checkpoint);
    Ok(equip!(dups, keywords))
}

#[pyfunction]
pub fn dups(keywords: Bound<PyDict>, listener: &Bound<PyAny>) -> PyResult<String> {
    let keywords = &Keywords(keywords);
    let dups = configured_dups(keywords)?;
    let wants_ranges = keywords.get::<Py<PyAny>>("on_range")?.is_some();
    run(listener, move |link| {
        let mut ranges = Vec::new();
        let mut name_bytes = 0;
        let send =
            |ranges: &mut Vec<_>| drop(link.messages.send(Message::Ranges(std::mem::take(ranges))));
        let summary = connect!(dups, &link).run_with(|duplicate| {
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
        })?;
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
        "symbols_out": summary.symbols_out,
        "documents_in": summary.documents_in,
        "documents_out": summary.documents_out,
        "emptied": summary.emptied,
        "ranges": summary.ranges,
        "costliest": Vec::from_iter(summary.costliest.iter().map(repeat)),
        "benchmark": summary.benchmark,
    })
}
