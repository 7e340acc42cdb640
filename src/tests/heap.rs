//! An allocator that can charge one thread for the blocks that it allocates, whoever frees them.

use std::{
    alloc::{GlobalAlloc, Layout, System},
    cell::Cell,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

#[derive(Default)]
struct Account {
    held: AtomicU64,
    peak: AtomicU64,
}

type Payer = Option<&'static Account>;

thread_local! {
    static PAYER: Cell<Payer> = const { Cell::new(None) };
}

/// Runs `work`. Returns its result, and the most bytes that this thread's blocks held meanwhile.
pub fn peak_of<T>(work: impl FnOnce() -> T) -> (T, u64) {
    let account: &Account = Box::leak(Box::default());
    PAYER.set(Some(account));
    let result = work();
    PAYER.set(None);
    (result, account.peak.load(Relaxed))
}

struct Charging;

#[global_allocator]
static ALLOCATOR: Charging = Charging;

/// The layout of a block followed by a pointer to its payer, and the offset of that pointer.
fn extended(layout: Layout) -> (Layout, usize) {
    layout.extend(Layout::new::<Payer>()).unwrap()
}

// SAFETY: every block comes from the system's allocator, with at least the layout that was asked
// for, and goes back with the layout that it came with.
unsafe impl GlobalAlloc for Charging {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let ((whole, offset), payer, size) = (extended(layout), PAYER.get(), layout.size() as u64);
        if let Some(account) = payer {
            account.peak.fetch_max(account.held.fetch_add(size, Relaxed) + size, Relaxed);
        }
        // SAFETY: `whole` is not empty, and has an aligned place for a payer at `offset`.
        unsafe {
            let block = System.alloc(whole);
            if !block.is_null() {
                block.add(offset).cast::<Payer>().write(payer);
            }
            block
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let (whole, offset) = extended(layout);
        // SAFETY: `alloc` made the block with that layout, and wrote its payer.
        unsafe {
            if let Some(account) = block.add(offset).cast::<Payer>().read() {
                account.held.fetch_sub(layout.size() as u64, Relaxed);
            }
            System.dealloc(block, whole);
        }
    }
}
