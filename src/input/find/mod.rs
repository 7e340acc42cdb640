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
    companions::{LeftOut, Role},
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
        let mut identified_lead = Some(lead.identified);
        let mut left_out = LeftOut::default();
        // Megatron's indexes follow all shards of their tokens, as they do where each rank has its own.
        let mut indexes = Vec::new();
        for (index, entry) in listing.entries.iter().enumerate() {
            let entry = entry?;
            if entry.role > lead.role && entry.role.is_left_out_beside(format) {
                left_out.add(&entry.input.path);
                continue;
            }
            let found = match identified_lead.take_if(|_| index == lead.index) {
                Some(identified) => identified,
                None => self.identify_entry(&entry)?,
            };
            if found.is_empty || found.input.kind.format.joins(format) {
                let given = &paths[entry.path_index];
                indexes.extend(megatron::index_of(&found.input)?);
                inputs.push(found, given)?;
                if !entry.has_more_shards {
                    for index in indexes.drain(..) {
                        inputs.push(Identified::as_it_is(index), &megatron::index_path(given))?;
                    }
                }
            } else if entry.role == Role::Json && leaves_out_other_json {
                left_out.add(&entry.input.path);
            } else {
                return Err(mixed_kinds(&inputs.lead, &found.input));
            }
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

    fn identify_entry(&self, entry: &Entry) -> Result<Identified> {
        self.watch.check()?;
        let found = identify(entry.input.clone(), self.reading);
        if entry.is_in_folder { found.map_err(suggest_exclude) } else { found }
    }
}
