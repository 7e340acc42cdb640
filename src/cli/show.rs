//! The command `show`, which prints documents.

use std::{
    collections::HashMap,
    ffi::OsString,
    io::{IsTerminal, stdout},
    ops::Range,
    os::unix::ffi::OsStrExt,
    path::PathBuf,
};

use clap::Args;

use super::{
    Result,
    console::{Output, escaped, json_text, unescaped},
    excerpt::{Excerpt, Excerpts},
    occurrences::{place_in_json, warn_of_missing_sources},
};
use crate::api::{Error, ErrorKind, Index};

#[derive(Debug, Args)]
pub struct ShowArgs {
    /// An array that sufflux built, with its side files
    #[arg(value_name = "SA")]
    array: PathBuf,
    /// As it is, or as locate prints it; all documents of that name are shown
    #[arg(value_name = "NAME", required_unless_present = "position")]
    names: Vec<OsString>,
    /// Show the document that has this position of the text; repeatable
    #[arg(long, value_name = "P")]
    position: Vec<u64>,
    /// Print the ids of tokens, though the index has a tokenizer
    #[arg(long)]
    ids: bool,
    /// Print a JSON object for each document, with its name and its file
    #[arg(long)]
    json: bool,
}

pub fn run(args: &ShowArgs, out: &mut Output, quiet: bool) -> Result<()> {
    let index = &Index::open(&args.array)?;
    let excerpts = Excerpts::new(index, args.ids)?;
    let mut positions = starts_of_named(index, &args.names)?;
    positions.extend(&args.position);
    let spans = positions.iter().map(|&position| span_at(index, position));
    let spans = spans.collect::<Result<Vec<_>>>()?;
    if args.json {
        warn_of_missing_sources(index, quiet);
    }
    for (position, span) in positions.into_iter().zip(spans) {
        match args.json {
            true => print_json(out, index, excerpts, position, span)?,
            false => print_text(out, excerpts, span)?,
        }
    }
    Ok(())
}

fn span_at(index: &Index, position: u64) -> Result<Range<u64>> {
    index.document_span(position)?.ok_or_else(|| {
        let path = index.path().display();
        let message = format!("{path} has no documents; locate --context shows its text");
        Error::new(ErrorKind::Usage, message)
    })
}

/// The starts of the documents with these `names`, in that order. It fails if a name belongs to no
/// document.
fn starts_of_named(index: &Index, names: &[OsString]) -> Result<Vec<u64>> {
    let path = index.path().display();
    if names.is_empty() {
        return Ok(Vec::new());
    } else if !index.has_documents() {
        let message = format!("{path} has no documents with names; give --position");
        return Err(Error::new(ErrorKind::Usage, message));
    }
    let spellings = |name: &OsString| [Some(name.as_bytes().to_vec()), unescaped(name.as_bytes())];
    let wanted = Vec::from_iter(names.iter().flat_map(spellings).flatten());
    let mut by_name = HashMap::<_, Vec<_>>::new();
    for document in index.documents_named(&wanted)? {
        by_name.entry(document.name).or_default().push(document.start);
    }
    let mut starts = Vec::new();
    for name in names {
        let found = spellings(name).into_iter().flatten().find_map(|name| by_name.get(&name[..]));
        starts.extend(found.ok_or_else(|| {
            let message = format!("{path} has no document named {}", escaped(name.as_bytes()));
            Error::new(ErrorKind::Input, message)
        })?);
    }
    Ok(starts)
}

/// Prints the text as it is, except on a terminal, where it is escaped.
fn print_text(out: &mut Output, excerpts: Excerpts, span: Range<u64>) -> Result<()> {
    let is_terminal = stdout().is_terminal();
    let mut comma = "";
    excerpts.each_part(span, |part| match &part {
        Excerpt::Text(text) if is_terminal => write!(out, "{}", for_terminal(text)),
        Excerpt::Text(text) => out.write(|out| out.write_all(text)),
        Excerpt::Ids(_) => {
            write!(out, "{}{}", std::mem::replace(&mut comma, ","), part.for_column())
        }
    })?;
    writeln!(out)
}

/// Escapes `text`, except its newlines and tabs.
fn for_terminal(text: &[u8]) -> String {
    let piece = |piece: &[u8]| match piece.split_last() {
        Some((&last @ (b'\n' | b'\t'), rest)) => format!("{}{}", escaped(rest), char::from(last)),
        _ => escaped(piece),
    };
    text.split_inclusive(|byte| b"\n\t".contains(byte)).map(piece).collect()
}

fn print_json(
    out: &mut Output,
    index: &Index,
    excerpts: Excerpts,
    position: u64,
    span: Range<u64>,
) -> Result<()> {
    let head = json_text(&place_in_json(index, position)?);
    let [open, close] = if excerpts.are_ids() { ['[', ']'] } else { ['"'; 2] };
    write!(out, r#"{},"text":{open}"#, head.trim_end_matches('}'))?;
    let mut comma = "";
    excerpts.each_part(span, |part| {
        let json = json_text(&part.for_json());
        write!(out, "{comma}{}", &json[1..json.len() - 1])?;
        comma = if excerpts.are_ids() { "," } else { "" };
        Ok(())
    })?;
    writeln!(out, "{close}}}")
}
