//! Each rank finds the inputs on its own. Here they compare what they found.

use std::path::Path;

use sufflux_em::{
    Result,
    comm::{Comm, ProcessRank},
};

use super::{Inputs, mixed_kinds};
use crate::{
    errors::bad_input,
    file::{Input, Reach},
    identify::Identified,
    notes::Notes,
};

/// The files whose lengths the ranks compare at once, so that the list need not fit memory.
const BATCH_FILES: usize = 4096;
/// Those that are sent whole at once.
const SENT_FILES: usize = 256;

impl Inputs {
    /// Makes sure that the ranks see the same files, and tells each of the others' shards. Collective.
    pub fn agree(&mut self, comm: &Comm) -> Result<()> {
        if comm.size() > 1 {
            self.compare_lengths(comm)?;
        }
        for group in self.groups.iter_mut().filter(|group| group.reach == Reach::Shard) {
            group.shard_lengths = comm.all_gather_word(group.bytes)?;
            group.bytes = group.shard_lengths.iter().sum();
            group.count = comm.size() as u64;
        }
        self.agree_on_format(comm)?;
        self.is_plain = comm.all(self.is_plain)?;
        if let Some(notes) = comm.reduce(std::mem::take(&mut self.shard_notes), Notes::and)? {
            self.notes.append(notes);
        }
        self.share_kinds(comm)
    }

    /// Only rank 0 has the notes on all inputs. Collective.
    fn share_kinds(&mut self, comm: &Comm) -> Result<()> {
        self.notes.kinds = comm.on_root(|| Ok(self.notes.kinds.clone()))?;
        Ok(())
    }

    /// The inputs that rank 0 has found, on all ranks. Long lists go to `scratch`. Collective.
    pub fn of_root(comm: &Comm, on_root: Option<Self>, scratch: &Path) -> Result<Self> {
        let unread = Identified::as_it_is;
        let lead = comm.on_root(|| Ok(on_root.as_ref().map(|inputs| inputs.lead.clone())))?;
        let mut copy = Self::new(&unread(lead.expect("rank 0 has them")), scratch, true);
        let mut all = on_root.iter().flat_map(Self::all).filter(|_| comm.size() > 1);
        loop {
            let batch: Vec<_> = comm.on_root(|| all.by_ref().take(SENT_FILES).collect())?;
            if batch.is_empty() {
                break;
            }
            for input in batch.into_iter().filter(|_| !comm.is_root()) {
                copy.push(unread(input), Path::new(""))?;
            }
        }
        drop(all);
        let mut inputs = on_root.unwrap_or(copy).left_to_root();
        inputs.share_kinds(comm)?;
        Ok(inputs)
    }

    /// The first rank that has any data decides.
    fn agree_on_format(&mut self, comm: &Comm) -> Result<()> {
        let first_with_data = comm.first_with(!self.is_empty)?.unwrap_or(ProcessRank::ROOT);
        let lead: Input = comm.on_rank(first_with_data, || Ok(self.lead.clone()))?;
        if !self.is_empty && !self.format().joins(lead.kind.format) {
            return Err(mixed_kinds(&lead, &self.lead));
        }
        self.lead.kind.format = lead.kind.format;
        Ok(())
    }

    /// Fails unless the shared files are as long here as on rank 0.
    fn compare_lengths(&self, comm: &Comm) -> Result<()> {
        let shared_len = |input: &Input| if input.reach == Reach::Shared { input.len } else { 0 };
        let mut inputs = self.all();
        loop {
            let batch = inputs.by_ref().take(BATCH_FILES).collect::<Result<Vec<_>>>()?;
            let here: Vec<_> = batch.iter().map(shared_len).collect();
            let on_root = comm.broadcast(&here)?;
            if here != on_root {
                let path = match here.iter().zip(&on_root).position(|(ours, roots)| ours != roots) {
                    Some(index) => &batch[index].path,
                    // Only the number of files differs.
                    None => &self.groups[0].given_path,
                };
                return Err(bad_input(format!(
                    "{} is not the same here as on rank 0; name shards with {{rank}}",
                    path.display()
                )));
            }
            if here.is_empty() {
                return Ok(());
            }
        }
    }
}
