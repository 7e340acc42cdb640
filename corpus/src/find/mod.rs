//! Finding the inputs: the files are listed, then each is identified, and what is none of the data
//! is left out. The lists spill to disk, so their length takes no memory.

mod companions;
mod globs;
mod list;
mod names;
mod search;

use std::path::PathBuf;

use sufflux_em::{Result, comm::Comm};

use self::{
    companions::{LeftOut, Role, has_field_of},
    list::{Entry, Listing, suggest_exclude},
};
pub use self::{
    names::sort_names,
    search::{InputSearch, Shards},
};
use super::{
    errors::bad_input,
    identify::{Identified, identify},
    inputs::{Inputs, mixed_kinds},
    kind::Format,
    megatron,
    reading::{Reading, Rules},
};

/// The input whose format is the text's.
struct Lead {
    /// Among the listing's entries.
    index: usize,
    role: Role,
    identified: Identified,
}

impl InputSearch<'_> {
    /// The same inputs on all ranks, but for their shards. Collective.
    pub fn find_together(&self, comm: &Comm, paths: &[PathBuf]) -> Result<Inputs> {
        let mut inputs = self.find(paths)?;
        inputs.agree(comm)?;
        Ok(inputs)
    }

    /// Fails unless the inputs can be one text.
    pub fn find(&self, paths: &[PathBuf]) -> Result<Inputs> {
        let listing = Listing::of(self, paths)?;
        let lead = self.find_lead(&listing)?;
        let mut inputs = Inputs::new(&lead.identified, self.scratch, listing.all_seen);
        let format = inputs.format();
        // Beside JSON Lines of other names, a `.json` that is not JSON Lines itself holds settings.
        let leaves_out_other_json = lead.role == Role::Data && format == Format::Jsonl;
        let lead_input = inputs.lead.clone();
        let mut identified_lead = Some(lead.identified);
        let mut left_out = LeftOut::default();
        // Megatron's indexes follow all shards of their tokens, as they do where each rank has its own.
        let mut indexes = Vec::new();
        let mut keep = |found: Identified, entry: &Entry| {
            let given = &paths[entry.path_index];
            indexes.extend(megatron::index_of(&found.input)?);
            inputs.push(found, given)?;
            if entry.has_more_shards {
                return Ok(());
            }
            let given = &megatron::index_path(given);
            indexes.drain(..).try_for_each(|index| inputs.push(Identified::as_it_is(index), given))
        };
        // An input waits until it is known whether another follows.
        let mut waiting: Option<(Identified, Entry)> = None;
        for (index, entry) in listing.entries.iter().enumerate() {
            let entry = entry?;
            if entry.role > lead.role && entry.role.is_left_out_beside(format) {
                self.leave_out(&entry, format, &mut left_out)?;
                continue;
            }
            let found = match identified_lead.take_if(|_| index == lead.index) {
                Some(identified) => identified,
                None if entry.role == Role::Json
                    && leaves_out_other_json
                    && !self.is_json_lines(&entry) =>
                {
                    self.leave_out(&entry, format, &mut left_out)?;
                    continue;
                }
                None => self.identify_entry(&entry)?,
            };
            if !found.is_empty && !found.input.kind.format.joins(format) {
                return Err(mixed_kinds(&lead_input, &found.input));
            }
            if let Some((mut earlier, its_entry)) = waiting.replace((found, entry)) {
                earlier.input.is_followed = true;
                keep(earlier, &its_entry)?;
            }
        }
        if let Some((last, entry)) = waiting {
            keep(last, &entry)?;
        }
        inputs.warnings.extend(listing.globs.warnings());
        inputs.warnings.extend(left_out.warning(format));
        Ok(inputs)
    }

    /// The first input of the likeliest role that is not empty, or else the likeliest empty one.
    fn find_lead(&self, listing: &Listing) -> Result<Lead> {
        let mut best_empty: Option<Lead> = None;
        for (index, entry) in listing.entries.iter().enumerate() {
            let entry = entry?;
            if entry.role > listing.likeliest_role {
                continue;
            }
            let identified = self.identify_entry(&entry)?;
            let candidate = Lead { index, role: entry.role, identified };
            if !candidate.identified.is_empty {
                return Ok(candidate);
            }
            if best_empty.as_ref().is_none_or(|best| candidate.role < best.role) {
                best_empty = Some(candidate);
            }
        }
        best_empty.ok_or_else(|| bad_input("--include and --exclude leave no file to read"))
    }

    /// Whether a `.json` is not to be taken for settings. One that cannot be read gives its error later.
    fn is_json_lines(&self, entry: &Entry) -> bool {
        // By these rules, what looks like other JSON is raw bytes, and no error.
        let reading = Reading { rules: self.reading.rules.min(Rules::V3), ..self.reading.clone() };
        let found = identify(entry.input.clone(), &reading);
        found.map_or(true, |found| found.is_empty || found.input.kind.format.has_fields())
    }

    /// Fails if the file, despite its name, has documents like those beside it.
    fn leave_out(&self, entry: &Entry, format: Format, left_out: &mut LeftOut) -> Result<()> {
        let path = &entry.input.path;
        if self.reading.rules >= Rules::V4
            && format.has_fields()
            && has_field_of(&entry.input, self.reading)
        {
            return Err(suggest_exclude(bad_input(format!(
                "{} has the field {} as the {format} beside it does, but is not read as that; \
                 convert it, or if it is JSON Lines name it .jsonl",
                path.display(),
                self.reading.fields[0]
            ))));
        }
        left_out.add(path);
        Ok(())
    }

    fn identify_entry(&self, entry: &Entry) -> Result<Identified> {
        self.watch.check()?;
        let found = identify(entry.input.clone(), self.reading);
        if entry.input.is_in_folder { found.map_err(suggest_exclude) } else { found }
    }
}
