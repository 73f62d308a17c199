//! The executable memory of the whole process.
//!
//! Code lies in a few large regions, so the number of the process's mappings does not grow with the
//! number of modules. Each piece of code has whole pages to itself. They can then be made writable
//! while other threads run the neighbours, and no page is ever both writable and executable.

use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use region::Protection;
use wasmtime_jit_icache_coherence as icache;

use crate::engine::Refusal;

/// The first region is small, for the many processes that compile little. Each later one doubles, up to the largest.
const SMALLEST_REGION: usize = 256 << 10;
const LARGEST_REGION: usize = 32 << 20;

static REGIONS: Mutex<Vec<Region>> = Mutex::new(Vec::new());

struct Region {
    memory: region::Allocation,
    is_used: Vec<bool>,
    free_pages: usize,
}

// SAFETY: a mapping belongs to the process, not to the thread that made it.
unsafe impl Send for Region {}

fn regions() -> MutexGuard<'static, Vec<Region>> {
    REGIONS.lock().unwrap_or_else(PoisonError::into_inner)
}

fn refused(error: impl std::fmt::Display) -> Refusal {
    Refusal::NoExecutableMemory(error.to_string())
}

impl Region {
    fn new(bytes: usize) -> Result<Region, Refusal> {
        let memory = region::alloc(bytes, Protection::NONE).map_err(refused)?;
        let pages = memory.len() / region::page::size();
        Ok(Region { memory, is_used: vec![false; pages], free_pages: pages })
    }

    fn start(&self) -> usize {
        self.memory.as_ptr::<u8>().expose_provenance()
    }

    /// Takes the first run of free pages that is long enough, which keeps the used part of the region in one mapping.
    fn take(&mut self, pages: usize) -> Option<Range<usize>> {
        if self.free_pages < pages {
            return None;
        }
        let mut run = 0;
        let last = self.is_used.iter().position(|&is_used| {
            run = if is_used { 0 } else { run + 1 };
            run == pages
        })?;
        self.is_used[last + 1 - pages..=last].fill(true);
        self.free_pages -= pages;
        let end = self.start() + (last + 1) * region::page::size();
        Some(end - pages * region::page::size()..end)
    }
}

/// Machine code that can be run for as long as this lives.
pub(crate) struct ExecutableCode {
    pages: Range<usize>,
}

impl ExecutableCode {
    pub(crate) fn new(bytes: &[u8]) -> Result<ExecutableCode, Refusal> {
        let code = ExecutableCode { pages: take_pages(bytes.len().div_ceil(region::page::size()).max(1))? };
        let (start, len) = (std::ptr::with_exposed_provenance_mut::<u8>(code.pages.start), code.pages.len());
        // SAFETY: the pages were just taken, so nothing else reads, writes or runs them, and the bytes fit.
        unsafe {
            region::protect(start, len, Protection::READ_WRITE).map_err(refused)?;
            std::ptr::copy_nonoverlapping(bytes.as_ptr(), start, bytes.len());
            icache::clear_cache(start.cast(), bytes.len()).map_err(refused)?;
            region::protect(start, len, Protection::READ_EXECUTE).map_err(refused)?;
        }
        // Another core may have fetched what these pages held before.
        icache::pipeline_flush_mt().map_err(refused)?;
        Ok(code)
    }

    pub(crate) fn address(&self) -> usize {
        self.pages.start
    }

    pub(crate) fn mapped_bytes(&self) -> usize {
        self.pages.len()
    }
}

fn take_pages(pages: usize) -> Result<Range<usize>, Refusal> {
    let mut regions = regions();
    loop {
        if let Some(taken) = regions.iter_mut().find_map(|region| region.take(pages)) {
            return Ok(taken);
        }
        let (needed, usual) = (pages * region::page::size(), SMALLEST_REGION << regions.len().min(16));
        let region = Region::new(usual.min(LARGEST_REGION).max(needed)).or_else(|_| Region::new(needed))?;
        regions.push(region);
    }
}

impl Drop for ExecutableCode {
    fn drop(&mut self) {
        // The pages keep their protection, since changing it would split the region's mapping.
        #[cfg(unix)]
        // SAFETY: the pages are this code's own, and its owner has made sure that nothing is running it.
        unsafe {
            libc::madvise(
                std::ptr::with_exposed_provenance_mut(self.pages.start),
                self.pages.len(),
                libc::MADV_DONTNEED,
            );
        }
        let mut regions = regions();
        let is_home =
            |region: &Region| (region.start()..region.start() + region.memory.len()).contains(&self.pages.start);
        let Some(home) = regions.iter().position(is_home) else { return };
        let (is_newest, region) = (home + 1 == regions.len(), &mut regions[home]);
        let (first, count) =
            ((self.pages.start - region.start()) / region::page::size(), self.pages.len() / region::page::size());
        region.is_used[first..first + count].fill(false);
        region.free_pages += count;
        // The newest region stays, so that making and dropping one module does not map and unmap it each time.
        if region.free_pages == region.is_used.len() && !is_newest {
            regions.remove(home);
        }
    }
}
