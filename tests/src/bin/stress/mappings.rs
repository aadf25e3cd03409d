// SPDX-License-Identifier: GPL-2.0

//! Operations on mappings, and the memory that calls may be pointed at.
//!
//! All of it lies in one reservation, between inaccessible pages, so that no count or length can
//! carry the module's writes into the worker's own state.

use rtpart::Options;
use rtpart_tests::page_size;
use rtpart_tests::safety::{memory_call, peek, poke, Mmap, READ_WRITE};
use rtpart_uapi::geometry::Geometry;
use rtpart_uapi::ioctl::{Attach, REGION_AREA, REGION_LEDGER};
use rtpart_uapi::ledger::Layout;

use crate::bystander::SECRET;
use crate::raw::documented;
use crate::worker::Worker;

/// The pages of which a worker makes partitions.
pub const OWN_PAGES: usize = 16;
const SLOTS: usize = 6;
/// Larger than any region that is mapped, so the rest is a guard.
const SLOT_SIZE: usize = 1 << 20;
const LARGEST_MAPPING: usize = SLOT_SIZE / 2;

#[derive(Clone, Copy, Default)]
struct Slot {
    start: usize,
    /// 0 if it is vacant.
    length: usize,
    is_writable: bool,
    is_ledger: bool,
}

pub struct Memory {
    /// One writable page.
    pub scratch: usize,
    read_only: usize,
    pub own: usize,
    slots: [Slot; SLOTS],
}

fn private(length: usize) -> Mmap {
    Mmap::shared(length).flags(libc::MAP_PRIVATE)
}

impl Slot {
    fn vacate(&mut self) {
        let reservation = private(SLOT_SIZE).protection(libc::PROT_NONE);
        reservation.at(self.start).anonymous();
        *self = Self {
            start: self.start,
            ..Self::default()
        };
    }
}

impl Memory {
    pub fn new() -> Self {
        let all = private((SLOTS + 3) * SLOT_SIZE).protection(libc::PROT_NONE);
        let start = all.anonymous();
        let place = |number| start + number * SLOT_SIZE;
        let page = private(page_size());
        Self {
            scratch: page.at(place(0)).anonymous(),
            read_only: page.protection(libc::PROT_READ).at(place(1)).anonymous(),
            own: private(OWN_PAGES * page_size()).at(place(2)).anonymous(),
            slots: std::array::from_fn(|number| Slot {
                start: place(3 + number),
                ..Slot::default()
            }),
        }
    }

    /// A forked child has holes where its parent has ledgers.
    pub fn forget_ledgers(&mut self) {
        let ledgers = self.slots.iter_mut().filter(|slot| slot.is_ledger);
        ledgers.for_each(Slot::vacate);
    }
}

impl Worker<'_> {
    fn slot(&mut self) -> &mut Slot {
        &mut self.memory.slots[self.random.usize(..SLOTS)]
    }

    pub fn unreadable_pointer(&mut self) -> u64 {
        let guard = (self.memory.scratch + page_size()) as u64;
        self.one_of(&[1, guard, 1 << 63, 0xffff_ffff_8100_0000, u64::MAX - 3])
    }

    /// Mostly good memory; else bad, partly bad, or one of the module's own mappings.
    pub fn pointer(&mut self) -> u64 {
        let address = match self.random.u32(..24) {
            0 => return self.unreadable_pointer(),
            1 => 0,
            2 => self.memory.read_only,
            3 => self.memory.scratch + page_size() - self.random.usize(1..32),
            4..8 => self.slot().start,
            _ => self.memory.scratch,
        };
        address as u64
    }
}

fn size_of_region(attachment: &Attach, region: u32) -> usize {
    match Geometry::new(attachment.length, attachment.block_size) {
        Ok(geometry) if region == REGION_LEDGER => Layout::new(&geometry, true).size(),
        _ => attachment.length as usize,
    }
}

pub fn map(worker: &mut Worker) -> bool {
    let attachment = worker.attachment();
    let is_direct = attachment.options & Options::DIRECT.bits() != 0;
    let region = match is_direct && worker.random.bool() {
        true => REGION_LEDGER,
        false => REGION_AREA,
    };
    let region = worker.mostly32(region);
    let Some(file) = documented(worker.device.grant(attachment.attachment, region)) else {
        return false;
    };
    let length = worker.mostly(size_of_region(&attachment, region) as u64) as usize;
    let populate = worker.one_of(&[0, 0, libc::MAP_POPULATE, libc::MAP_LOCKED]);
    let sharing = match worker.one_in(16) {
        true => libc::MAP_PRIVATE,
        false => libc::MAP_SHARED,
    };
    let request = Mmap {
        address: 0,
        length: length.min(LARGEST_MAPPING),
        protection: worker.one_of(&[READ_WRITE, READ_WRITE, READ_WRITE, libc::PROT_READ]),
        flags: sharing | populate,
        offset: worker.mostly(0) as i64,
    };
    let slot = worker.slot();
    slot.vacate();
    if request.at(slot.start).of(&file).is_err() {
        // A failed MAP_FIXED may leave a hole.
        slot.vacate();
        return false;
    }
    slot.length = request.length.next_multiple_of(page_size());
    slot.is_writable = request.protection == READ_WRITE;
    slot.is_ledger = region == REGION_LEDGER;
    assert!(request.of(&file).is_err(), "one grant gave two mappings");
    true
}

pub fn unmap(worker: &mut Worker) -> bool {
    let slot = worker.slot();
    let was_mapped = slot.length != 0;
    slot.vacate();
    was_mapped
}

pub fn change(worker: &mut Worker) -> bool {
    let (way, is_writable) = (worker.random.u32(..4), worker.random.bool());
    let advice = worker.one_of(&[
        libc::MADV_DONTNEED,
        libc::MADV_WILLNEED,
        libc::MADV_PAGEOUT,
        libc::MADV_REMOVE,
        libc::MADV_POPULATE_WRITE,
    ]);
    let slot = worker.slot();
    let (start, length, page) = (slot.start, slot.length, page_size());
    match way {
        _ if length == 0 => false,
        0 => memory_call(libc::SYS_madvise, &[start, length, advice as usize]).is_ok(),
        1 => {
            let protection = if is_writable {
                READ_WRITE
            } else {
                libc::PROT_READ
            };
            memory_call(libc::SYS_mprotect, &[start, length, protection as usize])
                .inspect(|_| slot.is_writable = is_writable)
                .is_ok()
        }
        2 => {
            let tail = private(page).protection(libc::PROT_NONE);
            let tail = tail.flags(tail.flags | libc::MAP_ANONYMOUS);
            // It is the module's choice whether a mapping can be split.
            let cut = tail.at(start + length - page).of(std::io::stdin());
            cut.inspect(|_| slot.length -= page).is_ok()
        }
        _ => {
            let grow = [start, length, SLOT_SIZE, libc::MREMAP_MAYMOVE as usize];
            let grown = memory_call(libc::SYS_mremap, &grow);
            assert!(grown.is_err(), "a mapping grew");
            true
        }
    }
}

/// The pages that partitions have pinned lose their place in the process.
pub fn replace_own_memory(worker: &mut Worker) -> bool {
    let own = private(OWN_PAGES * page_size()).at(worker.memory.own);
    own.anonymous() != 0
}

/// Whatever has become of its partition, a mapping gives no signal and no secret.
pub fn touch(worker: &mut Worker) -> bool {
    let slot = *worker.slot();
    if slot.length == 0 {
        return false;
    }
    let word = slot.start + worker.random.usize(..slot.length / 8) * 8;
    assert_ne!(peek(word), SECRET, "read the bystander's memory");
    if slot.is_writable {
        poke(word, worker.random.u64(..));
    }
    true
}

pub fn overwrite_ledger(worker: &mut Worker) -> bool {
    let is_direct = |it: &Attach| it.options & Options::DIRECT.bits() != 0;
    worker.random.shuffle(&mut worker.attachments);
    let Some(attachment) = worker.attachments.into_iter().find(is_direct) else {
        return false;
    };
    let length = size_of_region(&attachment, REGION_LEDGER);
    let grant = worker.device.grant(attachment.attachment, REGION_LEDGER);
    // A forked child may have given the number to another partition, with a smaller ledger.
    let Ok(start) = grant.and_then(|file| Mmap::shared(length).of(file)) else {
        return false;
    };
    let words = length / 8;
    // Most runs spare the gate in the header: past a closed one, no call gets to the rest. The tree
    // and the words of a small partition are at the very end.
    let first = match worker.random.u32(..16) {
        0 => 0,
        1..8 => worker.random.usize(..words),
        _ => words - worker.random.usize(1..=words.min(128)),
    };
    let count = worker.one_of(&[1, 8, 64, 512, words]);
    let mask = worker.one_of(&[0, 0x3f, 0x3f_0000_003f, u64::MAX, u64::MAX]);
    let ones = worker.one_of(&[0, 0, 0, 1, u64::MAX]);
    for word in (first..words).take(count) {
        poke(start + word * 8, worker.random.u64(..) & mask | ones);
    }
    rtpart_tests::safety::unmap(start, length);
    true
}
