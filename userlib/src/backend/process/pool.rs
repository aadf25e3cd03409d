// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One partition of the process backend, from its create until its last attachment has ended.

use std::ops::Range;
use std::ptr::NonNull;

use nix::unistd::{getegid, geteuid};
use rtpart_uapi::geometry::Geometry;
use rtpart_uapi::ioctl::{self, INFO_PRIVATE, OWN_ID};
use rtpart_uapi::ledger::{Actor, Holder, Layout, Ledger, ReaderId, Readers, MAX_READERS};
use rtpart_uapi::name::Name;
use rtpart_uapi::options::{CacheMode, CONTIGUOUS, GLOBAL, PHYSICAL, SCATTERED};
use rtpart_uapi::plain::Plain;
use rtpart_uapi::request::{check_no_address, end_of_own_memory, CheckedCreate, Placement};

use super::beacon::Beacon;
use crate::sys::futex::{can_reach, Queue};
use crate::sys::mapping::{page_size, Mapping, LARGEST_ALIGNMENT};
use crate::{Cause, Error, Result, Status};

/// The process, which is the only holder.
pub(super) const ACTOR: Actor = Actor::new(Holder::new(0, Holder::PROCESSES.start));

pub(super) fn needs_module() -> Error {
    Status::NoDevice.because(Cause::NeedsModule).into()
}

/// A seat's reader, and those who wait or poll for it.
#[derive(Default)]
pub(super) struct Listener {
    pub(super) reader: Option<ReaderId>,
    pub(super) waiters: Queue,
    pub(super) beacon: Option<Beacon>,
}

impl Listener {
    pub(super) fn wake(&self) {
        self.waiters.turn_back();
        self.waiters.wake(i32::MAX);
    }

    pub(super) fn hang_up(&mut self) {
        (self.reader, self.beacon) = (None, None);
        self.wake();
    }
}

pub(super) struct Pool {
    /// As it was asked for, with the id, the area's address, the owner and the options in effect.
    pub(super) made: ioctl::Create,
    pub(super) name: Name,
    /// Lower is older.
    pub(super) birth: u64,
    geometry: Geometry,
    /// `None` for the program's own memory.
    area: Option<Mapping>,
    ledger: Mapping,
    pub(super) is_alive: bool,
    pub(super) attachments: usize,
    /// The digest of the blocks that were out at its delete, until stashes have accounted for them.
    pub(super) held_at_end: u64,
    pub(super) waiters: Queue,
    pub(super) slept_waits: u64,
    /// Blocks that have been taken for waiters who are woken. Whichever comes first has the last.
    pub(super) handed: [u32; 32],
    pub(super) handed_count: usize,
    pub(super) beacon: Option<Beacon>,
    pub(super) listeners: [Listener; MAX_READERS as usize],
}

/// Zeroed memory for `request`, and where its area starts there.
fn map_area(request: &ioctl::Create) -> Result<(Mapping, u64)> {
    let alignment = (1 << request.block_size.trailing_zeros()).min(LARGEST_ALIGNMENT as u64);
    let slack = alignment.saturating_sub(page_size() as u64);
    let length = usize::try_from(request.length.saturating_add(slack));
    let area = Mapping::anonymous(length.or(Err(Status::NoMoreMemory))?)?;
    let start = area.start().as_ptr().expose_provenance() as u64;
    Ok((area, start.next_multiple_of(alignment)))
}

fn check_own_memory(
    &ioctl::Create {
        address, length, ..
    }: &ioctl::Create,
) -> Result<()> {
    let fits = usize::try_from(end_of_own_memory(address, length)?).is_ok();
    if fits && can_reach(address as usize, length as usize, true) {
        return Ok(());
    }
    Err(Status::InvalidAddress.because(Cause::NotWritable).into())
}

impl Pool {
    /// Makes the checks that concern no other partition. It has no id yet.
    pub(super) fn new(request: &ioctl::Create) -> Result<Self> {
        let checked = CheckedCreate::of(request)?;
        let is_placed = checked.placement != Placement::default();
        if request.options & PHYSICAL != 0 || checked.heap.is_some() || is_placed {
            return Err(needs_module());
        }
        let (area, address) = if request.options & (CONTIGUOUS | SCATTERED) != 0 {
            check_no_address(request.address)?;
            map_area(request).map(|(area, start)| (Some(area), start))?
        } else {
            check_own_memory(request).map(|()| (None, request.address))?
        };
        let layout = Layout::new(&checked.geometry, true).with_readers(request.readers);
        let or_own = |id, own| if id == OWN_ID { own } else { id };
        let this = Self {
            made: ioctl::Create {
                address,
                options: request.options & !GLOBAL,
                uid: or_own(request.uid, geteuid().as_raw()),
                gid: or_own(request.gid, getegid().as_raw()),
                ..*request
            },
            name: checked.name,
            birth: 0,
            geometry: checked.geometry,
            area,
            ledger: Mapping::uninherited(layout.size())?,
            is_alive: true,
            attachments: 0,
            held_at_end: 0,
            waiters: Queue::default(),
            slept_waits: 0,
            handed: Default::default(),
            handed_count: 0,
            beacon: None,
            listeners: Default::default(),
        };
        this.ledger().initialise();
        Ok(this)
    }

    pub(super) fn ledger_start(&self) -> NonNull<u8> {
        self.ledger.start()
    }

    pub(super) fn ledger(&self) -> Ledger<'_> {
        // SAFETY: The mapping was made for this layout, and is reached only through ledgers.
        unsafe { Layout::new(&self.geometry, true).ledger_at(self.ledger.start().as_ptr()) }
    }

    pub(super) fn readers(&self) -> Option<Readers<'_>> {
        let layout = Layout::new(&self.geometry, true).with_readers(self.made.readers);
        // SAFETY: As above.
        unsafe { layout.readers_at(self.ledger.start().as_ptr()) }
    }

    pub(super) fn blocks(&self) -> u32 {
        self.geometry.blocks()
    }

    pub(super) fn bytes(&self) -> Range<u64> {
        self.made.address..self.made.address + self.made.length
    }

    /// Whether the module would keep it from other processes, and from views.
    pub(super) fn is_private(&self) -> bool {
        self.area.is_none() && (self.made.address | self.made.length) % page_size() as u64 != 0
    }

    pub(super) fn info(&self) -> ioctl::Info {
        let (made, census) = (&self.made, self.ledger().census(|| (), drop));
        let peak = self.ledger().peak(|| (), &Default::default());
        ioctl::Info {
            id: made.id,
            name: self.name.field(),
            length: made.length,
            block_size: made.block_size,
            ledger_size: self.ledger.length().next_multiple_of(page_size()) as u64,
            failed_gets: census.failed_gets,
            options: made.options,
            cache: CacheMode::WriteBack as u32,
            uid: made.uid,
            gid: made.gid,
            mode: made.mode,
            flags: INFO_PRIVATE * u32::from(self.is_private()),
            blocks: self.geometry.blocks(),
            out: census.out,
            high_water: peak.high_water,
            high_water_excess: peak.excess,
            slept_waits: self.slept_waits,
            waiters: self.waiters.len() as u32,
            readers: made.readers,
            ..Plain::zeroed()
        }
    }

    /// Closes the ledger, and tells those who wait or poll.
    pub(super) fn delete(&mut self, is_forced: bool) -> Result<()> {
        let (ledger, mut held) = (self.ledger(), 0u64);
        if is_forced {
            // Only a stray write can have closed it already.
            let _ = ledger.gate().close();
            // A reader keeps the area by itself.
            let add = |holder, digest| {
                held = held.wrapping_add(digest * u64::from(holder != Holder::READERS))
            };
            ledger.for_each_out(|| (), add);
            // As the module's revocation does: a stash's return goes by the word alone.
            ledger.words().iter().for_each(|word| word.store(0));
        } else if ledger.close_if_unused(|| ()) == Err(rtpart_uapi::ledger::Refusal::InUse) {
            return Err(Status::PartitionInUse.into());
        }
        (self.is_alive, self.held_at_end, self.beacon) = (false, held, None);
        self.waiters.turn_back();
        self.waiters.wake(i32::MAX);
        self.listeners.iter_mut().for_each(Listener::hang_up);
        Ok(())
    }

    /// Gives the area's RAM back. Like the module's scratch pages, its addresses stay usable.
    pub(super) fn discard_contents(&self) {
        // SAFETY: The delete has found no block out, or its caller is done with them.
        self.area.iter().for_each(|area| unsafe { area.discard() });
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        if self.held_at_end != 0 {
            self.area.take().map(Mapping::keep);
        }
    }
}
