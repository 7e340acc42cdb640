//! The inputs of a command, in order, and what holds for them all.

mod agree;

use std::{
    ops::Range,
    path::{Path, PathBuf},
};

use sufflux_em::{
    Error, Event, Result, Watch,
    comm::{Comm, ProcessRank},
    files::{
        audience::{Audience, InputAudiences},
        paths::folder_of,
    },
};

use super::{
    codec::Codec,
    decompress::Window,
    errors::{CHOICE_ADVICE, bad_input},
    file::{Input, Reach},
    identify::Identified,
    kind::{Format, Kind, all_ones},
    notes::Notes,
    reading::Reading,
    spill_list::{Items, SpillList},
};

/// Inputs that the ranks read together: a run of shared files, or any other alone.
pub struct Group {
    pub reach: Reach,
    /// Of its files, or of all ranks' shards.
    pub count: u64,
    pub bytes: u64,
    /// For shards: the path with `{rank}`, and each one's length.
    pub given_path: PathBuf,
    pub shard_lengths: Vec<u64>,
    /// Its place in the list.
    pub span: Range<u64>,
}

pub struct Inputs {
    list: SpillList<Input>,
    pub groups: Vec<Group>,
    /// The first that holds some of the data, and so gives the format.
    pub lead: Input,
    /// Whether none holds anything.
    is_empty: bool,
    /// Whether each one's bytes are the text's.
    is_plain: bool,
    /// Whether no shard had to be taken to be like the first.
    pub all_seen: bool,
    /// Whether rank 0 reads them for all, since the others may not see them.
    are_roots: bool,
    notes: Notes,
    /// On this rank's shards, until `agree` adds those of all ranks to `notes`.
    shard_notes: Notes,
    /// On the choice of the files.
    pub warnings: Vec<String>,
    /// The decompressor that takes the most memory, and a size that is enough for it.
    largest_window: Option<Window>,
    window_bytes: u64,
}

impl Inputs {
    /// The ranks that share the files which are no shards: the first so many.
    pub fn readers(&self, ranks: usize) -> usize {
        if self.are_roots { 1 } else { ranks }
    }

    /// The same, with rank 0 alone reading those files.
    pub fn left_to_root(self) -> Self {
        Self { are_roots: true, ..self }
    }

    pub(super) fn new(lead: &Identified, scratch: &Path, all_seen: bool) -> Self {
        Self {
            list: SpillList::new(scratch),
            groups: Vec::new(),
            lead: lead.input.clone(),
            is_empty: lead.is_empty,
            is_plain: true,
            all_seen,
            are_roots: false,
            notes: Notes::default(),
            shard_notes: Notes::default(),
            warnings: Vec::new(),
            largest_window: None,
            window_bytes: 0,
        }
    }

    /// Adds an input that the command's path `given` led to.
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
                given_path: given.into(),
                shard_lengths: Vec::new(),
                span: start..self.list.end(),
            }),
        }
        self.is_plain &= input.kind.is_plain();
        match input.reach {
            Reach::Shard => self.shard_notes.append(notes),
            Reach::Shared | Reach::Stream => self.notes.append(notes),
        }
        if let Some(window) = window.filter(|window| window.exceeds(self.window_bytes)) {
            self.window_bytes = window.needed_above(self.window_bytes);
            self.largest_window = Some(window);
        }
        Ok(())
    }

    /// The kind of the lead.
    pub fn kind(&self) -> Kind {
        self.lead.kind
    }

    pub fn format(&self) -> Format {
        self.lead.kind.format
    }

    /// The symbol that ends each document, if there are documents.
    pub fn separator(&self, reading: &Reading) -> Option<u32> {
        match &reading.tokenizer {
            Some(tokenizer) => Some(all_ones(tokenizer.symbol_bytes)),
            None => self.kind().separator(reading.separator),
        }
    }

    /// The bytes of a symbol in the text.
    pub fn symbol_bytes(&self, reading: &Reading) -> usize {
        let of_tokens = reading.tokenizer.as_ref().map(|tokenizer| tokenizer.symbol_bytes);
        of_tokens.unwrap_or(self.kind().symbol_bytes())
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

    /// With all ranks' shards.
    pub fn count(&self) -> u64 {
        self.groups.iter().map(|group| group.count).sum()
    }

    /// Among those, the number of the first that a rank has in a group.
    pub fn first_number(&self, group: usize, rank: ProcessRank) -> u64 {
        let before: u64 = self.groups[..group].iter().map(|group| group.count).sum();
        let is_shard = self.groups[group].reach == Reach::Shard;
        before + if is_shard { rank.index() as u64 } else { 0 }
    }

    /// Of all files and shards.
    pub fn bytes(&self) -> u64 {
        self.groups.iter().map(|group| group.bytes).sum()
    }

    /// Of shards, only this rank's.
    pub fn all(&self) -> impl Iterator<Item = Result<Input>> {
        self.list.iter()
    }

    /// The inputs that this rank is to look at, where one look at each will do.
    pub fn own_share(&self, comm: &Comm) -> impl Iterator<Item = Result<Input>> {
        let (rank, readers) = (comm.rank().index(), self.readers(comm.size()));
        let reads_streams = comm.rank() == comm.stdin_rank();
        let is_own = move |(number, input): &(usize, Result<Input>)| {
            input.as_ref().map_or(true, |input| match input.reach {
                Reach::Shared => number % readers == rank,
                Reach::Shard => true,
                Reach::Stream => reads_streams,
            })
        };
        self.all().enumerate().filter(is_own).map(|(_, input)| input)
    }

    /// The users who can read them all, apart from what the folders of the outputs decide. Collective.
    pub fn audience<'a>(
        &self,
        comm: &Comm,
        outputs: impl IntoIterator<Item = &'a Path>,
    ) -> Result<Audience> {
        let mut audiences = InputAudiences::new(outputs.into_iter().map(folder_of));
        let narrow =
            |so_far: Audience, input: Result<Input>| Ok(so_far.and(audiences.of(&input?.path)));
        comm.agree(self.own_share(comm).try_fold(Audience::EVERYONE, narrow))?.of_all_ranks(comm)
    }

    pub fn in_group(&self, group: &Group) -> impl Iterator<Item = Result<Input>> + use<'_> {
        self.list.iter_span(group.span.clone())
    }

    pub fn numbered(&self, group: &Group) -> NumberedInputs<'_> {
        NumberedInputs { rest: self.list.iter_span(group.span.clone()), passed: 0, last: None }
    }

    /// Each that some file has.
    pub fn kinds(&self) -> impl Iterator<Item = Kind> {
        self.notes.kinds.iter().map(|&(kind, _)| kind)
    }

    /// Whether any file is of a format.
    pub fn include(&self, format: Format) -> bool {
        self.kinds().any(|kind| kind.format == format)
    }

    /// Fails if the start of a compressed file shows that it needs more memory than this.
    pub fn check_windows(&self, memory: u64) -> Result<()> {
        match &self.largest_window {
            Some(window) => window.check_fits(memory),
            None => Ok(()),
        }
    }

    /// Enough for the decompressor of any file, as far as their starts show.
    pub fn window_bytes(&self) -> u64 {
        self.window_bytes
    }

    /// What is odd about the files.
    pub fn oddities(&self) -> impl Iterator<Item = String> {
        self.notes.warnings()
    }

    pub fn unused_flag_warnings(&self, reading: &Reading) -> impl Iterator<Item = String> {
        let is_gzip = self.has_stream() || self.kinds().any(|kind| kind.codec == Some(Codec::Gzip));
        reading.unused_flag_warnings(self.format(), is_gzip)
    }

    /// Says what the files are read as, and warns of what may not be meant.
    pub fn report(&self, reading: &Reading, watch: &Watch) {
        self.notes.tell(watch, "file");
        let unused_flags = self.unused_flag_warnings(reading);
        for warning in self.warnings.iter().cloned().chain(unused_flags) {
            watch.tell(Event::Warning(&warning));
        }
    }
}

/// A group's inputs, for a reader that asks for their numbers in order.
pub struct NumberedInputs<'a> {
    rest: Items<'a, Input>,
    passed: u64,
    last: Option<Input>,
}

impl NumberedInputs<'_> {
    pub fn get(&mut self, number: u64) -> Result<Input> {
        while self.passed <= number {
            self.last = self.rest.next().transpose()?;
            self.passed += 1;
        }
        Ok(self.last.clone().expect("the number is that of an input"))
    }
}

/// The error for two inputs that cannot be one text.
pub fn mixed_kinds(first: &Input, other: &Input) -> Error {
    let describe = |input: &Input| format!("{} ({})", input.label(), input.kind.format);
    bad_input(format!(
        "{} and {} are of different kinds; give one --input-format for all{CHOICE_ADVICE}",
        describe(first),
        describe(other)
    ))
}
