//! zlib's `inflate`, for what its safe wrappers leave out: where blocks end, and the window there.

use std::{
    ffi::{CStr, c_int},
    io,
};

use libz_rs_sys as zlib;

const WINDOW_BITS: c_int = 15;
/// Added to those, it asks for gzip's header.
const WITH_GZIP: c_int = 16;
/// Of `data_type`: the unused bits of the input, and flags for the last block and for a block's end.
const POSITION_MASK: c_int = 0xFF;
const BETWEEN_BLOCKS: c_int = 0x80;

pub struct Inflate(Box<zlib::z_stream>);

pub struct Inflated {
    pub read: usize,
    pub written: usize,
    pub has_ended: bool,
    /// Whether the next byte of the input begins a block.
    pub is_before_block: bool,
}

impl Inflate {
    /// For the header of a member of gzip, after which a step ends.
    pub fn new() -> io::Result<Self> {
        let mut inflate = Self(Box::default());
        let size = size_of::<zlib::z_stream>() as c_int;
        // SAFETY: the default stream has Rust's allocator, and its box keeps it in place.
        let status = unsafe {
            zlib::inflateInit2_(&mut *inflate.0, WINDOW_BITS + WITH_GZIP, zlib::zlibVersion(), size)
        };
        inflate.check(status).map(|()| inflate)
    }

    /// Begins anew, with bare blocks that follow the bytes of `window`.
    pub fn expect_blocks(&mut self, window: &[u8]) -> io::Result<()> {
        // SAFETY: the stream is initialised.
        let status = unsafe { zlib::inflateReset2(&mut *self.0, -WINDOW_BITS) };
        self.check(status)?;
        // SAFETY: as above, and the pointer has so many bytes.
        let status =
            unsafe { zlib::inflateSetDictionary(&mut *self.0, window.as_ptr(), window.len() as _) };
        self.check(status)
    }

    fn check(&self, status: c_int) -> io::Result<()> {
        match status {
            zlib::Z_OK | zlib::Z_STREAM_END | zlib::Z_BUF_ERROR => Ok(()),
            _ if self.0.msg.is_null() => Err(io::Error::other(format!("zlib's error {status}"))),
            // SAFETY: zlib's messages are static strings.
            _ => Err(io::Error::other(unsafe { CStr::from_ptr(self.0.msg) }.to_string_lossy())),
        }
    }

    /// Goes on to the end of the input, of the output or of a block.
    pub fn step(&mut self, input: &[u8], output: &mut [u8]) -> io::Result<Inflated> {
        let stream = &mut *self.0;
        let [readable, writable] = [input.len(), output.len()].map(|len| len.min(i32::MAX as _));
        stream.next_in = input.as_ptr();
        stream.avail_in = readable as _;
        stream.next_out = output.as_mut_ptr();
        stream.avail_out = writable as _;
        // SAFETY: the stream is initialised, and its pointers are those of the slices for this call.
        let status = unsafe { zlib::inflate(stream, zlib::Z_BLOCK) };
        let inflated = Inflated {
            read: readable - stream.avail_in as usize,
            written: writable - stream.avail_out as usize,
            has_ended: status == zlib::Z_STREAM_END,
            is_before_block: stream.data_type & POSITION_MASK == BETWEEN_BLOCKS,
        };
        self.check(status).map(|()| inflated)
    }

    /// The last bytes that it gave.
    pub fn window(&self) -> Vec<u8> {
        let mut window = vec![0; 1 << WINDOW_BITS];
        let mut len = 0;
        // SAFETY: the stream is initialised, and no window is longer than the vector.
        unsafe { zlib::inflateGetDictionary(&*self.0, window.as_mut_ptr(), &mut len) };
        window.truncate(len as usize);
        window
    }
}

impl Drop for Inflate {
    fn drop(&mut self) {
        // SAFETY: zlib takes a stream whose initialising has failed too.
        unsafe { zlib::inflateEnd(&mut *self.0) };
    }
}
