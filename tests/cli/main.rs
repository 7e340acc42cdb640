//! Black-box tests: they run the real binary and look only at its files, messages and status.

#[cfg(feature = "parquet")]
mod against;
#[cfg(feature = "parquet")]
mod arrow;
mod bad_input;
mod budget;
mod compression;
#[cfg(feature = "parquet")]
mod corpus;
mod csv;
mod direct_io;
mod documents;
mod dups;
mod exact;
mod fields;
mod fixtures;
mod folders;
mod help;
#[cfg(feature = "tokenizer")]
mod hub;
mod inputs;
mod json;
mod kinds;
mod launchers;
mod lost_writes;
mod matches;
mod megatron;
#[cfg(feature = "mpi")]
mod mpi;
mod outputs;
#[cfg(feature = "parquet")]
mod parquet;
mod patterns;
mod plan;
#[cfg(feature = "tokenizer")]
mod pre_tokenizers;
mod privacy;
mod queries;
mod readers;
mod replacing;
#[cfg(feature = "failpoints")]
mod resume;
#[cfg(feature = "parquet")]
mod shards;
mod shared_disks;
mod show;
mod soundness;
mod strands;
mod support;
mod token_bounds;
mod token_files;
#[cfg(all(feature = "parquet", feature = "tokenizer"))]
mod tokenizer;
mod tokens;
mod verify;
mod wet;
mod whole_files;
mod written_codecs;
