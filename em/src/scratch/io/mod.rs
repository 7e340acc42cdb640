//! The system calls under scratch files, and measurements of the disk. Nothing here knows of
//! records.
//!
//! `cache` advises the page cache, `direct` bypasses it, and `ring` makes transfers asynchronous.
//! `durable` creates, syncs and closes files. `traffic` counts the bytes that are read and written,
//! and `disk_wait` the time that writers wait.

pub mod cache;
pub(super) mod direct;
pub(super) mod disk_wait;
pub(super) mod durable;
#[cfg_attr(not(target_os = "linux"), path = "no_ring.rs")]
pub(super) mod ring;
pub(super) mod traffic;
