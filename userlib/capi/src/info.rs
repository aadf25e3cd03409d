// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What partitions exist, and how they are used.

use rtpart::{ext, PartId};
use rtpart_uapi::ioctl::{HOLDER_DRIVER, INFO_PRIVATE, INFO_UNREACHABLE};
use rtpart_uapi::name::{Name, NAME_SIZE};
use rtpart_uapi::plain::Plain;

use crate::outcome::{allocating, Code};
use crate::pointer::{check_array, Output};
use crate::versioned::{versioned, Outputs};

versioned! {
    /// `struct rtpart_partition_info`.
    struct Info {
        options: u32,
        id: u64,
        name: [u8; NAME_SIZE],
        length: u64,
        block_size: u64,
        phys_addr: u64,
        ledger_size: u64,
        failed_gets: u64,
        cache: u32,
        uid: u32,
        gid: u32,
        mode: u32,
        home: u32,
        flags: u32,
        blocks: u32,
        free: u32,
        out: u32,
        abandoned: u32,
        high_water: u32,
        waiters: u32,
        + numa_node: u32,
        + has_numa_node: u32,
    }
}

versioned! {
    /// `struct rtpart_holder`.
    struct Holder {
        node: u32,
        pid: u32,
        blocks: u32,
        flags: u32,
    }
}

fn flag(flag: u32, is_set: bool) -> u32 {
    flag * u32::from(is_set)
}

impl From<rtpart::Info> for Info {
    fn from(info: rtpart::Info) -> Self {
        Self {
            options: info.options.bits(),
            id: info.id.0,
            name: Name::new(&info.name).map_or([0; NAME_SIZE], |name| name.field()),
            length: info.length,
            block_size: info.block_size,
            phys_addr: info.phys_addr.unwrap_or(0),
            ledger_size: info.ledger_size,
            failed_gets: info.failed_gets,
            cache: info.cache as u32,
            uid: info.uid,
            gid: info.gid,
            mode: info.mode,
            home: info.home.unwrap_or(0),
            flags: flag(INFO_PRIVATE, info.private) | flag(INFO_UNREACHABLE, !info.reachable),
            blocks: info.blocks,
            free: info.free,
            out: info.out,
            abandoned: info.abandoned,
            high_water: info.high_water,
            waiters: info.waiters,
            numa_node: info.numa_node.unwrap_or(0),
            has_numa_node: info.numa_node.is_some().into(),
            ..Plain::zeroed()
        }
    }
}

impl From<rtpart::Holder> for Holder {
    fn from(holder: rtpart::Holder) -> Self {
        Self {
            node: holder.node.unwrap_or(0),
            pid: holder.pid.unwrap_or(0),
            blocks: holder.blocks,
            flags: flag(HOLDER_DRIVER, holder.driver),
            ..Plain::zeroed()
        }
    }
}

#[no_mangle]
unsafe extern "C" fn rtpart_info(pid: PartId, info: *mut Info) -> Code {
    allocating(|| {
        // SAFETY: It is the caller's to overwrite.
        let output = unsafe { Outputs::checked(info, 1) }?;
        ext::info(pid).map(|info| output.write([info.into()]))
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_list(pids: *mut PartId, capacity: usize, count: *mut usize) -> Code {
    allocating(|| {
        check_array(pids.addr(), capacity, size_of::<PartId>())?;
        // SAFETY: It is the caller's to overwrite.
        let count = unsafe { Output::checked(count) }?;
        let ids = ext::list()?;
        count.write(ids.len());
        for (position, id) in (0..capacity).zip(ids) {
            // SAFETY: The module has tried the array, which is the caller's to overwrite.
            unsafe { pids.add(position).write_unaligned(id) };
        }
        Ok(())
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_holders(
    pid: PartId,
    holders: *mut Holder,
    capacity: usize,
    count: *mut usize,
) -> Code {
    allocating(|| {
        // SAFETY: Both are the caller's to overwrite.
        let (outputs, count) = unsafe {
            (
                Outputs::checked(holders, capacity)?,
                Output::checked(count)?,
            )
        };
        let holders = ext::holders(pid)?;
        count.write(holders.len());
        outputs.write(holders.into_iter().map(Holder::from));
        Ok(())
    })
}
