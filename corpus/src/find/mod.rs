//! Finding the inputs. The files are [listed](list) and chosen by [`globs`]. Each is then
//! identified, and the [`companions`], which are not part of the data, are left out.

mod companions;
mod globs;
mod list;

use sufflux_em::Result;

pub use self::list::Given;
use self::{
    companions::{LeftOut, Role, has_field_of},
    list::{Entry, Listing, suggest_exclude},
};
use crate::{
    errors::{CHOICE_ADVICE, bad_input},
    file::{Input, Reach},
    identify::{Identified, identify},
    kind::{Format, Kind},
    megatron,
    notes::Notes,
    reading::{Reading, Rules},
    sidecar,
    signature::table::FileName,
};

/// The inputs of one text.
pub struct Found {
    /// The files, in the order of the text.
    pub files: Vec<Input>,
    /// The first file that holds some of the data, and so gives the format.
    pub lead: Input,
    /// Whether all files are empty.
    pub is_empty: bool,
    /// The notes on all files but those of [`Reach::Shard`], which are in `shard_notes`.
    pub notes: Notes,
    pub shard_notes: Notes,
    /// Warnings about the choice of the files.
    pub warnings: Vec<String>,
}

pub struct Search<'a> {
    pub reading: &'a Reading,
    /// The bytes that the whole process may take.
    pub memory: u64,
    /// Called between files. Its error stops the search.
    pub check: &'a dyn Fn() -> Result<()>,
}

impl Search<'_> {
    /// Lists and identifies the inputs. It fails unless they can be one text.
    pub fn find(&self, given: &[Given]) -> Result<Found> {
        let Listing { mut entries, globs, .. } =
            Listing::of(given, self.reading, self.memory, self.check)?;
        self.prefer_tables_to_settings(&mut entries);
        let (lead_role, lead) = self.find_lead(&entries)?;
        let format = lead.input.kind.format;
        let mut found = Found {
            files: Vec::with_capacity(entries.len()),
            lead: lead.input,
            is_empty: lead.is_empty,
            notes: Notes::default(),
            shard_notes: Notes::default(),
            warnings: Vec::new(),
        };
        let mut left_out = LeftOut::default();
        let mut sidecars = Vec::new();
        let mut last_data = None;
        for entry in entries {
            if entry.role > lead_role && self.is_left_out(&entry, format)? {
                left_out.add(&entry.input.path);
                continue;
            }
            let Identified { input, notes, is_empty } = self.identify(&entry)?;
            if !is_empty {
                check_joins(&found.lead, &input, self.reading)?;
            }
            let is_shard = input.reach == Reach::Shard;
            if is_shard { &mut found.shard_notes } else { &mut found.notes }.append(notes);
            if let Some(earlier) = last_data.replace(found.files.len()) {
                found.files[earlier].is_followed = true;
            }
            sidecars.extend(sidecar::after(&input)?);
            found.files.push(input);
            if !entry.is_continued {
                found.files.append(&mut sidecars);
            }
        }
        check_parts(&found.files)?;
        found.warnings.extend(globs.warnings().chain(left_out.warning(format)));
        Ok(found)
    }

    /// If no `.json` holds records and there is no likelier data, the CSV or TSV files are the
    /// data. The `.json` files then count as metadata.
    fn prefer_tables_to_settings(&self, entries: &mut [Entry]) {
        let has_role = |role| entries.iter().any(|entry| entry.role == role);
        let holds_records =
            |entry: &Entry| entry.role == Role::Json && has_field_of(&entry.input, self.reading);
        if has_role(Role::Table) && !has_role(Role::Data) && !entries.iter().any(holds_records) {
            let settings = entries.iter_mut().filter(|entry| entry.role == Role::Json);
            settings.for_each(|entry| entry.role = Role::Metadata);
        }
    }

    /// Finds the input that gives the format: the first that is not empty among those of the
    /// likeliest role, or else the likeliest empty input.
    fn find_lead(&self, entries: &[Entry]) -> Result<(Role, Identified)> {
        let counts = |Entry { input, .. }: &&Entry| {
            input.len > 0
                || input.reach == Reach::Stream
                || FileName::of(&input.path).sure().is_some()
        };
        let likeliest = entries.iter().filter(counts).map(|entry| entry.role).min();
        let mut best_empty: Option<(Role, Identified)> = None;
        for entry in entries.iter().filter(|entry| likeliest.is_none_or(|role| entry.role <= role))
        {
            let candidate = self.identify(entry)?;
            if !candidate.is_empty {
                return Ok((entry.role, candidate));
            }
            if best_empty.as_ref().is_none_or(|(role, _)| entry.role < *role) {
                best_empty = Some((entry.role, candidate));
            }
        }
        best_empty.ok_or_else(|| bad_input("--include and --exclude leave no file to read"))
    }

    /// Whether to leave out a file that is less likely to be data than the lead, beside data of
    /// `format`. It fails if the file has the text's field, since the file may then be more of the
    /// data or a copy of it.
    fn is_left_out(&self, entry: &Entry, format: Format) -> Result<bool> {
        let is_settings = || {
            entry.role == Role::Json && format == Format::Jsonl && !self.is_json_lines(&entry.input)
        };
        if !entry.role.is_left_out_beside(format) && !is_settings() {
            return Ok(false);
        }
        if self.reading.rules >= Rules::V4
            && format.has_fields()
            && has_field_of(&entry.input, self.reading)
        {
            return Err(suggest_exclude(bad_input(format!(
                "{} has the field {} as the {format} beside it does, and may be more of the data or a copy; \
                 to read it, give it as an INPUT or spell out its name with --include",
                entry.input.path.display(),
                self.reading.fields[0]
            ))));
        }
        Ok(true)
    }

    /// Whether a `.json` is JSON Lines, and not settings. A file that cannot be read gives its error later.
    fn is_json_lines(&self, input: &Input) -> bool {
        // By these rules, what looks like other JSON is raw bytes, and no error.
        let reading = Reading { rules: Rules::V3, ..self.reading.clone() };
        let found = identify(input.clone(), &reading);
        found.map_or(true, |found| found.is_empty || found.input.kind.format.has_fields())
    }

    fn identify(&self, entry: &Entry) -> Result<Identified> {
        (self.check)()?;
        let found = identify(entry.input.clone(), self.reading);
        if entry.input.is_in_folder { found.map_err(suggest_exclude) } else { found }
    }
}

/// Fails unless two inputs can be one text.
pub fn check_joins(first: &Input, other: &Input, reading: &Reading) -> Result<()> {
    let text_of = |kind: Kind| (kind.symbol_bytes(), kind.separator(reading.separator));
    let kinds = [first.kind, other.kind];
    if kinds[0].format.joins(kinds[1].format) && text_of(kinds[0]) == text_of(kinds[1]) {
        return Ok(());
    }
    let [first, other] = [first, other].map(|input| {
        format!("{} ({})", input.label(), Kind { codec: None, container: None, ..input.kind })
    });
    Err(bad_input(format!(
        "{first} and {other} are of different kinds; give one --input-format for all{CHOICE_ADVICE}"
    )))
}

/// Fails unless each Megatron dataset that is cut into parts is listed whole and in order, since a
/// document may begin in one part and end in the next.
fn check_parts(mut files: &[Input]) -> Result<()> {
    while let Some(first) = files.first() {
        let is_cut = matches!(first.kind.format, Format::Megatron(_)) && !first.is_sidecar;
        let parts =
            if is_cut { megatron::all_files(&first.path) } else { vec![first.path.clone()] };
        if !files
            .iter()
            .map(|file| file.path.file_name())
            .take(parts.len())
            .eq(parts.iter().map(|part| part.file_name()))
        {
            return Err(bad_input(format!(
                "{} is one of {} parts of a dataset; give them all in order, or give --input-format u{} to read \
                 its tokens alone",
                first.label(),
                parts.len(),
                8 * first.kind.symbol_bytes()
            )));
        }
        files = &files[parts.len()..];
    }
    Ok(())
}
