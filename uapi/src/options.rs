// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The options of create and delete.

use super::status::Status;

/// Share the partition between nodes.
pub const GLOBAL: u32 = 1 << 0;
/// Reserve physically contiguous, zeroed RAM as the area.
pub const CONTIGUOUS: u32 = 1 << 1;
/// The area's address is physical.
pub const PHYSICAL: u32 = 1 << 2;
/// Map the ledger into its users, so that get and return make no system call.
pub const DIRECT: u32 = 1 << 3;
/// Free the blocks of a holder that dies.
pub const RECLAIM: u32 = 1 << 4;
/// Fail if ident would find the name.
pub const UNIQUE_NAME: u32 = 1 << 5;
/// Reserve zeroed RAM as the area, whose pages may lie anywhere.
pub const SCATTERED: u32 = 1 << 6;
/// Let nobody return or hand on a block that another living holder has.
pub const OWN_RETURNS: u32 = 1 << 7;
/// Delete even while blocks are out.
pub const FORCED_DELETE: u32 = 1 << 16;
/// Delete only if no other process and no driver has the partition attached.
pub const UNUSED_DELETE: u32 = 1 << 17;

/// Those of `options` that name a kind of area. With none, it is the creator's own memory.
pub const fn area_of(options: u32) -> u32 {
    options & (CONTIGUOUS | PHYSICAL | SCATTERED)
}

/// Refuses options that create does not know, or that contradict each other.
pub fn check_create(options: u32) -> Result<(), Status> {
    const KNOWN: u32 = area_of(!0) | GLOBAL | DIRECT | RECLAIM | UNIQUE_NAME | OWN_RETURNS;
    if options & !KNOWN != 0 || area_of(options).count_ones() > 1 {
        return Err(Status::InvalidOptions);
    }
    Ok(())
}

/// How the processor caches an area.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[repr(u32)]
pub enum CacheMode {
    /// Like ordinary RAM.
    WriteBack = 1,
    /// Reads are uncached; writes are gathered.
    WriteCombining = 2,
    /// Every access goes to the device.
    Uncached = 3,
}

impl CacheMode {
    /// The mode with that number. In a request, 0 leaves the choice to the module.
    pub const fn from_code(code: u32) -> Option<Self> {
        match code {
            1 => Some(Self::WriteBack),
            2 => Some(Self::WriteCombining),
            3 => Some(Self::Uncached),
            _ => None,
        }
    }
}
