//! Making the heap give back what a loan from the budget let it take.
//!
//! Once glibc has freed a large block, it serves such blocks from its heaps and keeps them when
//! they are freed. They would then count twice against the limit on memory. A setting stops that,
//! but holds for the whole process. So it is changed only where the process is ours. In any other,
//! the heaps are trimmed as the job goes.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// glibc's first threshold for mapping a block by itself. Setting it keeps it from growing.
const MAPPED_FROM: usize = 128 << 10;
/// A block that is never mapped by itself.
const SMALL_BLOCK: usize = MAPPED_FROM - 4096;
/// The most that stays free at the end of a heap.
const MOST_KEPT: usize = 64 << 20;

static RETURNS_LARGE_BLOCKS: AtomicBool = AtomicBool::new(false);

/// Has large blocks returned to the system as they are freed. It is for a process that does nothing
/// but run one job.
pub fn take_over() {
    fix_threshold();
    RETURNS_LARGE_BLOCKS.store(true, Relaxed);
}

/// Lets the threads' heaps reserve no more than `bytes` of addresses. Like `take_over`, it is for a process
/// that does nothing but run one job.
pub fn limit_reservations(bytes: u64) {
    /// What glibc reserves for each heap but the first.
    const HEAP_RESERVATION: u64 = 64 << 20;
    let _heaps = libc::c_int::try_from(1 + bytes / HEAP_RESERVATION).unwrap_or(libc::c_int::MAX);
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: this only sets a number.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, _heaps);
    }
}

pub fn is_taken_over() -> bool {
    RETURNS_LARGE_BLOCKS.load(Relaxed)
}

/// Returns to the system what this thread has freed, which is up to `bytes`.
pub fn trim(bytes: usize) {
    trim_with(|| (), bytes);
}

/// Returns the pages that small blocks have left free, which no setting does.
pub fn trim_small_blocks() {
    trim_heaps();
}

/// As `trim`, for this thread and the threads of a pool, which have each freed a share of `bytes`.
pub(crate) fn trim_pool(pool: &rayon::ThreadPool, bytes: usize) {
    trim_with(|| pool.broadcast(|all| HeapEnd::after(bytes / all.num_threads())), bytes);
}

fn trim_with<T>(other_ends: impl FnOnce() -> T, bytes: usize) {
    if !is_taken_over() {
        let _others = other_ends();
        let _own = HeapEnd::after(bytes);
        trim_heaps();
    }
}

fn fix_threshold() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: this only sets a number.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, MAPPED_FROM as libc::c_int);
    }
}

/// Releases the pages of free blocks, but for those at the end of a thread's heap.
fn trim_heaps() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: no live block is touched.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// A block that is held so that the free memory before it is not at the end of its heap. It comes
/// from `malloc` as the decompressors' blocks do, whatever allocator a program gives Rust.
struct HeapEnd(*mut libc::c_void);

// SAFETY: the block is never read, and any thread may free it.
unsafe impl Send for HeapEnd {}

impl HeapEnd {
    /// A block behind the memory that this thread has freed, in blocks of up to `bytes`. That memory is taken, and
    /// freed again untouched.
    fn after(bytes: usize) -> Option<Self> {
        // A small block can spoil the gap that a large one left, and the next then lies behind it.
        let count = bytes.saturating_mul(2).min(MOST_KEPT) / SMALL_BLOCK + 1;
        // SAFETY: the call has no conditions, and `drop` takes a null pointer too.
        let take = |_| Self(std::hint::black_box(unsafe { libc::malloc(SMALL_BLOCK) }));
        (0..count).map(take).collect::<Vec<_>>().pop()
    }
}

impl Drop for HeapEnd {
    fn drop(&mut self) {
        // SAFETY: the block came from `malloc`, and this is its only owner.
        unsafe { libc::free(self.0) };
    }
}

#[cfg(all(test, target_os = "linux", target_env = "gnu"))]
mod tests {
    use std::hint::black_box;

    const BLOCK: usize = 8 << 20;

    /// The resident bytes of a block that was at `address`.
    fn resident_bytes(address: usize) -> usize {
        let page = rustix::param::page_size();
        let mut flags = vec![0u8; BLOCK / page - 1];
        let start = std::ptr::without_provenance_mut(address.next_multiple_of(page));
        // SAFETY: the call reads no memory there, and writes a flag for each page.
        unsafe { libc::mincore(start, flags.len() * page, flags.as_mut_ptr()) };
        flags.iter().filter(|&flag| flag & 1 == 1).count() * page
    }

    #[test]
    fn a_large_block_that_a_worker_has_freed_is_returned() {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
        let use_block = || {
            let block = black_box(vec![1u8; BLOCK]);
            block.as_ptr().addr()
        };
        // The first is mapped by itself, and raises the threshold.
        pool.install(use_block);
        let address = pool.install(use_block);
        super::trim_pool(&pool, BLOCK);
        assert!(resident_bytes(address) < BLOCK / 2);
    }
}
