/// Whether spilled buckets pass through zstd.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Compress {
    #[default]
    Auto,
    None,
    Zstd,
}
