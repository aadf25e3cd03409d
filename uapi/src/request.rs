// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The checks of a request that need nothing but its fields, in the manual's order.
//!
//! The module and the library's process backend both make them here, so that they cannot differ.

use super::geometry::Geometry;
use super::ioctl::Create;
use super::ledger::MAX_READERS;
use super::name::{until_zero, Name, NAME_SIZE};
use super::options::{check_create, CacheMode, CONTIGUOUS, GLOBAL, PHYSICAL, SCATTERED};
use super::options::{FORCED_DELETE, UNUSED_DELETE};
use super::status::{Cause, Failure, Status};

fn require(condition: bool, otherwise: impl Into<Failure>) -> Result<(), Failure> {
    condition.then_some(()).ok_or(otherwise.into())
}

/// The partition's name in a field.
pub fn checked_name(field: &[u8; NAME_SIZE]) -> Result<Name, Failure> {
    Name::from_field(field).ok_or(Status::InvalidParameter.because(Cause::BadName))
}

fn checked_heap_name(field: &[u8; NAME_SIZE]) -> Result<Option<Name>, Failure> {
    let bad = Status::InvalidParameter.because(Cause::BadHeapName);
    let name = Some(until_zero(field)).filter(|name| !name.is_empty());
    name.map(|name| Name::of_heap(name).ok_or(bad)).transpose()
}

/// Refuses more than permission bits.
pub fn check_mode(mode: u32) -> Result<(), Failure> {
    require(mode <= 0o777, Status::InvalidParameter)
}

/// RAM and windows have other mappings, whose cache mode must not be contradicted.
pub fn check_write_back(cache: Option<CacheMode>) -> Result<(), Failure> {
    let is_write_back = cache.is_none_or(|mode| mode == CacheMode::WriteBack);
    require(
        is_write_back,
        Status::InvalidOptions.because(Cause::CacheMode),
    )
}

/// Where reserved RAM must lie.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Placement {
    /// The physical address at or below which it must end.
    pub below: Option<u64>,
    /// Its NUMA node.
    pub numa_node: Option<u32>,
    /// A power of two that divides the block size, and must divide its physical address.
    pub align: Option<u64>,
}

impl Placement {
    fn check(raw: &Create) -> Result<Self, Failure> {
        let numa_node = match (raw.has_numa_node, raw.numa_node) {
            (0, 0) => None,
            (1, number) => Some(number),
            _ => return Err(Status::InvalidParameter.into()),
        };
        let below = Some(raw.below).filter(|&below| below != 0);
        let align = Some(raw.align).filter(|&align| align != 0);
        let is_possible = match raw.options & (CONTIGUOUS | SCATTERED | GLOBAL) {
            CONTIGUOUS => true,
            SCATTERED => below.or(align).is_none(),
            _ => below.or(align).is_none() && numa_node.is_none(),
        };
        require(
            is_possible,
            Status::InvalidOptions.because(Cause::Placement),
        )?;
        require(
            align.is_none_or(|it| it.is_power_of_two() && raw.block_size & (it - 1) == 0),
            Status::InvalidBlockSize.because(Cause::BadAlignment),
        )?;
        Ok(Self {
            below,
            numa_node,
            align,
        })
    }
}

/// A create whose fields make sense. Its area has not been looked at.
#[derive(Clone, Copy, Debug)]
pub struct CheckedCreate {
    /// The partition's name.
    pub name: Name,
    /// Its name in `/dev/dma_heap`.
    pub heap: Option<Name>,
    /// The cache mode, if one was asked for.
    pub cache: Option<CacheMode>,
    /// Where it must lie.
    pub placement: Placement,
    /// Its blocks.
    pub geometry: Geometry,
}

impl CheckedCreate {
    /// Makes the checks that come before the area's.
    pub fn of(raw: &Create) -> Result<Self, Failure> {
        check_mode(raw.mode)?;
        let name = checked_name(&raw.name)?;
        let heap = checked_heap_name(&raw.heap)?;
        require(raw.reserved == 0, Status::InvalidParameter)?;
        let too_many = Status::InvalidParameter.because(Cause::TooManyReaders);
        require(raw.readers <= MAX_READERS, too_many)?;
        check_create(raw.options)?;
        let cache = CacheMode::from_code(raw.cache);
        require(cache.is_some() || raw.cache == 0, Status::InvalidOptions)?;
        if raw.options & PHYSICAL == 0 {
            check_write_back(cache)?;
        }
        Ok(Self {
            name,
            heap,
            cache,
            placement: Placement::check(raw)?,
            geometry: Geometry::new(raw.length, raw.block_size)?,
        })
    }
}

/// Where an area of the caller's own memory ends, if it is aligned and does not wrap.
pub fn end_of_own_memory(address: u64, length: u64) -> Result<u64, Failure> {
    let invalid = |cause| Status::InvalidAddress.because(cause);
    require(address != 0, invalid(Cause::NotWritable))?;
    let end = address.checked_add(length).filter(|_| address & 7 == 0);
    end.ok_or(invalid(Cause::Misaligned))
}

/// Refuses an address for RAM that is yet to be reserved.
pub fn check_no_address(address: u64) -> Result<(), Failure> {
    require(
        address == 0,
        Status::InvalidAddress.because(Cause::AddressGiven),
    )
}

/// Refuses options that delete does not know.
pub fn check_delete(options: u32) -> Result<(), Failure> {
    require(
        options & !(FORCED_DELETE | UNUSED_DELETE) == 0,
        Status::InvalidOptions,
    )
}

/// Refuses a partition that has room for no `readers`.
#[inline]
pub fn check_has_readers(readers: u32) -> Result<(), Failure> {
    require(
        readers != 0,
        Status::InvalidParameter.because(Cause::NoReaders),
    )
}

/// Checks a new reader of a partition that has `blocks`, and room for `readers`.
pub fn check_reader(readers: u32, blocks: u32, depth: u32, may_write: bool) -> Result<(), Failure> {
    check_has_readers(readers)?;
    require(
        depth <= blocks,
        Status::InvalidParameter.because(Cause::Depth),
    )?;
    require(
        depth != 0 || may_write,
        Status::AccessDenied.because(Cause::NeedsWrite),
    )
}
