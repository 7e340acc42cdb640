//! The inputs of a job, in order, and what holds for them all.

use std::{
    ops::Range,
    path::{Path, PathBuf},
};

use sufflux_em::{
    Error, ErrorKind, Event, Result, Watch,
    comm::{Comm, ProcessRank},
};

use super::{
    Format, Input, Notes, Reach, Reading,
    codec::Window,
    find::{
        Identified, mixed_kinds,
        tape::{Playback, Tape},
    },
};

/// The files whose lengths the ranks compare at once.
const COMPARED: usize = 4096;

/// Inputs that the ranks read together: a run of shared files, or any other alone.
pub struct Group {
    pub reach: Reach,
    /// Of its files, or of all ranks' shards.
    pub count: u64,
    pub bytes: u64,
    /// For shards: the path with `{rank}`, and each one's length.
    pub pattern: PathBuf,
    pub shard_lengths: Vec<u64>,
    /// Its place in the list.
    pub span: Range<u64>,
}

pub struct Inputs {
    list: Tape<Input>,
    pub groups: Vec<Group>,
    /// The first that holds some of the data, and so gives the format.
    pub lead: Input,
    is_empty: bool,
    /// Whether each one's bytes are the text's.
    is_plain: bool,
    /// Whether no shard had to be taken to be like the first.
    pub all_seen: bool,
    /// On the shared files, and on this rank's shards.
    notes: Notes,
    shard_notes: Notes,
    pub(super) warnings: Vec<String>,
    /// The decompressor that takes the most memory, and a size that is enough for it.
    widest: Option<Window>,
    window_bytes: u64,
}

impl Inputs {
    pub(super) fn new(lead: &Identified, scratch: &Path, all_seen: bool) -> Self {
        Self {
            list: Tape::new(scratch),
            groups: Vec::new(),
            lead: lead.input.clone(),
            is_empty: lead.is_empty,
            is_plain: true,
            all_seen,
            notes: Notes::default(),
            shard_notes: Notes::default(),
            warnings: Vec::new(),
            widest: None,
            window_bytes: 0,
        }
    }

    /// Adds an input that the path `given` led to.
    pub(super) fn push(&mut self, found: Identified, given: &Path) -> Result<()> {
        let Identified { input, notes, window, .. } = found;
        let start = self.list.end();
        self.list.push(&input)?;
        match self.groups.last_mut() {
            Some(group) if group.reach == Reach::Shared && input.reach == Reach::Shared => {
                group.count += 1;
                group.bytes += input.len;
                group.span.end = self.list.end();
            }
            _ => self.groups.push(Group {
                reach: input.reach,
                count: 1,
                bytes: input.len,
                pattern: given.into(),
                shard_lengths: Vec::new(),
                span: start..self.list.end(),
            }),
        }
        self.is_plain &= input.kind.is_plain();
        let all = if input.reach == Reach::Shard { &mut self.shard_notes } else { &mut self.notes };
        *all = std::mem::take(all).and(notes);
        if let Some(window) = window.filter(|window| window.exceeds(self.window_bytes)) {
            self.window_bytes = window.needed_above(self.window_bytes);
            self.widest = Some(window);
        }
        Ok(())
    }

    pub fn format(&self) -> Format {
        self.lead.kind.format
    }

    /// The symbol that ends each document, if there are documents.
    pub fn separator(&self, reading: &Reading) -> Option<u32> {
        self.format().separator(reading.separator)
    }

    /// Whether laying them end to end is all that it takes to make the text.
    pub fn are_plain(&self, reading: &Reading) -> bool {
        self.is_plain && self.separator(reading).is_none()
    }

    /// Whether there is just one, and all ranks see it.
    pub fn are_one_file(&self) -> bool {
        matches!(self.groups[..], [Group { reach: Reach::Shared, count: 1, .. }])
    }

    pub fn has_stream(&self) -> bool {
        self.groups.iter().any(|group| group.reach == Reach::Stream)
    }

    /// Of all files and shards.
    pub fn bytes(&self) -> u64 {
        self.groups.iter().map(|group| group.bytes).sum()
    }

    /// Of shards, only this rank's.
    pub fn all(&self) -> impl Iterator<Item = Result<Input>> {
        self.list.play_all()
    }

    pub fn of(&self, group: &Group) -> impl Iterator<Item = Result<Input>> + use<'_> {
        self.at(group.span.clone())
    }

    pub fn at(&self, span: Range<u64>) -> Playback<'_, Input> {
        self.list.play(span)
    }

    /// Whether some are FASTA and some FASTQ.
    pub fn mix_sequences(&self) -> bool {
        let has = |format| self.notes.kinds.iter().any(|(kind, _)| kind.format == format);
        has(Format::Fasta) && has(Format::Fastq)
    }

    /// Fails if the start of a compressed file shows that it needs more memory than this.
    pub fn check_windows(&self, memory: u64) -> Result<()> {
        self.widest.iter().try_for_each(|window| window.fits(memory))
    }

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
        let speaker = comm.first_with(!self.is_empty)?.unwrap_or(ProcessRank::ROOT);
        let lead: Input = comm.on_rank(speaker, || Ok(self.lead.clone()))?;
        if !self.is_empty && !self.format().joins(lead.kind.format) {
            return Err(mixed_kinds(&lead, &self.lead));
        }
        self.lead.kind.format = lead.kind.format;
        self.is_plain = comm.all(self.is_plain)?;
        let shards = comm.reduce(std::mem::take(&mut self.shard_notes), Notes::and)?;
        self.notes = std::mem::take(&mut self.notes).and(shards.unwrap_or_default());
        Ok(())
    }

    fn compare_lengths(&self, comm: &Comm) -> Result<()> {
        let len = |input: &Input| if input.reach == Reach::Shared { input.len } else { 0 };
        let mut inputs = self.all();
        loop {
            let batch = inputs.by_ref().take(COMPARED).collect::<Result<Vec<_>>>()?;
            let here: Vec<_> = batch.iter().map(len).collect();
            let there = comm.all_gather(if comm.is_root() { &here } else { &[] })?.swap_remove(0);
            if here != there {
                let index = here.iter().zip(&there).position(|(here, there)| here != there);
                let path =
                    index.map_or(&self.groups[0].pattern, |index| &batch[index].path).display();
                let message =
                    format!("{path} is not the same here as on rank 0; name shards with {{rank}}");
                return Err(Error::new(ErrorKind::Input, message));
            }
            if here.is_empty() {
                return Ok(());
            }
        }
    }

    /// What is odd about the files.
    pub fn oddities(&self) -> impl Iterator<Item = String> {
        self.notes.warnings()
    }

    /// Says what the files are read as, and warns of what may not be meant.
    pub fn report(&self, reading: &Reading, watch: &Watch) {
        self.notes.tell(watch, "file");
        let idle = reading.idle_flags(self.format());
        for warning in self.warnings.iter().cloned().chain(idle) {
            watch.tell(Event::Warning(&warning));
        }
    }
}
