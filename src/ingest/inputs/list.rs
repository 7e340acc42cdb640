//! The inputs of a command, in order, and what holds for them all.

use std::{
    ops::Range,
    path::{Path, PathBuf},
    sync::Arc,
};

use sufflux_corpus::{Codec, Format, Found, Input, Kind, Notes, Reach, Reading, all_ones, sidecar};
use sufflux_em::{
    Event, Result, Watch,
    comm::{Comm, ProcessRank},
    files::{
        audience::{Audience, InputAudiences},
        paths::folder_of,
    },
};

/// Inputs that the ranks read together: a run of shared files, or else one stream or one shard of each rank.
#[derive(Clone)]
pub struct Group {
    pub reach: Reach,
    /// The number of its files, counting the shards of all ranks.
    pub count: u64,
    pub bytes: u64,
    /// The path as the command has it, which for shards holds `{rank}`.
    pub given_path: PathBuf,
    /// For a group of shards, the length of each rank's shard.
    pub shard_lengths: Vec<u64>,
    /// Its files' indices in the list.
    span: Range<usize>,
}

/// A clone shares the list of files, which may be long.
#[derive(Clone)]
pub struct Inputs {
    files: Arc<Vec<Input>>,
    pub groups: Vec<Group>,
    /// The first input that holds some of the data, and so gives the format.
    pub lead: Input,
    /// Whether all inputs are empty.
    pub(super) is_empty: bool,
    /// Whether every input's bytes are the text's, with nothing to decode.
    pub(super) is_plain: bool,
    /// Whether every shard was seen. If not, the first shard stands in for the unseen ones.
    pub all_seen: bool,
    /// Whether rank 0 reads the inputs for all ranks, since the others may not see them.
    are_roots: bool,
    pub(super) notes: Notes,
    /// The notes on this rank's shards, until `agree` adds those of all ranks to `notes`.
    pub(super) shard_notes: Notes,
    /// Warnings about the choice of the files.
    pub warnings: Vec<String>,
}

impl Inputs {
    /// Groups the files that were `found` from the command's `paths`.
    pub(super) fn new(found: Found, paths: &[PathBuf], all_seen: bool) -> Self {
        let Found { files, lead, is_empty, notes, shard_notes, warnings } = found;
        let mut groups = Vec::new();
        let mut start = 0;
        for run in files.chunk_by(|a, b| a.reach == Reach::Shared && b.reach == Reach::Shared) {
            let first = &run[0];
            let given = paths.get(first.given_index).unwrap_or(&first.path);
            let of_sidecar =
                sidecar::path_of(given, first.kind.format).filter(|_| first.is_sidecar);
            groups.push(Group {
                reach: first.reach,
                count: run.len() as u64,
                bytes: run.iter().map(|input| input.len).sum(),
                given_path: of_sidecar.unwrap_or_else(|| given.clone()),
                shard_lengths: Vec::new(),
                span: start..start + run.len(),
            });
            start += run.len();
        }
        let is_plain = files.iter().all(|input| input.kind.is_plain());
        Self {
            files: files.into(),
            groups,
            lead,
            is_empty,
            is_plain,
            all_seen,
            are_roots: false,
            notes,
            shard_notes,
            warnings,
        }
    }

    /// How many ranks, from rank 0 on, divide the shared files among them.
    pub fn readers(&self, ranks: usize) -> usize {
        if self.are_roots { 1 } else { ranks }
    }

    /// The same inputs, with rank 0 alone reading the shared files.
    pub fn left_to_root(self) -> Self {
        Self { are_roots: true, ..self }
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

    /// Whether laying the inputs end to end is all that it takes to make the text.
    pub fn are_plain(&self, reading: &Reading) -> bool {
        self.is_plain && self.separator(reading).is_none()
    }

    /// Whether there is just one input, and all ranks see it.
    pub fn are_one_file(&self) -> bool {
        matches!(self.groups[..], [Group { reach: Reach::Shared, count: 1, .. }])
    }

    pub fn has_stream(&self) -> bool {
        self.groups.iter().any(|group| group.reach == Reach::Stream)
    }

    /// The number of inputs, counting the shards of all ranks.
    pub fn count(&self) -> u64 {
        self.groups.iter().map(|group| group.count).sum()
    }

    /// The number of the first input that `rank` has in `group`. The inputs of all ranks are
    /// numbered from 0 to `count()`.
    pub fn first_number(&self, group: usize, rank: ProcessRank) -> u64 {
        let before: u64 = self.groups[..group].iter().map(|group| group.count).sum();
        let is_shard = self.groups[group].reach == Reach::Shard;
        before + if is_shard { rank.index() as u64 } else { 0 }
    }

    /// The bytes of all files, counting the shards of all ranks.
    pub fn bytes(&self) -> u64 {
        self.groups.iter().map(|group| group.bytes).sum()
    }

    /// All inputs, but of the shards only this rank's.
    pub fn all(&self) -> &[Input] {
        &self.files
    }

    pub fn in_group(&self, group: &Group) -> &[Input] {
        &self.files[group.span.clone()]
    }

    /// This rank's share of the inputs, for work that one rank does for each input.
    pub fn own_share(&self, comm: &Comm) -> impl Iterator<Item = &Input> {
        let (rank, readers) = (comm.rank().index(), self.readers(comm.size()));
        let reads_streams = comm.rank() == comm.stdin_rank();
        let is_own = move |(number, input): &(usize, &Input)| match input.reach {
            Reach::Shared => number % readers == rank,
            Reach::Shard => true,
            Reach::Stream => reads_streams,
        };
        self.files.iter().enumerate().filter(is_own).map(|(_, input)| input)
    }

    /// The users who can read all inputs. Limits that the folders of the `outputs` impose anyway
    /// are left out. Collective.
    pub fn audience<'a>(
        &self,
        comm: &Comm,
        outputs: impl IntoIterator<Item = &'a Path>,
    ) -> Result<Audience> {
        let mut audiences = InputAudiences::new(outputs.into_iter().map(folder_of));
        let own = self.own_share(comm).map(|input| audiences.of(&input.path));
        own.fold(Audience::EVERYONE, Audience::and).of_all_ranks(comm)
    }

    /// Each kind that some file has.
    pub fn kinds(&self) -> impl Iterator<Item = Kind> {
        self.notes.kinds.iter().map(|&(kind, _)| kind)
    }

    /// Whether any file is of `format`.
    pub fn include(&self, format: Format) -> bool {
        self.kinds().any(|kind| kind.format == format)
    }

    /// Fails if the start or the footer of a file shows that its reader needs more than `memory`.
    pub fn check_readers(&self, memory: u64) -> Result<()> {
        let hungriest = self.files.iter().max_by_key(|input| input.reader_bytes);
        hungriest.map_or(Ok(()), |input| input.check_reader_fits(memory))
    }

    /// The most memory that the library reading any one file is known to need.
    pub fn reader_bytes(&self) -> u64 {
        self.files.iter().map(|input| input.reader_bytes).max().unwrap_or(0)
    }

    /// The warnings about what is odd in the files.
    pub fn oddities(&self) -> impl Iterator<Item = String> {
        self.notes.warnings()
    }

    pub fn unused_flag_warnings(&self, reading: &Reading) -> impl Iterator<Item = String> {
        let is_gzip = self.has_stream() || self.kinds().any(|kind| kind.codec == Some(Codec::Gzip));
        reading.unused_flag_warnings(self.kind(), is_gzip)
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
