// SPDX-License-Identifier: GPL-2.0

//! A dma-buf's memory, mapped for the device of one importer.

use kernel::bindings::{self, dma_data_direction};
use kernel::dma::DataDirection;
use kernel::error::to_result;
use kernel::page::PAGE_SIZE;
use kernel::prelude::*;

use super::helpers::*;
use super::piece::{Coherence, Piece, Side};
use super::range::Range;
use super::table::{segments, Table};
use crate::sys::bus::Device;
use crate::sys::helpers::rtpart_has_page;
use crate::uapi::status::Cause;
use crate::uapi::window::Span;

/// # Invariants
///
/// Without `range`, `table` is mapped for `device` with this direction and coherence. With it, the
/// table only tells its addresses, and the coherence is not [`Coherence::Synced`].
pub(super) struct Import {
    device: Device,
    direction: dma_data_direction,
    coherence: Coherence,
    table: Table,
    range: Option<Range>,
}

/// An importer has no room for a cause.
fn error_of(cause: Cause) -> Error {
    match cause {
        Cause::BeyondMask => ERANGE,
        Cause::NoBusSpace => ENOMEM,
        // The `kernel` crate has that constant only from Linux 7.3 on.
        _ => Error::from_errno(-(bindings::EOPNOTSUPP as i32)),
    }
}

impl Import {
    /// # Safety
    ///
    /// The device must keep its driver, and `piece` must live, for as long as the result.
    pub(super) unsafe fn map(
        device: Device,
        piece: &Piece,
        direction: dma_data_direction,
    ) -> Result<Self> {
        if direction == DataDirection::None.into() {
            return Err(EINVAL);
        }
        let (facts, coherence) = (device.facts(), piece.coherence);
        // SAFETY: The caller vouches for the device and the memory, which has pages unless it is a
        // device's, for which they are looked for. Any bus address can be written into an entry.
        let (table, range) = unsafe {
            if piece.memory.is_device() {
                let range = Range::map(&device, piece, direction).map_err(error_of)?;
                let start = piece.runs().next().ok_or(EINVAL)?.start;
                let mut pages = (start..).step_by(PAGE_SIZE).take(piece.length / PAGE_SIZE);
                let has_pages = !pages.any(|it| !rtpart_has_page(it));
                // Importers should read only the addresses. Some on Arm read the pages instead.
                if !has_pages && !cfg!(CONFIG_X86) {
                    return Err(error_of(Cause::NotLendable));
                }
                let set = |entry, address: u64, length| {
                    if has_pages {
                        rtpart_sg_set_pages(entry, start + (address - range.address()), length);
                    }
                    rtpart_sg_set_dma(entry, address, length);
                };
                let whole = Span::new(range.address(), piece.length as u64);
                (
                    Table::new(&segments([whole].into_iter(), &facts)?, set)?,
                    Some(range),
                )
            } else {
                device.check(piece).map_err(error_of)?;
                let set = |entry, start, length| rtpart_sg_set_pages(entry, start, length);
                let table = Table::new(&segments(piece.runs(), &facts)?, set)?;
                let (device, how) = (device.as_raw(), coherence.attributes());
                to_result(bindings::dma_map_sgtable(
                    device,
                    table.as_raw(),
                    direction,
                    how,
                ))?;
                (table, None)
            }
        };
        Ok(Self {
            device,
            direction,
            coherence,
            table,
            range,
        })
    }

    pub(super) fn table(&self) -> *mut bindings::sg_table {
        self.table.as_raw()
    }

    pub(super) fn sync(&self, side: Side) {
        let (device, for_cpu) = (self.device.as_raw(), side == Side::Cpu);
        let is_only_read = self.direction == DataDirection::ToDevice.into();
        if self.coherence == Coherence::Synced && !(for_cpu && is_only_read) {
            // SAFETY: By the invariant, the table is mapped in this direction.
            unsafe { rtpart_dma_sync_sgtable(device, self.table(), self.direction, for_cpu) };
        }
    }
}

impl Drop for Import {
    /// It writes nothing to the memory, which may be another holder's by now.
    fn drop(&mut self) {
        let how = self.coherence.attributes() | bindings::DMA_ATTR_SKIP_CPU_SYNC as c_ulong;
        if self.range.is_none() {
            // SAFETY: By the invariant, this is how it was mapped.
            unsafe {
                bindings::dma_unmap_sgtable(self.device.as_raw(), self.table(), self.direction, how)
            };
        }
    }
}
