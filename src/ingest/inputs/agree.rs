//! Each rank finds the inputs on its own. Here the ranks compare what they found.

use std::mem;

use sufflux_corpus::{Found, Input, Notes, Reach, Reading, check_joins};
use sufflux_em::{
    Error, ErrorKind, Result,
    comm::{Comm, ProcessRank},
};

use super::list::Inputs;

/// Rank 0 sends its list in messages of this many files, so that no rank holds the list twice.
const SENT_FILES: usize = 256;

impl Inputs {
    /// Makes sure that the ranks see the same files, and tells each rank of the others' shards.
    /// Collective.
    pub fn agree(&mut self, comm: &Comm, reading: &Reading) -> Result<()> {
        self.compare_lengths(comm)?;
        for group in self.groups.iter_mut().filter(|group| group.reach == Reach::Shard) {
            group.shard_lengths = comm.all_gather_word(group.bytes)?;
            group.bytes = group.shard_lengths.iter().sum();
            group.count = comm.size() as u64;
        }
        self.agree_on_format(comm, reading)?;
        self.is_plain = comm.all(self.is_plain)?;
        if let Some(notes) = comm.reduce(mem::take(&mut self.shard_notes), Notes::and)? {
            self.notes.append(notes);
        }
        self.share_kinds(comm)
    }

    /// Sends the list of kinds from rank 0, which alone has the notes on all inputs. Collective.
    fn share_kinds(&mut self, comm: &Comm) -> Result<()> {
        self.notes.kinds = comm.on_root(|| Ok(self.notes.kinds.clone()))?;
        Ok(())
    }

    /// Sends the inputs that rank 0 has found to all ranks. Collective.
    pub fn of_root(comm: &Comm, on_root: Option<Self>) -> Result<Self> {
        let lead = comm.on_root(|| Ok(on_root.as_ref().map(|inputs| inputs.lead.clone())))?;
        let mut batches = on_root.iter().flat_map(|inputs| inputs.all().chunks(SENT_FILES));
        let mut files = Vec::new();
        while let Some(batch) = comm.on_root(|| Ok(batches.next().map(<[Input]>::to_vec)))? {
            files.extend(batch.into_iter().filter(|_| !comm.is_root()));
        }
        drop(batches);
        let copy = Found {
            files,
            lead: lead.expect("rank 0 has the inputs"),
            is_empty: false,
            notes: Notes::default(),
            shard_notes: Notes::default(),
            warnings: Vec::new(),
        };
        let mut inputs = on_root.unwrap_or_else(|| Self::new(copy, &[], true)).left_to_root();
        inputs.share_kinds(comm)?;
        Ok(inputs)
    }

    /// The first rank that has any data decides the format.
    fn agree_on_format(&mut self, comm: &Comm, reading: &Reading) -> Result<()> {
        let first_with_data = comm.first_with(!self.is_empty)?.unwrap_or(ProcessRank::ROOT);
        let lead: Input = comm.on_rank(first_with_data, || Ok(self.lead.clone()))?;
        if !self.is_empty {
            check_joins(&lead, &self.lead, reading)?;
        }
        self.lead.kind.format = lead.kind.format;
        self.lead.kind.id_bytes = lead.kind.id_bytes;
        Ok(())
    }

    /// Fails unless the shared files are as long here as on rank 0.
    fn compare_lengths(&self, comm: &Comm) -> Result<()> {
        let shared_len = |input: &Input| if input.reach == Reach::Shared { input.len } else { 0 };
        let here: Vec<_> = self.all().iter().map(shared_len).collect();
        let on_root = comm.broadcast(&here)?;
        if here == on_root {
            return Ok(());
        }
        let path = match here.iter().zip(&on_root).position(|(ours, roots)| ours != roots) {
            Some(index) => &self.all()[index].path,
            // Only the number of files differs.
            None => &self.groups[0].given_path,
        };
        let message = format!(
            "{} is not the same here as on rank 0; name shards with {{rank}}",
            path.display()
        );
        Err(Error::new(ErrorKind::Input, message))
    }
}
